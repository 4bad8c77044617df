"""The continuous engine against closed forms: jumps, pulses, sliding modes, rounding noise and units."""

from contextlib import closing

import numpy as np
import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Diverged
from safecascade.diagrams.engines._continuous import ContinuousEngine
from safecascade.diagrams.graph import flatten


def state(derivative, x0, **options):
    return b.FunctionBlock(x0=x0, derivative=derivative, outputs={"y": lambda t, x, u, p: x}, **options)


def solve(derivative, x0, stop, step):
    return Diagram(f=state(derivative, x0)).simulate(stop, step, engine="continuous")["f.y"]


def driven(signal, pole=0.0):
    return Diagram(source=b.TimeFunction(signal), lag=b.StateSpace(pole, 1, 1)).connect("source.y", "lag.u")


def by_numpy(condition, a, otherwise):
    return np.where(condition, a, otherwise)


def by_python(condition, a, otherwise):
    """An `if` cannot be traced, so the engine has no switching function for it."""
    return a if condition else otherwise


either_way = pytest.mark.parametrize("choose", [by_numpy, by_python])


@either_way
@pytest.mark.parametrize("start, width", [(7.01, 0.01), (8.02, 0.02), (3.0049, 0.0101), (4.99999, 2e-5), (0, 1e-4)])
def test_no_pulse_that_a_fixed_step_sees_is_lost(choose, start, width):
    loop = driven(lambda t: choose((t >= start) & (t < start + width), 1 / width, 0.0))
    assert loop.simulate(10, 0.01, engine="continuous")["lag.y"][-1] == pytest.approx(1, rel=1e-8)


@either_way
def test_a_pulse_on_a_moving_state(choose):
    y = solve(lambda t, x, u, p: 1 + choose(abs(t - 5.005) < 1e-3, 500.0, 0.0) + 0 * x, [3], 10, 0.01)
    assert y[-1] == pytest.approx(14, rel=1e-8)


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: np.where((t > 5.0031) & (t < 5.0032), 1e4, 0.0),
        lambda t: np.where(np.abs(t - 5.0031) < 5e-5, 1e4, 0.0),
        lambda t: 1e8 * np.maximum(1e-4 - np.abs(t - 5.0031), 0),
        lambda t: np.exp(-(((t - 5) / 1e-4) ** 2)) / (1e-4 * np.sqrt(np.pi)),
    ],
    ids=["two comparisons", "abs", "triangle", "smooth, on a row"],
)
def test_a_pulse_far_shorter_than_the_step(pulse):
    assert driven(pulse).simulate(6, 0.01, engine="continuous")["lag.y"][-1] == pytest.approx(1, rel=1e-7)


@either_way
@pytest.mark.parametrize("height", [1e-15, 1, 1e15])
@pytest.mark.parametrize("time, step, x0", [(0, 0.1, 0), (0.5, 0.1, 1), (0.7312, 0.1, 0), (1e6 + 0.3, 1e5, 1)])
def test_a_step_input_of_any_size_at_any_time(choose, height, time, step, x0):
    t, tau = np.arange(21) * step, 3 * step
    y = solve(lambda t, x, u, p: (choose(t > time, height, 0.0) - x) / tau, [x0], t[-1], step)[:, 0]
    expected = x0 * np.exp(-t / tau) - height * np.expm1(-np.maximum(t - time, 0) / tau)
    np.testing.assert_allclose(y, expected, rtol=2e-8, atol=1e-9 * expected.max())


@either_way
@pytest.mark.parametrize("force", [1, 1e12])
def test_an_event_that_depends_on_the_state(choose, force):
    """x1 = sin t passes 1/2 at π/6 and 5π/6, and x3 gathers the time above it."""
    y = solve(lambda t, x, u, p: [x[1], -x[0], choose(x[0] > 0.5, force, 0.0)], [0, 1, 0], 4, 0.5)
    assert y[-1, 2] == pytest.approx(force * 2 * np.pi / 3, rel=1e-8)


def test_a_square_wave():
    y = driven(lambda t: np.where(t % 0.1 < 0.03, 1.0, 0.0)).simulate(5, 0.5, engine="continuous")["lag.y"]
    np.testing.assert_allclose(y, 0.15 * np.arange(11), rtol=1e-9)


@either_way
@pytest.mark.parametrize("level, start", [(0, 0.5), (2, 2.5), (0, 0)])
def test_a_sliding_mode_names_the_block_and_the_time(choose, level, start):
    relay = b.FunctionBlock(inputs=["x"], outputs={"y": lambda t, x, u, p: choose(u.x > level, -1.0, 1.0)})
    loop = Diagram(tank=b.StateSpace(0, 1, 1, x0=[start]), relay=relay)
    loop.connect("tank.y", "relay.x").connect("relay.y", "tank.u")
    with pytest.raises(b.InputError, match="relay is in a sliding mode at t = ") as refusal:
        loop.simulate(1, 0.01, engine="continuous")
    assert float(str(refusal.value).split("t = ")[1].split(":")[0]) == pytest.approx(start - level, abs=1e-5)


def test_a_stalled_solver_names_the_block_and_the_time():
    fast = state(lambda t, x, u, p: np.where(t > 0.5, 1e9, 0) * np.array([x[1], -x[0]]), [1, 0])
    with pytest.raises(b.InputError, match=r"stalls at t = 0\.50.*: whirl"):
        Diagram(calm=state(lambda t, x, u, p: -x, [1]), whirl=fast).simulate(1, 0.01, engine="continuous")


def test_random_numbers_are_named():
    generator = np.random.default_rng(0)
    with pytest.raises(b.InputError, match="source gives other numbers at each call"):
        driven(lambda t: generator.normal()).simulate(1, 0.01, engine="continuous")


def test_a_blow_up_has_diverged():
    with pytest.raises(Diverged, match=r"t = (1|0\.99+\d*), where the state of f runs away"):
        solve(lambda t, x, u, p: x * x, [1], 2, 0.3 / 3)


def test_a_state_that_is_all_rounding_does_not_stall():
    y = solve(lambda t, x, u, p: [np.cos(t), (x[0] + 0.1) ** 2 - x[0] * (x[0] + 0.2) - 0.01], [0, 0], 5, 0.05)
    np.testing.assert_allclose(y, np.c_[np.sin(np.arange(101) / 20), np.zeros(101)], atol=1e-8)


@pytest.mark.parametrize("rate", [2, 50])
def test_the_foot_of_a_smooth_step_does_not_stall(rate):
    y = driven(lambda t: 1 + np.tanh(rate * (t - 12))).simulate(24, 0.1, engine="continuous")["lag.y"]
    assert y[-1] == pytest.approx(24, rel=1e-8)


@pytest.mark.parametrize("second, metre", [(1, 1), (1 / 3600, 1e3), (1e6, 1e-15), (1e-9, 1e12)])
def test_the_error_does_not_depend_on_the_units(second, metre):
    """A mass on a spring, pushed from rest, beside a state of size 1."""

    def derivative(t, x, u, p):
        return [x[1], (metre - x[0]) / second**2, -x[2] / (50 * second)]

    y, t = solve(derivative, [0, 0, 1], 10 * second, second / 2), np.arange(21) / 2
    np.testing.assert_allclose(
        y / [metre, metre / second, 1], np.c_[1 - np.cos(t), np.sin(t), np.exp(-t / 50)], atol=5e-9
    )


def test_a_very_stiff_lag():
    y = solve(lambda t, x, u, p: (np.sin(t) - x) * 1e9, [1], 2, 0.01)[1:, 0]
    np.testing.assert_allclose(y, np.sin(np.arange(1, 201) / 100 - 1e-9), atol=1e-9)


def between(diagram, key, stop, step, **wishes):
    """The times and values that the engine hands to the verdict, apart from the rows."""
    steps = round(stop / step)
    with closing(ContinuousEngine(flatten(diagram), [key], step, steps)) as engine:
        vars(engine).update(wishes)
        engine.fill(np.empty((steps + 1, 1)))
    times, rows = zip(*engine.between, strict=True)
    assert list(times) == sorted(times)
    return np.array(times), np.ravel(rows)


@pytest.mark.parametrize("edge", [lambda t: t > 0.25, lambda t: t**3 > 0.25**3])
def test_the_verdict_sees_both_sides_of_an_event_that_moves_no_state(edge):
    times, y = between(Diagram(s=b.TimeFunction(lambda t: np.where(edge(t), -t, t))), "s.y", 1, 0.5)
    assert y[np.abs(times - 0.25) < 1e-14][[0, -1]] == pytest.approx([0.25, -0.25])


def test_the_verdict_sees_both_sides_of_an_update():
    tooth = state(lambda t, x, u, p: [1.0], [0], update=lambda t, x, u, p: 0 * x, period=0.75)
    times, y = between(Diagram(f=tooth), "f.y", 1.5, 0.5)
    assert y[np.abs(times - 0.75) < 1e-14] == pytest.approx([0.75, 0])
    assert y[np.abs(times - 1.5) < 1e-14] == pytest.approx([0.75])  # the row itself is the other side


def test_the_verdict_gets_its_instants_and_closer_looks():
    times, y = between(Diagram(s=b.TimeFunction("t")), "s.y", 1, 0.5, instants=[0.3], looks=3)
    assert times.tolist() == y.tolist() == [0.125, 0.25, 0.3, 0.375, 0.625, 0.75, 0.875]
    coarse, _ = between(driven("cos(t)"), "lag.y", 2, 1)
    times, y = between(driven("cos(t)"), "lag.y", 2, 1, instants=[0.3], looks=3)
    assert 0.3 in times
    assert len(times) >= 4 * len(coarse)
    np.testing.assert_allclose(y, np.sin(times), atol=1e-9)
