"""Many runs over a grid or a random sample of parameters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import (
    Array,
    InputError,
    PathLike,
    TraceError,
    choice,
    integer,
    limits,
    progress_bar,
    suggest,
    together,
    write_text,
)
from safecascade.diagrams.engines import ENGINES
from safecascade.diagrams.graph import Diagram, Recipe, flatten
from safecascade.diagrams.model import Model
from safecascade.diagrams.results import Result
from safecascade.studies.reports import against_each, margin_map, page, units_of
from safecascade.studies.runs import (
    Metric,
    Metrics,
    Row,
    Rows,
    Table,
    attempt_all,
    computed,
    drafted,
    failed,
    fingerprint,
    journal,
    measures,
    noted_warnings,
    retimed,
    tally,
    worst_first,
)

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

#: The report's table has at most so many rows.
_SHOWN = 200
#: A process remembers so many designs.
_DESIGNS = 256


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
    system, stop, step = retimed(system, stop, step)
    choice("engine", engine, ENGINES)
    if not isinstance(jobs, int) or jobs == 0 or jobs > 1024:
        raise InputError(f"jobs must be a count of processes up to 1024, or -1 for all cores, got {jobs!r}")
    keys, points = _keys(system, vary), _points(vary, samples, seed)
    every, model = integer("record_every", record_every, 1, limits.STEPS), flatten(drafted(system))
    wanted = Metrics(model, metrics, keep)
    kept = ["time", *wanted.keep] if wanted.keep else []
    Table(keys, [*wanted.names, *kept])  # refuses a name that is taken
    width = sum(model.signals[model.resolve(name)].width for name in wanted.keep) + bool(kept)
    count = len(points) * width * (stop / step / every + 1)
    limits.at_most(count, limits.RECORDED_VALUES, "the count of kept values", "raise record_every, or keep less")

    if isinstance(system, Recipe) and system.designs_ignore(keys):
        system = system.settled(engine)[0]
    loop, table = drafted(system), Table(keys, wanted.names)
    given = {k: v for k, v in system.all_values().items() if not callable(v)} if isinstance(system, Recipe) else {}
    details = given, keys, points, stop, step, engine, wanted.names, kept, every
    identity = "" if out is None else fingerprint(loop, *details, functions=wanted.given)
    with journal(None if out is None else Path(out), identity) as done:
        todo = {index: point for index, point in enumerate(points) if index not in done.rows}
        with progress_bar(len(points), "run", True) as report:
            for rows in computed(_Runs(system, keys, stop, step, engine, wanted, every), todo, jobs, client):
                done.extend(rows)
                report(len(done.rows))
        # A row of the journal has the table's cells, and then the kept signals.
        cells = len(table.columns) - len(keys)
        table.rows = [[*point, *done.rows[index][:cells]] for index, point in enumerate(points)]
        signals = {
            name: [np.asarray(done.rows[index][place], dtype=float) for index in range(len(points))]
            for place, name in enumerate(kept, cells)
        }
        if out is not None:
            _save(table, signals, loop, f"Sweep of {system.name}" if isinstance(system, Recipe) else "Sweep", out)
    frame = table.to_pandas()
    for name, arrays in signals.items():
        frame[name] = np.fromiter(arrays, dtype=object, count=len(arrays))
    return frame


def _keys(system: Recipe | Diagram, vary: Mapping[str, Any]) -> list[str]:
    if isinstance(system, Recipe):
        keys = [system.spelling(key) for key in vary]
    else:
        keys = list(vary)
        for key in set(keys) - set(system.parameters):
            raise InputError(f"there is no parameter {key}: {suggest(key, system.parameters)}")
    if not keys or len(set(keys)) < len(keys):
        raise InputError('vary must name one or more keys, each once, as in {"plant.b": [3, 5, 7]}')
    for key in keys:
        if (whole := key.partition("[")[0]) != key and whole in keys:
            raise InputError(
                f"vary names {whole} and also its element {key}, so one would overwrite the other: keep one"
            )
    return keys


def _points(vary: Mapping[str, Any], samples: int | None, seed: int) -> list[list[Any]]:
    axes = {key: values for key, values in vary.items() if not hasattr(values, "rvs")}
    for key, values in axes.items():
        if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray) or not len(values):
            raise InputError(f"vary: {key} needs a list of values or a distribution of scipy.stats, got {values!r}")
    if (len(axes) < len(vary)) != (samples is not None):
        raise InputError("samples and distributions go together: give both or neither")
    shape = [*map(len, axes.values()), integer("samples", 1 if samples is None else samples, 1, limits.SWEEP_RUNS)]
    limits.at_most(count := math.prod(shape), limits.SWEEP_RUNS, "the count of runs in the sweep", "vary fewer values")
    places = dict(zip(axes, np.unravel_index(np.arange(count), shape), strict=False))
    generator = np.random.default_rng(integer("seed", seed, 0, 2**53))
    columns = []
    for key, values in vary.items():
        if key in axes:
            plain = [np.asarray(value).tolist() for value in values]
            columns.append([plain[i] for i in places[key]])
        else:
            columns.append(values.rvs(size=count, random_state=generator).tolist())
    return list(map(list, zip(*columns, strict=True)))


@dataclass(frozen=True)
class _Runs:
    """What a worker needs to turn the varied values into rows."""

    system: Recipe | Diagram
    keys: list[str]
    stop: float
    step: float
    engine: str
    metrics: Metrics
    every: int
    #: The latest scenarios whose designs are carried out, with the warnings of those, by the values that they need.
    _designs: dict[str, tuple[Recipe, list[str]]] = field(default_factory=dict)

    def __call__(self, points: Mapping[int, Row]) -> Rows:
        return self._rows(points, fatal=())

    def first(self, point: Row) -> Row:
        return self._rows({0: point}, fatal=(TraceError,))[0]

    def lost(self, cause: str) -> Row:
        return self._failed(InputError(cause))

    def _rows(self, points: Mapping[int, Row], fatal: tuple[type[Exception], ...]) -> Rows:
        """Whatever a user's block raises costs its own row only, unless it is `fatal`."""
        rows: Rows = {}
        alike: dict[tuple[float, float, tuple[str, ...]], dict[int, Model]] = {}
        remarks: dict[int, list[str]] = {}
        for index, point in points.items():
            try:
                loop, stop, step, remarks[index] = self._built(dict(zip(self.keys, point, strict=True)))
                model = flatten(loop)
                alike.setdefault((stop, step, tuple(self.metrics.record(model))), {})[index] = model
            except fatal:
                raise
            except (Exception, SystemExit) as error:
                rows[index] = self._failed(error)
        for (stop, step, record), models in alike.items():
            outcomes = attempt_all(list(models.values()), stop, step, self.engine, record, self.every)
            for index, outcome in zip(models, outcomes, strict=True):
                if isinstance(outcome, fatal):
                    raise outcome
                rows[index] = (
                    self._row(outcome, remarks[index]) if isinstance(outcome, Result) else self._failed(outcome)
                )
        return rows

    def _built(self, changes: dict[str, Any]) -> tuple[Diagram, float, float, list[str]]:
        if not isinstance(self.system, Recipe):
            return self.system.with_parameters(changes), self.stop, self.step, []
        # Runs that differ only in what a design ignores, such as the seed of the noise, share that design.
        later = {key: value for key, value in changes.items() if self.system.designs_ignore([key])}
        first = {key: value for key, value in changes.items() if key not in later}
        if (label := repr(first)) not in self._designs:
            scenario = self.system.with_values(first)
            if not scenario.designs_ignore(later):
                scenario, label, later = scenario.with_values(later), repr(changes), {}
            if len(self._designs) >= _DESIGNS:
                self._designs.clear()
            with noted_warnings() as remarks:
                scenario = scenario.settled(self.engine)[0]
            self._designs[label] = scenario, remarks
        scenario, remarks = self._designs[label]
        scenario = scenario.with_values(later) if later else scenario
        return scenario.draft(), scenario.stop, scenario.step, remarks

    def _row(self, result: Result, remarks: list[str]) -> Row:
        summary, values = self.metrics.of(result)
        kept = (
            [result.time, *(np.array(result.get(name, ())) for name in self.metrics.keep)] if self.metrics.keep else []
        )
        return [*measures(summary | {"warnings": [*summary["warnings"], *remarks]}), *values, *kept]

    def _failed(self, error: BaseException) -> Row:
        kept = len(self.metrics.keep)
        return [*measures(failed(error)), *[None] * len(self.metrics.names), *[np.zeros(0)] * (kept + bool(kept))]


def _save(table: Table, signals: Mapping[str, list[Array]], loop: Diagram, title: str, folder: PathLike) -> None:
    verdicts, units, rows = table.column("verdict"), units_of(flatten(loop)), table.rows
    lead = f"{tally(verdicts, 'runs')}. Values between those tried may behave otherwise."
    if len(rows) > _SHOWN:
        order = [worst_first({"verdict": v, "min_h": h}) for v, h in zip(verdicts, table.column("min_h"), strict=True)]
        rows = [rows[index] for index in sorted(range(len(rows)), key=order.__getitem__)[:_SHOWN]]
        lead += f" The table shows the {'first' if None in verdicts else 'worst'} {_SHOWN}; sweep.csv has all."
    figures = []
    if len(table.keys) == 2 and None not in verdicts:
        figures.append(("Map", margin_map(table, table.keys[0], table.keys[1], "", units)))
    if (each := against_each(table, units)) is not None:
        figures.append(("Each varied key", each))
    with together(folder, outdated=["signals.npz"]) as scratch:
        table.to_csv(scratch / "sweep.csv")
        write_text(scratch / "report.html", page(title, lead, table, rows, figures, loop, units))
        if signals:
            arrays: dict[str, Any] = {
                f"{row}/{name}": v for name, runs in signals.items() for row, v in enumerate(runs)
            }
            np.savez(scratch / "signals.npz", **arrays)
