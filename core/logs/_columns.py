"""Finding a column by its name, however the header spells it and wherever it puts the unit."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from safecascade.core import InputError, suggest

_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\)|(?:/| in |, )\s*([^\s\[\]()]+))")


class Heading(NamedTuple):
    """A column's name, and the same taken apart. "T1 [°C]", "T1 (°C)" and "T1/°C" all have the stem "T1"."""

    text: str
    stem: str
    unit: str

    @classmethod
    def of(cls, text: str, unit_below: str = "") -> "Heading":
        text = " ".join(unicodedata.normalize("NFKC", text).split())
        found = _WITH_UNIT.fullmatch(text)
        unit = (found[2] or found[3] or found[4] or "").strip() if found else ""
        if found and not re.fullmatch(r"(\w ?= ?)?[-+]?[\d.,]+ ?\w*", unit):  # u[3] or T(5 mm) is a place, not a unit
            return cls(text, found[1], "" if unit == "-" else unit)
        unit = unicodedata.normalize("NFKC", unit_below).strip().strip("[]()").strip()
        return cls(text, text, "" if unit == "-" else unit)


def _letters(text: str) -> str:
    """Without case and without the marks between words. A sign before a number is no such mark."""
    return re.sub(r"[\s_°]+|(?<=[^\W_])-", "", text.casefold())


def _same_but_for_unit(wanted: Heading, given: Heading) -> bool:
    units_agree = not wanted.unit or not given.unit or _letters(wanted.unit) == _letters(given.unit)
    return units_agree and _letters(wanted.stem) == _letters(given.stem)


#: Ways in which a heading can be the wanted one, from the strictest on.
_LIKENESSES: list[Callable[[Heading, Heading], bool]] = [
    lambda wanted, given: wanted.text == given.text,
    lambda wanted, given: wanted.text == given.stem,
    lambda wanted, given: wanted.text.casefold() == given.text.casefold(),
    lambda wanted, given: _letters(wanted.text) == _letters(given.text),
    _same_but_for_unit,
]


def candidates(names: Sequence[str], headings: Sequence[Heading]) -> dict[str, list[int]]:
    """For each name that is found, the columns that it may mean. A column goes to the name that fits it best."""
    found: dict[str, list[int]] = {}
    wanted = {name: Heading.of(name) for name in names}
    for is_like in _LIKENESSES:
        taken = {place for places in found.values() for place in places}
        for name in [name for name in names if name not in found]:
            places = [i for i, given in enumerate(headings) if i not in taken and is_like(wanted[name], given)]
            if places:
                found[name] = places
    return found


def places_of(names: Sequence[str], headings: Sequence[Heading], where: str) -> dict[str, int]:
    """The column of each name. `where` opens a message, as in "log.csv, line 4"."""
    found = candidates(names, headings)
    places: dict[str, int] = {}
    for name in names:
        if name not in found:
            taken = {place for own in found.values() for place in own}
            others = [heading.text for i, heading in enumerate(headings) if heading.text and i not in taken]
            hint = suggest(name, others[:50]) if others else "add it, or stop asking for it"
            raise InputError(f"{where}: the column {name} is missing: {hint}")
        if len(found[name]) > 1:
            listed = " and ".join(f"{place + 1} ({headings[place].text})" for place in found[name])
            raise InputError(f"{where}: {name} may be the columns {listed}: give them different names")
        for rival in (other for other, place in places.items() if place == found[name][0]):
            raise InputError(f"{where}: {rival} and {name} are the same column: spell them as the header does")
        places[name] = found[name][0]
    return places
