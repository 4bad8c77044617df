"""The verdict on a run: whether each requirement held, at its rows and between them."""

from ._intervals import Interval, enclosing
from ._jury import Jury, gauges, judge_together
from ._premises import warn_of
from ._roles import roles
from ._safe_set import ROUNDING
from .paths import Abridged, Stretch, Stretches

__all__ = [
    "ROUNDING", "Abridged", "Interval", "Jury", "Stretch", "Stretches", "enclosing", "gauges", "judge_together",
    "roles", "warn_of",
]  # fmt: skip
