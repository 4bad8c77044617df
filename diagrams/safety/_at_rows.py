"""What the rows of a stretch show of one requirement, for several runs at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array

from ._judge import SAME, Judge
from ._runaway import widen
from ._safe_set import FAINT

_SETTLED = 0.02
#: In the place of a row's number.
_NONE = -1


def take_rows(judges: Sequence[Judge], t: Array, y: Array) -> Array:
    """`y` goes by run, row and element, and so does the h that it returns. All runs have the same window."""
    safe, runs = judges[0].safe, np.arange(len(judges))
    widen([judge.excursion for judge in judges if judge.excursion], t, y)
    _follow_peaks(judges, t, y)
    h = safe.values(y, t[:, None])
    lowest = h.min(axis=2) if h.shape[2] > 1 else h[:, :, 0]
    first, last = judges[0].window(SAME)
    owed = slice(t.searchsorted(first), t.searchsorted(last, side="right"))
    outside, violations = _last_outside(judges, t, y, h, _last_true(lowest <= 0), owed)
    for judge, row, unsettled in zip(judges, outside, _last_unsettled(judges, lowest), strict=True):
        judge.recovery = _clear_since(judge.recovery, t, row)
        judge.settling = _clear_since(judge.settling, t, unsettled)
    if owed.start < owed.stop:
        worst = owed.start + lowest[:, owed].argmin(axis=1)
        # Where the slope of h is the same everywhere, the least h is also the nearest to the boundary.
        near = (runs[:, None], worst[:, None]) if safe.straight else (slice(None), owed)
        margins = np.fmin.reduce(safe.distances(h[near], y[near], t[near[1]][..., None]), axis=(1, 2))
        found = zip(judges, lowest[runs, worst].tolist(), t[worst].tolist(), margins.tolist(), violations, strict=True)
        for judge, least, at, margin, row in found:
            judge.note(least, at, margin, None if row == _NONE else float(t[row]))
    return h


def _follow_peaks(judges: Sequence[Judge], t: Array, y: Array) -> None:
    for judge, own, start in zip(judges, y, np.abs(y[:, 0]).max(axis=1).tolist(), strict=True):
        if max(start, judge.peak_y) >= 1:
            judge.peak_y, judge.rising_peak = 1.0, None
        else:
            sizes = np.abs(own).max(axis=1) if own.shape[1] > 1 else np.abs(own[:, 0])
            peaks = np.maximum.accumulate(sizes).clip(judge.peak_y, 1.0)
            judge.peak_y, judge.rising_peak = float(peaks[-1]), (t, peaks)


def _last_outside(
    judges: Sequence[Judge], t: Array, y: Array, h: Array, suspects: list[int], owed: slice
) -> tuple[list[int], list[int]]:
    """In each run, the last row that is certainly outside the set, and the last such row among those `owed`.

    `suspects` are the last rows with h ≤ 0. Most are plainly outside, and then no earlier one matters.
    """
    if max(suspects) == _NONE:
        return suspects, suspects
    at = np.arange(len(judges)), suspects
    when, where = t[suspects], y[at]
    reach = np.array([judge.tolerance(*point) for judge, *point in zip(judges, where, when, strict=True)])
    plainly = (judges[0].safe.outside(where, when[:, None], reach) & (h[at] < -FAINT)).any(axis=1).tolist()
    anywhere, while_owed, width = [], [], y.shape[2]
    for run, (judge, row) in enumerate(zip(judges, suspects, strict=True)):
        owed_row = row
        if row != _NONE and not (plainly[run] and row < owed.stop):
            rows = judge.outside(h[run].ravel(), y[run].ravel(), np.repeat(t, width)) // width
            row, owed_row = rows.max(initial=_NONE), rows[rows < owed.stop].max(initial=_NONE)
        anywhere.append(row)
        while_owed.append(owed_row if owed_row >= owed.start else _NONE)
    return anywhere, while_owed


def _last_unsettled(judges: Sequence[Judge], lowest: Array) -> list[int]:
    """In each run, the last row at which |h| is not yet small beside its peak."""
    size = np.abs(lowest)
    if not np.isfinite(peaks := size.max(axis=1)).all():
        size[~np.isfinite(size)] = 0.0
        peaks = size.max(axis=1)
    for judge, peak in zip(judges, peaks.tolist(), strict=True):
        judge.peak_h = max(judge.peak_h, peak)
    return _last_true(size > np.array([[_SETTLED * judge.peak_h] for judge in judges]))


def _last_true(flags: NDArray[np.bool]) -> list[int]:
    return [own.tobytes().rfind(1) for own in flags]


def _clear_since(since: float | None, t: Array, flagged: int) -> float | None:
    """The time from which no row is flagged, given that time for the rows before these, and the last flagged row."""
    if flagged == _NONE:
        return float(t[0]) if since is None else since
    return float(t[flagged + 1]) if flagged + 1 < len(t) else None
