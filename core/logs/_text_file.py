"""From the bytes of a CSV file to its cells: the encoding, the separator, the header and the rows."""

import codecs
import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from safecascade.core import InputError, limits

from ._cells import Cells, Texts
from ._columns import Heading, candidates, places_of

MOST_ROWS, MOST_BYTES = 5_000_000, 1_000_000_000
#: The header is looked for in this many bytes and lines.
_HEAD_BYTES, _HEAD_LINES = 300_000, 500
_ROWS_AT_ONCE = 20_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 850)]
_SEPARATORS = ",;\t| "
_REMARK = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|```|//)")
_SUMMARY = re.compile(r"\s*(total|sum|summe|mean|average)s?:?\s*", re.IGNORECASE)
_STARTS_WITH_DIGITS = re.compile(r"\s*[-+−(]?[.,]?\d|\s*[A-Z][a-z]{2,8}\.? \d{1,2},? \d{4}")


class _Header(NamedTuple):
    encoding: str
    separator: str
    #: The number of its last line, counted from 1.
    line: int
    names: list[str]


def cells_of_file(path: Path, names: Sequence[str]) -> Cells:
    """The named columns. The first is the time, by which rows of data are told from units and footers."""
    try:
        header = _find_header(path, _checked_head(path), names)
        with path.open(encoding=header.encoding, errors="replace") as file:
            return _read_rows(path.name, header, _rows(path.name, file, header), names)
    except OSError as error:
        raise InputError(f"cannot read the log {path}: {error.strerror}; check the path") from None


def _checked_head(path: Path) -> bytes:
    """The first bytes, once the file is known to be text and within the limits."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file: name a CSV file")
    remedy = "cut it, or keep every tenth row"
    limits.at_most(path.stat().st_size, MOST_BYTES, f"the size of {path.name} in bytes", remedy)
    with path.open("rb") as file:
        head = block = file.read(_HEAD_BYTES)
        feeds = returns = 0
        while block:
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            if max(feeds, returns) > MOST_ROWS + _HEAD_LINES:
                raise InputError(f"{path.name} has more rows than the limit of {MOST_ROWS:,}: {remedy}")
            block = file.read(1 << 22)
    if not head.strip():
        raise InputError(f"{path.name} is empty: it needs a header and rows of data")
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path.name} is a workbook or an archive: save the sheet as CSV")
    return head


def _encodings(head: bytes) -> list[str]:
    """A code page is not marked in a file. The right one is any in which the header has the wanted names."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return [encoding]
    if head.count(0) > len(head) / 4:
        return ["utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"]
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return [*_CODE_PAGES, "utf-8"]
    return ["utf-8"]


def _find_header(path: Path, head: bytes, names: Sequence[str]) -> _Header:
    """The row that has the most of the names. Of equals it is the last above the data, as titles come first."""
    best, best_score = None, (-1, 0)
    for encoding in _encodings(head):
        lines = list(itertools.islice(io.StringIO(head.decode(encoding, "replace"), newline=None), _HEAD_LINES))
        for separator in _SEPARATORS:
            for number, row in _possible_headers(lines, separator):
                found = candidates(names, [Heading.of(cell) for cell in row])
                score = (len(found), min(len(row), len(names)) * (separator != " "))
                is_rival = best is not None and score == best_score and best[:2] == (encoding, separator)
                if score > best_score or (is_rival and best and not _has_data(lines[best.line : number - 1])):
                    best, best_score = _Header(encoding, separator, number, row), score
            if best is not None and best_score[0] == len(names):
                return best
    if best is None:
        raise InputError(f"{path.name}, line 1: there is no header: add a line that names {', '.join(names)}")
    return best


def _possible_headers(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each line is read on its own, since a title may have a stray quotation mark."""
    for index, line in enumerate(lines):
        if re.search(r"[^\W\d_eE]", line) and not _has_data([line]):
            rest = [line.lstrip("#% "), *lines[index + 1 : index + 50]]
            reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
            try:
                row = next(reader)
            except csv.Error:
                continue
            yield index + reader.line_num, row


def _has_data(lines: Sequence[str]) -> bool:
    return any(
        re.match(r"""[\s"]*[-+]?\d[\d.,:/ TZ+-]*["\s]*[,;\t][\s"]*[-+]?[\d.,]+["\s]*[,;\t\n]""", x) for x in lines
    )


def _rows(source: str, file: Iterator[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header with their line numbers, each as wide as the header. Remarks are left out."""
    reader = csv.reader(itertools.islice(file, header.line, None), delimiter=header.separator, skipinitialspace=True)
    width, line = len(header.names), header.line
    stray_quote = "a quotation mark is never closed: remove it"
    try:
        for row in reader:
            first, line = line + 1, header.line + reader.line_num
            if line > first and any(
                cell.partition("\n")[2].count(header.separator) >= max(width - 1, 1) for cell in row
            ):
                raise InputError(f"{source}, line {first}: {stray_quote}")
            if not row or (not row[0][:1].isdigit() and (_REMARK.match(row[0]) or not "".join(row).strip(" \t\0\x1a"))):
                continue
            if len(row) > width and "".join(row[width:]).strip():
                cause = "decimal commas need semicolons between the cells" if header.separator == "," else "mend it"
                raise InputError(
                    f"{source}, line {first}: it has {len(row)} cells, but the header has {width}: {cause}"
                )
            yield first, row
    except csv.Error:
        raise InputError(f"{source}, line {line + 1}: a cell is far too long, or {stray_quote}") from None


def _read_rows(source: str, header: _Header, rows: Iterator[tuple[int, list[str]]], names: Sequence[str]) -> Cells:
    width = len(header.names)
    above: list[list[str]] = []  # rows between the header and the data, of which the first may have the units
    for line, row in rows:
        if any(map(_STARTS_WITH_DIGITS.match, row)) and not _is_units(row):
            rows = itertools.chain([(line, row)], rows)
            break
        above.append(row)
    units = [*(above[0] if above else []), *[""] * width]
    headings = [Heading.of(name, unit) for name, unit in zip(header.names, units, strict=False)]
    places = places_of(names, headings, f"{source}, line {header.line}")

    columns, lines, notes = {name: Texts() for name in names}, array("q"), list[str]()
    needed = max(places.values()) + 1
    chunk = list(itertools.islice(rows, _ROWS_AT_ONCE))
    while chunk:
        chunk += (further := list(itertools.islice(rows, _ROWS_AT_ONCE)))
        if not further:
            notes += _drop_footer(source, chunk, places[names[0]])
        # The last rows wait for the next round, so that a footer is still here when the end is seen.
        done, chunk = (chunk[:-100], chunk[-100:]) if further else (chunk, [])
        lines.extend(line for line, _ in done)
        full = [row if len(row) >= needed else row + [""] * needed for _, row in done if row != header.names]
        if len(full) < len(done):
            line = next(line for line, row in done if row == header.names)
            raise InputError(f"{source}, line {line}: the header comes again: save each run as a file of its own")
        for name, place in places.items():
            columns[name].extend([row[place] for row in full])
    if not lines:
        raise InputError(f"{source}, line {header.line}: no rows of data follow the header")
    by_name = {name: headings[place] for name, place in places.items()}
    return Cells(source, by_name, dict(columns), np.array(lines), separator=header.separator, notes=notes)


def _is_units(row: Sequence[str]) -> bool:
    """Whether the only cells that start with a digit are units such as 1/s."""
    return all(re.fullmatch(r"\s*\(?1/[^\W\d].*", cell) for cell in row if _STARTS_WITH_DIGITS.match(cell))


def _drop_footer(source: str, rows: list[tuple[int, list[str]]], time: int) -> list[str]:
    """Remove totals and closing words from the end, and a last row that was cut off while it was written."""
    notes = []
    while rows:
        line, row = rows[-1]
        if len(row) <= time or not _STARTS_WITH_DIGITS.match(row[time]) or _SUMMARY.fullmatch(row[0]):
            notes.append(f"{source}, line {line}, is no row of data, and is left out")
        elif not notes and len(rows) > 1 and len(row) < min(len(other) for _, other in rows[-20:-1]):
            notes.append(f"{source}, line {line}, is cut short, and is left out")
        else:
            break
        rows.pop()
    return (
        notes if len(notes) < 4 else [f"{notes[-1].split(', is ')[0]}, and all after it have no time, and are left out"]
    )
