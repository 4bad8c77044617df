"""Interleaved timing, and the table that every benchmark prints. Import it before NumPy."""

import os
import time
from collections.abc import Callable
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", JAX_PLATFORMS="cpu", LOG_LEVEL="ERROR")

Run = Callable[[], Any]


def seconds(run: Run, clock: Callable[[], float] = time.perf_counter) -> float:
    began = clock()
    run()
    return clock() - began


def best(rounds: int = 7, clock: Callable[[], float] = time.perf_counter, /, **runs: Run) -> dict[str, float]:
    """The least time of each run, taking turns so that all see the same machine. The first call is not timed."""
    times = {name: [] for name in runs}
    for run in runs.values():
        run()
    for _ in range(rounds):
        for name, run in runs.items():
            times[name].append(seconds(run, clock))
            if times[name][-1] < 0.01:
                times[name] += [seconds(run, clock) for _ in range(10)]
    return {name: min(values) for name, values in times.items()}


def report(work: str, ratio: float, *, most: float = 0, least: float | None = None) -> None:
    met = ratio <= most if least is None else ratio >= least
    target = f"at most {most:g}" if least is None else f"at least {least:g}"
    print(f"| {work} | {ratio:.3g} | {target} | {'met' if met else 'MISSED'} |", flush=True)
