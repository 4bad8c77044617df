import numpy as np
import pytest
from helpers import REFERENCE, A

from safecascade.blocks import Barrier, Constant, Controller, InputError, series_terms
from safecascade.diagrams import Diagram, Scenario

KAPPA = [23, 3]
A3 = np.array([[0.5, 1, 0], [-1, 0.2, 1], [2, -1, 0.3]])


def g_series(h, Y0, stop, step, **options):
    loop = Diagram(state=Constant(Y0), barrier=Barrier(h, kappa="auto", c=12, **options)).connect(
        "state.y", "barrier.Y"
    )
    return loop.simulate(stop, step, record="barrier.g")["barrier.g"]


def test_gains_match_the_reference():
    s, k, r1, r2, p = np.loadtxt(REFERENCE / "gains-case1-unsafe.csv", delimiter=",", skiprows=1).T
    law = Controller(A=A, epsilon=1, c=12)
    np.testing.assert_allclose(law.k(1, s, kappa=KAPPA, lam=10), k, rtol=1e-9)
    np.testing.assert_allclose([law.r(x, kappa=KAPPA, b=5) for x in s], np.c_[r1, r2], rtol=1e-9)
    np.testing.assert_allclose(
        law.p(1, g_series("y1", [-10, 0], 1, 0.1, A=A), kappa=KAPPA, b=5), p, rtol=1e-8, atol=1e-12
    )


def first(f, h=1e-3):
    return (8 * (f(h) - f(-h)) - f(2 * h) + f(-2 * h)) / (12 * h)


def second(f, h=2e-3):
    return (16 * (f(h) + f(-h)) - 30 * f(0) - f(2 * h) - f(-2 * h)) / (12 * h * h)


@pytest.mark.parametrize("lam", [6, -4, -30])
@pytest.mark.parametrize("x, y", [(0.9, 0.3), (0.5, 0.1)])
def test_kernel_equations(lam, x, y):
    epsilon, c, b, kappa = 0.7, 4, 2, [4, 5, 3]
    law = Controller(A=A3, epsilon=epsilon, c=c)

    def k(x, y):
        return law.k(x, y, kappa=kappa, lam=lam)[0]

    def r(x):
        return law.r(x, kappa=kappa, b=b)

    wave = epsilon * (second(lambda d: k(x + d, y)) - second(lambda d: k(x, y + d)))
    assert wave == pytest.approx((lam + c) * k(x, y), abs=1e-5)
    assert k(x, x) == pytest.approx(-(lam + c) * x / (2 * epsilon), abs=1e-12)
    assert first(lambda d: k(x, d)) == pytest.approx(-r(x)[-1] * b / epsilon, rel=1e-8)
    np.testing.assert_allclose(epsilon * second(lambda d: r(x + d)), r(x) @ (A3 + c * np.eye(3)), rtol=1e-7)
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(A3 + np.outer([0, 0, b], r(0)))), [-5, -4, -3])


def test_p_solves_the_target_equation():
    law, step = Controller(A=A, epsilon=0.8, c=12), 1e-4
    g = g_series("y1 + cos(3*t)", [-3, 0], 0.4, step, A=A)

    def p(x, shift=0):
        return law.p(x, g[3000 + round(shift / step)], kappa=KAPPA, b=5)

    assert first(lambda d: p(0.7, d), step) == pytest.approx(0.8 * second(lambda d: p(0.7 + d)) - 12 * p(0.7), rel=1e-6)


def test_the_series_grows_with_the_need_and_is_refused_beyond_doubles():
    counts = [series_terms("y1", n=2, epsilon=epsilon, c=12, t_a=1) for epsilon in (1, 0.2, 0.1)]
    assert counts == sorted(set(counts))
    with pytest.raises(InputError, match=r"barrier\.t_a = 0\.1 .* double precision"):
        Scenario("case1-unsafe", {"barrier.t_a": 0.1})
    assert Scenario("case1-safe", {"barrier.t_a": 0.1, "simulation.stop": 0.2}).run().safe


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_series_that_is_too_short_stops_the_run(engine):
    loop = Scenario("case1-unsafe").diagram().with_parameters({"plant.epsilon": 0.13})
    with pytest.raises(InputError, match=r"controller: the series for p\(1, t\) has not converged"):
        loop.simulate(1, 1e-3, engine=engine)
