"""The order in which outputs are computed, and the algebraic loops among them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    import networkx as nx

#: For each output and each block's start, what must be known first.
Needs: TypeAlias = Mapping[str, tuple[str, ...]]


class Loop(NamedTuple):
    """Outputs that read each other directly."""

    #: The outputs that are guessed, so that the others follow from them.
    unknowns: tuple[str, ...]
    #: The others, each after those that it reads.
    others: tuple[str, ...]
    #: One way round, for messages.
    path: tuple[str, ...]

    @property
    def members(self) -> tuple[str, ...]:
        return self.unknowns + self.others


class Plan(NamedTuple):
    #: Each key after those that it needs. The members of a loop stand together, its unknowns first.
    order: tuple[str, ...]
    loops: tuple[Loop, ...]


def graph_of(needs: Needs) -> "nx.DiGraph":
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(needs)
    graph.add_edges_from((need, key) for key, before in needs.items() for need in before)
    return graph


def plan(needs: Needs, widths: Mapping[str, int]) -> Plan:
    """`widths` has the size of each output, so that a loop is cut where it is narrow."""
    return _plan(tuple(needs.items()), tuple(widths.items()))


@lru_cache(maxsize=64)
def _plan(needs: tuple[tuple[str, tuple[str, ...]], ...], widths: tuple[tuple[str, int], ...]) -> Plan:
    import networkx as nx

    graph, keys = graph_of(dict(needs)), dict(needs)
    if nx.is_directed_acyclic_graph(graph):
        return Plan(tuple(key for key in nx.topological_sort(graph) if key in keys), ())
    order, loops, condensed = [], [], nx.condensation(graph)
    for component in nx.topological_sort(condensed):
        # In the model's own order, because that of a set changes from process to process.
        members = [key for key in keys if key in condensed.nodes[component]["members"]]
        tangle = graph_of({key: tuple(need for need in keys[key] if need in members) for key in members})
        if tangle.number_of_edges():
            loops.append(_cut(tangle, dict(widths)))
            members = list(loops[-1].members)
        order += members
    return Plan(tuple(order), tuple(loops))


def _cut(tangle: "nx.DiGraph", widths: Mapping[str, int]) -> Loop:
    """Choose few unknowns: again and again, the output on a remaining cycle that leaves the least to solve."""
    import networkx as nx

    path, unknowns = [key for key, _ in nx.find_cycle(tangle)], []

    def cost(key: str) -> tuple[int, int]:
        rest = nx.restricted_view(tangle, [key], [])
        still_looped = sum(len(part) for part in nx.strongly_connected_components(rest) if len(part) > 1)
        return widths.get(key, 1), still_looped

    while not nx.is_directed_acyclic_graph(tangle):
        unknowns.append(min((key for key, _ in nx.find_cycle(tangle)), key=cost))
        tangle.remove_node(unknowns[-1])
    return Loop(tuple(unknowns), tuple(nx.topological_sort(tangle)), (*path, path[0]))
