"""What a host reads about the variables, and the least h."""

import re

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from hosting import hosted

from safecascade import Diagram, Requirement, Scenario
from safecascade import blocks as b
from safecascade.fmus import export_fmu, export_system
from safecascade.fmus.export import base_unit


@pytest.mark.parametrize(
    "label, expected",
    [
        ("1/s", {"s": -1}),
        ("1", {}),
        ("degC", {"K": 1, "offset": 273.15}),
        ("°C", {"K": 1, "offset": 273.15}),
        ("degC/min", {"K": 1, "s": -1, "factor": 1 / 60}),
        ("kW", {"kg": 1, "m": 2, "s": -3, "factor": 1000}),
        ("m2/s", {"m": 2, "s": -1}),
        ("mm²/s", {"m": 2, "s": -1, "factor": 1e-6}),
        ("W/(m2.K)", {"kg": 1, "s": -3, "K": -1}),
        ("kg m s^-2", {"kg": 1, "m": 1, "s": -2}),
    ],
)
def test_units_in_base_units(label, expected):
    assert base_unit(label) == pytest.approx(expected)


@pytest.mark.parametrize("label", ["apples", "W/m.K", "m/s/s", "m/", "<°C>", "2 m"])
def test_a_unit_in_doubt_is_not_defined(label):
    assert base_unit(label) is None


def test_units_reach_the_description_and_control_characters_do_not(tmp_path):
    block = b.FunctionBlock(
        inputs={"T": b.Scalar(unit="degC", description="a\x00b\x1b")}, outputs={"y": lambda t, x, u, p: u.T}
    )
    path = export_fmu(block, tmp_path / "t.fmu", backend="pythonfmu")
    assert validate_fmu(str(path)) == []
    units = {unit.name: unit.baseUnit for unit in fmpy.read_model_description(path).unitDefinitions}
    assert (units["degC"].K, units["degC"].offset) == (1, 273.15)


def test_each_value_of_a_field_says_where_it_is(folder):
    nodes = b.Grid("spectral", 20).nodes[:-1]
    for file, field in [("control_system", "u"), ("plant", "u"), ("closed_loop", "plant_u0")]:
        variables = fmpy.read_model_description(folder / f"{file}.fmu").modelVariables
        texts = [v.description for v in variables if re.fullmatch(rf"{field}(_\d+)?", v.name)]
        positions = [float(x) for text in texts for x in text.partition("at x = ")[2].split(", ")]
        np.testing.assert_allclose(positions, nodes, rtol=1e-11)


@pytest.mark.parametrize("changes", [{}, {"delta.M": 0}, {"barrier.t_a": 1.3, "delta.M": 0}], ids=str)
def test_the_least_h_is_the_summarys_however_seldom_the_host_looks(folder, changes):
    values = {key.replace(".", "_"): value for key, value in changes.items()}
    result = fmpy.simulate_fmu(folder / "closed_loop.fmu", stop_time=1.6, output_interval=0.8, start_values=values)
    own = Scenario("case1-unsafe", changes | {"simulation.stop": 1.6}).run()
    h, owed = own["barrier.h"], own.time >= own.summary["owed_from"]
    assert result["h_owed"].tolist() == [0, 0, 1]
    assert result["min_h"] == pytest.approx([h[0], h[800], h[owed].min()], rel=1e-8)
    assert result["min_h_overall"][-1] == pytest.approx(h.min(), rel=1e-8)
    assert (result["min_h"][-1] >= 0) == own.summary["safe"]


@pytest.fixture(scope="module")
def swing(tmp_path_factory):
    """x = cos t and v = −sin t, with three requirements."""
    block = b.FunctionBlock(
        x0=[1.0, 0.0], derivative=lambda t, x, u, p: [x[1], -x[0]], outputs={"x": lambda t, x, u, p: x}
    )
    loop = Diagram(swing=block).require(
        Requirement("floor", "y1 + 0.75", "swing.x"),
        Requirement("both", "2 - y1", "swing.x", element=None),
        Requirement("window", "y1 + 3", "swing.x", during=(0.5, 2)),
    )
    export_system(loop, folder := tmp_path_factory.mktemp("swing"), step=1e-3, stop=6)
    return folder / "closed_loop.fmu"


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_a_dip_between_two_outputs_is_seen_for_every_requirement(swing, interface):
    last = fmpy.simulate_fmu(swing, fmi_type=interface, output_interval=6, relative_tolerance=1e-10)[-1]
    assert last["swing_x_1"] > 0.9
    assert [last["min_h"], last["both_min_h"], last["window_min_h"]] == pytest.approx(
        [-0.25, 1, 3 + np.cos(2)], abs=1e-3
    )


def test_a_step_that_the_solver_takes_back_does_not_count(swing, tmp_path):
    with hosted(swing, tmp_path, fmi_type="ModelExchange") as (host,):
        host.initialize().fmu.newDiscreteStates()
        host.fmu.enterContinuousTimeMode()
        for time, x in [(0.1, 0.5), (0.3, -40), (0.2, 0.6), (0.4, 0.7)]:
            host.fmu.setTime(time)
            host["swing_state_1"] = x
            host.fmu.completedIntegratorStep()
        assert host["min_h"] == 1.25
