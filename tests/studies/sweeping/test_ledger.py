"""A sweep's points and rows are stored by column, and read as if they were lists."""

from itertools import product

import pandas as pd
from scipy import stats

from safecascade import Scenario
from safecascade.studies.runs import failed, measures
from safecascade.studies.sweeping import _ledger
from safecascade.studies.sweeping._points import Points

CASE = Scenario("case1-unsafe")
AXES = {"plant.b": [3, 4], "plant.Y0": [[1, 0], [2, 0], [3, 0]], "identifier.enabled": [True, False]}


def test_the_points_are_the_grid_with_a_fresh_draw_in_each_run():
    points = Points(CASE, {"delta.M": stats.uniform(1, 9), **AXES}, 5, 0)
    rows = [points[run] for run in range(len(points))]
    assert [row[1:] for row in rows] == [list(point) for point in product(*AXES.values()) for _ in range(5)]
    assert len({row[0] for row in rows}) == 60
    assert [points.column(key) for key in points.keys] == [list(column) for column in zip(*rows, strict=True)]


def test_rows_come_out_in_order_however_they_went_in(monkeypatch):
    monkeypatch.setattr(_ledger, "_PAGE", 5)
    points = Points(CASE, AXES, None, 0)
    cells = {run: [*measures(failed(ValueError(run))), run or None] for run in range(12)}
    table = _ledger.Ledger(points, ["own"], [])
    for runs in ([11, 3], [0], [4, 5, 6, 7, 8, 9, 10, 2, 1]):
        assert not table.done.all()
        table.enter({run: cells[run] for run in runs})
    assert table.done.all() and list(table) == [[*points[run], *cells[run]] for run in range(12)]
    assert table.to_pandas()["own"].equals(pd.Series([None, *range(1, 12)], dtype=float))
