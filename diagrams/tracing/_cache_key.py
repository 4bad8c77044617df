"""All that the trace of a block may have read, as a key.

A user's function may read globals, closures, attributes and modules that change between runs, so the key holds
their contents. It may also read a file, a clock or the environment. So whatever is not known to be pure leaves
the block without a key, and it is traced anew.
"""

import builtins
import dataclasses
import dis
import functools
import random
import sys
import types
from typing import Any, TypeAlias

import numpy as np

from safecascade.core import Block, Output, are_twins
from safecascade.core.formulas import Boundary, Formula

from ._watch import Watch

#: Nested tuples of values that compare by content.
Key: TypeAlias = Any

_LIBRARY = "safecascade"
#: The functions in these modules compute their results from their arguments alone, but for `_IMPURE`.
_PURE_MODULES = (
    *("numpy", "scipy", "math", "cmath", "operator", "_operator", "functools", "_functools", "itertools"),
    *("builtins", "abc", "types", "typing"),
)
#: Names that lead out of the process, or that reach a value without naming it.
_IMPURE = {
    *("load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "io", "lib", "ctypes", "ctypeslib"),
    *("random", "stats", "optimize", "datasets", "datetime64", "geterr", "get_printoptions", "testing"),
    *("open", "input", "eval", "exec", "compile", "globals", "locals", "vars", "dir", "id", "hash", "getattr"),
    *("attrgetter", "methodcaller", "__import__", "__dict__", "__globals__", "__getattribute__", "__builtins__"),
    *("parameters", "declared_parameters", "_declared"),  # the key leaves out the values of a block's parameters
}
#: Values of these types are their own keys. This library's immutable classes join them as they are met.
_atoms: set[type] = {type(None), int, str, bytes, range, type(Ellipsis), type(NotImplemented)}
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
#: What Python itself puts in a class.
_BOOKKEEPING = {"__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__abstractmethods__"}
_BOOKKEEPING |= {"_abc_impl", "__dataclass_fields__", "__dataclass_params__", "__slotnames__", "__orig_bases__"}
_IS_PYTHON_CLASS = 1 << 9
#: A walk that has met so many objects is lost in some large library.
_MOST_OBJECTS = 2000


class Reach:
    """A walk over everything that an object's code can read. It reads whatever can change through `watch`."""

    def __init__(self, start: object) -> None:
        #: Whether the key is complete.
        self.certain = True
        #: Whether there is code from outside this library.
        self.foreign = False
        self.start, self.watch = start, Watch()
        self._generators: list[Any] = []
        self._seen: dict[int, tuple[int, object]] = {}
        self._names: set[str] = set()
        self._modules: list[types.ModuleType] = []
        try:
            self.key: Key = (self._key(start), self._attributes_of_modules())
        except RecursionError:
            self.key = self._unknown()
        self.watch.seal()

    def random_state(self) -> Key:
        """It changes when a random number is drawn."""
        states = [_state(generator) for generator in self._generators]
        return repr(states), np.random.get_state()[1].tobytes(), np.random.get_state()[2:], random.getstate()  # type: ignore[index]

    def _unknown(self) -> Key:
        self.certain, self.foreign = False, True
        return None

    def _key(self, value: Any) -> Key:
        kind = type(value)
        if kind in _atoms:
            return value
        if kind is dict or kind is tuple or kind is list:
            return self._items(value if kind is tuple else self.watch.members(value))
        if kind is Output:
            return value.signal, value.reads, self._key(value.equation)
        if kind is types.MethodType:
            return self._key(value.__func__), self._key(self._stand_in(value.__self__))
        if kind is np.ndarray and not value.dtype.hasobject:
            return self.watch.content(value)
        if kind is float or kind is complex or kind is bool:
            return (repr(value),)  # 1, 1.0 and True are equal, and so are 0.0 and −0.0
        if kind is types.FunctionType and value.__closure__ is None and _in_library(value.__globals__.get("__name__")):
            return value
        if kind is Boundary:
            return kind, value.h
        if (seen := self._seen.get(id(value))) is not None:
            return kind.__name__, seen[0]
        if len(self._seen) > _MOST_OBJECTS:
            return self._unknown()
        self._seen[id(value)] = len(self._seen), value
        return self._contents(value)

    def _items(self, group: dict[Any, Any] | list[Any] | tuple[Any, ...]) -> Key:
        items = (*group, *group.values()) if isinstance(group, dict) else group
        return type(group), *[item if type(item) in _atoms else self._key(item) for item in items]

    def _stand_in(self, owner: object) -> object:
        """A copy's ports keep the methods of the original, which counts as the copy for as long as they are twins."""
        if owner is self.start or not are_twins(owner, self.start):
            return owner
        self.watch.members(self.watch.variables(owner)["_declared"])
        return self.start

    def _contents(self, value: Any) -> Key:
        kind = type(value)
        if _is_own_value(kind):
            _atoms.add(kind)
            del self._seen[id(value)]
            return value
        if kind is types.FunctionType and not _is_pure(value):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, Block):
            shapes = tuple((name, getattr(v, "shape", ())) for name, v in value.parameters.items())
            own = dict(self.watch.variables(value))
            self.watch.members(own.pop("_declared", ()))
            return self._key(kind), shapes, self._items(own)
        if kind is slice:
            return kind, self._key((value.start, value.stop, value.step))
        if kind is set or kind is frozenset:
            return kind, *map(self._key, self.watch.members(value))
        if isinstance(value, np.number | np.bool):
            return kind, value.tobytes()
        if isinstance(value, np.dtype) or _is_pure(value):
            return value
        if kind is functools.partial:
            return kind, self._items(tuple(self.watch.attribute(value, part) for part in ("func", "args", "keywords")))
        if kind is property:
            return kind, self._key(value.fget)
        if kind is staticmethod or kind is classmethod:
            return kind, self._key(value.__func__)
        if kind is types.ModuleType:
            if value.__name__.partition(".")[0] not in (*_PURE_MODULES, _LIBRARY):
                self._modules.append(value)
            elif _IMPURE.intersection(value.__name__.split(".")):
                self._unknown()
            return value
        if isinstance(value, _GENERATORS):
            self._generators.append(value)
        elif isinstance(owner := getattr(value, "__self__", None) if callable(value) else None, _GENERATORS):
            self._generators.append(owner)
        elif kind is types.SimpleNamespace or _is_plain_class(kind):
            return self._key(kind), self._items(self.watch.variables(value))
        return self._unknown()

    def _function(self, function: types.FunctionType) -> Key:
        read = self.watch.attribute
        try:
            cells = [read(cell, "cell_contents") for cell in function.__closure__ or ()]
        except ValueError:  # a name that is not bound yet
            return self._unknown()
        code, *given = (read(function, name) for name in ("__code__", "__defaults__", "__kwdefaults__", "__dict__"))
        own = tuple, self._items(cells), *map(self._key, given)
        if _in_library(function.__globals__.get("__name__")):
            return code, own
        self.foreign = True
        names, global_names, imports = _names(code)
        self._names |= names
        if imports or not _IMPURE.isdisjoint(names):
            self._unknown()
        scopes = function.__globals__, vars(builtins)
        has = self.watch.has
        used = {name: next((scope[name] for scope in scopes if has(scope, name)), None) for name in global_names}
        return code, own, self._items(used)

    def _class(self, kind: type) -> Key:
        if _in_library(kind.__module__):  # a user may still replace one of its methods
            members = (member for base in kind.__mro__[:-1] for member in self.watch.members(vars(base).values()))
            functions = (member for member in members if type(member) is types.FunctionType)
            return kind, *(self._key(f) for f in functions if not _in_library(f.__globals__.get("__name__")))
        if _is_pure(kind):
            return kind
        if not kind.__flags__ & _IS_PYTHON_CLASS or type(kind).__module__ not in ("builtins", "abc"):
            return self._unknown()
        self.foreign = True
        # A block is built before it is traced, and a dataclass's own methods only handle its fields.
        unread = {"__init__"} if issubclass(kind, Block) else set()
        if dataclasses.is_dataclass(kind):
            unread |= {"__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__"}
        read = {k: v for k, v in self.watch.members(vars(kind)).items() if k not in _BOOKKEEPING | unread}
        return self._key(self.watch.attribute(kind, "__bases__")), self._items(read)

    def _attributes_of_modules(self) -> Key:
        """A module may be handed on, so take each attribute that any of the code names."""
        found: dict[tuple[int, str], Key] = {}
        while fresh := [
            (index, name)
            for index, module in enumerate(self._modules)
            for name in sorted(self._names | {"__getattr__"})
            if (index, name) not in found and self.watch.has(vars(module), name)
        ]:
            for index, name in fresh:
                value = vars(self._modules[index])[name]
                found[index, name] = self._unknown() if name == "__getattr__" else self._key(value)
        return tuple(found.items())


@functools.cache
def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] == _LIBRARY


def _is_own_value(kind: Any) -> bool:
    """Whether it is one of this library's immutable classes that compare by value: a grid, a port, a formula."""
    options = getattr(kind, "__dataclass_params__", None)
    frozen = options is not None and options.frozen and options.eq
    return kind is Formula or (frozen and _in_library(kind.__module__))


def _is_plain_class(kind: type) -> bool:
    """Whether its instances hold all in their `__dict__`, and nothing in slots or in compiled code."""
    no_larger = kind.__basicsize__ <= Reach.__basicsize__ and not kind.__itemsize__
    return bool(no_larger and kind.__dictoffset__ and kind.__flags__ & _IS_PYTHON_CLASS)


def _is_pure(value: Any) -> bool:
    """Whether it is the very function or class that a pure module, or this library, offers under its name."""
    name = getattr(value, "__name__", None) if callable(value) else None
    if not isinstance(name, str) or name in _IMPURE:
        return False
    homes = ("numpy", "scipy.special") if type(value) is np.ufunc else (getattr(value, "__module__", None) or "",)
    for home in homes:
        path = home.split(".")
        wrapper = path[0] == _LIBRARY and type(value) is not types.FunctionType  # such as an `lru_cache`
        pure = (wrapper or path[0] in _PURE_MODULES) and _IMPURE.isdisjoint(path)
        if pure and getattr(sys.modules.get(home), name, None) is value:
            return True
    return False


@functools.lru_cache(maxsize=1024)
def _names(code: types.CodeType) -> tuple[frozenset[str], tuple[str, ...], bool]:
    """Every name in the code and in the functions within it, the global ones, and whether it imports."""
    instructions = list(dis.get_instructions(code))
    names = set(code.co_names)
    global_names = {step.argval for step in instructions if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    imports = any(step.opname == "IMPORT_NAME" for step in instructions)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            more, more_global, more_imports = _names(inner)
            names, global_names, imports = names | more, global_names.union(more_global), imports or more_imports
        elif isinstance(inner, str):  # as in hasattr(settings, "gain")
            names.update({inner} - _IMPURE)
    return frozenset(names), tuple(sorted(global_names)), imports


def _state(generator: Any) -> object:
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else hash(generator.getstate())
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state
