"""Many runs over a grid or a random sample of parameters."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import (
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
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.studies.reports import against_each, margin_map, page
from safecascade.studies.runs import Table, attempt, failed, measures, retimed

from ._journal import fingerprint, journal

if TYPE_CHECKING:
    import pandas as pd

_BATCH, _SHOWN = 50, 200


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
    loop = system.draft() if isinstance(system, Recipe) else system
    given = {k: v for k, v in system.all_values().items() if not callable(v)} if isinstance(system, Recipe) else {}
    batch = _Batch(system, keys, stop, step, engine)
    identity = "" if out is None else fingerprint(loop, given, keys, points, stop, step, engine)
    with journal(None if out is None else Path(out), identity) as done:
        todo = {index: point for index, point in enumerate(points) if index not in done.rows}
        with progress_bar(len(points), "run", True) as report:
            for rows in _computed(batch, todo, jobs, client):
                done.extend(rows)
                report(len(done.rows))
        table = Table(keys)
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


class _Batch:
    """What a worker needs to turn points into rows."""

    def __init__(self, system: Recipe | Diagram, keys: list[str], stop: float, step: float, engine: str) -> None:
        self.system, self.keys, self.stop, self.step, self.engine = system, keys, stop, step, engine

    def __call__(self, points: Mapping[int, list[Any]]) -> dict[int, list[Any]]:
        return {
            index: measures(self._summary(dict(zip(self.keys, point, strict=True)))) for index, point in points.items()
        }

    def _summary(self, changes: dict[str, Any]) -> dict[str, Any]:
        try:
            if isinstance(self.system, Recipe):
                changed = self.system.with_values(changes)
                run = changed.diagram(engine=self.engine), changed.stop, changed.step
            else:
                run = self.system.with_parameters(changes), self.stop, self.step
            return attempt(*run, engine=self.engine, record=[]).summary
        except TraceError:
            raise
        except InputError as error:
            return failed(error)


def _computed(batch: _Batch, points: dict[int, list[Any]], jobs: int, client: Any) -> Iterator[dict[int, list[Any]]]:
    import joblib

    todo = list(points.items())
    began = time.monotonic()
    # The first run compiles here, so that the workers find the build in the cache. The second tells their pace.
    for index, point in todo[:2]:
        began = time.monotonic()
        yield batch({index: point})
    size = max(1, min(_BATCH, int(1 / (time.monotonic() - began + 1e-6))))
    batches = [dict(todo[i : i + size]) for i in range(2, len(todo), size)]
    with joblib.parallel_config(backend="dask", client=client) if client is not None else nullcontext():
        workers = 1 if len(batches) < 2 and client is None else jobs
        yield from joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)(
            map(joblib.delayed(batch), batches)
        )


def _save(table: Table, loop: Diagram, title: str, folder: PathLike) -> None:
    safe, least = table.column("safe"), table.column("min_h")
    lead = f"{sum(map(bool, safe))} of {len(safe)} runs are safe. Values between those tried may behave otherwise."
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
