"""The events of a run: the times at which a comparison in a block changes its answer."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from safecascade.core import NEVER

from ._flow import Flow, Piece, resolution

if TYPE_CHECKING:
    from safecascade.diagrams.tracing import Switch

#: A switch that flips so often within one step, and moves no derivative, compares rounding errors. It is ignored.
_IDLE_FLIPS = 32


class Events:
    """Watches the signs of the switching functions, which tracing reads from the blocks' comparisons."""

    def __init__(self, flow: Flow, step: float) -> None:
        from safecascade.diagrams.tracing import Switching

        self._flow, self._step = flow, step
        self._switching = Switching(flow.runner)
        count = len(self._switching.switches)
        self._watched = np.ones(count, dtype=bool)
        self._signs = np.zeros(count, dtype=bool)
        self._idle_flips, self._counted_since = np.zeros(count, dtype=int), 0.0

    def latch(self, t: float) -> None:
        """Take the point that the runner shows as the side from which the next event is seen."""
        if len(self._signs):
            self._switching.latch(t)
            self._signs = self._switching.values(t) > 0

    def _changed(self, t: float) -> NDArray[np.bool_]:
        return self._watched & ((self._switching.values(t) > 0) != self._signs)

    def passed(self, t: float) -> bool:
        """Whether an event lies between the last latch and the point that the runner shows."""
        return bool(len(self._signs) and self._changed(t).any())

    def flipped(self, t: float) -> list["Switch"]:
        return [self._switching.switches[index] for index in np.flatnonzero(self._changed(t))]

    def locate(self, piece: Piece, before: float, after: float) -> tuple[float, float]:
        """Narrow down two times, of which only the later has passed an event."""
        while after - before > resolution(after, self._step):
            middle = (before + after) / 2
            if self._switching.reads_outputs:
                self._flow.show(middle, piece.at(middle))
            else:
                self._flow.load(piece.at(middle))
            before, after = (before, middle) if self.passed(middle) else (middle, after)
        return before, after

    def pass_idly(self, t: float) -> None:
        """Latch after an event at which no derivative jumped."""
        if t > self._counted_since + self._step:
            self._idle_flips[:], self._counted_since = 0, t
        self._idle_flips += self._changed(t)
        self._watched &= self._idle_flips < _IDLE_FLIPS
        self.latch(t)

    def next_known_gap(self, now: float) -> tuple[float, float]:
        """The times just before and just after the next event that is known in advance, such as that of `t > 1`.

        The gap may have begun already.
        """
        if len(self._signs):
            for since in (now - resolution(now, self._step), now):
                instant = float(self._switching.next_instant(since))
                margin = resolution(instant, self._step)
                if now < instant + margin:
                    return instant - margin, instant + margin
        return NEVER, NEVER
