"""A diagram's linear model around its initial state."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from safecascade.core import Array, Block, GuaranteeWarning, InputError, suggest, vector
from safecascade.diagrams.graph import Diagram, alone, flatten
from safecascade.diagrams.model import Model, split

if TYPE_CHECKING:
    from safecascade.diagrams.tracing import Interpreter

#: The slopes are also taken this far from the operating point, relative to its size, and a sixteenth as far.
_NEAR = 2.0**-26
#: Differences below this part of the largest entry in a row are rounding.
_ROUNDING = 1e-11


class LinearModel(NamedTuple):
    """x′ = Ax + Bu, y = Cx + Du. Pass it on as `scipy.signal.StateSpace(*model)` or `control.ss(*model)`."""

    A: Array
    B: Array
    C: Array
    D: Array

    @property
    def poles(self) -> NDArray[np.complex128]:
        """The eigenvalues of A, slowest first."""
        return np.sort(np.linalg.eigvals(self.A).astype(complex))[::-1]


def linearize(
    system: Diagram | Block, *, outputs: str | list[str] | None = None, u: Mapping[str, ArrayLike] | None = None
) -> LinearModel:
    """The exact Jacobians of the traced diagram at t = 0, at the initial state and the operating input.

    Held values, such as BaLSI's estimates, are frozen. States come in the order of the blocks. The inputs are
    the exposed ones; a closed diagram gets one that does nothing, because most tools need one.

    Args:
        system: A diagram, or one block.
        outputs: By default the exposed ones, or else the whole state.
        u: The operating value of each input, by name. Those left out are zero.

    Warns:
        GuaranteeWarning: At a kink or a jump, where the mean of the slopes on its two sides is given, and at an
            active saturation.

    Raises:
        InputError: If a value or a slope is infinite or undefined at the operating point.
    """
    from safecascade.diagrams.tracing import Interpreter, Program

    model = flatten(alone("block", system) if isinstance(system, Block) else system)
    for name in (name for name, block in model.blocks.items() if block.sampled):
        raise InputError(f"{name} is a sampled block and has no derivative: swap it for a continuous one")
    keys = [model.resolve(name) for name in ([outputs] if isinstance(outputs, str) else outputs or model.outputs)]
    machine = Interpreter(Program(model, keys, ["derivative", "outputs"], switches=True), model)
    machine["u"][:] = _operating_input(model, u or {})
    machine.call("prepare", "start", "hoist", "derivative", "outputs", "latch")
    machine.run("switches")
    with np.errstate(all="ignore"):
        around = _Neighbourhood(machine, model, keys)
        slopes = around.slopes()
    for name in around.saturated():
        _warn(f"{name} is saturated, or switched off, at the operating point, so the linear model passes nothing "
              "through that path: move the operating point, or take the limit out")  # fmt: skip

    n = len(machine["x"])
    A, B = slopes[:n, :n], slopes[:n, n:]
    C, D = (slopes[n:, :n], slopes[n:, n:]) if keys else (np.eye(n), np.zeros_like(B))
    return LinearModel(A, B, C, D) if model.inputs else LinearModel(A, np.zeros((n, 1)), C, np.zeros((len(C), 1)))


def _warn(message: str, depth: int = 3) -> None:
    warnings.warn(message, GuaranteeWarning, stacklevel=depth)


def _operating_input(model: Model, given: Mapping[str, ArrayLike]) -> Array:
    if not isinstance(given, Mapping):
        raise InputError(f"u must give the inputs by name, as in u={{{next(iter(model.inputs), 'name')!r}: 1.0}}")
    for name in given.keys() - model.inputs.keys():
        raise InputError(f"there is no input {name}: {suggest(str(name), model.inputs)}")
    parts = [
        vector(f"u[{name!r}]", given[name], signal.width) if name in given else np.zeros(signal.width)
        for name, signal in model.inputs.items()
    ]
    return np.concatenate([[], *parts])


class _Neighbourhood:
    """The values f = (x′, y) and their slopes by (x, u), at the operating point and close to it.

    The chain rule alone can mislead. It gives 0·∞ for v·‖v‖ at rest, which is smooth, and a finite number for |v|,
    which is not. Where f is smooth, what differs between two sides shrinks with their distance. At a kink it stays.
    """

    def __init__(self, machine: "Interpreter", model: Model, keys: Sequence[str]) -> None:
        self._machine = machine
        self._jacobians = machine.jacobian("derivative", "next"), machine.jacobian("outputs", "y")
        self._point = np.concatenate([machine["x"], machine["u"]])
        # Unequal shares, so that the direction runs along no kink such as x1 = x2.
        shares = np.random.default_rng(0).uniform(0.5, 1, len(self._point))
        self._offset = _NEAR * shares * np.where(self._point == 0, 1e-4, np.abs(self._point))
        states = [name for name, _, shape in machine.program.layouts["x"] for _ in range(shape[0])]
        #: The block of each row of f.
        self._owners = np.array(states + [split(key)[0] for key in keys for _ in range(model.signals[key].width)])
        self._on_switch = [
            s.block for s, z in zip(machine.program.switches, machine["z"], strict=True) if abs(z) < 1e-9
        ]

    def _move(self, offset: Array) -> "Interpreter":
        machine = self._machine
        machine["x"][:], machine["u"][:] = np.split(self._point + offset, [len(machine["x"])])
        return machine

    def saturated(self) -> list[str]:
        """The blocks that put a fixed value in place of a signal, on both sides of the point."""
        sides = []
        for offset in (self._offset, -self._offset):
            machine = self._move(offset)
            machine.run("latch")
            machine.run("switches")
            sides.append(machine["saturated"] != 0)
        return list(dict.fromkeys(compress(machine.program.limiters, sides[0] & sides[1])))

    def _at(self, offset: Array) -> Array:
        """The values in the first column, and their slopes in the others."""
        machine = self._move(offset)
        machine.run("derivative")
        machine.run("outputs")
        slopes = np.vstack([jacobian().reshape(-1, len(offset)) for jacobian in self._jacobians])
        return np.column_stack([np.concatenate([machine["next"], machine["y"]]), slopes])

    def slopes(self) -> Array:
        if not len(self._point):
            return np.zeros((len(self._owners), 0))
        centre = self._at(np.zeros_like(self._point))
        self._require_finite(centre[:, :1], "its derivative or an output is")
        offset = self._offset
        far, near = (np.array([self._at(share * offset), self._at(-share * offset)]) for share in (1, 1 / 16))
        rounding = _ROUNDING * np.nan_to_num(np.abs(near), posinf=0).max(axis=(0, 2))[:, None]

        def stays(when_far: Array, when_near: Array) -> NDArray[np.bool]:
            return (np.abs(when_near) > rounding) & (np.abs(when_near) > 0.8 * np.abs(when_far))

        grows = (np.abs(near) > 1.05 * np.abs(far)).all(axis=0) & ~np.isfinite(centre)
        limit = (16 * near.mean(axis=0) - far.mean(axis=0)) / 15  # Richardson's extrapolation to the point itself
        rough = stays(far[0] - far[1], near[0] - near[1])
        misled = ~np.isfinite(centre) | stays(far.mean(axis=0) - centre, near.mean(axis=0) - centre)
        slopes = np.where(grows, np.inf, np.where(misled & np.isfinite(limit) | ~np.isfinite(centre), limit, centre))
        self._require_finite(slopes[:, 1:], "its slope is")
        edge = ~np.isfinite(near).all(axis=0)
        if rows := list(self._owners[(rough | edge).any(axis=1)]):
            names = " and ".join(dict.fromkeys(self._on_switch or rows))
            _warn(f"the operating point is on a kink, a jump or an edge of {names}, where there is no single slope, "
                  "so the linear model has the mean of two sides: move the operating point off it", 4)  # fmt: skip
        return slopes[:, 1:]

    def _require_finite(self, table: Array, what: str) -> None:
        for name in self._owners[~np.isfinite(table).all(axis=1)][:1]:
            raise InputError(
                f"cannot linearize {name}, as {what} infinite or undefined at the operating point, there or in a "
                "block that feeds it: start from another state, or give another input as u={name: value}"
            )
