"""The gains of the general rod, against their defining equations and the poles that they must give."""

import numpy as np
import pytest

from safecascade.blocks import Controller, FixedEstimate, Grid, InputError, Plant, Rod, StabilizingController
from safecascade.diagrams import Diagram, linearize


def first(f, h=2e-4):
    return (8 * (f(h) - f(-h)) - f(2 * h) + f(-2 * h)) / (12 * h)


def second(f, h=1e-3):
    return (16 * (f(h) + f(-h)) - 30 * f(0) - f(2 * h) - f(-2 * h)) / (12 * h * h)


@pytest.mark.parametrize("lam, q", [(6, 0.8), (-30, -1), (150, 3), (-2, 35)])
def test_the_coupled_kernel_equations(lam, q):
    load, direction = np.array([[0.4, -1, 0.5], [1, -2, 0], [0, 1, -3]]), np.array([1, -0.5, 0])
    epsilon, c, b, Q, x, y = 1.6, 4, 2, np.array([-q, 0, 0.2]), 1.3, 0.5
    rod = Rod(load, direction=direction, near_loss=q, near_load=Q)
    law, design = Controller(rod=rod, epsilon=epsilon, c=c, grid=Grid(length=1.5)), {"kappa": [3], "lam": lam, "b": b}
    mu = (lam + c) / epsilon

    def k(x, y):
        return law.k(x, y, **design)[0]

    def r(x):
        return law.r(x, **design)

    wave = second(lambda d: k(x + d, y)) - second(lambda d: k(x, y + d))
    assert wave == pytest.approx(mu * k(x, y), rel=1e-5)
    assert k(x, x) == pytest.approx(q - mu * x / 2, rel=1e-9)
    assert first(lambda d: k(x, d)) == pytest.approx(q * k(x, 0) - r(x) @ direction * b / epsilon, rel=1e-7)
    expected = r(x) @ (load + c * np.eye(3)) / epsilon - k(x, 0) * Q
    np.testing.assert_allclose(second(lambda d: r(x + d)), expected, rtol=1e-5)
    np.testing.assert_allclose(first(r), Q, atol=1e-6 * abs(q))
    np.testing.assert_allclose(r(0), -(load + 3 * np.eye(3))[0] / b)


def test_coupled_gains_ask_for_both_parameters():
    law = Controller(rod=Rod([[-1]], near_load=[-1]), epsilon=1, c=2)
    with pytest.raises(InputError, match="pass b too"):
        law.k(1, 0, kappa=[1], lam=0)


def closed_loop_poles(rod, grid, kappa, *, epsilon, c, lam, b):
    loop = Diagram(
        plant=Plant(rod=rod, grid=grid, b=b, epsilon=epsilon, lam=lam, Y0=np.zeros(rod.order)),
        known=FixedEstimate(lam=lam, b=b),
        law=StabilizingController(rod=rod, grid=grid, epsilon=epsilon, c=c, kappa=kappa),
    )
    loop.connect("plant.Y", "law.Y").connect("plant.u", "law.u").connect("law.U", "plant.U")
    return linearize(loop.connect("known.lambda_hat", "law.lambda_hat").connect("known.b_hat", "law.b_hat")).poles


def assert_predicted(poles, rod, grid, kappa, zeros, *, epsilon, c, rtol=1e-6, **_):
    """The slowest poles are −κ, the zeros and the target system's, and there is no other among them."""
    waves = np.pi * (np.arange(3) + (0 if rod.flux else 0.5)) / grid.length
    predicted = np.r_[-np.asarray(kappa), zeros, -c - epsilon * waves**2]
    for pole in predicted:
        assert np.abs(poles - pole).min() < rtol * abs(pole)
    slowest_of_the_rod = -c - epsilon * (waves[-1] * 1.01) ** 2
    assert np.sum(poles.real > slowest_of_the_rod) == np.sum(predicted.real > slowest_of_the_rod)


def random_load(generator):
    """A load with chosen zeros and relative degree, in coordinates that hide both."""
    n = generator.integers(1, 5)
    degree = generator.integers(1, n + 1)
    zeros = -generator.uniform(0.3, 4, n - degree)
    load = np.eye(n, k=1) * (np.arange(n)[:, None] < degree - 1)
    load[degree - 1] = generator.uniform(-2, 2, n)
    load[degree:, 0], load[degree:, degree:] = generator.uniform(-1, 1, n - degree), np.diag(zeros)
    direction = generator.choice([-1, 1]) * np.eye(n)[degree - 1]
    mixing = np.eye(n) + np.vstack([np.zeros(n), generator.uniform(-0.3, 0.3, (n - 1, n))])
    return mixing @ load @ np.linalg.inv(mixing), mixing @ direction, degree, zeros


@pytest.mark.parametrize("seed", range(24))
def test_the_closed_loop_has_the_predicted_poles(seed):
    generator = np.random.default_rng(seed)
    load, direction, degree, zeros = random_load(generator)
    ends = {"near_loss": generator.uniform(0, 3), "near_load": generator.uniform(-2, 2, len(load))} if seed % 3 else {}
    if seed % 2:
        ends |= {"input": "flux", "far_loss": generator.uniform(0, 2), "input_gain": generator.uniform(0.1, 10)}
    rod = Rod(load, direction=direction, ambient=seed % 4, source=generator.normal(size=len(load)), **ends)
    grid, kappa = Grid(length=generator.uniform(0.6, 1.4)), 1.1 ** generator.uniform() * 1.5 ** np.arange(degree)
    values = {
        "epsilon": generator.uniform(0.7, 2),
        "c": 6,
        "lam": generator.uniform(-8, 8),
        "b": generator.uniform(1, 4),
    }
    assert rod.degree == degree
    assert_predicted(closed_loop_poles(rod, grid, kappa, **values), rod, grid, kappa, zeros, **values)


@pytest.mark.parametrize("kind", ["value", "flux"])
def test_a_contact_too_firm_for_a_power_series(kind):
    rod, grid = Rod([[-30]], near_loss=80, near_load=[-80], input=kind), Grid(intervals=40)
    values = {"epsilon": 1, "c": 4, "lam": -1, "b": 29}
    assert_predicted(closed_loop_poles(rod, grid, [3], **values), rod, grid, [3], [], rtol=1e-4, **values)
