"""Many runs over a grid or a random sample of parameters."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import (
    GuaranteeWarning,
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
from safecascade.studies.reports import against_each, margin_map, page
from safecascade.studies.runs import (
    Row,
    Rows,
    Table,
    attempt,
    computed,
    drafted,
    failed,
    fingerprint,
    journal,
    measures,
    retimed,
    tally,
)

if TYPE_CHECKING:
    import pandas as pd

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
    client: Any = None,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "compiled",
) -> "pd.DataFrame":
    """One run for each combination in `vary`, whose keys are a scenario's or a diagram's parameters.

    A list of values is an axis of a grid. A distribution of scipy.stats is drawn `samples` times, from `seed`, at
    each point of the grid. `jobs` counts processes, with -1 for all cores; a Dask `client` takes their place.
    With a folder `out`, rows are kept there as they come and an interrupted sweep resumes; at the end it has
    sweep.csv and report.html.
    """
    system, stop, step = retimed(system, stop, step)
    choice("engine", engine, ENGINES)
    if not isinstance(jobs, int) or jobs == 0 or jobs > 1024:
        raise InputError(f"jobs must be a count of processes up to 1024, or -1 for all cores, got {jobs!r}")
    keys, points = _keys(system, vary), _points(vary, samples, seed)
    if isinstance(system, Recipe) and system.designs_ignore(keys):
        system = system.settled(engine)[0]  # an automatic M does not depend on these
    loop = drafted(system)
    given = {k: v for k, v in system.all_values().items() if not callable(v)} if isinstance(system, Recipe) else {}
    table = Table(keys)
    runs = _Runs(system, keys, stop, step, engine)
    identity = "" if out is None else fingerprint(loop, given, keys, points, stop, step, engine)
    with journal(None if out is None else Path(out), identity) as done:
        todo = {index: point for index, point in enumerate(points) if index not in done.rows}
        with progress_bar(len(points), "run", True) as report:
            for rows in computed(runs, todo, jobs, client):
                done.extend(rows)
                report(len(done.rows))
        table.rows = [[*point, *done.rows[index]] for index, point in enumerate(points)]
        if out is not None:
            _save(table, loop, f"Sweep of {system.name}" if isinstance(system, Recipe) else "Sweep", out)
    return table.to_pandas()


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
    """What a worker needs to turn the varied values into measures."""

    system: Recipe | Diagram
    keys: list[str]
    stop: float
    step: float
    engine: str

    def __call__(self, points: Mapping[int, Row]) -> Rows:
        return {index: self._measured(point, fatal=()) for index, point in points.items()}

    def first(self, point: Row) -> Row:
        return self._measured(point, fatal=(TraceError,))

    def lost(self, cause: str) -> Row:
        return measures(failed(InputError(cause)))

    def _measured(self, point: Row, fatal: tuple[type[Exception], ...]) -> Row:
        changes = dict(zip(self.keys, point, strict=True))
        try:
            with warnings.catch_warnings(record=True, action="always", category=GuaranteeWarning) as designing:
                if isinstance(self.system, Recipe):
                    changed = self.system.with_values(changes)
                    loop, stop, step = changed.diagram(engine=self.engine), changed.stop, changed.step
                else:
                    loop, stop, step = self.system.with_parameters(changes), self.stop, self.step
            summary = attempt(flatten(loop), stop, step, self.engine).summary
            return measures(summary | {"warnings": [*summary["warnings"], *(str(each.message) for each in designing)]})
        except fatal:
            raise
        except (Exception, SystemExit) as error:  # whatever a user's block raises costs its own row only
            return measures(failed(error))


def _save(table: Table, loop: Diagram, title: str, folder: PathLike) -> None:
    safe, least = table.column("safe"), table.column("min_h")
    lead = f"{tally(table.column('verdict'), 'runs')}. Values between those tried may behave otherwise."
    order: Sequence[int] = range(len(safe))
    if len(safe) > _SHOWN:
        order = sorted(order, key=lambda i: (bool(safe[i]), -math.inf if least[i] is None else least[i]))[:_SHOWN]
        lead += f" The table shows the worst {_SHOWN}; sweep.csv has all."
    figures = [("Each varied key", against_each(table))]
    if len(table.keys) == 2:
        figures.insert(0, ("Map", margin_map(table, table.keys[0], table.keys[1], "")))
    with together(folder) as scratch:
        table.to_csv(scratch / "sweep.csv")
        write_text(scratch / "report.html", page(title, lead, table, [table.rows[i] for i in order], figures, loop))
