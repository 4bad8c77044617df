"""From a log to the records that are fitted, and from a long record to a short one for the first search."""

import itertools
from collections.abc import Sequence

import numpy as np

from safecascade.core import Array, InputError
from safecascade.core.logs import Log

from ._problem import Record

_LEAST_ROWS = 30
#: The input counts as unknown over a gap that is this many times the usual step.
_LONG_GAP = 20
_MOST_PIECES = 20


def records_of(log: Log, input_name: str, sensors: Sequence[str]) -> tuple[list[Record], list[str]]:
    """The log, cut where the input is unknown for long, and notes on that. Short gaps in the input are bridged."""
    logged = log.columns[input_name]
    readings = np.column_stack([log.columns[name] for name in sensors])
    has_input = np.flatnonzero(~np.isnan(logged))
    steps = np.diff(log.time[has_input])
    if len(has_input) < _LEAST_ROWS or not steps.any():
        raise InputError(f"{log.name} is too short: a fit needs {_LEAST_ROWS} rows with an input, and time must pass")
    inputs = np.where(np.isnan(logged), np.interp(log.time, log.time[has_input], logged[has_input]), logged)

    notes = []
    if np.mean(steps == 0) > 0.1:
        line = log.lines[has_input[np.argmin(steps) + 1]]
        notes.append(
            f"{log.name}: many rows repeat the time, first at {line}, and count as one instant: log finer times"
        )
    gaps = np.flatnonzero(steps > _LONG_GAP * np.quantile(steps[steps > 0], 0.9))
    pieces = [piece for piece in np.split(has_input, gaps + 1) if len(piece) >= _LEAST_ROWS]
    if len(gaps):
        can_cut = 0 < len(pieces) <= _MOST_PIECES
        pieces = pieces if can_cut else [has_input]
        notes.append(
            f"{log.name}: the input is unknown for {steps[gaps[0]]:.6g} after t = {log.time[has_input[gaps[0]]]:.9g}"
            + (f" and in {len(gaps) - 1} more gaps" if len(gaps) > 1 else "")
            + (", so each stretch is fitted with its own start" if can_cut else ", and is bridged by a straight line")
        )
    records = []
    for number, piece in enumerate(pieces, 1):
        rows = slice(piece[0], piece[-1] + 1)
        name = log.name if len(pieces) == 1 else f"{log.name}, part {number}"
        if not np.isnan(readings[rows]).all():
            records.append(Record(name, log.time[rows], inputs[rows], readings[rows], log.lines[rows]))
    if not records:
        raise InputError(f"{log.name} has no readings in the rows that have an input: check the columns")
    return records, notes


def averaged(record: Record, rows: int) -> Record:
    """At most so many rows, each the mean of a run. The means of a linear plant's signals obey the same equations."""
    if len(record.time) <= rows:
        return record
    starts = np.linspace(0, len(record.time), rows, endpoint=False).astype(int)

    def means(values: Array) -> Array:
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return np.add.reduceat(np.where(known, values, 0), starts) / np.add.reduceat(known, starts, dtype=int)

    return Record(record.name, means(record.time), means(record.input), means(record.readings), record.lines[starts])


def liveliest(record: Record, rows: int) -> Record:
    """The stretch of so many rows in which the input varies most. It keeps the fast motion that means would lose."""
    edges = range(0, len(record.time) + 1, rows)
    stretches = [slice(*pair) for pair in itertools.pairwise(edges) if record.known[slice(*pair)].any()]
    part = max(stretches, key=lambda stretch: float(np.std(record.input[stretch])), default=slice(None))
    return Record(record.name, record.time[part], record.input[part], record.readings[part], record.lines[part])
