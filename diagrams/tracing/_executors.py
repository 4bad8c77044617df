"""A traced program with its memory, run as C or by CasADi's own evaluator."""

import ctypes
from abc import ABC, abstractmethod

import casadi as ca
import numpy as np

from safecascade.core import Array, InputError, describe
from safecascade.diagrams.model import Model

from ._program import Program


class Machine(ABC):
    """The model gives the parameters' values; it must have the program's structure."""

    def __init__(self, program: Program, model: Model) -> None:
        self.program = program
        self.memory = np.zeros(program.size + 1)
        values = [np.ravel(value) for block in model.blocks.values() for value in block.parameters.values()]
        self["parameters"][:] = np.concatenate([[], *values])

    def __getitem__(self, segment: str) -> Array:
        return self.memory[self.program.segments[segment]]

    def call(self, *names: str) -> None:
        for name in names:
            self._call(name)
            self.raise_fault()

    def raise_fault(self) -> None:
        code, value = self["fault"]
        if code:
            raise InputError(describe(self.program.messages[int(code) - 1], value))

    @abstractmethod
    def _call(self, name: str) -> None: ...

    @abstractmethod
    def advance(self, first: int, rate: float, rows: Array) -> int:
        """See c/loop.c."""


class Native(Machine):
    def __init__(self, program: Program, model: Model, library: ctypes.CDLL) -> None:
        super().__init__(program, model)
        self._library, self._address = library, ctypes.c_void_p(self.memory.ctypes.data)
        library.safecascade_advance.restype = ctypes.c_int64

    def _call(self, name: str) -> None:
        getattr(self._library, f"safecascade_{name}")(self._address)

    def advance(self, first: int, rate: float, rows: Array) -> int:
        stretch = ctypes.c_int64(first), ctypes.c_int64(len(rows)), ctypes.c_double(rate)
        return int(self._library.safecascade_advance(self._address, *stretch, ctypes.c_void_p(rows.ctypes.data)))


class Interpreter(Machine):
    def __init__(self, program: Program, model: Model) -> None:
        super().__init__(program, model)
        self._buffers = {name: function.buffer() for name, function in program.functions.items()}
        for name, function in program.functions.items():
            for i, segment in enumerate(function.name_in()):
                self._buffers[name][0].set_arg(i, self[segment].data)
            for i, segment in enumerate(function.name_out()):
                self._buffers[name][0].set_res(i, self[segment].data)

    def _call(self, name: str) -> None:
        self._buffers[name][1]()

    def advance(self, first: int, rate: float, rows: Array) -> int:
        t, x, y, following, due, slack, fault = map(self.__getitem__, ("t", "x", "y", "next", "due", "slack", "fault"))
        for done, row in enumerate(rows):
            t[0] = (first + done) / rate
            if due[0] <= t[0] + slack[0]:
                self._call("update")
                if fault[0] or not np.isfinite(following).all():
                    return done
                x[:], self["held"][:] = following, self["next_held"]
                self._call("hoist")
            self._call("step")
            if fault[0] or not (np.isfinite(y).all() and np.isfinite(following).all()):
                return done
            row[:], x[:] = y, following
        return len(rows)

    def jacobian(self, name: str, of: str, by: str) -> Array:
        function = self.program.functions[name]
        if by not in function.name_in():
            return np.zeros((len(self[of]), len(self[by])))
        slope = function.factory("slope", function.name_in(), [f"jac:{of}:{by}"])
        return np.array(slope.call([ca.DM(self[segment]) for segment in function.name_in()])[0].full())
