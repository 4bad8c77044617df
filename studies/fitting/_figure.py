"""The picture of a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from safecascade.core import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._result import Comparison

_MOST_PANELS, _MOST_POINTS = 24, 4000


def draw(logs: Sequence["Comparison"]) -> "Figure":
    from matplotlib.figure import Figure

    panels = [(log, columns) for log in logs for columns in log.quantities if log.rms(columns) is not None]
    shown = panels[:_MOST_PANELS]
    figure = Figure(figsize=(14, 3.2 * len(shown) + 0.2), layout="constrained")
    rows = figure.subplots(len(shown), 3, squeeze=False, width_ratios=[3, 3, 1.6])
    for (log, columns), axes in zip(shown, rows, strict=True):
        _draw_row(log, columns, *axes)
    if len(panels) > len(shown):
        figure.suptitle(f"the first {len(shown)} of {len(panels)} rows")
    return figure


def _draw_row(log: "Comparison", columns: Sequence[int], both: "Axes", left: "Axes", lags: "Axes") -> None:
    time, model = log.time - log.time[0], log.model
    dots = []
    for number, column in enumerate(columns):
        colour = f"C{number}"
        dots += both.plot(*_thinned(time, log.readings[:, column]), ".", color=colour, markersize=3, alpha=0.6)
        both.plot(*_thinned(time, model[:, column]), color="black", linewidth=0.6, zorder=3)
        left.plot(*_thinned(time, log.residuals[:, column]), color=colour, linewidth=0.6)
        lags.plot(log.correlations[column], color=colour, linewidth=1)
    legend = both.legend(dots, [log.sensors[c] for c in columns], fontsize=7, ncols=3, markerscale=3, loc="upper right")
    for text in legend.get_texts():
        text.set_parse_math(False)
    low, high = both.get_ylim()
    both.set_ylim(low, high + (high - low) * 0.1 * min(-(-len(columns) // 3), 4))  # room for the legend
    both.set_title(f"{log.name}: data, and the model in black", parse_math=False)
    left.set_title(f"data − model, {log.rms(columns):.3g} rms")
    lags.set_title(f"autocorrelation: {'white' if log.is_white else 'not white'}")
    within = 1.96 / np.sqrt(len(time))  # where 95% of the values of white noise stay
    lags.axhspan(-within, within, color="0.85", zorder=0)
    lags.set(xlabel="lag, in readings", ylim=(-1, 1))
    for axes in (both, left):
        axes.set_xlabel("time since the first row")


def _thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """The known points. Of a long log, only the least and the greatest of each run, so that no spike is lost."""
    known = ~np.isnan(values)
    time, values = time[known], values[known]
    run = 2 * len(time) // _MOST_POINTS
    if run < 3:
        return time, values
    runs = np.pad(values, (0, -len(values) % run), mode="edge").reshape(-1, run)
    rows = np.unique(run * np.arange(len(runs)) + np.stack([runs.argmin(axis=1), runs.argmax(axis=1)]))
    return time[rows], values[rows]
