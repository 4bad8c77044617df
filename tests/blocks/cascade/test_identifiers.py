import numpy as np
import pytest
from helpers import A, assert_agree

from safecascade.blocks import (
    FunctionBlock,
    GradientIdentifier,
    GuaranteeWarning,
    Identifier,
    InputError,
    Noise,
    Plant,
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
