"""A diagram's picture, and its DOT text."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safecascade.core import Field, InputError, PathLike, atomic, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from networkx import MultiDiGraph

# Lengths are in rows of text.
_LETTER, _LANE, _INCHES = 0.42, 0.5, 0.19
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#aa4499", "#8c6d1f", "#555555", "#332288", "#cc3311"]


def dot(graph: "MultiDiGraph") -> str:
    lines = ["digraph {", "  rankdir=LR;", "  node [shape=box];"]
    lines += [f'  "{name}" [label="{name}\\n{type(block).__name__}"];' for name, block in graph.nodes(data="block")]
    lines += [
        f'  "{a}" -> "{b}" [label="{wire["source"]} → {wire["target"]}"];' for a, b, wire in graph.edges(data=True)
    ]
    return "\n".join([*lines, "}", ""])


def svg(graph: "MultiDiGraph") -> str:
    text = io.StringIO()
    _figure(graph).savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()[text.getvalue().index("<svg") :]


def save(graph: "MultiDiGraph", path: PathLike) -> Path:
    suffix = Path(path).suffix.lower()
    if suffix == ".dot":
        return write_text(path, dot(graph))
    if suffix not in (".svg", ".png", ".pdf"):
        raise InputError(f"cannot draw into {path}: end its name with .svg, .png, .pdf or .dot")
    with atomic(path) as scratch:
        _figure(graph).savefig(scratch, dpi=130)
    return Path(path)


def row_order(graph: "MultiDiGraph") -> list[str]:
    """The blocks from left to right: the first one added, then always the one that awaits the fewest wires."""
    row: list[str] = []
    while left := [name for name in graph if name not in row]:
        waiting = {name: sum(a in left for a, _ in graph.in_edges(name)) for name in left}
        row.append(min(left, key=lambda name: waiting[name] if row else waiting[name] > 0))
    return row


def _figure(graph: "MultiDiGraph") -> "Figure":
    """Blocks stand in a row. Each signal has a lane of its own: above the row if it runs forward, else below."""
    from matplotlib.figure import Figure

    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    nets: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for a, b, wire in graph.edges(data=True):
        nets.setdefault((a, wire["source"]), []).append((b, wire["target"]))
    # For each port: the x of the box's edge, the y of the port, and the x of its vertical lane.
    spots: dict[tuple[str, str], tuple[float, float, float]] = {}
    x = depth = 0.0
    for name in (row := row_order(graph)):
        node = graph.nodes[name]
        inputs, outputs = list(node["inputs"]), list(node["outputs"])
        x += _LANE * len(inputs) + 1.2
        width, height = _box(axes, x, name, node)
        spots |= {(name, port): (x, -2.8 - i, x - 0.9 - _LANE * i) for i, port in enumerate(inputs)}
        x += width
        used = [port for port in outputs if (name, port) in nets]
        spots |= {(name, port): (x, -2.8 - outputs.index(port), x + 0.5 + _LANE * i) for i, port in enumerate(used)}
        x, depth = x + _LANE * len(used) + 0.3, max(depth, height)
    top, bottom = 0.2, -depth - 0.2
    for index, (source, targets) in enumerate(sorted(nets.items(), key=lambda net: -row.index(net[0][0]))):
        signal = graph.nodes[source[0]]["outputs"][source[1]]
        style: dict[str, Any] = {
            "color": _COLOURS[index % len(_COLOURS)],
            "linewidth": 2.6 if isinstance(signal, Field) else 1.7 if signal.shape else 0.9,
        }
        forward = [row.index(name) > row.index(source[0]) for name, _ in targets]
        top, bottom = top + _LANE * any(forward), bottom - _LANE * (not all(forward))
        x0, y0, lane0 = spots[source]
        for target, ahead in zip(targets, forward, strict=True):
            (x1, y1, lane1), level = spots[target], top if ahead else bottom
            axes.plot([x0, lane0, lane0, lane1, lane1, x1 - 0.3], [y0, y0, level, level, y1, y1], **style)
            axes.plot(x1 - 0.25, y1, marker=">", markersize=5, color=style["color"])
    axes.set(xlim=(-0.3, x + 0.6), ylim=(bottom - 0.6, top + 0.6))
    figure.set_size_inches((x + 0.9) * _INCHES, (top - bottom + 1.2) * _INCHES)
    return figure


def _box(axes: Any, x: float, name: str, node: Mapping[str, Any]) -> tuple[float, float]:
    from matplotlib.patches import FancyBboxPatch

    kind, sides = type(node["block"]).__name__, (node["inputs"], node["outputs"])
    letters = max(1.25 * len(name), len(kind), sum(max(map(len, side), default=0) for side in sides) + 1)
    width, height = _LETTER * letters + 1, 2.6 + max(map(len, sides))
    axes.add_patch(
        FancyBboxPatch((x, -height), width, height, "round,pad=0,rounding_size=0.3", fc="#f4f6f9", ec="#333")
    )
    axes.text(x + width / 2, -0.7, name, ha="center", va="center", size=9.5, weight="bold")
    axes.text(x + width / 2, -1.6, kind, ha="center", va="center", size=8, color="#666")
    for side, edge, align in zip(sides, (x + 0.25, x + width - 0.25), ("left", "right"), strict=True):
        for i, port in enumerate(side):
            axes.text(edge, -2.8 - i, port, ha=align, va="center", size=8)
    return width, height
