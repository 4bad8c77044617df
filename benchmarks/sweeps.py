"""A sweep and the choice of M, in runs of the NumPy loop: python benchmarks/sweeps.py [memory]"""

import contextlib
import os
import sys
import tempfile
import time

from timing import best, report  # isort: skip

import contenders
import psutil

from safecascade.diagrams import Scenario
from safecascade.studies import choose_M


def swept(values_of_b: int, cache: str) -> tuple[float, float, float]:
    """The command on two cores, start-up and report included: seconds, CPU seconds, and its largest process in MB."""
    axes = ["--vary", "plant.lambda=8:12:100", f"plant.b=3:7:{values_of_b}"]
    with tempfile.TemporaryDirectory() as folder:
        began, largest, used = time.perf_counter(), 0, {}
        command = [sys.executable, "-m", "safecascade", "sweep", "case1-unsafe", *axes, "--jobs", "2", "--out", folder]
        with psutil.Popen(command, env=os.environ | {"SAFECASCADE_CACHE": cache}) as process:
            while process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    for each in [process, *process.children(recursive=True)]:
                        largest, used[each.pid] = max(largest, each.memory_info().rss), sum(each.cpu_times()[:2])
                with contextlib.suppress(psutil.TimeoutExpired):
                    process.wait(0.2)
    if process.returncode:
        sys.exit("the sweep failed")
    return time.perf_counter() - began, sum(used.values()), largest / 1e6


numpy = contenders.by_numpy()
t = best(5, time.process_time, numpy=numpy, auto=lambda: choose_M(Scenario("case1-unsafe")))
with tempfile.TemporaryDirectory() as cache:
    first, unit, later = swept(100, cache)[0], t["numpy"], []
    for _ in range(3):
        later.append(swept(100, cache))
        unit = min(unit, best(5, time.process_time, numpy=numpy)["numpy"])
    taken, cpu, memory = min(later)
    print(f"seconds: the NumPy loop {unit:.4f}, the sweep {taken:.1f} ({cpu:.1f} of CPU), auto {t['auto']:.2f}")
    report("`safecascade sweep` of 10,000 runs on two cores, report included / the NumPy loop", taken / unit, most=150)
    report("the same with an empty cache, so that it compiles first", first / unit, most=150)
    report("its largest process, in MB", memory, most=500)
    if "memory" in sys.argv:
        report("its largest process, 100,000 runs / 10,000 runs", swept(1000, cache)[2] / memory, most=1.25)
report('`M = "auto"` once compiled / the NumPy loop', t["auto"] / unit, most=100)
