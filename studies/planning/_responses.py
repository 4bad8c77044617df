"""How one plant's signals depend on the plan, and the check that they do so affinely."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safecascade.core import Array, InputError
from safecascade.studies.runs import Point, naming

from ._gauge import Gauge
from ._loop import Loop, Trial
from ._timing import output_of

#: Superposition must hold to this share of a signal's range. An imported FMU's solver is seldom better.
_AFFINE = 1e-4


class Affine(NamedTuple):
    """Some values of a run, as bare + slopes·c for the plan's coefficients c."""

    bare: Array
    slopes: Array

    def at(self, coefficients: Array) -> Array:
        return np.asarray(self.bare + self.slopes @ coefficients)


@dataclass(frozen=True)
class Response:
    """Of the ideal loop: the slack in each row of the gauge, and y1 and U at the layout's `glances`."""

    slack: Affine
    output: Affine
    input: Affine


def response_of(loop: Loop, gauge: Gauge, plant: Point | None, floor: float) -> Response:
    """One run for each coefficient, one with none, and one with all of them, which must be the sum of the others."""
    layout = gauge.layout

    def run(coefficients: Array) -> tuple[Array, Array, Array]:
        result = loop.ideal(Trial(plant), layout.played(coefficients, floor), layout.steps)
        U = result[loop.U] if loop.U else np.zeros(len(result.time))
        return gauge.rows(gauge.slacks(result)), output_of(loop, result)[layout.glances], U[layout.glances]

    bare = run(np.zeros(layout.size))
    pushed = zip(*map(run, np.eye(layout.size)), strict=True)
    response = Response(*(Affine(none, (np.array(each) - none).T) for none, each in zip(bare, pushed, strict=True)))
    # Both signs and other sizes than those above, since a dead zone or a clip may spare some of them.
    mixed = 3 * np.sin(np.arange(1.0, layout.size + 1))
    error = np.abs(run(mixed)[0] - response.slack.at(mixed))
    moved = np.abs(response.slack.slopes) @ np.abs(mixed)
    for limit in gauge.limits:
        rows = gauge.of(limit)
        rounding = 1e-10 * np.abs(response.slack.bare[rows]).max(initial=0.0)
        if error[rows].max(initial=0.0) > _AFFINE * moved[rows].max(initial=0.0) + rounding:
            raise InputError(
                f"no plan can be made, as the loop is not affine in δ{naming(plant)}: the responses of "
                f"{limit.signal} to the parts of a plan add up to its response to the whole only within "
                f"{error[rows].max():.3g}. Model an actuator's limits with Saturation and RateLimiter, which a plan "
                "keeps from acting, and take other nonlinear blocks out"
            )
    return response
