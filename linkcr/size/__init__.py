"""Models of the population size, fitted to capture tables."""

from linkcr._size_posterior import SizePosterior
from linkcr.size._estimate import Estimate
from linkcr.size._graphical import GraphicalModels
from linkcr.size._two_lists import Hypergeometric, Petersen

__all__ = ["Estimate", "GraphicalModels", "Hypergeometric", "Petersen", "SizePosterior"]
