"""A sweep and the choice of M, in runs of pathsim's simple loop: python benchmarks/sweeps.py"""

import contextlib
import sys
import tempfile
import time

from timing import best, report  # isort: skip

import contenders
import psutil

from safecascade.diagrams import Scenario
from safecascade.studies import choose_M

pathsim = contenders.by_pathsim()
t = best(5, pathsim=pathsim, auto=lambda: choose_M(Scenario("case1-unsafe")))
with tempfile.TemporaryDirectory() as folder:
    axes = ["--vary", "plant.lambda=8:12:100", "plant.b=3:7:100"]
    began, largest = time.perf_counter(), 0
    command = [sys.executable, "-m", "safecascade", "sweep", "case1-unsafe", *axes, "--jobs", "2", "--out", folder]
    with psutil.Popen(command) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                largest = max(largest, *(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
            time.sleep(0.1)
    taken = time.perf_counter() - began
    if process.returncode:
        sys.exit("the sweep failed")
unit = min(t["pathsim"], best(5, pathsim=pathsim)["pathsim"])
print(f"seconds: a run of pathsim {unit:.3f}, the sweep {taken:.1f}, auto {t['auto']:.2f}")
report("`safecascade sweep` of 10,000 runs on two cores, report included / a run of pathsim", taken / unit, most=150)
report("its largest process, in MB", largest / 1e6, most=500)
report('`M = "auto"` once compiled / a run of pathsim', t["auto"] / unit, most=20)
