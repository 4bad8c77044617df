import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from safecascade import Diagram
from safecascade.blocks import Constant, PlannedDelta
from safecascade.core import InputError
from safecascade.diagrams.graph import flatten
from safecascade.diagrams.tracing import structure

KNOTS = [0, 0.13, 0.5, 1.0], [2, -1, 0.5, 0.25], [0, 3, -2, -0.5]


def playing(block):
    return Diagram(sign=Constant(-1.0), delta=block).connect("sign.y", "delta.sign")


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["python", "continuous", "compiled", "fmu"])
def test_it_plays_the_spline_then_fades_and_keeps_the_floor(engine):
    result = playing(PlannedDelta(*KNOTS, fade=2, floor=0.1)).simulate(2, 0.01, engine=engine)
    t = result.time
    expected = np.where(t < 1, CubicHermiteSpline(*KNOTS)(t), 0.25 * np.exp(-2 * (t - 1))) - 0.1
    np.testing.assert_allclose(result["delta.delta"], expected, atol=1e-12)


def test_without_slopes_a_straight_plan_stays_straight():
    result = playing(PlannedDelta([0, 0.3, 1], [1, 0.7, 0])).simulate(2, 0.01)
    np.testing.assert_allclose(result["delta.delta"], np.maximum(1 - result.time, 0), atol=1e-12)


def test_all_plans_share_one_build():
    empty, full = (structure(flatten(playing(block))) for block in (PlannedDelta(), PlannedDelta(*KNOTS, fade=2)))
    assert empty is not None
    assert empty == full


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [0, 1, 1], "values": [1, 2, 0]}, "times must rise, and 1 does not"),
        ({"times": [1, 2], "values": [1, 0]}, "times must begin with 0"),
        ({"times": [0, 1], "values": [1]}, "values.*one for each time"),
        ({"times": [0, 1], "values": [0, 1]}, "values must end with 0"),
        ({"times": np.arange(129), "values": np.zeros(129)}, "from 1 to 128 knots"),
        ({"fade": 0}, "fade must be positive"),
        ({"floor": -1}, "floor must not be negative"),
    ],
)
def test_what_cannot_be_played_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        PlannedDelta(**arguments)
