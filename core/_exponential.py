"""The matrix exponential by scaling and squaring, for traces and for stacks of matrices."""

from ._values import Value


def exponential_changes(tiny: Value, order: int, squarings: int) -> list[Value]:
    """e^F − I for F = `tiny`, from Taylor's series of that order, and then for each doubling of F.

    Without the I, no digit is lost. Rows of zeros at the end of F may be left out: their states do not move.
    """
    size = tiny.shape[-2]
    term = change = tiny
    for k in range(2, order + 1):
        term = tiny[..., :size] @ term * (1 / k)
        change = change + term
    changes = [change]
    for _ in range(squarings):
        changes.append(2 * changes[-1] + changes[-1][..., :size] @ changes[-1])
    return changes
