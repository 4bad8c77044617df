"""How an observer's belief moves between readings, and how its error does.

The belief is [Y, u, d, Δλ, Δb]: the plant's state on the whole grid, a disturbance d at the input, and how far λ and
b lie from the centre of Θ. Its error is [Y, z, d, Δλ, Δb], where z has the rod in the few shapes of a `Basis`. So the
estimate is as accurate as the grid, while the covariance, whose cost is cubic in its size, stays small on any grid.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from safecascade.blocks.maths import Rod, dynamics, transition
from safecascade.core import Grid, Names, Value, when

from ._basis import Basis, side_by_side

#: The places of d, Δλ and Δb, in the belief and in its error.
DISTURBANCE, LAMBDA, B = -3, -2, -1
PLANT, PARAMETERS = slice(DISTURBANCE), slice(LAMBDA, None)
#: For how long an error in a rate, and a disturbance, are taken to keep their sign, in units of length² / ε.
_ERROR_LASTS, _DISTURBANCE_LASTS = 0.05, 0.5


class Moved(NamedTuple):
    """The belief and the covariance of its error after a step, or their rates."""

    belief: Value
    covariance: Value


class Prediction:
    """The plant's equations around the centre of Θ. In `p`, `centre` has that λ and b, and `diffusion` ε / length²."""

    def __init__(self, rod: Rod, grid: Grid, basis: Basis) -> None:
        self.rod, self.grid, self.basis, n = rod, grid, basis, rod.order
        #: The matrix that takes an error to a change in the belief.
        self.lift = side_by_side(basis.lift, np.eye(3))
        self.size, self.error_size = self.lift.shape
        plant_size, short_size = basis.lift.shape
        self._is_rod, self._is_shape = 1.0 * (np.arange(plant_size) >= n), 1.0 * (np.arange(short_size) >= n)
        self._between_shapes = np.outer(self._is_shape, self._is_shape)
        self._direction = np.pad(rod.direction, (0, short_size - n))
        self._along_direction = np.outer(self._direction, self._direction)
        #: The row that takes [Y, z] to u(0).
        self._near_end = basis.lift[n]
        self._load_terms = np.pad(np.abs(rod.A), ((0, short_size - n), (0, 0)))
        self._only_disturbance = np.diag(np.eye(self.error_size)[DISTURBANCE])
        self._beside, self._below = np.zeros((short_size, 3)), np.zeros((3, self.error_size))

    def prepare(self, diffusion: Value, centre: Value) -> dict[str, Value]:
        rates, forgetting = (
            dynamics(self.rod, self.grid, diffusion, centre[0], centre[1]),
            diffusion / _DISTURBANCE_LASTS,
        )
        return {
            "rates": rates.state,
            "rates_by_input": rates.input,
            "constant_rates": rates.constant,
            "error_rates": self.basis.project @ rates.state @ self.basis.lift,
            "error_rates_by_input": self.basis.project @ rates.input,
            "forgetting": forgetting,
        }

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        at_centre = self.grid, p.diffusion, p.centre[0], p.centre[1], dt
        free, forced, offset = transition(self.rod, *at_centre)
        # What one unit of b·u(0), held over the step, does to the plant. It is exact however stiff the load is.
        pushed = transition(replace(self.rod, source=self.rod.direction, ambient=0.0), *at_centre).constant
        project, remembered = self.basis.project, np.exp(-p.forgetting * dt)
        error_free = project @ free @ self.basis.lift
        return {
            "free": free,
            "forced": forced,
            "offset": offset,
            "pushed": pushed,
            "remembered": remembered,
            "error_free": error_free,
            "error_forced": project @ forced,
            "error_pushed": project @ pushed,
            "error_free_by_b": np.outer(project @ pushed, (self._near_end + self._near_end @ error_free) / 2),
            "last_rows": (np.eye(self.error_size) + (remembered - 1) * self._only_disturbance)[DISTURBANCE:],
            "new_disturbance": p.disturbance**2 * (1 - remembered**2) * self._only_disturbance,
        }

    def rate(self, belief: Value, covariance: Value, U: Value, p: Names) -> Moved:
        plant, (disturbance, d_lambda, d_b) = belief[PLANT], belief[DISTURBANCE:]
        excess, near_value = self._excess(plant), plant[self.rod.order]
        at_centre = p.rates @ plant + p.rates_by_input * (U + disturbance) + p.constant_rates
        rate = at_centre + d_lambda * excess + d_b * near_value * (self.basis.lift @ self._direction)

        by_plant = p.error_rates + d_lambda * np.diag(self._is_shape) + d_b * np.outer(self._direction, self._near_end)
        columns = by_plant, p.error_rates_by_input, self.basis.project @ excess, near_value * self._direction
        jacobian = np.concatenate([np.column_stack(columns), -p.forgetting * self._only_disturbance[DISTURBANCE:]])
        carried = jacobian @ covariance
        spreading = self._spreading(belief, covariance, U, rate, p.error_rates_by_input, p)
        new_disturbance = 2 * p.forgetting * p.disturbance**2 * self._only_disturbance
        return Moved(
            np.concatenate([rate, (-p.forgetting * disturbance, 0.0, 0.0)]),
            carried + carried.T + spreading + new_disturbance,
        )

    def step(self, belief: Value, covariance: Value, U: Value, p: Names, dt: Value) -> Moved:
        """The exact step at the centre of Θ, with Δλ and Δb added to second order in dt (Strang's splitting)."""
        plant, (disturbance, d_lambda, d_b), n = belief[PLANT], belief[DISTURBANCE:], self.rod.order
        half_growth, excess = np.expm1(d_lambda * dt / 2), self._excess(plant)
        moved = p.free @ (plant + half_growth * excess) + p.forced * (U + disturbance) + p.offset
        moved_excess = self._excess(moved)
        moved = moved + half_growth * moved_excess
        near_value = (plant[n] + moved[n]) / 2
        moved = moved + p.pushed * (d_b * near_value)

        growth, project = 1 + half_growth * self._is_shape, self.basis.project
        by_plant = growth[:, None] * p.error_free * growth + d_b * p.error_free_by_b
        by_lambda = dt / 2 * (by_plant @ (project @ excess) + project @ moved_excess)
        columns = by_plant, p.error_forced, by_lambda, near_value * p.error_pushed
        jacobian = np.concatenate([np.column_stack(columns), p.last_rows])
        spreading = self._spreading(belief, covariance, U, (moved - plant) / dt, p.error_forced / dt, p)
        return Moved(
            np.concatenate([moved, (p.remembered * disturbance, d_lambda, d_b)]),
            jacobian @ covariance @ jacobian.T + dt * spreading + p.new_disturbance,
        )

    def _spreading(self, belief: Value, covariance: Value, U: Value, rate: Value, by_input: Value, p: Names) -> Value:
        """How fast the covariance grows through what the Jacobian leaves out.

        `rate` is that of [Y, u], and `by_input` is what a unit of U adds to that of [Y, z].
        """
        rod, n, of_plant = self.rod, self.rod.order, covariance[PLANT, PLANT]
        # The errors in λ and b multiply that in u. Without these products the filter grows sure of itself too early.
        near_variance = self._near_end @ of_plant @ self._near_end
        products = covariance[LAMBDA, LAMBDA] * self._between_shapes * of_plant
        products = products + covariance[B, B] * near_variance * self._along_direction

        def of_the_model() -> Value:
            """For a model that is wrong in the pace of the rod, in the input's strength, and in each term of Y′."""
            pace = self._is_shape * (self.basis.project @ rate)
            strength = by_input * (U if rod.flux else U - rod.ambient)
            terms = self._load_terms @ np.abs(belief[:n] - p.rest)
            terms = terms + np.abs(self._direction * (p.centre[1] * (belief[n] - rod.ambient)))
            return p.model_error**2 * (np.outer(pace, pace) + np.outer(strength, strength) + np.diag(terms**2))

        errors = when(p.model_error > 0, lambda: products + of_the_model(), lambda: products)
        growth = errors * (_ERROR_LASTS / p.diffusion)
        return np.concatenate([np.concatenate([growth, self._beside], axis=1), self._below])

    def _excess(self, plant: Value) -> Value:
        """What λ multiplies: u − ambient, and 0 for the load."""
        return self._is_rod * (plant - self.rod.ambient)
