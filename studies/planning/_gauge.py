"""How far inside each limit the signals of a run are, and how that depends on the plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, InputError
from safecascade.diagrams.results import Result
from safecascade.studies.runs import Point, naming

from ._limits import Limit
from ._loop import Loop, Trial
from ._timing import Layout, output_of

#: Superposition must hold to this share of a signal's range. An imported FMU's solver is seldom better.
_AFFINE = 1e-4


class Column(NamedTuple):
    """One edge of a limit, for one element of its signal. The side is 0 for the lower edge and 1 for the upper."""

    limit: Limit
    element: int
    side: int


class Gauge:
    """The *slack* of a column is the distance of its signal from its edge, positive inside.

    A *row* is a column at one of the layout's looks, while the limit is owed. Rows are ordered by column, then time.
    """

    def __init__(self, limits: Sequence[Limit], layout: Layout, step: float) -> None:
        self.limits, self.layout, self._step = limits, layout, step
        steps = np.arange(layout.steps + 1)
        self.columns: list[Column] = []
        edges, owed = [], []
        for limit in limits:
            # An end that lies between two steps is covered by owing the limit at both of them.
            first, last = np.floor(limit.during[0] / step + 1e-9), np.ceil(limit.during[1] / step - 1e-9)
            during = (steps >= max(first, limit.of_rate)) & (steps <= last)
            for side, edge in enumerate(limit.edges(steps / (1 / step))):
                if (exists := np.isfinite(edge) & during).any():
                    self.columns += [Column(limit, element, side) for element in limit.elements]
                    edges += [np.where(np.isfinite(edge), edge, 0.0) * np.ones(len(steps))] * len(limit.elements)
                    owed += [exists] * len(limit.elements)
        self._signs = np.array([[-1.0 if column.side else 1.0] for column in self.columns])
        #: For each column and step.
        self.edges, self.owed = np.array(edges), np.array(owed)
        #: For each row.
        self.column, self._look = np.nonzero(self.owed[:, layout.looks])
        self.step = layout.looks[self._look]

    def slacks(self, result: Result) -> Array:
        """For each column and step."""
        signals = np.empty(self.edges.shape)
        for row, (limit, element, _) in zip(signals, self.columns, strict=True):
            values = result[limit.signal].reshape(len(row), -1)[:, element]
            row[:] = np.diff(values, prepend=values[0]) / self._step if limit.of_rate else values
        return np.asarray(self._signs * (signals - self.edges))

    def rows(self, values: Array) -> Array:
        """Of values for each column and step, those of the rows."""
        return values[self.column, self.step]

    def dips(self, slacks: Array) -> Array:
        """For each row, how far the slack sinks between it and a neighbour, below the lesser of the two."""
        looks, slacks = self.layout.looks, np.where(self.owed, slacks, np.finfo(float).max)
        ends = np.minimum(slacks[:, looks[:-1]], slacks[:, looks[1:]])
        between = np.pad(np.maximum(ends - np.minimum.reduceat(slacks, looks[:-1], axis=1), 0.0), ((0, 0), (1, 1)))
        return np.asarray(np.maximum(between[:, :-1], between[:, 1:])[self.column, self._look])

    def of(self, limit: Limit, side: int | None = None) -> NDArray[np.bool_]:
        """Which rows belong to this limit, or to one side of it."""
        chosen = [column.limit is limit and side in (None, column.side) for column in self.columns]
        return np.array(chosen)[self.column]

    def at_rest(self, values: Array) -> Array:
        """For each row, the value in the last row of its column."""
        return values[..., np.searchsorted(self.column, self.column, side="right") - 1]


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
