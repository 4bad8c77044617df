"""A study's figures, its page, and its table for a paper."""

from ._charts import against_each, kept_signals, margin_map
from ._columns import units_of
from ._latex import latex_table
from ._page import page, save_figure

__all__ = ["against_each", "kept_signals", "latex_table", "margin_map", "page", "save_figure", "units_of"]
