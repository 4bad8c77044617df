import math
import os
import signal
import subprocess
import sys

import casadi
import numpy as np
import pytest
from helpers import ROOT, applied, assert_agree, decay
from scipy import special

from safecascade.blocks import InputError, TraceError, when
from safecascade.diagrams import Diagram, Scenario
from safecascade.diagrams.engines import _builds
from safecascade.diagrams.tracing import toolchain

MATRIX = np.array([[2.0, 0, 1], [-1, 3, 0], [0.5, 0, 4]])


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr(toolchain, "compiler", lambda: None)
    monkeypatch.setattr(_builds, "_built", [])


def edited(v):
    w = v.copy()
    view = w[1:]
    view *= 2
    w[0] += w[2]
    z = np.zeros_like(v)
    z[[2, 0]] = w[:2]
    return w + z


DENSE = np.cos(np.arange(63)).reshape(7, 9)
IDIOMS = [
    lambda v: DENSE @ np.outer(v, v + 1).ravel(),
    lambda v: when(v[1] > 0, lambda: DENSE.T @ np.sin(DENSE[:, :3] @ v), lambda: np.ones(9)),
    edited,
    lambda v: np.array([v[1], -v[0], 2.0]) * 2 + v,
    lambda v: np.exp(np.array([v[0], v[1]])),
    lambda v: [v[0], 1, v[1] ** 2],
    lambda v: np.array([[v[0], 1], [0, v[2]]]) @ v[:2],
    lambda v: MATRIX @ v + v @ MATRIX + MATRIX.dot(v) + np.dot(v, v),
    lambda v: (np.outer(v, v[::-1] + 1).T @ MATRIX).sum(axis=0),
    lambda v: np.where((v > 0) & ~(v > 1) | (v < -1), v, -1),
    lambda v: np.clip(v, -0.5, v[0]) + np.maximum(v, 0) + np.abs(v).max() + v.min() + v.mean() + np.prod(v),
    lambda v: np.concatenate([[v[0]], v[[2, 0]], np.roll(v, 1), np.append(v, 3), np.tile(v, 2)]),
    lambda v: v % 0.7 + v % -0.7 + v // 0.7 + np.sign(v) + np.heaviside(v, 0.5) + np.arctan2(v, 2),
    lambda v: np.linalg.solve(MATRIX + np.diag(v) / 9, v) + np.linalg.norm(v),
    lambda v: np.interp(v[1], [-1, 0, 1], [3, 1, 2]) + np.polyval([1, 2, 3], v[0]),
    lambda v: np.cumsum(v)[1:] + np.diff(v) + sum(v),
    lambda v: when(v[1] > 0, lambda: np.sqrt(np.abs(v[1])), lambda: v[0]),
]


def test_plain_numpy_compiles():
    loop = applied(lambda v: np.concatenate([np.ravel(np.hstack([function(v)])) for function in IDIOMS]))
    assert_agree(loop.simulate(1, 0.05, engine="compiled"), loop.simulate(1, 0.05), 1e-13)


def test_a_long_table_is_searched():
    knots = np.linspace(-1, 1, 2000) ** 3
    loop = applied(lambda v: np.interp(v, knots, np.cos(40 * knots)))
    assert_agree(loop.simulate(1, 0.05, engine="compiled"), loop.simulate(1, 0.05), 1e-13)


def swallowed(v):
    try:
        return 1.0 if v[2] > 0 else 0.0
    except ValueError:
        return 1.0


def stored(v):
    out = np.zeros(1)
    out[0] = v[0]
    return out


@pytest.mark.parametrize(
    "function, reason",
    [
        (lambda v: v[0] if v[0] > 0 else 0, r"Python `if`.* np\.where"),
        (lambda v: max(v[0], 0), "Python `if`"),
        (swallowed, "Python `if`"),
        (lambda v: math.exp(v[0]), "math module"),
        (stored, "zeros_like"),
        (lambda v: special.j0(v[0]), "j0 has no traced form"),
        (lambda v: v[v > -9].sum(), "mask"),
        (lambda v: v[0] + np.random.rand(), "random"),
    ],
)
def test_what_cannot_be_traced_is_named(function, reason):
    with pytest.raises(TraceError, match=rf"the block f\b.*{reason}.*engine=\"python\""):
        applied(function).simulate(1, 0.5, engine="compiled")


def test_parameters_are_run_time_values(monkeypatch):
    Scenario("case1-unsafe").run(engine="compiled")
    monkeypatch.setattr(_builds, "Program", None)
    changes = {
        "plant.lambda": 9,
        "plant.b": 4,
        "delta.M": 7000,
        "barrier.kappa": [30, 4],
        "plant.Y0": [-3, 1],
        "plant.u0": "x",
    }
    changes |= {
        "identifier.b0": 5,
        "controller.c": 9,
        "barrier.t_a": 1.2,
        "simulation.step": 2e-3,
        "identifier.period": 0.4,
    }
    loop = Scenario("case1-unsafe", changes)
    assert_agree(loop.run(engine="compiled"), loop.run())


@pytest.mark.slow
def test_a_fine_grid_compiles_without_unrolling():
    loop = Scenario("case1-unsafe", {"grid.intervals": 100, "grid.scheme": "finite-difference", "simulation.stop": 1})
    assert_agree(loop.run(engine="compiled"), loop.run())


def test_without_a_compiler_it_says_so_and_agrees(no_compiler):
    loop, mode = Scenario("case2-unsafe", {"simulation.stop": 1.2}), casadi.GlobalOptions.getNumpyMode()
    with pytest.warns(UserWarning, match="no C compiler"):
        assert_agree(loop.run(engine="compiled"), loop.run())
    assert casadi.GlobalOptions.getNumpyMode() == mode


def test_the_warning_of_no_compiler_points_at_the_users_line(no_compiler):
    with pytest.warns(UserWarning, match="no C compiler") as caught:
        Scenario("case1-unsafe").diagram().simulate(0.01, 1e-3, engine="compiled")
    assert [each.filename for each in caught if "no C compiler" in str(each.message)] == [__file__]


def test_a_broken_compiler_is_reported(monkeypatch):
    monkeypatch.setattr(_builds, "_built", [])
    monkeypatch.setattr(toolchain, "compiler", lambda: [sys.executable, "-c", "raise SystemExit('no luck')"])
    with pytest.raises(InputError, match="no luck"):
        Diagram(d=decay()).simulate(1, 1, engine="compiled")


def start(code, **environment):
    prelude = "from helpers import *; loop = Diagram(d=decay()); "
    options = {"env": os.environ | environment, "cwd": ROOT / "tests", "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", prelude + code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    )


@pytest.mark.slow
def test_processes_share_one_build_and_mend_a_damaged_one(tmp_path):
    def run_together(count):
        processes = [
            start("print(loop.simulate(1, 0.01, engine='compiled')['d.y'][-1])", SAFECASCADE_CACHE=str(tmp_path))
            for _ in range(count)
        ]
        return [float(process.communicate()[0]) for process in processes]

    assert run_together(3) == pytest.approx([np.exp(-1)] * 3)
    (library,) = tmp_path.glob(f"*{toolchain.SUFFIX}")
    library.write_bytes(library.read_bytes()[:500])
    assert run_together(1) == pytest.approx([np.exp(-1)])


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_ctrl_c_stops_a_long_run():
    process = start(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "s = Scenario('case1-safe').diagram(); s.simulate(1, 1e-3, engine='compiled'); print(flush=True);"
        "s.simulate(1e5, 1e-3, engine='compiled', record_every=10**6)"
    )
    process.stdout.readline()
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.3)
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=15)[1]
