"""The arrays of a run, their files and their figures."""

from ._figures import plot, plot_field
from ._result import Diverged, Result, paper_columns, write_columns

__all__ = ["Diverged", "Result", "paper_columns", "plot", "plot_field", "write_columns"]
