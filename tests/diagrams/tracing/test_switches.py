import math

import numpy as np
import pytest

from safecascade.blocks import FunctionBlock, Saturation, TimeFunction, require, when
from safecascade.core import NEVER, smooth
from safecascade.diagrams import Diagram, Scenario
from safecascade.diagrams.graph import flatten
from safecascade.diagrams.model import Runner
from safecascade.diagrams.tracing import Interpreter, Program, Switch, Switching


def driven(rate, **more):
    """x′ = rate(t, x, p) from x = 0.25."""
    return FunctionBlock(
        x0=[0.25],
        parameters={"k": 2.0},
        derivative=lambda t, x, u, p: [1.0 * rate(t, x[0], p)],
        outputs={"y": lambda t, x, u, p: x[0]},
        **more,
    )


def started(diagram):
    model = flatten(diagram)
    runner = Runner(model, list(model.signals))
    runner.prepare()
    runner.discretize(0.1)
    runner.start(0.0)
    switching = Switching(runner)
    switching.latch(0.0)
    return runner, switching


def machine_for(rate):
    model = flatten(Diagram(b=driven(rate)))
    machine = Interpreter(Program(model, ["b.y"], ["outputs", "derivative"], switches=True), model)
    machine.call("prepare", "start", "hoist", "latch", "switches")
    return machine


def checked(t, x, p):
    require(abs(x) < 9, "too large")
    return x


def declared_smooth(t, x, p):
    with smooth():
        return np.where(x > 0, x**3, 0)


JUMP, KINK = Switch("b", True, False, False), Switch("b", False, False, False)
SCHEDULED, TIMED = Switch("b", True, True, True), Switch("b", True, True, False)


@pytest.mark.parametrize(
    "rate, expected",
    [
        (lambda t, x, p: x > 1, [JUMP]),
        (lambda t, x, p: (x > 1) * (x > 1), [JUMP]),
        (lambda t, x, p: -np.sign(x), [JUMP] * 2),
        (lambda t, x, p: abs(x) + np.clip(x, -1, p.k), [KINK] * 3),
        (lambda t, x, p: np.interp(x, [0, 1, 3], [1, 0, 2]), [KINK] * 3),
        (lambda t, x, p: t >= p.k, [SCHEDULED]),
        (lambda t, x, p: t % p.k < 1, [SCHEDULED] * 3),
        (lambda t, x, p: np.sin(t) > 0.5, [TIMED]),
        (lambda t, x, p: x * (p.k > 1) + abs(p.k), []),
        (checked, []),
        (declared_smooth, []),
    ],
)
def test_each_switch_says_what_it_stands_for(rate, expected):
    assert list(started(Diagram(b=driven(rate)))[1].switches) == expected
    assert list(machine_for(rate).program.switches) == expected


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x >= 1,
        lambda x: x < -1,
        np.sign,
        np.floor,
        np.ceil,
        np.trunc,
        np.rint,
        lambda x: x % 0.75,
        lambda x: x // -0.75,
        lambda x: np.fmod(x, 0.75),
        lambda x: np.heaviside(x, 0.5),
        lambda x: np.copysign(2.0, x),
        lambda x: np.arctan2(x, -1.0),
        lambda x: np.interp(x, [0, 1, 1, 2], [0, 0, 5, 4], left=-3),
        lambda x: np.digitize(x, [-1, 0.5]),
        lambda x: when(x > 0, lambda: np.floor(np.sqrt(x) * 2), lambda: np.sign(x + 1)),
    ],
)
def test_latched_values_are_right_until_an_event_and_continuous_past_it(function):
    machine = machine_for(lambda t, x, p: function(x))

    def at(x):
        machine["x"][:] = x
        machine.call("switches", "latched_derivative")
        return machine["z"] > 0, machine["next"][0]

    for way in (np.arange(-2.5, 2.5, 1 / 64) + 1e-3, np.arange(2.5, -2.5, -1 / 64) + 1e-3):
        machine["x"][:] = way[0]
        machine.call("latch")
        sides, before = at(way[0])
        for x in way[1:]:
            now, value = at(x)
            assert abs(value - before) < 0.1
            if (now != sides).any():
                machine.call("latch")
                sides, value = at(x)
            assert value == pytest.approx(1.0 * function(x), abs=1e-12)
            before = value


def test_a_scheduled_switch_knows_its_instant():
    _, switching = started(Diagram(b=driven(lambda t, x, p: t % p.k < 0.5)))
    instants = [0.0]
    for _ in range(4):
        instants.append(switching.next_instant(instants[-1] + 1e-9))
        switching.latch(instants[-1] + 1e-9)
    assert instants == pytest.approx([0, 0.5, 2, 2.5, 4])
    assert machine_for(lambda t, x, p: (2 * t > 3) & (x < 1))["instant"].tolist() == [1.5, NEVER]


def test_time_alone_is_followed_through_wires():
    loop = Diagram(wave=TimeFunction("2*sin(t)"), limit=Saturation(1)).connect("wave.y", "limit.u")
    _, switching = started(loop)
    assert set(switching.switches) == {Switch("limit", False, True, False)}
    sides = switching.timed_values([0.5, 0.55, 3.6, 3.7]) > 0
    assert (sides[1:] != sides[:-1]).sum(axis=1).tolist() == [1, 1, 1]


def test_a_comparison_is_seen_downstream_of_a_block_that_cannot_be_traced():
    source = FunctionBlock(outputs={"y": lambda t, x, u, p: math.sin(t)})
    relay = FunctionBlock(inputs=["u"], outputs={"y": lambda t, x, u, p: u.u > 0.5})
    runner, switching = started(Diagram(source=source, relay=relay).connect("source.y", "relay.u"))
    assert "math module" in switching.blind["source"]
    assert switching.switches == (Switch("relay", True, False, False),) and switching.reads_outputs
    runner.evaluate(1.0)
    assert switching.values(1.0) == pytest.approx([math.sin(1) - 0.5])


def test_the_papers_loop_is_smooth_between_its_updates():
    _, switching = started(Scenario("case1-unsafe").diagram())
    assert not switching.blind and not switching.switches and switching.next_instant(0.0) == NEVER
