"""An FMU's names may be anything, such as `pipe.T[2]` or `der(x)`. A block's must be identifiers."""

import re
from collections.abc import Collection, Iterable, Mapping

from safecascade.core import plain

from ._description import Variable


def as_identifier(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d_]\w*", name) else plain(name.rstrip("])"))


def block_names(names: Iterable[str], reserved: Collection[str] = ()) -> dict[str, str]:
    """A different identifier for each name. One that is an identifier already keeps it; a rival gets underscores."""
    chosen: dict[str, str] = {}
    used = set(reserved)
    for name in sorted(names, key=lambda name: as_identifier(name) != name):
        candidate = as_identifier(name)
        while candidate in used:
            candidate += "_"
        chosen[name] = candidate
        used.add(candidate)
    return chosen


def elements_of(stem: str, variables: Mapping[str, Variable]) -> list[Variable]:
    """The variables `stem[1]`, `stem[2]`, … or `stem[1,1]`, `stem[1,2]`, …, into which FMI 2 splits an array."""
    pattern = re.compile(re.escape(str(stem)) + r"\[(\d+(?:, ?\d+)*)\]")
    found = [(match, variable) for name, variable in variables.items() if (match := pattern.fullmatch(name))]
    return [variable for _, variable in sorted(found, key=lambda pair: [int(i) for i in pair[0][1].split(",")])]
