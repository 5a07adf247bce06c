"""The posterior of the population size, which size models and joint linkers share. They import these names."""

from linkcr._population.average import average_over_draws
from linkcr._population.histogram import COARSE, FINE, bin_sizes
from linkcr._population.panels import LARGEST_SIZE
from linkcr._population.posterior import N_CURVES, VARIANCE_SOURCES, SizePosterior
from linkcr._population.prior import (
    TAIL_SHARE,
    HypergeometricWeights,
    SizePrior,
    check_max_size,
    check_proper,
    share_without_overlap,
)
from linkcr._population.result import SizeResult, with_doubts
from linkcr._population.sums import log_rising, sum_over_sizes
from linkcr._population.tails import FAR_TAIL, cap_doubt, tail_doubts, tail_rules_variance, with_range_doubts
from linkcr._population.total import total_size

__all__ = [
    "COARSE",
    "FAR_TAIL",
    "FINE",
    "LARGEST_SIZE",
    "N_CURVES",
    "TAIL_SHARE",
    "VARIANCE_SOURCES",
    "HypergeometricWeights",
    "SizePosterior",
    "SizePrior",
    "SizeResult",
    "average_over_draws",
    "bin_sizes",
    "cap_doubt",
    "check_max_size",
    "check_proper",
    "log_rising",
    "share_without_overlap",
    "sum_over_sizes",
    "tail_doubts",
    "tail_rules_variance",
    "total_size",
    "with_doubts",
    "with_range_doubts",
]
