"""Outputs that depend on time alone, computed for many steps at once."""

from collections.abc import Sequence

import numpy as np

from safecascade.core import Array, Equation, InputError

from ._live import Live, Stage
from ._model import split


def tabulated(stages: Sequence[Stage], times: Array) -> list[Stage]:
    """The stages for `evaluate` at these times, with a look-up wherever a block offers a table."""
    tables = {live: _tables(live, times) for live in {stage.live for stage in stages}}
    return [
        stage._replace(equation=_look_up(times, tables[stage.live][port]))
        if (port := split(stage.key)[1]) in tables[stage.live]
        else stage
        for stage in stages
    ]


def _tables(live: Live, times: Array) -> dict[str, Array]:
    if live.has_updates:  # which would outdate them
        return {}
    try:
        return live.block.tabulate(times, live.p)
    except InputError:
        return {}  # step by step, the run gets as far as the time that is refused


def _look_up(times: Array, table: Array) -> Equation:
    rows = dict(zip(times.tolist(), np.ascontiguousarray(table, dtype=float), strict=True))
    return lambda t, x, u, p: rows[t]
