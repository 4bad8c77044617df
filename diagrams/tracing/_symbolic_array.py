"""An array of CasADi expressions that behaves as NumPy's do.

CasADi's own `casadi.array` refuses `np.array([x[1], -x[0]])`, item assignment and `&`, which ordinary NumPy
code is full of. Here an array is a flat CasADi column plus an integer array of positions in it. Whatever only
moves elements about is done by NumPy itself on the positions, so its rules hold exactly, views included.
"""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from safecascade.core import Symbolic, Value

from ._numpy_rules import ELEMENTWISE, REDUCTIONS


class Untraceable(ValueError):
    """The reason and the remedy. It is noted when made, in case the block's own code catches it."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        CHECKS.get(Checks()).refusals.append(self)


class Checks:
    """The `require` calls met during one trace, as (failed, message, value)."""

    def __init__(self) -> None:
        self.found: list[tuple[ca.MX, str, ca.MX]] = []
        self.branch = ca.MX(1)
        self.refusals: list[Untraceable] = []


CHECKS: ContextVar[Checks] = ContextVar("checks")


class Tracer(NDArrayOperatorsMixin, Symbolic):
    def __init__(self, column: ca.MX, shape: tuple[int, ...]) -> None:
        self._store = [ca.densify(column)]  # in a list, which views share
        self._index: Any = np.arange(column.numel()).reshape(shape)

    def _arranged(self, index: Any) -> "Tracer":
        new = object.__new__(Tracer)
        new._index = np.asarray(index)
        new._store = self._store if np.may_share_memory(new._index, self._index) else list(self._store)
        return new

    def column(self) -> ca.MX:
        """The elements in row-major order."""
        store, index = self._store[0], self._index.ravel()
        if len(index) == 0:
            return ca.MX(0, 1)
        first = int(index[0])
        if len(index) > 1 and not np.array_equal(index, np.arange(first, first + len(index))):
            return ca.vec(store.nz[index.tolist()])
        return store if len(index) == store.numel() else store[first : first + len(index)]

    shape = property(lambda self: self._index.shape)
    ndim = property(lambda self: self._index.ndim)
    size = property(lambda self: self._index.size)
    T = property(lambda self: self._arranged(self._index.T))
    dtype = np.dtype(float)

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator["Tracer"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Tracer":
        return self._arranged(self._index[_plain(key)])

    def __setitem__(self, key: Any, value: Value) -> None:
        store, new = self._store[0], lift(value)
        order = np.arange(store.numel())
        target = self._index[_plain(key)]
        order[target] = store.numel() + np.broadcast_to(np.arange(new.size).reshape(new.shape), np.shape(target))
        self._store[0] = Tracer(ca.vertcat(store, new.column()), (-1,))[order].column()

    def __bool__(self) -> bool:
        raise Untraceable(
            "a Python `if`, `and`, `or`, min or max tests a signal or a parameter, which would be frozen into "
            "one branch: use np.where, np.minimum, np.maximum or safecascade.blocks.when"
        )

    def __float__(self) -> float:
        raise Untraceable(_NOT_A_NUMBER)

    def __int__(self) -> int:
        raise Untraceable(_NOT_A_NUMBER)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """Methods such as `.sum()`, and those such as `.exp()` that NumPy looks for in an array of objects."""
        if name in ("reshape", "ravel", "flatten", "copy", "transpose", "squeeze"):
            return lambda *args, **options: self._arranged(getattr(self._index, name)(*args, **options))
        if name.startswith("_") or not callable(getattr(np, name, None)):
            raise AttributeError(name)
        return lambda *args, **options: getattr(np, name)(self, *args, **options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or options or (name != "matmul" and name not in ELEMENTWISE):
            raise Untraceable(f"np.{name} has no traced form here: write it with other NumPy functions")
        result = _matmul(*map(lift, operands)) if name == "matmul" else _elementwise(ELEMENTWISE[name], *operands)
        if out is not None and isinstance(out[0], Tracer) and out[0].ndim:
            out[0][...] = result
            return out[0]
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if name in ("shape", "ndim", "size"):
            return function(self._index, *args[1:], **options)
        if name in _MOVES:
            return self._arranged(function(self._index, *map(_plain, args[1:]), **options))
        if name in _JOINS:
            count = 2 if name == "append" else 1
            return _join(lambda parts: function(*parts, *args[count:], **options), list(args[:count]))
        if name in REDUCTIONS:
            return _reduce(REDUCTIONS[name], *args, **options)
        if name in _COMPOSED:
            return _COMPOSED[name](*args, **options)
        return _by_casadi(function, args, options)

    def branch(self, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        checks, results = CHECKS.get(), []
        outer = checks.branch
        for condition, body in ((self.column(), then), (ca.logic_not(self.column()), otherwise)):
            checks.branch = ca.logic_and(outer, condition)
            results.append(body())
        checks.branch = outer
        return _select(self, *results)

    def require(self, message: str, value: Value) -> None:
        checks = CHECKS.get()
        checks.found.append((ca.logic_and(checks.branch, ca.logic_not(self.column())), message, lift(value).column()))


_NOT_A_NUMBER = (
    "it turns a signal or a parameter into a plain number, by float(), int(), the math module, an index, or by "
    "storing it in an array such as np.zeros(n): use NumPy's functions, and np.array([...]) or np.zeros_like(x)"
)


def lift(value: Value) -> Tracer:
    """Numbers, and lists or arrays with tracers in them, as one tracer."""
    if isinstance(value, Tracer):
        return value
    if isinstance(value, list | tuple) and value:
        return _join(np.stack, list(value))
    array = np.asarray(value)
    if array.dtype != object:
        return Tracer(ca.MX(ca.DM(array.astype(float).ravel())) if array.size else ca.MX(0, 1), array.shape)
    if not all(isinstance(cell, Tracer | float | int | np.number) for cell in array.flat):
        raise Untraceable(f"it gives {value!r} where numbers are expected: return numbers or arrays")
    return Tracer(ca.vertcat(*(lift(cell).column() for cell in array.flat)), array.shape)


def _plain(key: Any) -> Any:
    if any(isinstance(part, Tracer) for part in (key if isinstance(key, tuple) else (key,))):
        raise Untraceable("it indexes with a signal, or with a mask made of one: use np.where")
    return key


def _elementwise(operation: Callable[..., ca.MX], *operands: Value) -> Tracer:
    parts = [lift(operand) for operand in operands]
    shape = np.broadcast_shapes(*(part.shape for part in parts))
    # CasADi broadcasts a scalar by itself.
    wide = [part if part.size == 1 or part.shape == shape else np.broadcast_to(part, shape) for part in parts]
    if 0 in shape:
        return lift(np.zeros(shape))
    column = ca.MX(operation(*(part.column() for part in wide)))  # type: ignore[union-attr]
    return Tracer(column if column.numel() > 1 else ca.repmat(column, int(np.prod(shape)), 1), shape)


def _matmul(a: Tracer, b: Tracer) -> Tracer:
    if not (1 <= a.ndim <= 2 and 1 <= b.ndim <= 2) or a.shape[-1] != b.shape[0]:
        raise Untraceable(
            f"it multiplies shapes {a.shape} and {b.shape}: @ is traced for matrices and vectors that fit"
        )

    def transposed(matrix: Tracer, columns: int) -> ca.MX:
        """Row-major elements, read column by column; a constant's zeros are dropped unless dense code is faster."""
        whole = ca.reshape(matrix.column(), columns, matrix.size // columns)
        if not whole.is_constant():
            return whole
        sparse = ca.sparsify(ca.evalf(whole))
        return ca.MX(sparse) if sparse.nnz() < max(200, whole.numel() / 2) else whole

    if (a.ndim, b.ndim) == (2, 1):  # column by column, which a compiler can vectorise
        return Tracer(ca.densify(ca.mtimes(transposed(a, len(b)).T, b.column())), a.shape[:1])
    product = ca.mtimes(transposed(b, b.size // len(b)), transposed(a, len(b)))
    return Tracer(ca.vec(ca.densify(product)), a.shape[:-1] + b.shape[1:])


def _join(function: Callable[[Any], Any], nested: list[Any]) -> Tracer:
    columns: list[ca.MX] = []

    def positions(part: Any) -> Any:
        if isinstance(part, list | tuple):
            return type(part)(map(positions, part))
        offset, tracer = sum(column.numel() for column in columns), lift(part)
        columns.append(tracer.column())
        return offset + np.arange(tracer.size).reshape(tracer.shape)

    index = function(positions(nested))
    return Tracer(ca.vertcat(*columns), (-1,))._arranged(index.astype(int))


def _reduce(operation: Callable[[ca.MX], ca.MX], value: Value, axis: int | None = None) -> Tracer:
    array: Any = lift(value)
    if axis is None or array.ndim == 1:
        return Tracer(operation(array.column()), ())
    return lift([_reduce(operation, part, -1) for part in np.moveaxis(array, axis, -1)])


def _select(condition: Tracer, a: Any, b: Any) -> Any:
    if isinstance(a, dict):
        return {key: _select(condition, a[key], b[key]) for key in a}
    if isinstance(a, tuple):
        return tuple(_select(condition, *pair) for pair in zip(a, b, strict=True))
    return a if a is b else _elementwise(ca.if_else, condition, a, b)


def _clip(value: Value, a_min: Value = None, a_max: Value = None, **named: Value) -> Tracer:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    value = lift(value) if low is None else np.maximum(lift(value), low)
    return value if high is None else np.minimum(value, high, **named)


def _by_casadi(function: Any, args: Any, options: Any) -> Tracer:
    """The rest, such as np.linalg.solve and np.interp, is left to `casadi.array`."""
    wrapped = [ca.array(a.column()).reshape(a.shape) if isinstance(a, Tracer) else a for a in args]
    try:
        result = function(*wrapped, **options)
        return Tracer(ca.MX(result.reshape(-1, 1)), result.shape)
    except Exception as error:
        raise Untraceable(f"np.{function.__name__} has no traced form: write it with other NumPy functions") from error


_MOVES = {
    *("reshape", "ravel", "transpose", "moveaxis", "swapaxes", "squeeze", "expand_dims", "atleast_1d"),
    *("atleast_2d", "broadcast_to", "flip", "roll", "tile", "repeat", "take", "diagonal", "copy", "delete"),
}
_JOINS = {"concatenate", "stack", "hstack", "vstack", "column_stack", "block", "append"}
_COMPOSED: dict[str, Callable[..., Any]] = {
    "where": lambda condition, a, b: _elementwise(ca.if_else, condition, a, b),
    "clip": _clip,
    "dot": lambda a, b: lift(a) @ b if lift(a).ndim and lift(b).ndim else lift(a) * b,
    "outer": lambda a, b: lift(a).reshape(-1, 1) @ lift(b).reshape(1, -1),
    "polyval": lambda p, x: reduce(lambda total, coefficient: total * x + coefficient, p, 0 * lift(x)),
    "zeros_like": lambda a: lift(np.zeros(a.shape)),
    "empty_like": lambda a: lift(np.zeros(a.shape)),
    "ones_like": lambda a: lift(np.ones(a.shape)),
}
