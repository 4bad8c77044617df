import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE

from safecascade import __version__
from safecascade.diagrams import Scenario
from safecascade.scenarios import _outputs

KEYS = ["safe", "min_h", "recovery_time", "peak_U", "M", "lambda_hat", "b_hat"]
QUICK = ["run", "case1-safe", "--no-plot", "--set", "simulation.stop=0.2"]


def summary():
    return json.loads(Path("out/summary.json").read_text(), parse_constant=pytest.fail)


def files():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def test_run(cli):
    assert cli("run", "case1-unsafe")[0] == 0
    assert set(files()) == {"results.csv", "summary.json", "run.png", "field.png", "diagram.svg"}
    table = pd.read_csv("out/results.csv", dtype=str).map(float)
    assert list(table) == ["time", "y1", "y2", "U", "h", "sigma", "delta", "lambda_hat", "b_hat"]
    np.testing.assert_array_equal(table[["y1", "y2"]], Scenario("case1-unsafe").run()["plant.Y"])
    assert [summary()[key] for key in KEYS] == [
        True,
        table.h[1000:].min(),
        0.548,
        table.U.max(),
        3000,
        *table.iloc[-1, -2:],
    ]


def test_a_nominal_run_with_bare_words(cli):
    options = ["--set", "identifier.enabled=false", "--set", "barrier.h=2*y1", "--set", "grid.scheme=finite-difference"]
    assert (
        cli("run", REFERENCE / "third-order.toml", "--no-plot", "--set=simulation.record_every=300", *options)[0] == 0
    )
    table = pd.read_csv("out/results.csv")
    assert list(table) == ["time", "y1", "y2", "y3", "U", "h", "sigma", "delta"]
    assert (table.time.iloc[-1], table.h[0]) == (4, 4)


def test_an_unsafe_run(cli):
    status, out, _ = cli("run", "case2-safe", "--set", "delta.M=100", "--no-plot")
    assert (status, summary()["safe"]) == (3, False)
    assert out.startswith("unsafe")


def test_a_diverging_run_still_writes_and_draws(cli):
    assert cli("run", "case1-unsafe", "--set", "controller.law=taylor", "--set", "controller.order=6")[0] == 3
    assert (summary()["verdict"], summary()["recovery_time"]) == ("diverged", None)
    assert 1 < len(pd.read_csv("out/results.csv")) < 4001
    assert "run.png" in files()


def test_a_void_guarantee_is_one_warning(cli):
    status, _, err = cli(*QUICK, "--set", "plant.b=8")
    assert (status, err.count("\n")) == (0, 1)
    assert "void" in err


@pytest.mark.slow
def test_check_export_and_ablate(cli):
    status, out, _ = cli("check", "case2-safe", "--set=simulation.step=0.005")
    assert (status, summary()["safe"], summary()["worst"]["b"]) == (3, False, 3)
    assert "not a proof" in out
    assert cli("export", "case1-safe", "--backend", "pythonfmu")[0] == 0
    assert cli("ablate", REFERENCE / "set-point.toml", "--set=simulation.stop=0.5", "--only=Identifiers")[0] == 0
    assert {"map.png", "ablation.tex", "identifiers.pdf", "closed_loop.fmu", "system.ssp", "report.html"} < set(files())
    table = pd.read_csv("out/ablation.csv")
    assert list(table)[:8] == ["variant", *KEYS]
    assert "failed" not in set(table.verdict)


def test_init_writes_a_scenario_that_runs_and_never_overwrites(cli):
    assert cli("init")[0] == 0
    status, out, _ = cli("run", "scenario.toml", "--no-plot")
    assert status == 0
    assert "not a proof" in out
    assert cli("init")[::2] == (2, "error: scenario.toml exists already: name another file\n")


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["run", "nowhere.toml"], "nowhere.toml"),
        (["run", "."], "cannot read"),
        (["run", "case1-safe", "--set", "plant.b"], "section.key=VALUE"),
        (["run", "case1-safe", "--set", "plant.bb=1"], "did you mean plant.b"),
        (["run", "case1-unsafe", "--set", "barrier.kappa=[5, 3]"], "must exceed 22"),
        (["run", "case1-safe", "--engine", "fast"], "invalid choice"),
        (["sweep", "case1-safe", "--vary", "plant.b=3:7"], "LO:HI:COUNT"),
        (["sweep", "case1-safe", "--vary", "plant.b=3:7:1e12"], "limit"),
        ([], "COMMAND"),
    ],
)
def test_bad_input_is_one_line(cli, arguments, message):
    status, _, err = cli(*arguments)
    assert (status, err.count("\n")) == (2, 1)
    assert message in err


@pytest.mark.parametrize(
    "trouble, status",
    [
        (OSError(errno.ENOSPC, "No space left"), 2),
        (PermissionError(errno.EACCES, "Denied"), 2),
        (KeyboardInterrupt(), 130),
    ],
)
def test_trouble_half_way_leaves_earlier_results_whole(cli, monkeypatch, trouble, status):
    def fail(*arguments):
        raise trouble

    cli(*QUICK)
    before = files()
    monkeypatch.setattr(_outputs, "write_json", fail)
    assert cli(*QUICK, "--set", "plant.b=6")[0] == status
    assert files() == before


def limited(resource_name, amount, *arguments):
    code = (
        f"import resource, sys; resource.setrlimit(resource.{resource_name}, ({amount}, {amount}));"
        "from safecascade.cli import main; sys.exit(main())"
    )
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=False)


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")
def test_a_write_that_really_fails(cli):
    cli(*QUICK)
    before = files()
    done = limited("RLIMIT_FSIZE", 4096, *QUICK, "--set", "plant.b=6")
    assert done.returncode == 2
    assert done.stderr.startswith("error: cannot write out:")
    assert files() == before


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")
@pytest.mark.parametrize("change", ["grid.intervals=100000", "simulation.stop=90000", "identifier.window=1e9"])
def test_limits_come_before_any_large_allocation(cli, change):
    done = limited("RLIMIT_AS", 900 * 2**20, *QUICK, "--set", change)
    assert done.returncode == 2
    assert "above the limit" in done.stderr


def test_help_and_version_are_light_and_any_console_can_show_messages():
    def command(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": "ascii"}
        return subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "safecascade", *arguments],
            capture_output=True,
            text=True,
            env=environment,
            check=False,
        )

    shown = command("--help")
    assert "sweep" in shown.stdout
    assert not any(name in shown.stderr for name in ("numpy", "scipy", "casadi", "matplotlib"))
    assert command("--version").stdout.strip() == f"safecascade {__version__}"
    refused = command("run", "case1-safe", "--set", "barrier.h=1 - y1^2")
    assert refused.returncode == 2
    assert not any(f" {name}\n" in refused.stderr for name in ("scipy", "casadi", "matplotlib", "pandas"))


def test_the_verdict_names_what_was_judged(cli):
    for arguments in (
        QUICK,
        ["check", REFERENCE / "set-point.toml"],
        ["sweep", "case1-safe", "--vary", "plant.b=4:5:2"],
    ):
        assert "y1 on plant.Y[0]" in cli(*arguments)[1]


@pytest.mark.parametrize("arguments, status", [([*QUICK, "--set", "plant.b=8"], 0), (["--help"], 0), (["run", "x"], 2)])
def test_a_reader_that_has_gone_changes_nothing(tmp_path, arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "safecascade", *arguments]
    done = subprocess.run(command, stdout=writer, stderr=writer, cwd=tmp_path, check=False)
    os.close(writer)
    assert done.returncode == status
    assert (tmp_path / "out/summary.json").exists() == ("--no-plot" in arguments)
