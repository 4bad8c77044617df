import pickle

import numpy as np
import pytest
from helpers import A

from safecascade import Diagram, Requirement, Scenario
from safecascade import blocks as b

SHORT = 0.05, 1e-3
BIASED = b.FunctionBlock(inputs={"Y": b.Vector(2)}, outputs={"y": lambda t, x, u, p: u.Y + np.array([20, 0])})


def judged(loop):
    return [(each["signal"], each["h"], each["verdict"]) for each in loop.simulate(*SHORT).summary["requirements"]]


def scenario_loop():
    return Scenario("case1-safe").diagram()


def by_hand(plant="plant", **others):
    """The scenario's blocks and wires with nothing stated. Other blocks stand between plant.Y and its readers."""
    loop, rename = scenario_loop(), lambda name: plant if name == "plant" else name
    wired = Diagram(**{rename(name): loop[name] for name in loop.graph}, **others)
    state = f"{plant}.Y"
    for name, block in others.items():
        wired.connect(state, f"{name}.{next(iter(block.inputs))}")
        state = f"{name}.y"
    for a, c, wire in loop.graph.edges(data=True):
        source = f"{rename(a)}.{wire['source']}"
        wired.connect(state if source == f"{plant}.Y" else source, f"{rename(c)}.{wire['target']}")
    return wired


def test_every_requirement_is_judged_and_named():
    summary = (
        scenario_loop().watch("y1 - 15", Y="plant.Y", t_a=0).watch("20 - y1", Y="plant.Y").simulate(*SHORT).summary
    )
    assert [each["verdict"] for each in summary["requirements"]] == ["safe", "unsafe", "safe"]
    assert (summary["verdict"], summary["min_h"]) == ("unsafe", pytest.approx(-5, abs=0.01))
    assert all(f"h = {h} on plant.Y[0]" in summary["reason"] for h in ("y1", "y1 - 15", "20 - y1"))


@pytest.mark.parametrize(
    "change",
    [
        lambda loop: Diagram(outer=Diagram(inner=loop)),
        lambda loop: Diagram(unit=loop).watch("1", Y="unit.plant.u"),
        lambda loop: Diagram(unit=loop).swap(unit=scenario_loop()),
        lambda loop: loop.swap(plant=loop["plant"], barrier=b.Barrier("y1 + 1", A=A, kappa=[23, 3], t_a=3)),
        lambda loop: loop.insert("plant.Y", sensor=BIASED),
        lambda loop: loop.with_parameters({"plant.b": 4}),
        lambda loop: pickle.loads(pickle.dumps(loop)),
    ],
)
def test_requirements_survive(change):
    found = judged(change(scenario_loop().watch("y1 - 15", Y="plant.Y", t_a=0)))
    assert {("y1 - 15", "unsafe"), ("y1", "safe")} <= {(h, verdict) for _, h, verdict in found}


def test_they_can_be_stated_anew():
    loop = Diagram(unit=scenario_loop()).with_requirements(
        [Requirement("rate", "1e4 - abs(y1)", "unit.plant.Y", element=1)]
    )
    assert judged(loop) == [("unit.plant.Y[1]", "1e4 - abs(y1)", "safe")]
    assert loop.with_requirements([]).simulate(*SHORT).summary == {"warnings": []}


def test_a_scenarios_deadline_follows_its_barrier_until_that_is_swapped():
    loop = scenario_loop().with_parameters({"barrier.t_a": 2})
    assert loop.requirements[0].t_a == 2
    assert loop.swap(barrier=scenario_loop()["barrier"]).requirements[0].t_a == 2


@pytest.mark.parametrize(
    "loop, signal",
    [
        (by_hand("rod"), "rod.Y[0]"),
        (by_hand(noise=b.Noise(0.01, signal=b.Vector(2))), "plant.Y[0]"),
        (Diagram(unit=by_hand()), "unit.plant.Y[0]"),
        (by_hand().insert("plant.Y", sensor=BIASED), "plant.Y[0]"),
        (by_hand().swap(controller=b.Constant(0, port="U"), barrier=b.Constant(1, port="sign")), "plant.Y[0]"),
    ],
)
def test_a_barrier_implies_a_requirement_where_the_true_state_is_certain(loop, signal):
    assert judged(loop) == [(signal, "y1", "safe")]


def own_plant():
    return b.FunctionBlock(
        inputs=["U"], x0=[10, 0], derivative=lambda t, x, u, p: -x, outputs={"Y": lambda t, x, u, p: x}
    )


def guarded(**blocks):
    loop = Diagram(barrier=b.Barrier("y1", A=A, kappa=[23, 3]), law=b.Gain(1), **blocks).connect("barrier.h", "law.u")
    return loop.connect("law.y", *(f"{name}.U" for name in blocks)).connect("plant.Y", "barrier.Y")


def test_a_plant_of_ones_own_is_judged_if_it_is_the_only_candidate():
    assert judged(guarded(plant=own_plant())) == [("plant.Y[0]", "y1", "safe")]


@pytest.mark.parametrize(
    "loop",
    [
        by_hand(sensor=BIASED),
        by_hand(lag=b.StateSpace(-np.eye(2), np.eye(2), np.eye(2), x0=[10, 0])),
        Diagram(unit=by_hand(sensor=BIASED)),
        by_hand().add(other=b.Barrier("30 - y1", A=A, kappa=[23, 3])).connect("plant.Y", "other.Y"),
        guarded(plant=own_plant(), real=own_plant()),
    ],
)
def test_anywhere_else_it_asks_for_watch(loop):
    with pytest.warns(b.GuaranteeWarning, match="watch"):
        result = loop.simulate(*SHORT)
    assert (result.safe, result.summary["verdict"]) == (False, "undecided")


def test_watch_settles_the_doubt():
    assert judged(by_hand(sensor=BIASED).watch("y1", Y="plant.Y")) == [("plant.Y[0]", "y1", "safe")]


def as_plant(name, block, source):
    loop = scenario_loop()
    unit = Diagram(rod=loop["plant"], **{name: block}).connect(source, f"{name}.{next(iter(block.inputs))}")
    return loop.swap(plant=unit.expose(U="rod.U", u="rod.u", Y=f"{name}.y"))


def test_the_state_that_a_nested_plant_hands_out():
    load = b.FunctionBlock(
        inputs={"u": b.Field(b.Grid())},
        x0=[3, 0],
        derivative=lambda t, x, u, p: -x,
        outputs={"y": lambda t, x, u, p: x},
    )
    noise = b.Noise(0.01, signal=b.Vector(2))
    signals = [
        [signal for signal, _, _ in judged(as_plant(*part))]
        for part in (("load", load, "rod.u"), ("noise", noise, "rod.Y"), ("unknown", BIASED, "rod.Y"))
    ]
    assert signals == [["plant.load.y[0]"], ["plant.rod.Y[0]"], ["plant.unknown.y[0]", "plant.rod.Y[0]"]]


def test_every_element_and_a_span_of_time():
    wave = Diagram(s=b.TimeFunction(lambda t: np.array([5, 2 - t])))
    options = [{}, {"element": None}, {"element": None, "during": (0.5, 1.95)}, {"element": 1, "during": (0, 2.05)}]
    runs = [wave.with_requirements([Requirement("r", "y1", "s.y", **each)]).simulate(3, 0.5) for each in options]
    assert [run.summary["min_h"] for run in runs] == pytest.approx([5, -1, 0.05, -0.05])
    assert [run.safe for run in runs] == [True, False, True, False]


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Requirement("r", "y1", "s.y", t_a=-1), "t_a must not be negative"),
        (lambda: Requirement("r", "y1", "s.y", during=(2, 1)), "earlier one first"),
        (lambda: Requirement("", "y1", "s.y"), "needs a name"),
        (lambda: scenario_loop().require(Requirement("barrier", "y1", "plant.Y")), "already a requirement"),
        (lambda: scenario_loop().require("y1"), "takes a Requirement"),
        (lambda: judged(scenario_loop().watch("y1", Y="plant.YY")), "did you mean plant.Y"),
        (lambda: judged(scenario_loop().require(Requirement("r", "y1", "plant.Y", element=2))), "count from 0"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(b.InputError, match=message):
        make()
