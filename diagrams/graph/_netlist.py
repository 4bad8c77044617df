"""What a diagram holds, and how nested diagrams flatten to one model."""

import copy
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, TypeAlias

from safecascade.core import Block, InputError, Signal, Value, WiringError, blaming, mismatch, number, suggest
from safecascade.diagrams.model import Model, Requirement, split

Side: TypeAlias = Literal["input", "output"]


class Nestable:
    """A diagram, as far as the diagram around it needs to know it."""

    netlist: "Netlist"

    @property
    def parameters(self) -> dict[str, Value]:
        """The value of every parameter, by "block.name"."""
        parts = self.netlist.parts
        return {f"{name}.{key}": value for name, part in parts.items() for key, value in part.parameters.items()}

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), netlist=self.netlist.copy())
        return twin


Part: TypeAlias = Block | Nestable


@dataclass
class Netlist:
    """Ports and parameters are named "part.name"; the diagram's own ports have no dot."""

    parts: dict[str, Part] = field(default_factory=dict)
    #: For each wired input port, the output port or the diagram's own input that feeds it.
    wires: dict[str, str] = field(default_factory=dict)
    #: For each of the diagram's own outputs, the port behind it.
    exposed: dict[str, str] = field(default_factory=dict)
    #: For each tied parameter, the one that it follows.
    ties: dict[str, str] = field(default_factory=dict)
    #: Those stated on this diagram itself, by name.
    requirements: dict[str, Requirement] = field(default_factory=dict)
    #: True once the requirements are given outright, so that no block implies one.
    fully_stated: bool = False

    def copy(self) -> "Netlist":
        """Inner diagrams are copied too, and blocks, which never change, are shared."""
        parts = {name: copy.copy(part) if isinstance(part, Nestable) else part for name, part in self.parts.items()}
        return Netlist(
            parts, dict(self.wires), dict(self.exposed), dict(self.ties), dict(self.requirements), self.fully_stated
        )

    def inner(self) -> Iterator[tuple[str, "Netlist"]]:
        return ((name, part.netlist) for name, part in self.parts.items() if isinstance(part, Nestable))

    def part(self, name: str) -> Part:
        if name not in self.parts:
            raise WiringError(f"there is no block {name}: {suggest(name, self.parts)}")
        return self.parts[name]

    def own_ports(self, side: Side) -> dict[str, Signal]:
        if side == "input":
            return {source: self.port(target, side) for target, source in self.wires.items() if "." not in source}
        return {name: self.port(key, side) for name, key in self.exposed.items()}

    def port(self, key: str, side: Side) -> Signal:
        name, port = split(str(key))
        if not name:
            raise WiringError(f'{key} names no port: write it as "block.port"')
        ports = ports_of(self.part(name), side)
        if port not in ports:
            raise WiringError(f"{name} has no {side} {port}: {suggest(port, ports)}")
        return ports[port]

    def outputs_named(self, port: str) -> list[str]:
        return [f"{name}.{port}" for name, part in self.parts.items() if port in ports_of(part, "output")]

    def check_wire(self, source: str, target: str) -> None:
        try:
            given, wanted = self.port(source, "output"), self.port(target, "input")
        except WiringError as error:
            raise WiringError(f"cannot connect {source} to {target}: {error}") from None
        if remedy := mismatch(given, wanted):
            raise WiringError(f"cannot connect {source} ({given}) to {target} ({wanted}): {remedy}")

    def parameter(self, key: str) -> Value:
        name, _, rest = key.partition(".")
        if name not in self.parts or rest not in (values := self.parts[name].parameters):
            known = [f"{name}.{short}" for name, part in self.parts.items() for short in part.parameters]
            raise InputError(f"there is no parameter {key}: {suggest(key, known)}")
        return values[rest]

    def assign(self, values: Mapping[str, Any]) -> None:
        """Set parameters in place, with no regard to ties."""
        by_part: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            self.parameter(key)
            name, _, rest = key.partition(".")
            by_part.setdefault(name, {})[rest] = value
        for name, changes in by_part.items():
            part = self.parts[name]
            if isinstance(part, Nestable):
                part.netlist.assign(changes)
            else:
                with blaming(name, part.parameters):
                    self.parts[name] = part.with_parameters(**changes)

    def untie(self, followers: Collection[str]) -> None:
        self.ties = {follower: leader for follower, leader in self.ties.items() if follower not in followers}
        for name, inner in self.inner():
            inner.untie({key.partition(".")[2] for key in followers if key.startswith(name + ".")})

    def all_ties(self) -> dict[str, str]:
        ties = dict(self.ties)
        for name, inner in self.inner():
            ties |= {f"{name}.{follower}": f"{name}.{leader}" for follower, leader in inner.all_ties().items()}
        return ties

    def pinned(self, requirement: Requirement) -> Requirement:
        """With a number for a deadline that follows a parameter."""
        if isinstance(requirement.t_a, str):
            return _with_deadline(requirement, number(requirement.t_a, self.parameter(requirement.t_a)))
        return requirement

    def require_wired(self) -> None:
        for name, part in self.parts.items():
            for port, signal in ports_of(part, "input").items():
                if f"{name}.{port}" not in self.wires:
                    example = f'connect("{(self.outputs_named(port) or ["block.port"])[0]}", "{name}.{port}")'
                    raise WiringError(f"the input {name}.{port} ({signal}) has no wire: add one, as in {example}")
        for _, inner in self.inner():
            inner.require_wired()

    def model(self) -> Model:
        """The blocks of all levels side by side, named by their paths, and without the requirements."""
        inner = {name: netlist.model() for name, netlist in self.inner()}
        blocks: dict[str, Block] = {}
        for name, part in self.parts.items():
            if isinstance(part, Nestable):
                blocks |= {f"{name}.{path}": block for path, block in inner[name].blocks.items()}
            else:
                blocks[name] = part
        aliases = {f"{name}.{a}": f"{name}.{b}" for name, model in inner.items() for a, b in model.aliases.items()}
        wires = {target: aliases.get(source, source) for target, source in self.wires.items()}
        sources = {target: source for target, source in wires.items() if split(target)[0] not in inner}
        for name, model in inner.items():
            for target, source in model.sources.items():
                if "." in source:
                    sources[f"{name}.{target}"] = f"{name}.{source}"
                elif f"{name}.{source}" in wires:
                    sources[f"{name}.{target}"] = wires[f"{name}.{source}"]
        aliases |= {name: aliases.get(key, key) for name, key in self.exposed.items()}
        return Model(blocks, sources, self.own_ports("input"), aliases, self.all_ties())


@lru_cache(maxsize=64)  # a sweep asks this for every run
def _with_deadline(requirement: Requirement, t_a: float) -> Requirement:
    return replace(requirement, t_a=t_a)


def ports_of(part: Part, side: Side) -> Mapping[str, Signal]:
    if isinstance(part, Nestable):
        return part.netlist.own_ports(side)
    return part.inputs if side == "input" else {name: output.signal for name, output in part.outputs.items()}
