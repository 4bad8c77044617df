"""A sweep from its arguments to its files."""

import heapq
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import InputError, PathLike, choice, integer, limits, progress_bar, together, write_text
from safecascade.diagrams.engines import ENGINES
from safecascade.diagrams.graph import Diagram, Recipe, flatten
from safecascade.studies.reports import against_each, margin_map, page, units_of
from safecascade.studies.runs import Metric, Metrics, drafted, fingerprint, retimed, tally, worst_first

from ._journal import FORMAT, journal
from ._ledger import Ledger
from ._points import Points
from ._runs import Runs
from ._workers import computed

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

#: The report's table has at most so many rows.
_SHOWN = 200


def sweep(
    system: Recipe | Diagram,
    vary: Mapping[str, Any],
    *,
    samples: int | None = None,
    seed: int = 0,
    jobs: int = -1,
    out: PathLike | None = None,
    client: "Client | None" = None,
    metrics: Mapping[str, Metric] | None = None,
    keep: str | Iterable[str] = (),
    record_every: int = 1,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "compiled",
) -> "pd.DataFrame":
    """A table with one run for each combination in `vary`. A run that fails is a row that says so.

    Args:
        system: A scenario or a diagram.
        vary: By a scenario's key or a diagram's parameter, a list of values or a distribution of scipy.stats. Each
            list is an axis of a grid.
        samples: How often the distributions are drawn at each point of the grid.
        seed: The seed of those draws.
        jobs: The count of processes, with -1 for all cores.
        out: A folder. Rows are kept there as they come, and an interrupted sweep resumes. At the end it has
            sweep.csv and report.html, and signals.npz if signals are kept.
        client: A Dask client, whose workers take the place of `jobs`.
        metrics: Further columns, each a function of a run's `Result` that gives one number.
        keep: Outputs to keep. Each is a column of arrays, and so is their "time".
        record_every: Metrics and kept signals get every k-th step, and the last.
        stop: The length of each run. A diagram needs it.
        step: The step. A diagram needs it.
        engine: The engine for the runs.
    """
    planned = Sweep(system, vary, engine, samples, seed, metrics, keep, record_every, stop, step)
    return planned.run(jobs, out, client).to_pandas()


class Sweep:
    """The work of `sweep`, which explains the arguments, but for its DataFrame."""

    def __init__(
        self,
        system: Recipe | Diagram,
        vary: Mapping[str, Any],
        engine: str,
        samples: int | None = None,
        seed: int = 0,
        metrics: Mapping[str, Metric] | None = None,
        keep: str | Iterable[str] = (),
        record_every: int = 1,
        stop: float | None = None,
        step: float | None = None,
    ) -> None:
        self._system, self._stop, self._step = retimed(system, stop, step)
        self._engine, self._points = choice("engine", engine, ENGINES), Points(self._system, vary, samples, seed)
        self._every, model = integer("record_every", record_every, 1, limits.STEPS), flatten(drafted(self._system))
        self._metrics = Metrics(model, metrics, keep)
        self._kept = ["time", *self._metrics.keep] if self._metrics.keep else []
        width = sum(model.signals[model.resolve(name)].width for name in self._metrics.keep) + bool(self._kept)
        count = len(self._points) * width * (self._stop / self._step / self._every + 1)
        limits.at_most(count, limits.RECORDED_VALUES, "the count of kept values", "raise record_every, or keep less")

    def run(self, jobs: int, out: PathLike | None, client: "Client | None" = None) -> Ledger:
        if not isinstance(jobs, int) or jobs == 0 or jobs > 1024:
            raise InputError(f"jobs must be a count of processes up to 1024, or -1 for all cores, got {jobs!r}")
        system, points = self._system, self._points
        table = Ledger(points, self._metrics.names, self._kept)
        if isinstance(system, Recipe) and system.designs_ignore(points.keys):
            system = system.settled(self._engine)[0]
        runs = Runs(system, points.keys, self._stop, self._step, self._engine, self._metrics, self._every)
        folder, identity = (None, "") if out is None else (Path(out), self._identity(system))
        with journal(folder, identity) as on_disk:
            for index, row in on_disk.earlier():
                table.enter({index: row})
            with progress_bar(len(points), "run", True) as report:
                for rows in computed(runs, points, np.flatnonzero(~table.done), jobs, client):
                    on_disk.extend(rows)
                    table.enter(rows)
                    report(np.count_nonzero(table.done))
            if folder is not None:
                _save(table, system, folder)
        return table

    def _identity(self, system: Recipe | Diagram) -> str:
        values = system.all_values() if isinstance(system, Recipe) else {}
        given = {key: value for key, value in values.items() if not callable(value)}
        runs = given, self._points.identity, self._stop, self._step, self._engine
        rows = self._metrics.names, self._kept, self._every, FORMAT
        return fingerprint(drafted(system), runs, rows, functions=self._metrics.given)


def _save(table: Ledger, system: Recipe | Diagram, folder: Path) -> None:
    loop, title = drafted(system), f"Sweep of {system.name}" if isinstance(system, Recipe) else "Sweep"
    verdicts, units, shown = table.column("verdict"), units_of(flatten(loop)), list(range(min(len(table), _SHOWN)))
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
    with together(folder, outdated=["signals.npz"]) as scratch:
        table.to_csv(scratch / "sweep.csv")
        write_text(scratch / "report.html", page(title, lead, table, table.rows_at(shown), figures, loop, units))
        if table.signals:
            arrays: dict[str, Any] = {
                f"{row}/{name}": v for name, runs in table.signals.items() for row, v in enumerate(runs)
            }
            np.savez(scratch / "signals.npz", **arrays)
