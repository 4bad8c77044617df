import io
import sys
import tracemalloc

import control
import numpy as np
import pandas as pd
import pytest
from helpers import NOMINAL, ROOT, assert_agree, decay
from scipy import signal

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Diverged, Result, Scenario, linearize

ENGINES = ["python", "continuous", "compiled", "fmu", "pythonfmu"]


@pytest.mark.parametrize("stop, step", [(0.3, 0.1), (1, 1 / 60), (4.35, 0.01)])
@pytest.mark.parametrize("engine", ENGINES)
def test_no_sample_is_lost(engine, stop, step):
    result = Diagram(d=decay()).simulate(stop, step, engine=engine)
    assert (result.time[0], result.time[-1], len(result.time)) == (0, stop, round(stop / step) + 1)
    np.testing.assert_allclose(result["d.y"], np.exp(-result.time), rtol=1e-6)


def test_thinning_keeps_the_first_and_the_last_row_across_stretches():
    whole, thin = (Diagram(d=decay()).simulate(3, 1e-3, record_every=k) for k in (1, 7))
    np.testing.assert_array_equal(thin["d.y"], whole["d.y"][[*range(0, 3000, 7), 3000]])
    np.testing.assert_array_equal(thin.time, whole.time[[*range(0, 3000, 7), 3000]])


def test_the_default_step_is_of_fourth_order():
    coarse, fine = (abs(Diagram(d=decay()).simulate(1, h)["d.y"][-1] - np.exp(-1)) for h in (0.05, 0.025))
    assert coarse / fine == pytest.approx(16, rel=0.05)


@pytest.mark.parametrize("engine", ENGINES)
def test_slow_blocks_and_updates(engine):
    total = b.FunctionBlock(
        inputs=["u"], x0=[0], update=lambda t, x, u, p: x + u.u, period=0.3, outputs={"y": lambda t, x, u, p: x[0]}
    )
    loop = Diagram(slow=decay().every(3), clock=b.TimeFunction("t"), total=total).connect("clock.y", "total.u")
    result, ticks = loop.simulate(1, 0.1, engine=engine), np.arange(11) // 3
    np.testing.assert_allclose(result["slow.y"], np.exp(-0.3 * ticks), rtol=1e-4)
    np.testing.assert_allclose(result["total.y"], 0.3 * ticks * (ticks + 1) / 2)


@pytest.mark.parametrize("engine", ENGINES)
def test_nan_names_the_block_and_the_time_and_keeps_the_rest(engine):
    loop = Diagram(d=decay(), root=b.TimeFunction("sqrt(0.55 - t)"), g=b.Gain(1)).connect("root.y", "g.u")
    with pytest.raises(Diverged, match=r"root.* t = 0\.[56]") as stop:
        loop.simulate(1, 0.1, engine=engine)
    np.testing.assert_allclose(stop.value.result["g.y"], np.sqrt(0.55 - np.arange(6) / 10))


@pytest.mark.parametrize("engine", ["python", "continuous", "compiled", "fmu"])
def test_overflow_of_a_state(engine):
    with pytest.raises(Diverged, match="runaway") as stop:
        Diagram(fine=decay(), runaway=decay(-100)).simulate(10, 1e-2, engine=engine)
    assert stop.value.result.time[-1] == pytest.approx(7.05, abs=0.1)
    assert np.isfinite(stop.value.result["runaway.y"]).all()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"outputs": {"y": b.Output(b.Scalar(), lambda t, x, u, p: u.u)}}, "f reads the undeclared input u"),
        ({"outputs": {"y": b.Output(b.Vector(2), lambda t, x, u, p: [1, 2, 3])}}, r"f\.y has shape \(3,\), but \(2,\)"),
        ({"outputs": {"y": b.Output(b.Scalar(), lambda t, x, u, p: None)}}, "real numbers"),
        ({"outputs": {}, "x0": [1, 2], "step": lambda t, x, u, p, dt: 1.0}, "next state has shape"),
        ({"outputs": {}, "x0": [1, 2], "derivative": lambda t, x, u, p: x[0]}, "derivative has shape"),
        ({"outputs": {}, "x0": [1], "step": lambda t, x, u, p, dt: x.__iadd__(1)}, "in place"),
    ],
)
def test_faulty_blocks_are_explained(options, message):
    with pytest.raises(b.InputError, match=message):
        Diagram(c=b.Constant(1), f=b.FunctionBlock(inputs=["u"], **options)).connect("c.y", "f.u").simulate(
            1, 0.5, record="all"
        )


def test_a_sampled_block_cannot_update_between_its_steps():
    block = b.FunctionBlock(outputs={}, x0=[0], step=lambda t, x, u, p, dt: x, update=lambda t, x, u, p: x, period=0.25)
    with pytest.raises(b.InputError, match="not a whole number of steps"):
        Diagram(f=block).simulate(1, 0.1, engine="continuous")


def test_memory_follows_what_is_recorded():
    loop, peaks = Diagram(d=decay()), []
    for stop in (1, 100, 1000):
        tracemalloc.start()
        loop.simulate(stop, 1e-3, engine="compiled", record_every=100 * stop)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    stream, clock = io.StringIO(), iter(range(10**6))
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("safecascade.core.files._progress.time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    Diagram(d=decay()).simulate(4, 1e-3)
    assert ("/4001" in stream.getvalue()) == terminal


def test_results_save_load_and_convert(tmp_path):
    result = Scenario("case2-unsafe", {"simulation.stop": 1.1}).run()
    loaded = Result.load(result.save(tmp_path / "run.npz"))
    assert_agree(loaded, result, 0)
    assert loaded.summary == result.summary
    table = pd.read_csv(result.to_csv(tmp_path / "run.csv"), dtype=str).map(float).set_index("time")
    pd.testing.assert_frame_equal(table, result.to_pandas(), check_exact=True)
    np.testing.assert_array_equal(table["plant.Y[1]"], result["plant.Y"][:, 1])
    (tmp_path / "run.npz").write_bytes((tmp_path / "run.npz").read_bytes()[:999])
    with pytest.raises(b.InputError, match="damaged"):
        Result.load(tmp_path / "run.npz")


def test_a_result_of_format_1_still_opens():
    stored = Result.load(ROOT / "tests" / "stored" / "format1.npz")
    assert stored.safe
    assert stored["plant.Y"][0].tolist() == [-10, 0]
    assert stored.to_pandas().shape == (5, 35)


def test_the_nominal_loop_has_the_target_systems_poles():
    model = linearize(Scenario("case1-unsafe", NOMINAL).diagram(), outputs="plant.y1")
    expected = sorted([-23, -3, *(-12 - (np.pi / 2 + j * np.pi) ** 2 for j in range(4))], reverse=True)
    np.testing.assert_allclose(model.poles[:6], expected, rtol=1e-6)
    np.testing.assert_allclose(np.sort_complex(control.ss(*model).poles())[::-1][:6], expected, rtol=1e-6)
    assert signal.StateSpace(*model).C.tolist() == [[1] + [0] * 21]


def test_linearize_an_open_diagram():
    cube = b.FunctionBlock(
        inputs=["u"],
        x0=[2],
        derivative=lambda t, x, u, p: 3 * u.u - x**3,
        outputs={"y": lambda t, x, u, p: x[0] ** 2 + 5 * u.u},
    )
    assert [matrix.item() for matrix in linearize(cube)] == [-12, 3, 4, 5]
