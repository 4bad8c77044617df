"""The two larger FMUs of a scenario: the whole loop, and all of it that is not the physical plant."""

import copy
from dataclasses import replace
from functools import partial

from safecascade.core import Block, Names, Output, Scalar, Signal, Value, unwrapped
from safecascade.diagrams.graph import Diagram, flatten
from safecascade.diagrams.model import Model, split
from safecascade.fmus.export import with_margins

_ESTIMATES = ("lambda_hat", "b_hat")


class _Elements(Block):
    """Y as the scalars y1..yn."""

    def __init__(self, Y: Signal) -> None:
        element = Scalar(unit=Y.unit, description="state of the ODE")
        ports = {f"y{i + 1}": Output(element, partial(self._one, i), ["Y"]) for i in range(Y.width)}
        super().__init__(inputs={"Y": Y}, outputs=ports)

    def _one(self, index: int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return u.Y[index]


def _reported(loop: Diagram, adaptive: bool) -> dict[str, str]:
    ports = {"U": "controller.U", "h": "barrier.h", "sigma": "barrier.sigma", "delta": "delta.delta"}
    return ports | {name: f"identifier.{name}" for name in _ESTIMATES if adaptive}


def closed_loop(loop: Diagram, adaptive: bool) -> Model:
    """With the columns of results.csv as outputs, and then the least h of each requirement."""
    elements = _Elements(loop["plant"].outputs["Y"].signal)
    closed = copy.copy(loop).add(elements=elements).connect("plant.Y", "elements.Y")
    closed.expose(**{name: f"elements.{name}" for name in elements.outputs}, **_reported(loop, adaptive))
    model = flatten(closed)
    return with_margins(model, model.requirements)


class ControlSystem:
    """A scenario's loop, cut where a user's own plant would meet it."""

    def __init__(self, loop: Diagram) -> None:
        self.loop, physical = loop, _physical(loop)
        self.diagram = Diagram(**{name: loop[name] for name in loop.graph if name not in physical})
        #: For each input, the output on the plant's side that feeds it in the scenario.
        self.sources: dict[str, str] = {}
        #: For each parameter that follows one of the plant's in the scenario, that one.
        self.cut_ties: dict[str, str] = {}
        readers: dict[str, list[str]] = {}
        for target, source in loop.netlist.wires.items():
            if split(target)[0] in physical:
                continue
            if split(source)[0] in physical:
                self.sources[split(target)[1]] = source
                readers.setdefault(split(target)[1], []).append(target)
            else:
                self.diagram.connect(source, target)
        self._keep_ties(physical)
        self.diagram.expose(**readers, **_reported(loop, adaptive=True))

    def _keep_ties(self, physical: set[str]) -> None:
        """Where a tie's leader is cut off, its first follower leads the others."""
        heirs: dict[str, str] = {}
        for follower, leader in self.loop.netlist.ties.items():
            if split(follower)[0] in physical:
                continue
            if split(leader)[0] in physical:
                leader = heirs.setdefault(leader, follower)
            if leader != follower:
                self.diagram.tie(leader, follower)
        self.cut_ties = {heir: leader for leader, heir in heirs.items()}

    def model(self) -> Model:
        """It reports the least h too, if it is given the very signal on which that is judged."""
        whole, inputs = flatten(self.loop), {source: name for name, source in self.sources.items()}
        judged = [replace(r, signal=inputs[r.signal]) for r in whole.requirements[:1] if r.signal in inputs]
        return with_margins(replace(flatten(self.diagram), deadlines=whole.deadlines), judged)

    def around_plant(self) -> Diagram | None:
        """The plant and this system as two parts, unless other blocks stand between them."""
        if _physical(self.loop) != {"plant"}:
            return None
        pair = Diagram(plant=self.loop["plant"], control_system=self.diagram).connect("control_system.U", "plant.U")
        for name, source in self.sources.items():
            pair.connect(source, f"control_system.{name}")
        for follower, leader in self.cut_ties.items():
            pair.netlist.ties[f"control_system.{follower}"] = leader  # `tie` refuses one that leads inside
        return pair


def _physical(loop: Diagram) -> set[str]:
    """The plant, and the blocks that spoil its readings."""
    found, graph = {"plant"}, loop.graph
    while fresh := {b for a in found for b in graph.successors(a) if unwrapped(loop[b]).spoils_a_wire} - found:
        found |= fresh
    return found
