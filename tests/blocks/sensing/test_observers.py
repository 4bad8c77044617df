"""The observers against Riccati's equation, against the plant itself, and against wrong models."""

import warnings

import numpy as np
import pytest
from helpers import A, assert_agree
from scipy.linalg import solve_continuous_are, solve_discrete_are

from safecascade import Scenario
from safecascade.blocks import (
    Disturbance,
    Grid,
    GuaranteeWarning,
    InputError,
    Noise,
    Observer,
    Plant,
    Rod,
    Sensors,
    StateObserver,
    TimeFunction,
)
from safecascade.blocks.maths import dynamics, transition
from safecascade.core import named_values
from safecascade.diagrams import Diagram

STEP = 0.004
THETA = {"lambda_bounds": [-2, 2], "b_bounds": [3, 7], "lambda0": 0, "b0": 3, "period": 0.5}
TUNING = {"epsilon": 1, "noise": 0.01, "sample_time": STEP, "u0_size": 1, "Y0_size": 1}
DAMPED = [[0, 1], [-6, -5]]
TWO_SENSORS = {"sensors.load": ["y1"], "sensors.rod": [0], "sensors.noise": 0.01, "delta.M": 7000, "delta.floor": 20}


def watching(plant, observer, drive="5*sin(4*t)", noise=0.01):
    """The observer looks on while the plant is driven in open loop."""
    layout = observer.sensors
    sensors = Sensors(rod=plant.rod, grid=plant.grid, load=layout.load, positions=layout.positions)
    loop = Diagram(drive=TimeFunction(drive, port="U"), plant=plant, sensors=sensors, observer=observer)
    loop.connect("drive.U", "plant.U", "observer.U")
    for port in sensors.inputs:
        loop.connect(f"plant.{port}", f"sensors.{port}")
    for seed, port in enumerate(sensors.outputs):
        loop.connect(f"sensors.{port}", f"observer.{port}")
        loop = loop.insert(f"sensors.{port}", **{f"noise{seed}": Noise(noise, seed=seed)}) if noise else loop
    return loop


def pair(rod=None, grid=None, positions=(0,), true=None, **tuning):
    rod, grid = rod or Rod(DAMPED), grid or Grid()
    values = {"lam": 1.3, "b": 6, "epsilon": 1, "Y0": np.full(rod.order, 0.5), "u0": f"{rod.ambient} + 0.8*cos(4*x)"}
    sensors = Sensors(rod=rod, grid=grid, load=["y1"], positions=positions)
    observer = Observer(sensors, **THETA | TUNING | {"Y0_guess": 0} | tuning)
    return Plant(rod=rod, **{"grid": grid} | values | (true or {})), observer


def contradicted(loop, stop=2):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = loop.simulate(stop, STEP)
    warned = any("contradict" in str(each.message) and each.category is GuaranteeWarning for each in caught)
    assert warned == bool(result["observer.contradicted"][-1])
    return warned


def test_the_deviations_settle_where_riccatis_equation_has_them():
    plant = Plant(A=A, lam=4, b=5, epsilon=1, Y0=[0, 0])
    sensors = Sensors(A=A, load=["y1"], positions=[0.4])
    observer = StateObserver(sensors, lam=4, b=5, **TUNING | {"sample_time": 0.02})
    result = watching(plant, observer, "0", noise=0).simulate(14, 0.02, record="all")
    free = transition(plant.rod, plant.grid, 1.0, 4.0, 5.0, 0.02).state
    expected = np.sqrt(np.diag(solve_discrete_are(free.T, sensors.matrix.T, 0 * free, 1e-4 * np.eye(2))))
    assert result["observer.Y_std"][-1] == pytest.approx(expected[:2], rel=1e-5)
    assert result["observer.u_std"][-1] == pytest.approx(expected[2:], rel=1e-5)


def test_in_continuous_time_they_settle_where_the_continuous_equation_has_them():
    grid = Grid(intervals=3)
    plant = Plant(A=[[2]], lam=4, b=5, epsilon=1, Y0=[0], grid=grid)
    sensors = Sensors(A=[[2]], load=["y1"], positions=[0.4], grid=grid)
    observer = StateObserver(sensors, lam=4, b=5, **TUNING | {"sample_time": 1e-4, "u0_size": 1e-3})
    result = watching(plant, observer, "0", noise=0).simulate(5, 1, engine="continuous")
    rates = dynamics(plant.rod, grid, 1.0, 4.0, 5.0).state
    expected = solve_continuous_are(rates.T, sensors.matrix.T, 0 * rates, 1e-4 * 1e-4 * np.eye(2))
    assert result["observer.Y_std"][-1, 0] == pytest.approx(np.sqrt(expected[0, 0]), rel=1e-3)


RODS = {
    "flux": (Rod(DAMPED, input="flux", far_loss=0.5, input_gain=2), Grid()),
    "coupled, with ambient and source": (
        Rod([[-6.5]], near_loss=3, near_load=[-3], input="flux", ambient=2, source=[1]),
        Grid(intervals=12),
    ),
    "a zero": (Rod(DAMPED, direction=[1, 2]), Grid()),
    "a load far faster than the step": (Rod([[-2, 2000], [0, -2000]]), Grid()),
    "finite differences": (Rod(DAMPED), Grid("finite-difference", 60)),
    "a grid too coarse to reduce": (Rod(DAMPED), Grid(intervals=6)),
}


@pytest.mark.parametrize("name", RODS)
def test_it_finds_the_state_and_the_parameters_of_every_rod_within_its_own_deviations(name):
    result = watching(*pair(*RODS[name], positions=[0.3])).simulate(2, STEP, record="all")
    # A state far faster than the step follows the last u(0), and the step's mean of u(0) is taken for Δb's share.
    lag = np.abs(np.diff(result["plant.u"][-2:, 0])) / 2000 * [0, 1] if "faster" in name else 0
    truth = {"Y": result["plant.Y"][-1], "u": result["plant.u"][-1], "lambda_hat": 1.3, "b_hat": 6}
    for port, true in truth.items():
        error = np.abs(result[f"observer.{port}"][-1] - true) - (lag if port == "Y" else 0)
        deviation = result[f"observer.{port.removesuffix('_hat')}_std"][-1]
        assert np.all(error < 4 * deviation), port
        assert np.all(deviation < 0.03), port
    assert result["observer.misfit"].max() < 1.6


def test_a_finer_plant_is_no_contradiction_even_beside_the_input():
    assert not contradicted(watching(*pair(positions=[0, 0.93], true={"grid": Grid(intervals=40)}), drive="500"), 1)


def test_the_estimates_are_handed_on_once_in_each_period():
    result = watching(*pair()).simulate(1.2, STEP)
    changes = result.time[1:][np.diff(result["observer.lambda_hat"]) != 0]
    assert changes == pytest.approx([0.5, 1.0])
    assert (result["observer.lambda_hat"][0], result["observer.b_hat"][0]) == (0, 3)


def test_the_derivative_is_the_limit_of_the_step():
    rod, grid = RODS["coupled, with ambient and source"]
    observer = pair(rod, grid, disturbance=0.5, model_error=0.05)[1]
    u, p = named_values({"Y_measured": np.ones(1), "u_measured": np.array([2.3]), "U": 4.0}), named_values({})
    vars(p).update(observer.parameters)
    vars(p).update(observer.prepare(p))
    x = observer.initial_state(p)
    vars(p).update(observer.start(0, x, u, p), **observer.discretize(p, STEP))
    for _ in range(50):
        x = observer.step(0, x, u, p, STEP)

    # A shorter step must see each reading as often as the sample time has room for it.
    vars(p).update(sample_time=1.0, **observer.discretize(named_values(vars(p) | {"sample_time": 1.0}), 1e-7))
    vars(p).update(noise=np.full(2, 10.0))
    rate, stepped = observer.derivative(0, x, u, p), (observer.step(0, x, u, p, 1e-7) - x) / 1e-7
    assert stepped == pytest.approx(rate, rel=2e-3, abs=1e-5)


def test_no_unit_is_built_in():
    def run(T, L, K):
        rod, grid = Rod(np.array(DAMPED) / T, near_loss=1 / L, ambient=3 * K), Grid(length=L)
        true = {"lam": 1.3 / T, "b": 6 / T, "epsilon": L**2 / T, "Y0": [K, 3 * K], "u0": 3.5 * K}
        theta = {key: np.multiply(value, T if key == "period" else 1 / T) for key, value in THETA.items()}
        sizes = {"noise": 0.01 * K, "u0_size": K, "Y0_size": 5 * K, "disturbance": 0.1 * K, "model_error": 0.01}
        blocks = pair(rod, grid, [0.3 * L], true, epsilon=L**2 / T, sample_time=STEP * T, **theta | sizes)
        result = watching(*blocks, drive=f"{5 * K}*sin({4 / T}*t)", noise=0.01 * K).simulate(0.6 * T, STEP * T)
        return np.column_stack([result["observer.Y"] / K, result["observer.Y_std"] / K, result["observer.b_hat"] * T])

    assert run(1e-3, 50, 1e4) == pytest.approx(run(1, 1, 1), rel=1e-6, abs=1e-9)


def test_a_wrong_model_is_reported_until_it_is_allowed_for():
    assert not contradicted(watching(*pair()))
    assert contradicted(watching(*pair(true={"epsilon": 1.1})))
    assert not contradicted(watching(*pair(true={"epsilon": 1.1}, model_error=0.1)))


def test_a_disturbance_is_reported_until_it_is_declared():
    def disturbed(**tuning):
        return watching(*pair(**tuning)).insert("drive.U", to="plant.U", upset=Disturbance("0.5*sign(sin(7*t))"))

    assert contradicted(disturbed())
    assert not contradicted(disturbed(disturbance=0.5))


def test_noise_beyond_the_stated_one_is_reported():
    assert contradicted(watching(*pair(), noise=0.03), 1)


def test_a_plant_outside_the_bounds_is_reported_from_the_readings_alone():
    with pytest.warns(GuaranteeWarning):
        result = watching(*pair(true={"b": 8})).simulate(1.5, STEP)
    assert result["observer.misfit"].max() < 2
    assert (result["observer.contradicted"][-1], result["observer.b_hat"][-1]) == (1, 7)


@pytest.mark.parametrize(("true", "name"), [({"Y0": [9, 1.5]}, "Y0_size"), ({"u0": 1.2}, "u0_size")])
def test_a_start_outside_the_stated_range_is_reported(true, name):
    with pytest.warns(GuaranteeWarning, match=f"raise {name}"):
        watching(*pair(true=true)).simulate(STEP, STEP)


@pytest.mark.parametrize(
    ("tuning", "message"),
    [
        ({"noise": 0}, "give its resolution"),
        ({"noise": [1, 2, 3]}, r"one for each of y1, u\(0\)"),
        ({"Y0_size": None}, "no sensor reads y2"),
        ({"Y0_size": [1, -1]}, "Y0_size must not be negative"),
        ({"u0_guess": "1/x"}, "u0_guess is infinite"),
        ({"sample_time": 0}, "sample_time must be positive"),
        ({"b_bounds": [0, 7]}, "b_bounds must be positive"),
        ({"lambda0": 5}, "outside lambda_bounds"),
    ],
)
def test_bad_arguments_are_refused(tuning, message):
    with pytest.raises(InputError, match=message):
        pair(**tuning)


@pytest.mark.slow
def test_a_native_fmu_agrees_with_python():
    loop = watching(*pair(Rod([[-1]]), Grid(intervals=10), disturbance=0.1, model_error=0.01))
    assert_agree(loop.simulate(0.6, STEP, engine="fmu"), loop.simulate(0.6, STEP), 1e-8)


def test_the_papers_loop_is_safe_on_two_noisy_sensors():
    lam, b = 8, 3  # the corner of Θ that needs the largest M
    changes = TWO_SENSORS | {"plant.lambda": lam, "plant.b": b, "simulation.stop": 2}
    result = Scenario("case1-unsafe", changes).run()
    assert result.safe
    assert result["observer.lambda_hat"][500] == pytest.approx(lam, abs=0.01)
    assert result["observer.b_hat"][500] == pytest.approx(b, abs=0.01)


def test_a_reading_that_passes_through_zero_is_no_contradiction():
    rough = [0.1, 0.1, 0.1, 0, -0.2, -0.5, -0.8, -0.7, -0.3, 0.3, 0.5, 0.3, -0.2, -0.6, -0.5, -0.1, 0.3, 0.6, 0.7, 0.8]
    loop = Scenario("case1-unsafe", TWO_SENSORS).draft()
    result = loop.with_parameters({"plant.lam": 11.9, "plant.u0": rough, "observer.u0_size": 0.8}).simulate(0.3, 1e-3)
    assert np.diff(np.sign(result["plant.u"][100:, 0])).any()
    assert result["observer.misfit"].max() < 1.5
