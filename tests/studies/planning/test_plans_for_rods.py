"""Plans for scenarios: the paper's loop, a heater, and what is kept of a plan."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import NOMINAL, REFERENCE

from safecascade import Scenario
from safecascade.blocks import Saturation
from safecascade.core import InputError
from safecascade.studies import Plan, plan_delta, sweep
from safecascade.studies.planning import _study

PLANNED = {"delta.law": "planned"}
SMALL = Scenario("case1-unsafe", NOMINAL | PLANNED | {"limits.input": [-20, 20]})
FIRST_FORMAT = Path(__file__).parents[2] / "stored" / "plan1.json"


def test_the_papers_loop_needs_an_input_of_20_and_no_sigma():
    run = SMALL.run()
    assert run.safe
    assert np.abs(run["controller.U"]).max() < 20
    assert not run["barrier.sigma"].any()
    assert "fastest approach" in run.summary["plan"]


def test_a_loop_with_the_papers_delta_gets_the_same_plan():
    loop = Scenario("case1-unsafe", NOMINAL).diagram().insert("controller.U", limit=Saturation(20))
    run = plan_delta(loop, step=1e-3).applied_to(loop).simulate(4, 1e-3)
    np.testing.assert_allclose(run["plant.y1"], SMALL.run()["plant.y1"], atol=1e-3)


@pytest.mark.slow
def test_an_adaptive_plan_holds_on_plants_that_it_was_not_made_on():
    scenario = Scenario("case1-unsafe", PLANNED | {"limits.input": [-200, 200], "simulation.step": 0.005})
    plan = plan_delta(scenario)
    assert plan_delta(scenario.with_values({"plant.lambda": 8.3, "plant.b": 6.1})) is plan
    loop = plan.applied_to(scenario.draft())
    for lam, b in np.random.default_rng(7).uniform([8, 3], [12, 7], (100, 2)):
        run = loop.with_parameters({"plant.lam": lam, "plant.b": b}).simulate(12, 0.005, engine="compiled")
        assert run.safe
        assert np.abs(run["controller.U"]).max() < 200


@pytest.mark.slow
def test_a_heater_comes_within_a_kelvin_in_time_and_never_overshoots():
    run = Scenario(REFERENCE / "rods" / "heater-in-si.toml", PLANNED | {"limits.input": [0, 300]}).run()
    assert run.safe
    assert 0 < run["controller.U"].min() <= run["controller.U"].max() < 300
    assert run["plant.y1"].max() <= 40
    assert run["plant.y1"][run.time >= 1400].min() >= 39


@pytest.mark.slow
def test_a_sweep_makes_each_plan_once(monkeypatch):
    made, make = [], _study._Study.plan
    monkeypatch.setattr(_study._Study, "plan", lambda study: made.append(make(study)) or made[-1])
    table = sweep(SMALL, {"delta.M": [1, 2, 3], "limits.input[1]": [21, 22]}, jobs=1)
    assert table["safe"].all()
    assert len(made) == 2


def test_the_command_gives_the_least_limit_and_keeps_the_plan(cli):
    run = ["run", "case1-unsafe", "--no-plot", "--set", "identifier.enabled=false", "--set"]
    status, _, error = cli(*run, "delta.law=planned", "--set", "limits.input=[-10, 10]")
    assert status == 2
    assert "limits.input = [-13.3, 13.3]" in error
    assert cli(*run, "delta.law=planned", "--set", "limits.input=[-13.3, 13.3]")[0] == 0
    assert cli(*run, "delta.plan=out/plan.json", "--out", "again")[0] == 0
    assert Path("again/results.csv").read_text() == Path("out/results.csv").read_text()


def test_a_scenario_file_finds_its_plan_beside_it(tmp_path):
    plan = replace(Plan.load(FIRST_FORMAT), floor=0.25)
    plan.save(tmp_path / "kept.json")
    text = (REFERENCE / "case1-unsafe.toml").read_text().replace("[delta]", '[delta]\nplan = "kept.json"')
    (tmp_path / "mine.toml").write_text(text)
    scenario = Scenario(tmp_path / "mine.toml")
    assert scenario["delta.plan"] == plan
    assert scenario.diagram()["delta"].parameters["floor"] == 0.25


def test_a_plan_in_the_first_format_still_plays():
    run = SMALL.with_values({"delta.plan": FIRST_FORMAT}).run()
    assert run.safe
    assert np.abs(run["controller.U"]).max() < 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "newer release"),
        ({"kind": "summary"}, "no saved plan"),
        ({"values": [1.0]}, "damaged.*one for each time"),
        ({"fade": "slow"}, "damaged.*fade must be a number"),
    ],
)
def test_a_damaged_plan_is_refused(tmp_path, change, message):
    (path := tmp_path / "plan.json").write_text(json.dumps(json.loads(FIRST_FORMAT.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Plan.load(path)


@pytest.mark.parametrize("text", ["", "[1]", "{}", '{"kind": "safecascade pl'])
def test_a_file_that_is_no_plan_is_refused(tmp_path, text):
    (path := tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match="no saved plan"):
        Scenario("case1-unsafe", {"delta.plan": path})
