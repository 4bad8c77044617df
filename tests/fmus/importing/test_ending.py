"""Regular ends, errors, warnings and blow-ups: nothing that an FMU says is lost."""

import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Diverged
from safecascade.fmus import FMUBlock

CLOCK = {
    "variables": "state x=0; input u=0; output y()",
    "interfaces": "CoSimulation ModelExchange",
    "can": "needsCompletedIntegratorStep",
    "z": 1,
    "outputs": "$y = t;",
}


def run(path, interface, stop=1, **options):
    loop = Diagram(ramp=b.TimeFunction("t"), f=FMUBlock(path, interface=interface)).connect("ramp.y", "f.u")
    return loop.simulate(stop, 0.25, **options)


@pytest.mark.parametrize(
    "interface, ending, last",
    [
        ("CoSimulation", {"step": "ends_run = t >= 0.5;"}, 0.5),
        ("CoSimulation", {"step": "if (t > 0.6) t = 0.6, ends_run = 1;"}, 0.5),
        ("ModelExchange", {"indicators": "z[0] = t - 0.6;", "event": "ends_run = t >= 0.6;"}, 0.5),
        ("ModelExchange", {"completed": "ends_run = t >= 0.75;"}, 0.75),
        ("ModelExchange", {"event": "ends_run = 1;"}, 0),
    ],
)
def test_a_regular_end_keeps_the_rows_so_far(make_fmu, version, interface, ending, last):
    with pytest.warns(UserWarning, match="model.fmu ended the run"):
        result = run(make_fmu(version=version, **CLOCK, **ending), interface)
    assert result.time[-1] == last
    assert result["f.y"] == pytest.approx(result.time)


def test_an_end_at_the_stop_time_is_a_whole_run(make_fmu):
    result = run(make_fmu(**CLOCK, step="ends_run = t >= 1;"), "CoSimulation")
    assert (result.time[-1], result.summary["warnings"]) == (1, [])


@pytest.mark.parametrize(
    "interface, hook, status",
    [
        ("CoSimulation", "step", "DISCARD"),
        ("CoSimulation", "step", "FATAL"),
        ("CoSimulation", "terminate", "ERROR"),
        ("ModelExchange", "derivatives", "ERROR"),
        ("ModelExchange", "derivatives", "FATAL"),
        ("ModelExchange", "indicators", "ERROR"),
        ("ModelExchange", "event", "ERROR"),
        ("ModelExchange", "completed", "ERROR"),
    ],
)
def test_an_error_that_comes_only_once_still_ends_the_run(make_fmu, version, interface, hook, status):
    once = f'static int calls; if (t > 0.3 && !calls++) {{ say(ERROR, "valve %g stuck", 7); return {status}; }}'
    with pytest.raises(b.InputError, match=rf"model\.fmu failed at t = .*: valve 7 stuck .*{status.lower()}"):
        run(make_fmu(version=version, **CLOCK, **{hook: once}), interface)


def test_a_warning_is_passed_on_once(make_fmu):
    with pytest.warns(UserWarning, match="model.fmu says: too hot") as caught:
        run(make_fmu(**CLOCK, step='say(WARNING, "too hot", 0); say(OK, "chatter", 0); return WARNING;'), None)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "model, message",
    [
        ({"event": "again = 1;"}, "has not come to rest"),
        ({"derivatives": "if (t > 0.3) return DISCARD;"}, "discard"),
        (
            {"derivatives": "dx[0] = v[9];", "indicators": "z[0] = $x;", "event": "v[9] = $x > 0 ? -1 : 1;"},
            "follow each other without end",
        ),
    ],
)
def test_an_fmu_that_cannot_go_on_does_not_hang(make_fmu, model, message):
    with pytest.raises(b.InputError, match=message):
        run(make_fmu(**CLOCK, **model), "ModelExchange")


def test_a_blow_up_names_the_fmu_and_not_the_block_that_overflows_first(make_fmu):
    path = make_fmu("output y()", tool="OpenModelica Compiler", start="$y = 1;", step="$y *= -30;")
    square = b.FunctionBlock(inputs={"u": b.Scalar()}, outputs={"y": lambda t, x, u, p: u.u**2})
    with pytest.raises(Diverged, match=r"model\.fmu blew up at t = 69: its output y grew.*ModelExchange") as caught:
        Diagram(f=FMUBlock(path), square=square).connect("f.y", "square.u").simulate(500, 1)
    assert caught.value.result["f.y"][2] == 900


def test_a_finite_escape_is_a_blow_up_and_a_huge_constant_is_not(make_fmu):
    with pytest.raises(Diverged, match=r"model\.fmu blew up at t = (0\.5|0\.4999)"):
        run(make_fmu(**CLOCK, start="$x = 2;", derivatives="dx[0] = $x * $x;"), "ModelExchange")
    assert Diagram(f=FMUBlock(make_fmu("output y()", start="$y = 1e300;"))).simulate(3, 1)["f.y"][-1] == 1e300
