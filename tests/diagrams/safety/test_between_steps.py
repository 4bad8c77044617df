"""Every expected value here is a closed form."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

from safecascade import Diagram, Requirement
from safecascade import blocks as b
from safecascade.core.formulas import formula
from safecascade.diagrams.safety._intervals import Interval, enclosing

OMEGA = 2 * np.pi


def linear_spring(omega=OMEGA):
    return b.StateSpace([[0, 1], [-(omega**2), 0]], [0, 0], [1, 0], x0=[1, 0])


def own_spring(omega=OMEGA):
    return b.FunctionBlock(
        inputs=["u"],
        x0=[1, 0],
        derivative=lambda t, x, u, p: [x[1], u.u - omega**2 * x[0]],
        outputs={"y": lambda t, x, u, p: x[0]},
    ).with_substeps(8 if omega else 1)


def free(block):
    return Diagram(none=b.Constant(0), s=block).connect("none.y", "s.u")


def signal(function, h="y1", **options):
    return Diagram(s=b.TimeFunction(function)).require(Requirement("limit", h, "s.y", **options))


@pytest.mark.parametrize("engine", ["python", "continuous", "compiled", "pythonfmu"])
@pytest.mark.parametrize("spring", [linear_spring, own_spring])
def test_a_swing_that_the_rows_do_not_show(spring, engine):
    loop = free(spring())
    summary = loop.watch("y1", Y="s.y").simulate(1, 1, engine=engine).summary
    assert (summary["verdict"], summary["min_h"]) == ("unsafe", pytest.approx(-1, abs=0.02))


@pytest.mark.parametrize("turns", [1, 2, 16, 61, 64, 122])
def test_whole_turns_in_each_step_of_a_long_run(turns):
    for loop in (free(linear_spring(turns * OMEGA)), Diagram(s=b.TimeFunction(f"cos({turns}*2*pi*t)"))):
        assert loop.watch("y1 + 0.9", Y="s.y").simulate(600, 1).summary["verdict"] == "unsafe"


@pytest.mark.parametrize("clearance, verdict", [(1e-7, "safe"), (-1e-7, "unsafe")])
def test_a_linear_block_is_followed_to_the_tolerance(clearance, verdict):
    summary = free(linear_spring()).watch(f"y1 + 1 + {clearance}", Y="s.y").simulate(0.9, 0.3).summary
    assert summary["verdict"] == verdict


def test_the_least_h_of_a_safe_run_is_the_one_between_the_rows():
    summary = free(linear_spring()).watch("3*y1 + 4", Y="s.y").simulate(0.9, 0.3).summary
    assert (summary["min_h"], summary["requirements"][0]["margin"]) == pytest.approx((1, 1 / 3), rel=0.01)


@pytest.mark.parametrize("own", [False, True])
def test_a_kick_that_dies_out_within_the_first_step_of_a_long_run(own):
    A, x0 = np.array([[0, 1], [-(OMEGA**2), -OMEGA]]), [0.6, -11]
    block = b.FunctionBlock(
        inputs=["u"], x0=x0, derivative=lambda t, x, u, p: A @ x, outputs={"y": lambda t, x, u, p: x[0]}
    ).with_substeps(8)
    loop = free(block if own else b.StateSpace(A, [0, 0], [1, 0], x0=x0)).add(g=b.Gain(1)).connect("s.y", "g.u")
    least = min(expm(A * t)[0] @ x0 for t in np.linspace(0, 1, 101))
    assert loop.watch(f"y1 - ({least + 0.01})", Y="g.y").simulate(520, 1).summary["verdict"] == "unsafe"


@pytest.mark.parametrize("omega", [1e2, 1e3, 1e5])
@pytest.mark.parametrize("limit, verdict", [(0.99, "unsafe"), (1.01, "safe")])
def test_a_linear_kick_that_dies_out_in_a_tiny_part_of_a_step(omega, limit, verdict):
    # y = ωt·exp(1 − ωt) has the peak 1.
    block = b.StateSpace([[0, 1], [-(omega**2), -2 * omega]], [0, 0], [1, 0], x0=[0, np.e * omega])
    assert free(block).watch(f"{limit} - y1", Y="s.y").simulate(3, 1).summary["verdict"] == verdict


def test_a_linear_kick_too_brief_to_follow_is_not_called_safe():
    block = b.StateSpace([[0, 1], [-1e24, -2e12]], [0, 0], [1, 0], x0=[0, np.e * 1e12])
    assert free(block).watch("0.5 - y1", Y="s.y").simulate(3, 1).summary["verdict"] == "undecided"


@pytest.mark.parametrize("arrival", [0.001, 0.035, 0.12, 0.33, 0.65, 0.9])
@pytest.mark.parametrize("share, verdict", [(0.9, "unsafe"), (1.1, "safe")])
def test_a_pulse_that_travels_down_a_chain_within_a_step(arrival, share, verdict):
    cells = 90
    A = (cells - 1) / arrival * (np.eye(cells, k=-1) - np.eye(cells))
    chain = b.StateSpace(A, np.zeros(cells), np.eye(cells)[-1], x0=np.eye(cells)[0])
    peak = stats.poisson.pmf(cells - 1, cells - 1)
    assert free(chain).watch(f"{share * peak} - y1", Y="s.y").simulate(2, 1).summary["verdict"] == verdict


@pytest.mark.parametrize("rate", [1e3, 1e6])
def test_a_fast_lag_behind_a_moving_input_is_safe(rate):
    loop = Diagram(wave=b.TimeFunction("sin(t)"), s=b.StateSpace(-rate, rate, 1)).connect("wave.y", "s.u")
    assert loop.watch("1.01 - y1", Y="s.y").simulate(2000, 1).safe


@pytest.mark.parametrize("during, verdict", [((0.4, 0.6), "unsafe"), ((0.1, 0.2), "safe"), ((2.9, 3.1), "undecided")])
def test_a_requirement_that_is_owed_at_no_row(during, verdict):
    loop = free(linear_spring()).require(Requirement("r", "y1", "s.y", during=during))
    assert loop.simulate(3, 1).summary["verdict"] == verdict


def test_a_deadline_in_the_last_step_of_a_stretch_of_rows():
    # The python engine hands over 1024 rows at a time. y1 = t passes the limit just after the deadline.
    ramp = Diagram(one=b.Constant(1), s=b.StateSpace(0, 1, 1)).connect("one.y", "s.u")
    assert not ramp.watch("y1 - 1023.7", Y="s.y", t_a=1023.5).simulate(1030, 1).safe


def test_eulers_plant_moves_in_straight_lines():
    plant = b.Plant(A=[[-1]], b=1, epsilon=1, lam=0, Y0=[1], grid=b.Grid("finite-difference", 2), stepper="euler")
    loop = Diagram(none=b.Constant(0), plant=plant).connect("none.y", "plant.U")
    summary = loop.watch("0.96 - y1", Y="plant.Y", t_a=0.05).simulate(1, 0.1).summary
    assert (summary["verdict"], summary["min_h"]) == ("safe", pytest.approx(0.01))


def test_a_subclass_with_other_equations_is_not_taken_for_its_linear_parent():
    class Kicked(b.StateSpace):
        def step(self, t, x, u, p, dt):
            return x + np.cos(OMEGA * (t + dt)) - np.cos(OMEGA * t)

    assert not free(Kicked(0, 0, 1, x0=[1])).watch("y1", Y="s.y").simulate(3, 1).safe


def test_a_subclass_of_eulers_plant_with_its_own_step_does_not_move_in_straight_lines():
    class Kicked(b.Plant):
        def step(self, t, x, u, p, dt):
            return x + np.cos(10 * OMEGA * (t + dt)) - np.cos(10 * OMEGA * t)

    plant = Kicked(A=[[-1]], b=1, epsilon=1, lam=0, Y0=[1], grid=b.Grid("finite-difference", 2), stepper="euler")
    loop = Diagram(none=b.Constant(0), plant=plant).connect("none.y", "plant.U")
    assert not loop.watch("y1", Y="plant.Y").simulate(0.3, 0.1).safe


def test_a_signal_behind_other_blocks():
    loop = free(linear_spring()).add(gain=b.Gain(2), ramp=b.TimeFunction("t"), total=b.Sum())
    loop.connect("s.y", "gain.u").connect("gain.y", "total.u1").connect("ramp.y", "total.u2")
    least = min(2 * np.cos(OMEGA * t) + t for t in np.linspace(0, 1, 10001))
    assert loop.watch("y1", Y="total.y").simulate(2, 1).summary["min_h"] == pytest.approx(least, abs=0.01)


def test_a_peak_that_an_update_resets_before_it_is_recorded():
    saw = b.FunctionBlock(
        x0=[0.0],
        derivative=lambda t, x, u, p: [1.0],
        update=lambda t, x, u, p: 0 * x,
        period=1,
        outputs={"y": lambda t, x, u, p: x[0]},
    )
    for engine in ("python", "continuous"):
        result = Diagram(saw=saw).watch("0.99 - y1", Y="saw.y").simulate(3, 1, engine=engine)
        assert (result["saw.y"].max(), result.summary["min_h"]) == pytest.approx((0, -0.01), abs=1e-9)
        assert not result.safe
        assert result.summary["recovery_time"] in (None, 3)


@pytest.mark.parametrize(
    "h",
    ["y1 - 2*sin(10*pi*t)^2", "y1 - 2*exp(-((t - 0.5371)/1e-5)^2)", "y1 - 2*sign(1e-4 - abs(t - 0.5371))"],
)
@pytest.mark.parametrize("block", [b.StateSpace(0, 0, 1, x0=[1]), own_spring(0), b.Delay(0.1, step=0.1, initial=1)])
def test_a_limit_that_moves_between_the_steps(block, h):
    loop = Diagram(one=b.Constant(1), s=block).connect("one.y", "s.u").watch(h, Y="s.y")
    assert loop.simulate(1, 0.1).summary["verdict"] == "unsafe"


def test_a_forbidden_band_cannot_be_jumped():
    ramp = Diagram(one=b.Constant(1), s=b.StateSpace(0, 1, 1)).connect("one.y", "s.u")
    assert ramp.watch("abs(y1 - 0.4321) - 1e-5", Y="s.y").simulate(1, 0.5).summary["verdict"] == "unsafe"


@pytest.mark.parametrize("engine", ["python", "continuous"])
@pytest.mark.parametrize("t_a, verdict", [(0.69, "unsafe"), (0.7, "safe")])
@pytest.mark.parametrize("own", [False, True])
def test_a_deadline_between_two_steps(own, t_a, verdict, engine):
    # y1 = 1 − exp(−t) passes a half at t = 0.693.
    lag = b.FunctionBlock(
        inputs=["u"], x0=[0], derivative=lambda t, x, u, p: u.u - x, outputs={"y": lambda t, x, u, p: x[0]}
    )
    loop = Diagram(one=b.Constant(1), s=lag if own else b.StateSpace(-1, 1, 1)).connect("one.y", "s.u")
    summary = loop.watch("y1 - 0.5", Y="s.y", t_a=t_a).simulate(2, 0.25, engine=engine).summary
    assert summary["verdict"] == verdict
    assert summary["min_h"] == pytest.approx(0.5 - np.exp(-t_a), abs=1e-4)


def test_a_graze_that_cannot_be_resolved_is_undecided_and_the_advice_works():
    loop = signal("(t - 0.5371)^2 + 1e-7")
    summary = loop.simulate(1, 0.25).summary
    assert (summary["verdict"], summary["safe"]) == ("undecided", False)
    assert loop.simulate(1, float(re.search(r"a step of (\S+)", summary["reason"])[1])).safe


def test_resting_on_a_limit_is_safe():
    loop = Diagram(wave=b.TimeFunction("2*sin(t)"), s=b.Saturation(1)).connect("wave.y", "s.u")
    loop.watch("1 - abs(y1)", Y="s.y")
    assert all(
        loop.simulate(7, step, engine=engine).safe for step in (0.01, 0.5) for engine in ("python", "continuous")
    )


def test_a_held_signal_is_not_judged_as_a_moving_one():
    assert signal("cos(2*pi*t)", held=True).simulate(3, 1).safe


def test_no_block_is_evaluated_past_the_end():
    assert signal(lambda t: 1 + math.sqrt(1 - t)).simulate(1, 0.125).safe


@pytest.mark.parametrize(
    "text",
    ["sin(3*y1)*cos(t)", "tan(y1) - cosh(t)", "y1^2 - t^3 + y1^-2", "abs(y1)/(t - 1)", "min(y1, t)*max(y1, 0.3)",
     "2^y1 + log(t^2 + 1)*sqrt(abs(t))", "sign(y1) - tanh(t)*atan(y1) + asinh(t)*sinh(y1)*exp(-t)", "(t^2 + 1)^y1"],
)  # fmt: skip
@given(ends=st.lists(st.floats(-4, 4), min_size=4, max_size=4))
def test_an_interval_holds_every_value(text, ends):
    h, (y, t) = formula("h", text, "y1", "t"), np.sort(np.reshape(ends, (2, 2)))
    with np.errstate(all="ignore"):
        bound = enclosing(h(Interval(*y), Interval(*t)))
        values = h(*np.meshgrid(np.linspace(*y, 21), np.linspace(*t, 21)))
        slack = 1e-12 * np.abs(values)
        assert not np.any((values + slack < bound.low) | (values - slack > bound.high))
