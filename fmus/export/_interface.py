"""An FMU's variables, which both back ends name alike."""

import hashlib
import json
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from safecascade import __version__
from safecascade.core import Array, Field, Grid, InputError, Signal, plain, render, suggest, unwrapped, vector
from safecascade.diagrams.model import Model, split

from ._margins import gates
from ._units import base_unit

Role: TypeAlias = Literal[
    "time", "parameter", "max_step", "input", "output", "least", "state", "derivative", "indicator"
]
#: For each list of the ModelStructure, such as "Outputs": what each unknown depends on, all as value references.
Structure: TypeAlias = dict[str, dict[int, list[int]]]

_CAUSALITY = {
    "time": "independent",
    "max_step": "parameter",
    "least": "output",
    "state": "local",
    "derivative": "local",
    "indicator": "local",
}
_SEGMENT = {"time": "t", "parameter": "parameters", "input": "u", "output": "y", "state": "x", "derivative": "next"}


@dataclass(frozen=True)
class Variable:
    """A number or, in FMI 3, an array."""

    name: str
    role: Role
    reference: int
    #: Its place in its segment of the memory. For a least value or an indicator, its index among those.
    offset: int
    shape: tuple[int, ...]
    description: str
    unit: str
    start: tuple[float, ...]
    #: For a derivative, the reference of its state.
    state: int = 0

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def causality(self) -> str:
        return _CAUSALITY.get(self.role, self.role)

    @property
    def variability(self) -> str:
        return "fixed" if self.causality == "parameter" else "continuous"

    @property
    def segment(self) -> str:
        """The part of the traced model's memory that holds it, or "" if the wrapper keeps it."""
        return _SEGMENT.get(self.role, "")


class Tie(NamedTuple):
    """Places in the segment of the parameters."""

    follower: int
    leader: int
    size: int


class Least(NamedTuple):
    """Places in the segment of the outputs: a signal whose least value is kept, and what says when it counts."""

    signal: int
    #: -1 if every value counts.
    gate: int


class Interface:
    """What a host sees of a model.

    Args:
        inputs: The start values of the inputs, which are 0 otherwise.
        single: True for a model that is one block, whose name is then left out of its parameters' names.
    """

    def __init__(
        self,
        model: Model,
        name: str,
        *,
        fmi: int,
        step: float,
        stop: float,
        inputs: Mapping[str, ArrayLike],
        single: bool,
        time_unit: str,
    ) -> None:
        self.model, self.name, self.fmi, self.step, self.stop = model, plain(name), fmi, step, stop
        blocks = model.blocks.values()
        self.description = "safecascade: " + ", ".join(type(unwrapped(block)).__name__ for block in blocks)
        self.sampled = any(block.sampled for block in blocks)
        # A block that integrates samples from outside gets no new ones within the host's step.
        self.max_step = 0.0 if model.inputs and any(block.integrates_samples for block in blocks) else step
        #: The output ports of the blocks, in the order of the FMU's outputs.
        self.keys = list(model.outputs.values())
        self.outputs = {port: model.signals[key] for port, key in model.outputs.items()}
        self.inputs = _start_values(model.inputs, inputs)
        #: By value reference.
        self.variables: list[Variable] = []
        #: The variables that carry each port, and each parameter by "block.name". A tied one has its leader's.
        self.ports: dict[str, list[Variable]] = {}
        self.parameters: dict[str, list[Variable]] = {}
        self.ties: list[Tie] = []
        self.leasts: list[Least] = []
        #: Known only from the trace: whether any block updates, and which switching functions are event indicators.
        self.updates = False
        self.indicators: list[int] = []
        #: Whether one more indicator brings about OpenModelica's first event: see c/exchange.h.
        self.wakes_host = False
        values = [value for block in blocks for value in block.parameters.values()]
        self.starts: dict[str, Array] = {
            "parameters": np.hstack([[], *map(np.ravel, values)]),
            "u": np.hstack([[], *self.inputs.values()]),
        }
        self._taken: set[str] = set()
        if fmi == 3:
            self.variables.append(Variable("time", "time", 0, 0, (), "time", time_unit, ()))
        self._add_outputs()
        for port, offset in _offsets(model.inputs).items():
            self._add_port(port, "input", offset, model.inputs[port])
        self._add_parameters(single)
        longest = "longest internal step in co-simulation; 0 for none"
        self._add("max_step", "max_step", 0, text=longest, unit=time_unit, start=self.max_step)

    def _add(
        self,
        name: str,
        role: Role,
        offset: int,
        shape: tuple[int, ...] = (),
        *,
        text: str = "",
        unit: str = "",
        start: ArrayLike = (),
        grid: Grid | None = None,
    ) -> list[Variable]:
        """One variable, or in FMI 2, which has no arrays, one for each element."""
        first = len(self.variables)
        values = np.ravel(start).tolist()
        positions = [] if grid is None else grid.nodes[: shape[0]].tolist()
        if self.fmi == 3:
            pieces = [(name, shape, slice(0, None))]
        else:
            suffixes = ("".join(f"_{i + 1}" for i in index) for index in np.ndindex(shape))
            pieces = [(name + suffix, (), slice(i, i + 1)) for i, suffix in enumerate(suffixes)]
        for wanted, dimensions, part in pieces:
            word = plain(wanted)
            while word in self._taken:
                word += "_"
            self._taken.add(word)
            description = _printable(_located(text, positions[part]))
            place, own = offset + part.start, tuple(values[part])
            self.variables.append(
                Variable(word, role, len(self.variables), place, dimensions, description, _printable(unit), own)
            )
        return self.variables[first:]

    def _add_port(self, port: str, role: Role, offset: int, signal: Signal) -> None:
        self.ports[port] = self._add(
            port,
            role,
            offset,
            signal.shape,
            text=signal.description,
            unit=signal.unit,
            start=self.inputs.get(port, ()),
            grid=signal.grid if isinstance(signal, Field) else None,
        )

    def _add_outputs(self) -> None:
        offsets, gated = _offsets(self.outputs), gates(self.model)
        for port, signal in self.outputs.items():
            if port in gated:
                self._add_port(port, "least", len(self.leasts), signal)
                self.leasts.append(Least(offsets[port], offsets.get(gated[port], -1)))
            else:
                self._add_port(port, "output", offsets[port], signal)

    def _add_parameters(self, single: bool) -> None:
        declared = {
            f"{name}.{short}": parameter
            for name, block in self.model.blocks.items()
            for short, parameter in block.declared_parameters.items()
        }
        ends = np.cumsum([0] + [np.size(parameter.value) for parameter in declared.values()]).tolist()
        offsets = dict(zip(declared, ends, strict=False))
        for key, parameter in declared.items():
            if key in self.model.ties or not np.size(parameter.value):
                continue
            block, short = split(key)
            self.parameters[key] = self._add(
                ("" if single else block + "_") + ("lambda" if short == "lam" else short),
                "parameter",
                offsets[key],
                np.shape(parameter.value),
                text=parameter.description,
                unit=parameter.unit,
                start=parameter.value,
                grid=parameter.grid,
            )
        for follower, leader in self.model.ties.items():
            if size := np.size(declared[leader].value):
                self.ties.append(Tie(offsets[follower], offsets[leader], size))
                self.parameters[follower] = self.parameters[leader]

    def add_states(self, sizes: Mapping[str, int]) -> None:
        """For Model Exchange, given the size of each block's state."""
        offset = 0
        for block, size in sizes.items():
            if size:
                states = self._add(f"{block}_state", "state", offset, (size,), text=f"state of {block}")
                rates = self._add(f"der_{block}_state", "derivative", offset, (size,))
                for state, rate in zip(states, rates, strict=True):
                    self.variables[rate.reference] = replace(rate, state=state.reference)
            offset += size

    def add_indicators(self, blocks: Mapping[int, str]) -> None:
        """Given the block of each switching function that is one, by its index. Only FMI 3 makes them variables."""
        self.indicators = list(blocks)
        for index, block in enumerate(blocks.values() if self.fmi == 3 else ()):
            self._add(f"event_indicator_{index + 1}", "indicator", index, text=f"changes sign where {block} switches")

    @property
    def indicator_count(self) -> int:
        return len(self.indicators) + self.wakes_host

    def having(self, *roles: Role) -> list[Variable]:
        return [variable for variable in self.variables if variable.role in roles]

    def describe(self, token: str, structure: Structure, *, native: bool) -> str:
        """modelDescription.xml. Its annotation lets `FMUBlock` put the variables back into typed ports."""
        ports = {
            port: {"variables": [variable.name for variable in self.ports[port]], "vector": bool(signal.shape)}
            | ({"grid": asdict(signal.grid)} if isinstance(signal, Field) else {})
            for port, signal in {**self.model.inputs, **self.outputs}.items()
        }
        return render(
            "fmus.export",
            "modelDescription.xml.j2",
            face=self,
            token=token,
            structure=structure,
            native=native,
            ports=json.dumps(ports),
            units={variable.unit: base_unit(variable.unit) for variable in self.variables if variable.unit},
            version=__version__,
        )


def make_token(content: bytes) -> str:
    """The GUID of FMI 2, or the instantiation token of FMI 3. Equal exports get equal ones."""
    return "{" + str(uuid.UUID(bytes=hashlib.sha256(content).digest()[:16])) + "}"


def _start_values(signals: Mapping[str, Signal], given: Mapping[str, ArrayLike]) -> dict[str, Array]:
    for unknown in set(given) - set(signals):
        raise InputError(f"there is no input {unknown} to give a start value: {suggest(unknown, signals)}")
    return {
        port: vector(port, given.get(port, np.zeros(signal.width)), signal.width).reshape(signal.shape)[()]
        for port, signal in signals.items()
    }


def _offsets(signals: Mapping[str, Signal]) -> dict[str, int]:
    ends = np.cumsum([0] + [signal.width for signal in signals.values()]).tolist()
    return dict(zip(signals, ends, strict=False))


def _located(text: str, positions: Sequence[float]) -> str:
    return f"{text} at x = {', '.join(f'{x:.12g}' for x in positions)}".lstrip() if positions else text


def _printable(text: str) -> str:
    """XML cannot hold most control characters, not even escaped."""
    return re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
