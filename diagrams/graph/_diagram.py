"""Blocks and wires as a graph."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import Block, InputError, PathLike, WiringError, identifier, mismatch, suggest
from safecascade.diagrams.engines import simulate
from safecascade.diagrams.model import Condition, Model, Requirement, split
from safecascade.diagrams.results import Result

from . import _drawing
from ._netlist import Nestable, Netlist, ports_of
from ._requirements import carry_over, gathered, resolved

if TYPE_CHECKING:
    import networkx as nx


class Diagram(Nestable):
    """Named blocks joined by wires between ports, which are named "block.port".

    `add`, `connect`, `expose`, `tie`, `watch` and `require` build a diagram in place. `swap`, `insert`,
    `with_parameters` and `with_requirements` leave it as it is and return a new one.
    """

    def __init__(self, /, **blocks: "Block | Diagram") -> None:
        self.netlist = Netlist()
        self.add(**blocks)

    def __getitem__(self, name: str) -> Any:
        return self.netlist.part(name)

    def __contains__(self, name: object) -> bool:
        return name in self.netlist.parts

    def __repr__(self) -> str:
        return f"Diagram({', '.join(self.netlist.parts)})"

    @property
    def graph(self) -> "nx.MultiDiGraph":
        """A snapshot: nodes have `block`, `inputs` and `outputs`; edges have `source`, `target` and `signal`."""
        import networkx as nx

        graph = nx.MultiDiGraph()
        for name, part in self.netlist.parts.items():
            graph.add_node(name, block=part, inputs=ports_of(part, "input"), outputs=ports_of(part, "output"))
        for target, source in self.netlist.wires.items():
            if "." in source:
                (sender, output), (receiver, port) = split(source), split(target)
                signal = self.netlist.port(source, "output")
                graph.add_edge(sender, receiver, port, source=output, target=port, signal=signal)
        return graph

    @property
    def requirements(self) -> tuple[Requirement, ...]:
        """All by which a run is judged, those of inner diagrams included."""
        return tuple(map(self.netlist.pinned, gathered(self.netlist)[0]))

    def add(self, /, **blocks: "Block | Diagram") -> Self:
        """Add blocks by name. A diagram is added as it is now, with its exposed ports and its requirements."""
        for name, block in blocks.items():
            if identifier("a block", name) in self:
                raise WiringError(f"there is already a block {name}: choose another name, or use swap")
            self.netlist.parts[name] = _own(name, block)
        return self

    def connect(self, source: str, *targets: str) -> Self:
        """Wire an output to one or more inputs."""
        if not targets:
            raise WiringError(f"cannot connect {source} to nothing: name one or more inputs after it")
        wires = dict(self.netlist.wires)  # so that a refusal leaves the diagram as it was
        for target in targets:
            self.netlist.check_wire(source, target)
            if target in wires:
                raise WiringError(
                    f"cannot connect {source} to {target}: it is already fed by {wires[target]}; "
                    "add the two signals with a Sum block"
                )
            wires[target] = source
        self.netlist.wires = wires
        return self

    def expose(self, /, **ports: str | Sequence[str]) -> Self:
        """Give the diagram ports of its own: each name stands for an output, or for one or more inputs."""
        netlist = self.netlist
        for name, given in ports.items():
            keys = [given] if isinstance(given, str) else list(given)
            if identifier("a port", name) in netlist.exposed or name in netlist.wires.values():
                raise WiringError(f"the diagram already has a port {name}: choose another name")
            if len(keys) == 1 and split(keys[0])[1] in ports_of(self[split(keys[0])[0]], "output"):
                netlist.exposed[name] = keys[0]
                continue
            for key in keys:
                if mismatch(netlist.port(keys[0], "input"), netlist.port(key, "input")):
                    raise WiringError(f"cannot expose {keys[0]} and {key} as {name}: their types differ")
                if key in netlist.wires:
                    raise WiringError(f"cannot expose {key} as {name}: it is already fed by {netlist.wires[key]}")
            netlist.wires.update(dict.fromkeys(keys, name))
        return self

    def tie(self, leader: str, *followers: str) -> Self:
        """Make parameters take another's value, now and whenever it changes, in a sweep or an FMU too."""
        values = {key: self.netlist.parameter(key) for key in (leader, *followers)}
        value, ties = values[leader], self.netlist.all_ties()
        leader = ties.get(leader, leader)
        for follower in followers:
            if follower == leader or follower in ties or follower in ties.values():
                raise InputError(f"cannot tie {follower} to {leader}: it is in a tie already; tie all to one leader")
        self.netlist.assign({key: value for key in followers if not np.array_equal(values[key], value)})
        self.netlist.ties.update(dict.fromkeys(followers, leader))
        return self

    def require(self, *requirements: Requirement) -> Self:
        """Add requirements. A run is safe only if it meets all that the diagram has."""
        for requirement in requirements:
            if not isinstance(requirement, Requirement):
                raise InputError(f"require takes a Requirement(name, h, signal), got {requirement!r}")
            if requirement.name in self.netlist.requirements:
                raise InputError(
                    f"there is already a requirement {requirement.name}: choose another name, or use with_requirements"
                )
            self.netlist.requirements[requirement.name] = requirement
        return self

    def watch(self, h: Condition, *, Y: str, U: str | None = None, t_a: float = 1.0, name: str | None = None) -> Self:
        """Add the requirement h(y1, t) ≥ 0, with y1 the first element of the output `Y`.

        It is owed from the start if h is positive there, and otherwise from `t_a`. The summary gives the peak and
        the energy of the output `U`. `require` takes a `Requirement`, which has more options.
        """
        if name is None:
            name, count = Y, 1
            while name in self.netlist.requirements:
                count += 1
                name = f"{Y} ({count})"
        self.require(Requirement(name, h, Y, t_a=t_a, U=U))
        stated = self.netlist.requirements
        self.netlist.requirements = {name: stated[name], **stated}  # the figures show the first
        return self

    def with_requirements(self, requirements: Iterable[Requirement]) -> "Diagram":
        """A new diagram that is judged by just these, as in `variant.with_requirements(baseline.requirements)`."""
        new: Diagram = copy.copy(self)
        new.netlist.requirements, new.netlist.fully_stated = {}, True
        return new.require(*requirements)

    def swap(self, /, **blocks: "Block | Diagram") -> "Diagram":
        """A new diagram with blocks replaced. Wires stay with ports of the same name, and are checked.

        Wires to inputs that are gone are dropped, and so are the ties of a replaced block. A new input is
        wired to the diagram's output of the same name, if there is just one. The requirements stay.
        """
        new: Diagram = copy.copy(self)
        netlist = new.netlist
        for name, block in blocks.items():
            if name not in self:
                raise WiringError(f"cannot swap {name}, which is not in the diagram: {suggest(name, netlist.parts)}")
            netlist.parts[name] = _own(name, block)
        netlist.ties = {
            follower: leader
            for follower, leader in netlist.ties.items()
            if not {follower.partition(".")[0], leader.partition(".")[0]} & set(blocks)
        }
        netlist.wires = {
            target: source
            for target, source in netlist.wires.items()
            if split(target)[1] in ports_of(new[split(target)[0]], "input")
        }
        for name in blocks:
            for port in ports_of(new[name], "input"):
                if port not in ports_of(self[name], "input") and len(offers := netlist.outputs_named(port)) == 1:
                    netlist.wires[f"{name}.{port}"] = offers[0]
        for target, source in netlist.wires.items():
            if "." in source:
                netlist.check_wire(source, target)
        for key in netlist.exposed.values():
            netlist.port(key, "output")
        carry_over(self.netlist, netlist, set(blocks))
        return new

    def insert(
        self, source: str, /, *, to: str | Iterable[str] | None = None, **blocks: "Block | Diagram"
    ) -> "Diagram":
        """A new diagram with blocks of one input and one output, in a row, on the wires that leave `source`.

        `to` names the inputs that get the changed signal; by default all that `source` feeds do. A requirement
        on `source` goes on judging `source` itself.
        """
        new: Diagram = copy.copy(self)
        self.netlist.port(source, "output")
        fed = [target for target, feeder in self.netlist.wires.items() if feeder == source]
        targets = fed if to is None else [to] if isinstance(to, str) else list(to)
        if not targets or set(targets) - set(fed):
            raise WiringError(
                f"cannot insert between {source} and {', '.join(targets) or 'nothing'}: "
                f"it feeds {', '.join(fed) or 'no input'}"
            )
        for name, block in blocks.items():
            signal = new.netlist.port(source, "output")
            new.add(**{name: block.fitted_to(signal) if isinstance(block, Block) else block})
            inputs, outputs = ports_of(block, "input"), ports_of(block, "output")
            if len(inputs) != 1 or len(outputs) != 1:
                raise WiringError(f"cannot insert {name} after {source}: it needs one input and one output")
            new.connect(source, f"{name}.{next(iter(inputs))}")
            source = f"{name}.{next(iter(outputs))}"
        for target in targets:
            del new.netlist.wires[target]
        new.connect(source, *targets)
        carry_over(self.netlist, new.netlist, set())
        return new

    def with_parameters(self, values: Mapping[str, ArrayLike]) -> "Diagram":
        """A new diagram with other values, as in `{"plant.lam": 11}`. Setting a tied parameter unties it."""
        new: Diagram = copy.copy(self)
        new.netlist.untie(values)
        followers = {key: values[leader] for key, leader in new.netlist.all_ties().items() if leader in values}
        new.netlist.assign({**values, **followers})
        return new

    def simulate(
        self,
        stop: float,
        step: float,
        *,
        engine: str = "python",
        record: str | Iterable[str] | None = None,
        record_every: int = 1,
        progress: bool = True,
        resume: Result | None = None,
    ) -> Result:
        """Run from 0 to `stop`, a whole number of steps, with "python", "continuous", "compiled" or "fmu".

        `record` names the outputs to keep, or is "all". NaN or overflow raises `Diverged`, which has the
        results so far. A long run shows its progress if it has a terminal.

        `resume` takes an earlier result of this diagram, and goes on from its end. The new result and its verdict
        cover the whole run from 0.
        """
        return simulate(flatten(self), stop, step, engine, record, record_every, progress, resume)

    def draw(self, path: PathLike) -> Path:
        """Write the diagram as .svg, .png, .pdf or .dot."""
        return _drawing.save(self.graph, path)

    def to_dot(self) -> str:
        """The diagram in Graphviz's language."""
        return _drawing.dot(self.graph)

    def _repr_svg_(self) -> str:
        return _drawing.svg(self.graph)


def _own(name: str, block: object) -> Block | Diagram:
    if not isinstance(block, Block | Diagram):
        raise WiringError(f"{name} must be a Block or a Diagram, got {block!r}: wrap functions in a FunctionBlock")
    return copy.copy(block) if isinstance(block, Diagram) else block


def flatten(diagram: Diagram) -> Model:
    """The model that engines and exports work on. Each requirement names the very port that it judges."""
    netlist = diagram.netlist
    netlist.require_wired()
    model = netlist.model()
    stated, doubt = gathered(netlist)
    if not (stated or doubt):
        return model
    judged = [(one, each.t_a) for each in stated for one in resolved(netlist.pinned(each), model)]
    deadlines = {one.name: t_a for one, t_a in judged if isinstance(t_a, str)}
    return replace(model, requirements=tuple(one for one, _ in judged), doubt=doubt, deadlines=deadlines)


def alone(name: str, block: Block) -> Diagram:
    """A diagram of one block, with every port exposed under its own name."""
    return Diagram(**{name: block}).expose(**{port: f"{name}.{port}" for port in (*block.inputs, *block.outputs)})
