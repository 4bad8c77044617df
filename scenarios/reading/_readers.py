"""The kinds of value that a scenario's keys take. A reader gets the key and its raw value, and checks the kind."""

import re
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from safecascade.core import InputError, choice, number

from ._toml import read_value

Reader: TypeAlias = Callable[[str, Any], Any]
#: A scenario's values by "section.key".
Values: TypeAlias = Mapping[str, Any]
#: The default of a key that must be given.
REQUIRED = object()


class Key(NamedTuple):
    read: Reader
    default: Any = None


def section(values: Values, name: str, *keys: str) -> dict[str, Any]:
    """Some keys of one section by their short names, to be passed as keyword arguments."""
    return {key: values[f"{name}.{key}"] for key in keys}


def read_number(key: str, value: Any) -> float:
    if isinstance(value, str):
        if re.fullmatch(r"\s*\S?[\d.]+,[\d,.]+\s*", value):
            raise InputError(f"{key} = {value!r} is ambiguous: write it without a comma, and decimals with a point")
        value = read_value(value)
        if isinstance(value, str) and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
            value = float(value)
    return number(key, value)


def read_numbers(key: str, value: Any, depth: int = 0) -> Any:
    if isinstance(value, str) and isinstance(parsed := read_value(value), list):
        value = parsed
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) and depth < 2:
        return [read_numbers(key, item, depth + 1) for item in value]
    return read_number(key, value)


def read_formula(key: str, value: Any) -> Any:
    return value if isinstance(value, str) or callable(value) else read_numbers(key, value)


def read_flag(key: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise InputError(f"{key} must be true or false, got {reprlib.repr(value)}")
    return word == "true"


def read_word(*options: str, otherwise: Reader | None = None) -> Reader:
    """A reader of one of these words, or `otherwise` of what does not start with a letter."""

    def read(key: str, value: Any) -> Any:
        if otherwise and not (isinstance(value, str) and value.strip()[:1].isalpha()):
            return otherwise(key, value)
        return choice(key, re.sub(r"[\s_]+", "-", value.strip().lower()) if isinstance(value, str) else value, options)

    return read


def read_label(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{key} must be text in quotes, such as "K", got {reprlib.repr(value)}')
    return value.strip()
