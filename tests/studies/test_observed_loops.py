"""Studies of a loop that runs on an observer."""

from itertools import combinations

import numpy as np

from safecascade import Scenario
from safecascade.blocks import Sensors, StateObserver
from safecascade.diagrams.graph import flatten
from safecascade.studies import ablate
from safecascade.studies._variants import standard_variants
from safecascade.studies.runs import guessed_start, unknown_starts

OBSERVED = {"sensors.load": ["y1"], "sensors.rod": [0], "sensors.noise": 0.01, "delta.M": 7000, "delta.floor": 20}


def test_the_unknown_starts_are_the_corners_of_the_stated_range():
    stated = {"sensors.u0_guess": 1, "sensors.u0_size": 2, "sensors.Y0_size": 3}
    model = flatten(Scenario("case1-unsafe", OBSERVED | stated).draft())
    corners = {(*start["plant.Y0"], *set(start["plant.u0"])) for start in unknown_starts(model)}
    assert corners == {(-10, y2, u) for y2 in (-3, 3) for u in (-1, 3)}
    assert guessed_start(model)["plant.Y0"].tolist() == [-10, 0]
    assert unknown_starts(flatten(Scenario("case1-unsafe").draft())) == []


def test_of_many_unknowns_each_two_meet_with_all_signs():
    sensors = Sensors(A=np.eye(6, k=1) - np.eye(6), load=["y1"])
    observer = StateObserver(sensors, epsilon=1, lam=0, b=1, noise=1, sample_time=1, u0_size=1, Y0_size=1)
    signs = np.array([[*Y0[1:], u0[0]] for Y0, u0 in observer.extreme_starts(np.zeros(6))])
    assert len(signs) == 16
    for columns in combinations(range(6), 2):
        assert len(set(map(tuple, signs[:, columns]))) == 4


def test_the_ablation_shows_what_the_estimates_and_each_sensor_buy():
    scenario = Scenario("case1-unsafe", OBSERVED | {"simulation.stop": 1.1})
    loop = scenario.draft()
    groups = standard_variants(loop, scenario.run(), scenario.step)
    for name in ("Controllers", "Imperfections"):
        for variant in groups[name].values():
            flatten(variant(loop)).require_closed()
    chosen = {name: groups["Observers"][name] for name in ("true state", "frozen estimate", "without u(0)")}
    results = ablate(scenario, chosen).results
    assert results["true state"].safe
    assert results["frozen estimate"].summary["lambda_error"] == 2
    assert [results[name]["observer.contradicted"][-1] for name in ("baseline", "frozen estimate")] == [0, 1]
    assert results["without u(0)"]["observer.lambda_std"][-1] > 10 * results["baseline"]["observer.lambda_std"][-1]
