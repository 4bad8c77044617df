"""What leaves the process: files written atomically, templates, names for other tools, and a progress bar."""

from ._names import plain
from ._progress import progress_bar
from ._templates import render, shipped
from ._writing import PathLike, atomic, together, write_csv, write_json, write_text

__all__ = [
    "PathLike", "atomic", "plain", "progress_bar", "render", "shipped", "together", "write_csv", "write_json",
    "write_text",
]  # fmt: skip
