"""Figures of a study's table, and of the signals that it kept."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array
from safecascade.diagrams.results import Result, axis_label, legend_above
from safecascade.studies.runs import UNSAFE, Table

from ._columns import shown_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE, _RED = "#0072b2", "#d55e00"
_LABELS = {"lambda": "λ", "min_h": "least h while safety is owed", "margin": "margin in h"}
#: Beyond this, a diverging signal would overflow the drawing's own arithmetic.
_HUGE = 1e100
#: With more runs than this, the marks shrink.
_MANY = 500
_MOST_PANELS = 6
#: No panel has more dots than this across or down.
_DOTS = 300


def _values(table: Table, name: str) -> NDArray[Any]:
    """A column as floats, or else as text."""
    values = table.column(name)
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.clip(np.array(values, dtype=float), -_HUGE, _HUGE)
    return np.array([str(value).replace("$", r"\$") for value in values])


def _label(name: str, unit: str = "") -> str:
    """A user's name is not read as mathematics."""
    return axis_label(_LABELS.get(name, name).replace("$", r"\$"), unit)


def _told_apart(x: NDArray[Any], y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Of many points, one for each dot of the picture. The rest would only take memory."""
    if len(x) < _MANY or x.dtype != float:
        return x, y
    drawn = np.isfinite(x) & np.isfinite(y)
    x, y, dots = x[drawn], y[drawn], np.zeros(np.count_nonzero(drawn))
    for values in (x, y) if len(x) else ():
        dots = dots * (_DOTS + 1) + np.rint(_DOTS * (values - values.min()) / (np.ptp(values) or 1))
    first = np.unique(dots, return_index=True)[1]
    return x[first], y[first]


def margin_map(
    table: Table, x: str, y: str, title: str, units: Mapping[str, str], worst: Mapping[str, float] | None = None
) -> "Figure":
    """Safe runs are blue dots and unsafe ones red squares. Each is shaded by its margin, or else by its least h."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.2), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=_label(x, units.get(x, "")), ylabel=_label(y, units.get(y, "")))
    across, up, verdicts = _values(table, x), _values(table, y), np.array(table.column("verdict"))
    size = np.clip(90_000 / len(verdicts), 2, 110)
    style = {"s": size, "linewidths": 0.5 * (len(verdicts) < _MANY), "edgecolors": "white"}
    for verdict, shade, marker, scale, (faint, full) in (
        ("safe", "margin" if "margin" in table.extras else "min_h", "o", "Blues", (0.35, 1)),
        ("unsafe", "min_h", "s", "OrRd", (1, 0.3)),
    ):
        if (chosen := verdicts == verdict).any():
            colours = ListedColormap(colormaps[scale](np.linspace(faint, full, 64)))
            shades = _values(table, shade)[chosen]
            dots = axes.scatter(across[chosen], up[chosen], c=shades, marker=marker, cmap=colours, **style)
            if np.ptp(shades) <= 1e-3 * np.abs(shades).max():  # or else rounding would look like a trend
                dots.set_clim(*sorted([0.9 * shades[0], 1.1 * shades[0]]))
            figure.colorbar(dots, label=f"{verdict}: {_LABELS[shade]}", format="%.3g", aspect=35, pad=0.02)
    for verdict, marker in (("diverged", "x"), ("undecided", "$?$"), ("failed", "+")):
        if (chosen := verdicts == verdict).any():
            axes.scatter(across[chosen], up[chosen], marker=marker, color="black", s=size / 2, label=verdict)
    if worst:
        axes.plot(worst[x], worst[y], "o", markersize=20, fillstyle="none", color="black", label="worst")
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=0.5)
    axes.margins(0.07)
    return figure


def against_each(table: Table, units: Mapping[str, str]) -> "Figure | None":
    """The chief numbers and the user's own against each varied key; None if the table has no number."""
    from matplotlib.figure import Figure

    chief = ("min_h", "recovery_time", "peak_U", *table.extras)
    keys, columns = table.keys[:_MOST_PANELS], [each for each in shown_columns(table) if each.key in chief]
    if not (columns := columns[:_MOST_PANELS]):
        return None
    across = len(columns) if len(columns) <= 4 else 3
    per_key = across * -(-len(columns) // across)  # so that each key begins a row of panels
    panels = {per_key * k + c + 1: (key, column) for k, key in enumerate(keys) for c, column in enumerate(columns)}
    down = len(keys) * per_key // across
    figure = Figure(figsize=(10, 0.4 + 2.6 * down), layout="constrained")
    verdicts = np.array([str(verdict) for verdict in table.column("verdict")])
    kinds = {
        "safe": (verdicts == "safe", "o", _BLUE),
        "unsafe": (np.isin(verdicts, UNSAFE), "s", _RED),
        "undecided": (verdicts == "undecided", "x", "black"),
        "": (verdicts == "None", "o", "#444"),
    }
    for index, (key, column) in panels.items():
        labels = {"xlabel": _label(key, units.get(key, "")), "ylabel": _label(column.text, units.get(column.role, ""))}
        axes = figure.add_subplot(down, across, index, **labels)
        x, y = _values(table, key), _values(table, column.key)
        for name, (chosen, marker, colour) in kinds.items():
            if chosen.any():
                points = _told_apart(x[chosen], y[chosen])
                axes.plot(*points, marker, color=colour, markersize=4 if len(x) < _MANY else 1.5, label=name)
    if (marks := figure.axes[0].get_legend_handles_labels())[0]:
        figure.legend(*marks, loc="outside upper center", ncols=3, frameon=False)
    return figure


def kept_signals(runs: Mapping[str, Result], names: Sequence[str]) -> "Figure":
    """A panel for each signal, with a curve for each run. Of a vector, it shows the first element."""
    from matplotlib.figure import Figure

    names = names[:_MOST_PANELS]
    figure = Figure(figsize=(10, 0.8 + 2.4 * len(names)), layout="constrained")
    units, lines = next(iter(runs.values())).units, {}
    for index, name in enumerate(names, 1):
        axes: Axes = figure.add_subplot(len(names), 1, index, xlabel=axis_label("$t$", units.get("time", "")))
        axes.grid(alpha=0.25)
        for order, (label, run) in enumerate(runs.items()):
            if name in run and len(run.time):
                values: Array = run[name].reshape(len(run.time), -1)
                style: dict[str, Any] = {"color": f"C{order % 10}", "linestyle": ("-", "--", ":")[order // 10 % 3]}
                (lines[label],) = axes.plot(run.time, np.clip(values[:, 0], -_HUGE, _HUGE), **style)
                axes.set_ylabel(_label(name + "[0]" * (values.shape[1] > 1), units.get(name, "")))
    legend_above(figure, list(lines.values()), lines)
    return figure
