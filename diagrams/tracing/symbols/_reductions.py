"""Sums, extremes and statistics along axes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from safecascade.core import Value, smooth

from ._moves import moved
from ._primitives import computed, select, whole
from ._tracer import BOOL, FLOAT, INT, Tracer, lift, plain, refuse, register, supported

_ANY_ORDER = (np.maximum, np.minimum, np.fmax, np.fmin, np.logical_and, np.logical_or)


def _axes_first(a: Tracer, axis: Any) -> tuple[Tracer, tuple[int, ...]]:
    """The array with the given axes merged into its first, and those axes."""
    axes = tuple(range(a.ndim)) if axis is None or not a.ndim else normalize_axis_tuple(axis, a.ndim)
    ids = np.moveaxis(a.ids, axes, range(len(axes))) if a.ndim else a.ids
    return a.arranged(ids.reshape(math.prod(ids.shape[: len(axes)]), *ids.shape[len(axes) :])), axes


def _running(ufunc: np.ufunc, parts: Tracer) -> list[Tracer]:
    results = [parts[0]]
    for part in parts[1:]:
        results.append(ufunc(results[-1], part))
    return results


def _fold(ufunc: np.ufunc, parts: Tracer) -> Tracer:
    if ufunc is np.add and parts.dtype != BOOL:
        rest = parts.shape[1:]
        total = computed(ca.sum2(ca.reshape(parts.column(), math.prod(rest), len(parts))), rest, parts)
        return whole(total) if parts.dtype == INT else total
    if ufunc not in _ANY_ORDER:
        return _running(ufunc, parts)[-1]
    while len(parts) > 1:
        half = len(parts) // 2
        parts = lift(np.concatenate([ufunc(parts[:half], parts[half : 2 * half]), parts[2 * half :]]))
    return parts[0]


def reduced(
    ufunc: np.ufunc,
    a: Value,
    axis: Any = 0,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Value = None,
    where: Value = True,
) -> Tracer:
    a = lift(a)
    # On an array of ones NumPy gives the shape and the type, and refuses what it would refuse.
    start: dict[str, Any] = {} if initial is None else {"initial": 1}
    mask: dict[str, Any] = {} if where is True else {"where": np.ones(np.shape(where), bool)}
    model = ufunc.reduce(np.ones(a.shape, a.dtype), plain(axis), dtype, keepdims=keepdims, **start, **mask)
    a = a.astype(supported(model.dtype))
    if where is not True:
        if ufunc.identity is None and ufunc not in _ANY_ORDER:
            refuse(f"np.{ufunc.__name__}.reduce with `where`")
        a = select(lift(where), a, lift(initial if ufunc.identity is None else ufunc.identity).astype(a.dtype))
    parts, _ = _axes_first(a, axis)
    if initial is not None:
        first = np.broadcast_to(lift(initial).astype(a.dtype).ids, (1, *parts.shape[1:]))
        parts = parts.arranged(np.concatenate([first, parts.ids]))
    if not parts.size:
        return lift(model)
    return Tracer(np.array(_fold(ufunc, parts).ids).reshape(model.shape)[()], model.dtype)


def accumulated(ufunc: np.ufunc, a: Value, axis: Any = 0, dtype: Any = None) -> Value:
    a = lift(a)
    a = a.astype(supported(ufunc.accumulate(np.ones(a.shape, a.dtype), plain(axis), dtype).dtype))
    return moved(lift(_running(ufunc, np.moveaxis(a, axis, 0))), 0, axis) if a.size else a


def _summing(ufunc: np.ufunc, skip_nan: bool = False) -> Callable[..., Tracer]:
    def rule(a: Value, axis: Any = None, dtype: Any = None, **options: Any) -> Tracer:
        return reduced(ufunc, _without_nan(a, ufunc) if skip_nan else a, axis, dtype, **options)

    return rule


def _cumulating(ufunc: np.ufunc, skip_nan: bool = False) -> Callable[..., Value]:
    def rule(a: Value, axis: Any = None, dtype: Any = None) -> Value:
        a = _without_nan(a, ufunc) if skip_nan else lift(a)
        return accumulated(ufunc, a.ravel() if axis is None or not a.ndim else a, axis or 0, dtype)

    return rule


def _without_nan(a: Value, ufunc: np.ufunc) -> Tracer:
    a = lift(a)
    return select(np.isnan(a), lift(float(ufunc.identity)), a) if a.dtype == FLOAT else a


def _picking(ufunc: np.ufunc) -> Callable[..., Tracer]:
    return lambda a, axis=None, **options: reduced(ufunc, a, axis, None, **options)


def _count(a: Tracer, axis: Any) -> int:
    return len(_axes_first(a, axis)[0])


def _mean(a: Value, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Value:
    if np.dtype(dtype) != FLOAT or (dtype is None and lift(a).dtype.kind == "f" and lift(a).dtype != FLOAT):
        refuse("a mean in another type than float64")
    a = lift(a).astype(FLOAT)
    return np.sum(a, axis, keepdims=keepdims) / _count(a, axis)


def _var(a: Value, axis: Any = None, dtype: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Value:
    deviation = a - _mean(a, axis, dtype, keepdims=True)
    return np.sum(deviation * deviation, axis, keepdims=keepdims) / max(_count(deviation, axis) - ddof, 0)


def _average(a: Value, axis: Any = None, weights: Value = None, *, keepdims: bool = False) -> Value:
    if weights is None:
        return _mean(a, axis, keepdims=keepdims)
    a, weights = lift(a).astype(FLOAT), lift(weights).astype(FLOAT)
    np.average(np.ones(a.shape), axis, np.ones(weights.shape))
    if weights.shape != a.shape:
        if weights.ndim > 1:
            refuse("np.average with weights for several axes")
        weights = np.moveaxis(weights.reshape((-1,) + (1,) * (a.ndim - 1)), 0, axis)
    return np.sum(a * weights, axis, keepdims=keepdims) / np.sum(weights, axis, keepdims=keepdims)


def _position(better: np.ufunc, a: Value, axis: int | None = None) -> Tracer:
    """The index of the first extreme, or of the first NaN."""
    parts, _ = _axes_first(lift(a), axis)
    best, index = parts[0], lift(np.zeros(parts.shape[1:], INT)[()])
    for k, part in enumerate(parts[1:], 1):
        wins = (better(part, best) | np.isnan(part)) & ~np.isnan(best)
        best, index = select(wins, part, best), select(wins, lift(k), index)
    return index


def _sort(a: Value, axis: int | None = -1) -> Value:
    """By exchanges of neighbours, with NaN last."""
    a = lift(a).ravel() if axis is None else lift(a)
    parts = list(np.moveaxis(a, axis or 0, 0))
    for sweep in range(len(parts)):
        for k in range(sweep % 2, len(parts) - 1, 2):
            parts[k : k + 2] = np.fmin(parts[k], parts[k + 1]), np.maximum(parts[k], parts[k + 1])
    return moved(lift(parts), 0, axis or 0) if a.size else a


def _median(a: Value, axis: int | None = None) -> Value:
    ordered = _sort(_axes_first(lift(a).astype(FLOAT), axis)[0], 0)
    middle = _mean(ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1], 0)
    return select(np.isnan(ordered[-1]), ordered[-1], middle)


def _norm(x: Value, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Value:  # NumPy's names
    x = lift(x).astype(FLOAT)
    np.linalg.norm(np.ones(x.shape), plain(ord), axis, keepdims)
    axes = _axes_first(x, axis)[1]
    along: dict[str, Any] = {"axis": axes, "keepdims": keepdims}
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return np.sqrt(np.sum(x * x, **along))
    size = np.abs(x)
    if len(axes) == 2:
        if ord not in (1, -1, np.inf, -np.inf):
            refuse(f"np.linalg.norm of a matrix with ord={ord!r}")
        sums = np.sum(size, axes[0] if abs(ord) == 1 else axes[1], keepdims=True)
        return (np.max if ord > 0 else np.min)(sums, **along)
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(size, **along)
    if ord == 0:
        return np.sum(1.0 * (x != 0), **along)
    with smooth():
        return np.sum(size**ord, **along) ** (1 / ord)


register(
    {
        np.sum: _summing(np.add),
        np.prod: _summing(np.multiply),
        np.nansum: _summing(np.add, skip_nan=True),
        np.nanprod: _summing(np.multiply, skip_nan=True),
        np.cumsum: _cumulating(np.add),
        np.cumprod: _cumulating(np.multiply),
        np.nancumsum: _cumulating(np.add, skip_nan=True),
        np.nancumprod: _cumulating(np.multiply, skip_nan=True),
        **dict.fromkeys((np.max, np.amax), _picking(np.maximum)),
        **dict.fromkeys((np.min, np.amin), _picking(np.minimum)),
        np.nanmax: _picking(np.fmax),
        np.nanmin: _picking(np.fmin),
        np.all: _picking(np.logical_and),
        np.any: _picking(np.logical_or),
        np.ptp: lambda a, axis=None, *, keepdims=False: (
            np.max(a, axis, keepdims=keepdims) - np.min(a, axis, keepdims=keepdims)
        ),
        np.count_nonzero: lambda a, axis=None, *, keepdims=False: np.sum(a != 0, axis, keepdims=keepdims),
        np.mean: _mean,
        np.average: _average,
        np.var: _var,
        np.std: lambda *args, **options: np.sqrt(_var(*args, **options)),
        np.argmax: partial(_position, np.greater),
        np.argmin: partial(_position, np.less),
        np.sort: _sort,
        np.median: _median,
        np.linalg.norm: _norm,
    }
)
