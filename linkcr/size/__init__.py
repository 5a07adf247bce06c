"""Models of the population size, fitted to capture tables."""

from linkcr._size_posterior import SizePosterior
from linkcr.size._graphical import GraphicalModels

__all__ = ["GraphicalModels", "SizePosterior"]
