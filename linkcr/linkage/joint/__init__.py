"""Models of two lists in which the population size is a parameter of the linkage."""

from linkcr.linkage.joint._gaussian import GaussianLinker
from linkcr.linkage.joint._hit_miss import HitMissLinker
from linkcr.linkage.joint._matching import MatchingLinker

__all__ = ["GaussianLinker", "HitMissLinker", "MatchingLinker"]
