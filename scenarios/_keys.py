"""The keys of a scenario, and the kind of value that each takes."""

import re
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from safecascade.core import InputError, choice, number, suggest

from ._toml import read_value

Reader = Callable[[str, Any], Any]
REQUIRED = object()


def read_number(key: str, value: Any) -> float:
    if isinstance(value, str):
        if re.fullmatch(r"\s*\S?[\d.]+,[\d,.]+\s*", value):
            raise InputError(f"{key} = {value!r} is ambiguous: write it without a comma, and decimals with a point")
        value = read_value(value)
        if isinstance(value, str) and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
            value = float(value)
    return number(key, value)


def _numbers(key: str, value: Any, depth: int = 0) -> Any:
    if isinstance(value, str) and isinstance(parsed := read_value(value), list):
        value = parsed
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) and depth < 2:
        return [_numbers(key, item, depth + 1) for item in value]
    return read_number(key, value)


def _formula(key: str, value: Any) -> Any:
    return value if isinstance(value, str) or callable(value) else _numbers(key, value)


def _flag(key: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise InputError(f"{key} must be true or false, got {reprlib.repr(value)}")
    return word == "true"


def _word(*options: str, otherwise: Reader | None = None) -> Reader:
    def read(key: str, value: Any) -> Any:
        if otherwise and not (isinstance(value, str) and value.strip()[:1].isalpha()):
            return otherwise(key, value)
        return choice(key, re.sub(r"[\s_]+", "-", value.strip().lower()) if isinstance(value, str) else value, options)

    return read


#: Each key's reader and default.
KEYS: dict[str, tuple[Reader, Any]] = {
    "plant.A": (_numbers, REQUIRED),
    "plant.b": (read_number, REQUIRED),
    "plant.epsilon": (read_number, REQUIRED),
    "plant.lambda": (read_number, REQUIRED),
    "plant.Y0": (_numbers, REQUIRED),
    "plant.u0": (_formula, 0.0),
    "plant.length": (read_number, 1.0),
    "plant.stepper": (_word("exact", "euler"), "exact"),
    "grid.scheme": (_word("spectral", "finite-difference"), "spectral"),
    "grid.intervals": (read_number, 20),
    "barrier.h": (_formula, REQUIRED),
    "barrier.kappa": (_word("auto", otherwise=_numbers), REQUIRED),
    "barrier.t_a": (read_number, 1.0),
    "barrier.beta": (read_number, 1.0),
    "controller.c": (read_number, REQUIRED),
    "controller.law": (_word("exact", "taylor"), "exact"),
    "controller.order": (read_number, 3),
    "delta.M": (_word("auto", "theorem", otherwise=read_number), REQUIRED),
    "delta.M_early": (read_number, None),
    "delta.t_M": (read_number, None),
    "identifier.enabled": (_flag, None),
    "identifier.lambda_bounds": (_numbers, REQUIRED),
    "identifier.b_bounds": (_numbers, REQUIRED),
    "identifier.lambda0": (read_number, REQUIRED),
    "identifier.b0": (read_number, REQUIRED),
    "identifier.period": (read_number, REQUIRED),
    "identifier.window": (read_number, 12),
    "identifier.modes": (read_number, 1),
    "simulation.stop": (read_number, REQUIRED),
    "simulation.step": (read_number, REQUIRED),
    "simulation.record_every": (read_number, 1),
}
SECTIONS: dict[str, list[str]] = {}
for _key in KEYS:
    SECTIONS.setdefault(_key.split(".")[0], []).append(_key.split(".")[1])
_SPELLING = {key.lower(): key for key in KEYS}


def known_key(name: str) -> str:
    """The key as KEYS spells it."""
    plain = name.strip().lower()
    if plain in _SPELLING:
        return _SPELLING[plain]
    section, _, short = plain.rpartition(".")
    moved = [key for key in KEYS if key.lower().endswith("." + short)]
    if moved or section not in SECTIONS:
        raise InputError(f"unknown key {name}: {suggest(moved[0] if moved else name, KEYS)}")
    hint = suggest(short, SECTIONS[section]).replace("mean ", f"mean {section}.")
    raise InputError(f"unknown key {name}: {hint}")


def flatten(sections: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables as checked values by "section.key"."""
    values: dict[str, Any] = {}
    for section, table in sections.items():
        plain = str(section).strip().lower()
        if plain in SECTIONS and not isinstance(table, Mapping):
            raise InputError(f"{section} must be one table: head it with [{plain}]")
        if isinstance(table, Mapping) and plain not in SECTIONS:
            raise InputError(f"unknown section [{section}]: {suggest(plain, SECTIONS)}")
        pairs = {f"{plain}.{name}": v for name, v in table.items()} if isinstance(table, Mapping) else {section: table}
        if plain == "identifier" and not pairs:
            pairs = {"identifier.enabled": True}
        for name, value in pairs.items():
            if (key := known_key(str(name))) in values:
                raise InputError(f"{key} is given twice, in different letter case: keep one")
            values[key] = KEYS[key][0](key, value)
    return values


def changed(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The values with some replaced; "plant.Y0[0]" names one element, counted from 0."""
    result = dict(values)
    for name, value in changes.items():
        key, index = element(name)
        if index is not None:
            items = result.get(key)
            if not isinstance(items, list) or index >= len(items):
                raise InputError(f"{key} has no element {index}: it is {items!r}, and elements count from 0")
            value = [*items[:index], value, *items[index + 1 :]]
        result[key] = KEYS[key][0](key, value)
    return result


def element(name: str) -> tuple[str, int | None]:
    found = re.fullmatch(r"(.*)\[(\d{1,6})\]\s*", name)
    return (known_key(found[1]), int(found[2])) if found else (known_key(name), None)


def complete(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values with every default filled in."""
    adaptive = values.get("identifier.enabled", any(key.startswith("identifier.") for key in values))
    result = {key: values.get(key, default) for key, (_, default) in KEYS.items()} | {"identifier.enabled": adaptive}
    for key, value in result.items():
        if value is REQUIRED:
            section, name = key.split(".")
            if adaptive or section != "identifier":
                raise InputError(f"{key} is missing: add {name} = ... under [{section}]")
            result[key] = None
    return result
