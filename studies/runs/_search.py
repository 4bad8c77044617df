"""The search for the worst plant in Θ."""

from collections.abc import Callable
from itertools import product
from typing import TypeVar

import numpy as np

from ._subject import Bounds, Case, Point, Subject

NOT_A_PROOF = "This is a search over the bounds, not a proof: a plant between the points tried may do worse."
#: The walk takes at most so many moves at each spacing.
_MOVES = 4
#: A study's walk halves its spacing so many times.
_LEVELS = 3
Badness = TypeVar("Badness", float, tuple[int, float])


def search(badness: Callable[[Point], Badness], bounds: Bounds, points: int, levels: int) -> dict[Point, Badness]:
    """The badness of each plant tried: a grid of `points` × `points`, and a walk from its worst point.

    The walk moves to the worst neighbour while that is worse, and halves its spacing `levels` times. No plant is
    tried twice, so a parameter whose two bounds are equal costs nothing.
    """
    cells = (points - 1) * 2**levels
    lambdas, gains = (np.linspace(low, high, cells + 1).tolist() for low, high in bounds)
    found: dict[Point, Badness] = {}

    def at(index: tuple[int, ...]) -> Badness:
        if (plant := (lambdas[index[0]], gains[index[1]])) not in found:
            found[plant] = badness(plant)
        return found[plant]

    worst = max(product(range(0, cells + 1, 2**levels), repeat=2), key=at)
    for level in reversed(range(levels)):
        spacing = 2**level
        for _ in range(_MOVES):
            around = product(*({max(i - spacing, 0), i, min(i + spacing, cells)} for i in worst))
            neighbour = max(sorted(around), key=at)
            if not at(neighbour) > at(worst):
                break
            worst = neighbour
    return found


def search_cases(subject: Subject, badness: Callable[[Case], Badness], points: int) -> dict[Case, Badness]:
    """Search Θ from the loop's own start. The other starts are tried at the corners and at the worst plant."""
    if subject.bounds:
        plants = search(lambda plant: badness(Case(plant)), subject.bounds, points, _LEVELS)
        found = {Case(plant): value for plant, value in plants.items()}
    else:
        found = {Case(): badness(Case())}
    doubtful = dict.fromkeys([max(found, key=found.__getitem__).plant, *corners(subject)])
    others = (Case(plant, start) for plant in doubtful for start in range(1, len(subject.starts)))
    return found | {case: badness(case) for case in others}


def grid_cases(subject: Subject, points: int) -> list[Case]:
    """The cases with which `search_cases` begins, for a study that runs them side by side beforehand."""
    if not subject.bounds:
        return [Case()]
    axes = (
        np.linspace(low, high, (points - 1) * 2**_LEVELS + 1)[:: 2**_LEVELS].tolist() for low, high in subject.bounds
    )
    return [Case((lam, b)) for lam, b in dict.fromkeys(product(*axes))]


def corners(subject: Subject) -> list[Point | None]:
    """The corners of Θ, each once; for a loop with no bounds, None for its own plant."""
    return list(dict.fromkeys(product(*subject.bounds))) if subject.bounds else [None]


def naming(plant: Point | None) -> str:
    """The words that place a finding in Θ. None is the loop's own plant, which needs none."""
    return str(Case(plant))
