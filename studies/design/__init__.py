"""Choosing the values that make a loop safe."""

from ._choose import ChosenM, choose_M
from ._theorem import TheoremBound, theorem_bound

__all__ = ["ChosenM", "TheoremBound", "choose_M", "theorem_bound"]
