"""The plant's exact step under a held input.

Both functions compute a matrix exponential by scaling and squaring, since SciPy's cannot be traced. They carry
e^(Fh) − I in place of e^(Fh), so that no digit is lost while h is tiny.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from safecascade.core import Array, Grid, Value, exponential_changes, require

from ._discrete import curvature_matrices, fastest_rate, modes
from ._rod import Rod

_MODAL_SQUARINGS = 20
#: The order of the Taylor series over the first, tiny step.
_ORDER = 4


class Affine(NamedTuple):
    """state·x + input·U + constant, where x = [Y, u]: either x′, or x one step later."""

    state: Value
    input: Value
    constant: Value


def dynamics(rod: Rod, grid: Grid, diffusion: Value, lam: Value, b: Value) -> Affine:
    """x′, where `diffusion` is ε / length²."""
    n, curvature = rod.order, curvature_matrices(rod, grid)
    own, per_b, per_diffusion, per_lam = _state_matrix_parts(rod, grid)
    return Affine(
        own + b * per_b + diffusion * per_diffusion + lam * per_lam,
        diffusion * np.concatenate([np.zeros(n), curvature.input]),
        np.concatenate([rod.source, diffusion * curvature.constant - lam * rod.ambient]),
    )


@lru_cache(maxsize=2)
def _state_matrix_parts(rod: Rod, grid: Grid) -> Array:
    n, curvature = rod.order, curvature_matrices(rod, grid)
    parts = np.zeros((4, n + grid.size, n + grid.size))
    own, per_b, per_diffusion, per_lam = parts
    own[:n, :n], per_b[:n, n] = rod.A, rod.direction
    per_diffusion[n:], per_lam[n:, n:] = np.hstack([curvature.load, curvature.field]), np.eye(grid.size)
    return parts


def transition(rod: Rod, grid: Grid, diffusion: Value, lam: Value, b: Value, dt: Value) -> Affine:
    """x after the time dt."""
    method = _all_at_once if rod.near_load.any() else _mode_by_mode
    return method(rod, grid, diffusion, lam, b, dt)


def _all_at_once(rod: Rod, grid: Grid, diffusion: Value, lam: Value, b: Value, dt: Value) -> Affine:
    """For a load that acts back on the rod. U and the constant 1 join the state, and do not move."""
    stiffness = fastest_rate(rod, grid)
    squarings = math.ceil(math.log2(stiffness)) + 14
    longest = 2.0**squarings / (diffusion * stiffness + np.abs(lam) + rod.fastest_pole)
    require(dt <= longest, "the step is too long for this rod: make it at most {}", longest)

    rates = dynamics(rod, grid, diffusion, lam, b)
    size = rod.order + grid.size
    moving = np.column_stack([rates.state, rates.input, rates.constant])
    change = exponential_changes(moving * (dt / 2**squarings), _ORDER, squarings)[-1]
    return Affine(np.eye(size) + change[:, :size], change[:, size], change[:, size + 1])


def _mode_by_mode(rod: Rod, grid: Grid, diffusion: Value, lam: Value, b: Value, dt: Value) -> Affine:
    """For a load that does not act back. Then the rod's modes move apart, which costs far less on a fine grid."""
    rod_modes, curvature = modes(rod, grid), curvature_matrices(rod, grid)
    rates = lam - diffusion * rod_modes.rates
    response = _modal_response(rod, rates, dt)
    at_near_end = b * rod_modes.shapes[0]

    def held(drive: Value) -> Value:
        """The change in x that a constant term in u_t makes."""
        modal = rod_modes.inverse @ drive
        on_load = (response.load_by_drive * at_near_end) @ modal
        return np.concatenate([on_load, rod_modes.shapes @ (response.mode_by_drive * modal)])

    state = np.block(
        [
            [np.eye(rod.order) + response.load_by_load, (response.load_by_mode * at_near_end) @ rod_modes.inverse],
            [np.zeros((grid.size, rod.order)), (rod_modes.shapes * np.exp(rates * dt)) @ rod_modes.inverse],
        ]
    )
    constant = np.zeros(rod.order + grid.size)
    if rod.ambient:
        constant = constant + held(diffusion * curvature.constant - lam * rod.ambient)
    if rod.source.any():
        constant = constant + np.concatenate([response.load_by_source, np.zeros(grid.size)])
    return Affine(state, held(diffusion * curvature.input), constant)


class _Response(NamedTuple):
    """What changes over a step, if each mode z′ = rate·z + drive acts on Y′ = AY + direction·z + source."""

    load_by_load: Value
    load_by_mode: Value
    load_by_drive: Value
    load_by_source: Value
    mode_by_drive: Value


def _modal_response(rod: Rod, rates: Value, dt: Value) -> _Response:
    A, direction, h = rod.A, rod.direction, dt / 2**_MODAL_SQUARINGS
    by_load: Value = 0.0
    by_mode = by_drive = by_source = gain = by_load
    # Taylor's series over h. On entering the loop, each term is the one of order k − 1.
    load_term, source_term, gain_term = h * A, h * rod.source, h * np.ones(len(rates))
    mode_term = np.outer(direction, gain_term)
    for k in range(2, _ORDER + 2):
        by_load, by_mode, by_source = by_load + load_term, by_mode + mode_term, by_source + source_term
        by_drive, gain = by_drive + mode_term * (h / k), gain + gain_term
        load_term, source_term = A @ load_term * (h / k), A @ source_term * (h / k)
        gain_term = gain_term * rates * (h / k)
        mode_term = A @ mode_term * (h / k) + np.outer(direction, gain_term)

    # A mode too fast for the series settles at once.
    settles, fast_rates = rates * h < -0.5, np.minimum(rates, -0.5 / h)
    gain = np.where(settles, np.expm1(rates * h) / fast_rates, gain)
    by_mode = np.where(settles, np.outer(direction, gain), by_mode)
    by_drive = np.where(settles, np.outer(direction, (gain - h) / fast_rates), by_drive)

    for _ in range(_MODAL_SQUARINGS):
        twice = 2 + rates * gain  # 1 + e^(rate·h)
        by_drive = 2 * by_drive + by_load @ by_drive + by_mode * gain
        by_mode = by_load @ by_mode + by_mode * twice
        if rod.source.any():
            by_source = 2 * by_source + by_load @ by_source
        by_load, gain = 2 * by_load + by_load @ by_load, gain * twice
    return _Response(by_load, by_mode, by_drive, by_source, gain)
