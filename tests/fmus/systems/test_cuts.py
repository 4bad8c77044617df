"""control_system.fmu and closed_loop.fmu of scenarios with further blocks between the plant and the controller."""

import numpy as np
import pytest

from safecascade import Diagram, Scenario
from safecascade.fmus import FMUBlock
from safecascade.fmus.export import Exporter
from safecascade.fmus.systems._cuts import ControlSystem, closed_loop

SPOILT = {"sensors.noise": 0.01, "limits.input": [-900, 900], "disturbance.signal": "5*sin(20*t)"}
OBSERVED = {"sensors.load": ["y1"], "sensors.rod": [0, 0.3], "sensors.noise": 0.01}
STEP, STOP = 1e-3, 0.03


def hosted(model, path, inputs=None):
    Exporter("pythonfmu", 2, None, STEP, STOP).build(model, path.stem, inputs or {}).write(path)
    return FMUBlock(path)


@pytest.mark.parametrize(
    "changes, physical, inputs",
    [
        (SPOILT, {"plant", "noise_Y", "noise_u", "disturbance"}, ["Y", "u"]),
        (OBSERVED, {"plant", "sensors", "noise_Y", "noise_u"}, ["Y_measured", "u_measured"]),
    ],
    ids=["noise, limit and disturbance", "observer"],
)
def test_the_control_system_gets_only_readings_and_closes_the_same_loop(changes, physical, inputs, tmp_path):
    loop = Scenario("case1-unsafe", changes).diagram()
    control = ControlSystem(loop)
    assert control.physical == physical
    model = control.model()
    assert list(model.inputs) == inputs
    assert "min_h" not in model.outputs, "readings give no verdict"

    around = control.around_plant()
    again = Diagram(**{name: loop[name] for name in physical}, control_system=hosted(model, tmp_path / "control.fmu"))
    for target, source in around.netlist.wires.items():
        again.connect(source, target)
    np.testing.assert_allclose(again.simulate(STOP, STEP)["plant.u"], loop.simulate(STOP, STEP)["plant.u"], atol=1e-8)


def test_the_closed_loop_reports_the_true_h_and_the_applied_input(tmp_path):
    loop = Scenario("case1-unsafe", SPOILT).diagram()
    result = Diagram(f=hosted(closed_loop(loop, adaptive=True), tmp_path / "loop.fmu")).simulate(STOP, STEP)
    np.testing.assert_array_equal(result["f.h"], result["f.y1"])
    np.testing.assert_allclose(result["f.y1"], loop.simulate(STOP, STEP)["plant.y1"], atol=1e-9)
    assert result["f.U"].max() == 900
