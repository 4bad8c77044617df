import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from hosting import FORMS

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.fmus import FMUBlock, export_fmu


def declared(path, causality=None):
    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    return {
        unknown.variable.name: {known.name for known in unknown.dependencies if causality in (None, known.causality)}
        for unknown in description.outputs + description.derivatives + description.eventIndicators
    }


def shift_register(read=lambda u: u.u):
    """At each update `now` takes the input, and `last` takes what `now` had."""
    return b.FunctionBlock(
        inputs=["u", "unread"],
        x0=[0.0, 0.0],
        period=0.5,
        update=lambda t, x, u, p: [read(u), x[0]],
        outputs={"now": lambda t, x, u, p: x[0], "last": lambda t, x, u, p: x[1]},
    )


@pytest.mark.parametrize("form", FORMS)
def test_an_input_that_an_update_reads_feeds_through(form, tmp_path):
    path = export_fmu(shift_register(), tmp_path / "shift.fmu", step=0.1, **FORMS[form])
    needs = declared(path, "input")
    assert (needs["now"], needs["last"]) == ({"u"}, set())
    own, hosted = (
        Diagram(ramp=b.TimeFunction("t"), b=block).connect("ramp.y", "b.u", "b.unread").simulate(1.2, 0.1)
        for block in (shift_register(), FMUBlock(path))
    )
    for port in ("b.now", "b.last"):
        np.testing.assert_allclose(hosted[port], own[port])


def test_an_update_that_cannot_be_traced_counts_as_reading_every_input(tmp_path):
    block = shift_register(lambda u: u.u if u.u > 0 else 0.0)
    assert declared(export_fmu(block, tmp_path / "shift.fmu", backend="pythonfmu"))["now"] == {"u", "unread"}


def test_fmi_3_lists_time_and_parameters(tmp_path):
    block = b.FunctionBlock(
        inputs=["u"],
        x0=[1.0],
        parameters={"k": 2.0, "rate": 1.0, "level": 0.5},
        derivative=lambda t, x, u, p: -p.rate * x + np.cos(t),
        outputs={"wave": lambda t, x, u, p: p.k * np.sin(t), "above": lambda t, x, u, p: np.where(u.u > p.level, 1, 0)},
    )
    needs = declared(export_fmu(block, tmp_path / "w.fmu", fmi=3))
    assert needs["wave"] >= {"time", "k"}
    assert needs["wave"] & {"rate", "level", "w_state"} == set()
    assert needs["der_w_state"] == {"time", "rate", "w_state"}
    assert needs["event_indicator_1"] == {"u", "level"}


def test_a_parameter_counts_however_many_updates_it_takes_to_reach_an_output(tmp_path):
    class Pipeline(b.Block):
        def __init__(self):
            last = b.Output(b.Scalar(), lambda t, x, u, p: p.stages[-1])
            super().__init__(outputs={"y": last}, parameters={"fill": 1.0, "idle": 1.0})

        def start(self, t, x, u, p):
            return {"stages": np.zeros(4)}

        def schedule(self, p):
            return 0.1, 0.1

        def update(self, t, x, u, p):
            return x, {"stages": np.hstack([p.fill, p.stages[:-1]])}

    assert declared(export_fmu(Pipeline(), tmp_path / "p.fmu", fmi=3), "parameter") == {"y": {"fill"}}
