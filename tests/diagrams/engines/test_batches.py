"""A run in a batch is its single run, to the last bit."""

import numpy as np
import pytest
from helpers import assert_agree

from safecascade.blocks import FunctionBlock, InputError, TraceError, require, when
from safecascade.diagrams import Diagram, Diverged, Scenario
from safecascade.diagrams.engines import _builds, _lanes, simulate_batch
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


def batch_as_singles(loops, stop, step, **options):
    outcomes = list(simulate_batch(map(flatten, loops), stop, step, None, **options))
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


def test_the_papers_loop_with_its_own_plant_period_and_deadline_in_each_lane(in_lanes):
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
    loop.simulate(2, 1e-3, engine="compiled")  # a structure's first run is single, so let it not be one of these
    verdicts = {outcome.summary["verdict"] for outcome in batch_as_singles(loops, 2, 1e-3)}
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
