"""Figures like the paper's. They do not go through pyplot, so they need no display."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import Array, InputError, choice

from ._legend import legend_above
from ._result import Result

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_PANELS = {"y1": "$y_1$", "y2": "$y_2$", "U": "$U$", "h": "$h$", "lambda_hat": r"$\hat\lambda$", "b_hat": r"$\hat b$"}
_ESTIMATES = ("lambda_hat", "b_hat")
#: Beyond this, a diverging signal would overflow the drawing's own arithmetic.
_HUGE = 1e100
_UNSAFE: dict[str, Any] = {"color": "#d62728", "alpha": 0.12, "linewidth": 0}
_LIMIT: dict[str, Any] = {"color": "#d62728", "linestyle": "--", "linewidth": 1.0, "zorder": 1.5}
#: A field whose usual size is below this share of its peak needs logarithmic colours to show more than the peak.
_DWARFED = 0.03

Limits = Mapping[str, Sequence[float]]


def axis_label(symbol: str, unit: str) -> str:
    """A symbol with its unit in brackets. The unit is a user's text, and is not read as mathematics."""
    shown = unit.replace("degC", "°C").replace("degF", "°F").replace("$", r"\$")
    return f"{symbol} ({shown})" if unit else symbol


def unit_of(result: Result, role: str) -> str:
    """The unit of "time", "x", "y1", "y2" or of a signal that has a part in the figures, or "" if none is known."""
    units, roles = result.units, result.notes["roles"]
    if role in ("time", "x"):
        return units.get(role, "")
    if role == "y1" and "Y" in roles:
        return units.get(roles["Y"].rpartition(".")[0] + ".y1") or units.get(roles["Y"], "")
    return units.get(roles.get("Y" if role == "y2" else role), "")


def _curve(result: Result, panel: str) -> Array | None:
    if panel not in ("y1", "y2"):
        return result.part(panel)
    Y, index = result.part("Y"), int(panel[1]) - 1
    if Y is None or index >= (Y.shape[1] if Y.ndim == 2 else 1):
        return None
    return Y[:, index] if Y.ndim == 2 else Y


def plot(results: Result | Mapping[str, Result], *, limits: Limits | None = None) -> "Figure":
    """y1 with the unsafe region and t_a, then y2, U, h and the estimates, for one run or for several by name.

    `limits` gives (lower, upper) for "y1" or "U", which are drawn as dashed lines. A scenario's runs know their own.
    A cross ends a curve that leaves three times the range of the first run.
    """
    from matplotlib.figure import Figure

    runs = {"": results} if isinstance(results, Result) else dict(results)
    curves = {
        panel: {name: values for name, run in runs.items() if (values := _curve(run, panel)) is not None}
        for panel in _PANELS
    }
    if not curves["y1"]:
        raise InputError("there is no plant's Y in these results: record it, or plot the arrays yourself")
    known = {panel: ends for run in reversed(runs.values()) for panel, ends in run.notes.get("limits", {}).items()}
    known |= {choice("limits", panel, _PANELS): ends for panel, ends in (limits or {}).items()}
    still = [panel for panel in _ESTIMATES if not any(len(v) and np.ptp(v) for v in curves[panel].values())]
    panels = [panel for panel in _PANELS if curves[panel] and panel not in still]

    rows = -(-len(panels) // 2)
    figure = Figure(figsize=(10, 0.6 + 2.4 * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        first = runs[next(iter(curves[panel]))]
        axes = figure.add_subplot(rows, 2, index)
        axes.set_xlabel(axis_label("$t$", unit_of(first, "time")))
        axes.set_ylabel(axis_label(_PANELS[panel], unit_of(first, panel)))
        axes.grid(alpha=0.25)
        axes.margins(x=0.01)
        lines = _draw_curves(axes, runs, curves[panel])
        marks = _draw_limits(axes, known.get(panel, ()))
        if panel == "h":
            _show_small_values(axes, next(iter(curves[panel].values())))
        if panel in ("y1", "h"):
            marks |= _draw_unsafe_region(axes, first, panel)
        if marks and panel != "h":
            axes.legend(list(marks.values()), list(marks), loc="best")
        if panel == "y1" and len(runs) > 1:
            legend_above(figure, lines, curves[panel])
    return figure


def _draw_curves(axes: "Axes", runs: Mapping[str, Result], curves: Mapping[str, Array]) -> list["Line2D"]:
    # A run that blows up is drawn only until it dwarfs the first one.
    reach = min(_HUGE, 3 * np.abs(next(iter(curves.values()))).max(initial=0) or _HUGE)
    lines = []
    for name, values in curves.items():
        order = list(runs).index(name)
        count = int(np.argmax(np.append(np.abs(values) > reach, True))) + 1
        (line,) = axes.plot(runs[name].time[:count], np.clip(values[:count], -reach, reach), linewidth=1.4)
        line.set(color=f"C{order % 10}", linestyle=("-", "--", ":")[order // 10 % 3], zorder=3 - order / 1000)
        if count <= len(values):
            line.set(marker="x", markevery=[-1])
        lines.append(line)
    return lines


def _draw_limits(axes: "Axes", ends: Sequence[float | None]) -> dict[str, "Artist"]:
    """A limit far beyond the curves is left out, as it would flatten them."""
    low, high = axes.get_ylim()
    room = 2 * (high - low)
    lines = [axes.axhline(end, **_LIMIT) for end in ends if end is not None and low - room < end < high + room]
    return {"limit": lines[0]} if lines else {}


def _show_small_values(axes: "Axes", values: Array) -> None:
    """A scale that is logarithmic on both sides of zero, down to four decades below the peak."""
    peak = min(np.abs(values[np.isfinite(values)]).max(initial=0), _HUGE) or 1.0
    axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(peak) - 4))
    axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]


def _draw_unsafe_region(axes: "Axes", result: Result, panel: str) -> dict[str, "Artist"]:
    rho = result.part("rho")
    if rho is None or not np.isfinite(rho).any():
        return {}
    edge, safe_side = (rho, result.notes["side"]) if panel == "y1" else (0 * result.time, 1)
    low, high = axes.get_ylim()
    room = 0.06 * (high - low) if panel == "y1" else axes.yaxis.get_transform().linthresh  # type: ignore[attr-defined]
    low, high = min(low, np.nanmin(edge) - room), max(high, np.nanmax(edge) + room)
    marks: dict[str, Artist] = {
        "unsafe": axes.fill_between(result.time, edge, low if safe_side > 0 else high, **_UNSAFE)
    }
    axes.set_ylim(low, high)
    if 0 < (t_a := result.summary["owed_from"] or 0) <= result.time[-1]:
        marks["$t_a$"] = axes.axvline(t_a, color="#444", linestyle=":")
    return marks


def plot_field(result: Result) -> "Figure":
    """u(x, t) as a surface and as a map, in colours that suit the data.

    A field that is mostly of one sign gets a plain scale over its own range, and one of both signs a scale that is
    centred on zero. If a short peak dwarfs the rest, the scale is logarithmic on both sides of zero. A dashed line
    shows where the field crosses a scenario's `limits.rod`.
    """
    from matplotlib.figure import Figure

    u, U = result.part("u"), result.part("U")
    if u is None or "nodes" not in result.notes:
        raise InputError("there is no plant's field u in this result: record it")
    # U is the value at the last node, unless the field has that node itself.
    if U is not None and u.shape[1] < len(result.notes["nodes"]):
        u = np.column_stack([u, U])
    field = np.clip(u, -_HUGE, _HUGE)
    rows = _rows_to_draw(field)
    x, t = np.meshgrid(result.notes["nodes"][: field.shape[1]], result.time[rows])

    name = axis_label("$u(x, t)$", unit_of(result, "u"))
    labels = {"xlabel": axis_label("$t$", unit_of(result, "time")), "ylabel": axis_label("$x$", unit_of(result, "x"))}
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    surface: Any = figure.add_subplot(121, projection="3d", title=name, **labels)
    flat = figure.add_subplot(122, **labels)
    if len(rows) > 1:
        colours = _colours(field)
        surface.plot_surface(t, x, field[rows], rcount=300, ccount=60, linewidth=0, antialiased=False, **colours)
        bar = figure.colorbar(flat.pcolormesh(t, x, field[rows], shading="gouraud", **colours), label=name)
        for end in result.notes.get("limits", {}).get("u", ()):
            if end is not None and field.min() < end < field.max():
                flat.contour(t, x, field[rows], [end], colors="#00bcd4", linestyles="--", linewidths=1.0)
                bar.ax.axhline(end, color="#00bcd4", linestyle="--")
    surface.set_box_aspect((1.5, 1, 0.8), zoom=0.95)
    surface.view_init(24, -62)
    surface.locator_params(nbins=5)
    return figure


def _rows_to_draw(field: Array) -> Any:
    """Up to 300 times, half of them spent where the surface moves."""
    travel = np.cumsum(np.abs(np.diff(field, axis=0, prepend=field[:1])).max(axis=1, initial=0))
    effort = travel / (travel.max(initial=0) or 1) + np.linspace(0, 1, len(field))
    return np.unique(np.searchsorted(effort, np.linspace(0, effort.max(initial=0), 300)))[: len(field)]


def _colours(field: Array) -> dict[str, Any]:
    from matplotlib.colors import Normalize, SymLogNorm

    low, high = field.min(), field.max()
    peak = max(-low, high)
    if np.median(np.abs(field).max(axis=1)) < _DWARFED * peak:
        return {"cmap": "coolwarm", "norm": SymLogNorm(10 ** np.floor(np.log10(peak) - 3), vmin=-peak, vmax=peak)}
    if min((field < -0.1 * peak).mean(), (field > 0.1 * peak).mean()) > 0.05:
        return {"cmap": "coolwarm", "norm": Normalize(-peak, peak)}
    return {"cmap": "inferno", "norm": Normalize(low, high)}
