"""Plants spread over Θ, and what lies between them."""

from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from safecascade.core import Array
from safecascade.studies.runs import Bounds, Point


class Lattice:
    """Up to `count` × `count` plants, at Chebyshev's points in λ and in log b, since the law divides by b.

    Without bounds it has only the loop's own plant, None. A parameter whose two bounds are equal has one value.
    """

    def __init__(self, bounds: Bounds | None, count: int) -> None:
        self._bounds = bounds
        self.plants: list[Point | None] = [None]
        if bounds is not None:
            # The sine is exactly 0 and ±1 where it should be, so that lattices of odd counts share those plants.
            nodes = np.sin(np.pi * np.linspace(-0.5, 0.5, count)) if count > 1 else np.zeros(1)
            self._axes = [nodes if low < high else np.zeros(1) for low, high in bounds]
            self.plants = [_plant(bounds, *place) for place in product(*self._axes)]

    def weights(self, plants: list[Point | None]) -> Array:
        """The matrix that interpolates, from a value at each plant of the lattice to one at each of these."""
        if self._bounds is None:
            return np.ones((len(plants), 1))
        along = [
            chebvander(places, len(axis) - 1) @ np.linalg.inv(chebvander(axis, len(axis) - 1))
            for places, axis in zip(places_of(self._bounds, plants).T, self._axes, strict=True)
        ]
        return np.asarray(np.einsum("pi,pj->pij", *along).reshape(len(plants), -1))


def places_of(bounds: Bounds, plants: list[Point | None]) -> Array:
    """Where each plant lies in Θ, as two numbers from −1 to 1."""
    points, corners = np.array(plants, dtype=float), np.array(bounds).T
    points[:, 1], corners[:, 1] = np.log(points[:, 1]), np.log(corners[:, 1])
    half = (corners[1] - corners[0]) / 2
    return np.asarray((points - corners.mean(axis=0)) / np.where(half > 0, half, 1.0))


def random_plants(bounds: Bounds, count: int, generator: np.random.Generator) -> list[Point | None]:
    lambdas, gains = (generator.uniform(low, high, count).tolist() for low, high in bounds)
    return list(dict.fromkeys(zip(lambdas, gains, strict=True)))


def _plant(bounds: Bounds, across: float, up: float) -> Point:
    (lam_low, lam_high), (b_low, b_high) = bounds
    lam = lam_low + (lam_high - lam_low) * (1 + across) / 2
    b = b_low * (b_high / b_low) ** ((1 + up) / 2)
    return float(min(lam, lam_high)), float(min(b, b_high))
