"""Rods beyond the paper's: against answers computed without the library, and in any units."""

import numpy as np
import pytest
from helpers import REFERENCE, assert_agree
from hypothesis import given, settings
from hypothesis import strategies as st

from safecascade import Scenario
from safecascade.blocks import InputError

NOMINAL = ["heater-in-si", "too-hot-in-si"]
LOOPS = [(name, False) for name in NOMINAL]
LOOPS += [(name, adaptive) for name in ("flux-input", "load-with-a-zero") for adaptive in (False, True)]


def rod(name, changes=None):
    return Scenario(REFERENCE / "rods" / f"{name}.toml", changes)


@pytest.mark.parametrize("name, adaptive", LOOPS)
@pytest.mark.parametrize("engine, tolerance", [("continuous", 1e-6), ("python", 1e-2)])
def test_the_reference_rods(name, adaptive, engine, tolerance):
    table = np.genfromtxt(REFERENCE / "rods" / f"{name}.csv", delimiter=",", names=True)
    coarse = {"simulation.step": table["time"][1]} if engine == "continuous" else {}
    loop = rod(name, {"identifier.enabled": adaptive} | coarse)
    result, expected = loop.run(engine=engine), table["y1_adaptive" if adaptive else "y1_nominal"]
    y1 = np.interp(table["time"], result.time, result["plant.y1"])
    assert np.abs(y1 - expected).max() < tolerance * np.abs(expected).max()
    assert result.safe
    for key in ("lambda", "b") if adaptive else ():
        errors = result[f"identifier.{key}_hat"][result.time >= loop["identifier.period"]] - loop[f"plant.{key}"]
        assert np.abs(errors).max() < 1e-3 * np.ptp(loop[f"identifier.{key}_bounds"])


@pytest.mark.slow
def test_a_rod_with_every_term_compiles_to_the_same():
    changes = {"plant.input": "flux", "plant.far_loss": 1, "plant.ambient": 2, "plant.source": [1, 0, -1]}
    loop = rod("load-with-a-zero", changes | {"simulation.stop": 1.2, "delta.floor": 1})
    assert_agree(loop.run(engine="compiled"), loop.run())


def test_finite_differences_converge_on_a_coupled_flux_rod():
    def final(grid):
        return rod("heater-in-si", {"simulation.stop": 600, "simulation.step": 1} | grid).run()["plant.y1"][-1]

    coarse, fine = (final({"grid.scheme": "finite-difference", "grid.intervals": n}) - final({}) for n in (80, 160))
    assert coarse / fine == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("ends", [{}, {"plant.input": "flux", "plant.far_loss": 3}], ids=["value", "flux"])
def test_an_ambient_only_shifts_the_temperatures(ends):
    base = rod("too-hot-in-si", ends | {"simulation.stop": 900, "simulation.step": 1})
    # The load loses heat to the same ambient, at the rate by which −A exceeds b.
    shift = {"plant.ambient": 293, "plant.source": [293 * 0.00033], "plant.Y0": [328], "plant.u0": 328}
    cold, warm = base.run(), base.with_values(shift | {"barrier.h": "318 - y1"}).run()
    np.testing.assert_allclose(warm["plant.y1"] - 293, cold["plant.y1"], rtol=1e-9)
    np.testing.assert_allclose(warm["controller.U"] - (0 if ends else 293), cold["controller.U"], atol=1e-6)


def test_a_source_is_a_state_that_never_moves():
    common = {"simulation.stop": 1.2, "barrier.kappa": "auto", "plant.near_loss": 1}
    source = {"plant.source": [3, -2], "plant.near_load": [0, -1]}
    state = {"plant.A": [[0, 1, 3], [2, -1, -2], [0, 0, 0]], "plant.direction": [0, 1, 0], "plant.Y0": [-10, 0, 1]}
    one, other = (
        Scenario("case1-unsafe", common | way).run() for way in (source, state | {"plant.near_load": [0, -1, 0]})
    )
    np.testing.assert_allclose(one["plant.y1"], other["plant.y1"], atol=1e-9)


def test_delta_takes_the_sign_of_the_loads_gain():
    flipped = {"plant.direction": [0, -1], "plant.u0": "-x^2*sin(4*pi*x)"}
    one, other = (Scenario("case1-unsafe", way | {"simulation.stop": 1.2}).run() for way in ({}, flipped))
    np.testing.assert_allclose(other["plant.y1"], one["plant.y1"], atol=1e-10)
    np.testing.assert_allclose(other["delta.delta"], -one["delta.delta"])


def hot_start(second, metre, t_a=600, flux=True):
    """One problem, with a second and a metre counted as so many of the user's units."""
    per_input = 1 / metre if flux else 1
    plant = {
        "A": [[-0.02 / second, 0.015 / second], [0.005 / second, -0.016 / second]],
        "b": 0.01 / second,
        "epsilon": 8e-5 * metre**2 / second,
        "lambda": -5e-4 / second,
        "length": 0.2 * metre,
        "near_loss": 15 / metre,
        "near_load": [0, -15 / metre],
        "ambient": 20,
        "source": [0.1 / second, 0.02 / second],
        "Y0": [55, 55],
        "u0": f"55 + 10*x/{metre}",
    } | ({"input": "flux", "far_loss": 2 / metre} if flux else {})
    rates = {"lambda_bounds": [-1e-3, 0], "b_bounds": [0.008, 0.012], "lambda0": -2e-4, "b0": 0.011}
    return {
        "plant": plant,
        "barrier": {
            "h": f"45 + 2*exp(-t/{200 * second}) - y1",
            "kappa": "auto",
            "t_a": t_a * second,
            "t_sigma": t_a * second,
        },
        "controller": {"c": 0.01 / second},
        "delta": {"M": 3000 * per_input, "floor": per_input},
        "identifier": {key: np.divide(value, second) for key, value in rates.items()} | {"period": 40 * second},
        "simulation": {"stop": 640 * second, "step": 2 * second},
    }


def assert_one_answer(second, metre, engine="python", **problem):
    expected, found = (Scenario(hot_start(*units, **problem)) for units in ((1, 1), (second, metre)))
    assert found.draft()["barrier"].terms == expected.draft()["barrier"].terms
    expected, found = expected.run(engine=engine), found.run(engine=engine)
    np.testing.assert_allclose(found["plant.y1"], expected["plant.y1"], rtol=1e-7)
    np.testing.assert_allclose(found["identifier.lambda_hat"] * second, expected["identifier.lambda_hat"], rtol=1e-6)
    assert (found.summary["verdict"], found.summary["warnings"]) == (expected.summary["verdict"], [])


@settings(max_examples=6)
@given(st.floats(-10, 10), st.floats(-6, 6), st.sampled_from([100, 600]), st.booleans())
def test_any_units_of_time_and_length_give_one_answer(log_second, log_metre, t_a, flux):
    assert_one_answer(10**log_second, 10**log_metre, t_a=t_a, flux=flux)


@pytest.mark.slow
def test_hours_and_millimetres_give_the_same_in_continuous_time():
    assert_one_answer(1 / 3600, 1000, "continuous")


def test_a_refusal_that_t_sigma_would_cure_names_it():
    with pytest.raises(InputError, match=r"barrier\.t_a = 600 .*: set t_sigma = 600"):
        rod("too-hot-in-si", {"barrier.t_sigma": 1})
    with pytest.raises(InputError, match="raise t_a to about 95 or more"):
        rod("too-hot-in-si", {"barrier.t_sigma": 5, "barrier.t_a": 5})
    assert rod("too-hot-in-si", {"barrier.t_sigma": 95, "barrier.t_a": 95}).draft()["barrier"].terms <= 128
