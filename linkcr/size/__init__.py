"""Models of the population size, fitted to capture tables."""

from linkcr._population.posterior import SizePosterior
from linkcr.size._comparison import compare_models
from linkcr.size._ding_fienberg import DingFienberg
from linkcr.size._estimate import Estimate
from linkcr.size._graphical import GraphicalModels
from linkcr.size._latent_class import LatentClass
from linkcr.size._loglinear import LogLinear
from linkcr.size._two_lists import Hypergeometric, Petersen

__all__ = [
    "DingFienberg",
    "Estimate",
    "GraphicalModels",
    "Hypergeometric",
    "LatentClass",
    "LogLinear",
    "Petersen",
    "SizePosterior",
    "compare_models",
]
