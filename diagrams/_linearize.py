"""A diagram's linear model around its initial state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, Block, InputError
from safecascade.diagrams.graph import Diagram, alone, flatten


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


def linearize(system: Diagram | Block, *, outputs: str | list[str] | None = None) -> LinearModel:
    """The exact Jacobians of the traced diagram at t = 0, at the initial state and zero input.

    Held values, such as BaLSI's estimates, are frozen. States come in the order of the blocks. The inputs are
    the exposed ones; a closed diagram gets one that does nothing, because most tools need one. `outputs` are by
    default the exposed ones, or else the whole state.
    """
    from safecascade.diagrams.tracing import Interpreter, Program

    model = flatten(alone("block", system) if isinstance(system, Block) else system)
    for name in (name for name, block in model.blocks.items() if block.sampled):
        raise InputError(f"{name} is a sampled block and has no derivative: swap it for a continuous one")
    keys = [model.resolve(name) for name in ([outputs] if isinstance(outputs, str) else outputs or model.outputs)]
    program = Program(model, keys, ["derivative", "outputs"])
    machine = Interpreter(program, model)
    machine.call("prepare", "start", "hoist")
    A, B = (machine.jacobian("derivative", "next", by) for by in "xu")
    C, D = (machine.jacobian("outputs", "y", by) for by in "xu") if keys else (np.eye(len(A)), 0 * B)
    return LinearModel(A, B, C, D) if model.inputs else LinearModel(A, np.zeros((len(A), 1)), C, np.zeros((len(C), 1)))
