"""The keys of a scenario: their spelling, their kinds and their defaults."""

import re
from collections.abc import Mapping
from typing import Any

from safecascade.blocks.cascade import WEIGHTS
from safecascade.core import InputError, suggest
from safecascade.scenarios.reading import (
    REQUIRED,
    Key,
    read_flag,
    read_formula,
    read_label,
    read_number,
    read_numbers,
    read_word,
)

from . import _disturbances, _planned, thermal
from ._features import FEATURES

#: Each key's reader and default.
KEYS: dict[str, Key] = {
    "plant.A": Key(read_numbers, REQUIRED),
    "plant.b": Key(read_number, REQUIRED),
    "plant.epsilon": Key(read_number, REQUIRED),
    "plant.lambda": Key(read_number, REQUIRED),
    "plant.Y0": Key(read_numbers, REQUIRED),
    "plant.u0": Key(read_formula, 0.0),
    "plant.length": Key(read_number, 1.0),
    "plant.direction": Key(read_numbers),
    "plant.near_loss": Key(read_number, 0.0),
    "plant.near_load": Key(read_numbers),
    "plant.input": Key(read_word("value", "flux"), "value"),
    "plant.far_loss": Key(read_number, 0.0),
    "plant.input_gain": Key(read_number, 1.0),
    "plant.ambient": Key(read_number, 0.0),
    "plant.source": Key(read_numbers),
    "plant.stepper": Key(read_word("exact", "euler"), "exact"),
    "grid.scheme": Key(read_word("spectral", "finite-difference"), "spectral"),
    "grid.intervals": Key(read_number, 20),
    "barrier.h": Key(read_formula, REQUIRED),
    "barrier.kappa": Key(read_word("auto", otherwise=read_numbers), REQUIRED),
    "barrier.t_a": Key(read_number, 1.0),
    "barrier.beta": Key(read_number, 1.0),
    "barrier.t_sigma": Key(read_number, 1.0),
    "target.y1": Key(read_formula),
    "controller.c": Key(read_number, REQUIRED),
    "controller.law": Key(read_word("exact", "taylor"), "exact"),
    "controller.order": Key(read_number, 3),
    "delta.law": Key(read_word("exponential", "planned"), "exponential"),
    "delta.plan": Key(_planned.read_plan),
    "delta.M": Key(read_word("auto", "theorem", otherwise=read_number), REQUIRED),
    "delta.M_early": Key(read_number),
    "delta.t_M": Key(read_number),
    "delta.floor": Key(read_word("auto", otherwise=read_number), 0.0),
    "identifier.enabled": Key(read_flag),
    "identifier.lambda_bounds": Key(read_numbers, REQUIRED),
    "identifier.b_bounds": Key(read_numbers, REQUIRED),
    "identifier.lambda0": Key(read_number, REQUIRED),
    "identifier.b0": Key(read_number, REQUIRED),
    "identifier.period": Key(read_number, REQUIRED),
    "identifier.window": Key(read_number, 12),
    "identifier.modes": Key(read_number, 1),
    "identifier.weights": Key(read_word(*WEIGHTS), "sine"),
    "simulation.stop": Key(read_number, REQUIRED),
    "simulation.step": Key(read_number, REQUIRED),
    "simulation.record_every": Key(read_number, 1),
    **{f"units.{name}": Key(read_label, "") for name in ("time", "length", "load", "output", "rod", "input")},
    **thermal.KEYS,
    **{name: key for feature in FEATURES for name, key in feature.keys.items()},
}
#: The section that describes a measured log. Only `fit` reads it, and its keys are the log's own column names.
LOG = "log"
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
        if plain == LOG and isinstance(table, Mapping):
            continue
        if plain in (*SECTIONS, LOG) and not isinstance(table, Mapping):
            raise InputError(f"{section} must be one table: head it with [{plain}]")
        if isinstance(table, Mapping) and plain not in SECTIONS:
            raise InputError(f"unknown section [{section}]: {suggest(plain, [*SECTIONS, LOG])}")
        pairs = {f"{plain}.{name}": v for name, v in table.items()} if isinstance(table, Mapping) else {section: table}
        if plain == "identifier" and not pairs:
            pairs = {"identifier.enabled": True}
        for name, value in pairs.items():
            if (key := known_key(str(name))) in values:
                raise InputError(f"{key} is given twice, in different letter case: keep one")
            values[key] = KEYS[key].read(key, value)
    return values


def changed(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The values with some replaced; "plant.Y0[0]" names one element, counted from 0."""
    result = dict(values)
    for name, value in changes.items():
        key, index = element(name)
        if index is not None:
            items = result[key] if key in result else with_implied(result)[0].get(key)
            if not isinstance(items, list) or index >= len(items):
                raise InputError(f"{key} has no element {index}: it is {items!r}, and elements count from 0")
            value = [*items[:index], value, *items[index + 1 :]]
        result[key] = KEYS[key].read(key, value)
    return result


def element(name: str) -> tuple[str, int | None]:
    found = re.fullmatch(r"(.*)\[(\d{1,6})\]\s*", name)
    return (known_key(found[1]), int(found[2])) if found else (known_key(name), None)


def with_implied(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The given values with all that a section [thermal] implies, and apart, those of them that are proposals."""
    derived, proposed = thermal.implied(given) if thermal.is_used(given) else ({}, {})
    return {**derived, **proposed, **given}, proposed


def complete(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values with every default filled in."""
    values = {**_planned.implied(values), **values}
    adaptive = values.get("identifier.enabled", any(key.startswith("identifier.") for key in values))
    result = {key: values.get(key, default) for key, (_, default) in KEYS.items()} | {"identifier.enabled": adaptive}
    if "identifier.weights" not in values and _disturbances.is_disturbed(values):
        result["identifier.weights"] = "input-free"
    for key, value in result.items():
        if value is REQUIRED:
            section, name = key.split(".")
            unused = (section == "identifier" and not adaptive) or (key, result["delta.law"]) == ("delta.M", "planned")
            if not unused:
                raise InputError(f"{key} is missing: add {name} = ... under [{section}]")
            result[key] = None
    return result
