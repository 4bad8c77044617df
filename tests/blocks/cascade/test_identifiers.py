import numpy as np
import pytest
from helpers import A, assert_agree

from safecascade.blocks import (
    Disturbance,
    FunctionBlock,
    GradientIdentifier,
    GuaranteeWarning,
    Identifier,
    InputError,
    Noise,
    Plant,
    Rod,
    TimeFunction,
)
from safecascade.diagrams import Diagram, Scenario

PRIOR = {"A": A, "epsilon": 1, "lambda_bounds": [-3, 12], "b_bounds": [3, 7], "lambda0": 8, "b0": 7}


def driven(identifier, U="sin(3*t)"):
    loop = Diagram(U=TimeFunction(U), plant=Plant(A=A, b=5, epsilon=1, lam=-1, Y0=[0, 0]), identifier=identifier)
    return (
        loop.connect("U.y", "plant.U", "identifier.U")
        .connect("plant.Y", "identifier.Y")
        .connect("plant.u", "identifier.u")
    )


@pytest.mark.parametrize("modes", [1, 2])
def test_balsi_alone_updates_on_time(modes):
    result = driven(Identifier(**PRIOR, period=0.3, modes=modes)).simulate(0.4, 1e-3)
    assert set(result["identifier.lambda_hat"][:300]) == {8}
    assert result["identifier.lambda_hat"][300] == pytest.approx(-1, abs=1e-3)
    assert result["identifier.b_hat"][300] == pytest.approx(5, abs=1e-3)


def test_without_excitation_the_estimates_stay():
    result = driven(Identifier(**PRIOR, period=0.1), "0").simulate(0.5, 1e-3)
    assert set(result["identifier.lambda_hat"]) == {8}
    assert set(result["identifier.b_hat"]) == {7}


def test_a_period_off_the_steps_is_refused_or_met_exactly():
    loop = driven(Identifier(**PRIOR, period=0.1234))
    for engine in ("python", "compiled", "fmu"):
        with pytest.raises(InputError, match=r"identifier\.period is not a whole number of steps.* 0\.13"):
            loop.simulate(0.2, 0.01, engine=engine)
    estimates = loop.simulate(0.2, 0.01, engine="continuous")["identifier.lambda_hat"]
    assert estimates[12:14] == pytest.approx([8, -1], abs=1e-5)


def test_estimates_are_projected_and_the_guarantee_is_void_outside_the_bounds():
    with pytest.warns(GuaranteeWarning, match="lambda = 13 lies outside .* void"):
        summary = Scenario("case1-safe", {"plant.lambda": 13, "simulation.stop": 1}).run().summary
    assert summary["lambda_hat"] == 12
    assert summary["b_hat"] == pytest.approx(5, abs=1e-3)
    assert "void" in summary["warnings"][0]


def test_the_truth_reaches_only_the_plant():
    loop = Scenario("case1-unsafe", {"plant.lambda": 10.37, "plant.b": 5.37}).diagram()
    holders = [key for key, value in loop.parameters.items() if np.isin(value, [10.37, 5.37]).any()]
    assert holders == ["plant.lam", "plant.b"]


def test_under_noise_the_estimate_is_held_once_the_signal_has_sunk():
    loop = (
        Scenario("case1-unsafe")
        .diagram()
        .insert("plant.Y", a=Noise(1e-2, seed=1))
        .insert("plant.u", b=Noise(1e-2, seed=2))
    )
    result = loop.simulate(60, 1e-3, engine="compiled", record_every=100)
    for key, truth in (("lambda_hat", 10), ("b_hat", 5)):
        late = result[f"identifier.{key}"][result.time > 7]
        assert np.ptp(late) == 0
        assert late[0] == pytest.approx(truth, abs=0.05)


def test_a_changed_plant_is_followed_once_the_window_has_passed():
    doubled = FunctionBlock(
        inputs={"Y": Plant(A=A, b=1, epsilon=1, lam=0, Y0=[0, 0]).outputs["Y"].signal},
        outputs={"y": lambda t, x, u, p: u.Y * np.where(t < 1, 1, 1.2)},
    )
    result = driven(Identifier(**PRIOR, period=0.25, window=2)).insert("plant.Y", scale=doubled).simulate(2, 1e-3)
    assert result["identifier.b_hat"][[900, 2000]] == pytest.approx([5, 6], abs=1e-3)


def test_the_whole_window_survives_compilation():
    loop = driven(Identifier(**PRIOR, period=0.05, window=30), "1 - exp(-t)")
    assert_agree(loop.simulate(2, 0.01, engine="compiled"), loop.simulate(2, 0.01))


def test_the_gradient_law_converges_but_not_at_once():
    result = driven(GradientIdentifier(**PRIOR), "20*sin(3*t)").simulate(5, 0.05, engine="continuous")
    assert abs(result["identifier.lambda_hat"][10] + 1) > 0.1
    assert [result["identifier.lambda_hat"][-1], result["identifier.b_hat"][-1]] == pytest.approx([-1, 5], abs=1e-4)


def on_a_real_rod(kind, U, stop, step, *, time=1.0, size=1.0, disturbance="0", input="flux", **options):
    """A rod with every term, whose unit of time is `time` and whose signals are `size` times as large."""
    ends = {"input": input, "near_loss": 2, "near_load": [0, -2]} | ({"far_loss": 1} if input == "flux" else {})
    load = np.array([[-1, 2], [0.5, -3]]) / time
    rod = Rod(load, direction=[0.2, 1], ambient=4 * size, source=[size / time, 0], **ends)
    prior = {"lambda_bounds": [-3 / time, 0], "b_bounds": [1 / time, 4 / time], "lambda0": 0, "b0": 4 / time}
    identifier = kind(rod=rod, epsilon=1 / time, **prior, **options)
    plant = Plant(rod=rod, epsilon=1 / time, lam=-1 / time, b=2 / time, Y0=[0, 0])
    loop = Diagram(
        U=TimeFunction(lambda t: size * U(t / time)), push=Disturbance(disturbance), plant=plant, it=identifier
    )
    loop.connect("U.y", "push.u", *["it.U"] * ("U" in identifier.inputs)).connect("push.y", "plant.U")
    result = loop.connect("plant.Y", "it.Y").connect("plant.u", "it.u").simulate(stop * time, step * time)
    return time * np.c_[result["it.lambda_hat"], result["it.b_hat"]]


def wave(t):
    return 20 * np.sin(3 * t)


@pytest.mark.parametrize("input", ["value", "flux"])
@pytest.mark.parametrize("weights", ["sine", "input-free"])
def test_balsi_on_a_general_rod(input, weights):
    estimates = on_a_real_rod(Identifier, wave, 0.5, 1e-3, input=input, period=0.5, modes=2, weights=weights)
    assert estimates[-1] == pytest.approx([-1, 2], abs=1e-3)


@pytest.mark.parametrize("input", ["value", "flux"])
def test_an_unseen_input_spoils_only_the_papers_weights(input):
    common = {"input": input, "period": 0.5, "disturbance": "5"}
    sine, free = (on_a_real_rod(Identifier, wave, 0.5, 1e-3, weights=w, **common)[-1] for w in ("sine", "input-free"))
    assert abs(sine[0] + 1) > 0.5
    assert free == pytest.approx([-1, 2], abs=1e-3)


def test_the_gradient_law_has_no_unit_built_in():
    expected = on_a_real_rod(GradientIdentifier, wave, 4, 0.01)
    assert expected[-1] == pytest.approx([-1, 2], abs=2e-3)
    for time, size in ((3600, 1), (1e-3, 1e-6)):
        np.testing.assert_allclose(
            on_a_real_rod(GradientIdentifier, wave, 4, 0.01, time=time, size=size), expected, atol=1e-7
        )


def test_the_gradient_law_is_right_at_steps_far_longer_than_its_own_time_constants():
    estimates = on_a_real_rod(GradientIdentifier, np.ones_like, 12, 0.1, gain=1e3, bandwidth=1e4, floor=0.1)
    assert estimates[-1] == pytest.approx([-1, 2], abs=1e-3)
