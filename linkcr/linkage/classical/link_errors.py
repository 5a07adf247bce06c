"""How many matches two duplicate-free lists hold, and which links are among them.

The mixture answers both badly. It does not know that a record has at most one match, so it overstates the false links
that survive an assignment. And it takes the pairs that are not candidates for non-matches, so it misses the matches
with most errors. Here m and the number of matches are fitted again, by EM. The E step is belief propagation (Williams
and Lau 2014) on the pairs that agree enough to be candidates for certain; matches that agree less are inferred from m.
"""

from functools import reduce

import numpy as np

from linkcr._utils.typing import Floats
from linkcr.compare import Candidates, Records, weight_threshold
from linkcr.linkage._m_prior import m_prior
from linkcr.linkage.classical.mixture import Mixture, MixtureParameters

_MOST_ROUNDS = 300
_SETTLED = 1e-5
#: A pair whose log weight is this far above the search's threshold is found even if its values are common.
_CERTAIN = 5.0
#: The weight of the expected m in the error rates. It only keeps every level possible, since more would lower the
#: number of matches.
_PRIOR_PAIRS = 1
_STEPS = 2  # in one unit of log weight


class _Truncation:
    """Divides all possible patterns by their starting weight into the visible and the hidden."""

    def __init__(self, mixture: Mixture, start: MixtureParameters, n_records: int) -> None:
        self._mixture, self._compared = mixture, mixture.compared()
        steps = np.rint(_STEPS * np.log(start.m / start.u))
        # Each field's steps count from its lowest. The last is that of a missing value.
        own = [np.append(field, 0).astype(np.intp) for field in mixture.by_field(steps)]
        self._steps, lowest = [field - field.min() for field in own], sum(field.min() for field in own)
        median = np.searchsorted(np.cumsum(reduce(np.convolve, self._spreads(start.m))), 0.5)
        self._cut = int(np.clip(_STEPS * (weight_threshold(n_records) + _CERTAIN) - lowest, 0, median))
        self.visible = mixture.total(steps) - lowest >= self._cut

    def _spreads(self, m: Floats) -> list[Floats]:
        fields = zip(self._steps, self._mixture.by_field(m), self._compared, strict=True)
        return [np.bincount(steps, np.append(share * own, 1 - share)).astype(float) for steps, own, share in fields]

    def hidden(self, m: Floats) -> tuple[float, Floats]:
        """The chance that a match is hidden; and that it is hidden and at each level."""
        spreads, below = self._spreads(m), []
        for f, steps in enumerate(self._steps):
            others = np.append(0, np.cumsum(reduce(np.convolve, spreads[:f] + spreads[f + 1 :], np.ones(1))))
            below.append(self._compared[f] * others[np.clip(self._cut - steps[:-1], 0, len(others) - 1)])
        return float(reduce(np.convolve, spreads)[: self._cut].sum()), m * np.concatenate(below)


def expected_matches(
    mixture: Mixture, at: MixtureParameters, candidates: Candidates, source: Records, expected_m: Floats
) -> tuple[Floats, float]:
    """Each candidate's chance of being a match, and the number of matches among all pairs."""
    sizes = np.bincount(source, minlength=2)
    prior = m_prior(expected_m, _PRIOR_PAIRS)
    truncation = _Truncation(mixture, mixture.start(expected_m, 0), len(source))
    chance = mixture.probabilities(at)[candidates.pattern]
    pairs = np.flatnonzero(truncation.visible[candidates.pattern])
    left, right, pattern = candidates.left[pairs], candidates.right[pairs], candidates.pattern[pairs]
    one, other = np.where(source[left] == 0, [left, right], [right, left])
    scale, free = np.exp(candidates.log_scale[pairs].astype(float)), np.ones(len(pairs))
    at = mixture.refit(mixture.counts * mixture.probabilities(at), prior)
    matches = seen = float(min(at.share * mixture.n_pairs, 0.9 * sizes.min()))

    def rivals(record: Records, claims: Floats) -> Floats:
        return np.maximum(np.bincount(record, claims)[record] - claims, 0)

    for _ in range(_MOST_ROUNDS):
        # The prior odds of a pair of records that have no other visible match.
        log_odds = mixture.weights(at) + np.log((matches + 1e-9) / np.prod(np.maximum(sizes - seen, 0.5)))
        odds = scale * np.exp(np.clip(log_odds, -60, 28))[pattern]
        for _ in range(3):
            offer = odds / (1 + rivals(one, odds * free))
            free = 1 / (1 + rivals(other, offer))
        chance[pairs] = offer * free / (1 + offer * free)
        hidden, by_level = truncation.hidden(at.m)
        before, seen = matches, chance[pairs].sum()
        matches = float(min(seen / max(1 - hidden, 0.01), sizes.min()))
        found = np.minimum(np.bincount(pattern, chance[pairs], len(mixture.counts)), mixture.counts)
        at = mixture.refit(found, prior + matches * by_level)
        if abs(matches - before) < _SETTLED * (1 + sizes.min() - matches) and matches < sizes.min():
            break
    return chance, matches
