"""A Modelica model that wires FMUs as OpenModelica imports them, and the script that imports and simulates it."""

from collections.abc import Iterable
from typing import NamedTuple

from safecascade.core import render

from ._network import Network, Pin

#: The lag is the lesser of these fractions of the step and of the run. It shifts a signal by about as much.
_OF_STEP, _OF_RUN = 1e-5, 1e-8


class _Port(NamedTuple):
    part: str
    name: str


def imported_files(network: Network, model: str, script: str, step: float, stop: float) -> dict[str, str]:
    """The model and its script, by their file names."""
    taken = {*network.parts, model}

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    lagged = _loop_breakers(network)
    sources = dict.fromkeys(link.source for link in network.links if _Port(link.source.part, link.port) in lagged)
    lags: dict[Pin, str] = {pin: unused(f"{pin.part}_{pin.variable.name}_lagged") for pin in sources}
    values = {
        "model": model,
        "network": network,
        "lags": lags,
        "starts": {link.source: link.target.variable.start[0] for link in network.links},
        "lag_class": unused("Lag"),
        "lag_parameter": unused("lag"),
        "lag": float(f"{min(_OF_STEP * step, _OF_RUN * stop):.3g}"),
        "step": step,
        "stop": stop,
    }
    return {
        f"{model}.mo": render("fmus.systems", "imported.mo.j2", **values),
        script: render("fmus.systems", "imported.mos.j2", script=script, **values),
    }


def _loop_breakers(network: Network) -> set[_Port]:
    """Few and narrow output ports, such that every cycle of wires passes one of them.

    OpenModelica takes each output of an FMU to depend on all its inputs, so every cycle would be an algebraic loop.
    A lag cannot know its first value once parameters change, so a port that is latched at the start is a last resort.
    """
    import networkx as nx

    elements: dict[_Port, set[Pin]] = {}
    readers: dict[_Port, set[str]] = {}
    for source, target, name in network.links:
        elements.setdefault(port := _Port(source.part, name), set()).add(source)
        readers.setdefault(port, set()).add(target.part)

    def on_cycles(cut: Iterable[_Port]) -> list[_Port]:
        kept = [port for port in readers if port not in cut]
        graph = nx.DiGraph([(port.part, reader) for port in kept for reader in readers[port]])
        group = {part: i for i, parts in enumerate(nx.strongly_connected_components(graph)) for part in parts}
        return [port for port in kept if any(group[port.part] == group[reader] for reader in readers[port])]

    chosen: list[_Port] = []
    while left := on_cycles(chosen):
        freed = {port: (len(left) - len(on_cycles([*chosen, port]))) / len(elements[port]) for port in left}
        unlatched = [port for port in left if not elements[port] & network.latched]
        chosen.append(max(unlatched or left, key=freed.__getitem__))
    for port in list(chosen):  # a later choice may have made an earlier one needless
        if not on_cycles(others := [other for other in chosen if other != port]):
            chosen = others
    return set(chosen)
