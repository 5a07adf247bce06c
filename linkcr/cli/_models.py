"""The models that the command can reach. A new one is a new entry here."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from linkcr.linkage._partition import PartitionLinker
from linkcr.size import GraphicalModels


class Model(NamedTuple):
    make: Callable[..., Any]
    assumptions: str


LINKERS = {
    "partition": Model(PartitionLinker, "Every record is of a real person, and errors in its fields are unrelated."),
}
SIZE_MODELS = {
    "graphical": Model(
        GraphicalModels,
        "Lists may depend on each other, but not all at once: two lists alone are taken to be independent.",
    ),
    "independence": Model(
        partial(GraphicalModels, graphs="independence"),
        "Being on one list does not change the chance of being on another.",
    ),
}


def make_linker(args: Namespace, **settings: Any) -> Any:
    return LINKERS[args.linker].make(**_given(args, "n_draws", "n_warmup", "max_candidates", "verbose"), **settings)


def make_size_model(args: Namespace) -> Any:
    return SIZE_MODELS[args.model].make(**_given(args, "lists", "max_size", "size_prior", "prior_count"))


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set, so that the defaults stay the library's."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}
