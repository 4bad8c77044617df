import re

import numpy as np
import pytest
from helpers import A
from scipy.linalg import expm

from safecascade.blocks import Constant, Grid, InputError, Plant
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
