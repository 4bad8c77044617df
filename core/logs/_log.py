"""A log as numbers over time."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, InputError, PathLike, choice, limits

from ._cells import Cells, Texts
from ._columns import Heading, places_of
from ._numbers import numbers_of
from ._text_file import MOST_ROWS, cells_of_file
from ._times import converted, is_stamped, seconds_of_stamps, times_of_numbers

if TYPE_CHECKING:
    import pandas

LogSource: TypeAlias = "PathLike | pandas.DataFrame"


@dataclass(frozen=True)
class Log:
    """Columns by the names that were asked for. A cell without a reading is NaN."""

    name: str
    #: It never decreases. Numbers keep their origin; clock times and dates count from the first row.
    time: Array
    columns: Mapping[str, Array]
    #: The unit of each column, or "" if the log gives none.
    units: Mapping[str, str]
    #: For each row, its line in the file or its position in the DataFrame.
    lines: NDArray[np.int64]
    #: What was converted or left out, for the user to see.
    notes: Sequence[str]


def read_log(
    source: LogSource, time: str, columns: Sequence[str], *, decimal: str | None = None, time_unit: str = "s"
) -> Log:
    """Read the time and the named columns.

    `decimal`, "." or ",", is needed only where the numbers are ambiguous. The time is converted to `time_unit`; where
    the log gives it no unit, it is taken to be in that unit already.
    """
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    names = list(dict.fromkeys([time, *columns]))
    cells = cells_of_file(Path(source), names) if isinstance(source, str | os.PathLike) else _of_frame(source, names)

    clock = cells.columns[time]
    if isinstance(clock, Texts) and is_stamped(clock):
        values = numbers_of(cells, names[1:], decimal)
        times = converted(cells, time, seconds_of_stamps(cells, time, clock), "s", time_unit)
    else:
        values = numbers_of(cells, names, decimal)
        times = times_of_numbers(cells, time, values[time], time_unit)
    values[time] = times

    rows = _rows_in_order(cells, time, times)
    for name in names[1:]:
        _count_gaps(cells, name, rows[np.isnan(values[name][rows])], len(rows))
    return Log(
        name=cells.source,
        time=times[rows],
        columns={name: values[name][rows] for name in columns},
        units={name: cells.headings[name].unit for name in columns},
        lines=cells.lines[rows],
        notes=tuple(cells.notes),
    )


def _rows_in_order(cells: Cells, time: str, times: Array) -> NDArray[np.intp]:
    """The rows that have a time, which must not run backwards."""
    _count_gaps(cells, time, np.flatnonzero(np.isnan(times)), len(times))
    rows = np.flatnonzero(~np.isnan(times))
    steps = np.diff(times[rows])
    for index in np.flatnonzero(steps < 0)[:1]:
        raise cells.error(
            rows[index + 1],
            f"time runs backwards, by {-steps[index]:.6g}: sort the rows by {time}, or save each run on its own",
        )
    return rows


def _count_gaps(cells: Cells, name: str, gaps: NDArray[np.intp], rows: int) -> None:
    if len(gaps) == rows:
        raise cells.error(0, f"the column {name} has no number, here or below: name another column")
    if len(gaps):
        more = f" and in {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
        cells.notes.append(f"{cells.where(gaps[0])}: {name} has no value in this row{more}")


def _of_frame(frame: Any, names: Sequence[str]) -> Cells:
    """The time may also be the index. Columns of text are read like those of a file."""
    import pandas

    source = "the DataFrame"
    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"a log is the path of a CSV file or a pandas DataFrame, got {type(frame).__name__}")
    limits.at_most(len(frame), MOST_ROWS, f"the count of rows in {source}", "cut it, or keep every tenth row")
    if frame.empty:
        raise InputError(f"{source} is empty: it needs rows of data")
    series = [frame.iloc[:, place] for place in range(frame.shape[1])]
    headings = [Heading.of(str(label)) for label in frame.columns]
    if frame.index.nlevels == 1 and (label := str(frame.index.name or "index")) not in map(str, frame.columns):
        series.append(frame.index.to_series())
        headings.append(Heading.of(label))

    cells = Cells(source, {}, {}, np.arange(len(frame)), row_word="row")
    for name, place in places_of(names, headings, source).items():
        column, cells.headings[name] = series[place], headings[place]
        if column.dtype.kind in "mM":
            elapsed = column - column.min() if column.dtype.kind == "M" else column
            column, cells.headings[name] = elapsed / pandas.Timedelta(seconds=1), headings[place]._replace(unit="s")
        if column.dtype.kind in "fiub":
            cells.columns[name] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            texts = cells.columns[name] = Texts()
            texts.extend(["" if pandas.isna(cell) else str(cell) for cell in column])
    return cells
