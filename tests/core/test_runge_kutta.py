"""A fixed step that is too long for a block's own dynamics is refused, and no other is."""

import re

import numpy as np
import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Diverged


def moving(derivative, x0, **parameters):
    return b.FunctionBlock(
        inputs=["u"], x0=x0, parameters=parameters, derivative=derivative, outputs={"y": lambda t, x, u, p: x[0]}
    )


def run(block, source="1", stop=5, step=0.5, **options):
    source = source if isinstance(source, b.Block) else b.TimeFunction(source)
    return Diagram(source=source, f=block).connect("source.y", "f.u").simulate(stop, step, **options)["f.y"]


def lag(tau, x0=0.0):
    return moving(lambda t, x, u, p: (u.u - x) / p.tau, [x0], tau=tau)


def spring(omega, zeta, unit=1.0):
    """Its velocity is in another `unit` than its position."""
    return moving(lambda t, x, u, p: [x[1] / unit, unit * omega**2 * (u.u - x[0]) - 2 * zeta * omega * x[1]], [0, 0])


TOO_FAST = {
    "lag, stable but wrong": lag(0.3),
    "lag at the edge of stability": lag(0.18),
    "lag, far too fast": lag(1e-7),
    "slow block": lag(0.6).every(2),
    "undamped spring": spring(3, 0),
    **{f"spring, damping {zeta}, unit {unit}": spring(4, zeta, unit) for zeta in (0.1, 0.5, 1) for unit in (1e-6, 1e6)},
    "cubic": moving(lambda t, x, u, p: -(x**3), [10]),
    "stiff only later": moving(lambda t, x, u, p: t**2 * (np.sin(t) - x), [0]),
    "fast beside slow": moving(lambda t, x, u, p: [1e3 * u.u - x[0] / 10, 6 * (1e-6 - x[1])], [0, 0]),
    "growth": moving(lambda t, x, u, p: 5 * x, [1]),
}


@pytest.mark.parametrize("name", TOO_FAST)
def test_a_step_too_long_is_refused(name):
    with pytest.raises(b.InputError, match="f: the step is too long for its own dynamics"):
        run(TOO_FAST[name])


def test_a_small_transient_on_a_large_offset_is_refused_too():
    with pytest.raises(b.InputError, match="too long"):
        run(lag(0.2, x0=300), "300.001")


@pytest.mark.parametrize("engine", ["python", "compiled", "fmu", "pythonfmu"])
def test_every_engine_refuses_alike_and_takes_substeps(engine):
    with pytest.raises(b.InputError, match="too long for its own dynamics") as refusal:
        run(lag(0.18), engine=engine)
    assert float(re.search(r"about ([\d.]+)", str(refusal.value))[1]) == pytest.approx(0.18, rel=1e-6)
    divided = run(lag(0.18).with_substeps(10), engine=engine)
    np.testing.assert_allclose(divided, 1 - np.exp(-np.arange(11) * 0.5 / 0.18), atol=2e-5)


@pytest.mark.parametrize(
    "block",
    [
        lag(0.01),
        spring(100, 0, 1e6),
        spring(100, 0.7, 1e-6),
        moving(lambda t, x, u, p: np.hstack([1e4 * x[1:], u.u]), np.zeros(6)),  # integrators with large gains
        moving(lambda t, x, u, p: 50 * (np.hstack([x[1:], u.u]) - x), np.zeros(8)),  # a front runs down a chain
        moving(lambda t, x, u, p: -np.sign(x), [0.5]),
        moving(lambda t, x, u, p: 0.5 * u.u - np.sign(x), [0]),  # dry friction
        moving(lambda t, x, u, p: -np.sqrt(np.maximum(x, 0)), [0.0123]),  # a tank runs dry
        moving(lambda t, x, u, p: -np.sign(x) * np.sqrt(np.abs(x)), [1.1]),
        moving(lambda t, x, u, p: np.sin(300 * t) - x, [0]),
    ],
)
def test_rough_or_badly_scaled_blocks_are_not_refused(block):
    noise = b.TimeFunction("sin(1000 * t * t)")
    assert np.isfinite(run(block, noise, stop=4, step=0.01)).all()


def test_an_array_of_traced_elements_is_a_derivative_too():
    block = moving(lambda t, x, u, p: np.array([x[1], -x[0]]), [1, 0])
    np.testing.assert_allclose(run(block, step=0.1, engine="compiled"), np.cos(np.arange(51) / 10), atol=1e-5)


def test_a_blow_up_has_diverged():
    with pytest.raises(Diverged):
        run(moving(lambda t, x, u, p: x * x, [1]), stop=2, step=0.01)


def test_only_a_runge_kutta_step_can_be_divided():
    with pytest.raises(b.InputError, match="no Runge-Kutta step"):
        b.StateSpace(-1, 1, 1).with_substeps(2)
