"""The PID controller."""

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import NEVER, SCALAR, Names, Signal, Value, require, require_positive

from ._elementwise import Limited, described

#: Unless `t_filter` is given, the derivative amplifies fast changes this many times as much as kp does.
_DERIVATIVE_GAIN = 10


class PID(Limited):
    """y = (kp + ki / s + kd·s / (t_filter·s + 1)) u for the error u, clipped to [−limit, limit] or [lower, limit].

    `t_filter` is a tenth of kd / kp unless given. Keep a fixed step well below it: the input is held over a step, so
    the filter sees a staircase. While y is clipped, the integral is led back with the time constant `t_tracking`,
    by default kp / ki, and so does not wind up. Without kp, it stops instead.
    """

    _keeps_unit = False

    def __init__(
        self,
        kp: ArrayLike = 0.0,
        ki: ArrayLike = 0.0,
        kd: ArrayLike = 0.0,
        *,
        t_filter: ArrayLike | None = None,
        limit: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        t_tracking: ArrayLike | None = None,
        signal: Signal = SCALAR,
    ) -> None:
        parameters = {
            "kp": (kp, "proportional gain"),
            "ki": (ki, "integral gain"),
            "kd": (kd, "derivative gain"),
            "t_filter": (t_filter, "time constant of the derivative's filter"),
            "t_tracking": (t_tracking, "time constant of the anti-windup"),
        }
        super().__init__(signal, described(parameters) | self._bounds(limit, lower, "output"))

    def check(self, p: Names) -> None:
        super().check(p)
        require_positive(p, *(name for name in ("t_filter", "t_tracking") if hasattr(p, name)))
        if not hasattr(p, "t_filter"):
            require((p.kd == 0) | (p.kp != 0), "t_filter cannot follow from kd / kp when kp is 0: give it")

    def prepare(self, p: Names) -> dict[str, Value]:
        def ratio(a: Value, b: Value) -> Value:
            return np.where(b != 0, np.abs(a / np.where(b != 0, b, 1.0)), 0.0)[()]

        given = hasattr(p, "t_tracking")
        return {
            "filter_rate": 1 / p.t_filter if hasattr(p, "t_filter") else _DERIVATIVE_GAIN * ratio(p.kp, p.kd),
            # Without an integral there is nothing to lead back.
            "tracking_rate": np.where(p.ki != 0, 1 / p.t_tracking, 0.0)[()] if given else ratio(p.ki, p.kp),
        }

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        stops = (p.tracking_rate == 0) & (p.ki != 0)
        return {
            "filter_share": -np.expm1(-dt * p.filter_rate),
            # No step leads the integral back by more than all of the excess.
            "tracking_share": np.minimum(dt * np.where(stops, NEVER**0.5, p.tracking_rate), 1.0),
        }

    def initial_state(self, p: Names) -> Value:
        return np.zeros(2 * self._signal.width)

    def _parts(self, x: Value) -> tuple[Value, Value]:
        """The integral term, and the input after the derivative's filter."""
        width = self._signal.width
        return self._shaped(x[:width]), self._shaped(x[width:])

    def _wanted(self, x: Value, u: Names, p: Names) -> Value:
        integral, filtered = self._parts(x)
        return p.kp * u.u + integral + p.kd * p.filter_rate * (u.u - filtered)

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._clipped(self._wanted(x, u, p), p)

    def _excess(self, x: Value, u: Names, p: Names) -> Value:
        wanted = self._wanted(x, u, p)
        return wanted - self._clipped(wanted, p)

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        (_, filtered), excess, growth = self._parts(x), self._excess(x, u, p), p.ki * u.u
        stopped = np.where(p.tracking_rate == 0, excess * growth, -1.0) > 0
        integral_rate = np.where(stopped, 0.0, growth - p.tracking_rate * excess)
        return np.hstack([integral_rate, p.filter_rate * (u.u - filtered)])

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        integral, filtered = self._parts(x)
        integral = integral + dt * p.ki * u.u - p.tracking_share * self._excess(x, u, p)
        return np.hstack([integral, filtered + p.filter_share * (u.u - filtered)])
