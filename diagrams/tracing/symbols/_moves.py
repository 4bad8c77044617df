"""NumPy's functions that only move elements about. NumPy does the work itself, on the ids."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from safecascade.core import Value

from ._primitives import select
from ._tape import Untraceable
from ._tracer import Tracer, lift, plain, refuse, register

#: These rearrange their first argument.
_OF_ONE = (
    *("array_split", "broadcast_to", "copy", "delete", "diag", "diagflat", "diagonal", "expand_dims", "flip"),
    *("fliplr", "flipud", "hsplit", "matrix_transpose", "moveaxis", "ravel", "real", "real_if_close", "repeat"),
    *("reshape", "resize", "roll", "rollaxis", "rot90", "split", "squeeze", "swapaxes", "take", "tile"),
    *("transpose", "tril", "triu", "vsplit"),
)
#: These rearrange each of their arguments apart.
_OF_EACH = ("atleast_1d", "atleast_2d", "atleast_3d", "broadcast_arrays", "meshgrid")
#: These join the arrays in their first argument.
_JOINING = ("block", "column_stack", "concatenate", "dstack", "hstack", "stack", "vstack")
#: These ask only for the shape or the type.
_ASKING = (
    *("iscomplex", "iscomplexobj", "isreal", "isrealobj", "ndim", "shape", "size"),
    *("tril_indices_from", "triu_indices_from", "diag_indices_from"),
)


def moved(a: Tracer, source: int, destination: int) -> Tracer:
    """`np.moveaxis`."""
    return a.arranged(np.moveaxis(a.ids, source, destination))


def _plainly(function: Callable[..., Any], data: list[Any], args: Any, options: dict[str, Any]) -> Any:
    return function(*data, *plain(args), **{name: plain(value) for name, value in options.items()})


def _one(function: Callable[..., Any], a: Value, /, *args: Any, **options: Any) -> Any:
    a = lift(a)
    result = _plainly(function, [a.ids], args, options)
    return [a.arranged(part) for part in result] if isinstance(result, list) else a.arranged(result)


def _each(function: Callable[..., Any], *arrays: Value, **options: Any) -> Any:
    parts = [lift(array) for array in arrays]
    result = _plainly(function, [part.ids for part in parts], (), options)
    if isinstance(result, np.ndarray):
        return parts[0].arranged(result)
    return tuple(part.arranged(ids) for part, ids in zip(parts, result, strict=True))


def _join(function: Callable[..., Any], arrays: Any, /, *args: Any, dtype: Any = None, **options: Any) -> Tracer:
    types = []

    def ids(part: Any) -> Any:
        if isinstance(part, list | tuple):
            return type(part)(map(ids, part))
        types.append((part := lift(part)).dtype)
        return part.ids

    if len(args) > 1:
        refuse(f"np.{function.__name__} with `out` by position")
    joined = Tracer(_plainly(function, [ids(arrays)], args, options), np.result_type(*types))
    return joined if dtype is None else joined.astype(dtype)


def _ask(function: Callable[..., Any], a: Tracer, /, *args: Any, **options: Any) -> Any:
    return function(np.zeros(a.shape, a.dtype), *args, **options)


def _append(arr: Value, values: Value, axis: int | None = None) -> Tracer:
    return _join(lambda parts: np.append(parts[0], parts[1], axis), [arr, values])


def _insert(arr: Value, obj: Any, values: Value, axis: int | None = None) -> Tracer:
    arr = lift(arr)
    return Tracer(np.insert(arr.ids, plain(obj), lift(values).astype(arr.dtype).ids, axis), arr.dtype)


def _pad(array: Tracer, pad_width: Any, mode: Any = "constant", **options: Value) -> Tracer:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap") or set(options) - {"constant_values"}:
        refuse(f"np.pad with mode={mode!r}" + "".join(f" and `{name}`" for name in options))
    fill = {name: lift(value).astype(array.dtype).ids for name, value in options.items()}
    return Tracer(np.pad(array.ids, plain(pad_width), mode, **fill), array.dtype)


def _full_like(a: Value, fill_value: Value, dtype: Any = None, order: Any = "K", *, shape: Any = None) -> Tracer:
    a = lift(a)
    fill = lift(fill_value).astype(a.dtype if dtype is None else dtype)
    return Tracer(np.full_like(a.ids, fill.ids, order=order, shape=shape), fill.dtype)


def _filled(number: float) -> Callable[..., Tracer]:
    return lambda a, *args, **options: _full_like(a, number, *args, **options)


def _target(array: Value) -> Tracer:
    if not isinstance(array, Tracer):
        raise Untraceable("it stores a signal in a plain array: make that array with np.zeros_like(x) or x.copy()")
    return array


def _fill_diagonal(a: Value, val: Value, wrap: bool = False) -> None:
    ids = _target(a).ids.copy()
    np.fill_diagonal(ids, lift(val).astype(a.dtype).ids, wrap)
    a.overwrite(ids)


def _put(a: Value, ind: Any, v: Value, mode: Any = "raise") -> None:
    ids = _target(a).ids.copy()
    np.put(ids, plain(ind), lift(v).astype(a.dtype).ids, mode)
    a.overwrite(ids)


def _copyto(dst: Value, src: Value, casting: Any = "same_kind", where: Value = True) -> None:
    src = lift(src)
    if not np.can_cast(src.dtype, _target(dst).dtype, casting):
        raise TypeError(f"cannot cast from {src.dtype} to {dst.dtype}")
    dst[...] = select(lift(where), src, dst)


for _names, _rule in ((_OF_ONE, _one), (_OF_EACH, _each), (_JOINING, _join), (_ASKING, _ask)):
    register({getattr(np, name): partial(_rule, getattr(np, name)) for name in _names})
register(
    {
        np.append: _append,
        np.insert: _insert,
        np.pad: _pad,
        np.full_like: _full_like,
        np.zeros_like: _filled(0),
        np.empty_like: _filled(0),
        np.ones_like: _filled(1),
        np.fill_diagonal: _fill_diagonal,
        np.put: _put,
        np.copyto: _copyto,
    }
)
