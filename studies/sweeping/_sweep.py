"""A sweep from its arguments to its files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import InputError, PathLike, choice, integer, limits, progress_bar
from safecascade.diagrams.engines import ENGINES
from safecascade.diagrams.graph import Diagram, Recipe, flatten
from safecascade.studies.runs import Metric, Metrics, drafted, fingerprint, retimed

from ._files import Files
from ._journal import FORMAT, journal
from ._ledger import Ledger
from ._points import Points
from ._runs import Runs
from ._workers import computed

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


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
        files = Files(system, folder) if folder else None
        with journal(folder, identity) as on_disk:
            for index, row in on_disk.earlier():
                table.enter({index: row})
            with progress_bar(len(points), "run", True) as report:
                left = np.flatnonzero(~table.done)
                for rows in computed(runs, points, left, jobs, client, meanwhile=lambda: files and files.picture):
                    on_disk.extend(rows)
                    table.enter(rows)
                    report(int(np.count_nonzero(table.done)))
            if files:
                files.save(table)
        return table

    def _identity(self, system: Recipe | Diagram) -> str:
        values = system.all_values() if isinstance(system, Recipe) else {}
        given = {key: value for key, value in values.items() if not callable(value)}
        runs = given, self._points.identity, self._stop, self._step, self._engine
        rows = self._metrics.names, self._kept, self._every, FORMAT
        return fingerprint(drafted(system), runs, rows, functions=self._metrics.given)
