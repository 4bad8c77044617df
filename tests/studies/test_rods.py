"""The studies on other plants than the paper's, and in other units."""

import pytest
from helpers import REFERENCE

from safecascade.blocks import InputError
from safecascade.diagrams import Scenario
from safecascade.studies import ablate, check, choose_M, theorem_bound
from safecascade.studies.runs import Horizon, Subject

TOO_HOT = Scenario(
    REFERENCE / "rods" / "too-hot-in-si.toml", {"simulation.step": 2, "simulation.stop": 1200, "grid.intervals": 12}
)


def restated(scenario, time, length):
    """The same problem, with units of time and of length that are so many seconds and metres."""
    factors = {"plant.b": time, "plant.lambda": time, "controller.c": time, "plant.epsilon": time / length**2}
    factors |= {"plant.length": 1 / length, "plant.near_loss": length}
    factors |= dict.fromkeys(["barrier.t_a", "barrier.t_sigma", "simulation.stop", "simulation.step"], 1 / time)
    changes = {key: scenario[key] * factor for key, factor in factors.items()}
    changes |= {"plant.A": [[scenario["plant.A"][0][0] * time]], "barrier.kappa": [scenario["barrier.kappa"][0] * time]}
    return scenario.with_values(changes | {"plant.near_load": [scenario["plant.near_load"][0] * length]})


@pytest.fixture
def uncompiled(monkeypatch):
    """These runs are over sooner than a build would be."""
    monkeypatch.setattr("safecascade.studies.runs.Subject.quickest_engine", lambda subject, model: "python")


def test_no_study_depends_on_the_units(uncompiled):
    seconds, hours = TOO_HOT, restated(TOO_HOT, 3600, 1e-3)
    assert pytest.approx(choose_M(seconds).M, rel=1e-5) == choose_M(hours).M
    horizons = [check(each, engine="python").summary["horizon"] for each in (seconds, hours)]
    assert horizons[1] * 3600 == pytest.approx(horizons[0], rel=1e-3)
    first, second = (
        ablate(each, ["Identifiers", "Controllers", "Baselines", "Imperfections"]) for each in (seconds, hours)
    )
    assert "failed" not in set(first.table.verdict)
    assert second.table.verdict.tolist() == first.table.verdict.tolist()
    for column in ("min_h", "peak_U"):
        assert second.table[column].tolist() == pytest.approx(first.table[column].tolist(), rel=1e-3)
    assert "only for the paper's plant" in first.omitted["truncated series"]


def test_the_horizon_covers_a_slow_zero_of_the_load():
    # y1 never shows the zero at −0.1, as the law cancels it. The second state does.
    slow = {"plant.A": [[0, 1], [0, -0.1]], "plant.direction": [1, 0], "barrier.kappa": [3], "plant.Y0": [1, 1]}
    loop = Scenario("case1-safe", slow | {"identifier.enabled": False, "simulation.step": 0.005})
    assert Horizon(Subject(loop.diagram(), 4, 0.005, "python")).stop == pytest.approx(1 + 25 / 0.1)


@pytest.mark.parametrize(
    "scenario, cause",
    [(TOO_HOT, "a near end that exchanges with the load"), (Scenario("case1-safe", {"target.y1": "1"}), "a target")],
)
def test_the_theorem_is_for_the_papers_problem_only(scenario, cause):
    with pytest.raises(InputError, match=cause):
        theorem_bound(scenario)


def test_init_writes_the_heater(cli):
    assert cli("init", "--template", "heater")[0] == 0
    assert Scenario("scenario.toml")["plant.input"] == "flux"
