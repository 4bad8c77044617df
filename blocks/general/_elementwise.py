"""What the blocks share that treat each element of a signal by itself."""

import copy
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import (
    NEVER,
    SCALAR,
    Block,
    InputError,
    Names,
    Output,
    Parameter,
    Signal,
    Value,
    Vector,
    array,
    require,
)


class Elementwise(Block):
    """A block from `u` to `y` of the same type. `Diagram.insert` gives it the type of the wire.

    Each parameter is one number for all elements, or has one for each. Then `signal` need not be given.
    """

    #: False if the output is another quantity than the input, so that it does not take over the input's unit.
    _keeps_unit = True

    def __init__(self, signal: Signal, parameters: Mapping[str, Parameter], *, direct: bool = True) -> None:
        shapes = {name: array(name, parameter.value).shape for name, parameter in parameters.items()}
        self._widths = {name: shape for name, shape in (shapes | self._other_shapes()).items() if shape not in _SINGLE}
        if signal is SCALAR and self._widths:
            signal = Vector(max(1, math.prod(next(iter(self._widths.values())))))
        self._signal = self._fitting(signal)
        output = Output(self._output_type(), self._pass, ["u"] if direct else [])
        super().__init__(inputs={"u": signal}, outputs={"y": output}, parameters=parameters)

    def _other_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of arguments that are no parameters, and must fit the signal too."""
        return {}

    def _fitting(self, signal: Signal) -> Signal:
        for name, shape in self._widths.items():
            if shape != port_type(signal).shape:
                raise InputError(
                    f"{name} has shape {shape}, but the signal is a {signal}: give one number, or one for each element"
                )
        return port_type(signal)

    def _output_type(self) -> Signal:
        return self._signal if self._keeps_unit else replace(self._signal, unit="", description="")

    def fitted_to(self, signal: Signal) -> Self:
        block = copy.copy(self)
        block._signal, block.inputs = self._fitting(signal), {"u": signal}
        block.outputs = {"y": replace(self.outputs["y"], signal=block._output_type(), equation=block._pass)}
        return block

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        raise NotImplementedError

    def _shaped(self, values: Value) -> Value:
        """A part of the state in the signal's shape."""
        return values if self._signal.shape else values[0]

    def _spread(self, value: Value) -> Value:
        """A number or a signal as a part of the state."""
        return value * np.ones(self._signal.width)


_SINGLE = ((), (1,))


class Limited(Elementwise):
    """Has an upper bound and, unless that is mirrored, a parameter `lower`. An infinite bound is no bound."""

    #: The name of the upper bound's parameter.
    _upper = "limit"

    def _bounds(self, upper: ArrayLike | None, lower: ArrayLike | None, what: str) -> dict[str, Parameter]:
        bounds = {self._upper: Parameter(_finite(np.inf if upper is None else upper), f"greatest {what}")}
        if lower is not None:
            bounds["lower"] = Parameter(_finite(lower), f"least {what}")
        return bounds

    def with_parameters(self, **values: Any) -> Self:
        bounds = {name: _finite(values[name]) for name in (self._upper, "lower") if name in values}
        return super().with_parameters(**(values | bounds))

    def _range(self, p: Names) -> tuple[Value, Value]:
        upper = getattr(p, self._upper)
        return p.lower if hasattr(p, "lower") else -upper, upper

    def check(self, p: Names) -> None:
        lower, upper = self._range(p)
        remedy = f"{self._upper} is the greatest value, and `lower` the least"
        require(lower <= upper, self._upper + " must not be below the lower limit, {}: " + remedy, lower)
        require((lower < NEVER) & (upper > -NEVER), self._upper + " and lower leave no finite value: bring one in")

    def _clipped(self, value: Value, p: Names) -> Value:
        lower, upper = self._range(p)
        return np.minimum(np.maximum(value, lower), upper)


def _finite(bound: Any) -> Any:
    """Parameters are finite, in an FMU too, so infinity stands as a number that no signal reaches."""
    if isinstance(bound, list | tuple | np.ndarray):
        return [_finite(part) for part in bound] if np.iterable(bound) else _finite(bound.item())
    return math.copysign(NEVER, bound) if isinstance(bound, numbers.Real) and abs(bound) == math.inf else bound


def port_type(signal: object) -> Signal:
    if not isinstance(signal, Signal):
        raise InputError(f"signal must be a type such as Scalar(), Vector(3) or Field(grid), got {signal!r}")
    return signal


def shape_at_zero(function: Callable[[Value], Value]) -> tuple[int, ...]:
    """The shape of what a user's function of time gives."""
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(function(np.float64(0)))
    except Exception as error:
        raise InputError(
            f"function failed on a trial call at t = 0 ({type(error).__name__}: {error}): give a function of t "
            "that returns a number or a flat vector"
        ) from error
    if value.dtype.kind not in "fiub":
        raise InputError(f"function must return real numbers, got {value.tolist()!r} at t = 0")
    return value.shape


def described(values: Mapping[str, tuple[Any, str]]) -> dict[str, Parameter]:
    """Parameters from (value, description), without those that are None."""
    return {name: Parameter(value, text) for name, (value, text) in values.items() if value is not None}
