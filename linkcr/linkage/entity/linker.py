"""Linkage to latent entities, with the population size as a parameter."""

import os
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._population import (
    LARGEST_SIZE,
    SizePosterior,
    average_over_draws,
    check_max_size,
    check_proper,
    log_rising,
    with_doubts,
)
from linkcr._utils.typing import Floats, Integers
from linkcr._utils.validation import check_number
from linkcr.compare import choose_fields, clean_lists
from linkcr.linkage._base import Linker
from linkcr.linkage._strata import Strata
from linkcr.linkage.entity.chain import EntitySampler, EntityState, EntityStretch
from linkcr.linkage.entity.doubts import model_doubts
from linkcr.linkage.entity.values import CodedFields, likeliest_values
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.linkage.runs.run import Chains, RunLength
from linkcr.records import Lists, header_key
from linkcr.tables import CaptureTables

_MAX_FIELDS = 32  # a product of more weights could overflow
_RUN_LENGTH = RunLength(round_length=500, most_draws=4000)


class EntityLinker(Linker):
    r"""Link up to 16 lists to latent entities, and infer how many entities there are.

    In field f, an entity's true value y is drawn from the frequencies :math:`\theta_f`. Each of its records copies y
    or, with the distortion probability :math:`\alpha_f`, draws again (Steorts, Hall and Fienberg 2016):

    .. math:: P(x \mid y) = (1 - \alpha_f)\, [x = y] + \alpha_f\, \theta_f(x).

    Each list samples the N entities at random (Tancredi, Steorts and Liseo 2020), and N, α and θ are all learned.
    Values either agree or do not: for misspelt names, use `PartitionLinker`.

    Parameters
    ----------
    fields : sequence of str, optional
        The columns to compare, at most 32; by default those that the lists share. A mapping from column to kind or
        comparator says how to read each, as in ``{"born": "date", "age": Exact(missing=[99])}``.
    duplicates : bool or collection of str, default=True
        Whether lists may hold an entity twice, or the lists that may. Such a list samples entities with replacement,
        so ``posterior_.size`` counts a clerical duplicate as a recapture.
    distortion_prior : pair of float, default=(1, 19)
        The parameters of the Beta prior on each field's distortion probability.
    size_prior : float, default=2
        The prior on N is proportional to ``N ** -size_prior``. It must exceed 1 unless `max_size` is set.
    max_size : int, optional
        The largest possible N, in each stratum if there are strata.
    source : str, optional
        For one frame that stacks several lists, the column that names each row's list.
    strata : str, optional
        A column within whose values to link and count.
    weights : mapping or str, optional
        The sampling weight of each stratum, or the column that holds it.
    n_chains : int, default=2
    n_draws : int, optional
        The sweeps that each chain keeps. By default 500 at a time, until 400 draws are effective, up to
        4,000 (fewer beyond 12 lists).
    n_warmup : int, default=200
        The sweeps that each chain first discards.
    random_state : int, Generator or SeedSequence, optional
    n_jobs : int, default=-1
        Jobs, over chains or strata. They do not affect the draws.
    verbose : bool, optional
        Whether to show progress; by default, for long runs on a terminal.
    checkpoint : path, optional
        A folder in which the fit saves its draws as it goes. A later fit with the same data and settings goes on from
        there, to the same draws. Only `n_draws` (upwards), `n_jobs` and `verbose` may differ.
    warm_start : bool, default=False
        Go on from the previous fit in the same way. Raise `n_draws` to get the draws of one longer run.
    covariates : sequence of str, or mapping of str to kind, optional
        As for `PartitionLinker`.

    Attributes
    ----------
    posterior_ : LinkagePosterior
        With ``size``, and the parameters ``"distortion"`` of shape (chains, draws, fields) and ``"size"``.
    labels_ : array of shape (records,)
    fields_ : list or dict
    true_values_ : DataFrame of shape (entities, fields)
        The likeliest true values of each entity in `labels_`, as its records write them.
    true_value_probabilities_ : DataFrame of shape (entities, fields)
        Their probabilities, given `labels_`. Both frames are missing where no record of the entity has a value.

    References
    ----------
    Steorts, Hall and Fienberg (2016). A Bayesian approach to graphical record linkage and deduplication. JASA 111.

    Tancredi, Steorts and Liseo (2020). A unified framework for de-duplication and population size estimation.
    Bayesian Analysis 15(2).

    Examples
    --------
    >>> from linkcr.datasets import make_lists
    >>> made = make_lists(300, duplicate_rate=0, random_state=0)
    >>> linker = EntityLinker(made.fields, duplicates=False, random_state=0).fit(made.lists)
    >>> 250 < linker.posterior_.size.median() < 350
    True
    """

    _compares_levels = False
    _saved_classes = (EntityState, EntityStretch)

    def __init__(
        self,
        fields: Sequence[str] | Mapping[str, Any] | None = None,
        *,
        duplicates: bool | Collection[str] = True,
        distortion_prior: tuple[float, float] = (1, 19),
        size_prior: float = 2,
        max_size: int | None = None,
        source: Hashable | None = None,
        strata: Hashable | None = None,
        weights: Mapping[Any, float] | Hashable | None = None,
        n_chains: int = 2,
        n_draws: int | None = None,
        n_warmup: int = 200,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        warm_start: bool = False,
        covariates: Any = None,
    ) -> None:
        self.fields = fields
        self.duplicates = duplicates
        self.distortion_prior = distortion_prior
        self.size_prior = size_prior
        self.max_size = max_size
        self.source = source
        self.strata = strata
        self.weights = weights
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.checkpoint = checkpoint
        self.warm_start = warm_start
        self.covariates = covariates

    def _choose_fields(self, lists: Lists) -> Any:
        if clean_lists(self.duplicates, lists.names).tolist() == [True]:
            raise ValueError("There is one list, and it is declared free of duplicates, so there is nothing to link.")
        fields: Any
        if self.fields is None or isinstance(self.fields, Mapping):
            fields = choose_fields(lists, self.fields)
        elif isinstance(self.fields, Iterable) and not isinstance(self.fields, set | frozenset):
            fields = [self.fields] if isinstance(self.fields, str) else list(self.fields)
        else:
            raise TypeError(f"fields must be a sequence of column names; got {self.fields!r}.")
        if not 1 <= len(fields) <= _MAX_FIELDS:
            raise ValueError(f"fields must name 1 to {_MAX_FIELDS} columns; got {len(fields)}.")
        keys = list(map(header_key, fields))
        for name, key in zip(fields, keys, strict=True):
            if keys.count(key) > 1:
                raise ValueError(f"fields names the column {name!r} more than once.")
        return fields

    def _validate_params(self) -> None:
        super()._validate_params()
        if not isinstance(self.distortion_prior, Sequence | np.ndarray) or len(self.distortion_prior) != 2:
            raise ValueError(f"distortion_prior must be a Beta's two parameters; got {self.distortion_prior!r}.")
        for value in self.distortion_prior:
            check_number("Each number in distortion_prior", value, 0, ends=False)
        check_proper(self.size_prior, self.max_size)

    def _prepare(self, lists: Lists, parts: Sequence[Lists], fields: Any) -> CodedFields:
        return CodedFields(lists, fields, [_numbers(part) for part in parts])

    def _sample(self, parts: Sequence[Lists], prepared: CodedFields, chains: Chains) -> list[LinkagePosterior]:
        (lists,) = parts
        values, clean = prepared.within(_numbers(lists)), clean_lists(self.duplicates, lists.names)
        n_records = np.bincount(lists.source, minlength=len(clean))
        max_size = check_max_size(self.max_size, n_records[clean].max(initial=0), "records of a duplicate-free list")
        prior = self.distortion_prior[0], self.distortion_prior[1]
        model = EntitySampler(values, lists.source, clean, prior, self.size_prior, max_size or LARGEST_SIZE)
        run = chains.run(model, _RUN_LENGTH, [values.codes, values.start])
        tables, parameters = run.tables(), run.parameters()
        size = entity_size(tables, n_records, clean, float(self.size_prior), max_size)
        doubts = model_doubts(model, prepared.names, tables, parameters["distortion"], size.median())
        size = with_doubts(size, doubts)
        posterior = LinkagePosterior(
            run.draws(), tables, lists.source, clean, self.n_chains, parameters, size=size, warnings=size.warnings
        )
        return [posterior]

    def _describe(self, lists: Lists, strata: Strata | None) -> None:
        groups = [np.arange(lists.n_records)] if strata is None else strata.records
        categories, labels = CodedFields(lists, self.fields_, groups), self.labels_
        distortion = self.posterior_.parameters["distortion"]
        distortion = distortion.reshape(self.posterior_.n_draws, -1, distortion.shape[-1])
        shown_by = np.full((len(self.fields_), labels.max() + 1), -1)
        probability = np.full(shown_by.shape, np.nan)
        for s, records in enumerate(groups):
            values, entity = categories.within(records), labels[records]
            own = distortion[:, s : s + 1] if s < distortion.shape[1] else distortion  # the records with no stratum
            for f in range(len(self.fields_)):
                record, chance = likeliest_values(values.codes[:, f], values.frequency, entity, own[:, :, f])
                shown_by[f, entity[record]], probability[f, entity[record]] = records[record], chance
        index = pd.RangeIndex(shown_by.shape[1], name="label")
        written = {
            name: np.where(records >= 0, lists.written(name, records), np.array(None))
            for name, records in zip(self.fields_, shown_by, strict=True)
        }
        self.true_values_ = pd.DataFrame(written, index).infer_objects()
        self.true_value_probabilities_ = pd.DataFrame(probability.T, index, list(self.fields_))


def _numbers(lists: Lists) -> NDArray[np.intp]:
    return np.arange(lists.n_records) if lists.in_whole is None else lists.in_whole


class _SizeWeights:
    """log p(N) P(partition | N), which depends on the partition through its number of entities alone."""

    def __init__(self, listed: Integers, n_records: Integers, clean: NDArray[np.bool_], size_prior: float) -> None:
        self.listed, self.power = listed, np.ones((1, 1))
        self._clean_sizes, self._exponent = n_records[clean].astype(float), n_records[~clean].sum() + size_prior

    def terms(self, table: Integers, sizes: Floats) -> Floats:
        listed = self.listed[table, None].astype(float)
        total = log_rising(sizes - listed + 1, listed) - self._exponent * np.log(sizes)
        for n_records in self._clean_sizes:
            total -= log_rising(sizes - n_records + 1, n_records)
        return total[:, None]


def entity_size(
    tables: CaptureTables, n_records: Integers, clean: NDArray[np.bool_], size_prior: float, max_size: int | None
) -> SizePosterior:
    """The exact mixture of p(N | partition) over the draws, given each list's number of records."""
    listed, which = np.unique(tables._listed, return_inverse=True)
    return average_over_draws(_SizeWeights(listed, n_records, clean, size_prior), which, max_size, False)[0]
