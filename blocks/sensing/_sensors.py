"""Point readings of the rod and the load."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.cascade import plant_ports
from safecascade.blocks.maths import Rod, rod_from
from safecascade.core import (
    DEFAULT_GRID,
    Array,
    Block,
    Grid,
    InputError,
    Names,
    Output,
    Value,
    Vector,
    interpolation,
    limits,
    vector,
)

#: The observer takes in one reading after another, so its step and its trace grow with their count.
MOST_POSITIONS = 32


class Sensors(Block):
    """Reads the states of the load named in `load`, such as `["y1"]`, and the rod at the `positions` x.

    The outputs `Y_measured` and `u_measured` have the readings in the order given, and an empty list has no port.
    The readings are exact: insert a `Noise` block behind each port. An observer is built from this block, and takes
    its rod and its grid.
    """

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        rod: Rod | None = None,
        load: Sequence[str] = (),
        positions: ArrayLike = (),
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        self.rod = rod = rod_from(A, rod)
        self.grid = rod.fitted(grid)
        #: The measured states of the load, counted from 0.
        self.states = _states(load, rod.order)
        self.positions = _positions(positions, rod, self.grid)
        if not self.states and not len(self.positions):
            raise InputError('there is no sensor: name a state of the load, such as "y1", or a position on the rod')
        self._of_load = np.eye(rod.order)[list(self.states)]
        self._of_field = reading_rows(self.grid, self.positions)

        ports, units = plant_ports(rod, self.grid), rod.units
        inputs, outputs = {}, {}
        if self.states:
            unit = units.y1 if self.states == (0,) else ports["Y"].unit
            readings = Vector(len(self.states), unit=unit, description=f"readings of {', '.join(self.load)}")
            inputs["Y"], outputs["Y_measured"] = ports["Y"], Output(readings, self._load, ["Y"])
        if len(self.positions):
            places = ", ".join(f"{x:g}" for x in self.positions)
            readings = Vector(len(self.positions), unit=units.rod, description=f"readings of u at x = {places}")
            inputs["u"], outputs["u_measured"] = ports["u"], Output(readings, self._field, ["u"])
        super().__init__(inputs=inputs, outputs=outputs)

    @property
    def load(self) -> list[str]:
        """The names of the measured states."""
        return [f"y{state + 1}" for state in self.states]

    @property
    def labels(self) -> list[str]:
        """What each reading is of, the load's first."""
        return self.load + [f"u({x:g})" for x in self.positions]

    @property
    def matrix(self) -> Array:
        """The matrix that takes [Y, u] to all readings, the load's first."""
        n, size = self.rod.order, self.grid.size
        return np.vstack([np.pad(self._of_load, ((0, 0), (0, size))), np.pad(self._of_field, ((0, 0), (n, 0)))])

    def _load(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._of_load @ u.Y

    def _field(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._of_field @ u.u


def reading_rows(grid: Grid, positions: Array) -> Array:
    """The matrix that takes a field to its values at the positions. A sensor on a node reads just that node."""
    if not len(positions):
        return np.zeros((0, grid.size))
    on_node = np.abs(positions[:, None] - grid.points) <= 1e-12 * grid.length
    return np.where(on_node.any(axis=1, keepdims=True), on_node, interpolation(grid, positions))


def _states(load: Sequence[str], order: int) -> tuple[int, ...]:
    names = [load] if isinstance(load, str) else load
    if not isinstance(names, Sequence):
        raise InputError(f'load must be a list of the measured states, such as ["y1"], got {load!r}')
    states = []
    for name in names:
        found = re.fullmatch(r"\s*[yY]([1-9]\d{0,3})\s*", name) if isinstance(name, str) else None
        if not found or int(found[1]) > order:
            known = "its one state is y1" if order == 1 else f"its states are y1 to y{order}"
            raise InputError(f"load names {name!r}, which is no state of the load: {known}")
        states.append(int(found[1]) - 1)
    return tuple(states)


def _positions(positions: ArrayLike, rod: Rod, grid: Grid) -> Array:
    at = vector("positions", positions)
    limits.at_most(len(at), MOST_POSITIONS, "the count of sensors on the rod", "keep fewer")
    for x in at[(at < 0) | (at > grid.length)][:1]:
        raise InputError(f"a sensor at x = {x:g} is off the rod: give positions from 0 to {grid.length:g}")
    # Beyond the field's last point, a reading would depend on U itself.
    for x in at[at > grid.points[-1] * (1 + 1e-12)][:1]:
        raise InputError(
            f"a sensor at x = {x:g} reads little but the input, which sets u({grid.length:g}): move it to "
            f"x = {grid.points[-1] * (1 - 5e-4):.4g} or below"
        )
    return at
