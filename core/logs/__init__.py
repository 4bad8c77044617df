"""Measurements as people save them, in a text file or a DataFrame, read as numbers over time."""

from ._log import Log, LogSource, read_log

__all__ = ["Log", "LogSource", "read_log"]
