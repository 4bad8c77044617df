"""A run in a batch is its single run, to the last bit."""

import pickle

import numpy as np
import pytest
from helpers import assert_agree

from safecascade.blocks import Constant, FunctionBlock, InputError, StateSpace, TraceError, require, when
from safecascade.diagrams import Diagram, Diverged, Requirement, Scenario
from safecascade.diagrams.engines import _builds, _lanes, head_start, simulate_batch
from safecascade.diagrams.graph import flatten
from safecascade.diagrams.tracing import toolchain

pytestmark = pytest.mark.filterwarnings("ignore::safecascade.blocks.GuaranteeWarning")


@pytest.fixture(autouse=True)
def in_lanes(monkeypatch):
    """The count of runs in each call of the lanes, which are used from the first step on."""
    counts, advance = [], _lanes.Lanes.advance

    def counting(self, machines, *others):
        counts.append(len(machines))
        return advance(self, machines, *others)

    monkeypatch.setattr(_builds, "WORTH_LANES", 1)
    monkeypatch.setattr(_lanes.Lanes, "advance", counting)
    return counts


def batch_as_singles(loops, stop, step, record=None, **options):
    options["record"] = record
    outcomes = list(simulate_batch(map(flatten, loops), stop, step, **options))
    for loop, outcome in zip(loops, outcomes, strict=True):
        try:
            single = loop.simulate(stop, step, engine="compiled", **options)
        except Diverged as error:
            single = error.result
        except InputError as error:
            assert (type(outcome), str(outcome)) == (type(error), str(error))
            continue
        assert_agree(outcome, single, 0)
        assert outcome.summary == single.summary
    return outcomes


@pytest.mark.parametrize("record", [None, []], ids=["all outputs", "only the verdict"])
def test_the_papers_loop_with_its_own_plant_period_and_deadline_in_each_lane(record, in_lanes):
    loop, rng = Scenario("case1-unsafe").diagram(), np.random.default_rng(0)
    loops = [
        loop.with_parameters(
            {
                "plant.lam": rng.uniform(8, 12),
                "plant.b": rng.uniform(3, 7),
                "identifier.period": rng.choice([0.25, 0.4, 0.5]),
                "barrier.t_a": rng.uniform(1, 1.05),
                "delta.M": rng.choice([0, 8000]),
            }
        )
        for _ in range(15)
    ]
    # A structure's first run is single, so let it not be one of these.
    loop.simulate(2, 1e-3, engine="compiled", record=record)
    verdicts = {outcome.summary["verdict"] for outcome in batch_as_singles(loops, 2, 1e-3, record)}
    assert verdicts == {"safe", "unsafe"} and sum(in_lanes) == 15


def rate(t, x, u, p):
    require(t < p.until, "it ends at {}", p.until)
    wave = when(p.k > 0, lambda: np.sin(p.k * t) + np.arctan2(x[0], 2), lambda: np.sign(np.cos(t)) * (t % 0.7))
    return p.k * x + abs(wave) + np.sqrt(p.dry - t)


TANK = Diagram(
    tank=FunctionBlock(
        x0=[1.0],
        parameters={"k": -1.0, "until": 99.0, "dry": 99.0},
        derivative=rate,
        outputs={"y": lambda t, x, u, p: x[0]},
    )
)


@pytest.mark.parametrize("unit", [None, (2, "")], ids=["widest", "two lanes"])
def test_a_run_that_fails_leaves_its_neighbours_alone(unit, in_lanes, monkeypatch):
    monkeypatch.setattr(_builds, "_built", [])
    if unit:
        monkeypatch.setattr(toolchain, "vector_unit", lambda: unit)
    changes = [{}, {"k": 0.1}, {"until": 2}, {"k": -3}, {"dry": 19}, {"k": -3000}, {"k": 0.2}, {"k": -2}]
    loops = [TANK.with_parameters({f"tank.{key}": value for key, value in each.items()}) for each in changes]
    outcomes = batch_as_singles(loops, 20, 1e-3, record_every=7)  # which takes two stretches
    assert "it ends at 2" in str(outcomes[2]) and "step is too long" in str(outcomes[5])
    assert outcomes[4].time[-1] == pytest.approx(19, abs=0.01) and in_lanes


def test_models_of_several_structures_keep_their_order():
    untraceable = Diagram(f=FunctionBlock(outputs={"y": lambda t, x, u, p: float(t)}))
    ramp = Diagram(f=FunctionBlock(parameters={"k": 1}, outputs={"y": lambda t, x, u, p: p.k * t}))
    loops = [loop for k in range(6) for loop in (ramp.with_parameters({"f.k": k}), TANK, untraceable)]
    outcomes = batch_as_singles(loops, 1, 0.1)
    assert [outcome["f.y"][-1] for outcome in outcomes[::3]] == list(range(6))
    assert all(isinstance(outcome, TraceError) for outcome in outcomes[2::3])


#: y = push + cos(2πt) from x0 = [1 + push, 0]. At steps of 1 s, every row shows its peak.
SPRING = Diagram(push=Constant(0), s=StateSpace([[0, 1], [-4 * np.pi**2, 0]], [0, 4 * np.pi**2], [1, 0], x0=[1, 0]))
SPRING.connect("push.y", "s.u")


@pytest.mark.parametrize("stretch", [16384, 7], ids=["one stretch", "many"])
@pytest.mark.parametrize("step", [1, 0.3, 0.01])
@pytest.mark.parametrize(
    "h, options",
    [
        ("y1", {}),
        ("tanh(y1)", {}),
        ("y1*(2 + sin(t))", {}),
        ("min(y1, 9 - y1)", {}),
        ("y1", {"during": (6.402, 6.603)}),
    ],
)
def test_a_batch_finds_the_dips_between_its_rows(h, options, step, stretch, in_lanes, monkeypatch):
    monkeypatch.setattr(_builds.Build, "stretch", stretch)
    loop = SPRING.with_parameters({}).require(Requirement("limit", h, "s.y", **options))
    pushes = [3, 1.001, 0.999, 0.5, 2, 1.2, 0.9, 4, 1 + 1e-6, 1 - 1e-6]
    loops = [loop.with_parameters({"push.value": push, "s.x0": [1 + push, 0]}) for push in pushes]
    loop.simulate(9, step, engine="compiled", record=[])
    outcomes = batch_as_singles(loops, 9, step, [])
    assert [each.summary["verdict"] for each in outcomes] == ["safe" if push > 1 else "unsafe" for push in pushes]
    assert in_lanes


def growing(t, x, u, p, dt):
    return x * p.k


@pytest.mark.parametrize("reset", [None, lambda t, x, u, p: np.ones(1)], ids=["for good", "until an update"])
def test_an_overflow_that_no_output_shows_stops_the_run_where_python_stops(reset, in_lanes):
    block = FunctionBlock(
        x0=[1.0],
        parameters={"k": 1.0},
        step=growing,
        outputs={"y": lambda t, x, u, p: t},
        **({"update": reset, "period": 50} if reset else {}),
    )
    loops = [Diagram(g=block).with_parameters({"g.k": k}) for k in (1, 1.5, 1e10, 0.5, 1e30, -1e7)]
    for loop, outcome in zip(loops, batch_as_singles(loops, 100, 1), strict=True):
        try:
            expected = loop.simulate(100, 1)
        except Diverged as error:
            expected = error.result
        assert_agree(outcome, expected, 0)
        assert (outcome.time[-1] < 100) == (abs(loop.parameters["g.k"]) > 2)
    assert in_lanes


def test_a_head_start_spares_another_process_the_trace(in_lanes, monkeypatch):
    loops = [SPRING.with_parameters({"push.value": push}) for push in range(4)]
    loops[0].simulate(1, 0.25, engine="compiled", record=["s.y"])
    sent = pickle.dumps(head_start(flatten(loops[0]), 1, 0.25, ["s.y"], 4))
    monkeypatch.setattr(_builds, "_built", [])
    monkeypatch.setattr(_builds, "Program", None)
    pickle.loads(sent)
    outcomes = simulate_batch(map(flatten, loops), 1, 0.25, ["s.y"])
    assert [each["s.y"][2] for each in outcomes] == pytest.approx([-1, 1, 3, 5]) and in_lanes == [4]
