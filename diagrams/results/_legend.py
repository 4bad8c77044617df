"""The names of several runs, above a figure."""

import textwrap
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_MOST_COLUMNS = 4
#: So many characters fit across a figure.
_LINE = 80


def legend_above(figure: "Figure", lines: Sequence["Artist"], names: Iterable[str]) -> None:
    """It has as many columns as fit. A user's name is not read as mathematics."""
    labels = [textwrap.fill(name, _LINE) for name in names]
    for columns in range(_MOST_COLUMNS, 0, -1):
        legend = figure.legend(lines, labels, loc="outside upper center", ncols=columns, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        with warnings.catch_warnings(action="ignore"):  # a missing glyph is reported when the figure is drawn
            if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
                return
        legend.remove()
