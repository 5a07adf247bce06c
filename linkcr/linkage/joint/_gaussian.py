"""Two lists of measurements."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linkcr._core.gaussian import GaussianMatching
from linkcr._mcmc.sampling import Progress
from linkcr._population import SizePrior
from linkcr._utils.messages import argument, compose
from linkcr._utils.typing import Floats
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import Kind
from linkcr.compare import Difference, comparator_for
from linkcr.linkage.joint._base import JointLinker, by_field, named_fields
from linkcr.linkage.joint._chains import settle, warm_up
from linkcr.linkage.joint._frame import MAX_CANDIDATES, Frame, all_pairs, kernel_order
from linkcr.linkage.joint._neighbours import NEIGHBOURS, closest_gaps, near_pairs
from linkcr.records import Lists, code_column

_GRID = 2.0**-26  # standardised values are rounded to this, so that a change of units gives the very same draws
#: The prior variance of the mean of a standardised column. It is so large that the data decide.
_MEAN_VARIANCE = 100.0**2
#: The default prior mean of an error variance, as a share of its column's. Measurements that are much noisier than
#: this could not tell people apart.
_ERROR_SHARE = 0.1
_ALL_PAIRS = 40_000  # up to this many, every pair is proposed directly
_PILOT_SWEEPS = 40
_OVERLINKED_ERROR = 3
_MEDIAN_SQUARE = 0.455  # of a standard normal
_COLLINEAR = 1e-6  # the variance of a combination of standardised columns that is taken to be none


class GaussianLinker(JointLinker):
    r"""Link two duplicate-free lists on continuous measurements, and infer the population size with the links.

    In the model of Liseo and Tancredi (2011), a person has true values μ, and each of their records x adds errors
    whose covariance Γ is diagonal:

    .. math:: \mu \sim \mathcal N(\theta, \Sigma), \qquad x \mid \mu \sim \mathcal N(\mu, \Gamma).

    The lists are independent random samples of one closed population. The priors are set on standardised columns, so
    results do not depend on units. Values may be missing.

    Parameters
    ----------
    fields : sequence of str, optional
        The columns; by default those that the lists share. To name values that stand for "unknown", give a mapping
        such as ``{"height": Difference(missing=[999]), "weight": "number"}``.
    error_share : float or mapping of str to float, default 0.1
        Each error variance has an exponential prior, whose mean is this share of its column's variance. It matters
        when the measurements leave the links in doubt.
    size_prior : float, default 2
        The prior on N is proportional to N**-size_prior. It must exceed 1 unless `max_size` is set.
    max_size : int, optional
        The largest possible population, in each stratum if there are strata.
    max_candidates : int, default 10,000,000
        The most pairs to hold as likely partners, at up to 20 for each record of long lists. Other pairs can still be
        linked, but are proposed blindly.
    source, strata, weights, n_chains, n_draws, n_warmup, thin, random_state, n_jobs, verbose
        As for `HitMissLinker`. Each stratum has its own θ, Σ and Γ.
    covariates : sequence of str, or mapping of str to kind, optional
        As for `PartitionLinker`.
    checkpoint, warm_start : optional
        As for `PartitionLinker`.

    Attributes
    ----------
    posterior_ : LinkagePosterior
        Its ``size`` is the posterior of N. Its ``parameters``, in the columns' own units and order, are ``"theta"``
        and ``"gamma"`` of shape (chains, draws, fields) and ``"sigma"`` of shape (chains, draws, fields, fields).
    labels_ : array of shape (records,)
    fields_ : dict of str to kind

    References
    ----------
    Liseo and Tancredi (2011). Bayesian estimation of population size via linkage of multivariate normal data sets.
    Journal of Official Statistics 27(3).

    Examples
    --------
    >>> from linkcr.datasets import make_gaussian_lists
    >>> data = make_gaussian_lists(100, 80, error_variance=0.1, random_state=0)
    >>> low, high = GaussianLinker(random_state=0).fit(data.lists).posterior_.size.interval(0.99)
    >>> low <= data.size <= high
    True
    """

    _gamma_form: ClassVar[bool] = False
    _compares_levels = False

    def __init__(
        self,
        fields: Sequence[str] | Mapping[str, Any] | None = None,
        *,
        error_share: float | Mapping[str, float] = _ERROR_SHARE,
        size_prior: float = 2,
        max_size: float | None = None,
        max_candidates: int = MAX_CANDIDATES,
        source: Hashable | None = None,
        strata: Hashable | None = None,
        weights: Any = None,
        n_chains: int = 2,
        n_draws: int | None = None,
        n_warmup: int = 100,
        thin: int | None = None,
        random_state: Any = None,
        n_jobs: int | None = -1,
        verbose: bool | None = None,
        covariates: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        warm_start: bool = False,
    ) -> None:
        self.fields = fields
        self.error_share = error_share
        self.size_prior = size_prior
        self.max_size = max_size
        self.max_candidates = max_candidates
        self.source = source
        self.strata = strata
        self.weights = weights
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.thin = thin
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.covariates = covariates
        self.checkpoint = checkpoint
        self.warm_start = warm_start

    def _fields(self, lists: Lists) -> Any:
        fields = named_fields(lists, self.fields, "number")
        if self.fields is None:
            return dict.fromkeys(fields, "number")
        for name, kind in fields.items():
            if not isinstance(comparator_for(kind), Difference):
                raise ValueError(f"GaussianLinker takes measurements only, but field {name!r} has the kind {kind!r}.")
        return fields

    def _prepare(self, lists: Lists, parts: Sequence[Lists], fields: Any) -> "_Standardised":
        given = by_field("error_share", self.error_share, list(fields), _ERROR_SHARE)
        shares = [
            check_number(f"error_share for {name!r}", share, 0, ends=False)
            for name, share in zip(fields, given, strict=True)
        ]
        standardised = [_standardise(lists, name, kind) for name, kind in fields.items()]
        values, centre, scale, step = (np.array(part) for part in zip(*standardised, strict=True))
        # Were γ free to fall below this, a tie between rounded values would count as more than certain agreement.
        priors = GaussianPrior(_MEAN_VARIANCE, len(fields) + 2, step**2 / (4 * np.pi), np.array(shares))
        return _Standardised(values.T, centre, scale, priors, _copied_columns(values, list(fields)))

    def _model(self, lists: Lists, prepared: "_Standardised", prior: SizePrior) -> "GaussianModel":
        values, centre, scale, priors, doubts = prepared
        own = values if lists.in_whole is None else values[lists.in_whole]
        return GaussianModel(own, lists.source, priors, prior, self.max_candidates, centre, scale, doubts)


class _Standardised(NamedTuple):
    """All the records' `values`, of shape (records, fields), with the `centre` and `scale` that were taken out."""

    values: Floats
    centre: Floats
    scale: Floats
    priors: "GaussianPrior"
    doubts: list[str]


def _standardise(lists: Lists, name: str, kind: Any) -> tuple[Floats, float, float, float]:
    """A column with mean 0 and variance 1, its mean and deviation, and the least step between its new values."""
    column = code_column(lists, name, "number", missing=comparator_for(kind).missing)
    if len(column.values) == 0:  # `code_column` has warned of it
        return np.full(lists.n_records, np.nan), np.nan, np.nan, _GRID
    if len(column.values) == 1:
        raise ValueError(
            f"Column {name!r} is constant: every filled record holds {column.values[0]:g}, so it cannot tell people "
            "apart. Leave it out of fields."
        )
    unit = np.abs(column.values).max()  # squares of very large or small numbers would leave the range of a float
    centre = np.average(column.values / unit, weights=column.counts)
    scale = np.sqrt(np.average((column.values / unit - centre) ** 2, weights=column.counts))
    rounded = np.rint((column.values / unit - centre) / scale / _GRID) * _GRID
    step = max(np.diff(rounded).min(), _GRID)
    return np.append(rounded, np.nan)[column.codes], centre * unit, scale * unit, step


def _copied_columns(values: Floats, names: list[str]) -> list[str]:
    complete = values[:, ~np.isnan(values).any(axis=0)]
    if len(names) < 2 or complete.shape[1] < 2 * len(names):
        return []
    variances, directions = np.linalg.eigh(np.cov(complete))
    if variances[0] > _COLLINEAR:
        return []
    tied = [name for name, share in zip(names, directions[:, 0], strict=True) if abs(share) > 0.05]
    return [
        Kind.DEPENDENT_FIELDS(
            f"One of the columns {', '.join(map(repr, tied))} follows from the others. Their errors are taken to be "
            "independent, so the same evidence counts twice. Leave one out."
        )
    ]


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """As `GaussianMatching` describes it."""

    mean_variance: float
    degrees: float
    least_error: Floats
    mean_error: Floats


class GaussianModel:
    """The model of standardised `values`, of shape (records, fields). `centre` and `scale` restore their units."""

    def __init__(
        self,
        values: Floats,
        source: NDArray[np.int32],
        priors: GaussianPrior,
        prior: SizePrior,
        limit: int,
        centre: Floats,
        scale: Floats,
        doubts: Sequence[str] = (),
    ) -> None:
        self._values = np.ascontiguousarray(values[kernel_order(source)])
        self._priors, self._centre, self._scale = priors, centre, scale
        self.doubts = doubts
        self.comparators: dict[str, Any] = {}
        n_a, n_b = np.bincount(source, minlength=2).tolist()
        self._error = self._first_error(n_a)
        if n_a * n_b <= min(_ALL_PAIRS, limit):
            self.frame = Frame(source, *all_pairs(n_a, n_b), prior)
            return
        if len(source) * NEIGHBOURS > limit:
            raise ValueError(
                compose(
                    f"{len(source):,} records need up to {len(source) * NEIGHBOURS:,} candidate pairs, which is more "
                    "than ",
                    argument("max_candidates", f"{limit:,}"),
                    ". Divide the lists with ",
                    argument("strata"),
                    ", or raise ",
                    argument("max_candidates"),
                    ".",
                )
            )
        # Who is near depends on Γ, so a short run with a seed of its own learns the distance for the real search.
        self.frame = Frame(source, *near_pairs(self._values / np.sqrt(self._error), n_a, NEIGHBOURS), prior)
        pilot = self.kernel(np.random.default_rng(0), overlinked=False)
        settle(pilot, overlinked=True)
        with Progress.silent() as progress:
            warm_up([pilot], _PILOT_SWEEPS, 1, progress)
        self._error = pilot.state[2]
        self.frame = Frame(source, *near_pairs(self._values / np.sqrt(self._error), n_a, NEIGHBOURS), prior)

    def _first_error(self, n_a: int) -> Floats:
        """From mutual nearest neighbours. A chain that starts with Γ far too large can fail to find the links."""
        error = self._priors.mean_error
        for _ in range(3):
            squares = (closest_gaps(self._values / np.sqrt(error), n_a) ** 2 * error).T
            filled = [own[~np.isnan(own)] for own in squares]
            typical = [np.median(own) / (2 * _MEDIAN_SQUARE) if len(own) >= 5 else np.inf for own in filled]
            error = np.minimum(typical, self._priors.mean_error) + 2 * self._priors.least_error
        return error

    def kernel(self, rng: np.random.Generator, overlinked: bool) -> GaussianMatching:
        error = self._error * (_OVERLINKED_ERROR if overlinked else 1)
        return GaussianMatching(self.frame, rng, self._values, self._priors, error)

    def named(self, trace: Floats) -> dict[str, Floats]:
        h, scale = len(self._scale), self._scale
        with np.errstate(over="ignore"):
            return {
                "theta": trace[..., :h] * scale + self._centre,
                "sigma": trace[..., 2 * h :].reshape(*trace.shape[:2], h, h) * np.outer(scale, scale),
                "gamma": trace[..., h : 2 * h] * scale**2,
            }
