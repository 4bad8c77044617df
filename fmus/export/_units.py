"""A unit's label in SI base units, so that a host can check and convert it."""

import re
from collections import Counter
from typing import NamedTuple


class _Unit(NamedTuple):
    exponents: dict[str, int]
    factor: float = 1.0


_JOULE = {"kg": 1, "m": 2, "s": -2}
_WITH_PREFIXES = {
    **{base: _Unit({base: 1}) for base in ("m", "s", "A", "K", "mol", "cd", "rad")},
    "g": _Unit({"kg": 1}, 1e-3),
    "Hz": _Unit({"s": -1}),
    "N": _Unit({"kg": 1, "m": 1, "s": -2}),
    "Pa": _Unit({"kg": 1, "m": -1, "s": -2}),
    "bar": _Unit({"kg": 1, "m": -1, "s": -2}, 1e5),
    "J": _Unit(_JOULE),
    "W": _Unit(_JOULE | {"s": -3}),
    "V": _Unit(_JOULE | {"s": -3, "A": -1}),
    "Ohm": _Unit(_JOULE | {"s": -3, "A": -2}),
    "L": _Unit({"m": 3}, 1e-3),
}
_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_UNITS = {
    **{
        prefix + name: _Unit(unit.exponents, size * unit.factor)
        for prefix, size in _PREFIXES.items()
        for name, unit in _WITH_PREFIXES.items()
    },
    "1": _Unit({}),
    "%": _Unit({}, 0.01),
    "min": _Unit({"s": 1}, 60.0),
    "h": _Unit({"s": 1}, 3600.0),
    **dict.fromkeys(("degC", "°C"), _Unit({"K": 1})),
    **dict.fromkeys(("degF", "°F"), _Unit({"K": 1}, 5 / 9)),
}
#: The kelvins at a scale's zero. Within a compound such as °C/s, a temperature is a difference and has none.
_OFFSETS = {"degC": 273.15, "°C": 273.15, "degF": 459.67 * 5 / 9, "°F": 459.67 * 5 / 9}
_SUPERSCRIPTS = str.maketrans("⁻¹²³⁴", "-1234")


def base_unit(label: str) -> dict[str, float] | None:
    """The attributes of FMI's BaseUnit for a label such as "W/(m2.K)", or None unless it has one clear meaning.

    A value in this unit, times `factor`, plus `offset`, is the value in the base units.
    """
    above, slash, below = label.translate(_SUPERSCRIPTS).partition("/")
    lower = _factors(below) if slash else []
    if len(lower) > 1 and not below.strip().startswith("("):
        return None  # a/b·c can be read in two ways
    exponents: Counter[str] = Counter()
    factor = 1.0
    for word, side in [*((word, 1) for word in _factors(above)), *((word, -1) for word in lower)]:
        parts = re.fullmatch(r"(1$|[^\d^-]+)(?:\^?(-?\d))?", word)
        if parts is None or parts[1] not in _UNITS:
            return None
        unit, power = _UNITS[parts[1]], side * int(parts[2] or 1)
        exponents.update({base: power * exponent for base, exponent in unit.exponents.items()})
        factor *= unit.factor**power
    attributes: dict[str, float] = {base: exponent for base, exponent in exponents.items() if exponent}
    if factor != 1:
        attributes["factor"] = factor
    if label in _OFFSETS:
        attributes["offset"] = _OFFSETS[label]
    return attributes


def _factors(product: str) -> list[str]:
    bare = product.strip()
    return re.split(r"\s*[.*·]\s*|\s+", bare[1:-1] if bare.startswith("(") and bare.endswith(")") else bare)
