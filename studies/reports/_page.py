"""A study as one HTML page that needs no other file."""

import base64
import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from safecascade.core import render
from safecascade.diagrams.graph import Diagram, svg
from safecascade.studies.runs import Table, judged_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {
    "min_h": "least h",
    "recovery_time": "recovery",
    "settling_time": "settling",
    "peak_U": "peak |U|",
    "energy_U": "∫U² dt",
    "lambda_error": "error in λ",
    "b_error": "error in b",
}


def _cell(value: Any) -> str:
    return "–" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def _source(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _png(figure: "Figure") -> str:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks is still in the table
        figure.savefig(stream := io.BytesIO(), format="png", dpi=110)
    return _source("png", stream.getvalue())


def page(
    title: str,
    lead: str,
    table: Table,
    rows: Sequence[list[Any]],
    figures: Sequence[tuple[str, "Figure"]],
    loop: Diagram,
) -> str:
    shown = []
    for row in rows:
        named = dict(zip(table.columns, row, strict=True))
        remark = "" if named["safe"] else named["reason"] or ""
        shown.append(
            {
                "keys": [_cell(value) for value in row[: len(table.keys)]],
                "verdict": named["verdict"] or "–",
                "numbers": [_cell(named[key]) for key in _HEADINGS],
                "remark": "; ".join(filter(None, [remark, named["warnings"]])),
            }
        )
    return render(
        "studies.reports",
        "report.html.j2",
        title=title,
        lead=lead,
        judged=judged_by(loop, table.keys),
        keys=table.keys,
        headings=list(_HEADINGS.values()),
        rows=shown,
        figures=[(caption, _png(figure)) for caption, figure in figures],
        diagram=_source("svg+xml", svg(loop.graph).encode()),
    )
