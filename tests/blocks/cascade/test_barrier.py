import math

import mpmath
import numpy as np
import pytest
from helpers import A

from safecascade.blocks import Barrier, Constant, Delta, InputError
from safecascade.diagrams import Diagram, Scenario


def run(barrier, Y0, stop=0.5, step=0.25):
    return Diagram(state=Constant(Y0), b=barrier).connect("state.y", "b.Y").simulate(stop, step, record="all")


def test_the_chain_of_a_nonlinear_barrier():
    result = run(Barrier(lambda y1, t: y1**3 + y1 + np.exp(-t), A=A, kappa=[7, 3], t_a=2, beta=4), [-2, 0.5])
    t = result.time
    h = -10 + np.exp(-t)
    sigma = 13 * np.exp(1 / 4 - 1 / (t - 2) ** 2)
    h2 = 13 * 0.5 - np.exp(-t) + 2 * sigma / (t - 2) ** 3 + 7 * (h + sigma)
    for port, expected in {"h": h, "sigma": sigma, "theta": 13, "sign": 1, "H": np.c_[h + sigma, h2]}.items():
        np.testing.assert_allclose(result[f"b.{port}"], expected, rtol=1e-13)


@pytest.mark.parametrize("t", [0, 0.5, 0.75])
def test_the_series_of_sigma_and_of_an_implicit_boundary(t):
    result = run(Barrier("tanh(y1) + 0.5*exp(-t)", A=[[0]], kappa=[1], terms=24), [-1], 0.75)
    lift = 1 / 0.75 + 1 + math.atanh(-0.5)
    with mpmath.workdps(60):
        expected = mpmath.taylor(
            lambda s: lift * mpmath.exp(1 - (s - 1) ** -2) + mpmath.atanh(mpmath.exp(-s) / 2), t, 23
        )
    np.testing.assert_allclose(result["b.g"][round(4 * t)], np.array(expected, dtype=float), rtol=1e-9)


def test_a_short_deadline_does_not_overflow_and_zero_counts_as_unsafe():
    result = run(Barrier("y1", A=[[0]], kappa=[1], t_a=0.02, beta=3), [0], 0.03, 0.01)
    assert result["b.sigma"].tolist() == [3, 0, 0, 0]


def test_the_least_gain_is_named_and_is_sharp():
    with pytest.raises(InputError, match="kappa entry 1 must exceed 22 "):
        run(Barrier("y1", A=A, kappa=[21.9, 3]), [-10, 0])
    assert run(Barrier("y1", A=A, kappa=[22.01, 3]), [-10, 0])["b.H"][0, 1] == pytest.approx(0.01)


def test_automatic_gains_start_the_whole_chain_positive():
    result = run(Barrier("2 - y1", A=np.eye(4, k=1), kappa="auto", c=6), [5, 30, -100, 900])
    assert np.all(result["b.H"][0] > 0)
    assert 0 < result["b.kappa"][0, -1] <= 6


@pytest.mark.parametrize(
    "h",
    [
        "1 - y1^2",
        "y1^2 - 1",
        "y1^3",
        "exp(y1)",
        "3",
        "y1 + 2*sin(y1)",
        "y1*cos(t)",
        "abs(y1) - 1",
        "tanh(y1) + t",
        "1/y1",
    ],
)
def test_assumption_1(h):
    with pytest.raises(InputError, match="Assumption 1"):
        Barrier(h, A=A, kappa=[1, 1])


def test_a_barrier_needs_to_be_monotone_only_where_it_is_used():
    barrier = Barrier("y1*exp(y1)", A=[[0]], kappa=[1])
    assert run(barrier, [1])["b.sign"][0] == 1
    with pytest.raises(InputError, match="monotone"):
        run(barrier, [-3])


def test_a_boundary_lost_after_the_horizon_stops_the_run():
    with pytest.raises(InputError, match="loses its boundary at t = 1"):
        run(Barrier("(1 - t)*y1 + 1", A=[[0]], kappa=[1], horizon=0.5), [1], 2)


def test_the_deadline_must_follow_the_first_update_only_from_an_unsafe_start():
    changes = {"identifier.period": 1, "simulation.stop": 0.1}
    assert Scenario("case1-safe", changes).run().safe
    with pytest.raises(InputError, match=r"barrier\.t_a must exceed .* 1:"):
        Scenario("case1-unsafe", changes).run()


def test_functions_that_cannot_be_differentiated_are_explained():
    with pytest.raises(InputError, match=r"np\.exp, not math\.exp"):
        Barrier(lambda y1, t: y1 + math.exp(-t), A=A, kappa=[1, 1])


@pytest.mark.parametrize("engine", ["python", "continuous", "compiled", "fmu", "pythonfmu"])
def test_piecewise_delta(engine):
    loop = Diagram(s=Constant(-3), d=Delta(M=8, c=2, M_early=1, t_M=0.25)).connect("s.y", "d.sign")
    result = loop.simulate(1, 0.1, engine=engine)
    np.testing.assert_allclose(result["d.delta"], -np.where(result.time < 0.25, 1, 8) * np.exp(-2 * result.time))
