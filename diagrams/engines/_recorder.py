"""Keeps every k-th row of a run and its last, and shows all rows to the jury."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, Field, InputError, integer, limits
from safecascade.core.formulas import verified
from safecascade.diagrams.model import Model, split
from safecascade.diagrams.results import Result
from safecascade.diagrams.safety import Jury

from ._engine import columns

#: An engine is given room for at most this many values at a time.
_STRETCH_VALUES = 2**20


def recorded_names(model: Model, record: str | Iterable[str] | None) -> dict[str, str]:
    """The result's names, and the port behind each."""
    if record is None or record == "all":
        keys = [key for key in model.signals if record or model.blocks[split(key)[0]].outputs[split(key)[1]].recorded]
        return {key: key for key in keys} | dict(model.aliases)
    return {name: model.resolve(name) for name in ([record] if isinstance(record, str) else record)}


class Recorder:
    def __init__(self, jury: Jury, names: Mapping[str, str], step: float, steps: int, every: int) -> None:
        self.jury, self.names, self.step, self.steps = jury, names, step, steps
        self.every = integer("record_every", every, 1, limits.STEPS)
        kept = list(dict.fromkeys(names.values()))
        #: What the engine computes: the outputs to keep, then those that only the jury needs.
        self.keys = list(dict.fromkeys(kept + jury.keys))
        self._places, self._width = columns(jury.equipped, self.keys)
        self._kept_width = columns(jury.equipped, kept)[1]
        count = -(-steps // self.every) + 1
        remedy = "raise record_every, or record fewer signals"
        limits.at_most(count * (self._kept_width + 1), limits.RECORDED_VALUES, "the count of recorded values", remedy)
        #: Whether the engine writes straight into the table, which is quicker than a copy but may waste columns.
        self._direct = self.every == 1 and (self._width == self._kept_width or count * self._width <= _STRETCH_VALUES)
        self._table = np.empty((count, self._width if self._direct else self._kept_width))
        self._filled = self._done = 0
        self._last_row = np.zeros(0)
        self._expected: Array | None = None
        #: What the result needs to be resumed.
        self.continuation: dict[str, Any] = {}

    def prefill(self, earlier: Result, row: int, *, verify: bool) -> None:
        """Take over an earlier run up to its last row. With `verify`, the next row must equal that one."""
        count = len(earlier.time)
        for name, key in self.names.items():
            self._table[:count, self._places[key]] = earlier[name]
        self._done, self._filled = row, count - 1
        self._expected = self._table[count - 1, : self._kept_width].copy() if verify else None

    def room(self, most: int) -> Array:
        """Space for the engine's next rows."""
        count = min(most, max(1, _STRETCH_VALUES // max(1, self._width)), self.steps + 1 - self._done)
        return self._table[self._done : self._done + count] if self._direct else np.empty((count, self._width))

    def take(self, rows: Array, between: Sequence[tuple[float, Array]]) -> None:
        """The next rows of the run, and rows at other times, which only the jury sees."""
        if not len(rows):
            return
        if self._expected is not None:
            if not np.allclose(rows[0, : self._kept_width], self._expected, rtol=1e-9, atol=0):
                raise InputError(
                    "cannot resume: a block keeps its state out of reach, and repeating the earlier run gave other "
                    "values; simulate from the start"
                )
            self._expected = None
        first, self._done, self._last_row = self._done, self._done + len(rows), rows[-1]
        kept = rows[-first % self.every :: self.every, : self._kept_width]
        if not self._direct:
            self._table[self._filled : self._filled + len(kept)] = kept
        self._filled += len(kept)
        if not self.jury.keys:
            return
        ticks = self._times(np.arange(first, min(self._done, self.steps) + 1))
        t = ticks[: len(rows)]
        if between:
            times, extra = zip(*between, strict=True)
            t = np.concatenate([times, t])
            order = np.argsort(t, kind="stable")  # which keeps the value before a jump ahead of the one after it
            t, rows = t[order], np.concatenate([extra, rows])[order]
        self.jury.take(t, ticks[1:], {key: self._matrix(rows, key) for key in self.jury.keys})

    def _times(self, counts: NDArray[np.intp]) -> Array:
        """For a step of 0.001, k / 1000 is the float nearest to the decimal, and k·0.001 is not."""
        return counts / (1 / self.step)

    def _matrix(self, rows: Array, key: str) -> Array:
        values = rows[:, self._places[key]]
        return values if values.ndim == 2 else values[:, None]

    def result(self, summary: dict[str, Any]) -> Result:
        model, counts = self.jury.model, np.arange(0, self._done, self.every)
        if self._done and (self._done - 1) % self.every:
            self._table[self._filled] = self._last_row[: self._kept_width]
            counts = np.append(counts, self._done - 1)
        t, table = self._times(counts), self._table[: len(counts)]
        if self._done > self.steps:
            t[-1] = self.jury.stop
        signals = {name: table[:, self._places[key]] for name, key in self.names.items()}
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
            y = self._matrix(table, requirement.signal)[:, judge.elements]
            h = np.broadcast_to(requirement.formula(y, t[:, None]), y.shape).min(axis=1)
            if index:
                add(f"safety.h.{requirement.name}", h)
                continue
            notes["roles"]["h"] = add("safety.h", h)
            with suppress(InputError):  # a requirement may also be a set with no single boundary
                boundary = verified(requirement.formula, 0.0)[0]
                notes["roles"]["rho"], notes["side"] = add("safety.rho", boundary.position(t)), boundary.side
