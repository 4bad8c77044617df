"""A signal from measured or planned samples."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import Array, Block, InputError, Names, Output, Scalar, Value, Vector, array, vector

from ._sources import EARLY


class Table(Block):
    """Plays samples: `Table(times, values)`, or `Table("log.csv", time="t", column="U")`.

    `values` has a number, or a row of them, for each time. Without it, the first column of the one array is time.
    A file or a DataFrame is read as `fit` reads a log; `column` may be a list, and empty cells are skipped.

    Between samples the output follows a straight line, or stays at the last sample with `hold=True`. Two samples
    at one time make a jump. Before the first sample and after the last, it stays at those.
    """

    def __init__(
        self,
        source: Any,
        values: ArrayLike | None = None,
        *,
        time: str | None = None,
        column: str | Sequence[str] | None = None,
        decimal: str | None = None,
        hold: bool = False,
        port: str = "y",
    ) -> None:
        unit, self._hold, self._port = "", bool(hold), port
        if isinstance(source, str | os.PathLike) or hasattr(source, "columns"):
            if time is None or column is None or values is not None:
                raise InputError('name the columns to read, as in Table("log.csv", time="t", column="U")')
            is_vector = not isinstance(column, str)
            channels, unit = _from_log(source, time, [column] if isinstance(column, str) else list(column), decimal)
        else:
            if time is not None or column is not None:
                raise InputError("time and column name the columns of a file: give arrays as Table(times, values)")
            times, samples = _from_arrays(source, values)
            is_vector = samples.ndim == 2
            channels = [(times, channel) for channel in samples.reshape(len(times), -1).T]
        self._channels = [_increasing(times, samples, self._hold) for times, samples in channels]
        signal = Vector(len(channels), unit=unit) if is_vector else Scalar(unit=unit)
        super().__init__(outputs={port: Output(signal, self._values if is_vector else self._value)})

    def _value(self, t: Value, x: Value, u: Names, p: Names, channel: int = 0) -> Value:
        times, samples, rows = self._channels[channel]
        if self._hold:
            # Interpolating at a whole row picks its sample; unlike an index, that can be traced.
            return np.interp(np.floor(np.interp(t, times, rows)), rows, samples)
        return np.interp(t, times, samples)

    def _values(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return np.stack([self._value(t, x, u, p, channel) for channel in range(len(self._channels))])

    def tabulate(self, times: Array, p: Names) -> dict[str, Array]:
        return {self._port: self.outputs[self._port].equation(times, None, None, p).T}


def _from_arrays(source: ArrayLike, values: ArrayLike | None) -> tuple[Array, Array]:
    if values is None:
        table = array("the table", source)
        if table.ndim != 2 or table.shape[1] < 2:
            raise InputError(f"the table has shape {table.shape}: give rows of (time, value), or Table(times, values)")
        source, values = table[:, 0], table[:, 1] if table.shape[1] == 2 else table[:, 1:]
    times, samples = vector("times", source), np.atleast_1d(array("values", values))
    if samples.ndim > 2 or len(samples) != len(times) or not samples.size:
        raise InputError(f"values has shape {samples.shape}: give a number or a row for each of {len(times)} times")
    for index in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(f"times go back from {times[index]:g} to {times[index + 1]:g}: sort the samples")
    return times, samples


def _from_log(source: Any, time: str, names: list[str], decimal: str | None) -> tuple[list[tuple[Array, Array]], str]:
    """(times, samples) for each column, and their unit if they share one."""
    from safecascade.core.logs import read_log

    log = read_log(source, time=time, columns=names, decimal=decimal)
    for note in log.notes:
        warnings.warn(note, stacklevel=3)
    channels = []
    for name in names:
        filled = ~np.isnan(log.columns[name])
        if not filled.any():
            raise InputError(f"the column {name} has no number: choose another")
        channels.append((log.time[filled], log.columns[name][filled]))
    units = {log.units[name] for name in names}
    return channels, units.pop() if len(units) == 1 else ""


def _increasing(times: Array, samples: Array, hold: bool) -> tuple[Array, Array, Array]:
    """Strictly increasing times, their samples, and the numbers of the rows. A jump becomes a very steep line."""
    if len(times) == 1:
        times, samples = np.repeat(times, 2), np.repeat(samples, 2)
    last, first = np.r_[np.diff(times) > 0, True], np.r_[True, np.diff(times) > 0]
    lead = EARLY * np.maximum(np.abs(times), (times[-1] - times[0]) / len(times) or 1.0)
    early = np.where(first & ~last, 2 * lead, np.where(hold | ~first, lead, 0.0))
    kept = first | last
    times = (times - early)[kept]
    if (np.diff(times) <= 0).any():
        raise InputError("times are too close together for their size: count them from the first sample")
    return times, samples[kept], np.arange(len(times), dtype=float)
