"""Interval arithmetic, which bounds a formula over whole ranges of its arguments. NaN means "no bound"."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from safecascade.core import Value


class Interval(NDArrayOperatorsMixin):
    """All values from `low` to `high`, element by element. A formula takes it in the place of a number."""

    def __init__(self, low: Value, high: Value) -> None:
        self.low, self.high = low, high

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> "Interval":
        if ufunc.__name__ in _RISING:
            return Interval(*(ufunc(*(getattr(enclosing(a), end) for a in operands)) for end in ("low", "high")))
        return _RULES[ufunc.__name__](*operands) if ufunc.__name__ in _RULES else Interval(np.nan, np.nan)


def enclosing(value: Interval | Value) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


def spanning(a: Value, b: Value) -> Interval:
    return Interval(np.minimum(a, b), np.maximum(a, b))


def magnitude(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(a.high, -a.low))


def _subtract(a: Value, b: Value) -> Interval:
    a, b = enclosing(a), enclosing(b)
    return Interval(a.low - b.high, a.high - b.low)


def _multiply(a: Value, b: Value) -> Interval:
    if not isinstance(a, Interval):
        a, b = b, a
    if not isinstance(b, Interval):
        return spanning(a.low * b, a.high * b)
    first, second = _multiply(a, b.low), _multiply(a, b.high)
    return Interval(np.minimum(first.low, second.low), np.maximum(first.high, second.high))


def _unless(undefined: Value, a: Interval) -> Interval:
    return Interval(np.where(undefined, np.nan, a.low), np.where(undefined, np.nan, a.high))


def _divide(a: Value, b: Value) -> Interval:
    if not isinstance(b, Interval):
        return _multiply(a, np.divide(1.0, b))
    return _multiply(a, _unless((b.low <= 0) & (b.high >= 0), Interval(np.divide(1, b.high), np.divide(1, b.low))))


def _power(a: Value, b: Value) -> Interval:
    if isinstance(b, Interval):
        exponent = _multiply(b, np.log(a))
        return Interval(np.exp(exponent.low), np.exp(exponent.high))
    if b < 0:
        return _divide(1.0, _power(a, -b))
    base = magnitude(a) if b % 2 == 0 else a
    return Interval(np.power(base.low, b), np.power(base.high, b))


def _reaches(a: Interval, phase: float, period: float) -> Value:
    """Whether the interval holds phase + k·period for a whole k."""
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _wave(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        ends = spanning(function(a.low), function(a.high))
        return Interval(
            np.where(_reaches(a, crest + np.pi, 2 * np.pi), -1.0, ends.low),
            np.where(_reaches(a, crest, 2 * np.pi), 1.0, ends.high),
        )

    return rule


#: The functions that never fall as an argument rises.
_RISING = {"add", "exp", "log", "sqrt", "sinh", "tanh", "arctan", "arcsinh", "sign", "minimum", "maximum", "positive"}
_RULES: dict[str, Callable[..., Interval]] = {
    "negative": lambda a: Interval(-a.high, -a.low),
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "absolute": magnitude,
    "cosh": lambda a: Interval(np.cosh(magnitude(a).low), np.cosh(magnitude(a).high)),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda a: _unless(_reaches(a, np.pi / 2, np.pi), Interval(np.tan(a.low), np.tan(a.high))),
}
