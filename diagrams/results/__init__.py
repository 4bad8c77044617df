"""The arrays of a run, their files and their figures."""

from ._figures import axis_label, plot, plot_field, unit_of
from ._result import Diverged, Result, paper_columns, write_columns

__all__ = ["Diverged", "Result", "axis_label", "paper_columns", "plot", "plot_field", "unit_of", "write_columns"]
