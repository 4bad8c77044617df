"""Fits to logs whose truth is known. Most logs are a rod's response to sines in closed form, without any grid."""

import json
import warnings

import numpy as np
import pandas
import pytest
from scipy.signal import lfilter

from safecascade.blocks import InputError
from safecascade.core import interpolation
from safecascade.scenarios import HeatedRod, Scenario, fit

ROD = {"length": 0.2, "epsilon": 1e-4, "lambda": -2e-3}
HEATER = ROD | {
    "A": [[-0.01]],
    "b": 0.008,
    "near_loss": 12,
    "near_load": [-9],
    "input": "flux",
    "far_loss": 3,
    "ambient": 20,
}
PLACES = {"near": 0.03, "far": 0.15}
WAVES = [(0, 30), (0.004, 5), (0.011, 4j), (0.037, -3)]


def exact_log(plant, time, places=PLACES, waves=WAVES):
    """For U = Re a·e^(st), the rod is u = α cosh(kx) + β sinh(kx) with k² = (s − λ)/ε, and Y = (s − A)⁻¹B u(0)."""
    A, length = np.array(plant.get("A", [[-1.0]])), plant["length"]
    B, near_load = plant.get("b", 1) * np.eye(len(A))[-1], np.array(plant.get("near_load", np.zeros(len(A))))
    columns = {name: np.zeros(len(time)) for name in ["U", *places, *(f"y{i + 1}" for i in range(len(A)))]}
    for frequency, amplitude in waves:
        s, ambient = 1j * frequency, plant.get("ambient", 0) * (frequency == 0)
        k, to_load = np.sqrt((s - plant["lambda"]) / plant["epsilon"]), np.linalg.solve(s * np.eye(len(A)) - A, B)
        exchange, cosh, sinh = plant.get("near_loss", 0) + near_load @ to_load, np.cosh(k * length), np.sinh(k * length)
        far_end, far_side = np.array([cosh, sinh]), amplitude - ambient
        if plant.get("input") == "flux":
            far_end, far_side = k * far_end[::-1] + plant["far_loss"] * far_end, amplitude
        alpha, beta = np.linalg.solve([[-exchange, k], far_end], [exchange * ambient, far_side])
        phasors = [amplitude, *(ambient + alpha * np.cosh(k * x) + beta * np.sinh(k * x) for x in places.values())]
        for name, phasor in zip(columns, [*phasors, *(to_load * (ambient + alpha))], strict=True):
            columns[name] += (phasor * np.exp(s * time)).real
    return pandas.DataFrame({"t": time, **columns})


def noisy(log, size, seed=0, correlation=0.0):
    sensors = log.columns[2:]
    white = np.random.default_rng(seed).normal(size=(len(log) + 500, len(sensors)))
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)[500:]
    return log.assign(**{name: log[name] + size * noise[:, i] for i, name in enumerate(sensors)})


def scenario(plant, free, rod=PLACES, **more):
    log = {"time": "t", "input": "U", "rod": rod, "free": [f"plant.{name}" for name in free], "between": "linear"}
    return {"plant": plant, "log": log | more}


def holds(estimate, truth, within):
    """The interval has the truth in it, and is narrow."""
    return estimate.low <= truth <= estimate.high and estimate.high - estimate.low < 2 * within * abs(truth)


EVEN = np.arange(0, 1200, 2.0)
GUESSED = scenario(ROD | {"epsilon": 5e-5, "lambda": 0}, ["epsilon", "lambda"])


@pytest.mark.parametrize("guess", [3e-7, 1e-2])
def test_a_bare_rod_from_a_wild_guess_with_offsets_gaps_and_uneven_times(guess):
    rng = np.random.default_rng(1)
    log = noisy(exact_log(ROD, np.sort(rng.uniform(0, 1200, 900))), 0.01)
    log = log.assign(t=log.t + 1.7e9, near=log.near + 273.15, far=(log.far - 0.4).mask(rng.random(900) < 0.3))
    with pytest.warns(UserWarning, match="far has no value"):
        found = fit(GUESSED, log, changes={"plant.epsilon": guess})
    assert holds(found["plant.epsilon"], 1e-4, within=0.005)
    assert holds(found["plant.lambda"], -2e-3, within=0.03)
    assert found.logs[0].is_white
    assert found.logs[0].offsets == pytest.approx([273.15, -0.4], abs=0.2)
    assert found.logs[0].rms([0, 1]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.slow
def test_every_key_of_a_heater_with_calibrated_sensors():
    guesses = {"epsilon": 2e-4, "lambda": 0, "b": 0.02, "near_loss": 5, "near_load": [-5], "far_loss": 0}
    guesses |= {"A": [[-0.02]], "ambient": 15}
    log = exact_log(HEATER, np.arange(0, 1200, 1.0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not white")  # what is left is the straight lines between the samples
        found = fit(scenario(HEATER | guesses, guesses, load={"y1": "y1"}, offsets=False), log)
    truth = {name: np.ravel(HEATER[name])[0] for name in guesses}
    assert dict(zip(guesses, found.values.values(), strict=True)) == pytest.approx(truth, rel=5e-3)


def test_a_rig_in_physical_terms_whose_load_loses_nothing():
    data = {"conductivity": 200, "density": 2500, "specific_heat": 800, "length": 0.2, "area": 5e-4, "perimeter": 0.08}
    guess = HeatedRod(**data, contact=3, load_capacity=150, load_loss=0.1)
    # The truth is a contact of 1.5 W/K, a convection of 10 W/(m²·K) and no loss. The rod conducts 0.1 W·m/K.
    plant = HEATER | {"lambda": -8e-4, "b": 0.01, "near_loss": 15, "near_load": [-15], "far_loss": 0}
    log = noisy(exact_log(plant, EVEN), 0.002, seed=1)
    free = ["thermal.contact", "thermal.convection", "thermal.load_loss"]
    keys = scenario({}, [], load={"y1": "y1"})["log"] | {"free": free}
    found = fit(guess, log.assign(U=0.1 * log.U), changes={f"log.{key}": value for key, value in keys.items()})
    assert holds(found["thermal.contact"], 1.5, within=0.02)
    assert holds(found["thermal.convection"], 10, within=0.2)
    assert found["thermal.load_loss"].low == 0 < found["thermal.load_loss"].high < 0.01
    bounds = found.scenario({"barrier.h": "60 - y1"})["identifier.lambda_bounds"]
    assert bounds[0] < -8e-4 < bounds[1]


@pytest.mark.parametrize("A", [[[0, 1], [0, 0]], [[0, 1], [-1e-4, -0.02]], [[0, 1], [-4e-4, -0.002]]])
def test_loads_with_repeated_or_complex_poles(A):
    plant = ROD | {"A": A, "b": 1e-4}
    log = noisy(exact_log(plant, EVEN, waves=WAVES[1:]), 0.002)
    found = fit(scenario(plant | {"b": 1, "epsilon": 3e-4}, ["b", "epsilon"], rod={}, load={"y1": "y1"}), log)
    assert holds(found["plant.b"], 1e-4, within=0.02)
    assert holds(found["plant.epsilon"], 1e-4, within=0.02)


def test_an_unstable_plant_in_closed_loop_gives_a_scenario_that_runs(tmp_path):
    """Left alone, the plant would grow by e^34 in this log."""
    truth = Scenario("case1-unsafe", {"plant.lambda": 11, "plant.b": 6})
    run = truth.run()
    rod = run["plant.u"] @ interpolation(truth.draft()["plant"].grid, np.array([0.0, 0.6])).T
    columns = {"t": run.time, "U": run["controller.U"], "a": rod[:, 0], "c": rod[:, 1], "y": run["plant.y1"]}
    noisy(pandas.DataFrame(columns), 0.05).to_csv(tmp_path / "log.csv", index=False)
    log = {"time": "t", "input": "U", "rod": {"a": 0, "c": 0.6}, "load": {"y": "y1"}}
    changes = {f"log.{key}": value for key, value in log.items()} | {"plant.lambda": 0, "plant.epsilon": 3}
    changes["log.free"] = ["plant.epsilon", "plant.lambda", "plant.b"]

    found = fit("case1-unsafe", tmp_path / "log.csv", changes=changes)
    assert found.between == "held"
    assert [holds(found[key], truth[key], within=0.002) for key in found.values] == [True] * 3
    found.save(tmp_path)
    stored = json.loads((tmp_path / "fit.json").read_text())["plant.lambda"]
    fitted = Scenario(tmp_path / "fitted.toml")
    assert (fitted["plant.lambda"], fitted["identifier.lambda_bounds"]) == (
        stored["value"],
        [stored["low"], stored["high"]],
    )
    assert fitted.log_section == log | {"free": changes["log.free"]}
    assert fitted.run().safe
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_correlated_noise_is_reported_and_widens_the_intervals_as_theory_says():
    """At frequencies below 1 − ρ, noise of lag-one correlation ρ is √((1 + ρ)/(1 − ρ)) = 4.4 times as strong."""
    with pytest.warns(UserWarning, match="residuals are not white"):
        found = fit(GUESSED, noisy(exact_log(ROD, EVEN), 0.02, correlation=0.9))
    assert not found.summary["logs"][0]["white"]
    assert 3 < found["plant.epsilon"].widening < 7
    assert holds(found["plant.epsilon"], 1e-4, within=0.05)


def test_keys_that_the_log_cannot_determine_are_named_and_do_not_spoil_the_others():
    """No sensor sees the load, the offsets hide the ambient value, and only b·direction enters the equations."""
    log = noisy(exact_log(ROD | {"A": [[-0.01]], "b": 0.01}, EVEN), 0.01)
    plant = ROD | {"A": [[-0.01]], "b": 0.5, "ambient": 7}
    with pytest.warns(UserWarning, match=r"cannot determine plant\.b, plant\.ambient"):
        found = fit(scenario(plant, ["epsilon", "b", "ambient"]), log)
    assert holds(found["plant.epsilon"], 1e-4, within=0.005)
    assert found.summary["plant.b"] == {"value": 0.5, "low": None, "high": None, "widening": None, "determined": False}
    assert found["plant.ambient"].value == 7
    assert "identifier" not in found.sections
    with pytest.warns(UserWarning, match=r"cannot determine plant\.b, plant\.direction\[0\]"):
        fit(scenario(plant, ["epsilon", "b", "direction"], load={"y1": "y1"}), log)
    with pytest.warns(UserWarning, match=r"cannot determine plant\.epsilon, plant\.lambda"):
        fit(GUESSED, noisy(exact_log(ROD, EVEN, waves=WAVES[:1]), 0.01))


def test_two_logs_together_and_one_with_a_hole_in_it():
    first, second = (noisy(exact_log(ROD, EVEN + start), 0.01, seed) for seed, start in enumerate([0, 2000]))
    alone, together = fit(GUESSED, first)["plant.epsilon"], fit(GUESSED, first, second.assign(far=second.far + 3))
    assert holds(together["plant.epsilon"], 1e-4, within=0.9 * (alone.high - alone.low) / 2e-4)
    with pytest.warns(UserWarning, match="unknown for 802 after t = 1198"):
        assert fit(GUESSED, pandas.concat([first, second])).values == pytest.approx(together.values, rel=1e-5)


def test_the_grid_is_refined_for_a_wave_that_dies_out_near_the_input():
    places = {"edge": 0.199, "inner": 0.197}
    log = noisy(exact_log(ROD, np.arange(0, 3, 0.002), places, waves=[(20, 1)]), 1e-3)
    found = fit(scenario(ROD | {"epsilon": 2e-4}, ["epsilon"], rod=places), log)
    assert found.intervals > 20
    assert found["plant.epsilon"].value == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*(not white|cannot determine)")
def test_a_glitch_and_a_wrong_column_are_pointed_out():
    log = noisy(exact_log(ROD, EVEN), 0.01)
    with pytest.warns(UserWarning, match="near is 45 in line 300"):
        fit(GUESSED, log.assign(near=log.near.mask(log.index == 300, 45)))
    with pytest.warns(UserWarning, match="not white"), pytest.warns(UserWarning, match="near is poorly explained"):
        fit(GUESSED, log.assign(near=np.sin(log.t / 5)))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"log.free": ["plant.epsilom"]}, r"did you mean plant\.epsilon"),
        ({"log.free": ["plant.u0"]}, "cannot be fitted"),
        ({"log.free": []}, "must list keys"),
        ({"log.free": ["plant.b"]}, "needs a load"),
        ({"log.free": ["plant.A[0][1]"], "plant.A": [[-1]], "plant.b": 1}, r"no plant\.A\[0\]\[1\]"),
        ({"log.free": ["plant.far_loss"]}, 'input = "flux"'),
        ({"log.rod": {"near": 30}}, "near is at 30, off the rod"),
        ({"log.rod": {"U": 0.1}}, "column U twice"),
        ({"log.rod": {}}, "no sensor"),
        ({"log.load": {"y1": 0}}, 'as in "y1"'),
        ({"log.load": {"y1": "y2"}, "plant.A": [[-1]], "plant.b": 1}, "has 1 states"),
        ({"log.inptu": "U"}, r"did you mean log\.input"),
        ({"plant.epsilon": 0}, "must be positive"),
    ],
)
def test_bad_keys(changes, message):
    with pytest.raises(InputError, match=message):
        fit(GUESSED, exact_log(ROD, EVEN), changes=changes)


def test_logs_that_cannot_be_fitted():
    log = exact_log(ROD, EVEN)
    for logs, message in [([], "no log"), ([log[:10]], "too short"), ([log, log], "given twice"), ([3], "DataFrame")]:
        with pytest.raises(InputError, match=message):
            fit(GUESSED, *logs)
