"""Cells as numbers. Whether a point or a comma marks the decimals is read from the whole column, never assumed."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from safecascade.core import Array

from ._cells import Cells, Texts
from ._columns import Heading

_OTHER = {".": ",", ",": "."}
_NO_READING = re.compile(r"|-+|[-+]?nan|n/?a|null|none|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?(.*)")
_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’,.]\d{3})+(?!\d)")
#: A mark that cannot stand between thousands: it has other than three digits after it, or 0 or four digits before.
_SURELY_DECIMAL = {
    mark: re.compile(
        rf"{m}(?:\d{{1,2}}(?!\d)|\d{{4}}|\d{{3}}[eE])|(?<![\d.,])0?{m}\d|\d{{4}}{m}|\d[{_OTHER[mark]} '\xa0]\d{{3}}{m}"
    )
    for mark, m in ((".", r"\."), (",", ","))
}
_MINUS = str.maketrans("−–", "--")


def numbers_of(cells: Cells, names: Sequence[str], decimal: str | None) -> dict[str, Array]:
    """The named columns, with NaN where a cell has no reading."""
    texts = {name: column for name in names if isinstance(column := cells.columns[name], Texts)}
    proven = {name: _proven_marks(column) for name, column in texts.items()}
    in_file = set().union(*proven.values())
    columns = {}
    for name in names:
        if isinstance(column := cells.columns[name], Texts):
            column = _parsed(cells, name, column, decimal or _mark(cells, name, column, proven[name], in_file))
        for row in np.flatnonzero(np.isinf(column))[:1]:
            raise cells.error(row, f"{name} is infinite: empty the cell if it has no reading")
        columns[name] = column
    return columns


def _proven_marks(column: Texts) -> set[str]:
    return {
        m for m, proof in _SURELY_DECIMAL.items() if any(m in text and proof.search(text) for text in column.chunks)
    }


def _mark(cells: Cells, name: str, column: Texts, proven: set[str], in_file: set[str]) -> str:
    """The decimal mark of a column."""
    if len(proven) == 1:
        return next(iter(proven))
    if proven:
        firsts = {m: next(i for i, cell in enumerate(column) if _SURELY_DECIMAL[m].search(cell)) for m in proven}
        raise cells.error(
            max(firsts.values()),
            f"{name} has decimal points and decimal commas (see {cells.where(min(firsts.values()))}): use one kind",
        )
    present = [mark for mark in _OTHER if any(mark in text for text in column.chunks)]
    if not present:
        return "."
    # Every mark has three digits after it, as in 20.125 or 1,250. What the rest of the file does then decides.
    mark = present[0]
    is_custom = mark in in_file if in_file else mark == "." or cells.separator == ";"
    has_hundreds = any(re.search(r"(?m)^\W*\d{3}\W*$", text) for text in column.chunks)  # as in 950 and 1.050
    is_small = any(re.search(rf"(?m)^\W*\d[{mark}]\d{{3}}", text) for text in column.chunks)
    if len(present) == 1 and is_custom and not (has_hundreds and is_small and mark not in in_file):
        return mark
    row, cell = next((row, cell.strip()) for row, cell in enumerate(column) if mark in cell)
    raise cells.error(
        row,
        f"{cell} in {name} is ambiguous, as {mark!r} may mark decimals or thousands: "
        'say which marks decimals, with decimal = "." or decimal = ","',
    )


def _parsed(cells: Cells, name: str, column: Texts, mark: str) -> Array:
    parts: list[Array] = []
    for text in column.chunks:
        try:
            if _OTHER[mark] in text or "_" in text:
                raise ValueError
            parts.append(np.array([cell or "nan" for cell in text.replace(",", ".").split("\n")], dtype=float))
        except ValueError:
            first = sum(map(len, parts))
            parts.append(np.array([_number(cells, first + i, name, c, mark) for i, c in enumerate(text.split("\n"))]))
    return np.concatenate(parts)


def _number(cells: Cells, row: int, name: str, cell: str, mark: str) -> float:
    """One cell that is more than plain digits: it may have thousands, an accountant's sign, or the column's unit."""
    text = unicodedata.normalize("NFKC", cell).translate(_MINUS).strip(" \t\0\x1a")
    if _NO_READING.fullmatch(text):
        return np.nan
    text = re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", text)
    whole, _, decimals = text.partition(mark)
    if groups := _GROUPS.match(whole):
        whole = re.sub(r"[ '’,.]", "", groups[0]) + whole[groups.end() :]
    found = _NUMBER.fullmatch(whole + "." * (mark in text) + decimals)
    if found and _OTHER[mark] not in whole:
        unit = found[2]
        heading = cells.headings[name]
        if unit and not heading.unit and re.fullmatch(r"°?[^\W\d_]{1,4}|%", unit):
            heading = cells.headings[name] = Heading(heading.text, heading.stem, unit)  # every other cell must agree
        if not unit or unit.lstrip("°") == heading.unit.lstrip("°"):
            return float(found[1])
    raise cells.error(row, f"{name} has {cell.strip()[:40]!r}, which is not a number: correct it, or empty the cell")
