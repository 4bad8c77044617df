"""Blocks without an input. Name the `port` of one to stand in for another block: `Constant(0, port="U")`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import Array, Block, InputError, Names, Output, Parameter, Value, array, number, signal_of
from safecascade.core.formulas import Formula, formula

from ._elementwise import shape_at_zero

#: A change comes this fraction of its time early, so that rounding in t never delays it by a whole step.
EARLY = 1e-12


class Constant(Block):
    """A fixed number or vector."""

    def __init__(self, value: ArrayLike, *, port: str = "y") -> None:
        signal = signal_of(array("value", value).shape)
        super().__init__(outputs={port: Output(signal, self._value)}, parameters={"value": value})

    def _value(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.value


class TimeFunction(Block):
    """An expression in t, or a Python function of t that gives a number or a vector."""

    def __init__(self, function: str | Callable[[Value], Value], *, port: str = "y") -> None:
        self.function = function if callable(function) else formula("function", function, "t")
        self._port = port
        super().__init__(outputs={port: Output(signal_of(shape_at_zero(self.function)), self._value)})

    def _value(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self.function(t)

    def tabulate(self, times: Array, p: Names) -> dict[str, Array]:
        # A user's own function may not take an array.
        is_formula = isinstance(self.function, Formula)
        return {self._port: np.broadcast_to(self.function(times), times.shape)} if is_formula else {}


class Step(Block):
    """`initial` before `time`, and `value` from then on. Either may be a vector."""

    def __init__(self, time: float = 0.0, value: ArrayLike = 1.0, *, initial: ArrayLike = 0.0, port: str = "y") -> None:
        shapes = {array("value", value).shape, array("initial", initial).shape} - {()}
        if len(shapes) > 1:
            raise InputError("value and initial have different lengths: make them equal, or one of them a number")
        super().__init__(
            outputs={port: Output(signal_of(shapes.pop() if shapes else ()), self._value)},
            parameters={
                "time": Parameter(number("time", time), "time of the step", "s"),
                "value": Parameter(value, "output from then on"),
                "initial": Parameter(initial, "output until then"),
            },
        )

    def _value(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return np.where(t >= p.time - EARLY * abs(p.time), p.value, p.initial)[()]
