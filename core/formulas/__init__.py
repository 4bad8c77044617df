"""Expressions such as h(y1, t): parsing, evaluation, Taylor series, and the curve on which they are zero."""

from ._boundary import Boundary, aiming_at, verified
from ._parser import MINUS_SIGNS, formula
from ._series import Series, divide, padded
from ._tree import Formula

__all__ = ["MINUS_SIGNS", "Boundary", "Formula", "Series", "aiming_at", "divide", "formula", "padded", "verified"]
