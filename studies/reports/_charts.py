"""Figures of a study's table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.studies.runs import UNSAFE, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAFE, _UNSAFE = "#0072b2", "#d55e00"
_LABELS = {"lambda": "λ", "min_h": "least h while safety is owed"}


def _numbers(table: Table, name: str) -> Any:
    """A column as floats, or else as text."""
    values = table.column(name)
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.clip(np.array(values, dtype=float), -1e100, 1e100)
    return np.array([str(value) for value in values])


def _label(axes: Any, x: str, y: str) -> None:
    axes.set_xlabel(_LABELS.get(x, x), parse_math=False)
    axes.set_ylabel(_LABELS.get(y, y), parse_math=False)


def margin_map(table: Table, x: str, y: str, title: str, worst: Mapping[str, Any] | None = None) -> "Figure":
    """Safe runs are blue dots and unsafe ones red squares, each shaded by its least h."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.2), layout="constrained")
    axes = figure.add_subplot(title=title)
    _label(axes, x, y)
    across, up, least = (_numbers(table, name) for name in (x, y, "min_h"))
    safe, verdict = np.array(table.column("safe"), dtype=bool), np.array(table.column("verdict"))
    style = {"s": np.clip(90_000 / len(safe), 2, 110), "linewidths": 0.5 * (len(safe) < 500), "edgecolors": "white"}
    for chosen, marker, scale, shades, name in (
        (safe, "o", "Blues", (0.35, 1), "safe"),
        (verdict == "unsafe", "s", "OrRd", (1, 0.3), "unsafe"),
    ):
        if chosen.any():
            colours = ListedColormap(colormaps[scale](np.linspace(shades[0], shades[1], 64)))
            dots = axes.scatter(across[chosen], up[chosen], c=least[chosen], marker=marker, cmap=colours, **style)
            figure.colorbar(dots, label=f"{name}: {_LABELS['min_h']}", format="%.2g", aspect=35, pad=0.02)
    if (rest := ~safe & (verdict != "unsafe")).any():
        axes.scatter(
            across[rest], up[rest], marker="x", color="black", s=style["s"] / 3, label="diverged, failed or undecided"
        )
    if worst:
        axes.plot(worst[x], worst[y], "o", markersize=20, fillstyle="none", color="black", label="worst")
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=0.5)
    axes.margins(0.07)
    return figure


def against_each(table: Table) -> "Figure":
    """The least h, the recovery time and the peak input against each varied key."""
    from matplotlib.figure import Figure

    keys, shown = table.keys[:6], ("min_h", "recovery_time", "peak_U")
    figure = Figure(figsize=(10, 0.4 + 2.6 * len(keys)), layout="constrained")
    safe, unsafe = np.array(table.column("safe"), dtype=bool), np.isin(table.column("verdict"), UNSAFE)
    kinds = (safe, "o", _SAFE, "safe"), (unsafe, "s", _UNSAFE, "unsafe"), (~safe & ~unsafe, "x", "black", "undecided")
    for key, row in zip(keys, figure.subplots(len(keys), len(shown), squeeze=False), strict=True):
        for measure, axes in zip(shown, row, strict=True):
            x, y = _numbers(table, key), _numbers(table, measure)
            for chosen, marker, colour, name in kinds:
                axes.plot(
                    x[chosen], y[chosen], marker, color=colour, markersize=4 if len(safe) < 500 else 1.5, label=name
                )
            _label(axes, key, measure)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure
