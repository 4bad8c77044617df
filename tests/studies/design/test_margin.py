"""The floor under δ, against the closed forms of the target system."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import NOMINAL, scenario
from scipy.linalg import solve_continuous_lyapunov

from safecascade import blocks as b
from safecascade.diagrams import Scenario
from safecascade.studies import check, choose_M, choose_margin

AUTO = {"delta.M": "auto", "delta.floor": "auto"}
COARSE = {"simulation.step": 0.002}


def steady_gain(gain):
    """G(0) from δ to h in case 1: b / (κ₁κ₂·cosh√(c/ε))."""
    return gain / (23 * 3 * np.cosh(np.sqrt(12)))


@pytest.mark.slow
def test_the_floor_covers_any_disturbance_within_the_bound_on_any_plant():
    declared = Scenario(
        "case1-unsafe", AUTO | COARSE | {"disturbance.bound": 5, "disturbance.signal": "5*sign(sin(6*t))"}
    )
    settled, notes = declared.settled("compiled")
    margin = notes["margin"]
    # No smaller margin than G(0)·5 covers a constant 5. On the grid a disturbance counts 2.6% more than δ does.
    assert margin["least_floor"] == pytest.approx(5 * 1.026, rel=0.01)
    assert margin["h"] == pytest.approx(steady_gain(3) * settled["delta.floor"], rel=1e-3)
    assert margin["h"] < 1.3 * steady_gain(3) * 5
    assert sum(margin["takes"].values()) == pytest.approx(margin["h"]) == sum(margin["gives"].values())
    found = check(settled, points=2)
    assert (found.safe, found.summary["warnings"]) == (True, [])
    assert found.table.lambda_error.max() < 0.01


def test_check_and_auto_heed_a_bound_that_no_signal_uses():
    bare = Scenario("case1-unsafe", NOMINAL | {"disturbance.bound": 5})
    own = {"bounds": [(10, 10), (5, 5)]}
    assert bare.run(engine="compiled").safe
    assert "with the disturbance held at its bound" in check(bare, **own).summary["worst"]["reason"]
    assert [check(bare.with_values({"delta.floor": floor}), **own).safe for floor in (5.1, 5.2)] == [False, True]
    with pytest.raises(b.InputError, match=r'no M works .* Try delta\.floor = "auto"'):
        choose_M(bare)


@pytest.mark.slow
def test_a_target_inside_the_limit_is_a_part_of_the_margin():
    def designed(target):
        return choose_margin(Scenario("case1-unsafe", NOMINAL | {"disturbance.bound": 5, "target.y1": target}))

    near, far = designed("0.01"), designed("0.1")
    assert near.gives["target"] == pytest.approx(0.01, rel=1e-3)
    assert near.least_floor == pytest.approx(5 * 1.026 - 0.01 / steady_gain(5), rel=0.01)
    assert (far.floor, far.margin) == (0, pytest.approx(0.1, rel=1e-3))


@pytest.mark.slow
def test_the_noises_share_is_the_stated_number_of_standard_deviations():
    # White noise on U reaches h through the poles of the target system: −κ, and −c − (π/2 + jπ)².
    step, std = 0.002, 3.0
    rates = np.r_[3, 23, 12 + (np.pi * (np.arange(12) + 0.5)) ** 2]
    chain = np.diag(rates[1:], -1) - np.diag(rates)
    variance = solve_continuous_lyapunov(chain, -np.diag(np.eye(len(rates))[0]) * rates[0] ** 2)[-1, -1]
    deviation = 1.026 * steady_gain(5) * std * np.sqrt(step * variance)
    loop = Scenario("case1-safe", NOMINAL).diagram().insert("controller.U", noise=b.Noise(std))
    chosen = choose_margin(loop, stop=4, step=step)
    # A risk of 1e-6 is about 5.6 deviations, and the estimate of the deviation errs upwards.
    assert 5.5 < chosen.takes["noise"] / deviation < 7
    assert "a probability of about 1e-06" in str(chosen)
    assert choose_margin(loop, stop=4, step=step, risk=1e-2).floor < 0.8 * chosen.floor


def test_a_floor_covers_the_lag_of_a_held_input_behind_a_moving_boundary():
    wavy = scenario("wavy-boundary", False)
    chosen = choose_margin(wavy)
    assert chosen.takes["hold"] == pytest.approx(chosen.margin / 1.1, rel=0.01)
    runs = (
        wavy.diagram().with_parameters({"delta.M": chosen.M, "delta.floor": f * chosen.least_floor})
        for f in (0.9, 1.02)
    )
    assert [loop.simulate(30, 1e-3, engine="compiled").safe for loop in runs] == [False, True]


def test_with_nothing_to_cover_there_is_no_floor():
    calm = Scenario("case1-unsafe", NOMINAL)
    chosen = choose_margin(calm)
    assert (chosen.floor, chosen.margin, chosen.risk) == (0, 0, None)
    assert pytest.approx(choose_M(calm).M) == chosen.M


def test_a_saturation_that_is_too_tight_gets_the_least_limit():
    free = Scenario("case1-unsafe", NOMINAL | {"delta.M": "auto"})
    peak = free.run(engine="compiled").summary["peak_U"]
    with pytest.raises(b.InputError, match=rf"least limits that it could meet are limit from \S+ to {int(peak)}"):
        choose_M(free.with_values({"limits.input": [-20, 20]}))


def test_the_command_prints_and_writes_the_report(cli):
    changes = ["identifier.enabled=false", "disturbance.bound=5", "delta.floor=auto", "simulation.stop=1.1"]
    status, out, _ = cli("run", "case1-unsafe", "--no-plot", *(f"--set={change}" for change in changes))
    summary = json.loads(Path("out/summary.json").read_text())
    assert (status, summary["M"], summary["floor"]) == (0, 3000, summary["margin"]["floor"])
    assert "It is used by: disturbance 0.0233, noise 0, hold 0" in out
