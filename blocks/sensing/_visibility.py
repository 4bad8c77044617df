"""Whether a layout of sensors sees every mode that does not decay, and a layout that would."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from safecascade.blocks.maths import dynamics, spelled
from safecascade.core import Array, InputError

from ._basis import Basis
from ._sensors import Sensors, reading_rows
from ._start import reach

#: A sensor on the rod is blind to a mode that shows less than this share of its peak there.
_FAINT = 0.02
#: A part of a mode that is this far below the whole is rounding.
_ROUNDING = 1e-9
#: The places that are tried for a further sensor, as shares of the rod's length.
_PLACES = (0.0, 0.5, 0.25, 0.75, 0.1, 0.4, 0.6, 0.9)


class _Mode(NamedTuple):
    """The motions that go as e^(rate·t) on the plant with this λ, one in each column. All states count alike."""

    rate: complex
    lam: float
    load: NDArray[np.complex128]
    field: NDArray[np.complex128]


class _Layout(NamedTuple):
    states: tuple[int, ...]
    positions: tuple[float, ...]


def require_visible(sensors: Sensors, basis: Basis, diffusion: float, low: Array, high: Array) -> None:
    """Refuse sensors that miss a lasting mode at a corner of Θ, which reaches from `low` to `high`.

    No observer can then keep its error from growing. This is the Hautus test, with a threshold for the rod.
    """
    corners = dict.fromkeys(product((high[0], low[0]), (high[1], low[1])))
    lasting = [mode for lam, b in corners for mode in _lasting_modes(sensors, basis, diffusion, lam, b)]
    given = _Layout(sensors.states, tuple(sensors.positions))
    for mode in lasting:
        if _shown(mode, given, sensors) < _FAINT:
            better = _better(lasting, given, sensors)
            names = [f"y{i + 1}" for i in sorted(better.states)] + [f"u({x:g})" for x in sorted(better.positions)]
            part = "rod" if np.abs(mode.field).max() > _ROUNDING else "load"
            raise InputError(
                f"sensors on {', '.join(sensors.labels)} cannot see a mode of the {part} that does not decay (s = "
                f"{spelled([mode.rate])} at lambda = {mode.lam:g}), so no observer could follow it: read "
                f"{', '.join(names)} instead"
            )


def _lasting_modes(sensors: Sensors, basis: Basis, diffusion: float, lam: float, b: float) -> Iterator[_Mode]:
    rod, n = sensors.rod, sensors.rod.order
    rates = basis.project @ dynamics(rod, sensors.grid, diffusion, lam, b).state @ basis.lift
    # Each state is counted in the size that the rod gives it, so that no choice of units changes the answer.
    pace = diffusion + np.abs(np.linalg.eigvals(rod.A)).max()
    sizes = reach(rod, b, 1 / pace)
    sizes = np.r_[np.where(sizes > 0, sizes, sizes.max()), np.ones(len(rates) - n)]
    scaled = rates * sizes / sizes[:, None] / pace
    for rate in np.linalg.eigvals(scaled):
        if rate.real >= -_ROUNDING and rate.imag >= 0:
            _, strengths, directions = np.linalg.svd(scaled - rate * np.eye(len(scaled)))
            count = max(1, int(np.sum(strengths < _ROUNDING)))
            motions = directions[-count:].conj().T
            shown_rate = pace * (rate if abs(rate) > _ROUNDING else 0.0)
            yield _Mode(shown_rate, lam, motions[:n], basis.lift[n:, n:] @ motions[n:])


def _shown(mode: _Mode, layout: _Layout, sensors: Sensors) -> float:
    """The share of its peak that the mode shows at the best sensor. A state of the load shows all of it or none."""
    on_load = mode.load[list(layout.states)]
    on_rod = reading_rows(sensors.grid, np.array(layout.positions)) @ mode.field
    readings, count = np.vstack([on_load, on_rod]), mode.load.shape[1]
    if _rank(readings) < count:
        return 0.0
    if count > 1 or np.abs(on_load).max(initial=0.0) > _ROUNDING:
        return 1.0
    return float(np.abs(on_rod).max() / np.abs(mode.field).max())


def _rank(readings: NDArray[np.complex128]) -> int:
    return int(np.linalg.matrix_rank(readings, tol=_ROUNDING)) if len(readings) else 0


def _better(lasting: Sequence[_Mode], given: _Layout, sensors: Sensors) -> _Layout:
    """The given layout with one sensor moved along the rod, if that does; or else with the most telling ones added."""
    places = [x for share in _PLACES if (x := share * sensors.grid.length) <= sensors.grid.points[-1]]

    def merit(layout: _Layout) -> tuple[int, int, float]:
        shares = np.array([_shown(mode, layout, sensors) for mode in lasting])
        # Modes that share one rate need a sensor each, so a sensor that tells one more of them apart has merit too.
        told_apart = sum(_rank(mode.load[list(layout.states)]) for mode in lasting if mode.load.shape[1] > 1)
        return int(np.sum(shares >= _FAINT)), told_apart, round(float(shares.min()), 2)

    moved = [
        _Layout(given.states, (*given.positions[:i], x, *given.positions[i + 1 :]))
        for i in range(len(given.positions))
        for x in places
    ]
    if moved and merit(best := max(moved, key=merit))[0] == len(lasting):
        return best
    layout = given
    while merit(layout)[0] < len(lasting):
        states, positions = layout
        added = [_Layout((*states, i), positions) for i in range(sensors.rod.order) if i not in states]
        added += [_Layout(states, (*positions, x)) for x in places if x not in positions]
        if not added:
            break
        layout = max(added, key=merit)
    return layout
