"""A study's figures and its page."""

from ._charts import against_each, margin_map
from ._page import page

__all__ = ["against_each", "margin_map", "page"]
