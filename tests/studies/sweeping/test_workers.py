"""A sweep's table is the same wherever its runs are made, and a bad run costs one row."""

import importlib
import math
import os
import sys
import threading

import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.studies import sweep
from safecascade.studies.sweeping import _workers

MODULE = """
import os
GAIN = 1.0
class Rig:
    offset = 0.0
def by_global(t, x, u, p):
    return 1 + p.k * GAIN
def by_class(t, x, u, p):
    return 1 + p.k * (1 + Rig.offset)
def by_import(t, x, u, p):
    import users_rig
    return 1 + p.k * users_rig.GAIN
def by_environment(t, x, u, p):
    return 1 + p.k * float(os.environ.get("RIG_GAIN", 1))
def by_file(t, x, u, p):
    with open("gain.txt") as file:
        return 1 + p.k * float(file.read())
"""


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(_workers, "_LARGEST_BATCH", 2)


@pytest.fixture(scope="module")
def dask():
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as client:
        yield client


def swept(function, values, **options):
    loop = Diagram(f=b.FunctionBlock(parameters={"k": 1}, outputs={"y": function})).watch("y1", Y="f.y")
    return sweep(loop, {"f.k": values}, stop=1, step=0.5, **{"engine": "python", "jobs": 2} | options)


@pytest.mark.parametrize("pool", ["joblib", "dask"])
def test_workers_see_what_the_caller_has_set(pool, request, tmp_path, monkeypatch):
    options = {"client": request.getfixturevalue("dask")} if pool == "dask" else {}
    (tmp_path / "users_rig.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "users_rig", raising=False)
    rig = importlib.import_module("users_rig")
    values = [0, 0, 1, 2, 3, 4]  # the caller's own two runs hide the gain, so only true copies pass
    for gain in (5.0, 7.0):  # the second sweep meets the workers of the first
        rig.GAIN, rig.Rig.offset = gain, gain - 1
        monkeypatch.setenv("RIG_GAIN", str(gain))
        (tmp_path / "gain.txt").write_text(str(gain))
        for function in (rig.by_global, rig.by_class, rig.by_import, rig.by_environment, rig.by_file):
            assert swept(function, values, **options).min_h.tolist() == [1 + k * gain for k in values], function


@pytest.mark.slow
def test_what_cannot_be_sent_is_run_by_the_caller(monkeypatch):
    monkeypatch.setattr(math, "tau", 6.0)
    with pytest.warns(b.GuaranteeWarning, match="this process alone, because a worker gave other numbers"):
        assert swept(lambda t, x, u, p: p.k * math.tau, range(1, 7)).min_h.tolist() == [6, 12, 18, 24, 30, 36]
    lock = threading.Lock()
    with pytest.warns(b.GuaranteeWarning, match="cannot be sent"):
        assert swept(lambda t, x, u, p: p.k + lock.locked(), range(1, 7)).min_h.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.slow
def test_a_run_that_raises_exits_or_crashes_costs_one_row():
    def fragile(t, x, u, p):
        return {3: lambda: [][0], 4: sys.exit, 5: lambda: os._exit(1)}.get(int(p.k), lambda: math.sqrt(p.k - t))()

    table = swept(fragile, [0.5, 2, 2, 3, 4, 5, 6, 7])
    assert table.verdict.tolist() == ["failed", "safe", "safe", "failed", "failed", "failed", "safe", "safe"]
    for row, cause in {0: "math domain error", 3: "IndexError", 4: "SystemExit", 5: "crashed"}.items():
        assert cause in table.reason[row]


def test_a_block_that_cannot_be_traced_is_refused_once():
    with pytest.raises(b.TraceError):
        swept(lambda t, x, u, p: math.sqrt(p.k), [1, 2], engine="compiled")
