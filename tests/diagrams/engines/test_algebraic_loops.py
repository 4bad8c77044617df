"""Algebraic loops against python-control, SciPy's root finders and closed forms."""

import control
import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

from safecascade import blocks as b
from safecascade.diagrams import Diagram, linearize
from safecascade.fmus import FMUBlock, export_fmu

T = np.arange(21) / 10
WAVE = np.sin(3 * T)


def feedback(source="sin(3*t)", **path):
    """y = path(source − y)."""
    loop = Diagram(r=b.TimeFunction(source), error=b.Sum("+-"), **path).connect("r.y", "error.u1")
    names = ["error", *path]
    for before, after in zip(names, path, strict=False):
        loop.connect(f"{before}.y", f"{after}.u")
    return loop.connect(f"{names[-1]}.y", "error.u2").expose(y=f"{names[-1]}.y")


def on_itself(function, signal=None):
    """y = function(y, t)."""
    signal = signal or b.Scalar()
    output = b.Output(signal, lambda t, x, u, p: function(u.u, t), ["u"])
    return Diagram(f=b.FunctionBlock(inputs={"u": signal}, outputs={"y": output})).connect("f.y", "f.u")


LEAD = control.tf([3, 2], [1, 1])


@pytest.mark.parametrize("engine", ["python", "compiled", "fmu"])
def test_a_linear_loop_at_a_fixed_step(engine):
    expected = control.forced_response(control.feedback(control.c2d(control.ss(LEAD), 0.1)), T, WAVE).outputs
    result = feedback(lead=b.TransferFunction(LEAD)).simulate(2, 0.1, engine=engine)
    np.testing.assert_allclose(result["y"], expected, atol=1e-14)
    np.testing.assert_allclose(result["error.y"], WAVE - expected, atol=1e-14)


def test_a_linear_loop_in_continuous_time():
    expected = control.impulse_response(control.feedback(LEAD) * control.tf(3, [1, 0, 9]), T).outputs
    result = feedback(lead=b.TransferFunction(LEAD)).simulate(2, 0.1, engine="continuous")
    np.testing.assert_allclose(result["y"], expected, atol=1e-9)


@pytest.mark.parametrize("engine", ["python", "continuous", "compiled", "pythonfmu"])
def test_a_saturated_loop_of_high_gain(engine, tmp_path):
    loop = feedback(gain=b.Gain(200), limit=b.Saturation(0.8))
    if engine == "pythonfmu":
        fmu = FMUBlock(export_fmu(loop, tmp_path / "loop.fmu", step=0.1, backend=engine))
        loop, engine = Diagram(fmu=fmu).expose(y="fmu.y"), "python"
    expected = np.clip(200 / 201 * WAVE, -0.8, 0.8)
    np.testing.assert_allclose(loop.simulate(2, 0.1, engine=engine)["y"], expected, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    "law",
    [
        lambda y, t: np.cos(y) + t / 9,
        lambda y, t: 5 * t - 10 * y**3,
        lambda y, t: t - 30 * np.tanh(y),
        lambda y, t: t - np.exp(y),
        lambda y, t: 3 * t - 3 - y * np.abs(y),
        lambda y, t: t - 1 - 2 * np.sign(y) * np.sqrt(np.abs(y)),
        lambda y, t: y - y**3 + 1 + t,  # flat at the first guess
        lambda y, t: np.clip(1e6 * (t - 1.05 - y), -0.5, 0.5),
        lambda y, t: 2 * y + t,  # positive feedback
    ],
)
def test_nonlinear_loops_in_any_unit(law, unit):
    expected = [brentq(lambda y, t=t: y - law(y, t), -9, 9, xtol=1e-15) for t in T]
    y = on_itself(lambda y, t: unit * law(y / unit, t)).simulate(2, 0.1)["f.y"]
    np.testing.assert_allclose(y / unit, expected, atol=1e-11)


def test_a_block_need_not_be_defined_at_the_guesses():
    def law(y, t):
        b.require(y > 0, "y must be positive")
        return t - np.log(y)

    y = on_itself(law).simulate(2, 0.1)["f.y"]
    np.testing.assert_allclose(y + np.log(y), T, atol=1e-12)


def test_a_signal_that_cancels_to_rounding():
    y = on_itself(lambda y, t: 100 * (1 - np.exp(y)) + 10.0 ** (-10 * t)).simulate(2, 0.1)["f.y"]
    np.testing.assert_allclose(y[5:], 10.0 ** (-10 * T[5:]) / 101, rtol=1e-6, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_loop_of_several_unknowns(engine):
    def law(y, t):
        return np.stack([t - 2 * np.tanh(y[1]), 3 * y[0] - y[1] ** 3])

    expected = [fsolve(lambda y, t=t: y - law(y, t), [0, 0], xtol=1e-12) for t in T]
    np.testing.assert_allclose(on_itself(law, b.Vector(2)).simulate(2, 0.1, engine=engine)["f.y"], expected, atol=1e-10)


def test_nested_loops_with_a_sampled_block():
    inner = Diagram(error=b.Sum("+-"), gain=b.Gain(3)).connect("error.y", "gain.u").connect("gain.y", "error.u2")
    loop = feedback(hold=b.SampleHold(0.3), inner=inner.expose(u="error.u1", y="gain.y"))
    for engine in ("python", "continuous"):
        np.testing.assert_allclose(loop.simulate(2, 0.1, engine=engine)["y"], 3 / 7 * WAVE[np.arange(21) // 3 * 3])


@pytest.mark.parametrize("middle", [b.Gain(1), b.Saturation(5)])
def test_linearize_sees_through_a_loop(middle):
    loop = feedback("0", lead=b.TransferFunction(LEAD), middle=middle)
    np.testing.assert_allclose(linearize(loop).poles, control.feedback(LEAD).poles(), rtol=1e-7)


@pytest.mark.parametrize(
    "loop, trouble",
    [
        (feedback(gain=b.Gain(-1)), r"error\.y -> gain\.y -> error\.y.* t = 0 it has no unique solution"),
        (feedback("2 - t", gain=b.Gain(-2), limit=b.Saturation(1.5)), r"t = 1\.3 it has no unique solution"),
        (on_itself(lambda y, t: y * y), "no unique solution"),
        (on_itself(lambda y, t: np.tanh(2 * y), b.Vector(2)), "no unique solution"),
        (on_itself(lambda y, t: np.array([[0.5, 0.5], [0.5, 0.5]]) @ y, b.Vector(2)), "no unique solution"),
        (on_itself(lambda y, t: y * y + 1), r"f\.y -> f\.y.* no solution was found"),
        (on_itself(lambda y, t: 1.55 - t - np.sign(y)), r"t = 0\.6 no solution was found"),
    ],
)
def test_a_loop_without_a_unique_solution_is_an_error_with_its_path(loop, trouble):
    with pytest.raises(b.WiringError, match=f"algebraic loop: .*{trouble}"):
        loop.simulate(2, 0.1)


def test_compiled_code_refuses_too():
    with pytest.raises(b.InputError, match=r"algebraic loop: error\.y -> gain\.y -> error\.y.* no unique solution"):
        feedback(gain=b.Gain(-1)).simulate(2, 0.1, engine="compiled")
