"""The models that the command can reach. A new one is a new entry here."""

from argparse import Namespace
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

from linkcr.compare import AutoBlocking
from linkcr.linkage.classical.linker import FellegiSunter
from linkcr.linkage.entity.linker import EntityLinker
from linkcr.linkage.joint import GaussianLinker, HitMissLinker, MatchingLinker
from linkcr.linkage.partition.linker import PartitionLinker
from linkcr.size import (
    BayesianLogLinear,
    DingFienberg,
    GraphicalModels,
    Hypergeometric,
    LatentClass,
    Logistic,
    LogLinear,
    Petersen,
)


class LinkerChoice(NamedTuple):
    """A value of --linker."""

    make: Callable[..., Any]
    assumptions: str
    infers_size: bool = False
    samples: bool = True


class SizeModelChoice(NamedTuple):
    """A value of --model. `make` is None for the size that a linker infers along with the links."""

    make: Callable[..., Any] | None
    assumptions: str


_REAL = "Every record is of a real person, and "
_AGREE = f"{_REAL}one person's records mostly agree on the fields."
_COPIED = f"{_REAL}each value is either copied exactly or replaced at random, whatever the other fields hold."
_PAIRS = f"{_REAL}each pair of records can be judged alone, with fields that agree independently of each other."
LINKERS = {
    "partition": LinkerChoice(PartitionLinker, _AGREE),
    "matching": LinkerChoice(MatchingLinker, _AGREE, infers_size=True),
    "hit-miss": LinkerChoice(HitMissLinker, _COPIED, infers_size=True),
    "gaussian": LinkerChoice(GaussianLinker, f"{_REAL}true values and their errors are normal.", infers_size=True),
    "entity": LinkerChoice(EntityLinker, _COPIED, infers_size=True),
    "fellegi-sunter": LinkerChoice(FellegiSunter, _PAIRS, samples=False),
    "fellegi-sunter-gibbs": LinkerChoice(partial(FellegiSunter, method="gibbs"), _PAIRS),
}

JOINT, BAYESIAN = "joint", "bayesian-loglinear"
_INDEPENDENT = "Being on one list does not change the chance of being on another."
SIZE_MODELS = {
    "graphical": SizeModelChoice(
        GraphicalModels,
        "Being on one list may change the chance of being on another, but at least two lists have no direct tie.",
    ),
    BAYESIAN: SizeModelChoice(
        BayesianLogLinear,
        "The lists may depend on each other in any way, and people may differ in how easily they are found, but very "
        "strong ties among three or more lists at once are unlikely.",
    ),
    "independence": SizeModelChoice(partial(GraphicalModels, graphs="independence"), _INDEPENDENT),
    "latent-class": SizeModelChoice(
        LatentClass, "People fall into a few unseen groups, and within each group the lists are independent."
    ),
    "hypergeometric": SizeModelChoice(Hypergeometric, _INDEPENDENT),
    "petersen": SizeModelChoice(Petersen, _INDEPENDENT),
    "chapman": SizeModelChoice(partial(Petersen, chapman=True), _INDEPENDENT),
    "loglinear": SizeModelChoice(LogLinear, _INDEPENDENT),
    "logistic": SizeModelChoice(
        Logistic, "The chances of being listed follow the covariates, and given those the lists are independent."
    ),
    "ding-fienberg": SizeModelChoice(DingFienberg, _INDEPENDENT),
    JOINT: SizeModelChoice(None, "Each list is a random sample of the population, independent of the others."),
}

# Each flag sets the first of its arguments that the chosen model has.
_LINKER_FLAGS = {
    "--draws": ["n_draws"],
    "--warmup": ["n_warmup"],
    "--max-candidates": ["max_candidates"],
    "--strata": ["strata"],
    "--checkpoint": ["checkpoint"],
}
_PRIOR_FLAGS = {"--max-size": ["max_size"], "--size-prior": ["size_prior"]}
_SIZE_FLAGS = {
    "--list": ["lists"],
    "--prior-count": ["prior_count"],
    "--classes": ["n_classes"],
    "--loglinear": ["model"],
    "--dependent": ["graphs", "model"],
    "--alpha": ["alpha"],
    "--beta": ["beta"],
    "--one-way": ["two_way"],
    "--odds-ratio": ["odds_ratio"],
    "--out-of-scope": ["out_of_scope"],
    "--slopes": ["slopes"],
    "--bootstrap": ["interval"],
}


def option(args: Namespace, flag: str) -> Any:
    """A flag's value, or None if it was not given or the command lacks it."""
    return getattr(args, flag.removeprefix("--").replace("-", "_"), None)


def choose_size_model(args: Namespace, names: Collection[str], duplicates: Collection[str]) -> str | None:
    """The name of the size model, or None where one list leaves nothing to estimate."""
    infers_size = LINKERS[args.linker].infers_size
    if args.model == JOINT and not infers_size:
        able = ", ".join(name for name, linker in LINKERS.items() if linker.infers_size)
        raise ValueError(f"--model joint is the linker's own estimate of the size, so --linker must be one of {able}.")
    if len(names) == 1 and not args.list:
        return None
    # A joint model takes a duplicate for a recapture, which a clerical one is not.
    return name_size_model(args, JOINT if infers_size and not duplicates else "graphical")


def name_size_model(args: Namespace, usual: str) -> str:
    """The model that the user named, or else one that can take the flags given."""
    needs_bayesian = any(option(args, flag) for flag in ("--covariate", "--odds-ratio", "--out-of-scope"))
    return str(args.model or (BAYESIAN if needs_bayesian else usual))


def make_linker(args: Namespace, model: str | None, duplicates: list[str], seed: int) -> Any:
    """The linker, with all that does not depend on what the files hold."""
    entry, choice = LINKERS[args.linker], f"--linker {args.linker}"
    linker = entry.make(random_state=seed, verbose=args.progress)
    taken = linker.get_params()
    needs = {"--margin": "blocking", "--reviewed": "known_same", "--duplicates-in": "duplicates", "--role": "roles"}
    _refuse(args, [flag for flag, name in needs.items() if name not in taken], choice)
    _refuse(args, () if entry.samples else ("--draws", "--warmup"), choice)
    _apply(args, _LINKER_FLAGS | (_PRIOR_FLAGS if model == JOINT else {}), linker, choice)
    if args.margin is not None:
        linker.set_params(blocking=AutoBlocking(margin=args.margin))
    return linker.set_params(duplicates=duplicates) if "duplicates" in taken else linker


def allows_duplicates(args: Namespace) -> bool:
    """Whether the linker looks for duplicates within each of several lists unless it is told otherwise."""
    return LINKERS[args.linker].make().get_params().get("duplicates") is True


def make_size_model(args: Namespace, name: str, seed: int) -> Any:
    """The size model, or None for a linker's own estimate."""
    make, choice = SIZE_MODELS[name].make, f"--model {name}"
    if make is None:
        _refuse(args, _SIZE_FLAGS if option(args, "--linker") else _SIZE_FLAGS | _PRIOR_FLAGS, choice)
        _refuse(args, ["--covariate"], choice)
        return None
    _refuse(args, ["--dependent"] if name == "independence" else (), choice)
    model = make()
    _refuse(args, () if "covariates" in model.get_params() else ["--covariate"], choice)
    shared = {"random_state": seed, "verbose": args.progress}
    model.set_params(**{key: value for key, value in shared.items() if key in model.get_params()})
    _apply(args, _SIZE_FLAGS | _PRIOR_FLAGS, model, choice)
    return model


def _apply(args: Namespace, flags: dict[str, list[str]], estimator: Any, choice: str) -> None:
    """Set only what the user gave, so that the defaults stay the library's."""
    for flag, arguments in flags.items():
        argument = next((name for name in arguments if name in estimator.get_params()), None)
        if argument is None:
            _refuse(args, [flag], choice)
        elif (value := option(args, flag)) is not None:
            estimator.set_params(**{argument: value})


def _refuse(args: Namespace, flags: Collection[str], choice: str) -> None:
    for flag in flags:
        if option(args, flag) not in (None, []):
            raise ValueError(f"{flag} does not apply to {choice}.")
