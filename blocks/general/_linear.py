"""Linear time-invariant blocks, which a fixed step follows exactly for a held input."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import (
    SCALAR,
    Block,
    InputError,
    LinearDynamics,
    Names,
    Output,
    Parameter,
    Signal,
    Value,
    Vector,
    array,
    require,
    vector,
)

from . import _systems
from ._elementwise import Elementwise

_SQUARINGS = 40


def _narrowest(size: int) -> Signal:
    return SCALAR if size == 1 else Vector(size)


class _Linear(Block):
    """x′ = Ax + Bu and y = Cx + Du, with the matrices in `p`; D is there only if y reads u."""

    affine = True

    def __init__(self, widths: tuple[int, int], direct: bool, period: float | None, parameters: dict[str, Any]) -> None:
        #: For a discrete-time system, whose A and B give the next state: its period, or 0 for that of the run.
        self._period, self.sampled, self._direct = period, period is not None, direct
        super().__init__(
            inputs={"u": _narrowest(widths[0])},
            outputs={"y": Output(_narrowest(widths[1]), self._measured, ["u"] if direct else [])},
            parameters=parameters,
        )

    def _measured(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        y = p.C @ x if len(x) else np.zeros(self.outputs["y"].signal.width)
        if self._direct:
            y = y + p.D @ np.atleast_1d(u.u)
        return y[0] if len(y) == 1 else y

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.A @ x + p.B @ np.atleast_1d(u.u)

    def held_input_dynamics(self, p: Names) -> LinearDynamics | None:
        if self.sampled or not hasattr(p, "A"):
            return None
        return LinearDynamics(p.A, p.B, np.zeros(len(p.A)), {} if self._direct else {"y": p.C})

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        if self._period:
            message = f"its period is {self._period:g}, but it is run with steps of {{}}: change the step, or use every"
            require(np.abs(dt - self._period) <= 1e-6 * self._period, message, dt)
        if not hasattr(p, "A"):
            return {}
        if self.sampled:
            return {"free": p.A, "forced": p.B}
        # ∫₀ʰ e^(As) ds by scaling and squaring, because SciPy's expm cannot be traced. `change` is e^(Ah) − I, which
        # loses no digit while h is tiny.
        identity, h = np.eye(len(p.A)), dt / 2**_SQUARINGS
        integral = h * (identity + h / 2 * p.A @ (identity + h / 3 * p.A))
        change = p.A @ integral
        for _ in range(_SQUARINGS):
            integral, change = 2 * integral + change @ integral, 2 * change + change @ change
        return {"free": identity + change, "forced": integral @ p.B}

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return p.free @ x + p.forced @ np.atleast_1d(u.u) if len(x) else x


class StateSpace(_Linear):
    """x′ = Ax + Bu and y = Cx + Du, from the matrices or from one system of SciPy or python-control.

    A port of width 1 is a scalar. Without D, y reads no input. A discrete-time system gives a sampled block.
    """

    def __init__(
        self,
        A: Any,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        x0: ArrayLike | None = None,
    ) -> None:
        period = None
        if B is None and C is None and D is None:
            (A, B, C, D), period = _systems.matrices(A), _systems.period(A)
        elif B is None or C is None:
            raise InputError("give A, B and C, or else one system of SciPy or python-control")
        A, B, C = np.atleast_2d(array("A", A)), np.atleast_1d(array("B", B)), np.atleast_2d(array("C", C))
        B = B[:, None] if B.ndim == 1 else B
        states, inputs, outputs = len(A), B.shape[1], len(C)
        D = np.zeros((outputs, inputs)) if D is None else np.atleast_2d(array("D", D))
        if D.size == 1 and not D.any():
            D = np.zeros((outputs, inputs))
        matrices = {"A": A, "B": B, "C": C, "D": D}
        shapes = {"A": (states, states), "B": (states, inputs), "C": (outputs, states), "D": (outputs, inputs)}
        for name, shape in shapes.items():
            if matrices[name].shape != shape:
                raise InputError(f"{name} must have shape {shape} to fit the others, got {matrices[name].shape}")
        if not D.any():
            del matrices["D"]
        matrices["x0"] = np.zeros(states) if x0 is None else vector("x0", x0, states)
        super().__init__((inputs, outputs), bool(D.any()), period, {k: v for k, v in matrices.items() if v.size})

    def initial_state(self, p: Names) -> Value:
        return getattr(p, "x0", np.zeros(0))


class TransferFunction(_Linear):
    """num(s) / den(s), highest power first, or one system of SciPy or python-control. It starts at rest.

    The coefficients are parameters. y reads u directly only if both polynomials have the same degree.
    """

    def __init__(self, num: Any, den: ArrayLike | None = None) -> None:
        period = None
        if den is None:
            (num, den), period = _systems.polynomials(num), _systems.period(num)
        num, den = _systems.proper(vector("num", num), vector("den", den))
        coefficients = {"num": Parameter(num, "numerator"), "den": Parameter(den, "denominator")}
        super().__init__((1, 1), len(num) == len(den), period, coefficients)

    def check(self, p: Names) -> None:
        require(p.den[0] != 0, "den must not start with 0: build the block anew for a lower degree")

    def prepare(self, p: Names) -> dict[str, Value]:
        A, B, C, D = _systems.companion(p.num, p.den)
        return ({"A": A, "B": B, "C": C} if len(p.den) > 1 else {}) | ({"D": D} if self._direct else {})

    def initial_state(self, p: Names) -> Value:
        return np.zeros(len(p.den) - 1)


class Integrator(Elementwise):
    """y′ = u, from y = `x0`."""

    _keeps_unit = False

    def __init__(self, x0: ArrayLike = 0.0, *, signal: Signal = SCALAR) -> None:
        super().__init__(signal, {"x0": Parameter(x0, "initial output")}, direct=False)

    def initial_state(self, p: Names) -> Value:
        return self._spread(p.x0)

    def _pass(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._shaped(x)

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._spread(u.u)

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        return x + dt * u.u

    def held_input_dynamics(self, p: Names) -> LinearDynamics | None:
        identity = np.eye(self._signal.width)
        return LinearDynamics(0 * identity, identity, np.zeros(len(identity)), {"y": identity})
