"""What the far tail of N does to a posterior, whether that is summed exactly or sampled."""

from collections.abc import Iterable

from linkcr._population.panels import LARGEST_SIZE
from linkcr._population.posterior import SizePosterior
from linkcr._utils.messages import argument, either
from linkcr._utils.warnings import Kind, kind_of

#: The variance shares leave out this last part of the probability when it holds most of the variance. One unlikely
#: model can make the variance infinite, and then all of it would be put down to sampling.
FAR_TAIL = 1e-3
_AT_THE_END = 1e-4  # with this much probability in the upper half of the range, the posterior has not died away


def tail_rules_variance(posterior: SizePosterior) -> bool:
    return posterior._tail_shares(FAR_TAIL)[1] > 0.5


def cap_doubt(max_size: int | None, evidence: str) -> str:
    return Kind.LONG_TAIL(
        argument("max_size", f"{max_size:,}"),
        f", not the data, sets the upper bound and the mean: {evidence}. Raise it, unless you know that N cannot be "
        "larger.",
        subject="cap",
    )


def tail_doubts(posterior: SizePosterior, tail: float, most: float, effect: str) -> list[str]:
    """A warning if the posterior never dies away, or its last `tail` holds more than the share `most` of the mean."""
    if posterior._above(LARGEST_SIZE // 2) > _AT_THE_END:
        return [
            Kind.ENDLESS(
                f"The posterior of N does not die away before {LARGEST_SIZE:.0e}, where the computation stops, so no "
                "figure can be trusted. Set ",
                argument("max_size"),
                ", or raise ",
                argument("size_prior"),
                ".",
            )
        ]
    if posterior._tail_shares(tail)[0] > most:
        return [
            Kind.LONG_TAIL(
                f"The posterior of N has so long a tail that its mean {effect}. ",
                either("Report the median and the interval, which do not, or set", "If you need the mean, set"),
                " ",
                argument("max_size"),
                " to the largest population that is possible.",
            )
        ]
    return []


def with_range_doubts(posterior: SizePosterior, doubts: Iterable[str]) -> SizePosterior:
    """A copy with these warnings. It has no upper bound if one of them says that it never dies away."""
    doubts = tuple(doubts)
    return posterior._replace(warnings=doubts, unbounded_share=float(Kind.ENDLESS in map(kind_of, doubts)))
