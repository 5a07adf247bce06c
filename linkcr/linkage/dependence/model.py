"""The patterns of the non-matches inside the lists, separated from those of any duplicates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from linkcr._utils.typing import Floats
from linkcr.compare._base import MISSING, Levels
from linkcr.compare._records import ComparedRecords, number_rows
from linkcr.linkage.dependence.counts import WithinPairs

_CLASS_ATTEMPTS = 12
_LEAST_DEVIANCE = 12
_EM_STEPS = 12
_MISFIT_SHAPES = 3.0 ** np.arange(-1, 7)

_BASE_PRIOR_SHARE = 0.1


@dataclass(frozen=True)
class PairClasses:
    """Fields are independent within a class. The first class is the bulk of strangers.

    Attributes
    ----------
    pairs : array of shape (classes,)
        How many pairs each class holds.
    shares : array of shape (classes, levels of all fields)
        The shares of each field's levels, one field after another.
    overall : array of shape (levels of all fields,)
        The shares among all pairs, which is the centre of every class's prior.
    field : array of shape (levels of all fields,)
    """

    pairs: Floats
    shares: Floats
    overall: Floats
    field: NDArray[np.intp]

    @classmethod
    def independent(cls, n_pairs: float, shares: Sequence[Floats]) -> "PairClasses":
        overall = np.concatenate(shares)
        field = np.repeat(np.arange(len(shares)), [len(one) for one in shares])
        return cls(np.array([n_pairs]), overall[None], overall, field)

    @property
    def first_levels(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(self.field, prepend=-1))

    def indicators(self, patterns: Levels) -> Floats:
        """Patterns as rows of zeros and ones. A missing level has no one."""
        level = np.arange(len(self.field)) - np.searchsorted(self.field, self.field)
        return ((patterns[self.field] == level[:, None]) & (patterns[self.field] != MISSING)).T.astype(float)

    def by_class(self, indicators: Floats) -> Floats:
        """The pairs of each pattern (rows) in each class (columns), among pairs with the same fields filled in."""
        return np.exp(indicators @ np.log(self.shares).T) * self.pairs

    def pooled(self) -> "PairClasses":
        """One class with the same margins."""
        total = self.pairs.sum(keepdims=True)
        return PairClasses(total, (self.pairs @ self.shares / total)[None], self.overall, self.field)

    def refit(self, indicators: Floats, counts: Floats) -> "PairClasses":
        """One step of EM."""
        assigned = self.by_class(indicators)
        assigned *= (counts / np.maximum(assigned.sum(axis=1), 1e-300))[:, None]
        pairs = assigned.sum(axis=0) + 1e-9
        prior = np.append(_BASE_PRIOR_SHARE * pairs[0] + 1, np.ones(len(pairs) - 1))
        return self._with(pairs, assigned.T @ indicators + prior[:, None] * self.overall)

    def with_class(self, like: Floats, n_pairs: float) -> "PairClasses":
        """Add a class that resembles one pattern."""
        return self._with(np.append(self.pairs, n_pairs), np.vstack([self.shares, 2 * like + self.overall]))

    def _with(self, pairs: Floats, counts: Floats) -> "PairClasses":
        totals = np.add.reduceat(counts, self.first_levels, axis=1)
        return PairClasses(pairs, counts / totals[:, self.field], self.overall, self.field)


class WithinModel:
    """Counts of the patterns seen inside the lists, to which latent classes are fitted.

    Attributes
    ----------
    asked : array
        The rows of the patterns given as `asked`, which need not have been seen.
    seen, dispersion : arrays of shape (patterns,)
        The counts, and their variance over their mean, which is 1 where nothing was sampled.
    filled : array of shape (patterns,)
        The share of all pairs that have the same fields filled in.
    """

    def __init__(
        self, records: ComparedRecords, parts: Sequence[WithinPairs], may_repeat: NDArray[np.bool_], asked: Levels
    ) -> None:
        self.fields = records.fields
        every = np.concatenate([asked, *(part.patterns for part in parts)], axis=1)
        number = number_rows(every, every.shape[1])
        self.asked, within = np.split(number, [asked.shape[1]])
        self.patterns = np.empty((len(every), number.max() + 1), np.uint8)
        self.patterns[:, number] = every

        def total(values: Sequence[Floats]) -> Floats:
            return np.bincount(within, np.concatenate(values), self.patterns.shape[1]).astype(float)

        self.seen = total([part.counts for part in parts])
        self.dispersion = np.maximum(total([part.variances for part in parts]) / np.maximum(self.seen, 1), 1)
        self._log_rarity = np.array([total([part.log_rarity[f] for part in parts]) for f in range(len(every))])
        n_pairs = np.array([part.counts.sum() for part in parts])
        self.independent = PairClasses.independent(n_pairs.sum(), [field.u for field in self.fields])
        self.indicators = self.independent.indicators(self.patterns)

        # Gaps come together, so the pairs with each set of gaps are counted; independence serves where none was seen.
        present = [records.codes.take(part.members, axis=1) >= 0 for part in parts]
        chance = np.array([one.sum(axis=1) / max(one.shape[1], 1) for one in present])[..., None] ** 2
        self.gaps = number_rows((self.patterns == MISSING).view(np.int8), len(self.seen))
        unseen = n_pairs @ np.where(self.patterns == MISSING, 1 - chance, chance).prod(axis=1)
        self.filled = (np.bincount(self.gaps, self.seen)[self.gaps] + np.minimum(unseen, 1)) / n_pairs.sum()

        repeats = total([part.counts * repeat for part, repeat in zip(parts, may_repeat, strict=True)])
        self._duplicates = _Duplicates(self, repeats) if repeats.any() else None

    def expected(self, classes: PairClasses) -> Floats:
        return classes.by_class(self.indicators).sum(axis=1) * self.filled + 1e-300

    def non_matches(self, classes: PairClasses, *, impute: bool = False) -> Floats:
        """The counts, cut down to what the classes expect wherever duplicates could explain more.

        With `impute`, they are also raised to it. That would let a class of duplicates feed on itself during the fit.
        """
        if self._duplicates is None:
            return self.seen
        by_class = classes.by_class(self.indicators) * (self.filled * self._duplicates.share)[:, None]
        repeats, expected = self._duplicates.counts, by_class.sum(axis=1)
        doubt = self._duplicates.doubt(classes, by_class[:, 0])
        return self.seen + doubt * ((expected if impute else np.minimum(expected, repeats)) - repeats)

    def fit(self) -> PairClasses:
        """Add a class for the pattern that is most in excess, while some pattern plainly is."""
        classes = self.independent.refit(self.indicators, self.non_matches(self.independent))
        untried = np.ones(len(self.seen), bool)
        for _ in range(_CLASS_ATTEMPTS):
            excess, deviance = self._excess(classes)
            worst = int((deviance * untried).argmax())
            if deviance[worst] * untried[worst] < _LEAST_DEVIANCE:
                break
            untried[worst] = False
            larger = classes.with_class(self.indicators[worst], excess[worst])
            for _ in range(_EM_STEPS):
                larger = larger.refit(self.indicators, self.non_matches(larger))
            if self._excess(larger)[1][worst] < deviance[worst] / 2:
                classes = larger
        return classes

    def _excess(self, classes: PairClasses) -> tuple[Floats, Floats]:
        expected = self.expected(classes)
        excess = np.maximum(self.non_matches(classes) - expected, 0)
        return excess, ((expected + excess) * np.log1p(excess / (expected + 1)) - excess).clip(0) / self.dispersion

    def unexplained(self, classes: PairClasses) -> float:
        """The share of all pairs that are in patterns still plainly in excess."""
        excess, deviance = self._excess(classes)
        return float(excess[deviance > _LEAST_DEVIANCE].sum() / self.seen.sum())

    def misfit(self, classes: PairClasses) -> Floats:
        """Each pattern's count over what the classes expect, shrunk towards 1 as far as the counts as a whole allow.

        The ratios have a gamma prior of mean 1, whose shape is the likeliest for the patterns asked about.
        """
        seen, expected = self.non_matches(classes, impute=True), self.expected(classes)
        y, mean = (counts[self.asked] / self.dispersion[self.asked] for counts in (seen, expected))
        a = _MISFIT_SHAPES[:, None]
        fit = gammaln(y + a) - gammaln(a) + a * np.log(a) - (y + a) * np.log(mean + a)
        prior = _MISFIT_SHAPES[fit.sum(axis=1).argmax()] * self.dispersion
        return (seen + prior) / (expected + prior)

    def sharing(self, classes: PairClasses) -> Floats:
        """For each class and field, the part of the agreements that is not chance, judged by their values' rarity."""
        share = classes.by_class(self.indicators) + 1e-300
        share *= (self.non_matches(classes) / np.maximum(self.seen, 1) / share.sum(axis=1))[:, None]
        agreements = share.T @ (self.indicators[:, classes.first_levels] * self.seen[:, None])
        chance, reason = np.array([field.mean_log_rarity for field in self.fields]).T
        above_chance = (self._log_rarity @ share).T - chance * agreements
        sharing = np.clip(above_chance / (agreements + 5) / np.maximum(reason - chance, 1e-9), 0, 1)
        sharing[0] = 0
        return sharing


class _Duplicates:
    """A generous bound on how many of the pairs inside lists that allow duplicates are duplicates.

    Patterns are grouped by the fields in which they differ, that is, have lost half the weight of agreement.
    """

    def __init__(self, model: WithinModel, counts: Floats) -> None:
        self.counts, self.share = counts, counts.sum() / model.seen.sum()
        weights, present = [field.starting_weights for field in model.fields], model.patterns != MISSING
        self._level_differs = np.concatenate([weight < weight[0] / 2 for weight in weights])
        differs = np.add.reduceat(model.indicators * self._level_differs, model.independent.first_levels, axis=1) > 0
        self._group = number_rows(differs.T.astype(np.int8), len(differs))
        self._differs = differs[np.unique(self._group, return_index=True)[1]]
        self._present = present @ counts / counts.sum()
        self._seen = np.bincount(self._group, counts)
        self._noise = 2 * np.sqrt(counts * model.dispersion)
        m = np.concatenate([field.comparator._expected_m() for field in model.fields])
        as_matches = np.exp(model.indicators @ np.log(m)) * model.filled + 1e-300
        self._share_of_group = as_matches / np.bincount(self._group, as_matches)[self._group]

        # Flawless duplicates are counted where they are plainest: among the fullest pairs that are not rare.
        common = np.bincount(model.gaps, counts)[model.gaps]
        evidence = np.array([weight[0] for weight in weights]) @ present
        plainest = np.argmax(np.where(common >= common.max() / 5, evidence, -np.inf))
        self._plainest_fields = present[:, plainest]
        flawless = counts[(model.gaps == model.gaps[plainest]) & ~differs.any(axis=1)].sum()
        self._flawless = flawless * counts.sum() / common[plainest]

    def doubt(self, classes: PairClasses, strangers: Floats) -> Floats:
        """For each pattern: 1 while duplicates could explain its excess over `strangers`, then falling quickly."""
        differing = np.add.reduceat(classes.shares * self._level_differs, classes.first_levels, axis=1)
        pairs, chance = classes.pairs * self.share, differing * self._present
        expected = np.where(self._differs[:, None], chance, 1 - chance).prod(axis=2) @ pairs
        flawless = max(self._flawless - (1 - differing[:, self._plainest_fields]).prod(axis=1) @ pairs, 0)
        bound = self._bound(np.maximum(self._seen - expected, 0), flawless)
        plain_excess = np.bincount(self._group, np.maximum(self.counts - strangers - self._noise, 0))
        by_group = bound / np.maximum(plain_excess, 1e-9)
        by_pattern = bound[self._group] * self._share_of_group / np.maximum(self.counts - strangers, 1e-9)
        return np.minimum(np.maximum(by_group[self._group], by_pattern), 1) ** 2

    def _bound(self, excess: Floats, flawless: float) -> Floats:
        """The pairs that differ in one field give its odds of error. Errors may be five times likelier than that
        each time they come together, within a ceiling that tells a duplicate from a relative."""
        n_differing = self._differs.sum(axis=1)
        odds = (excess[n_differing == 1] @ self._differs[n_differing == 1] + 1) / (flawless + 10)
        bunched = np.where(self._differs, 5 * odds, 1).prod(axis=1) / np.where(n_differing == 1, 1, 5)
        bound = flawless * np.minimum(bunched, 8 * 0.4**n_differing)
        return np.where(n_differing == 0, np.inf, bound + 2 * np.sqrt(bound) + min(flawless, 2))
