"""From the text of a scenario to checked values: TOML as people save it, and the kinds of value that keys take."""

from ._readers import (
    REQUIRED,
    Key,
    Values,
    read_flag,
    read_formula,
    read_label,
    read_number,
    read_numbers,
    read_word,
    section,
)
from ._toml import read_toml, read_value

__all__ = [
    "REQUIRED", "Key", "Values", "read_flag", "read_formula", "read_label", "read_number", "read_numbers", "read_toml",
    "read_value", "read_word", "section",
]  # fmt: skip
