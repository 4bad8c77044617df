"""`check` and the choice of M follow a loop for as long as anything can still happen, or say that they did not."""

import numpy as np
import pytest
from helpers import NOMINAL

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Requirement, Scenario
from safecascade.studies import check, choose_M
from safecascade.studies.runs import Horizon, Subject, _horizon

TIMING = {"stop": 2, "step": 0.002}
LOOP = Scenario("case1-safe", NOMINAL).diagram()
STEEL = {
    "plant": {"length": 0.6, "epsilon": 1.2e-5, "lambda": -1e-4, "A": [[-1.83e-3]], "b": 1.67e-3, "Y0": [0]},
    "barrier": {"h": "60 - y1", "kappa": [2e-4]},
    "controller": {"c": 4e-4},
    "delta": {"M": "auto"},
    "simulation": {"stop": 4, "step": 0.01},
}


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(_horizon, "_MOST_STEPS", 100_000)


def source(function, **more):
    block = b.FunctionBlock(outputs={"y": function}, **more)
    return Diagram(source=block).watch("y1 + 10", Y="source.y")


def horizon(loop):
    return Horizon(Subject(loop, 10, 0.1, "python"))


def test_a_horizon_that_is_cut_short_claims_nothing_past_it():
    steel = Scenario(STEEL, {"plant.u0": "1000*(x/0.6)^3"})
    with pytest.warns(b.GuaranteeWarning, match=r"nothing is claimed past t = 1000: .* cut short .* such as 10,"):
        chosen = choose_M(steel)
    assert (chosen.least, chosen.horizon) == (0, 1000)
    assert "any M > 0 works up to t = 1000" in str(chosen)
    found = check(steel.with_values({"delta.M": chosen.M}))
    assert (found.safe, found.summary["verdict"], found.summary["unsafe_plants"]) == (False, "undecided", 0)
    assert "cut short" in str(found)
    assert check(steel.with_values({"delta.M": chosen.M}), stop=10, step=10).summary["verdict"] == "unsafe"


@pytest.mark.parametrize(
    "function, last_change",
    [
        (lambda t, x, u, p: np.where(t > 300, 1e-12, 0.0), 300),
        (lambda t, x, u, p: 1.0 * (np.abs(t - 700) < 1e-3), 700),
        (lambda t, x, u, p: np.exp(-((t - 90) ** 2)), 94),
        (lambda t, x, u, p: t * np.exp(-t / 10), 250),
        (lambda t, x, u, p: np.interp(t, [0, 400, 500], [0, 0, 1]), 500),
        (lambda t, x, u, p: b.when(t < 50, lambda: np.sin(t), lambda: 0.0), 50),
    ],
    ids=["tiny step", "short pulse", "bump", "slow decay", "table", "switched off"],
)
def test_it_reaches_past_the_last_change_of_a_block(function, last_change):
    found = horizon(source(function))
    assert last_change <= found.stop <= 2.2 * last_change
    assert not found.warnings


@pytest.mark.parametrize(
    "state",
    [
        {"derivative": lambda t, x, u, p: [1.0]},
        {"update": lambda t, x, u, p: x + 300, "period": 200},
        {"derivative": lambda t, x, u, p: [np.where(t > 200, 1 - x[0], 0.0)]},
    ],
    ids=["clock", "late update", "derivative"],
)
def test_time_may_hide_behind_a_state(state):
    assert horizon(source(lambda t, x, u, p: 1.0 * (x[0] > 200), x0=[0], **state)).stop >= 200


@pytest.mark.parametrize(
    "function, decided, message",
    [
        (lambda t, x, u, p: np.sin(t / 30) + np.sin(t), True, "within the range that the runs have seen"),
        (lambda t, x, u, p: 1.0 * (t % 2 < 1), True, "within the range that the runs have seen"),
        (lambda t, x, u, p: 1e-9 * t, False, "may go beyond what the runs have seen"),
        (lambda t, x, u, p: 1.0 * (t > 1e6), False, "cut short"),
        (lambda t, x, u, p: np.sin(t) - 20.0 * (np.abs(t - 1e6) < 1), False, "may go beyond"),
        (lambda t, x, u, p: 1.0 if t > 30 else 0.0, True, "cannot be traced"),
        (lambda t, x, u, p: t if t > 30 else 0.0, False, "may go beyond"),
    ],
    ids=["sines", "square", "ramp", "late step", "late pulse on a sine", "python step", "python ramp"],
)
def test_what_goes_on_past_it_is_named(function, decided, message):
    found = horizon(source(function))
    assert (not found.gaps) == decided
    assert "the block source" in found.warnings[0]
    assert message in found.warnings[0]


def test_what_cannot_reach_a_judged_signal_or_ignores_time_is_no_concern():
    loop = source(lambda t, x, u, p: 1.0 if p.k > 0 else 0.0, parameters={"k": 1}).add(clock=b.TimeFunction("t"))
    assert (horizon(loop).stop, horizon(loop).warnings) == (10, [])


def test_a_requirement_may_begin_or_move_late():
    quiet = source(lambda t, x, u, p: 0.0)
    assert horizon(quiet.with_requirements([Requirement("late", "y1", "source.y", during=(70, 80))])).stop == 80
    assert horizon(quiet.with_requirements([Requirement("moves", "y1 - tanh(t - 70)", "source.y")])).stop > 70
    assert (
        "the requirement rises"
        in horizon(quiet.with_requirements([Requirement("rises", "y1 - t", "source.y")])).gaps[0]
    )


def test_check_finds_what_a_late_disturbance_does():
    late = LOOP.insert("controller.U", kick=b.Disturbance("-exp(-(t - 40)^2)"))
    assert late.simulate(10, 0.002, engine="compiled").safe
    assert check(late, **TIMING).summary["verdict"] == "unsafe"
    lasting = check(LOOP.insert("controller.U", hum=b.Disturbance("1 + sin(t)")), **TIMING)
    assert lasting.safe
    assert f"are safe up to t = {lasting.summary['horizon']:g}" in str(lasting)
    assert "hum still depends on time" in lasting.summary["warnings"][0]


@pytest.mark.slow
def test_a_motion_slower_than_kappa_is_followed_to_its_end():
    # A sensor's offset creeps up with a time constant of 5 s, and takes y1 below -0.001 only after 9.3 s.
    def creeping(offset, rate):
        block = b.FunctionBlock(
            inputs=["u"],
            x0=[0],
            parameters={"offset": offset, "rate": rate},
            derivative=lambda t, x, u, p: p.rate * (p.offset - x),
            outputs={"y": lambda t, x, u, p: u.u + x[0]},
        )
        return LOOP.insert("controller.U", creep=block).with_requirements([Requirement("low", "y1 + 0.001", "plant.Y")])

    assert creeping(-0.24, 0.2).simulate(10, 0.002, engine="compiled").safe
    assert check(creeping(-0.24, 0.2), **TIMING).summary["verdict"] == "unsafe"
    harmless = check(creeping(-0.1, 0.2), **TIMING)
    assert harmless.safe
    assert harmless.summary["horizon"] > 50
    endless = check(creeping(-0.24, 1e-4), **TIMING)
    assert endless.summary["verdict"] == "undecided"
    assert "has not come to rest" in str(endless)
