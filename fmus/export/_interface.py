"""An FMU's variables, which both back ends name alike."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from safecascade import __version__
from safecascade.core import Array, Field, InputError, Signal, plain, render, suggest, unwrapped, vector
from safecascade.diagrams.model import Model, split

#: For "Outputs", "Derivatives" and "InitialUnknowns": what each unknown depends on, all as value references.
Structure = dict[str, dict[int, list[int]]]

_BASE_UNITS = {"s": {"s": 1}, "1/s": {"s": -1}, "m": {"m": 1}, "K": {"K": 1}, "kg": {"kg": 1}, "m/s": {"m": 1, "s": -1}}
_CAUSALITY = {"time": "independent", "max_step": "parameter", "state": "local", "derivative": "local"}
_SEGMENT = {"time": "t", "parameter": "parameters", "input": "u", "output": "y", "state": "x", "derivative": "next"}


@dataclass(frozen=True)
class Variable:
    """A value or, in FMI 3, an array at `offset` in its role's segment of the memory."""

    name: str
    role: str
    reference: int
    offset: int
    shape: tuple[int, ...]
    description: str
    unit: str
    start: tuple[float, ...]
    #: For a derivative, the reference of its state.
    state: int = 0

    size = property(lambda self: int(np.prod(self.shape)))
    causality = property(lambda self: _CAUSALITY.get(self.role, self.role))
    variability = property(lambda self: "fixed" if self.causality == "parameter" else "continuous")
    segment = property(lambda self: _SEGMENT.get(self.role, "t"))


class Interface:
    """`single` drops the block's name from the parameters of a model that is one block."""

    def __init__(
        self, model: Model, name: str, *, fmi: int, step: float, stop: float, inputs: Mapping[str, Any], single: bool
    ) -> None:
        self.model, self.name, self.fmi, self.step, self.stop = model, plain(name), fmi, step, stop
        blocks = model.blocks.values()
        self.description = "safecascade: " + ", ".join(type(unwrapped(block)).__name__ for block in blocks)
        self.sampled = any(block.sampled for block in blocks)
        self.max_step = 0.0 if model.inputs and any(block.integrates_samples for block in blocks) else step
        self.updates = False
        self.keys = list(model.outputs.values())
        self.variables: list[Variable] = []
        self._taken: set[str] = set()
        #: For each port, the variables that carry it.
        self.ports: dict[str, list[Variable]] = {}
        for unknown in set(inputs) - set(model.inputs):
            raise InputError(f"there is no input {unknown} to give a start value: {suggest(unknown, model.inputs)}")
        self.inputs = {
            port: vector(port, inputs.get(port, np.zeros(signal.width)), signal.width).reshape(signal.shape)[()]
            for port, signal in model.inputs.items()
        }
        if fmi == 3:
            self.variables.append(Variable("time", "time", 0, 0, (), "time", "s", ()))
        self._add_ports("output", {port: model.signals[key] for port, key in model.outputs.items()})
        self._add_ports("input", model.inputs)
        self._add_parameters(single)
        self._add(
            "max_step", "max_step", 0, (), "longest internal step in co-simulation; 0 for none", "s", self.max_step
        )

    def _add(
        self, name: str, role: str, offset: int, shape: tuple[int, ...], text: str, unit: str, start: Any = ()
    ) -> list[Variable]:
        values = np.ravel(start).tolist()
        pieces = [("", shape)]
        if self.fmi == 2:
            pieces = [("".join(f"_{i + 1}" for i in index), ()) for index in np.ndindex(shape)]
        for i, (suffix, dimensions) in enumerate(pieces):
            word = plain(name + suffix)
            while word in self._taken:
                word += "_"
            self._taken.add(word)
            own = tuple(values if dimensions else values[i : i + 1])
            self.variables.append(Variable(word, role, len(self.variables), offset + i, dimensions, text, unit, own))
        return self.variables[-len(pieces) :]

    def _add_ports(self, role: str, signals: Mapping[str, Signal]) -> None:
        offset = 0
        for port, signal in signals.items():
            text = signal.description + (f", at the nodes of {signal.grid}" if isinstance(signal, Field) else "")
            start = self.inputs.get(port, ())
            self.ports[port] = self._add(port, role, offset, signal.shape, text.lstrip(", "), signal.unit, start)
            offset += signal.width

    def _add_parameters(self, single: bool) -> None:
        declared = {
            f"{name}.{key}": p
            for name, block in self.model.blocks.items()
            for key, p in block.declared_parameters.items()
        }
        ends = np.cumsum([0] + [np.size(p.value) for p in declared.values()]).tolist()
        offsets = dict(zip(declared, ends, strict=False))
        ties = self.model.ties
        self.ties = [
            (offsets[follower], offsets[leader], np.size(declared[leader].value)) for follower, leader in ties.items()
        ]
        self.starts: dict[str, Array] = {
            "parameters": np.hstack([[], *(np.ravel(p.value) for p in declared.values())]),
            "u": np.hstack([[], *self.inputs.values()]),
        }
        for key, p in declared.items():
            if key not in ties and np.size(p.value):
                block, short = split(key)
                name = ("" if single else block + "_") + ("lambda" if short == "lam" else short)
                self._add(name, "parameter", offsets[key], np.shape(p.value), p.description, p.unit, p.value)

    def add_states(self, sizes: Mapping[str, int]) -> None:
        offset = 0
        for block, size in sizes.items():
            if size:
                states = self._add(f"{block}_state", "state", offset, (size,), f"state of {block}", "")
                rates = self._add(f"der_{block}_state", "derivative", offset, (size,), "", "")
                for state, rate in zip(states, rates, strict=True):
                    self.variables[rate.reference] = replace(rate, state=state.reference)
            offset += size

    def having(self, *roles: str) -> list[Variable]:
        return [variable for variable in self.variables if variable.role in roles]

    def describe(self, token: str, structure: Structure, *, native: bool) -> str:
        """modelDescription.xml. Its annotation lets `FMUBlock` put the variables back into typed ports."""
        signals = {**self.model.inputs, **{port: self.model.signals[key] for port, key in self.model.outputs.items()}}
        ports = {
            port: {"variables": [v.name for v in self.ports[port]], "vector": bool(signal.shape)}
            | ({"grid": asdict(signal.grid)} if isinstance(signal, Field) else {})
            for port, signal in signals.items()
        }
        units = {v.unit: _BASE_UNITS.get(v.unit) for v in self.variables if v.unit}
        values = {"token": token, "structure": structure, "native": native, "units": units, "version": __version__}
        return render("fmus.export", "modelDescription.xml.j2", face=self, ports=json.dumps(ports), **values)
