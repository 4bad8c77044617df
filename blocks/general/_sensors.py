"""Blocks that carry a field from one set of points to another."""

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import (
    DEFAULT_GRID,
    Array,
    Block,
    Field,
    Grid,
    InputError,
    Names,
    Output,
    Value,
    interpolation,
    spline,
    vector,
)


class FieldMap(Block):
    """A fixed linear map from the field `u` to the field `y`."""

    affine = True

    def __init__(self, source: Field, target: Field, matrix: Array) -> None:
        self._matrix = matrix
        super().__init__(inputs={"u": source}, outputs={"y": Output(target, self._mapped, ["u"])})

    def _mapped(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._matrix @ u.u


class Resample(FieldMap):
    """Interpolates a field onto another grid, so that a fine plant can run against a coarse controller."""

    def __init__(self, source: Grid, target: Grid) -> None:
        ends = Field(source), Field(target)
        if source.length != target.length:
            raise InputError(f"the grids have lengths {source.length:g} and {target.length:g}: make them equal")
        super().__init__(*ends, interpolation(source, target.points))


class PointSensors(FieldMap):
    """Reads the field at a few `positions`, and rebuilds it by a cubic spline.

    The spline has zero slope at x = 0, as an insulated end has. Pass `flat=False` where that end exchanges heat.
    """

    def __init__(self, positions: ArrayLike, *, grid: Grid = DEFAULT_GRID, flat: bool = True) -> None:
        field, at = Field(grid), np.unique(vector("positions", positions))
        if len(at) < 2 or at[0] < 0 or at[-1] > grid.length:
            raise InputError(f"positions must be two or more different points from 0 to {grid.length:g}")
        super().__init__(field, field, spline(at, grid.points, flat) @ interpolation(grid, at))
