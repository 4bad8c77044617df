"""Figures like the paper's. They do not go through pyplot, so they need no display."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.core import Array, InputError

from ._result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = {"y1": "$y_1$", "y2": "$y_2$", "U": "$U$", "h": "$h$", "lambda_hat": r"$\hat\lambda$", "b_hat": r"$\hat b$"}
#: Beyond this, a diverging signal would overflow the drawing's own arithmetic.
_HUGE = 1e100


def _curve(result: Result, panel: str) -> Array | None:
    if panel not in ("y1", "y2"):
        return result.part(panel)
    Y, index = result.part("Y"), int(panel[1]) - 1
    if Y is None or index >= (Y.shape[1] if Y.ndim == 2 else 1):
        return None
    return Y[:, index] if Y.ndim == 2 else Y


def plot(results: Result | Mapping[str, Result]) -> "Figure":
    """y1 with the unsafe region and t_a, then y2, U, h and the estimates, for one run or for several by name.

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
    estimates = [values for panel in ("lambda_hat", "b_hat") for values in curves[panel].values()]
    hidden = () if any(len(v) and np.ptp(v) for v in estimates) else ("lambda_hat", "b_hat")
    panels = [panel for panel in _PANELS if curves[panel] and panel not in hidden]
    rows = -(-len(panels) // 2)
    figure = Figure(figsize=(10, 0.6 + 2.4 * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, 2, index, xlabel="$t$", ylabel=_PANELS[panel])
        axes.grid(alpha=0.25)
        axes.margins(x=0.01)
        first = next(iter(curves[panel].values()))
        for name, values in curves[panel].items():
            order = list(runs).index(name)
            style: dict[str, Any] = {
                "color": f"C{order % 10}",
                "linestyle": ("-", "--", ":")[order // 10 % 3],
                "linewidth": 1.4,
            }
            # A run that blows up is drawn only until it dwarfs the first one.
            reach = min(_HUGE, 3 * np.abs(first).max(initial=0) or _HUGE)
            count = int(np.argmax(np.append(np.abs(values) > reach, True))) + 1
            axes.plot(runs[name].time[:count], np.clip(values[:count], -reach, reach), zorder=3 - order / 1000, **style)
            if count <= len(values):
                axes.lines[-1].set(marker="x", markevery=[-1])
        lines = list(axes.lines)
        if panel == "h":
            axes.set_yscale("symlog", linthresh=1e-3)
            axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
        if panel in ("y1", "h"):
            _shade(axes, runs[next(iter(curves[panel]))], panel)
        if panel == "y1" and len(runs) > 1:
            legend = figure.legend(lines, list(curves[panel]), loc="outside upper center", ncols=4, frameon=False)
            for text in legend.get_texts():
                text.set_parse_math(False)
    return figure


def _shade(axes: Any, result: Result, panel: str) -> None:
    if "safety.rho" not in result or not len(result.time):
        return
    edge, side = (result["safety.rho"], result.notes["side"]) if panel == "y1" else (0 * result.time, 1)
    low, high = axes.get_ylim()
    margin = 0.06 * (high - low) if panel == "y1" else 1e-3
    low, high = min(low, np.nanmin(edge) - margin), max(high, np.nanmax(edge) + margin)
    unsafe = axes.fill_between(result.time, edge, low if side > 0 else high, color="#d62728", alpha=0.12, linewidth=0)
    axes.set_ylim(low, high)
    marks = {"unsafe": unsafe}
    if 0 < (t_a := result.summary["owed_from"] or 0) <= result.time[-1]:
        marks["$t_a$"] = axes.axvline(t_a, color="#444", linestyle=":")
    if panel == "y1":
        axes.legend(marks.values(), marks, loc="best")


def plot_field(result: Result) -> "Figure":
    """u(x, t) as a surface, and as a map whose colours also show the small values."""
    from matplotlib.colors import SymLogNorm
    from matplotlib.figure import Figure

    u, U = result.part("u"), result.part("U")
    if u is None or "nodes" not in result.notes:
        raise InputError("there is no plant's field u in this result: record it")
    field = np.clip(u if U is None else np.column_stack([u, U]), -_HUGE, _HUGE)
    # Rows are spent where the surface moves.
    travel = np.cumsum(np.abs(np.diff(field, axis=0, prepend=field[:1])).max(axis=1, initial=0))
    effort = travel / (travel.max(initial=0) or 1) + np.linspace(0, 1, len(field))
    rows = np.unique(np.searchsorted(effort, np.linspace(0, effort.max(initial=0), 300)))[: len(field)]
    x, t = np.meshgrid(result.notes["nodes"][: field.shape[1]], result.time[rows])
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    axes: Any = figure.add_subplot(121, projection="3d", xlabel="$t$", ylabel="$x$", title="$u(x, t)$")
    flat = figure.add_subplot(122, xlabel="$t$", ylabel="$x$")
    if len(rows) > 1:
        peak = np.abs(field).max() or 1.0
        colours: dict[str, Any] = {
            "cmap": "coolwarm",
            "norm": SymLogNorm(10 ** np.floor(np.log10(peak) - 3), vmin=-peak, vmax=peak),
        }
        axes.plot_surface(t, x, field[rows], rcount=300, ccount=60, linewidth=0, antialiased=False, **colours)
        figure.colorbar(flat.pcolormesh(t, x, field[rows], shading="gouraud", **colours), label="$u(x, t)$")
    axes.set_box_aspect((1.5, 1, 0.8), zoom=0.95)
    axes.view_init(24, -62)
    axes.locator_params(nbins=5)
    return figure
