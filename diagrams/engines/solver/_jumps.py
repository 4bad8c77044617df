"""Finding a jump in the derivative without a switching function, and telling when a run makes no headway."""

from typing import NamedTuple

import numpy as np

from safecascade.core import Array, InputError
from safecascade.diagrams.model import split

from ._flow import Flow, resolution
from ._tolerance import OFF_THE_PATH


class Jump(NamedTuple):
    """A jump lies between the times `before` and `after`, at which the states are `x_before` and `x_after`."""

    before: float
    after: float
    x_before: Array
    x_after: Array
    #: The block that makes it, and by how much each derivative changes.
    block: str
    height: Array


def find_jump(flow: Flow, t: float, x: Array, allowed: Array, step: float) -> Jump | None:
    """The jump just ahead of (t, x), if there is one; `allowed` is the error allowed in each state.

    So short a way is a straight line. Along it, bisection keeps the half over which the derivative changes more.
    A smooth change halves with the interval, and a jump does not.
    """
    rates, finest = flow.slope(t, x), resolution(t, step)

    def point(time: float) -> Array:
        return x + (time - t) * rates

    def change(first: Array, second: Array) -> float:
        return float(np.max(np.abs(second - first) / allowed))

    def bisect(reach: float) -> Jump | None:
        before, after = t, t + reach
        left, right = rates, flow.slope(after, point(after))
        whole = change(left, right)
        while after - before > finest and change(left, right) > whole / 10:
            middle = (before + after) / 2
            centre = flow.slope(middle, point(middle))
            if change(left, centre) >= change(centre, right):
                after, right = middle, centre
            else:
                before, left = middle, centre
        if change(left, right) <= max(whole / 10, 1 / step):
            return None
        # The first output that makes most of its change within the gap is where the jump starts.
        outputs = [flow.outputs(time, point(time)) for time in (t, before, after, t + reach)]
        sources = (
            split(key)[0]
            for key, first in outputs[0].items()
            if np.any(np.abs(outputs[2][key] - outputs[1][key]) > 0.9 * np.abs(outputs[3][key] - first) + _ulps(first))
        )
        block = next(sources, flow.owner(int(np.argmax(np.abs(right - left) / allowed))))
        return Jump(before, after, point(before), point(after), block, right - left)

    try:
        return bisect(max(1e-9 * step, 256 * finest)) or bisect(max(1e-5 * step, 1024 * finest))
    except OFF_THE_PATH:
        return None


def _ulps(value: Array) -> Array:
    return 64 * np.spacing(np.abs(value))


class Headway:
    """Ends a run that slides along a switching surface, or that would take practically for ever."""

    #: So many jumps in a row, each undone at once, are a sliding mode.
    _SLIDING = 40
    #: Work is counted in solver steps. Locating a jump and starting again costs about this many.
    _WORK_OF_A_JUMP = 200
    #: A run has stalled if, over a window of work, it needs more than so much for a row and for the rest of the run.
    _WINDOW, _FOR_A_ROW, _FOR_THE_REST = 15_000, 1_000, 300_000

    def __init__(self, step: float, start: float, stop: float) -> None:
        self._step, self._stop = step, stop
        self._last_jump, self._undone = -np.inf, 0
        self._since, self._work = start, 0
        #: The work that each block's jumps have made in this window.
        self._by_block: dict[str, int] = {}

    def jumped(self, t: float, block: str, height: Array, allowed: Array) -> None:
        """Count a jump of the derivative by `height`, at a time that depends on the state."""
        lasted, self._last_jump = t - self._last_jump, t
        had_no_effect = lasted < 0.1 * self._step and bool(np.all(lasted * np.abs(height) < 1e3 * allowed))
        self._undone = self._undone + 1 if had_no_effect or lasted < 1e-6 * self._step else 0
        if self._undone >= self._SLIDING:
            raise InputError(
                f"{block} is in a sliding mode at t = {t:.9g}: it switches back and forth without end, so no solver "
                "can follow it. Smooth the switch, as with tanh(x / width) for sign(x), or use a fixed step "
                '(engine="python")'
            )
        self._by_block[block] = self._by_block.get(block, 0) + self._WORK_OF_A_JUMP
        self._work += self._WORK_OF_A_JUMP

    def stalled(self, t: float) -> bool:
        """Count one step of the solver."""
        self._work += 1
        if self._work < self._WINDOW:
            return False
        covered = (t - self._since) / self._work
        if covered * self._FOR_A_ROW < self._step and covered * self._FOR_THE_REST < self._stop - t:
            return True
        self._since, self._work, self._by_block = t, 0, {}
        return False

    def stall(self, t: float, fastest: str) -> InputError:
        """The error for a stall. `fastest` is the block that limits the solver's step."""
        cause = f"{fastest}, or a signal that feeds it, moves too fast or too roughly"
        if sum(self._by_block.values()) > self._work / 2:
            cause = f"{max(self._by_block, key=self._by_block.__getitem__)} switches too often, as near a sliding mode"
        return InputError(
            f"the solver stalls at t = {t:.9g}: {cause}. Smooth its equations, or use a fixed step "
            '(engine="python"). If that motion is meant, shorten the step to match, and the run will go on'
        )
