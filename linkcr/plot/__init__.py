"""Pictures of results. Each function draws on the Matplotlib axes `ax`, or in a new figure, and returns the axes."""

from linkcr.plot._assumptions import dependence
from linkcr.plot._evidence import match_weights, pair
from linkcr.plot._groups import groups
from linkcr.plot._linkage import match_probabilities, overlaps, traces
from linkcr.plot._size import model_probabilities, size, variance_shares

__all__ = [
    "dependence",
    "groups",
    "match_probabilities",
    "match_weights",
    "model_probabilities",
    "overlaps",
    "pair",
    "size",
    "traces",
    "variance_shares",
]
