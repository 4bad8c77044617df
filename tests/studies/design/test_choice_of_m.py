import numpy as np
import pytest
from helpers import NOMINAL, PRESETS, scenario
from scipy.special import erfc

from safecascade.blocks import InputError
from safecascade.diagrams import Requirement, Scenario
from safecascade.studies import check, choose_M, theorem_bound
from safecascade.studies.runs._search import search

#: The least M in continuous time, nominal and adaptive, computed without the library.
LEAST = {"case1-unsafe": (2428, 5678), "case2-safe": (5546, 12550), "case2-unsafe": (3985, 10227)}


@pytest.mark.parametrize("name, bound", [("case2-safe", 3.4e4), ("case2-unsafe", 1.6e7)])
def test_the_theorems_bound(name, bound):
    loop = Scenario(name, NOMINAL | {"delta.M": "theorem"})
    assert theorem_bound(loop).bound == pytest.approx(bound, rel=0.03)
    summary = loop.run().summary
    assert summary["safe"]
    assert summary["M"] == pytest.approx(bound, rel=0.03)


def test_the_huge_bound_agrees_with_a_simulation_of_its_ingredients_and_is_refused():
    loop = Scenario("case1-unsafe", NOMINAL | {"delta.M": 0}).diagram()
    early, late = (loop.simulate(*times, engine="continuous", record="all") for times in ((0.002, 1e-5), (0.5, 1e-3)))
    t_M = np.interp(0, -early["barrier.H"][:, 1], early.time)
    design = {"kappa": [23, 3], "b": 5}
    w = (
        late["plant.u"][:, 0]
        - late["plant.Y"] @ loop["controller"].r(0, **design)
        - loop["controller"].p(0, late["barrier.g"], **design)
    )
    expected = np.abs(w * np.exp(12 * late.time)).max() / (2 * erfc(0.5 / np.sqrt(t_M)))
    assert theorem_bound(loop, stop=4, step=1e-3).bound == pytest.approx(expected, rel=0.01)
    with pytest.raises(InputError, match=r"M > 1\.3e63 .* too large to simulate"):
        Scenario("case1-unsafe", NOMINAL | {"delta.M": "theorem"}).run()


@pytest.mark.slow
def test_the_adaptive_theorem_is_safe_only_with_a_large_early_amplitude():
    loop = Scenario("case2-safe", {"delta.M": "theorem"})
    chosen, nominal = choose_M(loop, rule="theorem"), theorem_bound(loop.with_values(NOMINAL))
    assert chosen.M_early >= chosen.M > nominal.bound
    assert 0 < chosen.t_M <= nominal.t_M
    assert check(loop.with_values({"delta.M": chosen.M}), points=2).safe
    as_the_paper_allows = {"delta.M": chosen.M, "delta.t_M": chosen.t_M, "delta.M_early": 1}
    assert loop.with_values(as_the_paper_allows).run(engine="compiled").summary["min_h"] < -0.4


@pytest.mark.slow
def test_the_amplitude_that_would_not_excite_the_identifier():
    loop = Scenario("case1-safe", {"simulation.stop": 0.001})
    first = loop.with_values({"delta.M": theorem_bound(loop).silent_M}).run()["controller.U"][0]
    assert first == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "name, adaptive", [*((name, False) for name in LEAST), ("case1-unsafe", True), ("case2-safe", True)]
)
def test_auto_is_the_least_that_works_plus_its_margin(name, adaptive):
    chosen = choose_M(scenario(name, adaptive))
    assert chosen.least == pytest.approx(LEAST[name][adaptive], rel=0.03)
    assert pytest.approx(1.1 * chosen.least) == chosen.M
    assert chosen.worst == ((8, 3) if adaptive else None)
    worst = {"plant.lambda": 8, "plant.b": 3} if adaptive else {}
    verdicts = [
        scenario(name, adaptive, worst | {"delta.M": f * chosen.least}).run(engine="compiled").safe
        for f in (0.99, 1.01)
    ]
    assert verdicts == [False, True]


@pytest.mark.slow
def test_auto_in_continuous_time():
    chosen = choose_M(scenario("case1-unsafe", False, {"simulation.step": 0.005}), engine="continuous")
    assert chosen.least == pytest.approx(2428, rel=1e-3)


def test_auto_uses_neither_the_true_plant_nor_the_length_of_the_run():
    other = Scenario("case1-unsafe", {"plant.lambda": 12, "plant.b": 7, "simulation.stop": 0.1})
    edge = {"bounds": [(8, 8), (3, 7)], "step": 0.002}
    assert choose_M(other, **edge) == choose_M(Scenario("case1-unsafe").diagram(), stop=4, **edge)


@pytest.mark.slow
def test_auto_says_when_no_m_works():
    # The boundary outlives δ, so the lag of a held input crosses it in the end.
    with pytest.raises(InputError, match="no M works"):
        choose_M(scenario("wavy-boundary", False))


@pytest.mark.parametrize("name", PRESETS)
def test_check(name):
    found = check(Scenario(name, {"simulation.stop": 0.1}), points=2)
    assert found.safe == (name == "case1-safe")
    assert found.safe or (found.summary["worst"]["lambda"], found.summary["worst"]["b"]) == (8, 3)
    assert found.table.min_h.min() == found.summary["worst"]["min_h"]
    assert "not a proof" in str(found)


def test_the_automatic_m_passes_the_check():
    assert check(Scenario("case1-unsafe", {"delta.M": "auto"}), points=4).safe


def test_the_search_refines_towards_an_inner_peak():
    found = search(lambda point: -((point[0] - 0.3) ** 2) - (point[1] - 1.9) ** 2, ((0, 1), (1, 2)), 5, 3)
    assert max(found, key=found.get) == pytest.approx((0.3, 1.9), abs=1 / 60)


def with_more(*requirements):
    loop = scenario("case1-unsafe", False).diagram()
    return loop.with_requirements([*loop.requirements, *requirements])


def test_auto_meets_every_requirement_however_it_is_written():
    plain = choose_M(with_more(), stop=4, step=1e-3)
    for h in ("tanh(100*y1)", "y1^3", "50 - abs(y1 - 50)"):
        loop = with_more().with_requirements([Requirement("same set", h, "plant.Y", t_a=1)])
        assert choose_M(loop, stop=4, step=1e-3).least == pytest.approx(plain.least, rel=1e-4)
    sooner = with_more(Requirement("sooner", "y1", "plant.Y", t_a=0.4005))
    least = choose_M(sooner, stop=4, step=1e-3).least
    verdicts = [sooner.with_parameters({"delta.M": f * least}).simulate(2, 1e-3).safe for f in (0.9999, 1.0001)]
    assert verdicts == [False, True]


def test_auto_stays_under_a_limit_or_names_the_least_one():
    def peak(M):
        return with_more().with_parameters({"delta.M": M}).simulate(2, 1e-3)["controller.U"].max()

    def limited(limit):
        return with_more(Requirement("actuator", f"{limit} - y1", "controller.U", held=True))

    least = choose_M(with_more(), stop=4, step=1e-3).least
    assert pytest.approx(1.02 * least, rel=1e-4) == choose_M(limited(peak(1.04 * least)), stop=4, step=1e-3).M
    with pytest.raises(InputError, match=rf"no M meets actuator .* controller.U from \S+ to {int(peak(least))}"):
        choose_M(limited(4000), stop=4, step=1e-3)
