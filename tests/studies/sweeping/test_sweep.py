import subprocess
import sys
import time

import pandas as pd
import pytest
from scipy import stats

from safecascade import blocks as b
from safecascade.diagrams import Scenario
from safecascade.studies import sweep
from safecascade.studies.sweeping import _files, _runs

CASE = Scenario("case1-unsafe", {"simulation.stop": 1.5})
IN_SMALL_BATCHES = "from safecascade import cli, studies; studies.sweeping._workers._LARGEST_BATCH = 1; cli.main()"
RANDOM = {"vary": {"delta.M": [3000, 7000], "plant.b": stats.uniform(3, 4)}, "samples": 30, "seed": 4}


def test_rows_are_those_of_single_runs_and_bad_values_are_rows_too():
    table = sweep(CASE, {"plant.b": [-1, 3, 6], "plant.Y0[0]": [-10, 2]}, jobs=1)
    assert table.verdict.tolist() == ["failed", "failed", "unsafe", "safe", "safe", "safe"]
    single = CASE.with_values({"plant.b": 3}).run().summary
    assert table.iloc[2][["min_h", "peak_U", "b_hat"]].tolist() == pytest.approx(
        [single[key] for key in ("min_h", "peak_U", "b_hat")]
    )


@pytest.mark.slow
def test_results_depend_on_the_seed_and_not_on_the_workers(monkeypatch):
    from distributed import Client

    monkeypatch.setattr("safecascade.studies.sweeping._workers._LARGEST_BATCH", 16)
    serial = sweep(CASE, **RANDOM, jobs=1)
    assert serial["plant.b"].nunique() == 60
    assert not serial.equals(sweep(CASE, **RANDOM | {"seed": 5}, jobs=1))
    pd.testing.assert_frame_equal(sweep(CASE, **RANDOM, jobs=2), serial, check_exact=True)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        pd.testing.assert_frame_equal(sweep(CASE, **RANDOM, client=client), serial, check_exact=True)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


def test_a_diagram_sweeps_its_own_blocks():
    loop = CASE.diagram().insert("plant.Y", noise=b.Noise(0.01))
    table = sweep(loop, {"noise.seed": range(3), "noise.std": [0, 0.01]}, stop=1.5, step=1e-3, jobs=1)
    assert table.groupby("noise.std").min_h.nunique().tolist() == [1, 3]


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_table(tmp_path, cli, monkeypatch):
    arguments = ["sweep", "case1-unsafe", "--vary", "plant.b=3:7:12", "--vary", "delta.M=1000:9000:10", "--jobs", "1"]
    arguments += ["--set", "simulation.stop=1.2"]
    process = subprocess.Popen([sys.executable, "-c", IN_SMALL_BATCHES, *arguments, "--out", tmp_path / "cut"])
    while process.poll() is None and sum(path.read_bytes().count(b"\n") for path in tmp_path.glob("cut/*.jsonl")) < 50:
        time.sleep(0.01)
    process.kill()
    process.wait()
    (journal,) = tmp_path.glob("cut/*.jsonl")
    journal.write_bytes(journal.read_bytes()[:-9])
    runs, attempt_all = [], _runs.attempt_all
    monkeypatch.setattr(_runs, "attempt_all", lambda models, *rest: runs.extend(models) or attempt_all(models, *rest))
    monkeypatch.setattr(_files, "page", lambda *given: "")  # its figures take longer than the runs
    assert cli(*arguments, "--out", "cut", "--set", "plant.lambda=9")[0] == 0
    assert len(runs) == 120  # another scenario takes nothing from the journal
    assert cli(*arguments, "--out", "cut")[0] == 0
    assert 0 < len(runs) - 120 <= 71
    assert cli(*arguments, "--out", "whole")[0] == 0
    assert (tmp_path / "cut/sweep.csv").read_bytes() == (tmp_path / "whole/sweep.csv").read_bytes()
    assert sorted(path.name for path in (tmp_path / "cut").iterdir()) == ["report.html", "sweep.csv"]


@pytest.mark.parametrize(
    "vary, options, message",
    [
        ({"plant.bb": [1]}, {}, "did you mean plant.b"),
        ({"plant.b": 5}, {}, "needs a list"),
        ({"plant.b": stats.norm()}, {}, "samples and distributions"),
        ({"plant.b": range(10**4), "delta.M": range(10**4)}, {}, "limit of 1,000,000"),
        ({"plant.b": [1]}, {"jobs": 0}, "jobs must be"),
        ({"plant.Y0[0]": [1], "plant.Y0": [[2, 0]]}, {}, "overwrite"),
        ({}, {}, "one or more keys"),
    ],
)
def test_refusals(vary, options, message):
    with pytest.raises(b.InputError, match=message):
        sweep(CASE, vary, **options)
