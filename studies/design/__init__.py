"""Choosing the values that make a loop safe."""

from ._choose import ChosenM, choose_M
from ._margin import ChosenMargin, choose_floor, choose_margin
from ._theorem import TheoremBound, theorem_bound

__all__ = ["ChosenM", "ChosenMargin", "TheoremBound", "choose_M", "choose_floor", "choose_margin", "theorem_bound"]
