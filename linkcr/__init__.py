"""Who is who in several incomplete lists, and how many people there are in all."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from linkcr._utils.imports import collector_paused as _collector_paused

if TYPE_CHECKING:
    from linkcr import plot as plot
    from linkcr._public import *  # noqa: F403

__version__ = "0.1.0"

# A name loads on first use, and with it only what it needs. So the command can answer --help and Ctrl-C at once.
_NAMES_BY_MODULE = {
    "_saving": "load save",
    "_sensitivity": "sensitivity",
    "_utils.warnings": "ConvergenceWarning InputWarning LinkageWarning LinkcrWarning PrivacyWarning SizeWarning",
    "linkage.classical.linker": "FellegiSunter",
    "linkage.entity.linker": "EntityLinker",
    "linkage.joint": "GaussianLinker HitMissLinker MatchingLinker",
    "linkage.partition.linker": "PartitionLinker",
    "linkage.results.decision": "Decision",
    "linkage.results.posterior": "LinkagePosterior",
    "records": "read_list",
    "size": "BayesianLogLinear DingFienberg Estimate GraphicalModels Hypergeometric LatentClass Logistic LogLinear "
    "Petersen SizePosterior compare_models hold_out_lists",
    "tables": "CaptureTables",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
_MODULES = ("compare", "datasets", "metrics")  # and `plot`, which needs an extra and so is not in `__all__`


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted([*_MODULE_OF, *_MODULES])
    if name not in (*_MODULE_OF, *_MODULES, "plot"):
        raise AttributeError(f"module 'linkcr' has no attribute {name!r}")
    with _collector_paused():
        module = import_module(f"linkcr.{_MODULE_OF.get(name, name)}")
    return getattr(module, name) if name in _MODULE_OF else module


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "plot", "__version__"]
