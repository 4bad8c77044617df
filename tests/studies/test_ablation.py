import csv

import pytest
from lxml import html

from safecascade import blocks as b
from safecascade.diagrams import Scenario
from safecascade.studies import ablate


@pytest.mark.slow
def test_the_standard_set():
    table = ablate(Scenario("case1-unsafe")).table.set_index("variant")
    assert len(table) == 21
    assert "failed" not in set(table.verdict)
    assert table.safe[["baseline", "true values", "finer plant", "5 point sensors", "truncated series"]].all()
    assert not table.safe[["no delta", "no sigma", "no barrier", "open loop", "LQR", "PID"]].any()
    assert not table.safe[["noise of 0.01%", "input disturbance"]].any()
    assert table.safe[["floor against the noise", "floor against the disturbance"]].all()
    assert table.safe["planned delta"]
    assert table.peak_U["planned delta"] < table.peak_U["baseline"] / 20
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


def test_every_variant_is_judged_by_the_baselines_requirements():
    scenario = Scenario("case1-safe", {"simulation.stop": 2})
    loose = b.Barrier("y1 + 1", A=[[0, 1], [2, -1]], kappa=[23, 3], t_1=0.5)
    variants = {
        "block": {"barrier": loose},
        "key": {"barrier.h": "y1 + 1"},
        "diagram": scenario.with_values({"barrier.h": "y1 + 1"}).diagram(),
    }
    study = ablate(scenario, variants)
    assert study.table.verdict.tolist() == ["safe", "unsafe", "unsafe", "unsafe"]
    assert study.table.min_h[1] == pytest.approx(study.results["block"]["plant.y1"].min(), rel=1e-3)


def test_no_row_takes_the_place_of_another():
    with pytest.raises(b.InputError, match="cannot be named 1, as another one is"):
        ablate(Scenario("case1-safe"), {1: {}, "1": {}})


def test_undecided_counts_neither_as_safe_nor_as_unsafe(tmp_path):
    variants = {"short": {"simulation.stop": 0.5}, "weak": {"delta.M": 1}}
    ablate(Scenario("case1-unsafe", {"simulation.stop": 1.2}), variants).save(tmp_path)
    text = html.parse(tmp_path / "report.html").getroot().text_content()
    assert "1 of 3 variants are safe (1 unsafe, 1 undecided)" in text
    assert "h = y1 on plant.Y[0]" in text
