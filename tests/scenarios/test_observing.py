"""The keys that put an observer into a scenario's loop."""

import numpy as np
import pytest
from helpers import NOMINAL, ROOT

from safecascade import Scenario
from safecascade.blocks import InputError, Observer, StateObserver

TWO_SENSORS = {"sensors.load": ["y1"], "sensors.rod": [0], "sensors.noise": 0.01}


def loop(changes):
    return Scenario("case1-unsafe", changes).draft()


def test_only_the_sensors_read_the_plant_and_the_verdict_still_judges_it():
    observed = loop(TWO_SENSORS)
    readers = {target for target, source in observed.netlist.wires.items() if source.startswith("plant.")}
    assert readers == {"sensors.Y", "sensors.u"}
    assert [each.signal for each in observed.requirements] == ["plant.Y"]
    assert isinstance(observed["observer"], Observer)
    assert observed["noise_Y"].parameters["seed"] != observed["noise_u"].parameters["seed"]


def test_with_stated_sizes_the_observer_is_the_same_for_every_plant_and_start():
    stated = TWO_SENSORS | {"sensors.u0_size": 1, "sensors.Y0_size": 2}
    other = {"plant.u0": "x", "plant.Y0": [-3, 1], "plant.lambda": 9, "plant.b": 4}
    np.testing.assert_equal(loop(stated)["observer"].parameters, loop(stated | other)["observer"].parameters)


def test_the_default_sizes_cover_the_scenarios_own_start():
    own = loop(TWO_SENSORS | {"plant.u0": "-3*cos(x)", "plant.Y0": [-10, 7]})["observer"].parameters
    assert (own["u0_size"], own["Y0_size"][1]) == (3, 7)
    assert not own["u0_guess"].any()
    assert not own["Y0_guess"].any()


def test_a_list_that_is_left_out_means_everything():
    assert loop({"sensors.rod": []})["sensors"].labels == ["y1", "y2"]
    assert len(loop({"sensors.load": "y1"})["sensors"].positions) == 20
    assert loop({"sensors.load": "[y1, y2]", "sensors.rod": "0.5"})["sensors"].labels == ["y1", "y2", "u(0.5)"]


def test_a_nominal_observer_follows_the_plants_values():
    observer = Scenario("case1-unsafe", TWO_SENSORS | NOMINAL).with_values({"plant.lambda": 9}).draft()["observer"]
    assert isinstance(observer, StateObserver)
    assert observer.parameters["lam"] == 9


def test_the_observer_sees_the_limited_input_and_not_the_disturbance():
    observed = loop(TWO_SENSORS | {"limits.input": [-1e4, 1e4], "disturbance.bound": 5})
    wires = observed.netlist.wires
    assert wires["observer.U"] == wires["disturbance.u"] != "controller.U"
    assert observed["observer"].parameters["disturbance"] == 5


def test_the_heater_starts_from_the_ambient_temperature():
    template = ROOT / "scenarios" / "templates" / "heater.toml"
    own = Scenario(template, TWO_SENSORS | {"sensors.rod": [0.3]}).draft()["observer"].parameters
    assert own["Y0_guess"] == pytest.approx([20])
    assert own["u0_guess"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.u0_size": 1}, "sensors.u0_size is for an observer"),
        ({"sensors.load": [], "sensors.rod": []}, "there is no sensor"),
        ({"sensors.load": ["y7"]}, "sensors.load names 'y7'"),
        ({"sensors.load": [1]}, "sensors.load must be a list of states"),
        ({"sensors.rod": [[0, 1]]}, "sensors.rod must be a flat list"),
        ({"sensors.load": [], "sensors.rod": [0]}, r"cannot see .* read y1, u\(0\) instead"),
        (TWO_SENSORS | {"sensors.Y0_size": [1, 2, 3]}, "sensors.Y0_size must have length 2"),
        (TWO_SENSORS | {"sensors.u0_size": -1}, "sensors.u0_size must not be negative"),
        (TWO_SENSORS | {"sensors.seed": 0.5}, "sensors.seed must be a whole number"),
        (TWO_SENSORS | {"delta.M": "theorem"}, "needs the exact state"),
        ({"sensors.rod": [0], "plant.u0": 0}, "give sensors.noise or sensors.u0_size"),
    ],
)
def test_mistakes_name_their_key(changes, message):
    with pytest.raises(InputError, match=message):
        loop(changes)
