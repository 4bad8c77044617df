"""Whole loops against answers computed without the library."""

import numpy as np
import pytest
from helpers import LOOPS, NOMINAL, PAPER_SCHEME, PRESETS, REFERENCE, assert_agree, scenario, y1_error
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import target_y1

from safecascade.diagrams import Diverged, Scenario


def error(result, name, adaptive):
    return y1_error(result.time, result["plant.y1"], name, adaptive)


def estimation_error(result, loop):
    late = result.time >= loop["identifier.period"]
    return max(np.abs(result[f"identifier.{key}_hat"][late] - loop[f"plant.{key}"]).max() for key in ("lambda", "b"))


@pytest.mark.parametrize("name, adaptive", LOOPS)
def test_continuous(name, adaptive):
    loop = scenario(name, adaptive, {"simulation.step": 0.01})
    result = loop.run(engine="continuous")
    assert error(result, name, adaptive) < 1e-6
    assert result.safe
    assert not adaptive or estimation_error(result, loop) < 1e-5


@pytest.mark.parametrize("name, adaptive", LOOPS)
def test_held_input_is_first_order_and_compiles_to_the_same(name, adaptive):
    loop = scenario(name, adaptive)
    result = loop.run()
    assert error(result, name, adaptive) < 2e-2
    assert result.safe
    assert not adaptive or estimation_error(result, loop) < 1e-3
    coarser = loop.with_values({"simulation.step": 2e-3}).run()
    assert error(coarser, name, adaptive) / error(result, name, adaptive) == pytest.approx(2, rel=0.1)
    if adaptive:
        assert_agree(loop.run(engine="compiled"), result)


@pytest.mark.parametrize("name", PRESETS)
def test_presets_equal_the_reference_files(name):
    assert Scenario(name)._values == Scenario(REFERENCE / f"{name}.toml")._values


@pytest.mark.parametrize(
    "name, engine, stop, step, tolerance",
    [*((name, "compiled", 300, 1e-3, 1e-3) for name in PRESETS), ("case1-unsafe", "continuous", 20, 0.25, 1e-5)],
)
def test_estimates_outlast_the_signals(name, engine, stop, step, tolerance):
    loop = Scenario(name, {"simulation.stop": stop, "simulation.step": step})
    result = loop.run(engine=engine)
    assert result.safe
    assert estimation_error(result, loop) < tolerance


@pytest.mark.parametrize("name, recovery", list(zip(PRESETS, [0, 0.55, 0, 0.38], strict=True)))
@pytest.mark.parametrize("adaptive", [False, True])
def test_the_papers_scheme(name, adaptive, recovery):
    result = scenario(name, adaptive, PAPER_SCHEME).run()
    assert result.safe
    assert result.summary["recovery_time"] == pytest.approx(recovery, abs=0.01)
    assert error(result, name, adaptive) < 1e-2


def against_closed_form(changes, **barrier):
    common = {"simulation.step": 0.02, "simulation.stop": 1.6, "barrier.kappa": "auto"}
    loop = Scenario("case1-unsafe", NOMINAL | common | changes)
    result = loop.run(engine="continuous")
    expected = target_y1(
        result.time,
        **{key: loop[f"plant.{key}"] for key in ("A", "b", "epsilon", "Y0")},
        lam=loop["plant.lambda"],
        u0=lambda x: x * x * np.sin(4 * np.pi * x),
        kappa=result["barrier.kappa"][0],
        c=loop["controller.c"],
        M=loop["delta.M"],
        t_a=loop["barrier.t_a"],
        **barrier,
    )
    assert np.abs(result["plant.y1"] - expected).max() < 1e-6 * np.abs(expected).max()
    return result


@pytest.mark.parametrize(
    "changes",
    [
        {"plant.epsilon": 0.2},
        {"plant.epsilon": 6},
        {"barrier.t_a": 0.35},
        {"barrier.t_a": 3},
        {"plant.lambda": -12},
        {"plant.lambda": -60},
        {"plant.A": [[1]], "plant.Y0": [-2]},
        {"plant.A": np.eye(5, k=1) + 0.3 * np.tri(5), "plant.Y0": [2, 1, 0, 0, 1]},
    ],
    ids=lambda changes: str(changes)[:30],
)
def test_other_plants_and_deadlines(changes):
    against_closed_form(changes)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.integers(1, 3), st.floats(0.4, 3), st.floats(-10, 15), st.floats(0.5, 6), st.floats(0.6, 2), st.integers(0, 999)
)
def test_random_plants(n, epsilon, lam, b, t_a, seed):
    generator = np.random.default_rng(seed)
    plant = {"A": np.eye(n, k=1) + np.tril(generator.uniform(-2, 2, (n, n))), "Y0": generator.uniform(-3, 3, n)}
    plant |= {"epsilon": epsilon, "lambda": lam, "b": b}
    changes = {f"plant.{key}": value for key, value in plant.items()} | {"barrier.t_a": t_a, "barrier.h": "1 - 2*y1"}
    against_closed_form(changes, rho=lambda t: 0.5 + 0 * t, alpha=-2)


@pytest.mark.slow
@pytest.mark.parametrize("start", [2, -2])
@pytest.mark.parametrize(
    "h, curve",
    [
        ("y1 + 0.1*y1^3", {}),
        ("tanh(y1) + 0.5*exp(-t)", {"rho": lambda t: np.arctanh(-0.5 * np.exp(-t)), "alpha": 0.75}),
    ],
)
def test_nonlinear_barriers(h, curve, start):
    assert against_closed_form({"barrier.h": h, "plant.Y0": [start, 0]}, **curve).safe


def test_a_boundary_that_settles_at_the_rate_c():
    changes = {"barrier.h": "14*exp(-3*t) - y1", "controller.c": 3, "barrier.kappa": [23, 3]}
    against_closed_form(changes, rho=lambda t: 14 * np.exp(-3 * t), alpha=-1)


@pytest.mark.slow
def test_a_nonlinear_moving_barrier_compiles():
    loop = Scenario(
        "case1-unsafe", {"barrier.h": "tanh(y1) + 0.5*exp(-t)", "plant.Y0": [-2, 0], "simulation.stop": 1.2}
    )
    result = loop.run()
    assert result.safe
    assert_agree(loop.run(engine="compiled"), result)


def test_a_longer_rod_is_the_unit_rod_rescaled():
    changes = {"plant.length": 3, "plant.epsilon": 9, "plant.u0": "(x/3)^2*sin(4*pi*x/3)"}
    assert_agree(Scenario("case1-unsafe", changes).run(), Scenario("case1-unsafe").run())


@pytest.mark.slow
@pytest.mark.parametrize(
    "order, recovery", [(0, None), (1, 0.32), (2, 0.46), (3, 0.52), (4, 0.55), (5, None), (6, None)]
)
def test_the_truncated_series_is_fragile(order, recovery):
    loop = scenario("case1-unsafe", False, PAPER_SCHEME | {"controller.law": "taylor", "controller.order": order})
    try:
        result = loop.run()
    except Diverged as stop:
        result = stop.result
    assert result.safe == (recovery is not None)
    assert recovery is None or result.summary["recovery_time"] == pytest.approx(recovery, abs=0.01)
