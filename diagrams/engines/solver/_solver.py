"""LSODA, and what it takes to keep it going."""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import NotFinite

from ._flow import Flow, Piece, straight
from ._jumps import Headway, Jump, find_jump
from ._tolerance import OFF_THE_PATH, RELATIVE, Tolerance

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

#: The solver's step is at most this many of the run's. The engine checks each row that falls inside one.
_LONGEST = 4
#: A step that has shrunk to this fraction of the run's has run into something.
_TINY = 1e-7
#: An explicit step of this many time constants is held back by stability, not by accuracy.
_AT_STABILITY_LIMIT = 0.3
#: The solver's pace is reviewed after so many steps, and less often while that changes nothing.
_REVIEW, _RAREST_REVIEW = 100, 1600


class Solver:
    """Gives the motion piece by piece, from the point of the last `restart` up to its bound.

    LSODA runs on a clock of its own that starts at 0 at each launch. So it can take the very short first steps
    that a large jump calls for, however late in the run that comes. Launched on a stiff motion that has already
    settled, it may fail to notice the stiffness. Radau then takes over until the next restart.
    """

    def __init__(self, flow: Flow, step: float, start: float, stop: float) -> None:
        self._flow, self._step = flow, step
        self.tolerance, self.headway = Tolerance(flow, step, stop), Headway(step, start, stop)
        self._method: OdeSolver | None = None
        self._steps = self._last_search = self._sharp_drops = self._even_steps = 0
        self._interval, self._last_review, self._reviewed_at = _REVIEW, 0, start
        self.restart(start, flow.state(), start)

    def restart(self, t: float, x: Array, bound: float) -> None:
        """Forget the past. No equation is evaluated beyond `bound`, but to size a tolerance."""
        self._t, self._x, self.bound = t, x, bound
        self._method = None
        self._jump: Jump | None = None
        self._longest, self._stiff = 0.0, False

    def next_piece(self) -> Piece:
        while True:
            start, x = self._t, self._x
            if (jump := self._jump) is not None:
                if start < jump.before:
                    self._t, self._x = jump.before, jump.x_before
                    return straight(start, jump.before, x, jump.x_before)
                self.headway.jumped(jump.after, jump.block, jump.height, self.tolerance.at(x))
                return straight(start, jump.after, x, jump.x_after, is_gap=True)
            piece = self._try_step()
            if piece is not None and piece.end > start:
                return piece

    def _launch(self) -> "OdeSolver":
        from scipy.integrate import LSODA, Radau

        flow, tolerance, origin, bound = self._flow, self.tolerance, self._t, self.bound
        tolerance.notice(self._x)
        rates = flow.slope(origin, self._x)
        if rates[tolerance.size == 0].any():
            tolerance.wake(origin, self._x, rates)
        asleep = tolerance.size == 0
        awake = np.where(asleep, 0.0, 1.0)
        self._origin, self._last_step = origin, 0.0
        self._stirred: tuple[float, Array, Array] | None = None

        def slope(elapsed: float, x: Array) -> Array:
            return flow.slope(min(origin + elapsed, bound), x)

        def slope_of_those_awake(elapsed: float, x: Array) -> Array:
            x = x * awake
            rates = slope(elapsed, x)
            if self._stirred is None and np.count_nonzero(rates[asleep]):
                self._stirred = min(origin + elapsed, bound), x, rates
            return rates * awake

        self._absolute = np.where(asleep, 1.0, tolerance.absolute())
        # LSODA's own first step is a fraction of the whole way to the bound, which may hold many pulses.
        pace = float(np.max(np.abs(rates) / (self._absolute + RELATIVE * np.abs(self._x))))
        first = min(1 / max(np.sqrt(RELATIVE) * pace, 1e3 / self._step), bound - origin)
        return (Radau if self._stiff else LSODA)(
            slope_of_those_awake if asleep.any() else slope,
            0.0,
            self._x,
            bound - origin,
            first_step=max(first, 1e-290),
            max_step=_LONGEST * self._step,
            rtol=RELATIVE,
            atol=self._absolute,
        )

    def _try_step(self) -> Piece | None:
        """One step, or None if the solver had to be set up anew."""
        method = self._method = self._method or self._launch()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            method.step()
        self._steps += 1
        if self.headway.stalled(self._t):
            raise self.headway.stall(self._t, self._fastest())
        if self._stirred is not None:
            self.tolerance.wake(*self._stirred)
            self._method = None
            return None
        if method.status == "failed" or method.t == method.t_old:
            if not self._get_unstuck(max(self._last_step, _TINY**2 * self._step)):
                if self._stiff:
                    raise self._singularity()
                self._stiff, self._method = True, None
            return None
        piece = self._accept(method)
        if method.status == "running":
            self._review(method.t - method.t_old, explicit=not method.njev)
        return piece

    def _accept(self, method: "OdeSolver") -> Piece:
        origin, start, first, last = self._origin, self._t, method.t_old, method.t
        end = self.bound if method.status == "finished" else min(origin + last, self.bound)
        x, dense = method.y, method.dense_output()
        self._t, self._x = end, x
        self.tolerance.notice(x)
        return Piece(start, end, lambda t: x if t >= end else dense(min(max(t - origin, first), last)))

    def _review(self, length: float, *, explicit: bool) -> None:
        """After a step of this length, look for what holds the solver back."""
        previous, self._last_step = self._last_step, length
        self._longest = max(self._longest, length)
        self._even_steps = self._even_steps + 1 if explicit and abs(length - previous) < 1e-3 * length else 0
        self._sharp_drops += length < 0.3 * previous
        if length < min(_TINY * self._step, 0.99 * previous):
            one_float = float(np.spacing(self._t))
            cornered = length < one_float and self._longest > 1e4 * one_float
            if cornered or self._steps >= self._last_search + 10:
                if self._get_unstuck(length):
                    return
                if cornered:
                    raise self._singularity()
        if self._steps % 10 == 0:
            in_use = self._absolute + RELATIVE * np.abs(self._x)
            if (self.tolerance.absolute() > 100 * in_use).any():  # a state has grown, and fallen back since
                self._method = None
        if (steps := self._steps - self._last_review) >= self._interval:
            slow = self._t - self._reviewed_at < steps * self._step / 4
            helped = slow and self._speed_up(length, rough=self._sharp_drops >= steps / 25)
            self._interval = min(2 * self._interval, _RAREST_REVIEW) if slow and not helped else _REVIEW
            self._last_review, self._reviewed_at, self._sharp_drops = self._steps, self._t, 0
            if helped:
                self._method = None

    def _speed_up(self, length: float, *, rough: bool) -> bool:
        """Remove a reason for short steps that accuracy does not call for. False if there is none."""
        stuck = self._even_steps >= _REVIEW and length < self._step / 50
        if stuck and length * self._fastest_rate() > _AT_STABILITY_LIMIT:
            self._stiff = True
            return True
        if self.tolerance.allow_for_rounding(self._t, self._x, length):
            return True
        return rough and self.tolerance.scout(self._t, self._x)

    def _fastest_rate(self) -> float:
        """The largest eigenvalue of the Jacobian in magnitude, by power iteration."""
        t, x = self._t, self._x
        rates, unit = self._flow.slope(t, x), 100 * self.tolerance.at(x)
        direction, gains = np.random.default_rng(0).normal(size=len(x)), []
        try:
            for _ in range(8):
                direction = (self._flow.slope(t, x + unit * direction) - rates) / unit
                gains.append(float(np.abs(direction).max()))
                direction /= gains[-1] or 1.0
        except OFF_THE_PATH:
            return 0.0
        return math.prod(gain**0.25 for gain in gains[-4:])

    def _get_unstuck(self, length: float) -> bool:
        """Find the rounding or the jump that has made the step so short, and launch anew. False if there is none."""
        self._last_search = self._steps
        if not self.tolerance.allow_for_rounding(self._t, self._x, length):
            self._jump = find_jump(self._flow, self._t, self._x, self.tolerance.at(self._x), self._step)
            if self._jump is None:
                return False
            if self._jump.after > self.bound:  # the engine has business there first
                x = self._x + (self.bound - self._t) * self._flow.slope(self._t, self._x)
                self._jump = self._jump._replace(before=self.bound, x_before=x)
        self._method, self._longest = None, 0.0
        return True

    def _fastest(self) -> str:
        """The block whose derivative changes most over one solver step, beside its tolerance."""
        t, x, lead = self._t, self._x, max(self._last_step, float(np.spacing(self._t)))
        rates = self._flow.slope(t, x)
        change = self._flow.slope(t + lead, x + self._last_step * rates) - rates
        return self._flow.owner(int(np.argmax(np.abs(change) / self.tolerance.at(x))))

    def _singularity(self) -> NotFinite:
        pace = np.abs(self._flow.slope(self._t, self._x)) / self.tolerance.at(self._x)
        block = self._flow.owner(int(pace.argmax()))
        return NotFinite(f"the solver cannot go past t = {self._t:.9g}, where the state of {block} runs away")
