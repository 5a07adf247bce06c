"""Functions of the population size N, held at a few nodes and not at every integer.

A panel is a run of sizes whose width is a power of two and divides its start, so two panels are either nested or
apart. On it a smooth function is held at the nodes of Gauss's rule for sums. The narrowest panel has as many sizes as
nodes: there the nodes are the sizes themselves, and the function need not be smooth.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal

from linkcr._utils.typing import Floats, Integers

NODES = 16
#: The largest N when no `max_size` is set. It is well within the integers that a float holds exactly, and it matters
#: only to a posterior that does not die away, which gets a warning.
LARGEST_SIZE = 2**50 - 1
_SLIGHT_MASS, _SLIGHT_BINS = 1e-5, 256  # a panel with less than this share of the mass gets no more bins than this


@cache
def _rules() -> tuple[Floats, Floats, Floats]:
    """By log2 of the width: the nodes' offsets, their weights, and the map from values to Chebyshev coefficients."""
    offsets, weights, transforms = [], [], []
    order = np.arange(1, NODES)
    for level in range(LARGEST_SIZE.bit_length() + 1):
        width = max(2.0**level, NODES)
        # The recurrence of Gram's polynomials, scaled to [-1, 1], gives the rule (Golub and Welsch 1969).
        nodes, vectors = eigh_tridiagonal(
            np.zeros(NODES), order * np.sqrt((1 - (order / width) ** 2) / (4 * order**2 - 1))
        )
        offsets.append(np.arange(width) if width == NODES else (nodes * width + width - 1) / 2)
        weights.append(np.ones(NODES) if width == NODES else width * vectors[0] ** 2)
        transforms.append(np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1)))
    return np.array(offsets), np.array(weights), np.array(transforms)


def _level(width: Integers) -> NDArray[np.intc]:
    return np.frexp(width)[1] - 1


def gauss_rule(start: Integers, width: Integers) -> tuple[Floats, Floats]:
    """Nodes and weights, of shape (panels, NODES), that sum any polynomial of degree below 2 NODES exactly."""
    offsets, weights, _ = _rules()
    return start[:, None] + offsets[_level(width)], weights[_level(width)]


def coefficients(width: Integers, values: Floats) -> Floats:
    """The Chebyshev series through the values at each panel's nodes."""
    return np.einsum("pij,pj->pi", _rules()[2][_level(width)], values)


@lru_cache(maxsize=1024)
def cover(least: int, most: int) -> Integers:
    """Rows (start, width) of panels from `least` to `most`, none much wider than its distance from `least`.

    Likelihoods of N have their poles just below `least`, so their logarithms are smooth on such panels.
    """
    panels = []
    start = least - least % NODES
    while start <= most:
        room = max(NODES, min((start - least) * 3 // 2, most + 1 - start, start & -start))
        panels.append((start, 1 << room.bit_length() - 1))
        start += panels[-1][1]
    return np.array(panels, np.int64).reshape(-1, 2)


@dataclass(frozen=True)
class Panels:
    """A sum of piecewise polynomials in N. `values` has shape (panels, NODES)."""

    start: Integers
    width: Integers
    values: Floats

    def __getitem__(self, rows: Any) -> "Panels":
        return Panels(self.start[rows], self.width[rows], self.values[rows])

    @staticmethod
    def join(parts: "list[Panels]") -> "Panels":
        return Panels(*(np.concatenate([getattr(part, name) for part in parts]) for name in Panels.__annotations__))

    def merged(self) -> "Panels":
        """The same function with each panel once, in order of start."""
        _, first, group = np.unique(self.start * 64 + _level(self.width), return_index=True, return_inverse=True)
        values = np.zeros((len(first), NODES))
        np.add.at(values, group, self.values)
        return Panels(self.start[first], self.width[first], values)

    def binned(self, bins_per_panel: int = 8192) -> tuple[Integers, Floats]:
        """Edges of bins, and the function's sum over each. A bin is a single size except in very wide panels."""
        panels = self.merged()
        edges = panels._edges(bins_per_panel)
        mass = np.zeros(len(edges) - 1)
        for width in np.unique(panels.width):
            same = panels[panels.width == width]
            first, last = np.searchsorted(edges, [same.start, same.start + width])
            panel, step = _runs(last - first)
            bins = first[panel] + step
            if width == NODES:
                mass[bins] += same.values.ravel()
                continue
            series = coefficients(same.width, same.values).T[:, panel]
            span = (edges[bins + 1] - edges[bins]).astype(float)
            centre = (2 * (edges[bins] - same.start[panel]) + span) / width - 1
            reach = np.sqrt((span**2 - 1) / 3) / width  # Gauss's rule again, with two nodes
            pair = chebyshev.chebval(np.array([centre - reach, centre + reach]), series, tensor=False)
            mass[bins] += span * pair.mean(axis=0)
        return edges, np.maximum(mass, 0)

    def _edges(self, bins_per_panel: int) -> Integers:
        mass = (gauss_rule(self.start, self.width)[1] * self.values).sum(axis=1)
        wanted = np.where(mass > _SLIGHT_MASS * mass.sum(), bins_per_panel, min(bins_per_panel, _SLIGHT_BINS))
        n_bins = np.minimum(self.width, wanted)
        panel, step = _runs(n_bins + 1)
        return np.unique(self.start[panel] + step * (self.width // n_bins)[panel])


def _runs(lengths: NDArray[Any]) -> tuple[Integers, Integers]:
    """For runs laid end to end: each item's run, and its place in that run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]
