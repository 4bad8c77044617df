"""Steps and events of both interfaces. Every FMU here also checks the order of our calls."""

import numpy as np
import pytest

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.fmus import FMUBlock

ANY_STEP = "canHandleVariableCommunicationStepSize"


def driven(block, signal="t"):
    return Diagram(source=b.TimeFunction(signal), f=block).connect("source.y", "f.u")


def exchange(make_fmu, variables, **model):
    return FMUBlock(make_fmu(variables, interfaces="ModelExchange", can="needsCompletedIntegratorStep", **model))


# Co-Simulation


@pytest.mark.parametrize("stop, step", [(0.3, 0.1), (0.7, 0.1), (1, 1e-3), (1, 1 / 3)])
def test_a_fixed_step_is_the_same_to_the_last_digit_and_ends_by_the_stop_time(make_fmu, stop, step):
    result = Diagram(f=FMUBlock(make_fmu("output y()", outputs="$y = t;"))).simulate(stop, step)
    np.testing.assert_allclose(result["f.y"], result.time, atol=1e-15)


def test_outputs_are_not_read_between_setting_inputs_and_the_step(make_fmu, version):
    path = make_fmu("input u=0; output y(u)", version=version, outputs="$y = 2 * $u;")
    assert driven(FMUBlock(path), "5").simulate(2, 1)["f.y"].tolist() == [10, 10, 10]
    with pytest.warns(UserWarning, match="y of model.fmu follows the input u one step late"):
        assert driven(FMUBlock(path)).simulate(3, 1)["f.y"].tolist() == [0, 0, 2, 4]


def test_a_user_can_vouch_for_feedthrough(make_fmu):
    path = make_fmu("input u=0; output y", lenient=True, outputs="$y = 2 * $u;")
    assert driven(FMUBlock(path, reads={"y": ["u"]})).simulate(3, 1)["f.y"].tolist() == [0, 2, 4, 6]


def test_event_mode_gives_feedthrough_and_events_inside_a_step(make_fmu):
    path = make_fmu(
        "input u=0; output y(u); output ticks()",
        version=3,
        can=f"{ANY_STEP} hasEventMode",
        start="next_time = 0.375;",
        event="$y = 2 * $u; if (t >= next_time) $ticks++, next_time += 0.375;",
    )
    result = driven(FMUBlock(path)).simulate(3, 1)
    assert result["f.y"].tolist() == [0, 2, 4, 6]
    assert result["f.ticks"].tolist() == [0, 2, 5, 8]


# Model Exchange


def test_a_jump_of_an_input_is_an_event(make_fmu, version):
    """x′ = 1 if u > 0.5 else 0, where the relation changes only at an event."""
    block = exchange(
        make_fmu,
        "state x=0; input u=0; output y(); output on(u)",
        version=version,
        z=1,
        indicators="z[0] = $u - 0.5;",
        event="$on = $u > 0.5;",
        derivatives="dx[0] = $on;",
        outputs="$y = $x;",
    )
    result = driven(block).simulate(1, 0.25)
    assert result["f.on"].tolist() == [0, 0, 0, 1, 1]
    assert result["f.y"] == pytest.approx([0, 0, 0, 0, 0.25])


def test_inputs_that_jump_together_are_one_event(make_fmu):
    block = exchange(
        make_fmu, "input u=0; input w=0; output a(u); output c(w); output glitches()", event="$glitches += $u != $w;"
    )
    assert not driven(block).connect("source.y", "f.w").simulate(3, 1)["f.glitches"].any()


def test_a_sampler_sees_the_input_of_its_own_instant(make_fmu):
    block = exchange(
        make_fmu, "input u=0; output y()", start="next_time = 0;", event="if (t >= next_time) $y = $u, next_time += 2;"
    )
    assert driven(block, "1 + t").simulate(4, 1)["f.y"].tolist() == [1, 1, 3, 3, 5]


def test_a_time_event_that_has_passed_is_not_repeated(make_fmu):
    block = FMUBlock(make_fmu("output y()", version=3, interfaces="ModelExchange", event="$y++; next_time = 0.5;"))
    assert Diagram(f=block).simulate(2, 1)["f.y"].tolist() == [1, 2, 2]


def test_state_events_are_found_to_rounding(make_fmu, version):
    """A ball falls from 1 under a gravity of 2, so it lands at t = 1, and with half the speed again at t = 2."""
    block = exchange(
        make_fmu,
        "state height=1; state speed=0; output landed()",
        version=version,
        z=1,
        derivatives="dx[0] = $speed; dx[1] = -2;",
        indicators="z[0] = $height;",
        event="if ($height <= 0 && $speed < 0) $speed *= -0.5, $height = 0, $landed = t;",
    )
    assert Diagram(f=block).simulate(2.4, 1.2)["f.landed"] == pytest.approx([0, 1, 2], abs=1e-12)


def test_an_indicator_that_crosses_and_returns_within_a_step(make_fmu):
    block = exchange(make_fmu, "output y()", z=1, indicators="z[0] = (t - 0.3) * (t - 0.6);", event="$y += t;")
    assert Diagram(f=block).simulate(1, 1)["f.y"][-1] == pytest.approx(0.9)


def test_step_events_and_iterations(make_fmu, version):
    block = exchange(
        make_fmu,
        "output y()",
        version=version,
        completed="asks_for_event = t > 1.5 && !$y;",
        event="if (asks_for_event) again = ++$y < 3;",
    )
    assert Diagram(f=block).simulate(3, 1)["f.y"].tolist() == [0, 0, 3, 3]


def test_the_error_does_not_grow_with_the_count_of_jumps(make_fmu):
    """y″ = u, with a small ramp that is held over each step."""
    block = exchange(
        make_fmu,
        "state x=0; state speed=0; input u=0; output y()",
        derivatives="dx[0] = $speed; dx[1] = $u;",
        outputs="$y = $x;",
    )
    for step in (0.1, 0.002):
        begins = np.arange(0, 1 - step / 2, step)
        exact = np.sum(1e-6 * begins * step * (1 - begins - step / 2))
        assert driven(block, "1e-6 * t").simulate(1, step)["f.y"][-1] == pytest.approx(exact, rel=1e-10, abs=0)


def test_a_stiff_nonlinear_model(make_fmu):
    """x′ = −1e6 (x³ − cos³t) − sin t has the solution cos t."""
    block = exchange(
        make_fmu,
        "state x=1; output y()",
        derivatives="dx[0] = -1e6 * (pow($x, 3) - pow(cos(t), 3)) - sin(t);",
        outputs="$y = $x;",
    )
    result = Diagram(f=block).simulate(3, 0.5)
    np.testing.assert_allclose(result["f.y"], np.cos(result.time), atol=1e-7)


def test_a_discarded_evaluation_shortens_the_step(make_fmu):
    """x′ = −x, in an FMU that evaluates only near the time of its last completed step."""
    block = exchange(
        make_fmu,
        "state x=1; output y()",
        derivatives="dx[0] = -$x; if (t > completed + 0.03) return DISCARD;",
        outputs="$y = $x;",
    )
    assert Diagram(f=block).simulate(1, 1)["f.y"][-1] == pytest.approx(np.exp(-1), rel=1e-8)
