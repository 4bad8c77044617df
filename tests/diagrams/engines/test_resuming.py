import pytest
from helpers import assert_agree, decay

from safecascade import Diagram, Scenario
from safecascade import blocks as b
from safecascade.diagrams import Diverged, Result


@pytest.mark.parametrize("pause, every", [(0.5, 1), (0.333, 10)])
def test_a_resumed_run_is_the_unbroken_one(pause, every, tmp_path):
    loop = Scenario("case1-unsafe").diagram().insert("plant.Y", noise=b.Noise(1e-4)).watch("y1 + 9", Y="plant.Y", t_a=0)
    first = Result.load(loop.simulate(pause, 1e-3, record_every=every).save(tmp_path / "first.npz"))
    resumed, whole = (loop.simulate(1.1, 1e-3, record_every=every, resume=start) for start in (first, None))
    assert_agree(resumed, whole, tolerance=0)
    assert resumed.summary.pop("energy_U") == pytest.approx(whole.summary.pop("energy_U"), rel=1e-12)
    assert resumed.summary == whole.summary
    assert [each["verdict"] for each in resumed.summary["requirements"]] == ["unsafe", "safe"]


@pytest.mark.parametrize("engine", ["python", "continuous", "compiled", "pythonfmu"])
def test_an_early_violation_and_a_safe_start_are_remembered(engine):
    loop = Diagram(d=decay()).watch("abs(y1 - 0.8) - 0.01", Y="d.y", t_a=9)
    resumed = loop.simulate(2, 0.002, engine=engine, resume=loop.simulate(1.2, 0.002, engine=engine))
    assert (resumed.summary["verdict"], resumed.summary["owed_from"]) == ("unsafe", 0)
    assert resumed["d.y"][-1] == pytest.approx(0.1353352832, abs=1e-8)


def test_a_runaway_is_seen_across_the_pause():
    loop = Diagram(d=decay(-4)).watch("y1", Y="d.y")
    assert loop.simulate(4, 0.01, resume=loop.simulate(3.5, 0.01)).summary["verdict"] == "diverged"


@pytest.mark.parametrize(
    "change, stop, step, message",
    [
        (lambda loop: loop, 1, 0.1, "after the end of the earlier run"),
        (lambda loop: loop, 2, 0.05, "another step"),
        (lambda loop: loop.with_parameters({"d.rate": 2}), 2, 0.1, "another value of d.rate"),
        (lambda loop: loop.watch("y1", Y="d.y"), 2, 0.1, "another set of requirements"),
    ],
)
def test_refusals(change, stop, step, message):
    first = Diagram(d=decay()).simulate(1, 0.1)
    with pytest.raises(b.InputError, match=message):
        change(Diagram(d=decay())).simulate(stop, step, resume=first)


def test_a_run_that_diverged_cannot_go_on():
    loop = Diagram(s=b.TimeFunction("1/(1 - t)"))
    with pytest.raises(Diverged) as stopped:
        loop.simulate(2, 0.5)
    with pytest.raises(b.InputError, match="ended early"):
        loop.simulate(3, 0.5, resume=stopped.value.result)
