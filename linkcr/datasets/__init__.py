"""Simulated lists whose truth is known, and published capture tables."""

from linkcr.datasets._papers import make_gaussian_lists, make_hit_miss_lists
from linkcr.datasets._published import load_kosovo, load_uk
from linkcr.datasets._simulated import SimulatedLists, make_lists

__all__ = ["SimulatedLists", "load_kosovo", "load_uk", "make_gaussian_lists", "make_hit_miss_lists", "make_lists"]
