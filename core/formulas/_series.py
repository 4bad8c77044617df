"""Truncated Taylor series in time, by the recurrences of Griewank and Walther, *Evaluating Derivatives*."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from operator import mul
from typing import Any

import numpy as np

from safecascade.core import Value

from ._functions import SMOOTH, logistic


def _convolved(a: Sequence[Value], b: Sequence[Value], k: int) -> Value:
    """Σ a[j] b[k − j], where missing terms are zero."""
    skip = max(0, k + 1 - len(b))
    return sum(map(mul, a[skip : k + 1], b[k - skip :: -1])) if skip <= k else 0.0


class Series:
    """Σ terms[k] sᵏ, known up to s^(size − 1). Trailing zeros are left out, which keeps polynomials cheap."""

    __slots__ = ("size", "terms")

    def __init__(self, terms: Sequence[Value], size: int) -> None:
        self.terms, self.size = list(terms[:size]), size

    def __add__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series([self.terms[0] + other, *self.terms[1:]], self.size)
        pairs = zip_longest(self.terms, other.terms, fillvalue=0.0)
        return Series([a + b for a, b in pairs], min(self.size, other.size))

    def __mul__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series([term * other for term in self.terms], self.size)
        size = min(self.size, other.size)
        count = min(size, len(self.terms) + len(other.terms) - 1)
        return Series([_convolved(self.terms, other.terms, k) for k in range(count)], size)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Series":
        return self * -1.0

    def __sub__(self, other: Any) -> "Series":
        return self + -other

    def __rsub__(self, other: Any) -> "Series":
        return -self + other

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> "Series":
        return _RULES[ufunc.__name__](*operands)

    def logistic(self) -> "Series":
        value, complement = logistic(self.terms[0]), logistic(-self.terms[0])
        return _riccati(self, value, value * complement, complement - value, -1.0)

    def derivative(self) -> "Series":
        return Series([k * term for k, term in enumerate(self.terms)][1:] or [0.0], max(1, self.size - 1))


def padded(value: Series | Value, size: int) -> list[Value]:
    """Exactly `size` coefficients of a series or a constant."""
    terms = value.terms[:size] if isinstance(value, Series) else [value]
    return terms + [0.0] * (size - len(terms))


def divide(a: Any, b: Any) -> Series:
    if not isinstance(b, Series):
        return a * np.divide(1.0, b)
    size = min(a.size, b.size) if isinstance(a, Series) else b.size
    scale = np.divide(1.0, b.terms[0])
    quotient: list[Value] = []
    for k, term in enumerate(padded(a, size)):
        quotient.append((term - _convolved(b.terms, quotient, k)) * scale)
    return Series(quotient, size)


def _integral(first: Value, slope: Series, size: int) -> Series:
    return Series([first] + [term / k for k, term in enumerate(slope.terms, 1)], size)


def _exp(a: Series) -> Series:
    slope, result = a.derivative().terms, [np.exp(a.terms[0])]
    for k in range(1, a.size):
        result.append(_convolved(slope, result, k - 1) * (1 / k))
    return Series(result, a.size)


def _waves(a: Series, odd: np.ufunc, even: np.ufunc, sign: float) -> tuple[Series, Series]:
    slope, s, c = a.derivative().terms, [odd(a.terms[0])], [even(a.terms[0])]
    for k in range(1, a.size):
        s.append(_convolved(slope, c, k - 1) * (1 / k))
        c.append(_convolved(slope, s, k - 1) * (sign / k))
    return Series(s, a.size), Series(c, a.size)


def _riccati(a: Series, value: Value, first_rate: Value, linear: Value, square: float) -> Series:
    """f(a) for a function whose derivative is a polynomial of degree 2 in f, as those of tan and tanh are.

    About the present value, f′ = first_rate + linear·Δf + square·Δf². The caller gives `first_rate` in a form that
    does not cancel: 1 − tanh² has no correct digit left far from the rise.
    """
    slope, changes, rate = a.derivative().terms, [], [first_rate]
    for k in range(1, a.size):
        changes.append(_convolved(slope, rate, k - 1) * (1 / k))
        rate.append(linear * changes[-1] + (square * _convolved(changes, changes, k - 2) if k > 1 else 0.0))
    return Series([value, *changes], a.size)


def _tan(a: Series) -> Series:
    value = np.tan(a.terms[0])
    return _riccati(a, value, 1 + value * value, 2 * value, 1.0)


def _tanh(a: Series) -> Series:
    value = np.tanh(a.terms[0])
    return _riccati(a, value, SMOOTH["tanh"](a.terms[0]), -2 * value, -1.0)


def _expm1(a: Series) -> Series:
    return Series([np.expm1(a.terms[0]), *_exp(a).terms[1:]], a.size)


def _power(a: Any, b: Any) -> Series:
    if isinstance(b, Series):
        return _exp(b * np.log(a))
    if b == int(b) and b >= 1:  # by squaring, which also holds where a is 0
        half = _power(a * a, b // 2) if b > 1 else 1.0
        return a * half if b % 2 else half  # type: ignore[return-value]
    rate = (b * divide(a.derivative(), a)).terms
    result = [np.power(a.terms[0], b)]
    for k in range(1, a.size):
        result.append(_convolved(rate, result, k - 1) * (1 / k))
    return Series(result, a.size)


def _inverse(function: np.ufunc, divisor: Callable[[Series], Series]) -> Callable[[Series], Series]:
    """The rule for a function whose derivative is 1 / divisor."""
    return lambda a: _integral(function(a.terms[0]), divide(a.derivative(), divisor(a)), a.size)


_RULES: dict[str, Callable[..., Series]] = {
    "add": lambda a, b: a + b if isinstance(a, Series) else b + a,
    "subtract": lambda a, b: a - b if isinstance(a, Series) else -b + a,
    "multiply": lambda a, b: a * b if isinstance(a, Series) else b * a,
    "divide": divide,
    "power": _power,
    "sqrt": lambda a: _power(a, 0.5),
    "exp": _exp,
    "expm1": _expm1,
    "sin": lambda a: _waves(a, np.sin, np.cos, -1)[0],
    "cos": lambda a: _waves(a, np.sin, np.cos, -1)[1],
    "sinh": lambda a: _waves(a, np.sinh, np.cosh, 1)[0],
    "cosh": lambda a: _waves(a, np.sinh, np.cosh, 1)[1],
    "tan": _tan,
    "tanh": _tanh,
    "log": _inverse(np.log, lambda a: a),
    "log1p": _inverse(np.log1p, lambda a: 1 + a),
    "arctan": _inverse(np.arctan, lambda a: 1 + a * a),
    "arcsinh": _inverse(np.arcsinh, lambda a: _power(1 + a * a, 0.5)),
}
