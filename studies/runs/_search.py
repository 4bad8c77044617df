"""The search for the worst plant in Θ."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ._subject import Bounds

Point = tuple[float, float]
NOT_A_PROOF = "This is a search over the bounds, not a proof: a plant between the points tried may do worse."


def search(badness: Callable[[Point], Any], bounds: Bounds, points: int, levels: int) -> dict[Point, Any]:
    """Try a grid, then walk from its worst point to worse neighbours, at half the spacing `levels` times."""
    cells = (points - 1) * 2**levels
    axes = [np.linspace(low, high, cells + 1).tolist() for low, high in bounds]
    found: dict[Point, Any] = {}

    def at(index: tuple[int, ...]) -> Any:
        if (point := (axes[0][index[0]], axes[1][index[1]])) not in found:
            found[point] = badness(point)
        return found[point]

    worst = max(product(range(0, cells + 1, 2**levels), repeat=2), key=at)
    for level in reversed(range(levels)):
        for _ in range(4):
            around = product(*({max(i - 2**level, 0), i, min(i + 2**level, cells)} for i in worst))
            if not at(neighbour := max(sorted(around), key=at)) > at(worst):
                break
            worst = neighbour
    return found
