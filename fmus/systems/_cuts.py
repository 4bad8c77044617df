"""The two larger FMUs of a scenario: the whole loop, and all of it that a user's own plant would not replace."""

import copy
from dataclasses import replace
from functools import partial

from safecascade.blocks.sensing import Sensors
from safecascade.core import Block, Names, Output, Scalar, Signal, Value, unwrapped
from safecascade.diagrams.graph import Diagram, flatten
from safecascade.diagrams.model import Model, split
from safecascade.fmus.export import with_margins

_ESTIMATES = ("lambda_hat", "b_hat")
#: An observer's own doubt: whether the readings fit its model.
_DIAGNOSES = ("misfit", "contradicted")


class _Elements(Block):
    """Y as the scalars y1..yn."""

    def __init__(self, Y: Signal) -> None:
        element = Scalar(unit=Y.unit, description="state of the ODE")
        ports = {f"y{i + 1}": Output(element, partial(self._one, i), ["Y"]) for i in range(Y.width)}
        super().__init__(inputs={"Y": Y}, outputs=ports)

    def _one(self, index: int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return u.Y[index]


def _applied(loop: Diagram) -> str:
    """The output that is the results' U: what the actuator applies, before any disturbance."""
    return loop.requirements[0].U or loop.netlist.wires["plant.U"]


def _reported(loop: Diagram, estimates: bool) -> dict[str, str]:
    ports = {"U": _applied(loop), "h": "barrier.h", "sigma": "barrier.sigma", "delta": "delta.delta"}
    for name in (*(_ESTIMATES if estimates else ()), *_DIAGNOSES):
        if found := loop.netlist.outputs_named(name):
            ports[name] = found[0]
    return ports


def closed_loop(loop: Diagram, adaptive: bool) -> Model:
    """With the columns of results.csv as outputs, and then the least h of each requirement."""
    elements = _Elements(loop["plant"].outputs["Y"].signal)
    closed = copy.copy(loop).add(elements=elements).connect("plant.Y", "elements.Y")
    closed.expose(**{name: f"elements.{name}" for name in elements.outputs}, **_reported(loop, adaptive))
    model = flatten(closed)
    model = with_margins(model, model.requirements)
    # The barrier's own h is that of what it reads, which may be noisy or estimated. The results' h is the true one.
    margin = split(model.outputs["min_h"])[0]
    return replace(model, aliases={**model.aliases, "h": f"{margin}.h"})


class ControlSystem:
    """A scenario's loop, cut where a user's own plant would meet it.

    The plant's side has the plant, the disturbance on its input, its sensors and their noise. The actuator's limits
    stay on the controller's side, whose identifier must know what is applied.
    """

    def __init__(self, loop: Diagram) -> None:
        self.loop, self.physical = loop, _physical(loop)
        self.diagram = Diagram(**{name: loop[name] for name in loop.graph if name not in self.physical})
        #: For each input, the output on the plant's side that feeds it in the scenario.
        self.sources: dict[str, str] = {}
        #: For each parameter that follows one of the plant's in the scenario, that one.
        self.cut_ties: dict[str, str] = {}
        readers: dict[str, list[str]] = {}
        for target, source in loop.netlist.wires.items():
            reader, port = split(target)
            if reader in self.physical:
                continue
            if split(source)[0] in self.physical:
                self.sources[port] = source
                readers.setdefault(port, []).append(target)
            else:
                self.diagram.connect(source, target)
        self._keep_ties()
        self.diagram.expose(**dict(sorted(readers.items())), **_reported(loop, estimates=True))

    @property
    def sensors(self) -> Sensors | None:
        """None where the whole state is read."""
        return next((self.loop[name] for name in self.physical if isinstance(self.loop[name], Sensors)), None)

    def _keep_ties(self) -> None:
        """Where a tie's leader is cut off, its first follower leads the others."""
        heirs: dict[str, str] = {}
        for follower, leader in self.loop.netlist.ties.items():
            if split(follower)[0] in self.physical:
                continue
            if split(leader)[0] in self.physical:
                leader = heirs.setdefault(leader, follower)
            if leader != follower:
                self.diagram.tie(leader, follower)
        self.cut_ties = {heir: leader for leader, heir in heirs.items()}

    def model(self) -> Model:
        """It reports the least h too, if it is given the very signal on which that is judged."""
        whole, inputs = flatten(self.loop), {source: name for name, source in self.sources.items()}
        first = whole.requirements[0]
        judged = [replace(first, signal=inputs[first.signal])] if first.signal in inputs else []
        return with_margins(replace(flatten(self.diagram), deadlines=whole.deadlines), judged)

    def around_plant(self) -> Diagram:
        """The same loop, with this system as one part beside those of the plant's side."""
        loop, applied = self.loop, _applied(self.loop)
        whole = Diagram(**{name: loop[name] for name in loop.graph if name in self.physical})
        whole.add(control_system=self.diagram)
        for target, source in loop.netlist.wires.items():
            if split(target)[0] in self.physical:
                whole.connect("control_system.U" if source == applied else source, target)
        for name, source in self.sources.items():
            whole.connect(source, f"control_system.{name}")
        # Not through `tie`, which refuses a follower that leads others inside its own diagram.
        whole.netlist.ties |= {f"control_system.{follower}": leader for follower, leader in self.cut_ties.items()}
        return whole


def _physical(loop: Diagram) -> set[str]:
    """The plant, the blocks between the actuator and it, and those that read it and spoil the readings."""
    graph, wires, applied = loop.graph, loop.netlist.wires, _applied(loop)

    def is_reading(name: str) -> bool:
        return isinstance(block := unwrapped(loop[name]), Sensors) or block.spoils_a_wire

    found = {"plant"}
    while fresh := {reader for name in found for reader in graph.successors(name) if is_reading(reader)} - found:
        found |= fresh
    source = wires["plant.U"]
    while source != applied:
        found.add(name := split(source)[0])
        source = wires[f"{name}.u"]
    return found
