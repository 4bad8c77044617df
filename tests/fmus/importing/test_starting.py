"""What an FMU is told before its first step."""

import numpy as np
import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.fmus import FMUBlock

#: x′ = u − x, with the initial equation x = u.
LAG_AT_REST = {
    "variables": "state x=0; input u=0; output y()",
    "interfaces": "CoSimulation ModelExchange",
    "start": "$x = $u;",
    "derivatives": "dx[0] = $u - $x;",
    "step": "$x = $u + ($x - $u) * exp(-h);",
    "outputs": "$y = $x;",
}


def feedback(fmu, law):
    controller = b.FunctionBlock(inputs={"y": b.Scalar()}, outputs={"u": lambda t, x, u, p: law(u.y)})
    return Diagram(f=fmu, c=controller).connect("f.y", "c.y").connect("c.u", "f.u")


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_a_chain_of_fmus_is_initialised_with_its_wired_inputs(make_fmu, version, interface):
    lag = FMUBlock(make_fmu(version=version, **LAG_AT_REST), interface=interface)
    chain = Diagram(last=lag, slow=lag.every(2), first=lag, source=b.Constant(300))
    chain = chain.connect("source.y", "first.u").connect("first.y", "slow.u").connect("slow.y", "last.u")
    assert chain.simulate(1, 0.25)["last.y"] == pytest.approx([300] * 5)


def test_the_start_of_a_feedback_loop_is_made_consistent(make_fmu):
    lag = FMUBlock(make_fmu(**LAG_AT_REST))
    # At rest y = u = 4 (10 − y). Repeating the start would diverge, since the loop's gain is above 1.
    assert feedback(lag, lambda y: 4 * (10 - y)).simulate(0.2, 0.1)["f.y"] == pytest.approx([8, 8, 8])
    with pytest.raises(b.WiringError, match=r"loop at the start.* f\.u"):
        feedback(lag, lambda y: y + 1).simulate(0.2, 0.1)


def test_a_plant_in_a_loop_remembers_its_first_input(make_fmu):
    path = make_fmu("input u=0; output y(); output first()", start="$y = 3; $first = $u;")
    assert feedback(FMUBlock(path), lambda y: -2 * y).simulate(1, 1)["f.first"].tolist() == [-6, -6]


@pytest.mark.parametrize("engine", ["python", "continuous"])
def test_the_stop_time_and_the_tolerance_are_passed_on(make_fmu, version, engine):
    path = make_fmu(
        "output end(); output accuracy()",
        version=version,
        xml='<DefaultExperiment tolerance="1e-4"/>',
        outputs="$end = stop; $accuracy = tolerance;",
    )
    blocks = {"f": FMUBlock(path), "fine": FMUBlock(path, tolerance=1e-8), "slow": FMUBlock(path).every(2)}
    result = Diagram(**blocks).simulate(0.3, 0.1, engine=engine)
    assert [result[key][-1] for key in ("f.end", "f.accuracy", "fine.accuracy")] == [0.3, 1e-4, 1e-8]
    assert result["slow.end"][-1] == pytest.approx(0.4)  # where its second step ends


def test_start_values_strings_and_constant_inputs(make_fmu, version, tmp_path):
    path = make_fmu(
        "state x=1; String parameter file; input u=0; Boolean parameter on=0; Enumeration parameter gear=1; output y()",
        version=version,
        outputs="$y = $x + 10 * strlen(text) + 100 * $u + 1000 * $on + 10000 * $gear;",
    )
    block = FMUBlock(path, parameters={"x": 4, "file": "é.csv", "u": 2, "on": True, "gear": "high"})
    assert not block.inputs
    diagram = Diagram(f=block)
    assert diagram.simulate(1, 1)["f.y"][0] == 41264
    assert diagram.with_parameters({"f.x": 5, "f.u": 3}).simulate(1, 1)["f.y"][0] == 41365
    assert Diagram(f=block.with_parameters(file="a")).simulate(1, 1)["f.y"][0] == 41214
    assert diagram.simulate(1, 1)["f.y"][0] == 41264


def test_a_structural_parameter_sizes_the_ports(make_fmu):
    path = make_fmu(
        "UInt64 structural n=2; Binary parameter blob; output y[n]()",
        version=3,
        outputs="for (int i = 0; i < $n; i++) (&$y)[i] = i + $blob + text[2];",
    )
    assert FMUBlock(path).outputs["y"].signal == b.Vector(2)
    block = FMUBlock(path, parameters={"n": 4, "blob": b"\0\0\7"})
    assert Diagram(f=block).simulate(1, 1)["f.y"][-1].tolist() == [10, 11, 12, 13]
    with pytest.raises(b.InputError, match="n decides the ports"):
        block.with_parameters(n=3)


def test_values_that_the_fmu_cannot_hold_are_refused(make_fmu):
    path = make_fmu(
        "Int8 parameter n=1; Int64 parameter big=1; Boolean parameter on=0; Enumeration parameter gear=1;"
        "String parameter file; parameter k=1; parameter a[1]=0; parameter a[2]=0; output y()",
        version=3,
    )
    for values, message in [
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": 128}, "Int8, which cannot hold 128"),
        ({"big": 2**53 + 1}, "exactly only up to"),
        ({"on": 2}, "one of False, True"),
        ({"gear": 2}, "one of low, high"),
        ({"gear": "hihg"}, "did you mean high"),
        ({"file": 3}, "must be a string"),
        ({"k": "3"}, "must be a number"),
        ({"k": np.nan}, "NaN"),
        ({"k": [1, 2]}, "must be one number"),
        ({"a": [1, 2, 3]}, "must have 2 values"),
        ({"y": 1}, "computed by the FMU"),
        ({"fiel": "a"}, "did you mean file"),
    ]:
        with pytest.raises(b.InputError, match=message):
            FMUBlock(path, parameters=values)
