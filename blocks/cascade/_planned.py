"""The δ generator that plays a plan."""

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.maths import NO_UNITS, Units
from safecascade.core import (
    Block,
    InputError,
    Names,
    Output,
    Parameter,
    Scalar,
    Surroundings,
    Value,
    require,
    require_positive,
    smooth,
    vector,
    when,
)

from ._signals import delta_port

#: Every block has room for this many knots, so that all plans share one compiled loop and one FMU.
KNOTS = 128


class PlannedDelta(Block):
    """δ(t) = plan(t) + sign·floor, in the place of `Delta`. `plan_delta` makes the plan.

    Between two knots the plan is the cubic with their values and slopes. After the last knot it dies out as
    e^(−fade·t). With no arguments it is zero.

    Args:
        times: The knots' times since the start of the run: 0 first, then rising. There may be 128 at most.
        values: The plan at each knot, with its own sign.
        slopes: Its rate of change at each knot. By default they are differences of the values.
        fade: The rate at which the last value dies out. It is needed only if that value is not 0.
        floor: The size D of the lasting part of δ, which takes its sign from the barrier.
        units: Labels for the port and the parameters.
    """

    def __init__(
        self,
        times: ArrayLike = (0.0,),
        values: ArrayLike = (0.0,),
        slopes: ArrayLike | None = None,
        *,
        fade: float | None = None,
        floor: float = 0.0,
        units: Units = NO_UNITS,
    ) -> None:
        times = vector("times", times)
        if not 1 <= len(times) <= KNOTS:
            raise InputError(f"times must have from 1 to {KNOTS} knots, got {len(times)}")
        for repeated in times[1:][np.diff(times) <= 0][:1]:
            raise InputError(f"times must rise, and {repeated:g} does not: sort the knots, and give each time once")
        values = vector("values", values, len(times), "one for each time")
        if slopes is None:
            slopes = np.gradient(values, times) if len(times) > 1 else [0.0]
        slopes = vector("slopes", slopes, len(times), "one for each time")
        if fade is None and values[-1] != 0:
            raise InputError("values must end with 0, as δ has to die out: add a knot, or give the rate `fade`")
        spare = KNOTS - len(times)
        times, values, slopes = (np.pad(each, (0, spare), "edge") for each in (times, values, slopes))
        super().__init__(
            inputs={"sign": Scalar(description="sign of the δ that raises h")},
            outputs={"delta": Output(delta_port(units), self._delta, ["sign"])},
            parameters={
                "times": Parameter(times, "times of the knots; spare ones repeat the last", units.duration),
                "values": Parameter(values, "the plan at the knots", units.input),
                "slopes": Parameter(slopes, "the plan's slope at the knots"),
                "fade": Parameter(1.0 if fade is None else fade, "decay rate after the last knot", units.rate),
                "floor": Parameter(floor, "floor D under the size of δ", units.input),
            },
        )

    def check(self, p: Names) -> None:
        require_positive(p, "fade")
        require(p.floor >= 0, "floor must not be negative, got {}: it takes its sign from the barrier", p.floor)
        require(p.times[0] == 0, "times must begin with 0, got {}", p.times[0])
        require(np.all(p.times[1:] >= p.times[:-1]), "times must rise: sort the knots")

    def prepare(self, p: Names) -> dict[str, Value]:
        """For each piece: when it begins, and its cubic in powers of the time since then."""
        width = p.times[1:] - p.times[:-1]
        width = np.where(width > 0, width, 1.0)  # the pieces between spare knots are never played
        chord = (p.values[1:] - p.values[:-1]) / width
        first, last = p.slopes[:-1], p.slopes[1:]
        square, cube = (3 * chord - 2 * first - last) / width, (first + last - 2 * chord) / width**2
        return {"pieces": np.stack([p.times[:-1], p.values[:-1], first, square, cube])}

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {"t0": t}

    def _delta(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        elapsed, end = np.maximum(t - p.t0, 0.0), p.times[-1]

        def between_knots() -> Value:
            with smooth():
                playing = np.where((p.times[:-1] <= elapsed) & (elapsed < p.times[1:]), 1.0, 0.0)
            begin, value, slope, square, cube = p.pieces @ playing
            since = elapsed - begin
            return value + since * (slope + since * (square + since * cube))

        planned = when(elapsed < end, between_knots, lambda: p.values[-1] * np.exp(p.fade * (end - elapsed)))
        return planned + np.sign(u.sign) * p.floor

    def summary_entries(self, around: Surroundings) -> dict[str, float | None]:
        floor = self.parameters["floor"]
        return {"floor": floor} if floor else {}
