"""What all blocks of a loop know of the plant, and what follows from it: the relative degree and the zeros."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safecascade.core import Array, Grid, InputError, array, choice, limits, number, positive, vector

from ._units import NO_UNITS, Units

#: A sum this far below the sum of its terms' sizes has cancelled, and counts as zero.
_CANCELLED = 1e-12
#: A zero this near the imaginary axis, relative to the load's fastest rate, lies on it. Rounding moves a double
#: root by the square root of the machine's precision.
_ON_THE_AXIS = 1e-7


@dataclass(frozen=True, init=False)
class Rod:
    """The structure of a plant: a rod on 0 ≤ x ≤ L, with a load at x = 0 and the input at x = L.

        Y′ = AY + b·direction·u(0) + source
        u_t = ε u_xx + λ(u − ambient)
        u_x(0) = near_loss·u(0) + near_load·Y
        u(L) = U                                             for input = "value"
        u_x(L) + far_loss·(u(L) − ambient) = input_gain·U    for input = "flux"

    The defaults give the paper's plant, eqs. (1) to (4). Give every block of a loop the same rod. It leaves out
    L, which the grid has, and λ, b and ε, which are parameters of the blocks. `dataclasses.replace` makes a
    changed copy.

    `time_scale` is the unit of time in the Taylor series that the barrier hands to the controller. It changes no
    result. Set it near L²/ε if that is so far from 1 that the series overflows.
    """

    A: Array
    _: KW_ONLY
    direction: Array
    near_loss: float
    near_load: Array
    input: str
    far_loss: float
    input_gain: float
    ambient: float
    source: Array
    units: Units
    time_scale: float

    def __init__(
        self,
        A: ArrayLike,
        *,
        direction: ArrayLike | None = None,
        near_loss: float = 0.0,
        near_load: ArrayLike | None = None,
        input: str = "value",
        far_loss: float = 0.0,
        input_gain: float = 1.0,
        ambient: float = 0.0,
        source: ArrayLike | None = None,
        units: Units = NO_UNITS,
        time_scale: float = 1.0,
    ) -> None:
        A = _square(A)
        n = len(A)

        def per_state(name: str, given: ArrayLike | None, default: Array) -> Array:
            return vector(name, default if given is None else given, n, "one for each row of A")

        vars(self).update(
            A=A,
            direction=per_state("direction", direction, np.eye(n)[-1]),
            near_loss=number("near_loss", near_loss),
            near_load=per_state("near_load", near_load, np.zeros(n)),
            input=choice("input", input, ("value", "flux")),
            far_loss=number("far_loss", far_loss),
            input_gain=positive("input_gain", input_gain),
            ambient=number("ambient", ambient),
            source=per_state("source", source, np.zeros(n)),
            units=units,
            time_scale=positive("time_scale", time_scale),
        )
        if not isinstance(units, Units):
            raise InputError(f'units must be a Units such as Units(time="s", rod="K"), got {units!r}')
        if not self.direction.any():
            raise InputError("direction is all zeros, so the rod does not drive the load: give it an entry")
        for name, neutral in (("far_loss", 0), ("input_gain", 1)):
            if not self.flux and getattr(self, name) != neutral:
                raise InputError(f'{name} has no meaning where U is the far end\'s value: set input = "flux"')
        values = (getattr(self, field.name) for field in fields(self))
        vars(self)["_key"] = tuple(tuple(v.ravel().tolist()) if isinstance(v, np.ndarray) else v for v in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rod) and vars(self)["_key"] == vars(other)["_key"]

    def __hash__(self) -> int:
        return hash(vars(self)["_key"])

    @property
    def order(self) -> int:
        """n, the count of the load's states."""
        return len(self.A)

    @property
    def flux(self) -> bool:
        return self.input == "flux"

    @property
    def exchanges(self) -> bool:
        """Whether anything flows through the near end."""
        return bool(self.near_loss or self.near_load.any())

    @property
    def degree(self) -> int:
        """The relative degree d: how many integrations lie between u(0) and y1. The barrier has d gains."""
        return _path_to_output(self)[0]

    @property
    def leading_gain(self) -> float:
        """e₁ᵀA^(d−1)·direction. Times b, it is the factor on u(0) in the d-th derivative of y1."""
        return _path_to_output(self)[1]

    @property
    def zeros(self) -> NDArray[np.complex128]:
        """The n − d zeros of the load from u(0) to y1. They stay poles of the closed loop."""
        return _zeros(self).copy()

    @property
    def lasting_zeros(self) -> NDArray[np.complex128]:
        """The zeros on the imaginary axis, but for modes that u(0) does not move, such as a constant state."""
        return _lasting_zeros(self).copy()

    @property
    def fastest_pole(self) -> float:
        """The largest size of an eigenvalue of A."""
        return float(np.abs(_poles(self)).max())

    @property
    def is_papers(self) -> bool:
        """Whether this is the plant of the paper, eqs. (1) to (5), on a rod of any length."""
        return not self._departures()

    def require_papers(self, what: str) -> None:
        """Refuse, in the name of `what`, a plant that is not the paper's."""
        if departures := self._departures():
            raise InputError(f"{what} is defined only for the paper's plant, and this one has {', '.join(departures)}")

    def require_stable_zeros(self) -> None:
        """Refuse a load whose hidden motion would grow while the law steers y1."""
        unstable = [zero for zero in _zeros(self) if zero.real > _ON_THE_AXIS * self.fastest_pole]
        if unstable:
            raise InputError(
                f"A and direction give the load a zero in the right half plane, at s = {spelled(unstable)}. The law "
                "makes every zero a pole of the closed loop, so the other states and U would grow without bound: "
                "put another state first as y1, or drive the load elsewhere"
            )

    def fitted(self, grid: Grid) -> Grid:
        """The grid, with the far node in its fields exactly if the input is a flux."""
        if not isinstance(grid, Grid):
            raise InputError(f"grid must be a Grid such as Grid('spectral', 20), got {grid!r}")
        return grid if grid.far_node == self.flux else replace(grid, far_node=self.flux)

    def _departures(self) -> list[str]:
        n = self.order
        tests = {
            "an A without ones just above the diagonal and zeros beyond": (np.triu(self.A, 1) != np.eye(n, k=1)).any(),
            "a direction other than [0, …, 0, 1]": (self.direction != np.eye(n)[-1]).any(),
            "a near end that exchanges with the load": self.exchanges,
            "a flux input": self.flux,
            "an ambient value": self.ambient,
            "a source": self.source.any(),
        }
        return [text for text, departs in tests.items() if departs]


def rod_from(A: ArrayLike | None, rod: Rod | None) -> Rod:
    """The rod of a block whose constructor takes either `A`, for the paper's boundaries, or `rod`."""
    if (A is None) == (rod is None):
        raise InputError("give either the load's matrix A or a rod, as in rod=Rod(A, input='flux'), and not both")
    if rod is None:
        return A if isinstance(A, Rod) else Rod(A)  # type: ignore[arg-type]
    if not isinstance(rod, Rod):
        raise InputError(f"rod must be a Rod such as Rod([[-1]], input='flux'), got {rod!r}")
    return rod


def spelled(roots: ArrayLike) -> str:
    """Real roots, and the upper one of each complex pair, as text."""
    upper = (root for root in np.asarray(roots, dtype=complex) if root.imag >= 0)
    return " and ".join(f"{root.real:.4g}" + (f" ± {root.imag:.4g}i" if root.imag else "") for root in upper)


def _square(value: ArrayLike) -> Array:
    A = np.atleast_2d(array("A", value))
    if A.ndim != 2 or A.shape[0] != A.shape[1]:
        raise InputError(f"A must be a square matrix such as [[0, 1], [2, -1]], got shape {A.shape}")
    limits.at_most(len(A), limits.ORDER, "A has an order n that", "reduce the model")
    return A


def output_rows(A: Array, count: int) -> Array:
    """The rows e₁ᵀAᵏ for k below `count`. For the paper's plant these are T_z, eq. (7), and then b·Kᵀ, eq. (15)."""
    rows = [np.eye(len(A))[0]]
    for _ in range(count - 1):
        rows.append(rows[-1] @ A)
    return np.array(rows)


@lru_cache(maxsize=64)
def _path_to_output(rod: Rod) -> tuple[int, float]:
    # Each sum is compared with its own terms, so no choice of units for time or for a state changes the answer.
    with np.errstate(all="ignore"):
        gains = output_rows(rod.A, rod.order) @ rod.direction
        sizes = output_rows(np.abs(rod.A), rod.order) @ np.abs(rod.direction)
    for power in np.flatnonzero(np.abs(gains) > _CANCELLED * sizes):
        return int(power) + 1, float(gains[power])
    raise InputError(
        "A and direction leave y1 out of the rod's reach, so no input can steer it: put the state to keep safe "
        "first, and check that u(0) drives it through A"
    )


@lru_cache(maxsize=64)
def _zeros(rod: Rod) -> NDArray[np.complex128]:
    """The eigenvalues of the motion that is left while u(0) holds y1 at zero."""
    degree, gain = _path_to_output(rod)
    if degree == rod.order:
        return np.zeros(0, dtype=complex)
    rows = output_rows(rod.A, degree + 1)
    holding = rod.A - np.outer(rod.direction, rows[-1]) / gain
    # Each of y1 and its first d − 1 derivatives is zero, which fixes one state in terms of the others.
    constraints = rows[:-1]
    for _ in range(degree):
        pivot = int(np.abs(constraints[0]).argmax())
        free = np.delete(np.eye(len(holding)), pivot, axis=1)
        lifted = free.copy()
        lifted[pivot] = -(constraints[0] @ free) / constraints[0, pivot]
        holding, constraints = free.T @ holding @ lifted, constraints[1:] @ lifted
    if not np.isfinite(holding).all():
        raise InputError("A has entries so large that the load's zeros overflow: state it in other units")
    return np.sort(np.linalg.eigvals(holding).astype(complex))


@lru_cache(maxsize=64)
def _lasting_zeros(rod: Rod) -> NDArray[np.complex128]:
    zeros, width = _zeros(rod), _ON_THE_AXIS * rod.fastest_pole
    apart_from_poles = np.abs(zeros[:, None] - _poles(rod)).min(axis=1) > width
    return zeros[apart_from_poles & (np.abs(zeros.real) <= width)]


@lru_cache(maxsize=64)
def _poles(rod: Rod) -> NDArray[np.complex128]:
    return np.linalg.eigvals(rod.A).astype(complex)
