"""Plans for hand-wired chains of integrators, whose best inputs are known in closed form."""

import numpy as np
import pytest

from safecascade import Diagram
from safecascade.blocks import (
    Constant,
    Delta,
    Disturbance,
    FunctionBlock,
    Noise,
    PlannedDelta,
    RateLimiter,
    Saturation,
    Scalar,
    StateSpace,
    Vector,
)
from safecascade.core import InputError
from safecascade.diagrams import Requirement
from safecascade.studies import Infeasible, plan_delta

STEP = 0.01


def cart(t_a=2.0, start=-1.0, second=1.0, metre=1.0, floor=0.0, stiffness=4.0):
    """x″ = U under U = δ − 4x − 5x′, which must have x ≥ 0 from t_a on. `second` and `metre` change the units."""
    plant = StateSpace([[0, 1], [0, 0]], [0, 1], np.eye(2), x0=[start * metre, 0])
    law = FunctionBlock(
        inputs={"Y": Vector(2), "delta": Scalar()},
        parameters={"gains": [stiffness / second**2, 5 / second]},
        outputs={"U": lambda t, x, u, p: u.delta - p.gains @ u.Y},
    )
    loop = Diagram(plant=plant, law=law, sign=Constant(1.0), delta=PlannedDelta(floor=floor))
    loop.connect("sign.y", "delta.sign").connect("delta.delta", "law.delta")
    loop.connect("plant.y", "law.Y").connect("law.U", "plant.u")
    return loop.watch("y1", Y="plant.y", U="law.U", t_a=t_a * second, name="arrival")


def limited(limit, loop=None, **more):
    return (loop or cart()).insert("law.U", limit=Saturation(limit), **more)


def played(loop, stop=40.0, step=STEP):
    result = plan_delta(loop, step=step).applied_to(loop).simulate(stop, step, engine="compiled")
    assert result.safe, result.summary["reason"]
    return result


def ways_out(loop):
    with pytest.raises(Infeasible, match="The least that can be met is") as refusal:
        plan_delta(loop, step=STEP)
    return refusal.value.least


def test_without_a_limit_the_peak_is_that_of_constant_acceleration():
    assert 0.5 <= np.abs(played(cart())["law.U"]).max() <= 0.52  # ½·U·2² = 1


def test_with_a_limit_the_approach_is_nearly_the_fastest():
    result = played(limited(1.0, cart(t_a=3.0)).require(Requirement("top", "0.01 - y1", "plant.y")))
    assert np.abs(result["law.U"]).max() <= 1
    # Full thrust for 1 s and full braking for 1 s give ∫|x| dt = 1.
    assert 0.99 <= np.abs(result["plant.y"][:, 0]).sum() * STEP <= 1.04
    # That input goes up, down and back: it varies by 3, and a plan that chatters would vary by far more.
    assert np.abs(np.diff(result["law.U"])).sum() <= 3.3


@pytest.mark.parametrize(("second", "metre"), [(3600.0, 1e-4), (1 / 1024, 1e5)])
def test_no_unit_is_built_in(second, metre):
    expected = played(limited(1.0))["plant.y"][:, 0]
    loop = limited(metre / second**2, cart(second=second, metre=metre))
    found = played(loop, 40 * second, STEP * second)["plant.y"][:, 0]
    np.testing.assert_allclose(found / metre, expected, atol=0.01)


@pytest.mark.slow
def test_an_impossible_limit_gets_the_least_one_and_that_can_be_met():
    ((lower, upper),) = [way["limit"] for way in ways_out(limited(0.3))]
    assert 0.5 <= upper == -lower <= 0.52
    assert np.abs(played(limited(upper))["law.U"]).max() <= upper


def test_each_limit_that_could_give_way_is_named():
    loop = limited(0.6).require(Requirement("top", "0.01 - y1", "plant.y"))
    by_input, by_output = ways_out(loop)
    assert 0.8 < by_input["limit"][1] <= 1  # 1 would bring it to rest at t_a, and it may still move a little
    # Thrust for 2 − τ and braking for τ arrive if 2 − τ² = 1/0.6, with a speed that takes this far to lose.
    overshoot = (0.6 * (2 - 2 * np.sqrt(2 - 1 / 0.6))) ** 2 / 1.2
    assert by_output["top"][0] == -np.inf
    assert overshoot <= by_output["top"][1] <= overshoot + 0.03  # 3% of the way


def test_limits_that_only_give_way_together():
    loop = limited(0.3).require(Requirement("speed", "0.01 - y1^2", "plant.y", element=1))
    (way,) = ways_out(loop)
    assert way["limit"][1] > 0.5
    assert way["speed"][1] >= 0.5  # the mean speed


@pytest.mark.slow
def test_a_rate_limit_from_rest():
    loop = cart().insert("law.U", slew=RateLimiter(0.5, initial=0.0))
    (way,) = ways_out(loop)
    assert 0.75 <= way["slew"][1] <= 0.79  # rate·2³/6 = 1
    result = played(loop.with_parameters({"slew.rate": 1.0}))
    np.testing.assert_array_equal(result["slew.y"][1:], result["law.U"][1:])


def test_a_deadline_between_two_steps():
    result = played(limited(0.6, cart(t_a=1.8749)))
    assert np.interp(1.8749, result.time, result["plant.y"][:, 0]) > 0


def test_a_start_just_inside_the_limit():
    assert played(limited(1.0, cart(start=1e-6)))["plant.y"][:, 0].min() >= 0


@pytest.mark.slow
def test_a_tight_limit_gets_a_longer_plan():
    loop = limited(0.002, cart(start=1.0))
    result = played(loop, 120.0)
    assert np.abs(result["law.U"]).max() <= 0.002
    assert result["plant.y"][5000, 0] < 0.01  # the least time is 2/√0.002 = 44.7


@pytest.mark.slow
def test_the_plan_stands_the_worst_disturbance():
    def disturbed(signal):
        return limited(1.0, cart(floor=0.11), push=Disturbance(signal, bound=0.1))

    plan = plan_delta(disturbed("0"), step=STEP)
    assert "any push up to 0.1" in str(plan)
    for signal in ("-0.1", "0.1", "0.1*sign(sin(3*t))", "0.1*sign(t - 1)"):
        result = plan.applied_to(disturbed(signal)).simulate(10, STEP)
        assert result.safe
        assert np.abs(result["law.U"]).max() <= 1


def test_a_disturbance_that_the_floor_does_not_cover_is_refused():
    with pytest.raises(Infeasible, match=r'delta\.floor = "auto"') as refusal:
        plan_delta(limited(1.0, cart(), push=Disturbance("0", bound=0.1)), step=STEP)
    assert refusal.value.least[0]["arrival"][0] == pytest.approx(-0.1 / 4, abs=0.015)


def test_the_plan_keeps_the_margin_of_its_floor():
    result = played(limited(1.0, cart(floor=0.2)))
    margin = 0.2 * (1 / 4 - np.exp(-result.time) / 3 + np.exp(-4 * result.time) / 12)  # the response to the floor
    assert np.all(result["plant.y"][200:, 0] >= 0.99 * margin[200:])


@pytest.mark.slow
def test_noise_does_not_take_the_command_past_the_limit():
    loop = limited(1.0, cart(floor=0.05)).insert("plant.y", noise=Noise(0.005))
    planned = plan_delta(loop, step=STEP).applied_to(loop)
    for seed in range(50):
        result = planned.with_parameters({"noise.seed": seed}).simulate(10, STEP, engine="compiled")
        assert result.safe
        assert 0.8 < np.abs(result["law.U"]).max() <= 1


def test_the_plan_holds_in_continuous_time_if_asked():
    loop = limited(0.6)
    result = plan_delta(loop, step=STEP, engine="continuous").applied_to(loop).simulate(10, STEP, engine="continuous")
    assert result.safe
    assert np.abs(result["law.U"]).max() <= 0.6


def test_a_plan_goes_into_a_loop_inside_another():
    outer = Diagram(inner=limited(1.0).swap(delta=Delta(M=1, c=1)))
    result = plan_delta(limited(1.0), step=STEP).applied_to(outer).simulate(10, STEP)
    assert result.safe
    assert np.abs(result["inner.law.U"]).max() <= 1
    assert isinstance(outer["inner"]["delta"], Delta)


def test_a_plan_is_made_once():
    assert plan_delta(limited(1.0), step=STEP) is plan_delta(limited(1.0), step=STEP)
    assert plan_delta(limited(1.0), step=STEP) != plan_delta(limited(0.9), step=STEP)


def test_a_loop_that_is_not_affine_is_refused():
    cubic = FunctionBlock(inputs=["u"], outputs={"y": lambda t, x, u, p: u.u + 0.001 * u.u**3})
    with pytest.raises(InputError, match="not affine in δ"):
        plan_delta(cart().insert("law.U", valve=cubic), step=STEP)


def test_an_unstable_loop_is_refused():
    with pytest.raises(InputError, match="stable"):
        plan_delta(cart(stiffness=-4.0), step=STEP)


def test_a_safe_set_in_two_pieces_is_refused():
    with pytest.raises(InputError, match="not one interval"):
        plan_delta(cart().require(Requirement("gap", "(y1 - 3)^2 - 1", "plant.y")), step=STEP)


def test_a_loop_without_a_delta_block_is_refused():
    with pytest.raises(InputError, match="exactly one Delta or PlannedDelta"):
        plan_delta(cart().swap(delta=FunctionBlock(outputs={"delta": lambda t, x, u, p: 0.0})), step=STEP)
