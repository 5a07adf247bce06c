"""What the two-list joint models share: checks, chains over one or many strata, and the posterior."""

import copy
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from linkcr._core.matching import Matching
from linkcr._population.posterior import SizePosterior
from linkcr._population.prior import TAIL_SHARE, SizePrior, check_max_size, check_proper
from linkcr._utils.messages import compose, either
from linkcr._utils.warnings import Kind
from linkcr.compare._kinds import choose_fields
from linkcr.linkage._base import Linker
from linkcr.linkage.joint._chains import Stored, Team, default_thin, run_chains, settle
from linkcr.linkage.joint._frame import Frame
from linkcr.linkage.joint._size import size_posterior
from linkcr.linkage.results.draws import Draws
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import Lists
from linkcr.records._lists import header_key
from linkcr.tables import CaptureTables

_STRATA_A_TEAM = 16
_SMALL_STRATUM = 50  # records


class Model(Protocol):
    """A model set up for the two lists of one stratum. It does not change as chains run."""

    frame: Frame
    doubts: Sequence[str]

    def kernel(self, rng: np.random.Generator, eager: bool) -> Matching:
        """A new chain, at its starting parameters."""

    def named(self, trace: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """The kernel's stored parameters, of shape (chains, draws, numbers), by name."""


class JointLinker(Linker):
    """A subclass supplies `_fields` and `_models`."""

    size_prior: float
    max_size: float | None
    max_candidates: int
    n_chains: int
    n_draws: int | None
    n_warmup: int
    thin: int | None

    _gamma_form: ClassVar[bool] = True

    @abstractmethod
    def _fields(self, lists: Lists) -> Any:
        """The checked or inferred fields."""

    @abstractmethod
    def _models(self, parts: Sequence[Lists], fields: Any, prior: SizePrior) -> Sequence[Model]:
        """The model of each stratum, or of the whole."""

    def _team_size(self, n_strata: int) -> int:
        return _STRATA_A_TEAM

    def _kernels(self, models: Sequence[Any], rng: np.random.Generator, eager: bool) -> Team:
        return [model.kernel(rng, eager) for model in models]

    def _validate_params(self) -> None:
        super()._validate_params()
        check_proper(self.size_prior, self.max_size)

    def _choose_fields(self, lists: Lists) -> Any:
        if len(lists.names) != 2:
            too_few = either(
                "Pass two frames, or name the column that tells the lists apart with source.", "Give two files."
            )
            too_many = either(
                "For more, use PartitionLinker or EntityLinker.", "For more, use --linker partition or --linker entity."
            )
            raise ValueError(
                compose(
                    f"{type(self).__name__} links exactly two lists; got {len(lists.names)} "
                    f"({', '.join(map(repr, lists.names))}). ",
                    too_few if len(lists.names) < 2 else too_many,
                )
            )
        return self._fields(lists)

    def _final_doubts(self, posterior: LinkagePosterior) -> Iterator[str]:
        if (unsure := posterior._unsure_share(least_links=20)) > 0.7:
            yield Kind.WEAK_FIELDS(
                f"The fields are too weak to tell people apart: {unsure:.0%} of one draw's links are absent from "
                "another. N then rests on the prior about the errors, and its interval can miss. Add fields."
            )

    def _sample_strata(
        self, parts: Sequence[Lists], fields: Any, seeds: Sequence[np.random.SeedSequence]
    ) -> list[LinkagePosterior]:
        n_chains, n_draws, n_warmup = self.n_chains, self.n_draws, self.n_warmup
        thin = default_thin(sum(part.n_records for part in parts)) if self.thin is None else self.thin
        longest = max(len(members) for part in parts for members in part.members)
        max_size = check_max_size(self.max_size, longest, "records of the longer list")
        prior = SizePrior(float(self.size_prior), max_size, self._gamma_form)

        models, size = self._models(parts, fields, prior), self._team_size(len(parts))
        teams = [(models[s : s + size], seeds[s].spawn(n_chains)) for s in range(0, len(parts), size)]
        start = self._unfitted()._start
        starts = [[partial(start, team, own[c], c % 2 == 0) for team, own in teams] for c in range(n_chains)]
        chains = run_chains(starts, n_draws, n_warmup, thin, self.n_jobs, self.verbose)
        return list(map(partial(_posterior, {}), parts, models, zip(*chains, strict=True)))

    def _start(self, models: Sequence[Model], seed: np.random.SeedSequence, eager: bool) -> Team:
        team = self._kernels(models, np.random.default_rng(seed), eager)
        for kernel in team:
            settle(kernel, eager)
        return team


class _SmallStratum(LinkagePosterior):
    """Its chains are checked as part of the total. To check them alone would take longer than to run them."""

    def _chain_doubts(self) -> Iterator[str]:
        return iter(())

    _overlap_doubts = _chain_doubts


def _posterior(
    sizes: dict[Any, SizePosterior], lists: Lists, model: Model, chains: Sequence[Stored]
) -> LinkagePosterior:
    """`sizes` remembers posteriors of N, since many small strata have the same counts."""
    frame, links = model.frame, np.concatenate([chain.links for chain in chains])
    key = (*sorted((frame.n_a, frame.n_b)), links.tobytes())
    if key not in sizes:
        sizes[key] = size_posterior(frame.n_a, frame.n_b, links, frame.prior)
    size = copy.copy(sizes[key])
    doubts = [*model.doubts, *size.warnings]
    if lists.whole is None and np.mean(links == 0) >= TAIL_SHARE:  # strata are judged together, when they are merged
        doubts.append(
            Kind.NO_UPPER_BOUND(
                f"The lists may have no overlap: {np.mean(links == 0):.0%} of the draws have no link, so the data "
                "give N no upper bound. Its mean and the top of its interval come from the prior and should not be "
                "reported."
            )
        )
    is_small = lists.whole is not None and lists.n_records < _SMALL_STRATUM
    posterior = (_SmallStratum if is_small else LinkagePosterior)(
        Draws.concatenate([chain.draws for chain in chains]),
        CaptureTables(np.column_stack([0 * links, frame.n_a - links, frame.n_b - links, links]), lists.names),
        lists.source,
        np.ones(2, bool),
        len(chains),
        model.named(np.array([chain.trace for chain in chains])),
        size=size,
        warnings=doubts,
    )
    size.warnings = posterior.warnings
    return posterior


def named_fields(lists: Lists, fields: Any, kind: str) -> dict[str, Any]:
    """For `fields` given as column names, each with this kind; otherwise the given or inferred kinds."""
    if fields is None or isinstance(fields, Mapping):
        return choose_fields(lists, fields)
    names = [fields] if isinstance(fields, str) else fields
    if not isinstance(names, Iterable):
        raise TypeError(f"fields must be a sequence of column names; got {fields!r}.")
    chosen: dict[str, str] = {}
    for name in map(str, names):
        if header_key(name) in map(header_key, chosen):
            raise ValueError(f"fields names {name!r} twice, which would count its evidence twice.")
        chosen[name] = kind
    return choose_fields(lists, chosen)


def by_field(argument: str, given: Any, names: Sequence[str], default: Any) -> list[Any]:
    """An argument that is one value for every field, or a mapping from some of them to their own."""
    if not isinstance(given, Mapping):
        return [default if given is None else given] * len(names)
    values = [default] * len(names)
    for name, value in given.items():
        values[field_number(argument, name, names)] = value
    return values


def field_number(argument: str, name: Any, names: Sequence[str]) -> int:
    keys = [header_key(own) for own in names]
    if header_key(name) not in keys:
        raise ValueError(f"{argument} names {name!r}, which is not one of the fields {list(names)}.")
    return keys.index(header_key(name))
