"""The top level of a diagram in terms of its parts' FMUs: wires and ties, variable by variable."""

from collections.abc import Mapping
from typing import NamedTuple

from safecascade.core import Block, named_values
from safecascade.diagrams.graph import Diagram, flatten, row_order
from safecascade.diagrams.model import Model
from safecascade.fmus.export import Interface, Variable


class Pin(NamedTuple):
    """A variable of one of the FMUs."""

    part: str
    variable: Variable

    def __str__(self) -> str:
        return f"{self.part}.{self.variable.name}"


class Link(NamedTuple):
    source: Pin
    target: Pin
    #: The output port that the source is an element of.
    port: str


class Network:
    """`faces` has the FMI 2 interface of each part, by its name in the diagram. Here parts have their FMUs' names."""

    def __init__(self, diagram: Diagram, faces: Mapping[str, Interface]) -> None:
        graph = diagram.graph
        #: From left to right, as the diagram is drawn.
        self.parts = {faces[name].name: faces[name] for name in row_order(graph)}
        self.links = [
            Link(Pin(faces[sender].name, output), Pin(faces[receiver].name, into), wire["source"])
            for sender, receiver, wire in graph.edges(data=True)
            for output, into in zip(
                faces[sender].ports[wire["source"]], faces[receiver].ports[wire["target"]], strict=True
            )
        ]
        model = flatten(diagram)
        kept = _latched(model)
        #: The outputs whose value at the very start some block keeps.
        self.latched = {
            Pin(faces[name].name, variable)
            for name, ports in graph.nodes(data="outputs")
            for port in ports
            if model.resolve(f"{name}.{port}") in kept
            for variable in faces[name].ports[port]
        }

        def pins(key: str) -> list[Pin]:
            name, _, inner = key.partition(".")
            face = faces[name]
            own = f"{face.name}.{inner}" if isinstance(diagram[name], Block) else inner
            return [Pin(face.name, variable) for variable in face.parameters.get(own, [])]

        #: For each tied parameter, the one that it follows. A tie within an inner diagram is its FMU's own affair.
        self.ties: dict[Pin, Pin] = {}
        for follower, leader in diagram.netlist.ties.items():
            self.ties.update(zip(pins(follower), pins(leader), strict=True))


def _latched(model: Model) -> set[str]:
    """The output ports that directly reach a block's start, or an update at the start."""
    found = {
        model.sources[f"{name}.{port}"]
        for name, block in model.blocks.items()
        for port in (block.inputs if _may_update_at_start(block) else block.start_reads)
    }
    while fresh := {need for key in found for need in model.needs.get(key, ())} - found:
        found |= fresh
    return found


def _may_update_at_start(block: Block) -> bool:
    try:
        schedule = block.schedule(named_values(block.parameters))
    except AttributeError:  # the schedule needs a value that only `prepare` gives
        return True
    return schedule is not None and not schedule[0] > 0
