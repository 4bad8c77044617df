"""Products, polynomials and differences."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from safecascade.core import Value, smooth

from ._moves import moved
from ._primitives import check, computed, select, whole
from ._tape import UNBOUNDED, Tape
from ._tracer import BOOL, FLOAT, INT, UFUNCS, Tracer, lift, plain, refuse, register, supported

#: A constant matrix with this many nonzeros or more, and at least half full, is multiplied as a dense one.
_DENSE = 200


def _matmul(a: Value, b: Value) -> Tracer:
    a, b = lift(a), lift(b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"@ cannot multiply the shapes {a.shape} and {b.shape}")
    dtype = supported(np.result_type(a.dtype, b.dtype))
    if (known := a.known()) is not None and (other := b.known()) is not None:
        return lift(known @ other)
    left, right = Tracer(a.ids[None] if a.ndim == 1 else a.ids), Tracer(b.ids[:, None] if b.ndim == 1 else b.ids)
    if left.ndim == right.ndim == 2:
        product = _product(left, right)
    else:
        product = lift(np.sum(left[..., None] * right[..., None, :, :], axis=-2))
    product = product[(..., 0 if a.ndim == 1 else slice(None), 0 if b.ndim == 1 else slice(None))][()]
    return product != 0 if dtype == BOOL else whole(product) if dtype == INT else product


def _product(a: Tracer, b: Tracer) -> Tracer:
    """Of two matrices. A constant's zeros are skipped, but 0·∞ and 0·NaN still give NaN."""
    shape = (len(a), b.shape[1])
    if not (a.size and b.size):
        return lift(np.zeros(shape))
    if b.known() is not None:
        return _product(b.T, a.T).T.copy()
    # CasADi stores by columns, so a row-major column is the transposed matrix.
    a_T, b_T = ca.reshape(a.column(), a.shape[::-1]), ca.reshape(b.column(), b.shape[::-1])
    known, doubtful = a.known(), np.zeros(len(b), bool)
    if known is not None and not known.any():  # CasADi would drop the whole product
        return np.zeros(shape) + np.sum(b * 0.0, axis=0)
    if known is not None and np.count_nonzero(known) < max(_DENSE, a.size / 2):
        kept, doubtful = known != 0, (b.traits & UNBOUNDED).any(axis=1) & (known == 0).any(axis=0)
        if np.count_nonzero(~kept[:, doubtful]) <= 2 * sum(a.shape):  # then it is cheaper to keep those zeros
            kept, doubtful = kept | doubtful, np.zeros_like(doubtful)
        rows, columns = np.nonzero(kept)
        pattern = ca.Sparsity.triplet(*a.shape[::-1], columns.tolist(), rows.tolist())
        a_T = ca.MX(ca.DM(pattern, known[kept].astype(float).tolist()))
    # For a vector, column by column of the matrix, which a compiler can vectorise.
    column = ca.mtimes(a_T.T, b.column()) if shape[1] == 1 else ca.vec(ca.mtimes(b_T, a_T))
    product = computed(ca.densify(column), shape, a, b)
    return product + _skipped(b[doubtful]) if doubtful.any() else product


def _skipped(factors: Tracer) -> Tracer:
    """What the skipped zeros would add to each column of a product: NaN if one of them meets NaN, and else zero."""
    lost = lift(np.sum(factors * 0.0, axis=0))
    infinite = select(np.any(np.isnan(lost)), np.any(np.isinf(factors)), lift(False))
    check(infinite, "a sparse matrix multiplies an infinite value: clip that first", refusal=True)
    return lost


def _tensordot(a: Value, b: Value, axes: Any = 2) -> Tracer:
    a, b = lift(a), lift(b)
    shape = np.tensordot(np.zeros(a.shape), np.zeros(b.shape), plain(axes)).shape
    of_a, of_b = (range(-axes, 0), range(axes)) if np.ndim(axes) == 0 else map(np.atleast_1d, axes)
    inner = math.prod(a.shape[axis] for axis in of_a)
    left = np.moveaxis(a.ids, list(of_a), range(-len(of_a), 0)).reshape(-1, inner)
    right = np.moveaxis(b.ids, list(of_b), range(len(of_b))).reshape(inner, -1)
    return _matmul(a.arranged(left), b.arranged(right)).reshape(shape)


def _dot(a: Value, b: Value) -> Value:
    a, b = lift(a), lift(b)
    if not (a.ndim and b.ndim):
        return a * b
    return _matmul(a, b) if b.ndim <= 2 and a.ndim <= 2 else _tensordot(a, b, (-1, -min(b.ndim, 2)))


def _inner(a: Value, b: Value) -> Value:
    return _tensordot(a, b, (-1, -1))[()] if np.ndim(lift(a)) and np.ndim(lift(b)) else lift(a) * b


def _matrix_power(a: Tracer, n: int) -> Value:
    np.linalg.matrix_power(np.zeros(a.shape), abs(plain(n)))
    if n == 0:
        return lift(np.broadcast_to(np.eye(a.shape[-1], dtype=a.dtype), a.shape).copy())
    base = a if n > 0 else np.linalg.inv(a)
    return reduce(_matmul, [base] * abs(n))


def _polyval(p: Value, x: Value) -> Value:
    x = lift(x)
    return reduce(lambda total, coefficient: total * x + coefficient, lift(p), np.zeros_like(x))


def _diff(a: Value, n: int = 1, axis: int = -1, prepend: Value = None, append: Value = None) -> Value:
    a = moved(lift(a), axis, 0)
    if n < 0:
        raise ValueError("order must be non-negative")

    def end(value: Value) -> list[Value]:
        if value is None or not n:
            return []
        value = lift(value)
        return [np.moveaxis(value, axis, 0) if value.ndim else np.broadcast_to(value, (1, *a.shape[1:]))]

    a = np.concatenate([*end(prepend), a, *end(append)])
    for _ in range(n):
        a = a[1:] != a[:-1] if a.dtype == BOOL else a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


def _ediff1d(ary: Value, to_end: Value = (), to_begin: Value = ()) -> Value:
    flat = lift(ary).ravel()
    begin, end = (lift(part).ravel().astype(flat.dtype) for part in (to_begin, to_end))
    return np.concatenate([begin, flat[1:] - flat[:-1], end])


def _trapezoid(y: Value, x: Value = None, dx: Value = 1.0, axis: int = -1) -> Value:
    y = moved(lift(y), axis, -1)
    if x is not None:
        x = lift(x)
        dx = np.diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    return np.sum(dx * (y[..., 1:] + y[..., :-1]) / 2.0, axis=-1)


def _gradient(f: Value, spacing: Value = 1.0, *, axis: int | None = None, edge_order: Any = 1) -> Value:
    """It is linear in f, so NumPy itself gives the weights."""
    f, spacing = lift(f), lift(spacing)
    if f.dtype == BOOL or (axis is None and f.ndim != 1) or (spacing.ndim and spacing.known() is None):
        refuse("np.gradient of booleans, along several axes, or at positions that are not constant")
    along = np.moveaxis(f, axis or 0, -1).astype(FLOAT)
    count = along.shape[-1]
    weights = np.gradient(np.eye(count), spacing.known() if spacing.ndim else 1.0, axis=0, edge_order=edge_order)
    # Only the neighbours enter, so that a NaN spreads no further than in NumPy.
    uneven = spacing.ndim and np.ptp(np.diff(spacing.known())) > 0
    used = (weights != 0) | (np.eye(count, dtype=bool) & bool(uneven))
    slopes = np.stack([np.sum(along[..., near] * row[near], axis=-1) for row, near in zip(weights, used, strict=True)])
    return np.moveaxis(slopes if spacing.ndim else slopes / spacing, 0, axis or 0)


def _linspace(start: Value, stop: Value, num: int = 50, endpoint: bool = True) -> Value:
    start, stop = lift(start) * 1.0, lift(stop) * 1.0
    span = stop - start
    counts = np.arange(len(np.linspace(0, 1, plain(num)))).reshape(-1, *(1,) * span.ndim)
    points = counts * (span / max(num - endpoint, 1)) + start
    if endpoint and num > 1:
        points[-1] = stop
    return points


def _cov(m: Value, *, rowvar: bool = True, bias: bool = False, ddof: int | None = None) -> Value:
    rows = np.atleast_2d(lift(m) if rowvar else lift(m).T)
    centred = rows - np.mean(rows, axis=1, keepdims=True)
    return np.squeeze(centred @ centred.T / max(rows.shape[1] - (1 - bias if ddof is None else ddof), 0))


def _corrcoef(x: Value, *, rowvar: bool = True) -> Value:
    covariance = np.atleast_2d(_cov(x, rowvar=rowvar))
    spread = np.sqrt(np.diagonal(covariance))
    with smooth():
        return np.squeeze(np.clip(covariance / spread[:, None] / spread, -1, 1))


def _geomspace(start: Value, stop: Value, num: int = 50, endpoint: bool = True) -> Value:
    sign = np.sign(start)
    return sign * 10.0 ** _linspace(np.log10(start * sign), np.log10(stop * sign), num, endpoint)


def _on_cells(function: Callable[..., Any], count: int | None, *args: Any, **options: Any) -> Value:
    """NumPy's own code for a sum of products, run on arrays of objects. The first `count` arguments are data."""
    aliases = Tape.active().aliases
    data = [i for i, arg in enumerate(args[:count]) if not isinstance(arg, str)]
    parts = {i: lift(args[i]) for i in data}
    rest = {i: plain(arg) for i, arg in enumerate(args) if i not in parts}

    def run(convert: Callable[[Tracer], Any]) -> Any:
        given = rest | {i: convert(part) for i, part in parts.items()}
        return function(*(given[i] for i in range(len(args))), **{k: plain(v) for k, v in options.items()})

    dtype = supported(run(lambda part: np.ones(part.shape, part.dtype)).dtype)
    boxed = aliases.boxed
    result = lift(run(lambda part: np.array(part.astype(FLOAT))))
    aliases.boxed = boxed
    return result.astype(dtype)


def _multi_dot(arrays: Sequence[Value]) -> Value:
    return reduce(_dot, arrays)


def _called(rule: Callable[..., Value], method: str, *operands: Value) -> Value:
    return rule(*operands) if method == "__call__" else refuse(f"a product's `{method}`")


UFUNCS[np.matmul] = partial(_called, _matmul)
register(
    {
        np.dot: _dot,
        np.inner: _inner,
        np.vdot: lambda a, b: lift(a).ravel() @ lift(b).ravel(),
        np.outer: lambda a, b: lift(a).reshape(-1, 1) * lift(b).reshape(1, -1),
        np.tensordot: _tensordot,
        np.trace: lambda a, offset=0, axis1=0, axis2=1: np.sum(np.diagonal(a, offset, axis1, axis2), axis=-1),
        np.einsum: partial(_on_cells, np.einsum, None),
        **{f: partial(_on_cells, f, 2) for f in (np.cross, np.kron, np.convolve, np.correlate)},
        np.vander: partial(_on_cells, np.vander, 1),
        np.linalg.multi_dot: _multi_dot,
        np.linalg.matrix_power: _matrix_power,
        np.polyval: _polyval,
        np.diff: _diff,
        np.ediff1d: _ediff1d,
        np.trapezoid: _trapezoid,
        np.gradient: _gradient,
        np.linspace: _linspace,
        np.logspace: lambda start, stop, num=50, endpoint=True, base=10.0: (
            float(base) ** _linspace(start, stop, num, endpoint)
        ),
        np.geomspace: _geomspace,
        np.cov: _cov,
        np.corrcoef: _corrcoef,
        np.linalg.outer: lambda x1, x2: lift(x1)[:, None] * lift(x2)[None, :],
    }
)
