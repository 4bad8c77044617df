"""What the sensors read, and which layouts an observer refuses."""

import re

import numpy as np
import pytest

from safecascade.blocks import Constant, Grid, InputError, Plant, Rod, Sensors, StateObserver, Units
from safecascade.diagrams import Diagram

UNSTABLE_LOAD, STABLE_LOAD = [[0, 1], [2, -1]], [[0, 1], [-2, -3]]


def observer(sensors, lam=10.0, b=5.0, epsilon=1.0):
    return StateObserver(sensors, epsilon=epsilon, lam=lam, b=b, noise=0.01, sample_time=1e-3, u0_size=1, Y0_size=1)


def suggested(error):
    """The arguments of the sensors that a refusal names."""
    advice = str(error.value).partition(": read ")[2]
    return {"load": re.findall(r"y\d+", advice), "positions": [float(x) for x in re.findall(r"u\((.*?)\)", advice)]}


@pytest.mark.parametrize(("grid", "tolerance"), [(Grid(length=2), 1e-12), (Grid("finite-difference", 80, 2), 1e-7)])
def test_readings_are_the_profile_at_the_positions_and_the_states_in_order(grid, tolerance):
    plant = Plant(A=UNSTABLE_LOAD, b=5, epsilon=1, lam=1, Y0=[3, 4], u0="cos(x)", grid=grid)
    sensors = Sensors(A=UNSTABLE_LOAD, load=["y2", "Y1"], positions=[1.37, 0], grid=grid)
    loop = Diagram(plant=plant, sensors=sensors, zero=Constant(0.0, port="U")).connect("zero.U", "plant.U")
    result = loop.connect("plant.Y", "sensors.Y").connect("plant.u", "sensors.u").simulate(1e-3, 1e-3)
    assert result["sensors.Y_measured"][0].tolist() == [4, 3]
    assert result["sensors.u_measured"][0] == pytest.approx([np.cos(1.37), 1], abs=tolerance)


def test_ports_carry_units_and_an_empty_list_has_none():
    sensors = Sensors(rod=Rod([[-1]], input="flux", units=Units(rod="K", load="degC")), positions=[1])
    assert list(sensors.inputs) == ["u"]
    assert {name: port.signal.unit for name, port in sensors.outputs.items()} == {"u_measured": "K"}


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({}, "there is no sensor"),
        ({"load": ["y3"]}, "its states are y1 to y2"),
        ({"load": [1]}, "no state of the load"),
        ({"load": 1}, "must be a list"),
        ({"positions": [-0.1]}, "off the rod"),
        ({"positions": [1.0]}, "reads little but the input"),
        ({"positions": [float("nan")]}, "NaN"),
        ({"positions": np.linspace(0, 0.9, 33)}, "limit of 32"),
    ],
)
def test_bad_layouts_are_refused(layout, message):
    with pytest.raises(InputError, match=message):
        Sensors(A=UNSTABLE_LOAD, **layout)


def test_the_rod_cannot_show_an_unstable_load():
    with pytest.raises(InputError, match=r"mode of the load .*s = 1 at") as error:
        observer(Sensors(A=UNSTABLE_LOAD, positions=[0, 0.5]))
    assert suggested(error) == {"load": ["y1"], "positions": [0, 0.5]}


def test_the_rod_shows_a_load_that_acts_back_on_it():
    rod = Rod(UNSTABLE_LOAD, near_loss=2, near_load=[-2, 0])
    assert observer(Sensors(rod=rod, positions=[0])).sensors.labels == ["u(0)"]


@pytest.mark.parametrize(("seconds", "metres"), [(1, 1), (1e-5, 1e3), (3600, 1e-2)])
def test_a_sensor_at_the_node_of_an_unstable_mode_is_moved_in_any_units(seconds, metres):
    # The second mode is cos(3πx/2). It vanishes at x = 1/3, and grows once λ exceeds (3π/2)² = 22.2.
    def build(lam, **layout):
        sensors = Sensors(A=np.array(STABLE_LOAD) * seconds, grid=Grid(length=metres), **layout)
        return observer(sensors, lam * seconds, 5 * seconds, seconds * metres**2)

    build(22.0, positions=[0.333 * metres])
    with pytest.raises(InputError, match="mode of the rod") as error:
        build(30.0, positions=[0.333 * metres])
    assert f"s = {(30 - (1.5 * np.pi) ** 2) * seconds:.4g} " in str(error.value)
    assert suggested(error) == {"load": [], "positions": [0]}
    build(30.0, **suggested(error))


def test_a_change_of_parameters_is_tested_too():
    with pytest.raises(InputError, match="cannot see"):
        observer(Sensors(A=STABLE_LOAD, positions=[1 / 3])).with_parameters(lam=30)


def test_modes_that_share_a_rate_need_a_sensor_each():
    rod = Rod(np.eye(3), direction=[1, 1, 1])
    with pytest.raises(InputError, match="cannot see") as error:
        observer(Sensors(rod=rod, load=["y1"]))
    assert suggested(error)["load"] == ["y1", "y2", "y3"]


def test_an_integrator_must_be_seen_though_it_does_not_grow():
    with pytest.raises(InputError, match="s = 0 at") as error:
        observer(Sensors(A=[[0, 1], [0, -1]], load=["y2"]))
    assert suggested(error)["load"] == ["y1", "y2"]
