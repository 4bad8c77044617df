"""What a finished sweep leaves in its folder."""

import heapq
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from safecascade.core import together, write_text
from safecascade.diagrams.graph import Diagram, Recipe, flatten, svg
from safecascade.studies.reports import against_each, margin_map, page, units_of
from safecascade.studies.runs import drafted, tally, worst_first

from ._ledger import Ledger

#: The report's table has at most so many rows.
_SHOWN = 200


class Files:
    def __init__(self, system: Recipe | Diagram, folder: Path) -> None:
        self._loop, self._folder = drafted(system), folder
        self._title = f"Sweep of {system.name}" if isinstance(system, Recipe) else "Sweep"

    @cached_property
    def picture(self) -> str:
        """Of the diagram. It needs no run, and to draw it loads all that the figures need."""
        return svg(self._loop.graph)

    def save(self, table: Ledger) -> None:
        report = self._report(table)
        with together(self._folder, outdated=["signals.npz"]) as scratch:
            table.to_csv(scratch / "sweep.csv")
            write_text(scratch / "report.html", report)
            if table.signals:
                arrays: dict[str, Any] = {
                    f"{row}/{name}": v for name, runs in table.signals.items() for row, v in enumerate(runs)
                }
                np.savez(scratch / "signals.npz", **arrays)

    def _report(self, table: Ledger) -> str:
        verdicts, units = table.column("verdict"), units_of(flatten(self._loop))
        shown = list(range(min(len(table), _SHOWN)))
        lead = f"{tally(verdicts, 'runs')}. Values between those tried may behave otherwise."
        if len(table) > _SHOWN:
            least = table.column("min_h")
            shown = heapq.nsmallest(
                _SHOWN, range(len(table)), lambda run: worst_first({"verdict": verdicts[run], "min_h": least[run]})
            )
            lead += f" The table shows the {'first' if None in verdicts else 'worst'} {_SHOWN}; sweep.csv has all."
        figures = []
        if len(table.keys) == 2 and None not in verdicts:
            figures.append(("Map", margin_map(table, table.keys[0], table.keys[1], "", units)))
        if (each := against_each(table, units)) is not None:
            figures.append(("Each varied key", each))
        return page(self._title, lead, table, table.rows_at(shown), figures, self._loop, units, self.picture)
