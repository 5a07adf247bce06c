"""The prior on m, the levels' shares among matches, for every linker that compares levels.

For one field, m ~ Dirichlet(s e + 1/2), where e holds the shares that its comparator expects and s is their weight.
"""

from typing import Any

from linkcr._utils.typing import Floats

#: The weight of the expected shares, in pairs. It tells the class of matches from the rest in the shortest lists, and
#: a few dozen links outweigh it. `PartitionLinker` takes it as `prior_pairs`.
PRIOR_PAIRS = 10
#: The count of Jeffreys's prior, which keeps a level that no link shows possible.
JEFFREYS = 0.5


def m_prior(expected: Floats, prior_pairs: float = PRIOR_PAIRS, padded: Any = True) -> Floats:
    """The Dirichlet counts. `padded` marks the levels that get Jeffreys's count."""
    counts: Floats = prior_pairs * expected + JEFFREYS * padded
    return counts
