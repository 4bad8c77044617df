"""Consistent first values where a block's start depends, through the diagram, on its own outputs.

An imported FMU in a feedback loop is the usual case: it is initialised with its inputs, which follow from its outputs.
"""

from collections.abc import Callable, Sequence

import numpy as np

from safecascade.core import Array, Value, WiringError

#: The inputs that a block's `start` is shown, the name of one of them, and its full name for messages.
LoopedInput = tuple[dict[str, Value], str, str]

_TOLERANCE = 1e-9


def make_consistent(start_again: Callable[[], None], looped: Sequence[LoopedInput]) -> None:
    """Repeat the start until each looped input comes back with the value that the start was given.

    One pass must have run already, so that the wires have written a first value for each input.
    """
    shapes = [np.shape(shown[port]) for shown, port, _ in looped]
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes])

    def on_the_wires() -> Array:
        return np.concatenate([np.ravel(shown[port]) for shown, port, _ in looped])

    def mismatch(guess: Array) -> Array:
        for (shown, port, _), shape, part in zip(looped, shapes, np.split(guess.copy(), ends[:-1]), strict=True):
            shown[port] = part.reshape(shape)[()]
        start_again()
        return on_the_wires() - guess

    def is_consistent(guess: Array) -> bool:
        return bool(np.all(np.abs(mismatch(guess)) <= _TOLERANCE * np.maximum(np.abs(guess), np.abs(first))))

    # Most blocks only may depend on the input and in fact do not. A pass for each link of a chain settles those.
    first = on_the_wires()
    if any(is_consistent(on_the_wires()) for _ in range(len(looped) + 1)):
        return

    from scipy.optimize import root

    if not is_consistent(root(mismatch, first, tol=1e-3 * _TOLERANCE).x):
        names = ", ".join(name for _, _, name in looped)
        raise WiringError(
            f"algebraic loop at the start: the first value of {names} depends on itself, and no consistent value "
            "was found: put a block with a state (a StateSpace lag or a Delay) on that wire"
        )
