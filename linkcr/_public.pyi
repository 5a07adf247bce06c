"""The names of `linkcr`, for type checkers and editors, which cannot follow its imports on first use."""

from linkcr import compare, datasets, metrics
from linkcr._saving import load, save
from linkcr._sensitivity import sensitivity
from linkcr._utils.warnings import (
    ConvergenceWarning,
    InputWarning,
    LinkageWarning,
    LinkcrWarning,
    PrivacyWarning,
    SizeWarning,
)
from linkcr.linkage.classical.linker import FellegiSunter
from linkcr.linkage.entity.linker import EntityLinker
from linkcr.linkage.joint import GaussianLinker, HitMissLinker, MatchingLinker
from linkcr.linkage.partition.linker import PartitionLinker
from linkcr.linkage.results.decision import Decision
from linkcr.linkage.results.posterior import LinkagePosterior
from linkcr.records import read_list
from linkcr.size import (
    BayesianLogLinear,
    DingFienberg,
    Estimate,
    GraphicalModels,
    Hypergeometric,
    LatentClass,
    Logistic,
    LogLinear,
    Petersen,
    SizePosterior,
    compare_models,
    hold_out_lists,
)
from linkcr.tables import CaptureTables

__all__ = [
    "BayesianLogLinear",
    "CaptureTables",
    "ConvergenceWarning",
    "Decision",
    "DingFienberg",
    "EntityLinker",
    "Estimate",
    "FellegiSunter",
    "GaussianLinker",
    "GraphicalModels",
    "HitMissLinker",
    "Hypergeometric",
    "InputWarning",
    "LatentClass",
    "LinkagePosterior",
    "LinkageWarning",
    "LinkcrWarning",
    "LogLinear",
    "Logistic",
    "MatchingLinker",
    "PartitionLinker",
    "Petersen",
    "PrivacyWarning",
    "SizePosterior",
    "SizeWarning",
    "compare",
    "compare_models",
    "datasets",
    "hold_out_lists",
    "load",
    "metrics",
    "read_list",
    "save",
    "sensitivity",
]
