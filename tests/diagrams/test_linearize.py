import numpy as np
import pytest

from safecascade.blocks import FunctionBlock, GuaranteeWarning, InputError, Saturation, StateSpace
from safecascade.diagrams import Diagram, linearize


def body(rate, x0=(0.0,)):
    """x′ = rate(x, f)."""
    return FunctionBlock(
        inputs=["f"], x0=x0, derivative=lambda t, x, u, p: rate(x, u.f), outputs={"y": lambda t, x, u, p: x[0]}
    )


@pytest.mark.parametrize(
    "rate, x0, A",
    [
        (lambda x, f: f - x - x * np.linalg.norm(x), [0, 0], -np.eye(2)),
        (lambda x, f: f - x - (x - 3) * np.linalg.norm(x - 3), [3, 3], -np.eye(2)),
        (lambda x, f: f - x * abs(x) - np.sign(x) * x**2, [0], [[0]]),
        (lambda x, f: f - np.where(x == 0, 0, np.sin(x) ** 2 / x), [0], [[-1]]),
        (lambda x, f: f - np.tanh(1e6 * x), [0], [[-1e6]]),
        (lambda x, f: f - abs(x) + np.clip(x, -5, 5) ** 2, [1e-3], [[-0.998]]),
    ],
)
def test_a_smooth_point_gives_its_slopes_without_a_warning(rate, x0, A):
    model = linearize(body(rate, x0))
    np.testing.assert_allclose(model.A, A, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(model.B, np.ones((len(x0), 1)), rtol=1e-9)


@pytest.mark.parametrize(
    "rate, x0, slope",
    [
        (lambda x, f: f - abs(x), [0], 0),
        (lambda x, f: f - 1e4 * x - 1e-3 * abs(x), [0], -1e4),
        (lambda x, f: f - np.sign(x), [0], 0),
        (lambda x, f: f + np.interp(x, [0, 1, 2], [0, 1, 4]), [1], 2),
        (lambda x, f: f + np.maximum(x, x[::-1]), [2, 2], 0.5),
        (lambda x, f: f + np.hypot(*x) + 0 * x, [0, 0], 0),
    ],
)
def test_a_kink_or_a_jump_is_warned_of(rate, x0, slope):
    with pytest.warns(GuaranteeWarning, match="on a kink, a jump or an edge of block"):
        assert linearize(body(rate, x0)).A[0, 0] == pytest.approx(slope, abs=1e-9)


@pytest.mark.parametrize("rate", [lambda x, f: np.sqrt(x), lambda x, f: np.cbrt(x), lambda x, f: 1 / x + f])
def test_an_infinite_slope_or_value_is_refused(rate):
    with pytest.raises(InputError, match=r"cannot linearize block, as .* infinite or undefined"):
        linearize(body(rate))


def test_the_operating_input_can_saturate():
    loop = Diagram(limit=Saturation(1), lag=StateSpace(-1, 2, 1)).connect("limit.y", "lag.u").expose(u="limit.u")
    assert linearize(loop, u={"u": 0.5}).B.tolist() == [[2]]
    with pytest.warns(GuaranteeWarning, match="limit is saturated"):
        assert linearize(loop, u={"u": 3}).B.tolist() == [[0]]
    with pytest.warns(GuaranteeWarning, match="block is saturated"):
        linearize(body(lambda x, f: np.where(abs(f) > 1, np.sign(f), f) - x), u={"f": 2})


def test_the_operating_input_is_named():
    block = body(lambda x, f: f**2 - f * x)
    model = linearize(block, u={"f": 3})
    assert (model.A.item(), model.B.item()) == (-3, 6)
    for u, message in (({"g": 1}, "no input g"), ({"f": [1, 2]}, "length 1"), ({"f": np.nan}, "NaN"), (2, "by name")):
        with pytest.raises(InputError, match=message):
            linearize(block, u=u)
