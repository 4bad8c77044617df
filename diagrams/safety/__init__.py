"""The verdict on a run: whether each requirement held, at its rows and between them."""

from ._intervals import Interval, enclosing
from ._jury import Jury
from ._premises import warn_of
from ._roles import roles
from ._safe_set import ROUNDING

__all__ = ["ROUNDING", "Interval", "Jury", "enclosing", "roles", "warn_of"]
