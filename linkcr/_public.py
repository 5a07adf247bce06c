"""Every name that `linkcr` exports."""

from linkcr import compare, datasets, metrics
from linkcr._saving import load, save
from linkcr._sensitivity import sensitivity
from linkcr._warnings import LinkcrWarning
from linkcr.linkage._decision import Decision
from linkcr.linkage._entity import EntityLinker
from linkcr.linkage._fellegi_sunter import FellegiSunter
from linkcr.linkage._partition import PartitionLinker
from linkcr.linkage._posterior import LinkagePosterior
from linkcr.linkage.joint import GaussianLinker, HitMissLinker, MatchingLinker
from linkcr.records import read_list
from linkcr.size import (
    DingFienberg,
    Estimate,
    GraphicalModels,
    Hypergeometric,
    LatentClass,
    LogLinear,
    Petersen,
    SizePosterior,
    compare_models,
)
from linkcr.tables import CaptureTables

__all__ = [
    "CaptureTables",
    "Decision",
    "DingFienberg",
    "EntityLinker",
    "Estimate",
    "FellegiSunter",
    "GaussianLinker",
    "GraphicalModels",
    "HitMissLinker",
    "Hypergeometric",
    "LatentClass",
    "LinkagePosterior",
    "LinkcrWarning",
    "LogLinear",
    "MatchingLinker",
    "PartitionLinker",
    "Petersen",
    "SizePosterior",
    "compare",
    "compare_models",
    "datasets",
    "load",
    "metrics",
    "read_list",
    "save",
    "sensitivity",
]
