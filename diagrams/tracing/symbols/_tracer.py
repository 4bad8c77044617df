"""The stand-in for a NumPy array.

A tracer is a real NumPy array of ids (see _tape.py) and a type: bool, int64 or float64. Whatever only moves
elements about is done by NumPy itself on the ids, so its rules hold exactly: views, copies, broadcasting and
assignment. In the CasADi graph every number is a double.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NoReturn, TypeAlias

import casadi as ca
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from safecascade.core import Symbolic, Value

from ._tape import VARIABLE, Ids, Tape, Untraceable

Dtype: TypeAlias = np.dtype[Any]
BOOL, INT, FLOAT = np.dtype(bool), np.dtype(np.int64), np.dtype(float)
#: Doubles hold every integer below this.
EXACT = 2.0**53

#: The traced forms. That of a ufunc takes the ufunc's method first, such as "__call__" or "reduce".
UFUNCS: dict[np.ufunc, Callable[..., Any]] = {}
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
CONTROL: dict[str, Callable[..., Any]] = {}

_REARRANGING = {"reshape", "ravel", "flatten", "copy", "transpose", "squeeze", "swapaxes"}
#: Methods that take the arguments of NumPy's function of the same name.
_AS_FUNCTIONS = {
    *("all", "any", "argmax", "argmin", "cumprod", "cumsum", "diagonal", "dot", "max", "mean", "min", "prod"),
    *("put", "repeat", "round", "searchsorted", "std", "sum", "take", "trace", "var"),
}
_NOT_A_NUMBER = (
    "it turns a signal or a parameter into a plain number, by float(), int(), the math module, an index, or by "
    "storing it in an array such as np.zeros(n): use NumPy's functions, and np.array([...]) or np.zeros_like(x)"
)


class Tracer(NDArrayOperatorsMixin, Symbolic):
    def __init__(self, ids: Ids, dtype: Dtype = FLOAT) -> None:
        self.tape, self._ids, self.dtype = Tape.active(), ids, dtype
        #: The branch of `when` in which its memory was made.
        self.home = self.tape.branch

    @property
    def ids(self) -> Ids:
        if self.tape is not Tape.active():
            raise Untraceable("it has a memory of its own, with a value from an earlier call: keep all state in x")
        if self.tape.aliases.mirrors:
            self.tape.aliases.reconcile()
        return self._ids

    def arranged(self, ids: Ids) -> "Tracer":
        """A tracer of this type with other ids, which may be a view of these."""
        other = Tracer(ids, self.dtype)
        if np.may_share_memory(ids, self._ids):
            other.home = self.home
        return other

    def column(self) -> ca.MX:
        """The elements, row by row."""
        return self.tape.column(self.ids)

    @property
    def traits(self) -> Any:
        return self.tape.traits[self.ids]

    def known(self) -> Any:
        """The NumPy array that it is, if all its elements are constants; else None."""
        return None if (self.traits & VARIABLE).any() else self.tape.numbers[self._ids].astype(self.dtype)

    shape = property(lambda self: self._ids.shape)
    ndim = property(lambda self: self._ids.ndim)
    size = property(lambda self: self._ids.size)
    T = property(lambda self: self.arranged(self.ids.T))
    mT = property(lambda self: self.arranged(self.ids.mT))
    real = property(lambda self: self)

    @property
    def flat(self) -> NoReturn:
        raise Untraceable("`.flat` has no traced form: use `.ravel()`")

    def __len__(self) -> int:
        return len(self._ids)

    def __iter__(self) -> Iterator["Tracer"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Tracer":
        return self.arranged(self.ids[plain(key)])

    def __setitem__(self, key: Any, value: Value) -> None:
        new = lift(value).astype(self.dtype)
        if isinstance(key, Tracer) and key.dtype == BOOL and key.shape == self.shape and not new.ndim:
            key, new = ..., _where(key, new, self)
        changed = self.ids.copy()
        changed[plain(key)] = new.ids
        self.overwrite(changed)

    def overwrite(self, ids: Ids) -> None:
        """Change the elements in place, so that every view sees it."""
        # Both branches of `when` are traced, and only the one that is taken is to change what was there before.
        if self.tape.branch is not None and self.tape.branch != self.home and (written := ids != self.ids).any():
            taken = Tracer(self.tape.branch, BOOL)
            ids[written] = _where(taken, Tracer(ids[written]), Tracer(self.ids[written])).ids
        self.ids[...] = ids
        self.tape.aliases.reconcile()

    def fill(self, value: Value) -> None:
        self[...] = value

    def clip(self, min: Value = None, max: Value = None, out: Any = None) -> Value:  # NumPy's names
        return np.clip(self, min, max, out=out)

    def astype(self, dtype: Any, *, copy: bool = True) -> "Tracer":
        return FUNCTIONS[np.astype](self, dtype, copy=copy)

    def __copy__(self) -> "Tracer":
        return self.astype(self.dtype)

    def __deepcopy__(self, memo: object) -> "Tracer":
        return self.astype(self.dtype)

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
        if name in _REARRANGING:
            return lambda *args, **options: self.arranged(getattr(self.ids, name)(*args, **options))
        if name in _AS_FUNCTIONS or (not name.startswith("_") and isinstance(vars(np).get(name), np.ufunc)):
            return partial(getattr(np, name), self)
        raise AttributeError(name)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """An array of objects, which is all that `np.array([x[0], x[1]])` can make of symbols."""
        if dtype is not None and np.dtype(dtype).kind != "O":
            raise Untraceable(_NOT_A_NUMBER)
        self.tape.aliases.boxed = True
        cells = np.empty_like(self.ids, dtype=object)
        for place in np.ndindex(self.shape):
            cells[place] = self[place]
        if self.ndim and not copy:
            if self._ids.flags.writeable:
                self.share_with(cells)
            else:
                cells.flags.writeable = False
        return cells

    def share_with(self, cells: Any) -> None:
        dtype = self.dtype
        self.tape.aliases.mirror(self._ids, cells, partial(Tracer, dtype=dtype), lambda v: lift(v).astype(dtype).ids)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None, **options: Any) -> Any:
        if ufunc not in UFUNCS:
            refuse(f"np.{ufunc.__name__}")
        if out is None:
            if method == "__call__" and options.get("where", True) is not True:
                refuse(f"np.{ufunc.__name__} with `where` and no `out`")
            return UFUNCS[ufunc](method, *operands, **options)
        if len(out) > 1:
            refuse(f"np.{ufunc.__name__} with `out`")
        mask = options.pop("where", True) if method == "__call__" else True
        result = UFUNCS[ufunc](method, *operands, **options)
        return store(out[0], result, mask)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in FUNCTIONS:
            refuse(f"np.{function.__name__}")
        options = dict(options)
        out = options.pop("out", None)
        result = FUNCTIONS[function](*args, **options)
        return result if out is None else store(out, result)

    def branch(self, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        return CONTROL["branch"](self, then, otherwise)

    def require(self, message: str, value: Value) -> None:
        CONTROL["require"](self, message, value)

    def seldom(self, checks: Callable[[], None]) -> None:
        CONTROL["seldom"](self, checks)

    def iterate(self, rounds: int, body: Callable[[Value], Value]) -> Value:
        return CONTROL["iterate"](self, rounds, body)


def _in_place(operator: str) -> Callable[[Tracer, Value], Value]:
    """NumPy's scalars are immutable, so `a += b` gives the name another one."""
    array, scalar = (getattr(NDArrayOperatorsMixin, f"__{prefix}{operator}__") for prefix in ("i", ""))
    return lambda self, other: (scalar if isinstance(self.ids, np.generic) else array)(self, other)


for _operator in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    setattr(Tracer, f"__i{_operator}__", _in_place(_operator))


def _where(condition: Value, a: Value, b: Value) -> Tracer:
    return FUNCTIONS[np.where](condition, a, b)


def refuse(what: str) -> NoReturn:
    raise Untraceable(f"{what} has no traced form: write it with other NumPy functions")


def supported(dtype: Dtype) -> Dtype:
    if dtype not in (BOOL, INT, FLOAT):
        raise Untraceable(f"it computes in {dtype}, and only bool, int64 and float64 are traced: multiply by 1.0 first")
    return dtype


def symbol(column: ca.MX, traits: int = 0, dtype: Dtype = FLOAT) -> Tracer:
    """A vector of unknowns."""
    return Tracer(Tape.active().variable(column, (column.numel(),), traits), dtype)


def is_traced(value: object) -> bool:
    return isinstance(value, Tracer) or (isinstance(value, np.ndarray) and value.dtype.kind == "O")


def lift(value: Value) -> Tracer:
    """Numbers, and lists or arrays with tracers in them, as one tracer."""
    if isinstance(value, Tracer):
        return value
    if isinstance(value, list | tuple) and not all(type(item) in (float, int) for item in value):
        parts = [lift(item) for item in value]
        return Tracer(np.stack([part.ids for part in parts]), np.result_type(*(part.dtype for part in parts)))
    if isinstance(value, np.ma.MaskedArray | np.matrix):
        raise Untraceable(f"a {type(value).__name__} has rules of its own, which are not traced: use a plain array")
    array = np.asarray(value)
    if array.dtype.kind == "O" and all(isinstance(c, Tracer | float | int | np.number | np.bool) for c in array.flat):
        return _unboxed(array)
    if array.dtype.kind not in "fiub" or array.dtype.itemsize > FLOAT.itemsize:
        raise Untraceable(f"it gives {value!r} where real numbers are expected: return numbers or arrays")
    ids = Tape.active().constant(array.astype(float))
    return Tracer(like(array, ids) if isinstance(value, np.ndarray) else ids, array.dtype)


def _unboxed(array: Any) -> Tracer:
    if not any(isinstance(cell, Tracer) for cell in array.flat):  # np.zeros_like fills one with integers
        return lift(array.astype(float))
    flat = lift(list(array.flat))
    return Tracer(like(array, flat.ids.reshape(array.shape)), flat.dtype)


def like(model: Any, ids: Ids) -> Ids:
    """The ids in new memory that is laid out as the model's, which decides whether `reshape` gives a view."""
    if isinstance(model, np.generic):
        return ids[()]
    arranged = np.empty_like(model, dtype=np.int64)
    arranged[...] = ids
    return arranged


def plain(key: Any) -> Any:
    """An index or an option, which must be known while tracing."""
    if isinstance(key, tuple | list):
        return type(key)(map(plain, key))
    if is_traced(key):
        raise Untraceable("it indexes with a signal, or with a mask made of one: use np.where")
    return key


def store(out: Any, result: Tracer, mask: Value = True) -> Any:
    """What `out=` and `+=` do."""
    if not isinstance(out, Tracer | np.ndarray) or not isinstance(result, Tracer):
        raise TypeError("return arrays must be of ArrayType")
    target = lift(out)
    if not np.can_cast(result.dtype, target.dtype, "same_kind") and not (target is not out and is_traced(out)):
        raise TypeError(f"cannot cast the result from {result.dtype} to {target.dtype}")
    if isinstance(out, Tracer):
        out[...] = result if mask is True else _where(mask, result, out)
        return out
    if not out.flags.writeable:
        raise ValueError("output array is read-only")
    target = target.astype(np.result_type(target.dtype, result.dtype) if is_traced(out) else target.dtype)
    if is_traced(out):
        if target.tape.branch is not None:
            raise Untraceable("it changes an np.array([...]) in place inside `when`: return a new array instead")
        target.share_with(out)
    else:
        caller = sys._getframe(2)
        target.tape.aliases.outdate(out, caller)
    target[...] = result if mask is True else _where(mask, result, target)
    return target


def register(forms: dict[Any, Any]) -> None:
    """Give these functions of NumPy their traced forms."""
    FUNCTIONS.update(forms)
