import numpy as np
import pytest

from safecascade import blocks as b
from safecascade.core import EndOfRun
from safecascade.diagrams import Diagram, Requirement, Scenario


def judged(y1, stop=4, step=1e-3, h="y1", **options):
    loop = Diagram(y=b.TimeFunction(y1), U=b.TimeFunction("-2")).watch(h, Y="y.y", U="U.y", t_a=1)
    return loop.simulate(stop, step, **options).summary


@pytest.mark.parametrize(
    "y1, verdict, min_h, recovery",
    [
        ("1 + t", "safe", 1, 0),
        ("t - 0.5", "safe", 0.5, 0.5),
        ("t - 1.5", "unsafe", -0.5, 1.5),
        ("(t - 0.2)*(t - 0.4)", "unsafe", -0.01, 0.4),
        ("t*(t - 0.5)", "safe", 0.5, 0.5),
        ("3 - t", "unsafe", -1, None),
        ("exp(-9*t) - 1e-12", "safe", -1e-12, 0),
        ("1e9*exp(-20*t) - 1e-6", "unsafe", -1e-6, None),
        ("1e-12*(3 - t)", "unsafe", -1e-12, None),
        ("exp(4*t)", "diverged", 1, 0),
    ],
)
def test_verdicts(y1, verdict, min_h, recovery):
    summary = judged(y1)
    assert (summary["verdict"], summary["safe"]) == (verdict, verdict == "safe")
    assert summary["min_h"] == pytest.approx(min_h, rel=1e-3, abs=0)
    assert summary["recovery_time"] == recovery


def test_one_bad_step_counts_though_it_is_not_recorded():
    assert judged(lambda t: np.where(abs(t - 2.049) < 1e-4, -1, 1), record_every=1000)["recovery_time"] == 2.05


def test_the_continuous_engine_also_looks_between_the_rows():
    spring = b.StateSpace([[0, 1], [-4 * np.pi**2, 0]], [0, 0], [1, 0], x0=[1, 0])
    loop = Diagram(none=b.Constant(0), s=spring).connect("none.y", "s.u").watch("y1", Y="s.y")
    result = loop.simulate(2, 1, engine="continuous")
    assert result["s.y"] == pytest.approx([1, 1, 1])
    assert result.summary["min_h"] == pytest.approx(-1, abs=0.01)


def test_an_undefined_barrier_and_a_run_that_ends_early_are_not_safe():
    assert judged("2 - t", h="sqrt(y1) + 1")["verdict"] == "unsafe"
    assert judged("t - 0.1", stop=0.5) | {"verdict": "undecided", "safe": False, "min_h": None} == judged(
        "t - 0.1", stop=0.5
    )


def test_other_measures():
    summary = judged("exp(-2*t)")
    assert summary["settling_time"] == pytest.approx(np.log(50) / 2, abs=1e-3)
    assert (summary["peak_U"], summary["energy_U"]) == pytest.approx((2, 16))


def test_the_true_output_is_judged_and_not_the_measured_one():
    biased = b.FunctionBlock(inputs={"Y": b.Vector(2)}, outputs={"y": lambda t, x, u, p: u.Y + np.array([0.5, 0])})
    result = Scenario("case1-safe").diagram().insert("plant.Y", sensor=biased).simulate(4, 1e-3)
    assert result["barrier.h"].min() > result.summary["min_h"] + 0.49
    assert not result.safe


def test_the_requirement_outlives_the_barrier():
    loop = (
        Scenario("case1-unsafe").diagram().swap(controller=b.Constant(0, port="U"), barrier=b.Constant(1, port="sign"))
    )
    assert loop.simulate(1.5, 1e-3).summary["safe"] is False


def test_without_a_requirement_there_is_no_verdict():
    with pytest.raises(b.InputError, match="no safety requirement"):
        Diagram(c=b.Constant(1)).simulate(1, 1).safe  # noqa: B018


@pytest.mark.parametrize(
    "changes, message",
    [({"grid.intervals": 4, "plant.u0": 0}, "too few"), ({"plant.u0": "sin(45*pi*x)"}, "do not resolve u0")],
)
def test_a_coarse_grid_is_flagged(changes, message):
    with pytest.warns(b.GuaranteeWarning, match=message):
        Scenario("case1-safe", changes | {"simulation.stop": 0.01}).run()


def test_hand_wired_blocks_that_disagree_are_flagged():
    with pytest.warns(b.GuaranteeWarning, match="same c"):
        Scenario("case1-safe").diagram().swap(delta=b.Delta(M=1, c=3)).simulate(0.01, 1e-3)


@pytest.mark.parametrize("h", ["y1", "1e9*y1", "y1^3", "y1*exp(-10*t)", "y1*exp(-400*t)", "tanh(y1)", "min(y1, 0)"])
@pytest.mark.parametrize("depth, verdict", [(1e-6, "unsafe"), (1e-11, "safe")])
def test_one_safe_set_has_one_verdict(h, depth, verdict):
    summary = judged(f"exp(-9*t) - {depth}", h=h, step=0.01)
    assert (summary["verdict"], summary["owed_from"]) == (verdict, 0)


def test_an_h_too_small_for_any_float_is_undecided():
    assert judged("3 - t", h="y1*exp(-1e4*t)", step=0.01)["verdict"] == "undecided"


@pytest.mark.parametrize("h", ["1 - abs(y1)", "min(1 + y1, 1 - y1)", "-max(y1 - 1, -1 - y1)"])
def test_a_band(h):
    assert [judged(f"{peak}*sin(3*t)", h=h, step=0.1)["verdict"] for peak in (0.999, 1.001)] == ["safe", "unsafe"]


@pytest.mark.parametrize(
    "y1, h, verdict",
    [
        ("1 + max(0, sign(t - 3))", "y1", "safe"),
        ("1 + max(0, t - 2.5)", "y1", "safe"),
        ("1 + max(0, t - 2.2)^2", "y1", "safe"),
        ("2 + tanh(20*(t - 3.5))", "y1", "safe"),
        ("1 - 1e3*max(0, t - 3)", "y1", "unsafe"),
        ("1.1*exp(4*t)", "y1 - exp(4*t)", "safe"),
        ("0.9*exp(4*t)", "exp(4*t) - y1", "safe"),
        ("exp(4*t)", "y1 - exp(-t) + 1", "diverged"),
        ("300 + 1e-6*exp(4*t)", "y1", "diverged"),
        ("1 + exp(20*(t - 3.2))", "y1", "diverged"),
        ("exp(4*t)*cos(20*t)", "y1", "diverged"),
    ],
)
def test_only_a_runaway_has_diverged(y1, h, verdict):
    assert judged(y1, h=h, step=0.01)["verdict"] == verdict


def test_a_run_that_a_block_ends_is_not_safe():
    def brief(t):
        if t > 0.52:
            raise EndOfRun("it is over")
        return 1.0

    loop = Diagram(s=b.TimeFunction(brief)).require(Requirement("r", "y1", "s.y", held=True))
    with pytest.warns(b.GuaranteeWarning, match="it is over"):
        result = loop.simulate(1, 0.1)
    assert (result.time[-1], result.summary["verdict"]) == (0.5, "undecided")


def test_no_name_of_the_users_is_overwritten():
    loop = Diagram(safety=b.Constant(7, port="h")).expose(time="safety.h").watch("y1 - 2", Y="time")
    table = loop.simulate(1, 1).to_pandas()
    assert table.index.tolist() == [0, 1]
    assert table[["time (output)", "safety.h", "safety.h_"]].iloc[0].tolist() == [7, 7, 5]


def test_a_block_adds_to_the_summary_and_checks_its_premises():
    class Tank(b.Constant):
        def summary_entries(self, around):
            return {"level": self.parameters["value"]}

        def broken_premises(self, around):
            if around.only(b.Gain) is None:
                yield "it has no pump"

    with pytest.warns(b.GuaranteeWarning, match="no pump"):
        assert Diagram(tank=Tank(3)).watch("y1", Y="tank.y").simulate(1, 1).summary["level"] == 3
