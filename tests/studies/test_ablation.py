import csv

import pytest
from lxml import html

from safecascade import blocks as b
from safecascade.diagrams import Scenario
from safecascade.studies import ablate


def test_the_standard_set():
    table = ablate(Scenario("case1-unsafe")).table.set_index("variant")
    assert len(table) == 16
    assert "failed" not in set(table.verdict)
    assert table.safe[["baseline", "true values", "finer plant", "5 point sensors", "truncated series"]].all()
    assert not table.safe[["no delta", "no sigma", "no barrier", "open loop"]].any()
    assert table.lambda_error[["true values", "frozen estimate"]].tolist() == [0, 2]
    assert table.peak_U["saturation at 70%"] == pytest.approx(0.7 * table.peak_U["baseline"])
    assert table.min_h["finer plant"] == pytest.approx(table.min_h["baseline"], rel=1e-3)


def test_bad_variants_are_rows_and_names_stay_text(tmp_path):
    variants = {
        "<b>=1+1": {"delta.M": 100},
        "=1+1": {"identifier": b.FixedEstimate(lam=8, b=7)},
        r"$\frac$ _x": lambda loop: loop.insert("controller.U", gain=b.Gain(-1e6)),
        "misspelt": {"plant.lamda": 3},
        "crash": lambda loop: 1 / 0,
    }
    study = ablate(Scenario("case1-unsafe", {"simulation.stop": 1.5}), variants)
    assert study.table.verdict.tolist() == ["safe", "unsafe", "safe", "diverged", "failed", "failed"]
    assert "did you mean plant.lambda" in study.table.reason[4]
    study.save(tmp_path)
    page = html.parse(tmp_path / "report.html")
    assert [cell.text_content() for cell in page.xpath("//tbody/tr/th")] == ["baseline", *variants]
    assert not page.xpath("//b | //script | //link | //img[not(starts-with(@src, 'data:'))]")
    with (tmp_path / "ablation.csv").open(encoding="utf-8") as file:
        assert [row["variant"] for row in csv.DictReader(file)][1:3] == ["<b>=1+1", "'=1+1"]


def test_a_diagram_takes_its_own_parameter_names():
    study = ablate(Scenario("case1-safe").diagram(), {"hot": {"plant.lam": 11}}, stop=0.6, step=1e-3)
    assert study.table.lambda_hat.tolist() == pytest.approx([10, 11], abs=1e-3)
