import numpy as np
import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram


class Negations(b.Block):
    """Each element of y negates a comparison that is true, so all are 0. With Python's own floats, all would be 1."""

    sampled = True

    def __init__(self):
        super().__init__(outputs={"y": b.Output(b.Vector(9), self.negated)}, parameters={"k": 2.0})

    def check(self, p):
        b.require(~(p.k < 1) == 1, "k is no NumPy number")

    def prepare(self, p):
        return {"derived": 2.0, "flag": True}

    def discretize(self, p, dt):
        return {"short": ~(dt > 0)}

    def initial_state(self, p):
        return np.zeros(2)

    def start(self, t, x, u, p):
        return {"held": 2.0, "count": 2, "early": ~(t >= 0)}

    def step(self, t, x, u, p, dt):
        return np.where(np.stack([~(t >= 0) | p.short, ~(dt > 0)]), 1.0, 0.0)

    def negated(self, t, x, u, p):
        tests = [~(t >= 0), ~(p.k > 1), ~(p.derived > 1), ~p.flag, ~(p.held > 1), ~(p.count > 1), p.early]
        return np.hstack([[np.where(test, 1.0, 0.0) for test in tests], x])


@pytest.mark.parametrize("engine", ["python", "continuous", "pythonfmu"])
def test_time_parameters_and_held_values_are_numpys_numbers(engine):
    assert not Diagram(f=Negations()).simulate(1, 0.5, engine=engine)["f.y"].any()


def test_require_shows_the_first_element_that_fails():
    values = np.array([1.0, -2.0, -3.0])
    with pytest.raises(b.InputError, match=r"got -2$"):
        b.require(values > 0, "got {}", values)


def test_when_takes_a_single_condition():
    with pytest.raises(b.InputError, match=r"use np\.where"):
        b.when(np.ones(2) > 0, lambda: 1, lambda: 2)
