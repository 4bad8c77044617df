"""A sweep's runs, shared among processes that are known to compute what the caller would."""

import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np

from safecascade.core import GuaranteeWarning

from ._table import MEASURES, Row

if TYPE_CHECKING:
    from distributed import Client

    from ._parcel import Parcel

#: The varied values of some runs, or else their measures, by the number of each run.
Rows: TypeAlias = dict[int, Row]
#: A batch takes about this many seconds, so that progress is saved and shown that often.
_BATCH_TIME, _LARGEST_BATCH = 1.0, 256
_VERDICT = MEASURES.index("verdict")


class Task(Protocol):
    """Turns the varied values of some runs into their measures."""

    def __call__(self, points: Mapping[int, Row]) -> Rows: ...

    def lost(self, cause: str) -> Row:
        """The measures of a run that gave none."""

    def first(self, point: Row) -> Row:
        """One run, while none has succeeded. It raises an error that would fail every other run too."""


class _Differs(Exception):
    """A worker does not compute what the caller does."""


def computed(task: Task, points: Mapping[int, Row], jobs: int, client: "Client | None") -> Iterator[Rows]:
    """The measures of all points, a batch at a time and in any order."""
    todo = dict(points)
    # The first run that succeeds compiles here, so that the workers find the build in the cache. The second tells
    # their pace, and is the sample on which each worker is tested.
    successes, seconds, sample = 0, 0.0, ([], [])  # type: tuple[int, float, tuple[Row, Row]]
    for index, point in points.items():
        began = time.monotonic()
        row = task({index: point})[index] if successes else task.first(point)
        seconds, sample = time.monotonic() - began, (point, row)
        del todo[index]
        yield {index: row}
        successes += row[_VERDICT] != "failed"
        if successes == 2:
            break
    size = max(1, min(_LARGEST_BATCH, int(_BATCH_TIME / (seconds + 1e-6))))
    indices = list(todo)
    batches = {indices[i]: {k: todo[k] for k in indices[i : i + size]} for i in range(0, len(indices), size)}
    if batches and (client is not None or (jobs != 1 and len(batches) > 1)):
        try:
            yield from _shared(task, sample, batches, jobs, client)
        except _Differs as error:
            warnings.warn(f"the sweep goes on in this process alone, because {error}", GuaranteeWarning, stacklevel=3)
    yield from map(task, batches.values())


def _shared(
    task: Task, sample: tuple[Row, Row], batches: dict[int, Rows], jobs: int, client: "Client | None"
) -> Iterator[Rows]:
    """Compute the batches in workers, and remove each once it is done. A batch's key is its first run."""
    import joblib

    from ._parcel import Parcel

    try:
        parcel = Parcel((task, sample))
    except Exception as error:
        raise _Differs(f"its blocks cannot be sent to another ({type(error).__name__}: {error})") from None
    crashes: tuple[type[Exception], ...] = (BrokenExecutor,)
    if client is not None:
        from distributed import KilledWorker

        crashes += (KilledWorker,)

    def in_workers(some: list[Rows]) -> Iterator[Rows]:
        with joblib.parallel_config(backend="dask", client=client) if client is not None else nullcontext():
            run = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
            yield from run(joblib.delayed(_work)(parcel, batch) for batch in some)

    _opened[parcel.label] = task  # a worker that is a thread of this process needs no copy
    try:
        while batches:
            try:
                for rows in in_workers(list(batches.values())):
                    del batches[min(rows)]
                    yield rows
            except crashes:
                # Native code took a worker down. The oldest batch is the likeliest cause, so try its runs one by one.
                for index, point in batches.pop(min(batches)).items():
                    try:
                        yield from in_workers([{index: point}])
                    except crashes:
                        yield {index: task.lost("the process that ran it crashed")}
    finally:
        _opened.pop(parcel.label, None)


#: In each process, the task of the latest parcel. It is opened once, so that its diagram is traced once.
_opened: dict[str, Callable[[Mapping[int, Row]], Rows]] = {}
_opening = threading.Lock()


def _work(parcel: "Parcel", points: Rows) -> Rows:
    with _opening:
        if parcel.label not in _opened:
            try:
                task, (point, expected) = parcel.open()
            except Exception as error:
                raise _Differs(f"a worker cannot load its blocks ({type(error).__name__}: {error})") from None
            if not all(map(_agree, task({0: point})[0], expected)):
                raise _Differs(
                    "a worker gave other numbers for the same run: a block reads something that only this process "
                    "has, or draws random numbers (make it a parameter, or take a Noise block)"
                )
            _opened.clear()
            _opened[parcel.label] = task
        task = _opened[parcel.label]
    return task(points)


def _agree(theirs: object, ours: object) -> bool:
    """Another machine may round otherwise, and so may word a reason otherwise."""
    if isinstance(theirs, float) and isinstance(ours, float):
        return math.isclose(theirs, ours, rel_tol=1e-6) or (math.isnan(theirs) and math.isnan(ours))
    if isinstance(theirs, np.ndarray) and isinstance(ours, np.ndarray):
        return theirs.shape == ours.shape and np.allclose(theirs, ours, 0, 1e-6 * np.abs(ours).max(initial=0))
    return type(theirs) is type(ours) and (not isinstance(ours, bool) or theirs == ours)
