"""A run is not safe by the error of its own Runge-Kutta steps. Every expected value is a closed form."""

import numpy as np
import pytest
from helpers import decay

from safecascade import Diagram
from safecascade import blocks as b
from safecascade.diagrams import Result
from safecascade.studies import sweep

OMEGA = 2 * np.pi


def ringing(t, x):
    """Its amplitude is 100(1 − exp(−0.005ωt)), which is 85 at t = 60. Steps of 0.15 give less than 50."""
    return [x[1], OMEGA**2 * (np.sin(OMEGA * t) - x[0]) - 0.01 * OMEGA * x[1]]


MODE = b.FunctionBlock(x0=[0, 0], derivative=lambda t, x, u, p: ringing(t, x), outputs={"y": lambda t, x, u, p: x[0]})


def resonance(limit, behind=None):
    if behind is None:
        return Diagram(s=MODE).watch(f"{limit} - y1", Y="s.y")
    return Diagram(mode=MODE, s=behind).connect("mode.y", "s.u").watch(f"{limit} - y1", Y="s.y")


BEHIND = {
    "nothing": None,
    "a gain": b.Gain(1),
    "a lag": b.TransferFunction([1], [0.01, 1]),
    "a lag with a trace of feedthrough": b.TransferFunction([1e-9, 1], [0.01, 1]),
    "noise": b.Noise(1e-6),
}


@pytest.mark.parametrize("behind", BEHIND)
def test_a_resonance_that_the_step_damps(behind):
    assert resonance(70, BEHIND[behind]).simulate(60, 0.15).summary["verdict"] == "undecided"


@pytest.mark.parametrize("behind", ["nothing", "a lag"])
@pytest.mark.parametrize("limit, verdict", [(70, "unsafe"), (101, "safe")])
def test_a_short_step_decides_it(behind, limit, verdict):
    assert resonance(limit, BEHIND[behind]).simulate(60, 0.025).summary["verdict"] == verdict


@pytest.mark.parametrize("engine", ["compiled", "pythonfmu"])
def test_the_reason_gives_advice_that_works(engine):
    loop = resonance(70, BEHIND["a lag"])
    assert "with_substeps(4)" in loop.simulate(60, 0.15, engine=engine).summary["reason"]
    assert loop.swap(mode=MODE.with_substeps(4)).simulate(60, 0.15).summary["verdict"] == "unsafe"


def test_a_resonance_that_only_its_heat_shows():
    # The heat is the integral of x², which is 108,000 at the end.
    block = b.FunctionBlock(
        x0=[0, 0, 0],
        derivative=lambda t, x, u, p: [*ringing(t, x), x[0] ** 2],
        outputs={"y": lambda t, x, u, p: x[2]},
    )
    assert Diagram(s=block).watch("90000 - y1", Y="s.y").simulate(60, 0.12).summary["verdict"] == "undecided"


@pytest.mark.parametrize("radians", [0.56, 0.7, 0.88, 1.19])
@pytest.mark.parametrize("damping", [0.02, 0.1])
@pytest.mark.parametrize("excess", [1e-6, 1e-4, 1e-2])
def test_an_overshoot_between_two_steps(radians, damping, excess):
    block = b.FunctionBlock(
        x0=[0, 0],
        derivative=lambda t, x, u, p: [x[1], 1 - x[0] - 2 * damping * x[1]],
        outputs={"y": lambda t, x, u, p: x[0]},
    )
    peak = 1 + np.exp(-damping * np.pi / np.sqrt(1 - damping**2))
    assert not Diagram(s=block).watch(f"{peak - excess} - y1", Y="s.y").simulate(12 * radians, radians).safe


@pytest.mark.parametrize("behind", ["nothing", "a lag"])
def test_the_errors_pile_up_across_pauses(behind, tmp_path):
    loop, result = resonance(70, BEHIND[behind]), None
    for stop in range(3, 61, 3):
        result = Result.load(loop.simulate(stop, 0.15, resume=result).save(tmp_path / "pause.npz"))
    whole = loop.simulate(60, 0.15).summary
    assert result.summary["verdict"] == whole["verdict"] == "undecided"


def test_a_sweep_doubts_the_same_runs():
    loop = Diagram(mode=MODE, gain=b.Gain(1), s=BEHIND["a lag"]).connect("mode.y", "gain.u").connect("gain.y", "s.u")
    table = sweep(loop.watch("70 - y1", Y="s.y"), {"gain.k": [0.1, 0.2, 1, 0.3, 1.1, 3]}, stop=60, step=0.15, jobs=1)
    assert table.verdict.tolist() == ["safe", "safe", "undecided", "safe", "undecided", "unsafe"]


def test_a_second_run_that_fails_leaves_the_first_undecided():
    def checked(t, x, u, p):
        b.require(abs(x[0]) < 60, "the spring breaks")
        return ringing(t, x)

    spring = b.FunctionBlock(x0=[0, 0], derivative=checked, outputs={"y": lambda t, x, u, p: x[0]})
    summary = resonance(999, BEHIND["a lag"]).swap(mode=spring).simulate(60, 0.15).summary
    assert summary["verdict"] == "undecided" and "the spring breaks" in summary["reason"]


def test_a_block_that_cannot_act_on_the_signal_costs_no_second_run():
    times = []
    aside = b.FunctionBlock(x0=[1], derivative=lambda t, x, u, p: times.append(t) or -x, outputs={})
    assert Diagram(aside=aside, s=b.Constant(1)).watch("y1", Y="s.y").simulate(1, 0.5).safe
    assert times == sorted(times)


@pytest.mark.parametrize("behind", [False, True])
def test_a_coarse_step_that_only_decays_to_the_limit_is_safe(behind):
    loop = Diagram(d=decay(), s=BEHIND["a lag"]).connect("d.y", "s.u")
    assert loop.watch("y1", Y="s.y" if behind else "d.y").simulate(600, 1).safe
