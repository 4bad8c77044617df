"""From an FMU's variables to a block's ports and parameters."""

import numpy as np
import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.fmus import FMUBlock


def test_any_numeric_variable_can_be_recorded(make_fmu, version):
    path = make_fmu(
        "state x=1; parameter k=2; local rod.T[1]; local rod.T[2]; Boolean local hot; String local note; input u=0",
        version=version,
        interfaces="ModelExchange",
        derivatives="dx[0] = $u;",
        outputs="v[2] = $x; v[3] = $k * $u; $hot = $x > 2;",
    )
    block = FMUBlock(path, ports={"x": "x", "T": "rod.T", "mixed": ["k", "hot"]})
    assert (block.outputs["x"].reads, block.outputs["T"].reads) == ((), ("u",))
    result = Diagram(ramp=b.TimeFunction("t"), f=block).connect("ramp.y", "f.u").simulate(3, 1)
    np.testing.assert_allclose(result["f.T"], [[1, 0], [1, 2], [2, 4], [4, 6]])
    assert result["f.mixed"][[0, -1]].tolist() == [[2, 0], [2, 1]]
    for ports, message in [
        ({"a": "note"}, "only numbers"),
        ({"a": "rod.T[3]"}, "no variable"),
        ({"a": ["u", "x"]}, "only inputs or none"),
        ({"a": "u", "c": "u"}, "given twice"),
    ]:
        with pytest.raises(b.InputError, match=message):
            FMUBlock(path, ports=ports)


def test_names_that_look_alike_stay_apart(make_fmu):
    path = make_fmu(
        "parameter pipe.k=1; parameter pipe_k=1; parameter a[1]=0; parameter a[2]=0;"
        "output out.y(); output out_y(); output w[1](); output w_1()",
        outputs="v[4] = v[0]; v[5] = v[1]; v[6] = v[2]; v[7] = v[3];",
    )
    block = FMUBlock(path, parameters={"pipe.k": 5, "pipe_k": 6, "a": [7, 8]})
    assert block.parameters == {"pipe_k_": 5, "pipe_k": 6, "a_1": 7, "a_2": 8}
    result = Diagram(f=block).simulate(1, 1)
    last = {port: result[f"f.{port}"].flat[-1] for port in block.outputs}
    assert last == {"out_y_": 5, "out_y": 6, "w_1_": 7, "w_1": 8}


def test_an_input_is_never_wrapped_around(make_fmu):
    path = make_fmu("Int8 input n=0; Float32 output y()", version=3, step="$y = $n;")
    loop = Diagram(ramp=b.TimeFunction("60.2 * t"), f=FMUBlock(path)).connect("ramp.y", "f.n")
    assert loop.simulate(3, 1)["f.y"].tolist() == [0, 0, 60, 120]
    with pytest.raises(b.InputError, match="Int8, which cannot hold 181"):
        loop.simulate(4, 1)


def test_model_exchange_is_the_default_for_openmodelica(make_fmu):
    def default(tool, interfaces):
        return FMUBlock(make_fmu("output y()", tool=tool, interfaces=interfaces)).interface

    assert default("OpenModelica Compiler v1.26", "ModelExchange CoSimulation") == "ModelExchange"
    assert default("OpenModelica Compiler v1.26", "CoSimulation") == "CoSimulation"
    assert default("Another tool", "ModelExchange CoSimulation") == "CoSimulation"
