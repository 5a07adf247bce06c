"""Who is who in several incomplete lists, and how many people there are in all."""

from linkcr import compare, datasets, metrics
from linkcr._warnings import LinkcrWarning
from linkcr.linkage._partition import PartitionLinker
from linkcr.linkage._posterior import LinkagePosterior
from linkcr.records import read_list
from linkcr.size import GraphicalModels, SizePosterior
from linkcr.tables import CaptureTables

__version__ = "0.1.0"

__all__ = [
    "CaptureTables",
    "GraphicalModels",
    "LinkagePosterior",
    "LinkcrWarning",
    "PartitionLinker",
    "SizePosterior",
    "compare",
    "datasets",
    "metrics",
    "read_list",
]
