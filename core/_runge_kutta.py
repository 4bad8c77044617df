"""The fixed step of a block that gives only its derivative, and the refusal of a step that is too long for it."""

from collections.abc import Callable

import numpy as np

from ._errors import InputError
from ._logic import require, seldom, when
from ._values import Value

#: The longest step, in time constants of the block. One such step is wrong by 2% of a transient; 2.8 is unstable.
LONGEST_STEP = 1.25
#: An error this small beside the way that a state has come, as in the last drops of a tank, is no reason to refuse.
_NEGLIGIBLE = 1e-3
#: The size of a test displacement, beside the way that a step goes.
_PROBE = 1e-4

Slope = Callable[[Value, Value], Value]
Stages = tuple[Value, Value, Value, Value]


def runge_kutta(
    slope: Slope, t: Value, x: Value, dt: Value, parts: int, initial_state: Callable[[], Value] | None
) -> Value:
    """The state after dt, by so many classical Runge-Kutta steps on x′ = slope(t, x).

    Given the block's initial state, it refuses steps that are too long for the dynamics.
    """
    h = dt / parts if parts > 1 else dt
    half = h / 2
    for part in range(parts):
        now = t + part * h if part else t
        k1 = slope(now, x)
        if np.size(k1) != len(x):
            raise InputError(f"its derivative has shape {np.shape(k1)}, but the state has {x.shape}: make them agree")
        k2 = slope(now + half, x + half * k1)
        k3 = slope(now + half, x + half * k2)
        k4 = slope(now + h, x + h * k3)
        # The dynamics are the same in all parts of a step, near enough, and a trace of each check would be large.
        if initial_state is not None and part in (0, parts - 1):
            _require_short(slope, now, x, h, (k1, k2, k3, k4), initial_state, dt)
        x = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
    return x


def _require_short(
    slope: Slope, t: Value, x: Value, h: Value, stages: Stages, initial_state: Callable[[], Value], dt: Value
) -> None:
    k1, k2, k3, _ = stages

    def look_closely() -> None:
        length = _time_constants(slope, t, x, h, stages, initial_state())
        require(
            np.logical_not(length > LONGEST_STEP),
            "the step is too long for its own dynamics: take steps of about {} or less, divide each step with "
            'block.with_substeps(n), or use engine="continuous"',
            dt / np.maximum(length, 1),
        )

    # For x′ = λx, 4(k3 − k2) is (λh)² k1. Nearly every step ends with this test.
    seldom((abs(k3 - k2) > LONGEST_STEP**2 / 4 * abs(k1)).any(), look_closely)


def _time_constants(slope: Slope, t: Value, x: Value, h: Value, stages: Stages, initial: Value) -> Value:
    """How many time constants the step spans in a motion that it gets wrong; 0 if it gets none wrong.

    Only ratios within one element of the state are used, so the units of the elements do not matter.
    """
    k1, k2, k3, k4 = stages
    # For a linear block with the Jacobian J, these are hJ, (hJ)² and (hJ)³ times k1.
    once, twice, thrice = 2 * (k2 - k1), 4 * (k3 - k2), 4 * (k4 - 2 * k3 + k1)
    highest = abs(twice) + abs(thrice)
    grows_with_each_power = highest > LONGEST_STEP**2 * (abs(k1) + abs(once))
    matters = h / 24 * highest > _NEGLIGIBLE * abs(x - initial) + 1e-10 * abs(x)
    # Neither a state that runs away faster than exponentially, which has diverged, nor one that comes to a stop.
    turns_back = (once * twice <= 0) | (k1 * twice < 0)
    exponential = abs(once * once - k1 * twice) < 1e-3 * once * once
    suspect = grows_with_each_power & matters & (turns_back | exponential) & (k4 != 0)

    def confirm() -> Value:
        # A chain of integrators, or a relay, gives such stages too. A fast mode also amplifies a small displacement.
        direction = np.where(suspect, h * twice, 0.0)
        moved = direction != 0
        room = np.max(np.where(moved, (abs(x) + h * abs(k1)) / np.where(moved, abs(direction), 1.0), 0.0))
        probe = _PROBE * np.where(room > 0, np.minimum(room, 1.0), 1.0) * direction
        first = h * (slope(t, x + probe) - k1)
        second = h * (slope(t, x + first) - k1)
        jumps = (moved & (abs(first) > 0.01 * h * (abs(once) + highest))).any()
        gain = np.sqrt(abs(second / np.where(moved, probe, 1.0)))
        # A repeated pole amplifies more at first than later, and only the later gain counts.
        slackens = (second * probe > 0) & (abs(second) < gain * abs(first))
        gain = np.where(slackens, abs(second / np.where(slackens, first, 1.0)), gain)
        return np.where(moved.any() & ~jumps, np.min(np.where(moved, gain, np.inf)), 0.0)

    return when(suspect.any(), confirm, lambda: 0.0)
