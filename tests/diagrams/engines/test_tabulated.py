"""Outputs that the python engine computes for many steps at once are those that it would compute one by one."""

import numpy as np
import pytest
from helpers import NOMINAL, assert_agree

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Scenario


@pytest.mark.parametrize(
    "name, changes", [("case2-unsafe", {}), ("case1-safe", {"barrier.h": "tanh(y1) + 0.5*exp(-t)"})]
)
def test_the_barrier(name, changes, monkeypatch):
    loop = Scenario(name, NOMINAL | changes).diagram()
    stop = 0.1 if changes else 1.1  # past the end of σ, and into a second table
    at_once = loop.simulate(stop, 1e-3, record="all")
    monkeypatch.setattr(b.Barrier, "tabulate", b.Block.tabulate)
    assert_agree(at_once, loop.simulate(stop, 1e-3, record="all"), 1e-10)


class Clock(b.Block):
    """Its equation counts its calls, and both forms refuse the times from 2.5 on."""

    def __init__(self):
        self.calls = 0
        super().__init__(outputs={"y": b.Output(b.Scalar(), self.one)})

    def one(self, t, x, u, p):
        self.calls += 1
        return self.tabulate(t, p)["y"]

    def tabulate(self, times, p):
        b.require(times < 2.5, "it is too late at {}", times)
        return {"y": 2 * times}


def test_a_table_takes_the_place_of_the_equation():
    result = Diagram(clock=(clock := Clock())).simulate(2, 1e-3)
    np.testing.assert_array_equal(result["clock.y"], 2 * result.time)
    assert clock.calls == 1  # at the start


def test_a_refusal_comes_at_its_own_time_and_names_the_block():
    with pytest.raises(b.InputError, match=r"clock: it is too late at 2\.5$"):
        Diagram(clock=Clock()).simulate(3, 1e-3)
