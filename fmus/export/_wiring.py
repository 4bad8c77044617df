"""A diagram's wires, variable by variable, for SSP and for Modelica."""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from safecascade.core import render
from safecascade.diagrams.graph import row_order

from ._interface import Interface

_WIDTH, _PITCH, _LANE = 80, 6, 1.5


class Wiring:
    """The components stand in a row, inputs on the left. Each connection has its own lane above or below it."""

    def __init__(self, graph: nx.MultiDiGraph, faces: Mapping[str, Interface], step: float, stop: float) -> None:
        self.step, self.stop = step, stop
        self.parts: list[dict[str, Any]] = []
        spots: dict[tuple[str, str], tuple[float, float]] = {}  # the x of a connector's lane, and its y
        x = deepest = 0.0
        for name in (row := row_order(graph)):
            sides = {kind: faces[name].having(kind) for kind in ("input", "output")}
            height = _PITCH * (max(map(len, sides.values())) + 1)
            x += _LANE * len(sides["input"]) + 20
            pins = []
            for right, (kind, variables) in enumerate(sides.items()):
                for i, variable in enumerate(variables, 1):
                    pins.append(
                        {"name": variable.name, "kind": kind, "x": right, "y": round(1 - i * _PITCH / height, 6)}
                    )
                    spots[name, variable.name] = (
                        (x + _WIDTH + 5 + _LANE * i if right else x - 5 - _LANE * i),
                        -i * _PITCH,
                    )
            box = {"x1": x, "y1": -height, "x2": x + _WIDTH, "y2": 0}
            self.parts.append({"name": faces[name].name, "pins": pins, "box": box})
            x, deepest = x + _WIDTH + _LANE * len(sides["output"]), max(deepest, height)
        self.links: list[dict[str, Any]] = []
        lanes: dict[bool, dict[tuple[str, str], int]] = {True: {}, False: {}}
        for a, b, wire in graph.edges(data=True):
            ahead = row.index(b) > row.index(a)
            for out, into in zip(faces[a].ports[wire["source"]], faces[b].ports[wire["target"]], strict=True):
                gap = 10 + _LANE * lanes[ahead].setdefault((a, out.name), len(lanes[ahead]))
                (x0, y0), (x1, y1), level = (spots[a, out.name], spots[b, into.name], gap if ahead else -deepest - gap)
                ends = {"source": faces[a].name, "output": out.name, "target": faces[b].name, "input": into.name}
                self.links.append(ends | {"xs": [x0, x0, x1, x1], "ys": [y0, level, level, y1]})

    def package(self, *, exchange: bool) -> dict[str, bytes]:
        """The files of an SSP but the FMUs. The filter tells OMSimulator what to record."""
        return {
            "SystemStructure.ssd": render("fmus.export", "system.xml.j2", exchange=exchange, **vars(self)).encode(),
            "resources/signalFilter.xml": render("fmus.export", "signalFilter.xml.j2", **vars(self)).encode(),
        }

    def modelica(self, file: str) -> str:
        return render("fmus.export", f"{file}.j2", **vars(self))
