"""The time column: from numbers with a unit, from clock times, or from dates."""

import datetime
import re

import numpy as np

from safecascade.core import Array

from ._cells import Cells, Texts
from ._columns import Heading

_DAY = 86_400
_SECONDS = {
    name: seconds
    for names, seconds in {
        "ns nanoseconds": 1e-9,
        "μs us microseconds": 1e-6,
        "ms msec millis milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": float(_DAY),
    }.items()
    for name in names.split()
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"\d{1,4}(?:[-/]\d\d?[-/]|\.\d\d?\.)\d{1,4}|\d\d?[-. ]+[a-z]{3,9}[-. ]+\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4}"
_STAMP = re.compile(
    rf"\s*(?P<date>{_DATE})?[T_, ]*"
    r"(?:(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d|60))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)?\s*",
    re.IGNORECASE,
)


def is_stamped(column: Texts | Array) -> bool:
    """Whether the column has clock times or dates, and no plain numbers."""
    first = next((cell for cell in column if cell.strip()), "") if isinstance(column, Texts) else ""
    return ":" in first or bool(first and (found := _STAMP.fullmatch(first)) and found["date"])


def converted(cells: Cells, name: str, values: Array, unit: str, wanted: str) -> Array:
    """Times in one of the known units, in the unit that is wanted."""
    if wanted.lower() not in _SECONDS:
        raise cells.error(0, f"{name} is in {unit}, which cannot be converted to {wanted}: use s, ms, min, h or d")
    return values * (_SECONDS[unit] / _SECONDS[wanted.lower()])


def times_of_numbers(cells: Cells, name: str, values: Array, wanted: str) -> Array:
    """Numbers are in the wanted unit, unless the file or the name that was asked for gives another unit of time."""
    heading = cells.headings[name]
    unit = (heading.unit or Heading.of(name).unit).lower()
    if unit in _SECONDS:
        if _SECONDS[unit] != _SECONDS.get(wanted.lower()):
            cells.notes.append(f"{cells.source}: {name} is converted from {unit} to {wanted}")
        return converted(cells, name, values, unit, wanted)
    known = np.flatnonzero(~np.isnan(values))
    first, span = (values[known[0]], np.ptp(values[known])) if len(known) else (0, 0)
    is_serial_date = wanted == "s" and 30_000 < first < 70_000 and span < max(10, 9e-4 * len(known))
    if is_serial_date or first > 1e11:
        other, meaning = ("d", "a spreadsheet's days") if is_serial_date else ("ms", "milliseconds since 1970")
        raise cells.error(
            known[0],
            f"{name} = {first:.15g} is ambiguous, as it may be seconds or {meaning}: "
            f'put the unit after the name, as in "{heading.stem} [s]" or "{heading.stem} [{other}]"',
        )
    return values


def seconds_of_stamps(cells: Cells, name: str, column: Texts) -> Array:
    """Seconds since the first row. Whole seconds and their fractions are kept apart until then, to lose no digit."""
    whole, fraction = np.full(len(cells.lines), np.nan), np.zeros(len(cells.lines))
    day_of_row = np.zeros(len(cells.lines), int)
    dates: dict[str, tuple[int, int]] = {}  # for each date as it is written, its index and its first row
    first_parts = None
    for row, cell in enumerate(column):
        if not cell.strip():
            continue
        stamp = _STAMP.fullmatch(cell.replace("\u202f", " ").replace("\xa0", " "))
        if not stamp or not (stamp["date"] or stamp["hours"]):
            raise cells.error(row, f"{name} has {cell.strip()[:40]!r}, which is no time: write 2024-01-31 13:45:00.5")
        parts = (bool(stamp["date"]), bool(stamp["zone"] or stamp["utc"]))
        if parts != (first_parts := first_parts or parts):
            raise cells.error(row, f"{name} has a date or a time zone in some rows only: write all rows alike")
        whole[row], fraction[row] = _clock(cells, row, name, stamp), float(f"0.{stamp['fraction'] or 0}")
        if stamp["date"]:
            day_of_row[row] = dates.setdefault(stamp["date"], (len(dates), row))[0]

    known = ~np.isnan(whole)
    if dates:
        whole += _DAY * _days(cells, name, {date: row for date, (_, row) in dates.items()})[day_of_row]
    else:
        # A clock that falls back by most of a day has passed midnight. A smaller fall is time running backwards.
        whole[known] += _DAY * np.cumsum(np.diff(whole[known], prepend=0) < -0.75 * _DAY)
    return (whole - whole[known][0]) + (fraction - fraction[known][0])


def _clock(cells: Cells, row: int, name: str, stamp: re.Match[str]) -> int:
    """Whole seconds since midnight, in UTC if the stamp names its zone."""
    hours, minutes, seconds = (int(stamp[part] or 0) for part in ("hours", "minutes", "seconds"))
    if stamp["hours"] and not (stamp["seconds"] or stamp["date"] or stamp["half"]):
        unit = cells.headings[name].unit.lower()
        if stamp["fraction"] or unit in ("mm:ss", "min:s", "m:s"):
            hours, minutes, seconds = 0, hours, minutes
        elif unit not in ("hh:mm", "h:mm", "h:min"):
            raise cells.error(
                row, f"{stamp[0].strip()} in {name} is ambiguous: put [hh:mm] or [mm:ss] after the column's name"
            )
    if stamp["half"]:
        hours = hours % 12 + 12 * (stamp["half"].lower() == "pm")
    if zone := stamp["zone"]:
        minutes -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0))
    return 3600 * hours + 60 * minutes + seconds


def _days(cells: Cells, name: str, dates: dict[str, int]) -> Array:
    """The count of days from the first date to each. 01/02/2024 can be read two ways; the other dates tell which."""
    readings = []
    for day_first in (True, False):
        days = [_day_number(date, day_first) for date in dates]
        if None not in days:
            readings.append(np.array(days, float) - np.array(days[0], float))
    if not readings:
        bad = next((date for date in dates if not (_day_number(date, True) or _day_number(date, False))), [*dates][-1])
        raise cells.error(dates[bad], f"{bad} in {name} is no date, or is unlike the others: write it as 2024-01-31")
    # A log goes on from one day to the next, where the wrong reading jumps by a month.
    unbroken = [days for days in readings if np.all(np.abs(np.diff(days)) <= 1)]
    if unbroken or np.array_equal(readings[0], readings[-1]):
        return (unbroken or readings)[0]
    date = [*dates][1]
    raise cells.error(dates[date], f"{date} in {name} may have the day or the month first: write dates as 2024-01-31")


def _day_number(date: str, day_first: bool) -> int | None:
    parts = re.findall(r"\d+|[^\W\d]+", date.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0].isalpha() or not (day_first or parts[1].isalpha() or "." in date):
        month, day, year = parts
    else:
        day, month, year = parts
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return datetime.date(int(year) + 2000 * (len(year) <= 2), number, int(day)).toordinal()
    except ValueError:
        return None
