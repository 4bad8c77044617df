"""Keeps every k-th row of a run and its last, and shows all rows to the jury."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from safecascade.core import Array, Field, InputError, integer, limits
from safecascade.core.formulas import verified
from safecascade.diagrams.model import Model
from safecascade.diagrams.results import Result
from safecascade.diagrams.safety import Jury, Stretches, judge_together

from ._engine import columns

#: An engine is given room for at most this many values at a time.
_STRETCH_VALUES = 2**20
#: So many times are kept for later runs. To copy is quicker than to divide.
_KEPT_TIMES = 2**14


def recorded_names(model: Model, record: str | Iterable[str] | None) -> dict[str, str]:
    """The result's names, and the port behind each."""
    if record is None or record == "all":
        keys = model.signals if record else model.recorded
        return {key: key for key in keys} | dict(model.aliases)
    return {name: model.resolve(name) for name in ([record] if isinstance(record, str) else record)}


def _times(step: float, first: int, end: int, every: int) -> Array:
    """For a step of 0.001, k / 1000 is the float nearest to the decimal, and k·0.001 is not."""
    counts = np.arange(first, end, every, dtype=float)
    return np.divide(counts, 1 / step, out=counts)


@lru_cache(maxsize=4)
def _early_times(step: float, end: int) -> Array:
    return _times(step, 0, end, 1)


class Recorder:
    """With `own_room`, an engine fills the rows that `room` gives. Without, the rows come from a batch."""

    def __init__(
        self, jury: Jury, names: Mapping[str, str], step: float, steps: int, every: int, *, own_room: bool = True
    ) -> None:
        self.jury, self.names, self.step, self.steps = jury, names, step, steps
        self.every = integer("record_every", every, 1, limits.STEPS)
        kept = list(dict.fromkeys(names.values()))
        #: What the engine computes: the outputs to keep, then those that only the jury needs.
        self.keys = list(dict.fromkeys(kept + jury.keys))
        self.places, self.width = columns(jury.equipped, self.keys)
        self._kept_width = columns(jury.equipped, kept)[1] if len(kept) < len(self.keys) else self.width
        count = -(-steps // self.every) + 1
        remedy = "raise record_every, or record fewer signals"
        limits.at_most(count * (self._kept_width + 1), limits.RECORDED_VALUES, "the count of recorded values", remedy)
        #: Whether the engine writes straight into the table, which is quicker than a copy but may waste columns.
        affordable = self.width == self._kept_width or count * self.width <= _STRETCH_VALUES
        self._direct = own_room and self.every == 1 and affordable
        self._table = np.empty((count, self.width if self._direct else self._kept_width))
        self._filled = self._done = 0
        self._last_row = np.zeros(0)
        self._expected: Array | None = None
        #: What the result needs to be resumed.
        self.continuation: dict[str, Any] = {}

    def prefill(self, earlier: Result, row: int, *, verify: bool) -> None:
        """Take over an earlier run up to its last row. With `verify`, the next row must equal that one."""
        count = len(earlier.time)
        for name, key in self.names.items():
            self._table[:count, self.places[key]] = earlier[name]
        self._done, self._filled = row, count - 1
        self._expected = self._table[count - 1, : self._kept_width].copy() if verify else None

    def next_count(self, most: int) -> int:
        """How many rows the next stretch has."""
        return min(most, max(1, _STRETCH_VALUES // max(1, self.width)), self.steps + 1 - self._done)

    def room(self, most: int) -> Array:
        """Space for the engine's next rows."""
        count = self.next_count(most)
        return self._table[self._done : self._done + count] if self._direct else np.empty((count, self.width))

    def take(self, rows: Array, between: Sequence[tuple[float, Array]]) -> None:
        """The next rows of the run, and rows at other times, which only the jury sees."""
        if not len(rows):
            return
        self.keep(rows)
        if not self.jury.keys:
            return
        t, t_next = self.latest_times(len(rows))
        if between:
            times, extra = zip(*between, strict=True)
            t = np.concatenate([times, t])
            order = np.argsort(t, kind="stable")  # which keeps the value before a jump ahead of the one after it
            t, rows = t[order], np.concatenate([extra, rows])[order]
        judge_together([self.jury], Stretches(t, t_next, self.matrices(rows[None], self.jury.keys)))

    def keep(self, rows: Array) -> None:
        """The next rows of the run, without showing them to the jury."""
        rows = rows[:, : self._kept_width]
        if self._expected is not None:
            if not np.allclose(rows[0], self._expected, rtol=1e-9, atol=0):
                raise InputError(
                    "cannot resume: a block keeps its state out of reach, and repeating the earlier run gave other "
                    "values; simulate from the start"
                )
            self._expected = None
        first, self._done, self._last_row = self._done, self._done + len(rows), rows[-1].copy()
        kept = rows[-first % self.every :: self.every]
        if not self._direct:
            self._table[self._filled : self._filled + len(kept)] = kept
        self._filled += len(kept)

    def latest_times(self, count: int) -> tuple[Array, Array]:
        """The times of so many rows that were kept last, and the ends of the steps after them."""
        ticks = self._times(self._done - count, min(self._done, self.steps) + 1)
        return ticks[:count], ticks[1:]

    def _times(self, first: int, end: int, every: int = 1) -> Array:
        if end <= _KEPT_TIMES:
            return _early_times(self.step, end)[first::every].copy()
        return _times(self.step, first, end, every)

    def matrices(self, rows: Array, keys: Iterable[str]) -> dict[str, Array]:
        """The columns of each of these outputs, with an axis for its elements even if it is a scalar."""
        places = {key: self.places[key] for key in keys}
        return {key: rows[..., at] if isinstance(at, slice) else rows[..., at, None] for key, at in places.items()}

    def result(self, summary: dict[str, Any]) -> Result:
        model, t = self.jury.model, self._times(0, self._done, self.every)
        if self._done and (self._done - 1) % self.every:
            self._table[self._filled, : self._kept_width] = self._last_row
            t = np.append(t, self._times(self._done - 1, self._done))
        table = self._table[: len(t)]
        if self._done > self.steps:
            t[-1] = self.jury.stop
        signals = {name: table[:, self.places[key]] for name, key in self.names.items()}
        units = {name: unit for name, key in self.names.items() if (unit := model.signals[key].unit)}
        notes: dict[str, Any] = {"roles": dict(self.jury.roles), "units": units}
        if isinstance(field := model.signals.get(self.jury.roles.get("u", "")), Field):
            notes["nodes"] = field.grid.nodes.tolist()
            units |= {name: unit for name, unit in (("time", field.time_unit), ("x", field.length_unit)) if unit}
        self._add_requirements(t, table, signals, notes)
        return Result(t, signals, summary, notes, self.continuation)

    def _add_requirements(self, t: Array, table: Array, signals: dict[str, Array], notes: dict[str, Any]) -> None:
        """h for each requirement whose signal is recorded, and for the first one the boundary of its safe set."""

        def add(name: str, values: Array) -> str:
            while name in signals:  # a block of the user's may be called safety
                name += "_"
            signals[name] = values + 0 * t
            return name

        for index, judge in enumerate(self.jury.judges):
            requirement = judge.requirement
            if requirement.signal not in self.names.values():
                continue
            y = self.matrices(table, [requirement.signal])[requirement.signal][:, judge.elements]
            h = np.broadcast_to(requirement.formula(y, t[:, None]), y.shape).min(axis=1)
            if index:
                add(f"safety.h.{requirement.name}", h)
                continue
            notes["roles"]["h"] = add("safety.h", h)
            with suppress(InputError):  # a requirement may also be a set with no single boundary
                boundary = verified(requirement.formula, 0.0)[0]
                notes["roles"]["rho"], notes["side"] = add("safety.rho", boundary.position(t)), boundary.side
