"""The thermal front end, against the heat balances of a rod with a load."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT

from safecascade import Diagram, Scenario
from safecascade.blocks import Constant, InputError
from safecascade.diagrams import plot, plot_field
from safecascade.scenarios import HeatedRod, run_into

TEMPLATE = ROOT / "scenarios" / "templates" / "heater.toml"
COPPER = HeatedRod(
    conductivity=390,
    density=8960,
    specific_heat=385,
    length=0.2,
    area=1e-4,
    perimeter=0.05,
    convection=12,
    contact=0.8,
    load_capacity=40,
    load_loss=0.03,
    load_power=0.5,
    end_loss=0.02,
    ambient=15,
)
LIMIT = {"barrier.h": "50 - y1"}


def heated(rig, U, stop, step):
    return Diagram(U=Constant(U), plant=rig.plant()).connect("U.y", "plant.U").simulate(stop, step)


@pytest.mark.parametrize("heater", ["power", "temperature"])
def test_the_steady_state_is_that_of_a_fin(heater):
    rig = COPPER if heater == "power" else replace(COPPER, heater=heater, end_loss=0)
    # Work back from a load 30 K above the air: the heat that it needs, the contact's drop, then the fin's equation.
    flow = 0.03 * 30 - 0.5
    near, m, conduction = 30 + flow / 0.8, np.sqrt(12 * 0.05 / (390 * 1e-4)), 390 * 1e-4
    far = near * np.cosh(m * 0.2) + flow / (conduction * m) * np.sinh(m * 0.2)
    power = near * conduction * m * np.sinh(m * 0.2) + flow * np.cosh(m * 0.2) + 0.02 * far
    result = heated(rig, power if heater == "power" else 15 + far, 40_000, 1000)
    assert result["plant.y1"][-1] == pytest.approx(45, abs=1e-7)


def test_without_losses_every_joule_is_stored():
    rig = replace(COPPER, convection=0, load_loss=0, end_loss=0)
    result = heated(rig, 7, 300, 10)
    rod = np.polynomial.Legendre.fit(rig.plant().grid.points, result["plant.u"][-1] - 15, 20).integ(lbnd=0)(0.2)
    stored = 8960 * 385 * 1e-4 * rod + 40 * (result["plant.y1"][-1] - 15)
    assert stored == pytest.approx(7.5 * 300, rel=1e-9)


def test_the_time_constant_is_the_loads_mean_delay():
    rig = replace(COPPER, heater="temperature", convection=0, load_loss=0, end_loss=0, load_power=0)
    result = heated(rig, 16, 10_000, 2)
    assert np.trapezoid(16 - result["plant.y1"], result.time) == pytest.approx(rig.time_constant, rel=1e-5)


def test_the_template_runs_safely_as_it_is_and_its_files_have_units(tmp_path):
    summary = run_into(Scenario(TEMPLATE), tmp_path, "compiled", figures=False)
    assert (summary["verdict"], summary["warnings"]) == ("safe", [])
    assert summary["proposed"]["barrier.t_sigma"] == summary["proposed"]["barrier.t_a"]
    table = np.genfromtxt(tmp_path / "results.csv", delimiter=",", names=True)
    assert table["y1"][-1] == pytest.approx(59.98, abs=0.005)
    assert table["U"].min() > 0
    columns = json.loads((tmp_path / "summary.json").read_text())["columns"]
    assert list(columns) == list(table.dtype.names)
    assert [columns[name]["unit"] for name in ("time", "y1", "U", "lambda_hat")] == ["s", "degC", "W", "1/s"]


def test_a_hot_start_in_seconds_needs_no_further_key():
    result = Scenario(TEMPLATE, {"thermal.load_start": 80}).run(engine="compiled")
    assert result.safe
    assert 0 < result.summary["recovery_time"] <= result.summary["proposed"]["barrier.t_a"]


def test_proposals_follow_what_is_given():
    rig = replace(COPPER, convection_bounds=(5, 20))
    own = Scenario(rig, LIMIT | {"controller.c": 0.01, "identifier.period": 33.3, "simulation.stop": 999})
    assert own["barrier.kappa"] == [0.008]
    assert "controller.c" not in own.proposed
    for duration in (33.3, 999):
        assert duration / own.step == pytest.approx(round(duration / own.step), abs=1e-9)
    slower = {"barrier.kappa": [0.001]}
    assert Scenario(rig, LIMIT).with_values(slower).all_values() == Scenario(rig, LIMIT | slower).all_values()
    assert Scenario(rig, LIMIT | {"plant.Y0[0]": 30})["plant.Y0"] == [30]


def test_the_true_convection_reaches_only_the_plant():
    rig = replace(COPPER, convection_bounds=(5, 20))
    one, other = (Scenario(replace(rig, convection=value), LIMIT).all_values() for value in (5, 20))
    assert {key for key in one if one[key] != other[key]} == {"thermal.convection", "plant.lambda"}


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"plant.epsilon": 1}, r"plant\.epsilon follows from \[thermal\]"),
        ({"thermal.contact": 0}, r"thermal\.contact must be positive"),
        ({"thermal.convection": -1}, r"thermal\.convection must not be negative"),
        ({"thermal.ambient": -300}, "below absolute zero"),
        ({"thermal.diameter": 0.01}, "or else area and perimeter"),
        ({"thermal.heater": "temperature"}, r"thermal\.end_loss has no effect"),
        ({"thermal.convection_bounds": [9, 3]}, "the lower one first"),
        ({"thermal.load_capacity": 0.1}, r"too quick beside this rod .* give it 0\.84 J/K or more"),
        ({"thermal.contact": 50}, r"too firm beside this rod .* make it 19 W/K or less"),
        ({"thermal.density": 1e-320}, "beyond reason"),
        ({"identifier.period": 10}, r"thermal\.convection_bounds is missing"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario(COPPER, LIMIT | changes)


def test_figures_have_units_and_colours_that_span_the_field():
    result = Scenario(COPPER, LIMIT | {"delta.M": 0, "simulation.stop": 1000}).run()
    labels = [(axes.get_xlabel(), axes.get_ylabel()) for axes in plot(result).axes]
    assert labels[:2] == [("$t$ (s)", "$y_1$ (°C)"), ("$t$ (s)", "$U$ (W)")]
    flat = plot_field(result).axes[1]
    assert flat.get_ylabel() == "$x$ (m)"
    assert flat.collections[0].get_clim() == (result["plant.u"].min(), result["plant.u"].max())
