"""The models that the command can reach. A new one is a new entry here."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from linkcr.compare import AutoBlocking
from linkcr.linkage._partition import PartitionLinker
from linkcr.size import GraphicalModels, Hypergeometric, LatentClass, LogLinear, Petersen


class Model(NamedTuple):
    make: Callable[..., Any]
    assumptions: str


LINKERS = {
    "partition": Model(
        PartitionLinker, "Every record is of a real person, and one person's records mostly agree on the fields."
    ),
}
_INDEPENDENT = "Being on one list does not change the chance of being on another."
SIZE_MODELS = {
    "graphical": Model(
        GraphicalModels,
        "Lists may depend on each other, but not all at once: two lists alone are taken to be independent.",
    ),
    "independence": Model(partial(GraphicalModels, graphs="independence"), _INDEPENDENT),
    "latent-class": Model(
        LatentClass, "People fall into a few unseen groups, and within each group the lists are independent."
    ),
    "hypergeometric": Model(Hypergeometric, _INDEPENDENT),
    "petersen": Model(Petersen, _INDEPENDENT),
    "chapman": Model(partial(Petersen, chapman=True), _INDEPENDENT),
    "loglinear": Model(LogLinear, _INDEPENDENT),
}


def make_linker(args: Namespace, **settings: Any) -> Any:
    if args.margin is not None:
        settings["blocking"] = AutoBlocking(margin=args.margin)
    return LINKERS[args.linker].make(**_given(args, "n_draws", "n_warmup", "max_candidates", "verbose"), **settings)


def make_size_model(args: Namespace, seed: int) -> Any:
    model = SIZE_MODELS[args.model].make()
    taken, given = model.get_params(), _given(args, "lists", "max_size", "size_prior", "prior_count")
    for name in given:
        if name not in taken:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to --model {args.model}.")
    shared = {"random_state": seed, **_given(args, "verbose")}
    return model.set_params(**given, **{name: value for name, value in shared.items() if name in taken})


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set, so that the defaults stay the library's."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}
