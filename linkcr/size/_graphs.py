"""Decomposable graphs on the lists. A set of lists is a bit mask, as in the columns of a capture table."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, compress, product
from typing import Any

from linkcr._utils.messages import compose, either

MOST_ENUMERATED = 5  # lists, on which there are 822 decomposable graphs. On more, the graphs are sampled


@dataclass(frozen=True)
class DecomposableGraph:
    """The maximal cliques, and the non-empty separators with their repeats."""

    cliques: tuple[int, ...]
    separators: tuple[int, ...]

    def named(self, lists: Sequence[str]) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(lists[k] for k in members(clique)) for clique in self.cliques)

    def label(self, lists: Sequence[str]) -> str:
        return "".join(f"[{', '.join(clique)}]" for clique in self.named(lists))


def members(subset: int) -> list[int]:
    return [k for k in range(subset.bit_length()) if subset >> k & 1]


def decompose(joined: Iterable[int], n_lists: int) -> DecomposableGraph | None:
    """The graph that joins the lists within each given set, or None if it is not decomposable."""
    near = [1 << k for k in range(n_lists)]
    for subset in joined:
        for k in members(subset):
            near[k] |= subset
    # Remove a list whose neighbours are all joined, again and again. The joint probability is the product of each
    # list's probability given those neighbours, and what does not cancel in it is cliques over separators.
    power: Counter[int] = Counter()
    left = 2**n_lists - 1
    while left:
        for k in members(left):
            family = near[k] & left
            if all(near[other] & family == family for other in members(family)):
                break
        else:
            return None
        power[family] += 1
        power[family ^ 1 << k] -= 1
        left ^= 1 << k
    del power[0]
    return DecomposableGraph(tuple(sorted(+power, key=members)), tuple(sorted((-power).elements())))


@cache
def all_graphs(n_lists: int) -> tuple[DecomposableGraph, ...]:
    """Every decomposable graph, from independence to the saturated one."""
    edges = [1 << one | 1 << other for one, other in combinations(range(n_lists), 2)]
    graphs = (decompose(compress(edges, chosen), n_lists) for chosen in product((0, 1), repeat=len(edges)))
    return tuple(graph for graph in graphs if graph is not None)


def choose_graphs(graphs: Any, lists: tuple[str, ...], saturated: bool) -> Sequence[DecomposableGraph] | None:
    """The graphs that the argument `graphs` of GraphicalModels stands for, or None if they are too many to list."""
    if isinstance(graphs, str) and graphs == "independence":
        return [_read_graph([], lists)]
    if isinstance(graphs, str) and graphs == "all":
        return all_graphs(len(lists))[: None if saturated else -1] if len(lists) <= MOST_ENUMERATED else None
    if _is_nested(graphs, 2) and not any(_is_nested(name, 1) for clique in graphs for name in clique):
        graphs = [graphs]
    if not _is_nested(graphs, 3):
        raise ValueError(
            f"graphs must be 'all', 'independence', one graph as a list of cliques such as [{list(lists[:2])}], "
            f"or a list of such graphs; got {graphs!r}."
        )
    chosen = [_read_graph(cliques, lists) for cliques in graphs]
    graph, times = Counter(chosen).most_common(1)[0]
    if times > 1:
        raise ValueError(f"graphs holds {graph.label(lists)} more than once.")
    return chosen


def _is_nested(value: Any, depth: int) -> bool:
    if not isinstance(value, list | tuple | set | frozenset) or not value:
        return False
    return depth == 1 or all(_is_nested(item, depth - 1) for item in value)


def _read_graph(cliques: Any, lists: tuple[str, ...]) -> DecomposableGraph:
    subsets = []
    for clique in cliques:
        names = {str(name) for name in clique}
        if unknown := sorted(names.difference(lists)):
            raise ValueError(
                compose(
                    either("graphs", "--dependent"),
                    f" names the list {unknown[0]!r}; the lists are {', '.join(map(repr, lists))}.",
                )
            )
        subsets.append(sum(1 << lists.index(name) for name in names))
    graph = decompose(subsets, len(lists))
    if graph is None:
        raise ValueError(f"The graph {cliques!r} is not decomposable: it has a cycle of four or more without a chord.")
    if any(clique.bit_count() > 1 and clique not in subsets for clique in graph.cliques):
        raise ValueError(
            f"The model {cliques!r} is not a decomposable graph: joining those lists gives {graph.label(lists)}."
        )
    return graph
