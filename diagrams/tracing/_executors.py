"""A traced program with its memory, run as C or by CasADi's own evaluator."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np

from safecascade.core import NEVER, Array, InputError, TraceError, Value, describe
from safecascade.diagrams.model import SLACK, Model, Snapshot

from ._program import Program
from ._symbolic_runner import REFUSAL
from .symbols import simplifying

Scratch: TypeAlias = "ctypes.Array[ctypes.c_double]"


def bound(function: ca.Function, arguments: Sequence[Array], results: Sequence[Array]) -> Callable[[], None]:
    """A call of the function that reads and writes these arrays, without any copy."""
    buffer, trigger = function.buffer()
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)
    for index, result in enumerate(results):
        buffer.set_res(index, result.data)
    return lambda alive=(function, buffer, arguments, results): trigger()  # type: ignore[misc]


class Machine(ABC):
    """The model gives the parameters' values; it must have the program's structure."""

    def __init__(self, program: Program, model: Model) -> None:
        self.program = program
        self.memory = np.zeros(program.work)
        self._fault = self["fault"]
        if values := [value for block in model.blocks.values() for value in block.parameters.values()]:
            np.concatenate(values, axis=None, out=self["parameters"])

    def __getitem__(self, segment: str) -> Array:
        return self.memory[self.program.segments[segment]]

    @property
    def segments(self) -> dict[str, Array]:
        return {name: self[name] for name in self.program.segments}

    def begin(self, step: float) -> None:
        """Make ready for a run from t = 0 at a fixed step."""
        self["dt"][0], self["slack"][0] = step, SLACK * step
        self.call("prepare", "discretize", "start", "hoist")

    def call(self, *names: str) -> None:
        for name in names:
            self.run(name)
            self.raise_fault()

    def raise_fault(self) -> None:
        if self._fault[0]:
            code, value = self._fault.tolist()
            message = self.program.messages[int(code) - 1]
            raise (TraceError if message.startswith(REFUSAL) else InputError)(describe(message, value))

    @property
    def is_due(self) -> bool:
        return bool(self["due"][0] <= self["t"][0] + self["slack"][0])

    def accept_update(self) -> None:
        """Take over what `update` has computed."""
        self["x"][:], self["held"][:] = self["next"], self["next_held"]
        self.run("hoist")

    def snapshot(self, memory: Array) -> Snapshot:
        """The states and held values in a copy of this machine's memory, as a runner in Python keeps them."""
        blocks: Snapshot = {name: (memory[place].copy(), {}) for name, _, place, _ in self.program.places["x"]}
        for name, key, place, shape in self.program.places["held"]:
            blocks[name][1][key] = memory[place].reshape(shape).astype(self.program.types.get((name, key), float))[()]
        return blocks

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot. The machine must have begun."""
        own = self.snapshot(self.memory)
        for name in sorted(snapshot.keys() | own.keys()):
            if name not in snapshot or name not in own or _sizes(*own[name]) != _sizes(*snapshot[name]):
                raise InputError(f"the block {name} is not as in the saved run: continue with the same diagram")
        for segment in ("x", "held"):
            for name, key, place, _ in self.program.places[segment]:
                x, held = snapshot[name]
                self.memory[place] = np.ravel(held[key] if key else x)
        self.run("hoist")
        self["due"][0] = -NEVER  # `update` then finds what is due, and leaves all else as it is

    @abstractmethod
    def run(self, name: str) -> None:
        """Call one function, whatever its fault."""

    @abstractmethod
    def advance(self, first: int, rate: float, rows: Array) -> int:
        """Fill the rows from step `first` on, at the times k / rate, and count those that were filled.

        It stops early at a fault or a value that is not finite, with the state as it was before that step.
        """


def _sizes(x: Array, held: Mapping[str, Value]) -> tuple[int, dict[str, int]]:
    return len(x), {key: np.size(value) for key, value in held.items()}


class Native(Machine):
    """Machines of one program that never run at once may share their `scratch`, which then stays in the cache."""

    def __init__(self, program: Program, model: Model, library: ctypes.CDLL, scratch: "Scratch | None" = None) -> None:
        super().__init__(program, model)
        self._library, self.address = library, _address(self.memory)
        self.scratch = scratch or (ctypes.c_double * (program.size - program.work + 1))()
        # The C finds it through the last number of the memory.
        self.memory[-1:].view(np.uintp)[0] = ctypes.addressof(self.scratch)

    def run(self, name: str) -> None:
        getattr(self._library, f"safecascade_{name}")(self.address)

    def advance(self, first: int, rate: float, rows: Array) -> int:
        stretch = ctypes.c_int64(first), ctypes.c_int(len(rows)), ctypes.c_double(rate)
        return int(self._library.safecascade_advance(self.address, *stretch, _address(rows)))


def _address(array: Array) -> ctypes.c_void_p:
    """Of a contiguous array. NumPy's own way takes three times as long."""
    first = ctypes.c_char.from_buffer(array) if array.size else None  # type: ignore[arg-type]
    return ctypes.c_void_p(None if first is None else ctypes.addressof(first))


class Interpreter(Machine):
    def __init__(self, program: Program, model: Model) -> None:
        super().__init__(program, model)
        self._calls = {
            name: bound(function, [self[s] for s in function.name_in()], [self[s] for s in function.name_out()])
            for name, function in program.functions.items()
        }

    def run(self, name: str) -> None:
        self._calls[name]()
        if name == "step" and self["fault"][0] < 0:
            self._calls["step_fault"]()

    def jacobian(self, name: str, of: str) -> Callable[[], Array]:
        """A function that gives the derivative of one result by x and u, side by side, as the memory then stands."""
        function = self.program.functions[name]
        symbols = {segment: ca.MX.sym(segment, len(self[segment])) for segment in ("x", "u", *function.name_in())}
        with simplifying(True):
            result = function.call({segment: symbols[segment] for segment in function.name_in()})[of]
            slope = ca.Function(
                "slope", [*symbols.values()], [ca.jacobian(result, ca.vertcat(symbols["x"], symbols["u"]))]
            )
        return lambda: slope.call([ca.DM(self[segment]) for segment in symbols])[0].full()

    def advance(self, first: int, rate: float, rows: Array) -> int:
        t, x, y, following, fault = (self[name] for name in ("t", "x", "y", "next", "fault"))
        for done, row in enumerate(rows):
            t[0] = (first + done) / rate
            if self.is_due:
                self.run("update")
                if fault[0] or not np.isfinite(following).all():
                    return done
                self.accept_update()
            self.run("step")
            if fault[0] or not (np.isfinite(y).all() and np.isfinite(following).all()):
                return done
            row[:], x[:] = y, following
        return len(rows)
