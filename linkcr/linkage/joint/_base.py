"""What the two-list joint models share: checks, chains over one or many strata, and the posterior."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from linkcr._core.matching import Matching
from linkcr._population import TAIL_SHARE, SizePosterior, SizePrior, check_max_size, check_proper
from linkcr._utils.messages import compose, either
from linkcr._utils.warnings import Kind
from linkcr.compare import choose_fields
from linkcr.linkage._base import Linker
from linkcr.linkage.joint._chains import MatchingSampler, MatchingState, MatchingStretch, StratumDraws, default_thin
from linkcr.linkage.joint._frame import Frame
from linkcr.linkage.joint._size import size_posterior
from linkcr.linkage.results.draws import Draws
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.linkage.runs.run import Chains, RunLength
from linkcr.records import Lists, header_key
from linkcr.tables import CaptureTables

_RUN_LENGTH = RunLength(round_length=250, most_draws=4000)
_STRATA_PER_RUN = 16  # a small stratum is swept in less time than a call from Python takes
_SMALL_STRATUM = 50  # records. Its chains are checked as part of the total, as checking would outlast running them


class StratumModel(Protocol):
    """A model set up for the two lists of one stratum. It does not change as chains run."""

    frame: Frame
    doubts: Sequence[str]
    comparators: dict[str, Any]

    def kernel(self, rng: np.random.Generator, overlinked: bool) -> Matching:
        """A new chain, at its starting parameters."""

    def named(self, trace: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """The kernel's stored parameters, of shape (chains, draws, numbers), by name."""


class JointLinker(Linker):
    r"""A matching C of two lists has the posterior :math:`\sum_N p(N)\, p(C \mid N) \prod_{(a, b) \in C} w_{ab}`.

    A subclass supplies `_fields`, and the weights w through `_prepare` and `_model`.
    """

    size_prior: float
    max_size: float | None
    max_candidates: int
    thin: int | None

    _gamma_form: ClassVar[bool] = True
    _saved_classes = (MatchingState, MatchingStretch)

    @abstractmethod
    def _fields(self, lists: Lists) -> Any:
        """The checked or inferred fields."""

    @abstractmethod
    def _model(self, lists: Lists, prepared: Any, prior: SizePrior) -> StratumModel:
        """The model of one stratum, or of the whole."""

    def _strata_per_run(self, n_strata: int) -> int:
        return _STRATA_PER_RUN

    def _kernels(self, models: Sequence[Any]) -> Callable[[np.random.Generator, bool], list[Matching]]:
        """What builds one chain's kernels. It goes to workers, so it must not refer to the linker."""
        return partial(_separate_kernels, models)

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

    def _sample(self, parts: Sequence[Lists], prepared: Any, chains: Chains) -> list[LinkagePosterior]:
        thin = default_thin((parts[0].whole or parts[0]).n_records) if self.thin is None else self.thin
        longest = max(len(members) for part in parts for members in part.members)
        max_size = check_max_size(self.max_size, longest, "records of the longer list")
        prior = SizePrior(float(self.size_prior), max_size, self._gamma_form)

        models = [self._model(part, prepared, prior) for part in parts]
        sampler = MatchingSampler(self._kernels(models), thin)
        run = chains.run(sampler, _RUN_LENGTH, [model.frame.other for model in models])
        by_stratum = zip(*(stretch.strata for stretch in run.stretches), strict=True)
        return list(map(partial(_posterior, {}, self.n_chains), parts, models, by_stratum))


def _separate_kernels(models: Sequence[StratumModel], rng: np.random.Generator, overlinked: bool) -> list[Matching]:
    return [model.kernel(rng, overlinked) for model in models]


def _posterior(
    sizes: dict[Any, SizePosterior], n_chains: int, lists: Lists, model: StratumModel, stretches: Sequence[StratumDraws]
) -> LinkagePosterior:
    """`sizes` remembers posteriors of N, since many small strata have the same counts."""
    frame, counts = model.frame, np.concatenate([own.tables for own in stretches])
    links, trace = counts[:, 3], np.concatenate([own.trace for own in stretches])
    key = (*sorted((frame.n_a, frame.n_b)), links.tobytes())
    if key not in sizes:
        sizes[key] = size_posterior(frame.n_a, frame.n_b, links, frame.prior)
    size = sizes[key]
    doubts = [*model.doubts, *size.warnings]
    if lists.whole is None and np.mean(links == 0) >= TAIL_SHARE:  # strata are judged together, when they are merged
        doubts.append(
            Kind.NO_UPPER_BOUND(
                f"The lists may have no overlap: {np.mean(links == 0):.0%} of the draws have no link, so the data "
                "give N no upper bound. Its mean and the top of its interval come from the prior and should not be "
                "reported."
            )
        )
    posterior = LinkagePosterior(
        Draws.concatenate([own.draws for own in stretches]),
        CaptureTables(counts, lists.names),
        lists.source,
        np.ones(2, bool),
        n_chains,
        model.named(trace.reshape(n_chains, len(trace) // n_chains, trace.shape[1])),
        size=size,
        warnings=doubts,
        comparators=model.comparators,
        checked=lists.whole is not None and lists.n_records < _SMALL_STRATUM,
    )
    return posterior._replace(size=posterior.size and posterior.size._replace(warnings=posterior.warnings))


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
