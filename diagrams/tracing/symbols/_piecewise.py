"""NumPy's functions that choose, round, compare or look up."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from safecascade.core import Array, Value, smooth

from ._primitives import check, computed, select, switching
from ._tracer import BOOL, FLOAT, INT, Tracer, lift, refuse, register

#: In a longer table the interval is found by bisection, and in a shorter one by comparing with each knot.
_SHORT_TABLE = 32


def _where(condition: Value, *values: Value) -> Tracer:
    if len(values) != 2:
        refuse("np.where with one argument")
    # Python's own numbers take the type of the other value.
    weak = [type(value) in (int, float) for value in values]
    dtype = np.result_type(*(value if own else lift(value).dtype for value, own in zip(values, weak, strict=True)))
    chosen = select(condition, *(dtype.type(value) if own else value for value, own in zip(values, weak, strict=True)))
    return Tracer(np.asarray(chosen.ids), chosen.dtype)  # an array even if it has no axes


def _select(condlist: Sequence[Value], choicelist: Sequence[Value], default: Value = 0) -> Tracer:
    result = lift(default)
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = _where(condition, choice, result)
    return result


def _choose(a: Value, choices: Sequence[Value]) -> Tracer:
    index = lift(a).astype(INT)
    check((index < 0) | (index >= len(choices)), "np.choose is given an index beyond its choices", refusal=True)
    return _select([index == k for k in range(len(choices))], choices, choices[0])[()]


def _clip(a: Value, a_min: Value = None, a_max: Value = None, *, min: Value = None, max: Value = None) -> Value:
    low, high = a_min if min is None else min, a_max if max is None else max
    raised = lift(a).copy() if low is None else np.maximum(lift(a), low)
    return raised if high is None else np.minimum(raised, high)


def _round(a: Tracer, decimals: int = 0) -> Value:
    if a.dtype != FLOAT:
        return a.copy() if a.dtype == INT and decimals >= 0 else refuse(f"np.round of {a.dtype}")
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def _nan_to_num(x: Tracer, copy: bool = True, nan: Value = 0.0, posinf: Value = None, neginf: Value = None) -> Value:
    result: Value = x.copy()
    if x.dtype == FLOAT:
        largest = np.finfo(float).max
        values = [nan, largest if posinf is None else posinf, -largest if neginf is None else neginf]
        result = _select([np.isnan(x), x == np.inf, x == -np.inf], values, x)[()]
    if not copy and x.ndim:
        x[...] = result
        return x
    return result


def _isclose(a: Value, b: Value, rtol: Value = 1e-5, atol: Value = 1e-8, equal_nan: bool = False) -> Value:
    a, b = lift(a), lift(b).astype(FLOAT)
    close = (np.abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b) | (a == b)
    return close | (np.isnan(a) & np.isnan(b)) if equal_nan else close


def _sinc(x: Tracer) -> Value:
    angle = np.pi * x
    with smooth():
        return select(angle == 0, lift(1.0), np.sin(angle) / angle)


def _require_sorted(name: str, table: Tracer) -> None:
    if table.ndim != 1:
        raise ValueError(f"the table of np.{name} must have one axis")
    with smooth():
        disorder = ~(table[:-1] <= table[1:])
    check(disorder, f"the table of np.{name} must rise: sort it", refusal=True)


def _searchsorted(a: Value, v: Value, side: str = "left") -> Value:
    a, v = lift(a), lift(v)[..., None]
    np.searchsorted([], 0, side)  # type: ignore[call-overload]  # NumPy refuses any other side
    _require_sorted("searchsorted", a)
    return np.sum(~(v <= a if side == "left" else v < a), axis=-1)  # NaN sorts last


def _digitize(x: Value, bins: Value, right: bool = False) -> Value:
    side, known = "left" if right else "right", lift(bins).known()
    if known is not None and len(known) and known[0] > known[-1]:
        return len(known) - _searchsorted(known[::-1], x, side)
    return _searchsorted(bins, x, side)


def _interp(x: Value, xp: Value, fp: Value, left: Value = None, right: Value = None, period: Value = None) -> Value:
    x, xp, fp = (lift(value).astype(FLOAT) for value in (x, xp, fp))
    np.interp(0.0, np.zeros(xp.shape), np.zeros(fp.shape))  # NumPy refuses tables that do not fit
    if period is not None:
        x, xp, fp = _periodic(x, xp, fp, period)
        left = right = None
    _require_sorted("interp", xp)
    check(~(np.isfinite(xp) & np.isfinite(fp)), "the table of np.interp must be finite", refusal=True)
    knots = xp.known()
    if knots is not None and (np.diff(knots) > 0).all():
        with smooth():
            curve = _along_long_table(x, knots, fp) if len(knots) > _SHORT_TABLE else _along_table(x, xp, fp)
            before, after = x < xp[0], x >= xp[-1]
        # Selecting the ends outside `smooth` marks them as a saturation.
        curve = select(before, fp[0], select(after, fp[-1], curve))
        curve = switching(curve, lambda value: [x[..., None] - xp], jump=False)
    else:  # where two knots coincide, the curve jumps
        curve = select(x < xp[0], fp[0], select(x >= xp[-1], fp[-1], _along_table(x, xp, fp)))
    if left is not None:
        curve = select(x < xp[0], lift(left).astype(FLOAT), curve)
    if right is not None:
        curve = select(x > xp[-1], lift(right).astype(FLOAT), curve)
    return curve


def _periodic(x: Tracer, xp: Tracer, fp: Tracer, period: Value) -> tuple[Tracer, Tracer, Tracer]:
    knots, period = xp.known(), lift(period).known()
    if knots is None or period is None:
        refuse("np.interp with a `period`, where that or the knots are signals or parameters,")
    if period == 0:
        raise ValueError("period must be a non-zero value")
    period = abs(float(period))
    order = np.argsort(knots % period)
    order, turns = np.r_[order[-1], order, order[0]], np.r_[-1, np.zeros(len(order)), 1]
    return x % period, lift((knots % period)[order] + turns * period), fp[order]


def _along_table(x: Tracer, xp: Tracer, fp: Tracer) -> Value:
    """The line through the interval that holds x."""
    if len(xp) == 1:
        return Tracer(np.broadcast_to(fp[0].ids, x.shape))
    slopes = (fp[1:] - fp[:-1]) / (xp[1:] - xp[:-1])
    line = [slopes[0], xp[0], fp[0]]
    for k in range(1, len(slopes)):
        past = x >= xp[k]
        with smooth():
            line = [select(past, new, old) for new, old in zip((slopes[k], xp[k], fp[k]), line, strict=True)]
    slope, knot, height = line
    return slope * (x - knot) + height


def _along_long_table(x: Tracer, knots: Array, fp: Tracer) -> Value:
    # CasADi's search needs a number, so NaN is looked up as zero and comes back through x − knot.
    interval = ca.low(ca.MX(ca.DM(knots)), select(np.isnan(x), lift(0.0), x).column(), {"lookup_mode": "binary"})
    tables = ((fp[1:] - fp[:-1]) / np.diff(knots), lift(knots), fp)
    slope, knot, height = (computed(ca.vec(table.column().nz[interval]), x.shape, x, table) for table in tables)
    return slope * (x - knot) + height


def _array_equal(a1: Value, a2: Value) -> Any:
    return np.shape(a1) == np.shape(a2) and np.all(lift(a1) == a2)


def _isin(element: Value, test_elements: Value, *, invert: bool = False) -> Value:
    found = np.any(lift(element)[..., None] == lift(test_elements).ravel(), axis=-1)
    return found != lift(invert).astype(BOOL)


register(
    {
        np.where: _where,
        np.select: _select,
        np.choose: _choose,
        np.clip: _clip,
        **dict.fromkeys((np.round, np.around), _round),
        np.fix: np.trunc,
        np.nan_to_num: _nan_to_num,
        np.isposinf: lambda x: x == np.inf,
        np.isneginf: lambda x: x == -np.inf,
        np.isclose: _isclose,
        np.allclose: lambda *args, **options: np.all(_isclose(*args, **options)),
        np.array_equal: _array_equal,
        np.isin: _isin,
        np.sinc: _sinc,
        np.searchsorted: _searchsorted,
        np.digitize: _digitize,
        np.interp: _interp,
    }
)
