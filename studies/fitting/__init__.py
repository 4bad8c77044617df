"""Fitting a linear plant's unknown values to logs, with intervals that allow for correlated residuals."""

from ._estimate import estimate
from ._problem import Between, Observed, Problem, Record, Unknown
from ._records import records_of
from ._result import Comparison, Estimate, Estimates

__all__ = [
    "Between",
    "Comparison",
    "Estimate",
    "Estimates",
    "Observed",
    "Problem",
    "Record",
    "Unknown",
    "estimate",
    "records_of",
]
