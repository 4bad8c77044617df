"""The ways to know a signal between the rows of a run."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from safecascade.core import Array, LinearDynamics
from safecascade.diagrams.model import split

from . import _probes
from ._linear_flow import LinearFlow
from ._segments import Segments, through
from ._stretches import Stretch

#: No run looks inside a step more often than this.
MOST_LOOKS = 64
#: The error of one step may vanish by chance, so the largest of so many counts.
_RECENT = 3


class Path(ABC):
    """One element of a signal."""

    #: The outputs that it needs beside the signal itself.
    keys: Sequence[str] = ()
    #: Whether subdividing shows more of the signal.
    exact = False
    #: Whether another run, with more looks, would show more of it.
    improvable = False
    #: Whether it gives the steps after the rows, and not the gaps between them.
    stepwise = True
    #: For each of the last segments' steps: how far the errors of Runge-Kutta steps may have led the signal astray.
    astray: Array | None = None
    #: The sum of the errors of all those steps so far; None if it does not measure them.
    summed_error: float | None = None

    def __init__(self, key: str, element: int, step: float) -> None:
        self.key, self.element, self.step = key, element, step

    @abstractmethod
    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        """Those of a stretch at the times t. For each row but a run's last, `t_next` has the end of its step."""

    def subdivided(self, segments: Segments, depth: int) -> Segments:
        return segments.subdivided()

    def memory(self) -> list[float]:
        """What a run that goes on must know of the steps so far."""
        return []

    def recall(self, memory: Sequence[float]) -> None:  # noqa: B027 - most paths remember nothing
        """Take over the `memory` of an earlier run."""


class Held(Path):
    """A signal that stands still during each step."""

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        y, none = stretch[self.key][: len(t_next), self.element], np.zeros(len(t_next))
        return Segments(t[: len(t_next)], t_next, y, y, none, none)


class Sampled(Path):
    """A moving signal of which there are only the rows: the continuous engine's many, or an imported FMU's few."""

    stepwise = False

    def __init__(self, key: str, element: int, step: float, *, dense: bool, improvable: bool) -> None:
        super().__init__(key, element, step)
        self.dense, self.improvable = dense, improvable
        self._t = self._y = np.zeros(0)  # the end of the stretch before

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        t, y = np.concatenate([self._t, t]), np.concatenate([self._y, stretch[self.key][:, self.element]])
        self._t, self._y = t[-2:], y[-2:]
        return through(t, y, trust_plateaus=self.dense and not self.improvable)


class Straight(Sampled):
    """A signal that goes from row to row in straight lines."""

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        segments = super().segments(t, t_next, stretch)
        return replace(segments, swing=np.zeros(len(segments)))


class Probed(Path):
    """A signal that the run itself computes at several times inside each step."""

    summed_error: float

    def __init__(self, key: str, element: int, step: float, looks: int) -> None:
        super().__init__(key, element, step)
        self.keys, self.improvable = [_probes.looks_of(key), _probes.TIMING], looks < MOST_LOOKS
        self.looks = looks
        self.summed_error, self._latest_errors = 0.0, np.zeros(_RECENT - 1)

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        count, rows = len(t_next), stretch[self.key]
        seen = stretch[self.keys[0]][:count, self.element :: rows.shape[1]]
        inside = seen[:, :-1]
        self.astray = self._piled_up(np.abs(seen[:, -1] - seen[:, -2]), t_next)
        start, lead = t[:count, None], stretch[_probes.TIMING][:count, 1:]
        times = np.column_stack([start, start + self.step * _probes.fractions(self.looks, lead)])
        times[:, -1] = t_next
        values = np.column_stack([rows[:count, self.element], inside])
        return through(times.ravel(), values.ravel(), trust_plateaus=not self.improvable)

    def memory(self) -> list[float]:
        return [self.summed_error, *self._latest_errors.tolist()]

    def recall(self, memory: Sequence[float]) -> None:
        if memory:
            self.summed_error, self._latest_errors = memory[0], np.array(memory[1:])

    def _piled_up(self, errors: Array, t: Array) -> Array | None:
        """In a lightly damped motion the errors of the steps add up. They die out with the motion that makes them."""
        with_earlier = np.r_[self._latest_errors, errors]
        if not (len(errors) and with_earlier.any()):
            return None
        summed = self.summed_error + np.cumsum(errors)
        self.summed_error, self._latest_errors = float(summed[-1]), with_earlier[1 - _RECENT :]
        recent = sliding_window_view(with_earlier, _RECENT).max(axis=1)
        return np.asarray(np.minimum(summed, recent * t / self.step))


class Exact(Path):
    """An output of a linear block, which has a closed form while the inputs are held."""

    exact = True

    def __init__(self, key: str, element: int, step: float, dynamics: LinearDynamics, keys: Sequence[str]) -> None:
        super().__init__(key, element, step)
        self.keys = keys
        self.flow = LinearFlow(dynamics, np.atleast_2d(dynamics.outputs[split(key)[1]])[element], step)

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        count = len(t_next)
        state = [stretch[key][:count] for key in self.keys]
        return self.flow.segments(t[:count], t_next, stretch[self.key][:count, self.element], state)

    def subdivided(self, segments: Segments, depth: int) -> Segments:
        return self.flow.subdivided(segments, depth)
