"""A sweep's runs, shared among processes that are known to compute what the caller would."""

import gc
import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from safecascade.core import GuaranteeWarning
from safecascade.studies.runs import MEASURES, Row

from ._ledger import Rows
from ._points import Points

if TYPE_CHECKING:
    from distributed import Client

    from ._parcel import Parcel

#: The numbers of the runs in each batch, by the first of them.
Batches: TypeAlias = dict[int, NDArray[np.intp]]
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

    def expect(self, count: int, like: Row) -> None:
        """Be told that so many runs follow one that has succeeded."""


class _Differs(Exception):
    """A worker does not compute what the caller does."""


def computed(
    task: Task,
    points: Points,
    runs: NDArray[np.intp],
    jobs: int,
    client: "Client | None",
    meanwhile: Callable[[], object],
) -> Iterator[Rows]:
    """The measures of the runs with these numbers, a batch at a time and in any order.

    If workers compute them, this process calls `meanwhile` once they are busy.
    """
    # The first run that succeeds compiles here, so that the workers find the build in the cache. The second tells
    # their pace, and is the sample on which each worker is tested.
    successes, seconds, sample = 0, 0.0, ([], [])  # type: tuple[int, float, tuple[Row, Row]]
    with _starting(jobs) if client is None and jobs != 1 and len(runs) > _LARGEST_BATCH + 2 else nullcontext():
        while len(runs) and successes < 2:
            index, runs, began = int(runs[0]), runs[1:], time.monotonic()
            row = task({index: points[index]})[index] if successes else task.first(points[index])
            seconds, sample = time.monotonic() - began, (points[index], row)
            yield {index: row}
            successes += row[_VERDICT] != "failed"
    if not len(runs):
        return
    task.expect(len(runs), sample[0])
    size = max(1, min(_LARGEST_BATCH, int(_BATCH_TIME / (seconds + 1e-6))))
    size = 2 ** round(math.log2(size))  # which fills the lanes of the compiled engine
    batches = {int(runs[first]): runs[first : first + size] for first in range(0, len(runs), size)}
    if client is not None or (jobs != 1 and len(batches) > 1):
        try:
            yield from _shared(task, sample, points, batches, jobs, client, meanwhile)
        except _Differs as error:
            warnings.warn(f"the sweep goes on in this process alone, because {error}", GuaranteeWarning, stacklevel=4)
    for batch in batches.values():
        yield task(_values(points, batch))


@contextmanager
def _starting(jobs: int) -> Iterator[None]:
    """Have the workers start and load this library while the block runs."""
    import joblib

    calls = [joblib.delayed(_get_ready)(os.getpid())] * joblib.effective_n_jobs(jobs)
    ready = joblib.Parallel(jobs, return_as="generator")(calls)
    try:
        yield
    finally:
        with suppress(BrokenExecutor):  # the runs then get other workers
            list(ready)


@cache
def _get_ready(caller: int) -> None:
    import_module("safecascade.diagrams.tracing")
    if os.getpid() != caller:
        # Modules stay in any case, and a batch makes many objects but few cycles, so garbage is seldom worth a search.
        gc.freeze()
        gc.set_threshold(50_000)


def _values(points: Points, runs: NDArray[np.intp]) -> Rows:
    return {index: points[index] for index in runs.tolist()}


def _shared(
    task: Task,
    sample: tuple[Row, Row],
    points: Points,
    batches: Batches,
    jobs: int,
    client: "Client | None",
    meanwhile: Callable[[], object],
) -> Iterator[Rows]:
    """Compute the batches in workers, and remove each once it is done."""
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

    def in_workers(some: Iterable[Rows]) -> Iterator[Rows]:
        with joblib.parallel_config(backend="dask", client=client) if client is not None else nullcontext():
            run = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
            results = run(joblib.delayed(_work)(parcel, batch) for batch in some)
            meanwhile()
            yield from results

    _opened[parcel.label] = task  # a worker that is a thread of this process needs no copy
    try:
        while batches:
            try:
                for rows in in_workers(_values(points, batch) for batch in list(batches.values())):
                    del batches[min(rows)]
                    yield rows
            except crashes:
                # Native code took a worker down. The oldest batch is the likeliest cause, so try its runs one by one.
                for index, point in _values(points, batches.pop(min(batches))).items():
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
