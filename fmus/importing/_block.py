"""An FMU as a block."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from safecascade.core import (
    Block,
    Field,
    Grid,
    InputError,
    Names,
    Output,
    Parameter,
    PathLike,
    Scalar,
    Signal,
    Value,
    Vector,
    choice,
    plain,
    suggest,
)

from ._archive import describe
from ._instance import Instance

_NOT_NUMBERS = ("String", "Binary", "Clock")


class _Group:
    """Variables of one type that are read or set together."""

    def __init__(self, name: str, variables: Sequence[Any]) -> None:
        if len({(variable.type, variable.causality) for variable in variables}) != 1:
            raise InputError(f"the port {name} must have variables of one type, all inputs or all outputs")
        self.variables, self.first = variables, variables[0]
        self.references = [variable.valueReference for variable in variables]
        self.size = sum(int(np.prod(variable.shape or ())) for variable in variables)


class FMUBlock(Block):
    """An FMU of FMI 2 or 3 as a sampled block. It runs the FMU's code, so use only FMUs that you trust.

    Variables named `u[1]`, `u[2]`, … or `u_1`, `u_2`, … become one vector port `u`. `ports` groups or renames
    others, as in `{"Y": ["y1", "y2"]}`, and `types` marks a port as a `Field`. Feedthrough comes from the model
    description; `reads` overrides it, as in `{"Y": []}`. The FMU's numeric parameters are the block's.
    `interface` is "CoSimulation", the default where offered, or "ModelExchange", which CVode integrates.
    """

    sampled = True
    samples_a_flow = True
    untraceable_because = "an imported FMU is a binary, with no equations to trace: write its equations as a block"

    def __init__(
        self,
        path: PathLike,
        *,
        parameters: Mapping[str, Any] | None = None,
        ports: Mapping[str, str | Sequence[str]] | None = None,
        types: Mapping[str, Signal] | None = None,
        reads: Mapping[str, Sequence[str]] | None = None,
        interface: str | None = None,
    ) -> None:
        self.path = Path(path).resolve()
        interface = interface and choice("interface", interface, ("CoSimulation", "ModelExchange"))
        self._description, self.interface, own = describe(self.path, interface)
        numeric = [v for v in self._description.modelVariables if v.type not in _NOT_NUMBERS]
        named = {port: note["variables"] for port, note in own.items()} | dict(ports or {})
        self._groups = _grouped([v for v in numeric if v.causality in ("input", "output")], named)
        for port in {*(types or {}), *(reads or {})} - set(self._groups):
            raise InputError(f"{self.path.name} has no port {port}: {suggest(port, self._groups)}")
        signals = {
            port: _signal(port, group, own.get(port, {}), (types or {}).get(port))
            for port, group in self._groups.items()
        }
        inputs = {port: signals[port] for port, group in self._groups.items() if group.first.causality == "input"}
        outputs = {
            port: Output(signal, partial(self._read, port), (reads or {}).get(port, self._feeding(port, inputs)))
            for port, signal in signals.items()
            if port not in inputs
        }
        self.start_reads = self._initializing(inputs)
        settable = [v for v in numeric if v.causality == "parameter" and v.start is not None]
        self._settings = {_port_name(v.name): v for v in settable if np.isfinite(_start(v)).all()}
        declared = {name: Parameter(_start(v), v.description or "", v.unit or "") for name, v in self._settings.items()}
        super().__init__(inputs=inputs, outputs=outputs, parameters=declared)
        changes = {_port_name(name): value for name, value in (parameters or {}).items()}
        self._declared = dict(self.with_parameters(**changes).declared_parameters)

    def _owners(self, variables: Sequence[Any], inputs: Mapping[str, Signal]) -> list[str]:
        names = {variable.name for variable in variables}
        return [port for port in inputs if any(variable.name in names for variable in self._groups[port].variables)]

    def _feeding(self, port: str, inputs: Mapping[str, Signal]) -> list[str]:
        """Without a list of dependencies, FMI takes an output to depend on every input."""
        listed = {unknown.variable.name: unknown.dependencies for unknown in self._description.outputs}
        needs = [listed.get(variable.name) for variable in self._groups[port].variables]
        if None in needs:
            return list(inputs)
        return self._owners([variable for need in needs for variable in need or ()], inputs)

    def _initializing(self, inputs: Mapping[str, Signal]) -> list[str]:
        """The inputs from which the FMU says that it computes its initial state."""
        states = {unknown.variable.derivative.name for unknown in self._description.derivatives}
        unknowns = [unknown for unknown in self._description.initialUnknowns if unknown.variable.name in states]
        return self._owners([variable for unknown in unknowns for variable in unknown.dependencies or ()], inputs)

    def prepare(self, p: Names) -> dict[str, Value]:
        return {"_fmu": Instance(self.path, self._description, self.interface), "_sent": {}}

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        return {"_rate": 1 / float(dt)}

    def initial_state(self, p: Names) -> Value:
        return np.zeros(1)  # the count of steps

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        if not p._fmu.running:
            for name, variable in self._settings.items():
                if not np.array_equal(getattr(p, name), _start(variable)):
                    p._fmu.set(variable.type, [variable.valueReference], getattr(p, name))
            self._send(u, p)
            p._fmu.initialize(float(t))
        return {"_t0": t}

    def _send(self, u: Names, p: Names) -> None:
        for port, value in vars(u).items():
            group = self._groups[port]
            if p._sent.get(port) != (content := value.tobytes()):
                send = p._fmu.set if group.first.variability == "continuous" else p._fmu.set_discrete
                send(group.first.type, group.references, value)
                p._sent[port] = content

    def _read(self, port: str, t: Value, x: Value, u: Names, p: Names) -> Value:
        self._send(u, p)
        group = self._groups[port]
        return p._fmu.get(group.first.type, group.references, group.size)

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        self._send(u, p)
        p._fmu.advance(float(p._t0 + (x[0] + 1) / p._rate))
        return x + 1

    def release_resources(self, p: Names) -> None:
        if hasattr(p, "_fmu"):
            p._fmu.close()


def _port_name(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d_]\w*", name) else plain(name.rstrip("])"))


def _start(variable: Any) -> Value:
    words = [{"true": 1, "false": 0}.get(word, word) for word in str(variable.start).split()]
    values = np.array(words, dtype=float)
    return np.resize(values, variable.shape) if variable.shape else values[0]


def _grouped(variables: Sequence[Any], named: Mapping[str, str | Sequence[str]]) -> dict[str, _Group]:
    by_name = {variable.name: variable for variable in variables}
    groups: dict[str, _Group] = {}
    for port, given in named.items():
        names = [given] if isinstance(given, str) else given
        for name in set(names) - set(by_name):
            raise InputError(f"ports: the FMU has no input or output {name}: {suggest(name, by_name)}")
        groups = {
            key: group
            for key, group in groups.items()
            if group.first.causality != "input" or group.first.name not in names
        }
        groups[port] = _Group(port, [by_name[name] for name in names])
    taken = {variable.name for group in groups.values() for variable in group.variables}
    rows: dict[str, dict[int, Any]] = {}
    for name in (name for name in by_name if name not in taken):
        found = re.fullmatch(r"(.+?)(?:\[(\d+)\]|_(\d+)_?)", name)
        stem, index = (found[1], int(found[2] or found[3])) if found and found[1] not in by_name else (name, -1)
        rows.setdefault(stem, {})[index] = by_name[name]
    for stem, row in rows.items():
        members = [row[index] for index in sorted(row)]
        whole = min(row) in (0, 1) and max(row) - min(row) + 1 == len(row)
        whole = whole and len({(variable.type, variable.causality) for variable in members}) == 1
        for name, part in [(stem, members)] if whole else [(variable.name, [variable]) for variable in members]:
            port = _port_name(name)
            while port in groups:
                port += "_"
            groups[port] = _Group(port, part)
    return groups


def _signal(port: str, group: _Group, note: Mapping[str, Any], given: Signal | None) -> Signal:
    first = group.first
    is_vector = group.size > 1 or bool(first.shape) or note.get("vector", first.name.endswith("]"))
    signal = given or (Field(Grid(**note["grid"])) if "grid" in note else Vector(group.size) if is_vector else Scalar())
    if signal.width != group.size:
        raise InputError(f"types: the port {port} has {group.size} values, but a {signal} has {signal.width}")
    unit = first.unit or getattr(first.declaredType, "unit", None) or ""
    return replace(signal, unit=signal.unit or unit, description=first.description or "")
