"""All that a trace depends on, as a key, so that a model with other parameters is not traced again.

A user's function may read globals and closures that change between runs, so the key holds their contents. Where
that cannot be done with certainty there is no key, and the model is traced anew.
"""

import dis
import functools
import types
from collections.abc import Hashable
from typing import Any

import numpy as np

from safecascade.core import Block, Field, Grid, Output, Scalar, Vector
from safecascade.core.formulas import Boundary, Formula
from safecascade.diagrams.model import Model

_ATOMS = {type(None), bool, int, float, complex, str, bytes, np.float64, np.int64, np.ufunc, range}
_ATOMS |= {Formula, Grid, Scalar, Vector, Field}
_STABLE = {"safecascade", "numpy", "scipy", "math", "operator", "builtins", "abc", "types"}
_OPAQUE = {"parameters", "_declared", "declared_parameters", "getattr", "globals", "vars", "eval", "open", "__import__"}


class _Unknown(Exception):
    pass


def structure(model: Model) -> Hashable | None:
    try:
        return _Walk().key(dict(model.blocks)), tuple(model.sources.items())
    except (_Unknown, RecursionError):
        return None


def _stable(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _STABLE


class _Walk:
    def __init__(self) -> None:
        self.seen: dict[int, tuple[int, object]] = {}

    def key(self, value: Any) -> Hashable:
        kind = type(value)
        if kind in _ATOMS:
            return value
        if kind is np.ndarray and value.dtype != object:
            return value.shape, value.dtype.char, value.tobytes()
        if kind is tuple or kind is list:
            return tuple(map(self.key, value))
        if kind is dict:
            return tuple(value), *map(self.key, value.values())
        if kind is Output:
            return value.signal, value.reads, self.key(value.equation)
        if kind is types.MethodType:
            return self.key(value.__func__), self.key(value.__self__)
        if kind is types.ModuleType and _stable(value.__name__):
            return value
        if kind is Boundary:
            return value.h
        if kind is slice:
            return value.start, value.stop, value.step
        if kind is functools.partial:
            return self.key((value.func, value.args, value.keywords))
        if callable(value) and hasattr(value, "__qualname__") and _stable(getattr(value, "__module__", None)):
            if getattr(value, "__closure__", None) and kind is types.FunctionType and "<locals>" in value.__qualname__:
                raise _Unknown
            return value
        if id(value) in self.seen:
            return "again", self.seen[id(value)][0]
        self.seen[id(value)] = len(self.seen), value
        return self._contents(value)

    def _contents(self, value: Any) -> Hashable:
        if isinstance(value, types.FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            names = _names(value.__code__)
            used = {name: value.__globals__[name] for name in names if name in value.__globals__}
            reached = [self._through(item, names) for item in (*cells, *used.values())]
            return value.__code__, self.key((value.__defaults__, value.__kwdefaults__)), *reached
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if not k.startswith("__") or k == "__call__"}
            return self.key(value.__bases__), self.key(members)
        if isinstance(value, Block):
            shapes = tuple((name, np.shape(declared.value)) for name, declared in value.declared_parameters.items())
            return (self.key(type(value)), shapes, self.key({k: v for k, v in vars(value).items() if k != "_declared"}))
        if type(value) is types.SimpleNamespace:
            return self.key(vars(value))
        raise _Unknown

    def _through(self, item: Any, names: list[str]) -> Hashable:
        """Of a module, only the attributes that the function names."""
        if not isinstance(item, types.ModuleType) or _stable(item.__name__):
            return self.key(item)
        return tuple(self._through(vars(item)[name], names) for name in names if name in vars(item))


@functools.lru_cache(maxsize=512)
def _names(code: types.CodeType) -> list[str]:
    imports = any(instruction.opname == "IMPORT_NAME" for instruction in dis.get_instructions(code))
    if imports or _OPAQUE.intersection(code.co_names):
        raise _Unknown
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return sorted(set(code.co_names).union(*inner))
