"""Models of the population size, fitted to capture tables.

The names in `__all__` are public. The others imported here are for the rest of the package.
"""

# ruff: noqa: F401
from linkcr._population import SizePosterior
from linkcr.size._base import SizeModel, tables_of
from linkcr.size._bayesian_loglinear import BayesianLogLinear
from linkcr.size._comparison import compare_models
from linkcr.size._ding_fienberg import DingFienberg
from linkcr.size._estimate import Estimate, NoEstimateError, PercentileInterval, figures_of, list_sizes
from linkcr.size._graphical import GraphicalModels
from linkcr.size._hold_out import hold_out_lists
from linkcr.size._latent_class import LatentClass
from linkcr.size._logistic import Logistic
from linkcr.size._loglinear import LogLinear
from linkcr.size._poisson import FITTED, PoissonFit, ProfileInterval
from linkcr.size._stated import MOST_IN_A_TERM
from linkcr.size._two_lists import Hypergeometric, Petersen

__all__ = [
    "BayesianLogLinear",
    "DingFienberg",
    "Estimate",
    "GraphicalModels",
    "Hypergeometric",
    "LatentClass",
    "LogLinear",
    "Logistic",
    "Petersen",
    "SizePosterior",
    "compare_models",
    "hold_out_lists",
]
