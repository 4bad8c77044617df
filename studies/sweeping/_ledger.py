"""A sweep's table, which may have a million rows."""

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from safecascade.core import Array
from safecascade.studies.runs import NUMBERS, Row, Table

from ._points import Points

if TYPE_CHECKING:
    import pandas as pd

#: The varied values of some runs, or else their measures, by the number of each run.
Rows: TypeAlias = dict[int, Row]
#: So many rows are unpacked at a time.
_PAGE = 4096


class Ledger(Table):
    """It keeps a column in an array, so that a run takes about 120 bytes. `kept` names the signals to keep."""

    def __init__(self, points: Points, extras: Sequence[str], kept: Sequence[str]) -> None:
        Table(points.keys, [*extras, *kept])  # refuses a name that is taken
        super().__init__(points.keys, extras)
        self._points, count = points, len(points)
        #: Whether each run has been entered.
        self.done = np.zeros(count, bool)
        self._cells = {
            name: np.full(count, np.nan if name in NUMBERS or name in extras else None)
            for name in self.columns[len(self.keys) :]
        }
        #: For each kept signal, an array of each run.
        self.signals = {name: np.full(count, None) for name in kept}

    def __len__(self) -> int:
        return len(self.done)

    def enter(self, rows: Rows) -> None:
        """Each has the table's cells after the varied values, and then the kept signals."""
        runs, columns = list(rows), zip(*rows.values(), strict=True)
        for cells, values in zip(self._cells.values(), columns, strict=False):
            # Most runs share their verdict, reason and warnings, so each text is held once.
            cells[runs] = [sys.intern(value) if type(value) is str else value for value in values]
        for arrays, signals in zip(self.signals.values(), columns, strict=True):
            for run, signal in zip(runs, signals, strict=True):
                arrays[run] = np.asarray(signal, dtype=float)
        self.done[runs] = True

    def column(self, name: str) -> list[Any]:
        return self._points.column(name) if name in self.keys else _plain(self._cells[name])

    def rows_at(self, runs: Sequence[int]) -> list[Row]:
        columns = [_plain(cells[runs]) for cells in self._cells.values()]
        return [[*self._points[run], *cells] for run, *cells in zip(runs, *columns, strict=True)]

    def __iter__(self) -> Iterator[Row]:
        for first in range(0, len(self), _PAGE):
            yield from self.rows_at(range(first, min(first + _PAGE, len(self))))

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        varied = {key: self._points.column(key) for key in self.keys}
        cells = {name: cells.tolist() if cells.dtype == object else cells for name, cells in self._cells.items()}
        return pd.DataFrame(varied | cells | self.signals)


def _plain(cells: Array) -> list[Any]:
    """With None where a run has no such number."""
    return list((cells if cells.dtype == object else np.where(np.isnan(cells), np.array(None), cells)).tolist())
