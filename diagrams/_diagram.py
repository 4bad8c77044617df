"""Blocks and wires as a graph."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import networkx as nx
import numpy as np

from safecascade.blocks._block import Block, identifier
from safecascade.blocks._errors import InputError, WiringError, blaming, suggest
from safecascade.blocks._imperfections import Inline
from safecascade.blocks._parser import formula
from safecascade.blocks._ports import Signal, mismatch
from safecascade.blocks._values import Value, positive

from . import _drawing
from ._files import PathLike
from ._model import Model, split
from ._result import Result
from ._safety import Watch, barrier_watch
from ._simulate import simulate


class Diagram:
    """Named blocks joined by wires between ports, which are named "block.port".

    `add`, `connect`, `expose`, `tie` and `watch` build a diagram in place. `swap`, `insert` and
    `with_parameters` leave it as it is and return a new one.
    """

    def __init__(self, /, **blocks: "Block | Diagram") -> None:
        self._blocks: dict[str, Block | Diagram] = {}
        self._wires: dict[str, str] = {}  # input port -> output port, or the name of an exposed input
        self._exposed: dict[str, str] = {}  # name -> output port
        self._ties: dict[str, str] = {}  # follower -> leader
        self._watch: Watch | None = None
        self.add(**blocks)

    def __getitem__(self, name: str) -> Any:
        if name not in self._blocks:
            raise WiringError(f"there is no block {name}: {suggest(name, self._blocks)}")
        return self._blocks[name]

    def __contains__(self, name: object) -> bool:
        return name in self._blocks

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update({key: dict(v) if isinstance(v, dict) else v for key, v in vars(self).items()})
        return twin

    def __repr__(self) -> str:
        return f"Diagram({', '.join(self._blocks)})"

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A snapshot: nodes have `block`, `inputs` and `outputs`; edges have `source`, `target` and `signal`."""
        graph = nx.MultiDiGraph()
        for name, block in self._blocks.items():
            graph.add_node(name, block=block, inputs=_ports(block, "input"), outputs=_ports(block, "output"))
        for target, source in self._wires.items():
            if "." in source:
                (a, out), (b, into) = split(source), split(target)
                graph.add_edge(a, b, into, source=out, target=into, signal=self._port(source, "output"))
        return graph

    @property
    def parameters(self) -> dict[str, Value]:
        return {f"{name}.{key}": v for name, block in self._blocks.items() for key, v in block.parameters.items()}

    def add(self, /, **blocks: "Block | Diagram") -> Self:
        """Add blocks by name. A diagram is added as it is now, with its exposed ports."""
        for name, block in blocks.items():
            if identifier("a block", name) in self._blocks:
                raise WiringError(f"there is already a block {name}: choose another name, or use swap")
            self._blocks[name] = _own(name, block)
        return self

    def connect(self, source: str, *targets: str) -> Self:
        """Wire an output to one or more inputs."""
        if not targets:
            raise WiringError(f"cannot connect {source} to nothing: name one or more inputs after it")
        wires = dict(self._wires)
        for target in targets:
            self._check_wire(source, target)
            if target in wires:
                raise WiringError(
                    f"cannot connect {source} to {target}: it is already fed by {wires[target]}; "
                    "add the two signals with a Sum block"
                )
            wires[target] = source
        self._wires = wires
        return self

    def expose(self, /, **ports: str | Sequence[str]) -> Self:
        """Give the diagram ports of its own: each name stands for an output, or for one or more inputs."""
        for name, given in ports.items():
            keys = [given] if isinstance(given, str) else list(given)
            if identifier("a port", name) in self._exposed or name in self._wires.values():
                raise WiringError(f"the diagram already has a port {name}: choose another name")
            if len(keys) == 1 and split(keys[0])[1] in _ports(self[split(keys[0])[0]], "output"):
                self._exposed[name] = keys[0]
                continue
            for key in keys:
                if mismatch(self._port(keys[0], "input"), self._port(key, "input")):
                    raise WiringError(f"cannot expose {keys[0]} and {key} as {name}: their types differ")
                if key in self._wires:
                    raise WiringError(f"cannot expose {key} as {name}: it is already fed by {self._wires[key]}")
            self._wires.update(dict.fromkeys(keys, name))
        return self

    def tie(self, leader: str, *followers: str) -> Self:
        """Make parameters take another's value, now and whenever it changes, in a sweep or an FMU too."""
        known = self.parameters
        for key in (leader, *followers):
            if key not in known:
                raise InputError(f"there is no parameter {key}: {suggest(key, known)}")
        ties = self._all_ties()
        leader = ties.get(leader, leader)
        for follower in followers:
            if follower == leader or follower in ties or follower in ties.values():
                raise InputError(f"cannot tie {follower} to {leader}: it is in a tie already; tie all to one leader")
        changed = [key for key in followers if not np.array_equal(known[key], known[leader])]
        self._assign(dict.fromkeys(changed, known[leader]))
        self._ties.update(dict.fromkeys(followers, leader))
        return self

    def watch(self, h: Any, *, Y: str, U: str | None = None, t_a: float = 1.0) -> Self:
        """Judge runs by h(y1, t) ≥ 0, with y1 the first element of the output `Y`, and `U` as the input.

        A diagram with one Barrier needs no such call: it is judged by that h, on the plant's true state.
        """
        self._watch = Watch(formula("h", h, "y1", "t"), positive("t_a", t_a), Y, U)
        return self

    def swap(self, /, **blocks: "Block | Diagram") -> "Diagram":
        """A new diagram with blocks replaced. Wires stay with ports of the same name, and are checked.

        Wires to inputs that are gone are dropped, and so are the ties of a replaced block. A new input is
        wired to the diagram's output of the same name, if there is just one.
        """
        new = copy.copy(self)
        for name, block in blocks.items():
            if name not in self:
                raise WiringError(f"cannot swap {name}, which is not in the diagram: {suggest(name, self._blocks)}")
            new._blocks[name] = _own(name, block)
        new._ties = {a: b for a, b in self._ties.items() if not {a.split(".")[0], b.split(".")[0]} & set(blocks)}
        new._wires = {
            target: source
            for target, source in self._wires.items()
            if split(target)[1] in _ports(new[split(target)[0]], "input")
        }
        outputs = [f"{name}.{port}" for name, block in new._blocks.items() for port in _ports(block, "output")]
        for name in blocks:
            for port in set(_ports(new[name], "input")) - set(_ports(self[name], "input")):
                if len(offers := [key for key in outputs if split(key)[1] == port]) == 1:
                    new._wires[f"{name}.{port}"] = offers[0]
        for target, source in new._wires.items():
            if "." in source:
                new._check_wire(source, target)
        for key in new._exposed.values():
            new._port(key, "output")
        # Taking the barrier out of the loop does not lift the requirement.
        if self._watch is None and barrier_watch(Model(new._leaves(), {})) is None:
            new._watch = barrier_watch(Model(self._leaves(), {}))
        return new

    def insert(
        self, source: str, /, *, to: str | Iterable[str] | None = None, **blocks: "Block | Diagram"
    ) -> "Diagram":
        """A new diagram with blocks of one input and one output, in a row, on the wires that leave `source`.

        `to` names the inputs that get the changed signal; by default all that `source` feeds do.
        """
        new = copy.copy(self)
        self._port(source, "output")
        fed = [target for target, feeder in self._wires.items() if feeder == source]
        targets = fed if to is None else [to] if isinstance(to, str) else list(to)
        if not targets or set(targets) - set(fed):
            raise WiringError(
                f"cannot insert between {source} and {', '.join(targets) or 'nothing'}: "
                f"it feeds {', '.join(fed) or 'no input'}"
            )
        for name, block in blocks.items():
            new.add(**{name: block._fitted(new._port(source, "output")) if isinstance(block, Inline) else block})
            inputs, outputs = _ports(block, "input"), _ports(block, "output")
            if len(inputs) != 1 or len(outputs) != 1:
                raise WiringError(f"cannot insert {name} after {source}: it needs one input and one output")
            new.connect(source, f"{name}.{next(iter(inputs))}")
            source = f"{name}.{next(iter(outputs))}"
        for target in targets:
            del new._wires[target]
        return new.connect(source, *targets)

    def with_parameters(self, values: Mapping[str, Any]) -> "Diagram":
        """A new diagram with other values, as in `{"plant.lam": 11}`. Setting a tied parameter unties it."""
        new = copy.copy(self)
        new._untie(set(values))
        followers = {key: values[leader] for key, leader in new._all_ties().items() if leader in values}
        new._assign({**values, **followers})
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
    ) -> Result:
        """Run from 0 to `stop`, a whole number of steps, with "python", "continuous", "compiled" or "fmu".

        `record` names the outputs to keep, or is "all". NaN or overflow raises `Diverged`, which has the
        results so far. A long run shows its progress if it has a terminal.
        """
        return simulate(self._flatten(), self._watch, stop, step, engine, record, record_every, progress)

    def draw(self, path: PathLike) -> Path:
        """Write the diagram as .svg, .png, .pdf or .dot."""
        return _drawing.save(self.graph, path)

    def to_dot(self) -> str:
        return _drawing.dot(self.graph)

    def _repr_svg_(self) -> str:
        return _drawing.svg(self.graph)

    def _port(self, key: str, side: str) -> Signal:
        name, port = split(str(key))
        if not name:
            raise WiringError(f'{key} names no port: write it as "block.port"')
        ports = _ports(self[name], side)
        if port not in ports:
            raise WiringError(f"{name} has no {side} {port}: {suggest(port, ports)}")
        return ports[port]

    def _check_wire(self, source: str, target: str) -> None:
        try:
            given, wanted = self._port(source, "output"), self._port(target, "input")
        except WiringError as error:
            raise WiringError(f"cannot connect {source} to {target}: {error}") from None
        if remedy := mismatch(given, wanted):
            raise WiringError(f"cannot connect {source} ({given}) to {target} ({wanted}): {remedy}")

    def _assign(self, values: Mapping[str, Any]) -> None:
        grouped: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            name, _, rest = key.partition(".")
            if name not in self._blocks or rest not in self[name].parameters:
                raise InputError(f"there is no parameter {key}: {suggest(key, self.parameters)}")
            grouped.setdefault(name, {})[rest] = value
        for name, changes in grouped.items():
            block = self._blocks[name]
            if isinstance(block, Diagram):
                inner = self._blocks[name] = copy.copy(block)
                inner._assign(changes)
            else:
                with blaming(name, block.parameters):
                    self._blocks[name] = block.with_parameters(**changes)

    def _untie(self, keys: set[str]) -> None:
        self._ties = {follower: leader for follower, leader in self._ties.items() if follower not in keys}
        for name, block in self._blocks.items():
            if isinstance(block, Diagram):
                inner = self._blocks[name] = copy.copy(block)
                inner._untie({key.partition(".")[2] for key in keys if key.startswith(name + ".")})

    def _all_ties(self) -> dict[str, str]:
        ties = dict(self._ties)
        for name, block in self._blocks.items():
            if isinstance(block, Diagram):
                ties |= {f"{name}.{a}": f"{name}.{b}" for a, b in block._all_ties().items()}
        return ties

    def _leaves(self) -> dict[str, Block]:
        leaves: dict[str, Block] = {}
        for name, block in self._blocks.items():
            if isinstance(block, Diagram):
                leaves |= {f"{name}.{inner}": leaf for inner, leaf in block._leaves().items()}
            else:
                leaves[name] = block
        return leaves

    def _flatten(self) -> Model:
        for name, block in self._blocks.items():
            for port, signal in _ports(block, "input").items():
                if f"{name}.{port}" not in self._wires:
                    offers = [f"{b}.{port}" for b in self._blocks if port in _ports(self[b], "output")]
                    example = f'connect("{(offers or ["block.port"])[0]}", "{name}.{port}")'
                    raise WiringError(f"the input {name}.{port} ({signal}) has no wire: add one, as in {example}")
        inner = {name: block._flatten() for name, block in self._blocks.items() if isinstance(block, Diagram)}
        aliases = {f"{name}.{a}": f"{name}.{b}" for name, model in inner.items() for a, b in model.aliases.items()}
        wires = {target: aliases.get(source, source) for target, source in self._wires.items()}
        sources = {target: source for target, source in wires.items() if split(target)[0] not in inner}
        for name, model in inner.items():
            for target, source in model.sources.items():
                sources[f"{name}.{target}"] = f"{name}.{source}" if "." in source else wires[f"{name}.{source}"]
        aliases |= {name: aliases.get(key, key) for name, key in self._exposed.items()}
        return Model(self._leaves(), sources, _ports(self, "input"), aliases, self._all_ties())


def _own(name: str, block: object) -> Block | Diagram:
    if not isinstance(block, Block | Diagram):
        raise WiringError(f"{name} must be a Block or a Diagram, got {block!r}: wrap functions in a FunctionBlock")
    return copy.copy(block) if isinstance(block, Diagram) else block


def _ports(block: Block | Diagram, side: str) -> Mapping[str, Signal]:
    if isinstance(block, Block):
        return block.inputs if side == "input" else {name: port.signal for name, port in block.outputs.items()}
    if side == "input":
        return {source: block._port(target, side) for target, source in block._wires.items() if "." not in source}
    return {name: block._port(key, side) for name, key in block._exposed.items()}


def alone(name: str, block: Block) -> Diagram:
    """A diagram of one block, with every port exposed under its own name."""
    return Diagram(**{name: block}).expose(**{port: f"{name}.{port}" for port in (*block.inputs, *block.outputs)})
