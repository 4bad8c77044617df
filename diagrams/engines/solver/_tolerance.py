"""The continuous engine's tolerances, which have no unit built in."""

import warnings
from math import comb

import numpy as np

from safecascade.core import Array, InputError
from safecascade.diagrams.model import NotFinite, split

from ._flow import Flow

#: The error allowed in one solver step is RELATIVE times a state's value, plus OF_SIZE times its size.
RELATIVE, OF_SIZE = 1e-10, 1e-12
#: A size that is predicted, and not yet reached, counts for this fraction of itself.
_CAUTION = 1e-2
#: No choice of units sets the states of one block further apart. The tail of a diffusion front is, and is negligible.
_RANGE_IN_A_BLOCK = 1e-30
#: The solver squares the reciprocal of a tolerance, which must not overflow.
_SMALLEST_SIZE = 1e-130
#: Of seven evenly spaced samples, this combination cancels a smooth function and keeps the strength of white noise.
_SIXTH_DIFFERENCE = np.array([(-1) ** k * comb(6, k) for k in range(7)]) / np.sqrt(comb(12, 6))
#: What a block may raise at a point that is only tried, and that the run may never reach.
OFF_THE_PATH = (NotFinite, ValueError, LookupError)


class Tolerance:
    """Each state is judged by its own size: the largest magnitude that it has had, or is about to have.

    A state that has always been zero has no size. It is *asleep*, and left out of the solver, until it first moves.
    """

    def __init__(self, flow: Flow, step: float, stop: float) -> None:
        self._flow, self._step, self._stop = flow, step, stop
        self.size = np.zeros(flow.size)
        #: The error that rounding in a state's derivative makes unavoidable.
        self.noise = np.zeros(flow.size)

    def notice(self, x: Array) -> None:
        np.maximum(self.size, np.abs(x), out=self.size)

    def absolute(self) -> Array:
        size = np.maximum(self.size, _SMALLEST_SIZE)
        for place in self._flow.places:
            size[place] = np.maximum(size[place], _RANGE_IN_A_BLOCK * size[place].max())
        return np.maximum(OF_SIZE * size, self.noise)

    def at(self, x: Array) -> Array:
        """The error allowed in each state."""
        return self.absolute() + RELATIVE * np.abs(x)

    def wake(self, t: float, x: Array, rates: Array) -> None:
        """Size the sleeping states that move at (t, x), and those that they drive, by their reach in one step."""
        step, later = self._step, min(t + self._step, self._stop)
        x, waking = x.copy(), (self.size == 0) & (rates != 0)
        self.size[waking] = np.maximum(_CAUTION * step * np.abs(rates[waking]), _SMALLEST_SIZE)
        asleep = waking | (self.size == 0)
        try:
            ahead = self._flow.slope(later, x)
            rates = np.where(np.abs(ahead) > np.abs(rates), ahead, rates)
            while (moving := asleep & (rates != 0)).any():
                x[moving] = step * rates[moving]
                # As in an implicit Euler step, a state that pulls itself back does not get that far.
                pull = np.abs(self._flow.slope(later, x)[moving] / rates[moving] - 1)
                x[moving] /= 1 + pull
                self.size[moving] = np.maximum(_CAUTION * np.abs(x[moving]), _SMALLEST_SIZE)
                asleep &= ~moving
                rates = self._flow.slope(later, x)
        except OFF_THE_PATH:
            pass  # the others wake when they move

    def allow_for_rounding(self, t: float, x: Array, solver_step: float) -> bool:
        """Ask of no state more than the rounding in its derivative permits. True if that loosens a tolerance.

        The integral of a difference that cancels is all rounding, and no step is short enough to resolve it.
        """
        rates = self._flow.slope(t, x)
        self._require_repeatable(t, x, rates)
        lead = solver_step / 30
        spacing = max(lead, 64 * float(np.spacing(t)))
        last_digits = np.random.default_rng(0).uniform(-1e-15, 1e-15, (21, len(x)))
        try:
            samples = [
                self._flow.slope(t + k * spacing, (x + k * lead * rates) * (1 + change))
                for k, change in enumerate(last_digits, 1)
            ]
        except OFF_THE_PATH:
            return False
        # A jump spoils one of three windows, and the median ignores it.
        strength = np.median(np.abs(_SIXTH_DIFFERENCE @ np.reshape(samples, (3, 7, -1))), axis=0)
        unavoidable = 10 * strength * min(self._step, 1e3 * spacing)
        binding = (unavoidable > 2 * self.at(x)) & (self.size > 0)
        self.noise[binding] = unavoidable[binding]
        return bool(binding.any())

    def _require_repeatable(self, t: float, x: Array, rates: Array) -> None:
        differs = self._flow.slope(t, x) != rates
        if differs.any():
            once, again = self._flow.outputs(t, x), self._flow.outputs(t, x)
            sources = (split(key)[0] for key in once if not np.array_equal(once[key], again[key], equal_nan=True))
            culprit = next(sources, self._flow.owner(int(differs.argmax())))
            raise InputError(
                f"the solver stalls at t = {t:.9g}, where {culprit} gives other numbers at each call: keep all its "
                "state in x, and take noise from a Noise block"
            )

    def scout(self, t: float, x: Array) -> bool:
        """Learn from a short, rough run how large the states are about to be. True if that loosens a tolerance.

        The foot of 1 + tanh(t − 20) is a staircase of single bits. It matters only beside the size reached so far.
        """
        from scipy.integrate import LSODA

        awake, before = self.size > 0, self.at(x)
        size = np.where(awake, self.absolute() / OF_SIZE, 1.0)
        scout = LSODA(
            lambda elapsed, y: awake * self._flow.slope(t + elapsed, y),
            0.0,
            x,
            max(self._stop - t, self._step),
            rtol=1e-3,
            atol=size,
        )
        reached = np.zeros(len(x))
        try:
            for _ in range(200):
                with warnings.catch_warnings(action="ignore"):
                    scout.step()
                # A runaway would loosen the tolerance without end.
                if scout.status == "failed" or (np.abs(scout.y) > 1e9 * size).any():
                    break
                reached = np.maximum(reached, np.abs(scout.y))
                if scout.status == "finished":
                    break
        except OFF_THE_PATH:
            pass
        self.notice(_CAUTION * reached)
        return bool((self.at(x) > 2 * before).any())
