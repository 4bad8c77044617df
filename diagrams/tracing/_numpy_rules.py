"""NumPy's elementwise functions and reductions, as CasADi spells them."""

import math
import operator
from collections.abc import Callable
from functools import reduce

import casadi as ca


def _extreme(better: Callable[[ca.MX, ca.MX], ca.MX]) -> Callable[[ca.MX, ca.MX], ca.MX]:
    """C's fmax and fmin drop a NaN. NumPy's pass it on, and a run must stop for it in every engine."""
    return lambda a, b: ca.if_else(better(a, b), a, ca.if_else(better(b, a), b, math.nan))


def _remainder(a: ca.MX, b: ca.MX) -> ca.MX:
    rest = ca.fmod(a, b)
    return rest + ca.if_else(rest * ca.sign(b) < 0, b, 0)


_SAME = ("exp", "expm1", "log", "log1p", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_ALSO = ("sign", "floor", "ceil", "fabs", "fmod", "fmin", "fmax", "hypot", "copysign")
ELEMENTWISE: dict[str, Callable[..., ca.MX]] = {
    **{name: getattr(ca, name) for name in (*_SAME, *_ALSO)},
    **{f"arc{name}": getattr(ca, f"a{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": lambda a: a,
    "absolute": ca.fabs,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "log2": lambda a: ca.log(a) / math.log(2),
    "remainder": _remainder,
    "floor_divide": lambda a, b: ca.floor((a - _remainder(a, b)) / b + 0.5),
    "heaviside": lambda a, middle: ca.if_else(a == 0, middle, a > 0),
    "isfinite": lambda a: ca.fabs(a) < math.inf,
    "maximum": _extreme(operator.ge),
    "minimum": _extreme(operator.le),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    **dict.fromkeys(("logical_and", "bitwise_and"), ca.logic_and),
    **dict.fromkeys(("logical_or", "bitwise_or"), ca.logic_or),
    **dict.fromkeys(("logical_not", "invert"), ca.logic_not),
}


def _folded(name: str) -> Callable[[ca.MX], ca.MX]:
    return lambda column: reduce(ELEMENTWISE[name], ca.vertsplit(column))


REDUCTIONS: dict[str, Callable[[ca.MX], ca.MX]] = {
    "sum": ca.sum1,
    "mean": lambda column: ca.sum1(column) / column.numel(),
    "prod": _folded("multiply"),
    "all": lambda column: ca.mmin(column != 0),
    "any": lambda column: ca.mmax(column != 0),
    **dict.fromkeys(("max", "amax"), _folded("maximum")),
    **dict.fromkeys(("min", "amin"), _folded("minimum")),
}
