"""The general blocks against SciPy, python-control and closed forms, in every engine."""

import control
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.fmus import FMUBlock, export_fmu
from safecascade.studies import sweep

T = np.arange(21) / 10
WAVE, PAIR = np.sin(3 * T), np.c_[3 * T - 3, np.cos(T)]
PID_LAW = control.tf(2, 1) + control.tf(3, [1, 0]) + control.tf([0.5, 0], [0.4, 1])


def held(system, u):
    """The response to an input that is held over each step."""
    return control.forced_response(control.c2d(control.ss(system), 0.1), T, u).outputs


def late(values, steps, initial):
    return np.concatenate([np.broadcast_to(initial, values[:steps].shape), values[:-steps]])


def slewed(values, falling, rising, y):
    rows = [y]
    for value in values[1:]:
        rows.append(np.clip(value, rows[-1] + 0.1 * np.asarray(falling), rows[-1] + 0.1 * np.asarray(rising)))
    return np.array(rows)


#: The block, the sources of its inputs, and its first output. These are the same at the rows in every engine.
STATIC = {
    "step": (b.Step(time=0.7, value=2, initial=-1), [], np.where(np.arange(21) >= 7, 2, -1)),
    "steps": (b.Step(time=0, value=[1, 2]), [], np.tile([1, 2], (21, 1))),
    "table": (b.Table([0.2, 1, 1.5], [1, 3, 0]), [], np.interp(T, [0.2, 1, 1.5], [1, 3, 0])),
    "stairs": (b.Table([[0.3, 1], [0.6, 5], [1.7, 2]], hold=True), [], np.repeat([1, 5, 2], [6, 11, 4])),
    "tooth": (b.Table([0, 1, 1, 2], [[0, 1], [1, 1], [0, 2], [1, 2]]), [], np.c_[np.r_[T[:10], T[:11]], 1 + (T >= 1)]),
    "product": (b.Product("**/"), ["wave", "wave", "two"], WAVE**2 / 2),
    "switch": (b.Switch(0.3), ["wave", "two", "wave"], np.where(WAVE > 0.3, WAVE, 2)),
    "mux": (b.Mux([1, 2]), ["wave", "pair"], np.c_[WAVE, PAIR]),
    "demux": (b.Demux(2), ["pair"], PAIR[:, 0]),
    "channels": (b.Saturation([1, np.inf], lower=[-np.inf, 0]), ["pair"], np.clip(PAIR, [-9, 0], [1, 9])),
    "one_sided": (b.Saturation(np.inf, lower=0), ["wave"], np.maximum(WAVE, 0)),
    "pushed": (b.Disturbance(lambda t: [t, 1], amplitude=[1, 2], bound=3), ["pair"], PAIR + np.c_[T, 2 + 0 * T]),
    "slew": (b.RateLimiter(2, lower=-1, initial=0.5), ["wave"], slewed(WAVE, -1, 2, 0.5)),
    "slews": (b.RateLimiter([1, np.inf]), ["pair"], slewed(PAIR, [-1, -99], [1, 99], PAIR[0])),
    "delay": (b.Delay(0.3, step=0.1, initial=[7, 8], longest=0.5), ["pair"], late(PAIR, 3, [7, 8])),
    "no_delay": (b.Delay(0, step=0.1), ["wave"], WAVE),
    "ready_delay": (b.Delay(0, step=0.1, longest=1), ["wave"], WAVE),
    "static_gain": (b.TransferFunction(3, 2), ["wave"], 1.5 * WAVE),
    "digital": (
        b.StateSpace(control.tf([1, 0], [1, -0.5], 0.1)),
        ["wave"],
        signal.lfilter([1], [1, -0.5], WAVE),
    ),
}
#: The block, and the same system in python-control.
DYNAMIC = {
    "integrator": (b.Integrator(), control.tf(1, [1, 0])),
    "lead_lag": (b.TransferFunction([2, 1, 3], [0, 2, 3, 8]), control.tf([2, 1, 3], [2, 3, 8])),
    "pid": (b.PID(kp=2, ki=3, kd=0.5, t_filter=0.4), PID_LAW),
}


def bench():
    loop = Diagram(
        wave=b.TimeFunction("sin(3*t)"), pair=b.TimeFunction(lambda t: [3 * t - 3, np.cos(t)]), two=b.Constant(2)
    )
    for name, (block, sources, _) in (STATIC | {name: (row[0], ["wave"], 0) for name, row in DYNAMIC.items()}).items():
        loop.add(**{name: block}).expose(**{f"{name}_out": f"{name}.{next(iter(block.outputs))}"})
        for source, port in zip(sources, block.inputs, strict=True):
            loop.connect(f"{source}.y", f"{name}.{port}")
    return loop


def assert_right(result, prefix=""):
    for name, (_, _, expected) in STATIC.items():
        np.testing.assert_allclose(result[f"{prefix}{name}_out"], expected, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("engine", ["python", "compiled", "native", "pythonfmu"])
def test_at_a_fixed_step(engine, tmp_path):
    if engine in ("python", "compiled"):
        result, prefix = bench().simulate(2, 0.1, engine=engine), ""
    else:
        fmu = FMUBlock(export_fmu(bench(), tmp_path / "bench.fmu", step=0.1, backend=engine))
        result, prefix = Diagram(fmu=fmu).simulate(2, 0.1), "fmu."
    assert_right(result, prefix)
    for name, (_, system) in DYNAMIC.items():
        np.testing.assert_allclose(result[f"{prefix}{name}_out"], held(system, WAVE), atol=1e-12, err_msg=name)


def test_in_continuous_time():
    result = bench().simulate(2, 0.1, engine="continuous")
    assert_right(result)
    for name, (_, system) in DYNAMIC.items():
        expected = control.impulse_response(system * control.tf(3, [1, 0, 9]), T).outputs  # sin 3t is 3 / (s² + 9)
        np.testing.assert_allclose(result[f"{name}_out"], expected, atol=1e-8, err_msg=name)


def through(block, source="sin(3*t)", stop=2, step=0.1, **options):
    source = source if isinstance(source, b.Block) else b.TimeFunction(source)
    return Diagram(source=source, f=block).connect("source.y", "f.u").simulate(stop, step, **options)["f.y"]


@pytest.mark.parametrize("kind", [b.StateSpace, b.TransferFunction])
@pytest.mark.parametrize(
    "system",
    [
        signal.lti([4, 4], [1, 5, 6]),
        signal.lti([-1], [-2, -3], 4),
        signal.lti([4, 4], [1, 5, 6]).to_ss(),
        control.tf([4, 4], [1, 5, 6]),
        control.ss(control.tf([4, 4], [1, 5, 6])),
    ],
    ids=lambda system: type(system).__name__,
)
def test_systems_of_other_libraries(kind, system):
    np.testing.assert_allclose(through(kind(system)), held(control.tf([4, 4], [1, 5, 6]), WAVE), atol=1e-12)


def test_a_transfer_matrix():
    system = control.tf([[[1], [2, 0]]], [[[1, 1], [1, 3]]])
    expected = held(system[0, 0], PAIR[:, 0]) + held(system[0, 1], PAIR[:, 1])
    np.testing.assert_allclose(through(b.StateSpace(system), lambda t: [3 * t - 3, np.cos(t)]), expected, atol=1e-12)


def test_the_default_filter_of_the_derivative():
    expected = held(control.tf(2, 1) + control.tf([8, 0], [0.4, 1]), WAVE)
    np.testing.assert_allclose(through(b.PID(kp=2, kd=8)), expected, atol=1e-12)


@pytest.mark.parametrize("engine", ["python", "continuous"])
@pytest.mark.parametrize("kp, after_the_reversal", [(0.2, 1 - 0.2 - 0.5), (0, 1 - 0.5)])
def test_a_clipped_pid_does_not_wind_up(engine, kp, after_the_reversal):
    """After a long saturation the integral stands at the limit, so y leaves it as soon as the error turns."""
    y = through(b.PID(kp=kp, ki=1, limit=1), b.Step(time=8, value=-1, initial=1), 8.5, 0.01, engine=engine)
    assert y[799] == 1
    assert y[-1] == pytest.approx(after_the_reversal, abs=1e-6)


def test_blocks_that_do_not_act_leave_the_continuous_answer_alone():
    loop = Diagram(source=b.TimeFunction("cos(t)"), total=b.Integrator()).connect("source.y", "total.u")
    loop = loop.insert("source.y", slew=b.RateLimiter(2), delay=b.Delay(0, step=0.1, longest=1))
    np.testing.assert_allclose(loop.simulate(2, 0.1, engine="continuous")["total.y"], np.sin(T), atol=1e-8)


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_delay_is_swept_from_zero(engine):
    loop = Diagram(clock=b.TimeFunction("t"), lag=b.Delay(0.2, step=0.1)).connect("clock.y", "lag.u")
    times = [0, 0.1, 0.2, 0.5, 0.7]
    table = sweep(loop.watch("2 - y1", Y="lag.y"), {"lag.time": times}, stop=1, step=0.1, jobs=1, engine=engine)
    np.testing.assert_allclose(table["min_h"], 1 + np.array(times))


def test_an_exported_delay_moves_within_its_range(tmp_path):
    path = export_fmu(b.Delay(0, step=0.1, longest=0.5), tmp_path / "delay.fmu", step=0.1)
    np.testing.assert_allclose(through(FMUBlock(path, parameters={"time_": 0.4})), late(WAVE, 4, 0))
    with pytest.raises(b.InputError, match=r"outside 0 to 0\.5"):
        through(FMUBlock(path, parameters={"time_": 0.6}))


def test_a_table_reads_a_log(tmp_path):
    (path := tmp_path / "log.csv").write_text("t [s];U [W];y\n0;1,5;9\n1;;9\n2;3,5;9\n")
    with pytest.warns(UserWarning, match="line 3"):
        table = b.Table(path, time="t", column="U")
    assert table.outputs["y"].signal == b.Scalar(unit="W")
    np.testing.assert_allclose(Diagram(f=table).simulate(2, 0.1)["f.y"], 1.5 + T)
    frame = pd.DataFrame({"t": [0, 2], "a": [0, 2], "b": [5, 5]})
    both = Diagram(f=b.Table(frame, time="t", column=["a", "b"])).simulate(2, 0.1)["f.y"]
    np.testing.assert_allclose(both, np.c_[T, 5 + 0 * T])


def test_noise_for_each_element():
    y = through(b.Noise([0, 2]), b.Constant([0, 0]), 200)
    assert y.std(axis=0) == pytest.approx([0, 2], abs=0.1)


def test_an_infinite_bound_can_be_set_later():
    np.testing.assert_allclose(through(b.Saturation(0.1).with_parameters(limit=np.inf)), WAVE)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: b.Saturation([1, 2], signal=b.Vector(3)), r"limit has shape \(2,\), but the signal is a vector of 3"),
        (lambda: b.Saturation([1, 2], lower=[0, 0, 0]), "lower has shape"),
        (lambda: b.Saturation([[1, 2], [3, 4]]), "limit has shape"),
        (lambda: b.Saturation([1, 2], lower=[0, 3]), "below the lower limit, 3"),
        (lambda: b.Saturation(np.nan), "NaN"),
        (lambda: b.Saturation(lower=np.inf), "no finite value"),
        (lambda: b.Saturation(), "needs a bound"),
        (lambda: b.Saturation(1, signal=2), "signal must be a type"),
        (lambda: bench().insert("wave.y", limit=b.Saturation([1, 2])), "the signal is a scalar"),
        (lambda: b.RateLimiter(-1), "must not be negative"),
        (lambda: b.RateLimiter(2, lower=1), "must not be positive"),
        (lambda: b.Noise([1, -1]), "got -1"),
        (lambda: b.Noise(1, seed=[1, 2]), "seed must be a number"),
        (lambda: b.SampleHold([1, 2]), "period must be a number"),
        (lambda: b.Delay([1, 2], step=1), "time must be a number"),
        (lambda: b.Delay(-1, step=1), "must not be negative"),
        (lambda: b.Delay(1, step=1).with_parameters(time=1.5), "not a whole number of steps"),
        (lambda: b.Disturbance(lambda t: [t, t], signal=b.Vector(3)), "function has shape"),
        (lambda: b.TimeFunction(lambda: 1), "trial call"),
        (lambda: b.TimeFunction(lambda t: [t, [t, t]]), "trial call"),
        (lambda: b.TimeFunction(lambda t: 1j), "real numbers"),
        (lambda: b.Gain([]), "a number, a row or a matrix"),
        (lambda: b.Step(time=1, value=[1, 2], initial=[1, 2, 3]), "different lengths"),
        (lambda: b.Table([0, 2, 1], [1, 2, 3]), "go back from 2 to 1"),
        (lambda: b.Table([0, 1], [1, 2, 3]), "for each of 2 times"),
        (lambda: b.Table([], []), "for each of 0 times"),
        (lambda: b.Table("log.csv"), "name the columns"),
        (lambda: b.Product("*+"), r"row of \* and /"),
        (lambda: b.Mux([]), "parts must be"),
        (lambda: b.Demux([1, 0]), "size must be"),
        (lambda: b.TransferFunction([1, 0], [1]), "multiply den by a filter"),
        (lambda: b.TransferFunction([1], [0]), "den is zero"),
        (lambda: b.TransferFunction(control.rss(2, 2, 1)), "give it to StateSpace"),
        (lambda: b.StateSpace([[1]]), "must be a linear system"),
        (lambda: through(b.StateSpace(control.tf(1, [1, 0.5], 0.2))), "its period is 0.2"),
        (lambda: b.PID(kd=1), "t_filter cannot follow"),
        (lambda: b.PID(kp=1, kd=1, t_filter=0), "t_filter must be positive"),
        (lambda: b.FunctionBlock(outputs={}, x0=[1], derivative=1), "must be a function"),
        (
            lambda: through(b.FunctionBlock(inputs="u", outputs={}, x0=[1, 2], derivative=lambda *_: np.ones(2) @ [1])),
            "in the block f at t = 0",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(b.InputError, match=message):
        build()
