"""A floor, a target, disturbances, noise and limits, as a scenario wires them."""

import numpy as np
import pytest
from helpers import NOMINAL, REFERENCE, assert_agree

from safecascade import Scenario
from safecascade.blocks import GuaranteeWarning
from safecascade.diagrams import Result, plot, plot_field
from safecascade.scenarios import run_into

#: The steady h for a unit of δ in case 1: b / (χ(0)·cosh √(c/ε)).
STEADY_GAIN = 5 / (23 * 3 * np.cosh(np.sqrt(12)))
SHORT = {"simulation.stop": 1.2}
SETTLED = {"simulation.stop": 8, "simulation.step": 0.002}


def heater(changes):
    return Scenario(REFERENCE / "rods" / "heater-in-si.toml", {"simulation.step": 2} | changes)


def test_h_settles_at_the_steady_gain_times_the_floor():
    result = Scenario("case1-unsafe", NOMINAL | SETTLED | {"delta.floor": 5.5}).run()
    assert result["safety.h"][-1] == pytest.approx(5.5 * STEADY_GAIN, rel=1e-5)
    assert result.summary["floor"] == 5.5


@pytest.mark.parametrize("floor, safe", [(4.9, False), (5.5, True)])
def test_a_floor_above_the_disturbance_covers_it_and_the_estimates_stay_right(floor, safe):
    changes = {"disturbance.bound": 5, "disturbance.signal": -5, "delta.M": 6500, "delta.floor": floor}
    loop = Scenario("case1-unsafe", changes | {"simulation.stop": 5})
    summary = loop.run().summary
    assert loop["identifier.weights"] == "input-free"
    assert summary["safe"] == safe
    assert max(summary["lambda_error"], summary["b_error"]) < 1e-3


def test_the_papers_weights_stay_the_default_and_can_be_kept():
    assert Scenario("case1-safe")["identifier.weights"] == "sine"
    kept = {"disturbance.signal": 5, "identifier.weights": "sine"}
    assert Scenario("case1-safe", kept | SHORT).run().summary["lambda_error"] > 0.05


def test_the_results_have_the_applied_input_and_the_true_h(tmp_path):
    changes = {"limits.input": [-900, 800], "disturbance.signal": "50*sin(9*t)", "sensors.noise": 0.01}
    summary = run_into(Scenario("case1-safe", changes | SHORT), tmp_path, "python", figures=False)
    table = np.genfromtxt(tmp_path / "results.csv", delimiter=",", names=True)
    assert table["U"].max() == summary["peak_U"] == 800
    np.testing.assert_array_equal(table["h"], table["y1"])


def test_noise_is_seeded_has_its_size_and_reaches_every_reader():
    loop = Scenario("case1-safe", {"sensors.noise": 0.01, "sensors.seed": 7, "simulation.stop": 0.5})
    result, wires = loop.run(), loop.draft().netlist.wires
    errors = np.c_[result["noise_Y.y"] - result["plant.Y"], result["noise_u.y"] - result["plant.u"]]
    assert errors.std(axis=0) == pytest.approx(0.01, rel=0.12)
    assert np.abs(np.corrcoef(errors.T) - np.eye(22)).max() < 0.2
    assert {target for target, source in wires.items() if source.startswith("plant.")} == {"noise_Y.u", "noise_u.u"}
    assert_agree(loop.run(), result, 0)
    assert loop.with_values({"sensors.seed": 8}).run()["plant.y1"][-1] != result["plant.y1"][-1]


def test_the_actuator_keeps_both_of_its_limits():
    applied = heater({"limits.input": [0, 300], "limits.input_rate": [-0.1, np.inf]}).run().part("U")
    assert (applied.min() >= 0, applied.max()) == (True, 300)
    assert np.diff(applied).min() == pytest.approx(-0.1 * 2)


def test_saturation_does_not_spoil_the_estimates():
    result = Scenario("case1-safe", {"limits.input": [-500, 500], "simulation.stop": 0.5}).run()
    assert result["controller.U"].max() > 1000
    assert result.summary["lambda_error"] < 1e-3


def test_a_load_goes_to_its_target_and_not_to_its_limit():
    result = heater({"target.y1": 5, "delta.M": 0}).run()
    assert result.safe
    assert result["plant.y1"][-1] == pytest.approx(5, abs=1e-3)
    assert result["safety.h"][-1] == pytest.approx(35, abs=1e-3)


def test_a_start_between_the_target_and_the_limit_is_safe_and_needs_no_sigma():
    result = heater({"target.y1": 5, "plant.Y0": [30], "plant.u0": 30}).run()
    assert (result.safe, result.summary["owed_from"], result["barrier.sigma"].max()) == (True, 0, 0)
    assert result["plant.y1"][-1] == pytest.approx(5, abs=2e-3)


def test_a_moving_target_is_followed_after_an_unsafe_start():
    result = Scenario("case1-unsafe", {"target.y1": "3 + sin(2*t)", "simulation.stop": 5}).run()
    assert result.safe
    assert result["plant.y1"][4000:] == pytest.approx(3 + np.sin(2 * result.time[4000:]), abs=5e-3)


def test_a_target_that_leaves_the_safe_set_gets_a_warning():
    with pytest.warns(GuaranteeWarning, match="target lies outside the safe set at t = 1.002"):
        Scenario("case1-safe", {"target.y1": "1 - t"} | SHORT).run()


def verdicts(changes):
    return {
        entry["name"]: (entry["verdict"], entry["owed_from"]) for entry in heater(changes).run().summary["requirements"]
    }


def test_limits_on_the_output_and_the_rod_are_requirements():
    found = verdicts({"limits.output": [-1, 39], "limits.rod": "[-inf, 70]"})
    assert found == {
        "barrier": ("safe", 0),
        "output_min": ("safe", 0),
        "output_max": ("unsafe", 0),
        "rod_max": ("unsafe", 0),
    }


def test_only_a_start_beyond_a_limit_has_until_the_deadline():
    deadline = {"barrier.t_a": 1500, "simulation.stop": 1600}
    assert verdicts(deadline | {"limits.output": [30, np.inf]})["output_min"] == ("safe", 1500)
    assert verdicts(deadline | {"limits.output": [-np.inf, 0]})["output_max"] == ("unsafe", 0)


def test_a_cold_rod_may_start_on_its_lower_limits():
    cold = {"limits.input": [0, 300], "limits.output": [0, 50], "limits.rod": [0, np.inf], "simulation.stop": 100}
    result = heater(cold).run()
    assert -1e-3 < result["plant.u"].min() < 0
    assert result.safe
    assert [entry["h"] for entry in result.summary["requirements"]][1:] == [
        "y1 - 0.0 + 5e-06",
        "50.0 - y1",
        "y1 - 0.0 + 0.004",
    ]


def test_the_far_end_counts_as_part_of_the_rod():
    loop = Scenario("case1-safe", {"simulation.stop": 0.1})
    result = loop.run()
    between = (result["plant.u"].max() + result["controller.U"].max()) / 2
    entries = loop.with_values({"limits.rod": [-np.inf, between]}).run().summary["requirements"]
    assert [entry["name"] for entry in entries if entry["verdict"] == "unsafe"] == ["far_end_max"]


def test_figures_draw_the_limits_also_of_a_saved_result(tmp_path):
    def dashed(axes):
        return [line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == "--"]

    result = heater({"limits.input": [0, 300], "limits.output": [-1, np.inf], "limits.rod": [-np.inf, 50]}).run()
    result = Result.load(result.save(tmp_path / "run.npz"))
    assert [dashed(axes) for axes in plot(result).axes[:2]] == [[-1], [0, 300]]
    assert dashed(plot(result, limits={"U": (10, 200)}).axes[1]) == [10, 200]
    assert dashed(plot_field(result).axes[2]) == [50]


@pytest.mark.slow
def test_all_of_it_compiles_to_the_same():
    changes = {"target.y1": "1 + exp(-t)", "sensors.noise": 0.01, "disturbance.signal": "5*sign(sin(20*t))"}
    changes |= {"limits.input": [-3000, 3000], "limits.input_rate": [-1e6, 1e6], "limits.output": [-20, 20]}
    loop = Scenario("case1-unsafe", changes | SHORT)
    assert_agree(loop.run(engine="compiled"), loop.run())


def test_a_planned_loop_needs_neither_m_nor_sigma_nor_a_condition_on_kappa():
    values = {key: value for key, value in Scenario("case1-unsafe").given.items() if key != "delta.M"}
    loop = Scenario(
        values, {"delta.law": "planned", "barrier.t_sigma": 0.01, "barrier.kappa": [0.1, 3], "plant.Y0": [1, -9]}
    )
    assert not loop.draft().with_parameters({"plant.Y0": [-1, 0]}).simulate(0.005, 0.001)["barrier.sigma"].any()
    assert loop.draft().simulate(0.005, 0.001)["barrier.kappa"][0, 0] == 0.1
