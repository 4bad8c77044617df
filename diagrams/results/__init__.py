"""The arrays of a run, their files and their figures."""

from ._figures import axis_label, plot, plot_field, unit_of
from ._legend import legend_above
from ._result import Diverged, Result, paper_columns, write_columns

__all__ = [
    "Diverged", "Result", "axis_label", "legend_above", "paper_columns", "plot", "plot_field", "unit_of",
    "write_columns",
]  # fmt: skip
