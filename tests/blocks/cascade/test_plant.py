import re

import numpy as np
import pytest
from helpers import A
from scipy.linalg import expm

from safecascade.blocks import Constant, Grid, InputError, Plant, Rod
from safecascade.core import named_values
from safecascade.diagrams import Diagram, linearize


def held(plant, U, stop, step, **options):
    return Diagram(U=Constant(U), plant=plant).connect("U.y", "plant.U").simulate(stop, step, **options)


def mode_error(grid):
    """cos(πx/2) keeps its shape, and y1 integrates its value at 0."""
    rate = 3 - 0.5 * np.pi**2 / 4
    result = held(Plant(A=[[0]], b=2, epsilon=0.5, lam=3, Y0=[0], u0="cos(pi*x/2)", grid=grid), 0, 1, 0.25)
    return abs(result["plant.y1"][-1] - 2 * np.expm1(rate) / rate)


def test_orders_of_convergence():
    coarse, fine = (mode_error(Grid("finite-difference", n)) for n in (20, 40))
    assert coarse / fine == pytest.approx(4, rel=0.01)
    assert mode_error(Grid("spectral", 10)) < 1e-11


@pytest.mark.parametrize("grid", [Grid(), Grid("finite-difference", 30), Grid("spectral", 80)], ids=str)
@pytest.mark.parametrize("step", [1e-5, 0.01, 0.7])
def test_the_exact_step_is_the_matrix_exponential(grid, step):
    plant = Plant(A=A, b=5, epsilon=1, lam=np.pi**2 / 4 + 1, Y0=[1, 2], u0="1 + x^2", grid=grid)  # resonant with A
    F, G, _, _ = linearize(plant)
    start = np.r_[1, 2, plant.parameters["u0"], 3]
    expected = (expm(np.block([[F, G], [np.zeros((1, len(start)))]]) * step) @ start)[:-1]
    result = held(plant, 3, step, step)
    np.testing.assert_allclose(np.r_[result["plant.Y"][1], result["plant.u"][1]], expected, rtol=1e-8)


def test_euler_names_the_largest_step_and_that_step_is_sharp():
    plant = Plant(A=[[-1]], b=1, epsilon=1, lam=0, Y0=[0], u0="1", grid=Grid("finite-difference"), stepper="euler")
    with pytest.raises(InputError, match=r"plant\.stepper") as refusal:
        held(plant, 0, 1, 2e-3)
    largest = float(re.search(r"works is ([\d.e-]+)", str(refusal.value))[1])
    assert np.abs(1 + largest * linearize(plant).poles).max() == pytest.approx(1, abs=1e-6)
    assert np.abs(held(plant, 0, 1000 * largest, largest)["plant.u"]).max() < 2


def test_integer_arrays_tuples_and_functions_are_taken():
    one = Plant(A=np.array(A), b=np.int64(5), epsilon=1, lam=10, Y0=(1, 0), u0=lambda x: x if x > 0.5 else 0)
    np.testing.assert_array_equal(one.parameters["u0"], np.where(Grid().nodes > 0.5, Grid().nodes, 0)[:-1])
    assert one.parameters["Y0"].dtype == float


RODS = {
    "losing": Rod([[-1, 2], [0.5, -3]], direction=[1, -2], near_loss=2, ambient=7, source=[1, -3]),
    "heated": Rod([[-1, 2], [0.5, -3]], input="flux", far_loss=0.4, input_gain=3, ambient=7),
    "coupled": Rod([[-1, 2], [0.5, -3]], near_loss=2, near_load=[0.3, -2], source=[1, -3]),
    "everything": Rod([[-1, 2], [0.5, -3]], near_loss=2, near_load=[0, -2], input="flux", far_loss=1, ambient=7),
}


@pytest.mark.parametrize("name", RODS)
@pytest.mark.parametrize("scheme, step", [("spectral", 1e-4), ("spectral", 0.7), ("finite-difference", 0.02)])
def test_step_derivative_and_matrices_of_a_general_rod_agree(name, scheme, step):
    plant = Plant(rod=RODS[name], b=3, epsilon=0.6, lam=-0.5, Y0=[1, 2], u0="1 + x^2", grid=Grid(scheme, 16, 0.8))
    p = named_values(plant.parameters)
    vars(p).update(plant.prepare(p))
    F, G, drift, _ = plant.held_input_dynamics(p)
    x = plant.initial_state(p)
    rate = plant.derivative(0, x, named_values({"U": 3.0}), p)
    np.testing.assert_allclose(F @ x + 3 * G[:, 0] + drift, rate, atol=1e-12 * np.abs(F).max())

    whole = np.block([[F, 3 * G + drift[:, None]], [np.zeros((1, len(x) + 1))]])
    result = held(plant, 3, step, step)
    stepped = np.r_[result["plant.Y"][1], result["plant.u"][1]]
    np.testing.assert_allclose(stepped, (expm(whole * step) @ np.r_[x, 1])[:-1], rtol=1e-9)


def test_a_step_beyond_the_reach_of_the_squarings_is_refused():
    with pytest.raises(InputError, match="step is too long for this rod"):
        held(Plant(rod=RODS["coupled"], b=3, epsilon=1, lam=0, Y0=[1, 2]), 0, 1e6, 1e6)


@pytest.mark.parametrize("name", RODS)
def test_the_largest_euler_step_is_stable_on_a_general_rod(name):
    grid = Grid("finite-difference", 6)
    plant = Plant(rod=RODS[name], b=3, epsilon=1, lam=-2, Y0=[0, 0], grid=grid, stepper="euler")
    with pytest.raises(InputError, match=r"plant\.stepper") as refusal:
        held(plant, 0, 1, 1)
    largest, poles = float(re.search(r"works is ([\d.e-]+)", str(refusal.value))[1]), linearize(plant).poles
    assert 0.85 < np.abs(1 + largest * poles[poles.real < -10]).max() <= 1
