import control
import numpy as np
import pytest
from helpers import NOMINAL, A, assert_agree

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Scenario, linearize

PAPER = {"A": A, "epsilon": 1, "lam": 10, "b": 5}


def test_the_gains_are_python_controls():
    plant = linearize(b.Plant(**PAPER, Y0=[0, 0]), outputs="y1")
    expected = control.lqr(plant.A + 2 * np.eye(22), plant.B, plant.C.T @ plant.C, 0.01)[0][0]
    gains = b.LQRController(**PAPER, input_weight=0.01, decay=2).parameters
    np.testing.assert_allclose(np.r_[gains["on_load"], gains["on_field"]], -expected, rtol=1e-6)


def test_it_swaps_in_for_the_controller():
    loop = Scenario("case1-unsafe", NOMINAL).diagram().swap(controller=b.LQRController(**PAPER, decay=3, target=2))
    result = loop.simulate(5, 1e-3, engine="compiled")
    assert result["plant.y1"][-1] == pytest.approx(2, abs=1e-5)
    assert_agree(loop.simulate(0.1, 1e-3, engine="compiled"), loop.simulate(0.1, 1e-3))


@pytest.mark.parametrize("second", [1, 1 / 3600])
def test_a_heated_rod_settles_at_the_target_in_any_unit_of_time(second):
    rod = b.Rod(
        [[-3e-3 / second]], near_loss=8, near_load=[-8], input="flux", far_loss=1, ambient=20, source=[0.02 / second]
    )
    model = {
        "rod": rod,
        "epsilon": 1e-4 / second,
        "lam": -5e-4 / second,
        "b": 2e-3 / second,
        "grid": b.Grid(length=0.3),
    }
    law = b.LQRController(**model, input_weight=1e-3, field_weight=0.1, target=60)
    loop = Diagram(plant=b.Plant(**model, Y0=[20], u0=20), law=law)
    loop.connect("plant.Y", "law.Y").connect("plant.u", "law.u").connect("law.U", "plant.U")
    assert loop.simulate(8000 * second, 10 * second)["plant.y1"][-1] == pytest.approx(60, abs=1e-4)


def test_a_motion_out_of_reach_is_refused():
    with pytest.raises(b.InputError, match="no optimal gain"):
        b.LQRController(rod=b.Rod([[-1, 1], [0, 1]], direction=[1, 0]), epsilon=1, lam=0, b=1)
