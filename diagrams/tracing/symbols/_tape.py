"""The record of one trace: every number that it met, and the checks and relations found on the way.

Each number has an *id*, its place on the tape. It is a constant, or an element of a CasADi column. Id 0 is the
constant zero, so that NumPy's functions which pad with zeros work on arrays of ids.
"""

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array

from ._aliases import Aliases

#: An array of ids, or one id where NumPy has an immutable scalar.
Ids: TypeAlias = Any

# The traits of a number, as bits. A result has those of all its operands.
VARIABLE = 1  # it is not known while tracing
TIME = 2  # it moves with time
STATE = 4  # it moves with a state or an input
UNBOUNDED = 8  # it may be infinite or NaN
FAST = TIME | STATE

_CONSTANT = -1
_ACTIVE: ContextVar["Tape"] = ContextVar("tape")
_CASADI = threading.RLock()


class Untraceable(ValueError):
    """The reason and the remedy. It is noted when made, in case the block's own code catches it."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        if tape := _ACTIVE.get(None):
            tape.refusals.append(self)


@dataclass
class Check:
    """A condition that stops the run: a block's own `require`, or a `refusal` of what only NumPy computes rightly."""

    failed: ca.MX
    message: str
    value: ca.MX
    refusal: bool = False
    #: True if it was made under `seldom`, so that it may be left out of the fast code.
    seldom: bool = False


@dataclass
class Relation:
    """A value that jumps or has a kink. In the trace, `symbol` stands for its `definition`."""

    block: str
    symbol: ca.MX
    definition: ca.MX
    jump: bool
    #: Each is (z, the traits of its elements, the element of the value that each belongs to).
    crossings: list[tuple[ca.MX, NDArray[np.uint8], NDArray[np.intp]]]
    #: Whether the branch of `when` that holds the relation is taken.
    active: ca.MX


@dataclass
class Choice:
    """A selection between a signal and a fixed value. Where `saturated` is true, the fixed value is chosen."""

    block: str
    saturated: ca.MX
    #: The index of the relation that stands for the result.
    relation: int


@contextmanager
def simplifying(allowed: bool) -> Iterator[None]:
    """Whether CasADi may use rules such as a/a = 1 and 0·a = 0, which do not hold for NaN and infinity.

    A trace must do without them, and a derivative needs them. The option is global, so threads take turns.
    """
    with _CASADI:
        before = ca.GlobalOptions.getSimplificationOnTheFly()
        ca.GlobalOptions.setSimplificationOnTheFly(allowed)
        try:
            yield
        finally:
            ca.GlobalOptions.setSimplificationOnTheFly(before)


class Tape:
    def __init__(self) -> None:
        self.traits = np.zeros(1024, np.uint8)
        #: The value of each constant.
        self.numbers = np.zeros(1024)
        self._owners = np.full(1024, _CONSTANT)
        self._count = 1
        #: The first id of each CasADi column, and the column.
        self._sources: list[tuple[int, ca.MX]] = []
        self._scalars: dict[str, int] = {(0.0).hex(): 0}
        self._gathered: dict[Hashable, ca.MX] = {}
        #: A hash of all operations and constants so far. Two traces of pure functions have the same.
        self.digest = 0
        #: The name of the block whose function runs.
        self.block = ""
        self.aliases = Aliases()
        self.refusals: list[Untraceable] = []
        self.begin()

    def begin(self, *, relations: bool = False) -> None:
        """Start on another function. With `relations`, its jumps and kinks are noted."""
        self.checks: list[Check] = []
        #: The conditions under which the `seldom` checks matter.
        self.doubts: list[ca.MX] = []
        self.relations: list[Relation] | None = [] if relations else None
        self.choices: list[Choice] = []
        #: The id of the condition under which the present branch of `when` is taken; None outside any.
        self.branch: Ids = None
        #: The ids of results, by operation and operands.
        self.known: dict[Hashable, Ids] = {}

    @staticmethod
    def active() -> "Tape":
        if tape := _ACTIVE.get(None):
            return tape
        raise Untraceable("a symbol from an earlier trace is in use: a block must keep nothing between calls")

    @contextmanager
    def recording(self) -> Iterator["Tape"]:
        token = _ACTIVE.set(self)
        try:
            with simplifying(False), np.errstate(all="ignore"):
                yield self
        finally:
            _ACTIVE.reset(token)

    def note(self, *facts: Hashable) -> None:
        self.digest = hash((self.digest, *facts))

    def constant(self, values: Array) -> Ids:
        """The ids of these numbers, in their shape."""
        self.note(values.tobytes())
        if values.ndim == 0 and (known := self._scalars.get(float(values).hex())) is not None:
            return np.int64(known)
        place = self._reserve(values.size)
        self.numbers[place] = values.ravel()
        self.traits[place] = UNBOUNDED * ~np.isfinite(values.ravel())
        if values.ndim == 0:
            self._scalars[float(values).hex()] = place.start
        return np.arange(place.start, place.stop).reshape(values.shape)[()]

    def variable(self, column: ca.MX, shape: tuple[int, ...], traits: Any) -> Ids:
        """The ids of a column's elements, which fill the shape row by row."""
        place = self._reserve(column.numel())
        self._owners[place] = len(self._sources)
        self._sources.append((place.start, column if column.is_dense() else ca.densify(column)))
        self.traits[place].reshape(shape)[...] = traits | VARIABLE
        return np.arange(place.start, place.stop).reshape(shape)[()]

    def _reserve(self, count: int) -> slice:
        place = slice(self._count, self._count + count)
        if place.stop > len(self.traits):
            room = (0, place.stop)
            self.traits, self.numbers = np.pad(self.traits, room), np.pad(self.numbers, room)
            self._owners = np.pad(self._owners, room, constant_values=_CONSTANT)
        self._count = place.stop
        return place

    def column(self, ids: Ids) -> ca.MX:
        """The numbers with these ids, row by row, as one CasADi column."""
        key = ids.tobytes()
        if key not in self._gathered:
            self._gathered[key] = self._gather(ids.ravel()) if ids.size else ca.MX(0, 1)
        return self._gathered[key]

    def _gather(self, ids: Ids) -> ca.MX:
        owners = self._owners[ids]
        cuts = np.flatnonzero(owners[1:] != owners[:-1]) + 1
        if not len(cuts):
            return self._from_one_source(ids)
        # Interleaved sources, as after np.stack(..., axis=1), are joined first and then put in order.
        if len(cuts) > 2 * len(np.unique(owners)):
            order = np.argsort(owners, kind="stable")
            return ca.vec(self._gather(ids[order]).nz[np.argsort(order).tolist()])
        return ca.vertcat(*map(self._from_one_source, np.split(ids, cuts)))

    def _from_one_source(self, ids: Ids) -> ca.MX:
        if (owner := self._owners[ids[0]]) == _CONSTANT:
            return ca.MX(ca.DM(self.numbers[ids].tolist()))
        first, column = self._sources[owner]
        start = int(ids[0]) - first
        if len(ids) > 1 and (np.diff(ids) != 1).any():
            return ca.vec(column.nz[(ids - first).tolist()])
        return column if len(ids) == column.numel() else column[start : start + len(ids)]
