import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import A
from scipy import linalg

from safecascade.blocks import Controller, GuaranteeWarning, InputError, Plant, Rod, TaylorController, Units
from safecascade.diagrams import Scenario

TWO_MASSES = [[-0.03, 0.02], [0.01, -0.05]]


def test_the_defaults_are_the_papers_plant():
    assert Rod(A).is_papers
    assert Plant(A=A, b=1, epsilon=1, lam=0, Y0=[0, 0]).rod == Rod(A, direction=[0, 1], source=[0, 0])


def test_a_rod_is_a_value():
    rod = Rod(TWO_MASSES, input="flux", ambient=20, units=Units(rod="degC"))
    assert {rod, pickle.loads(pickle.dumps(rod)), replace(rod, ambient=20.0)} == {rod}
    assert replace(rod, ambient=21) != rod
    with pytest.raises(AttributeError):
        rod.ambient = 0
    with pytest.raises(ValueError, match="read-only"):
        rod.A[0, 0] = 0


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_relative_degree_survives_rounding_and_any_unit_of_time(scale):
    # The two paths from u(0) to y1 cancel, but only to rounding: 0.1·3 − 0.3.
    load = scale * np.array([[0, 0.1, -0.3], [0, -1, 0], [0, 0, -2]])
    rod = Rod(load, direction=[0, 3, 1])
    assert rod.degree == 3
    assert rod.leading_gain == pytest.approx(0.3 * scale**2)
    assert Rod(load, direction=[0, 3, 1.001]).degree == 2


@pytest.mark.parametrize("seed", range(6))
def test_the_zeros_are_those_of_the_system_pencil(seed):
    generator = np.random.default_rng(seed)
    load, direction = generator.normal(size=(2, 5, 5))
    direction = direction[0]
    if seed % 2:
        direction[0] = 0
    pencil = linalg.eigvals(np.block([[load, direction[:, None]], [np.eye(1, 6)]]), np.diag([1, 1, 1, 1, 1, 0]))
    rod = Rod(load, direction=direction)
    assert rod.degree == 1 + seed % 2
    np.testing.assert_allclose(np.poly(rod.zeros), np.poly(pencil[np.abs(pencil) < 1e6]).real, rtol=1e-7)


def test_a_zero_in_the_right_half_plane_is_refused_by_the_law_but_not_by_the_plant():
    rod = Rod([[0, 1, 0], [0, 1, 2], [0, -2, 1]], direction=[1, 0, 0])
    assert Plant(rod=rod, b=1, epsilon=1, lam=0, Y0=[0, 0, 0]).rod.zeros == pytest.approx([1 - 2j, 1 + 2j])
    with pytest.raises(InputError, match=r"right half plane, at s = 1 ± 2i\. The law makes every zero a pole"):
        Controller(rod=rod, epsilon=1, c=1)


def test_a_zero_on_the_axis_gets_a_warning_and_a_constant_state_does_not():
    common = {"barrier.kappa": [3], "simulation.stop": 0.01}
    with pytest.warns(GuaranteeWarning, match="zero on the imaginary axis, at s = 0,"):
        Scenario("case1-safe", common | {"plant.direction": [1, -1]}).run()
    constant = {"plant.A": [[-1, 1], [0, 0]], "plant.direction": [1, 0]}
    assert Scenario("case1-safe", common | constant).run().summary["warnings"] == []


def test_what_is_defined_only_for_the_papers_plant_says_so():
    with pytest.raises(InputError, match=r"truncated series, is defined only for the paper's plant.* a flux input"):
        TaylorController("y1", rod=Rod(A, input="flux"), epsilon=1, c=1)


@pytest.mark.parametrize("given", [{}, {"A": A, "rod": Rod(A)}])
def test_a_block_takes_either_a_matrix_or_a_rod(given):
    with pytest.raises(InputError, match="either the load's matrix A or a rod"):
        Controller(epsilon=1, c=1, **given)


def test_a_barrier_and_a_controller_for_different_loads_void_the_guarantee():
    loop = Scenario("case1-safe").diagram()
    other = Controller(rod=Rod(A, source=[1, 0]), epsilon=1, c=12)
    with pytest.warns(GuaranteeWarning, match="different rods"):
        loop.swap(controller=other).simulate(0.01, 0.001)
