"""Blocks without a state that scale, combine, choose, join and split signals."""

import numbers
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import (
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
    integer,
    number,
    signal_of,
)

from ._elementwise import port_type

_MOST_PORTS = 10_000


class Gain(Block):
    """y = k·u for a number k on any `signal`, or y = k @ u for a matrix, or for a row that gives a scalar."""

    affine = True

    def __init__(self, k: ArrayLike, *, signal: Signal = SCALAR) -> None:
        k, source, target = array("k", k), port_type(signal), signal
        if k.ndim > 2 or not k.size:
            raise InputError(f"k must be a number, a row or a matrix, got shape {k.shape}")
        if k.ndim:
            source = signal if signal.shape == k.shape[-1:] else Vector(k.shape[-1])
            target = signal_of(k.shape[:-1])
        super().__init__(inputs={"u": source}, outputs={"y": Output(target, self._scaled, ["u"])}, parameters={"k": k})

    def _scaled(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.k @ u.u if p.k.shape else p.k * u.u


class Sum(Block):
    """y = ±u1 ± u2 …, with one input for each character of `signs`."""

    affine = True

    def __init__(self, signs: str = "++", *, signal: Signal = SCALAR) -> None:
        if not isinstance(signs, str) or not signs or set(signs) - set("+-"):
            raise InputError(f'signs must be a row of + and -, such as "+-", got {signs!r}')
        self._signs = {f"u{i}": float(sign + "1") for i, sign in enumerate(signs, 1)}
        inputs = dict.fromkeys(self._signs, port_type(signal))
        super().__init__(inputs=inputs, outputs={"y": Output(signal, self._total, list(inputs))})

    def _total(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return sum(sign * getattr(u, name) for name, sign in self._signs.items())


class Product(Block):
    """y = u1·u2 …, element by element, with one input for each character of `operations`; "*/" gives u1 / u2."""

    def __init__(self, operations: str = "**", *, signal: Signal = SCALAR) -> None:
        if not isinstance(operations, str) or not operations or set(operations) - set("*/"):
            raise InputError(f'operations must be a row of * and /, such as "*/", got {operations!r}')
        self._operations = {f"u{i}": operation for i, operation in enumerate(operations, 1)}
        inputs = dict.fromkeys(self._operations, port_type(signal))
        super().__init__(inputs=inputs, outputs={"y": Output(signal, self._product, list(inputs))})

    def _product(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        product: Value = 1.0
        for name, operation in self._operations.items():
            product = product * getattr(u, name) if operation == "*" else product / getattr(u, name)
        return product


class Switch(Block):
    """y = u1 while the scalar input `control` is above `threshold`, and u2 otherwise."""

    def __init__(self, threshold: float = 0.0, *, signal: Signal = SCALAR) -> None:
        inputs = {"u1": port_type(signal), "u2": signal, "control": SCALAR}
        super().__init__(
            inputs=inputs,
            outputs={"y": Output(signal, self._chosen, list(inputs))},
            parameters={"threshold": Parameter(number("threshold", threshold), "level above which u1 is chosen")},
        )

    def _chosen(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        # A comparison with NaN is false, which would choose u2 in silence.
        return np.where(u.control > p.threshold, u.u1, np.where(np.isfinite(u.control), u.u2, np.nan))[()]


def _parts(parts: int | Sequence[int | Signal]) -> list[Signal]:
    if isinstance(parts, numbers.Real):
        return [SCALAR] * integer("parts", parts, 1, _MOST_PORTS)
    if not isinstance(parts, list | tuple | np.ndarray) or not len(parts):
        raise InputError(f"parts must be a count of scalars, or a list of sizes or types such as [1, 3], got {parts!r}")
    return [part if isinstance(part, Signal) else SCALAR if Vector(part).size == 1 else Vector(part) for part in parts]


class Mux(Block):
    """Joins u1, u2, … into the vector y. `parts` is a count of scalars, or a list of sizes or types."""

    affine = True

    def __init__(self, parts: int | Sequence[int | Signal] = 2) -> None:
        inputs = {f"u{i}": signal for i, signal in enumerate(_parts(parts), 1)}
        whole = Vector(sum(signal.width for signal in inputs.values()))
        super().__init__(inputs=inputs, outputs={"y": Output(whole, self._joined, list(inputs))})

    def _joined(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return np.hstack([getattr(u, name) for name in self.inputs])


class Demux(Block):
    """Splits the vector u into y1, y2, …. `parts` is a count of scalars, or a list of sizes or types."""

    affine = True

    def __init__(self, parts: int | Sequence[int | Signal] = 2) -> None:
        outputs, start = {}, 0
        for i, signal in enumerate(_parts(parts), 1):
            place = slice(start, start + signal.width) if signal.shape else start
            outputs[f"y{i}"] = Output(signal, partial(self._part, place), ["u"])
            start += signal.width
        super().__init__(inputs={"u": Vector(start)}, outputs=outputs)

    def _part(self, place: slice | int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return u.u[place]
