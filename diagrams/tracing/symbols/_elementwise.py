"""NumPy's universal functions. NumPy itself says in which type each computes; the rules here say how."""

import math
import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from safecascade.core import Value, smooth

from ._primitives import apply, check, select, switching, whole
from ._reductions import accumulated, reduced
from ._tape import FAST, Untraceable
from ._tracer import BOOL, EXACT, FLOAT, INT, UFUNCS, Dtype, Tracer, lift, refuse, supported

Rule: TypeAlias = Callable[..., Any]
#: Up to this exponent, a power is multiplied out.
_LOW_POWER = 8
#: The weights of an integer's bits. The last one stands for the sign, as in two's complement.
_BITS = np.r_[2.0 ** np.arange(53), -EXACT]


def _direct(operation: Callable[..., ca.MX]) -> Rule:
    return partial(apply, operation)


def _truth(operation: Callable[..., ca.MX]) -> Rule:
    return partial(apply, operation, dtype=BOOL, finite=True)


_not, _and, _or = _truth(ca.logic_not), _truth(ca.logic_and), _truth(ca.logic_or)
_equal, _unequal = _truth(operator.eq), _truth(operator.ne)
_lt, _le = _truth(operator.lt), _truth(operator.le)


def _is(value: Tracer, number: float) -> bool:
    return not value.ndim and value.known() == number


def _multiply(a: Tracer, b: Tracer) -> Tracer:
    return a if _is(b, 1) else b if _is(a, 1) else apply(operator.mul, a, b)


def _power(a: Tracer, b: Tracer) -> Value:
    exponent = None if b.ndim else b.known()
    if exponent == 0.5:
        return np.sqrt(a)
    if exponent is None or not 0 < abs(exponent) <= _LOW_POWER or exponent % 1:
        return apply(operator.pow, a, b)
    product = a
    for _ in range(int(abs(exponent)) - 1):
        product = product * a
    return product if exponent > 0 else 1 / product


def _log(a: ca.MX) -> ca.MX:
    return ca.log(a * 1.0)  # or CasADi would turn log(exp(b)) into b, also where exp overflows


def _cbrt(a: Tracer) -> Value:
    return apply(ca.copysign, np.abs(a) ** (1 / 3), a)


def _logaddexp(a: Tracer, b: Tracer, base: float = math.e) -> Value:
    with smooth():
        gap = np.where(a == b, 0.0, a - b)  # also for equal infinities
        larger, gap = np.where(gap > 0, a, b), np.where(gap > 0, -gap, gap)
        return larger + np.log1p(np.exp(gap * math.log(base))) / math.log(base)


# What jumps. Each z is positive on one side of the jump and not on the other, exactly.


def _less(a: Tracer, b: Tracer) -> Tracer:
    return switching(_lt(a, b), lambda value: [b - a], jump=True)


def _less_equal(a: Tracer, b: Tracer) -> Tracer:
    return switching(_le(a, b), lambda value: [a - b], jump=True)


def _sign(a: Tracer) -> Tracer:
    return switching(apply(ca.sign, a) + 0.0, lambda value: [a, -a], jump=True)


def _floor(a: Tracer) -> Tracer:
    return switching(apply(ca.floor, a), lambda n: [n - a, n + 1 - a], jump=True)


def _ceil(a: Tracer) -> Tracer:
    return switching(apply(ca.ceil, a), lambda n: [a - n, a - (n - 1)], jump=True)


def _trunc(a: Tracer) -> Tracer:
    return select(a < 0, _ceil(a), _floor(a))


def _rint(a: Tracer) -> Tracer:
    """To the nearest whole number, and from halfway to the even one."""
    below = _floor(a)
    odd = apply(ca.fmod, below, lift(2.0)) != 0
    rounded = below + ((a - below > 0.5) | ((a - below == 0.5) & odd))
    return _copysign(rounded, a) if a.tape.relations is None else rounded


def _copysign(a: Tracer, b: Tracer) -> Value:
    if a.tape.relations is None:
        return apply(ca.copysign, a, b)
    return np.abs(a) * switching(apply(ca.copysign, lift(1.0), b), lambda value: [b, -b], jump=True)


def _signbit(a: Tracer) -> Tracer:
    return _copysign(lift(1.0), a) < 0


def _heaviside(a: Tracer, middle: Tracer) -> Tracer:
    side = _sign(a)
    return select(side == 0, middle, (side + 1) / 2)


def _arctan2(y: Tracer, x: Tracer) -> Tracer:
    angle = apply(ca.atan2, y, x)
    if y.tape.relations is None:
        return angle
    # The cut along the negative x axis: past it the angle goes on by a whole turn, until the event is handled.
    side = apply(ca.copysign, lift(1.0), y)
    latched = switching(side, lambda value: [y, -y], jump=True)
    return angle + _lt(x, lift(0.0)) * (latched - side) * math.pi


def _has_events(*operands: Tracer) -> bool:
    return operands[0].tape.relations is not None and any((operand.traits & FAST).any() for operand in operands)


def _fmod(a: Tracer, b: Tracer) -> Tracer:
    return a - _trunc(a / b) * b if _has_events(a, b) else apply(ca.fmod, a, b)


def _divmod(a: Tracer, b: Tracer) -> tuple[Tracer, Tracer]:
    """The quotient is rounded down, so the remainder has the sign of b. The steps are those of NumPy's C."""
    if _has_events(a, b):  # the quotient alone jumps, so that it can be latched
        quotient = _floor(a / b)
        return quotient, a - quotient * b
    rest = _fmod(a, b)
    wrong_side = (rest != 0) & ((b < 0) != (rest < 0))
    quotient = (a - rest) / b - wrong_side
    rounded = _floor(quotient)
    rounded = select(quotient == 0, _copysign(lift(0.0), a / b), rounded + (quotient - rounded > 0.5))
    remainder = select(rest == 0, _copysign(lift(0.0), b), select(wrong_side, rest + b, rest))
    return select(b == 0, a / b, rounded), remainder


# What has a kink.


def _absolute(a: Tracer) -> Tracer:
    return switching(apply(ca.fabs, a), lambda value: [a], jump=False)


def _extreme(a: Tracer, b: Tracer, *, larger: bool, keeps_nan: bool) -> Tracer:
    """NumPy's maximum and minimum pass a NaN on, while its fmax and fmin drop it."""
    wins = _le(b, a) if larger else _le(a, b)
    undefined = _unequal(a, a) if keeps_nan else _unequal(b, b)
    return switching(select(_or(wins, undefined), a, b), lambda value: [a - b], jump=False)


_SAME_NAME = ("exp", "expm1", "log1p", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot")
_ON_FLOATS: dict[str, Rule] = {
    **{name: _direct(getattr(ca, name)) for name in _SAME_NAME},
    **{f"arc{name}": _direct(getattr(ca, f"a{name}")) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "add": _direct(operator.add),
    "subtract": _direct(operator.sub),
    "multiply": _multiply,
    "divide": _direct(operator.truediv),
    "negative": _direct(operator.neg),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    "power": _power,
    "float_power": _direct(operator.pow),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "cbrt": _cbrt,
    "exp2": lambda a: 2.0**a,
    "log": _direct(_log),
    "log2": lambda a: np.log(a) / math.log(2),
    "logaddexp": _logaddexp,
    "logaddexp2": partial(_logaddexp, base=2.0),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "arctan2": _arctan2,
    **dict.fromkeys(("absolute", "fabs"), _absolute),
    "maximum": partial(_extreme, larger=True, keeps_nan=True),
    "minimum": partial(_extreme, larger=False, keeps_nan=True),
    "fmax": partial(_extreme, larger=True, keeps_nan=False),
    "fmin": partial(_extreme, larger=False, keeps_nan=False),
    "sign": _sign,
    "signbit": _signbit,
    "copysign": _copysign,
    "heaviside": _heaviside,
    "floor": _floor,
    "ceil": _ceil,
    "trunc": _trunc,
    "rint": _rint,
    "fmod": _fmod,
    "floor_divide": lambda a, b: _divmod(a, b)[0],
    "remainder": lambda a, b: _divmod(a, b)[1],
    "isnan": lambda a: _unequal(a, a),
    "isinf": lambda a: _equal(apply(ca.fabs, a), lift(math.inf)),
    "isfinite": lambda a: _lt(apply(ca.fabs, a), lift(math.inf)),
    "less": _less,
    "less_equal": _less_equal,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: _less_equal(b, a),
    "equal": _equal,
    "not_equal": _unequal,
    "logical_not": _not,
    "logical_and": _and,
    "logical_or": _or,
    "logical_xor": lambda a, b: _unequal(_not(a), _not(b)),
}


def _add_booleans(a: Tracer, b: Tracer) -> Tracer:
    """NumPy's sum of two booleans is their `or`. But within np.array([...]) they may have become numbers."""
    if a.tape.aliases.boxed and not (a.ndim or b.ndim):
        remedy = "use | for their `or`, or multiply each by 1.0 to count them"
        check(_and(a, b), f"it adds booleans that may stand in an np.array([...]): {remedy}", refusal=True)
    return _or(a, b)


def _bitwise(rule: Rule, a: Tracer, b: Tracer) -> Value:
    a_bits, b_bits = (np.floor(value[..., None] / np.abs(_BITS)) % 2 for value in (a, b))
    return np.sum(rule(a_bits, b_bits) * _BITS, axis=-1)


def _zero_for_zero(name: str) -> Rule:
    """Integers that are divided by zero give zero."""
    return lambda a, b: select(b == 0, lift(0.0), _ON_FLOATS[name](a, b))


def _integer_power(a: Tracer, b: Tracer) -> Value:
    check(_lt(b, lift(0.0)), "an integer has a negative power, which NumPy refuses: use floats", refusal=True)
    return _power(a, b)


_WHOLE_ALREADY: dict[str, Rule] = dict.fromkeys(("floor", "ceil", "trunc"), lambda a: a)
_ON_BOOLEANS: dict[str, Rule] = {
    **_WHOLE_ALREADY,
    **dict.fromkeys(("maximum", "fmax", "bitwise_or"), _or),
    **dict.fromkeys(("minimum", "fmin", "bitwise_and", "multiply"), _and),
    "add": _add_booleans,
    "bitwise_xor": _unequal,
    "invert": _not,
}
_ON_INTEGERS: dict[str, Rule] = {
    **_WHOLE_ALREADY,
    **{name: _zero_for_zero(name) for name in ("floor_divide", "remainder", "fmod")},
    **{f"bitwise_{name}": partial(_bitwise, _ON_FLOATS[f"logical_{name}"]) for name in ("and", "or", "xor")},
    "invert": lambda a: -1 - a,
    "power": _integer_power,
    "reciprocal": lambda a: refuse("np.reciprocal of an integer"),
}
_RULES = {BOOL: _ON_FLOATS | _ON_BOOLEANS, INT: _ON_FLOATS | _ON_INTEGERS, FLOAT: _ON_FLOATS}


@cache
def _types(ufunc: np.ufunc, given: tuple[Any, ...], wanted: Dtype | None) -> tuple[Dtype, ...]:
    """The types in which NumPy takes the operands, and that of its result."""
    if wanted is None:
        return ufunc.resolve_dtypes((*given, None))
    return ufunc.resolve_dtypes((*given, None), signature=(None,) * len(given) + (wanted,))


def call(ufunc: np.ufunc, *operands: Value, dtype: Any = None, **options: Any) -> Tracer:
    if options.pop("where", True) is not True or options:
        refuse(f"np.{ufunc.__name__} with `{next(iter(options), 'where')}`")
    lifted = [lift(operand) for operand in operands]
    # Python's own numbers take the type of the other operand.
    given: Any = tuple(type(v) if type(v) in (int, float) else w.dtype for v, w in zip(operands, lifted, strict=True))
    *inner, result_type = _types(ufunc, given, None if dtype is None else np.dtype(dtype))
    if not (ufunc is np.multiply and any(operand.dtype == BOOL for operand in lifted)):  # exact in any type
        supported(result_type)
    known = [operand.known() for operand in lifted]
    if INT in inner and any(value is not None and (np.abs(value * 1.0) >= EXACT).any() for value in known):
        raise Untraceable("an integer is beyond 2^53, where doubles skip some: compute in floats")
    if all(value is not None for value in known):
        return lift(ufunc(*known, dtype=dtype))
    # The rules see floats, so that they can be written with NumPy's own functions.
    result = _RULES.get(inner[0], _ON_FLOATS)[ufunc.__name__](*(Tracer(operand.ids) for operand in lifted))
    if result_type == INT:
        result = whole(result)
    return Tracer(result.ids.copy(order="K"), result_type)


def _by_method(ufunc: np.ufunc, method: str, *operands: Value, **options: Any) -> Tracer:
    if method == "__call__":
        return call(ufunc, *operands, **options)
    if method == "outer":
        a, b = map(lift, operands)
        return call(ufunc, a.reshape(a.shape + (1,) * b.ndim), b, **options)
    if method not in ("reduce", "accumulate"):
        refuse(f"np.{ufunc.__name__}.{method}")
    return (reduced if method == "reduce" else accumulated)(ufunc, *operands, **options)


def _both(method: str, a: Value, b: Value) -> tuple[Value, Value]:
    if method != "__call__":
        refuse(f"np.divmod.{method}")
    return np.floor_divide(a, b), np.remainder(a, b)


def _modf(method: str, a: Value) -> tuple[Value, Value]:
    integral = np.trunc(np.copysign(a, a))  # in floats, or refused
    return np.copysign(np.where(np.isinf(a), 0.0, a - integral)[()], a), integral


UFUNCS.update({(f := getattr(np, name)): partial(_by_method, f) for name in (*_RULES[BOOL], *_RULES[INT])})
UFUNCS.update({np.divmod: _both, np.modf: _modf})
