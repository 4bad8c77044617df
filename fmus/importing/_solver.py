"""The integration of a Model Exchange FMU between its events.

The method is Radau IIA of order 5. In a feedback loop the held inputs jump at every step. A multistep method such as
CVode's would begin again at order 1 each time, and its errors would add up as the step shrinks; a one-step method
loses nothing. It also never looks past the end of a step, and SciPy's runs on every platform and in any thread.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import Radau
from scipy.linalg import lapack

from safecascade.core import Array

from ._binary import DISCARD, FMUFailure, SolverFailure
from ._instance import CallFailed, Instance

#: Where in a step the indicators are looked at. More than its end, since one may cross zero and come back.
_LOOKS = (0.25, 0.5, 0.75, 1.0)
#: The absolute tolerance over the relative one and the state's nominal value. Many FMUs call every nominal value 1.
_SMALL = 1e-3


class Solver:
    """After each call the FMU stands at `time`, with the states of that time."""

    def __init__(self, fmu: Instance, tolerance: float) -> None:
        self._fmu, self._tolerance = fmu, tolerance
        self._radau: Any = None
        self._jacobian: Array | None = None
        #: The step that the solver proposed after the last jump, and so a good first step after the next.
        self._first_step: float | None = None
        self._discarded: CallFailed | None = None

    def restart(self, time: float) -> None:
        """Go on from the FMU's own states, after an event."""
        self.time, self._radau = time, None
        self._states = self._fmu.states()
        self._indicators = self._fmu.indicators()

    def step(self, end: float) -> bool:
        """Take one step towards the end. True if it stops because an indicator has crossed zero."""
        begin = self.time
        if len(self._states) and end - begin > 16 * math.ulp(end):
            reached, states_at = self._integrate(end)
        else:
            reached, states_at = end, lambda time: self._states
        crossing = self._first_crossing(begin, reached, states_at) if len(self._indicators) else None
        self.time = reached if crossing is None else crossing
        self._states = states_at(self.time)
        self._fmu.set_time_and_states(self.time, self._states)
        return crossing is not None

    def _integrate(self, end: float) -> tuple[float, Callable[[float], Array]]:
        """The time after one step of the method, and the states as a function of time on that step."""
        self._discarded = None
        while True:
            is_first = self._radau is None
            radau = self._radau = self._new_radau(end) if is_first else self._radau
            radau.t_bound, radau.status = end, "running"
            radau.step()
            if radau.status == "failed" or radau.t == self.time:
                raise self._failure()
            if math.isfinite(radau.error_norm_old) and np.isfinite(radau.y + radau.f).all():
                break
            # SciPy accepts a step whose error or last slope is NaN. Take it back, and try a shorter one.
            self._radau, self._first_step = None, (radau.t - self.time) / 4
            if self._first_step < 16 * math.ulp(end):
                raise self._failure()
        if is_first:
            self._first_step = radau.h_abs
        reached = end if end - radau.t <= 16 * math.ulp(end) else float(radau.t)
        return reached, lambda time: radau.y if time == reached else radau.dense_output()(time)

    def _failure(self) -> FMUFailure:
        return self._discarded or SolverFailure("its states overflowed, became NaN or changed infinitely fast")

    def _new_radau(self, end: float) -> Any:
        if not np.isfinite(self._states + self._slope(self.time, self._states)).all():
            raise self._failure()
        nominals = np.abs(self._fmu.nominals())
        self._nominals = np.where(np.isfinite(nominals) & (nominals > 0), nominals, 1.0)
        # The old Jacobian serves until Newton's iteration slows down, and then the solver asks for a new one.
        kept = [] if self._jacobian is None else [self._jacobian]
        radau = Radau(
            self._slope,
            self.time,
            self._states,
            end,
            rtol=self._tolerance,
            atol=_SMALL * self._tolerance * self._nominals,
            jac=lambda time, states: kept.pop() if kept else self._differences(time, states),
            first_step=self._first_step and min(self._first_step, end - self.time),
        )
        # SciPy's checks around LAPACK and the slope take longer than the work itself on a model of this size.
        radau.fun, radau.lu, radau.solve_lu = self._slope, _factor, _solve
        return radau

    def _slope(self, time: float, states: Array) -> Array:
        try:
            self._fmu.set_time_and_states(time, states)
            return self._fmu.derivatives()
        except CallFailed as failure:
            if failure.status != DISCARD:
                raise
            self._discarded = failure  # the FMU asks for a shorter step, which is also the solver's answer to NaN
            return np.full(len(states), np.nan)

    def _differences(self, time: float, states: Array) -> Array:
        """The Jacobian by forward differences. It only steers Newton's iteration, so it need not be exact."""
        slope = self._slope(time, states)
        nudges = 1e-7 * np.maximum(np.abs(states), _SMALL * self._nominals)
        rows = np.array([self._slope(time, states + nudge) - slope for nudge in np.diag(nudges)])
        self._jacobian = jacobian = np.nan_to_num(rows.T / nudges, nan=0.0, posinf=0.0, neginf=0.0)
        return jacobian

    def _first_crossing(self, begin: float, end: float, states_at: Callable[[float], Array]) -> float | None:
        """The first time just after an indicator has changed between z > 0 and z ≤ 0, or has risen to 0."""

        def indicators_at(time: float) -> Array:
            self._fmu.set_time_and_states(time, states_at(time))
            return self._fmu.indicators()

        def has_crossed(now: Array) -> bool:
            before = self._indicators
            return bool(np.any(((now > 0) != (before > 0)) | ((now == 0) & (before < 0))))

        early = begin
        for fraction in _LOOKS:
            late = end if fraction == 1 else begin + fraction * (end - begin)
            if has_crossed(now := indicators_at(late)):
                break
            early, self._indicators = late, now
        else:
            return None
        while late - early > 4 * math.ulp(abs(end) + end - begin):
            middle = (early + late) / 2
            early, late = (early, middle) if has_crossed(indicators_at(middle)) else (middle, late)
        return late


def _factor(matrix: Any) -> Any:
    return (lapack.zgetrf if matrix.dtype.kind == "c" else lapack.dgetrf)(matrix)[:2]


def _solve(factors: Any, right_side: Any) -> Any:
    return (lapack.zgetrs if factors[0].dtype.kind == "c" else lapack.dgetrs)(*factors, right_side)[0]
