"""What an observer is told of the plant's start: a guess, and how far off that may be."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from safecascade.blocks.cascade import plant_ports
from safecascade.blocks.maths import Rod
from safecascade.core import Array, Grid, InputError, Parameter, Value, array, vector
from safecascade.core.formulas import formula

from ._sensors import Sensors

#: The errors of the guessed profile at two points are alike if the points are closer than this share of the rod.
_CORRELATION_LENGTH = 0.25
#: Up to so many unknowns, every combination of their signs is a corner.
_ALL_SIGNS = 3


def start_parameters(
    sensors: Sensors,
    b: float,
    u0_size: float,
    Y0_size: ArrayLike | None,
    u0_guess: str | ArrayLike | None,
    Y0_guess: ArrayLike | None,
) -> dict[str, Parameter]:
    """The guesses and sizes as parameters. Without a guess, the plant is taken to rest at the ambient value."""
    rod, grid = sensors.rod, sensors.grid
    if Y0_size is None and (hidden := [f"y{i + 1}" for i in range(rod.order) if i not in sensors.states]):
        raise InputError(f"no sensor reads {', '.join(hidden)}: give Y0_size, the most by which Y(0) may be off")
    if isinstance(u0_guess, str):
        with np.errstate(all="ignore"):
            u0_guess = formula("u0_guess", u0_guess, "x")(grid.points)
    profile = one_or_each("u0_guess", rod.ambient if u0_guess is None else u0_guess, grid.size, "point of the grid")
    state = load_at_rest(rod, b) if Y0_guess is None else one_or_each("Y0_guess", Y0_guess, rod.order, "row of A")
    sizes = one_or_each("Y0_size", 0.0 if Y0_size is None else Y0_size, rod.order, "row of A")
    load_unit = plant_ports(rod, grid)["Y"].unit
    return {
        "u0_guess": Parameter(profile, "guess at the initial profile", rod.units.rod, grid),
        "u0_size": Parameter(u0_size, "most by which the initial profile is off the guess", rod.units.rod),
        "Y0_guess": Parameter(state, "guess at the initial states that no sensor reads", load_unit),
        "Y0_size": Parameter(sizes, "most by which those states are off the guess", load_unit),
    }


def one_or_each(name: str, value: ArrayLike, count: int, what: str) -> Array:
    """A vector from one number for all its elements, or from one for each."""
    given = array(name, value)
    return vector(name, given, count, f"one for each {what}; or one number") if given.ndim else np.full(count, given)


def load_at_rest(rod: Rod, b: Value) -> Value:
    """The Y that stays put while the rod is at the ambient value; the least one, if there are several."""
    return 0.0 - np.linalg.pinv(rod.A) @ (rod.source + b * rod.ambient * rod.direction)


def reach(rod: Rod, b: float, duration: float) -> Array:
    """How far u(0) = 1 moves each state of the load within the duration: a size for it that suits any units."""
    from scipy.linalg import expm

    growth = max(np.linalg.eigvals(rod.A).real.max(), 1 / duration)
    driven = np.pad(np.column_stack([rod.A, b * rod.direction]), ((0, 1), (0, 0)))
    times = np.linspace(0, 1 / growth, 8)
    return np.asarray(np.abs(expm(times[:, None, None] * driven)[:, :-1, -1]).max(axis=0))


def profile_correlation(grid: Grid) -> Array:
    """How alike the errors of the guessed profile are taken to be, between each two points."""
    return np.asarray(np.exp(-np.abs(grid.points[:, None] - grid.points) / (_CORRELATION_LENGTH * grid.length)))


def sign_patterns(count: int) -> Array:
    """Rows of ±1 in which each two of `count` unknowns meet with all four pairs of signs, and each row's opposite."""
    if count <= _ALL_SIGNS:
        return np.array(list(product((1.0, -1.0), repeat=count)))
    from scipy.linalg import hadamard

    rows = hadamard(2 ** (count - 1).bit_length(), float)[:, :count]
    return np.vstack([rows, -rows])
