"""The matrix exponential by scaling and squaring, for traces and for stacks of matrices."""

from ._values import Value


def exponential_change(tiny: Value, order: int, squarings: int) -> Value:
    """e^F − I for F = 2^squarings·`tiny`, from Taylor's series of that order. Without the I, no digit is lost.

    Rows of zeros at the end of F may be left out. They belong to states that do not move.
    """
    size = tiny.shape[-2]
    term = change = tiny
    for k in range(2, order + 1):
        term = tiny[..., :size] @ term * (1 / k)
        change = change + term
    for _ in range(squarings):
        change = 2 * change + change[..., :size] @ change
    return change
