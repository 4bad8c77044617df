"""A study as one HTML page that needs no other file, and its figures as files of their own."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from safecascade.core import render
from safecascade.diagrams.graph import Diagram, svg
from safecascade.studies.runs import Row, Table, judged_by

from ._columns import shown_columns, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 110


def save_figure(figure: "Figure", target: Path, kind: str) -> None:
    from matplotlib import rc_context

    # Publishers refuse matplotlib's default, Type 3 fonts.
    with _lacking_glyphs(), rc_context({"pdf.fonttype": 42}):
        figure.savefig(target, format=kind, dpi=_DPI)


@contextmanager
def _lacking_glyphs() -> Iterator[None]:
    """A name in a script that the font lacks is still in the table."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


def _cell(value: object, spread: float | None = None) -> str:
    text = "–" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
    return f"{text} ± {spread:.2g}" if spread else text


def _source(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _png(figure: "Figure") -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(_DPI)
    with _lacking_glyphs():
        FigureCanvasAgg(figure).print_png(stream := io.BytesIO())  # `savefig` would draw it twice
    return _source("png", stream.getvalue())


def page(
    title: str,
    lead: str,
    table: Table,
    rows: Sequence[Row],
    figures: Sequence[tuple[str, "Figure"]],
    loop: Diagram,
    units: Mapping[str, str],
    picture: str = "",
) -> str:
    """`rows` are those of the table that are shown, `figures` have captions, and `units` go by a signal's role.

    `picture` is the loop as SVG, if that has been drawn already.
    """
    columns, shown = shown_columns(table), []
    for row in rows:
        cells = dict(zip(table.columns, row, strict=True))
        remark = "" if cells["safe"] else cells["reason"] or ""
        shown.append(
            {
                "keys": [_cell(cells[key]) for key in table.keys],
                "verdict": cells["verdict"] or "–",
                "numbers": [_cell(cells[each.key], cells.get(each.spread)) for each in columns],
                "remark": "; ".join(filter(None, [remark, cells["warnings"]])),
            }
        )
    return render(
        "studies.reports",
        "report.html.j2",
        title=title,
        lead=lead,
        judged=judged_by(loop, table.keys),
        keys=table.keys,
        headings=[with_unit(each.text, each, units) for each in columns],
        rows=shown,
        figures=[(caption, _png(figure)) for caption, figure in figures],
        diagram=_source("svg+xml", (picture or svg(loop.graph)).encode()),
    )
