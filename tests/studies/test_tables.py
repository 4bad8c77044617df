"""Metrics, kept signals, crossed variants, seeds, and the files for a paper."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import NOMINAL
from scipy.stats import norm

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Scenario
from safecascade.studies import ablate, check, sweep
from safecascade.studies.reports import kept_signals, latex_table
from safecascade.studies.reports._charts import _told_apart
from safecascade.studies.reports._latex import _mean

LAG = Diagram(source=b.Constant(1), lag=b.StateSpace(-1, 1, 1)).connect("source.y", "lag.u")
TIMING = {"stop": 1, "step": 0.25, "engine": "python"}
RISEN = 1 - np.exp(-1)


def test_a_sweep_with_no_requirement_reports_its_outputs(tmp_path):
    table = sweep(LAG, {"source.value": [1, -2]}, **TIMING, out=tmp_path)
    assert table["final lag.y"].tolist() == pytest.approx([RISEN, -2 * RISEN])
    assert table["peak lag.y"].tolist() == pytest.approx([RISEN, 2 * RISEN])
    assert "2 runs, with no requirement" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_sweep_takes_metrics_and_keeps_signals(tmp_path):
    metrics = {"end": lambda run: run["lag.y"][-1], "root": lambda run: float(run["lag.y"][-1]) ** 0.5 // 1}
    options = {"metrics": metrics, "keep": ["lag.y"], "record_every": 2, "out": tmp_path}
    table = sweep(LAG, {"source.value": [2, -1, "?"]}, **TIMING, **options)
    np.testing.assert_allclose(table["end"], [2 * RISEN, -RISEN, np.nan])
    np.testing.assert_allclose(table["root"], [1, np.nan, np.nan])
    assert "the metric root gave no single number" in table.warnings[1]
    np.testing.assert_allclose(table["lag.y"][0], 2 - 2 * np.exp(-table["time"][0]))
    with np.load(tmp_path / "signals.npz") as saved:
        assert saved["1/time"].tolist() == [0, 0.5, 1]
        np.testing.assert_array_equal(saved["1/lag.y"], table["lag.y"][1])


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_run_that_overflows_has_no_metrics(engine):
    table = sweep(LAG, {"lag.A": [[[-1]], [[1000]]]}, **TIMING | {"engine": engine})
    assert table.verdict[1] == "diverged"
    assert table["peak lag.y"].isna().tolist() == [False, True]


@pytest.mark.parametrize("name", ["min_h", "verdict", "source.value", "time"])
def test_no_metric_overwrites_a_column(name):
    with pytest.raises(b.InputError, match=f"two columns of the table would be named {name}"):
        sweep(LAG, {"source.value": [1]}, **TIMING, metrics={name: len}, keep="lag.y")


@pytest.mark.slow
def test_runs_that_differ_in_what_a_design_ignores_share_it(monkeypatch):
    from safecascade.scenarios import _scenario

    designs, choose_M = [], _scenario.choose_M
    monkeypatch.setattr(_scenario, "choose_M", lambda *given, **more: designs.append(1) or choose_M(*given, **more))
    auto = Scenario("case1-unsafe", NOMINAL | {"delta.M": "auto"})
    table = sweep(auto, {"sensors.seed": [1, 2, 3], "plant.b": [4, 5]}, jobs=1)
    assert (len(designs), table.M.nunique(), table.safe.all()) == (2, 2, True)


def test_crossed_variants_are_applied_together(tmp_path):
    variants = {"double": {"source.value": 2}}
    cross = {"halved": lambda loop: loop.insert("source.y", half=b.Gain(0.5)), "whole": LAG}
    study = ablate(LAG, variants, cross=cross, metrics={"end": lambda run: run["lag.y"][-1]}, keep="lag.y", **TIMING)
    ends = study.table.pivot(index="variant", columns="crossed", values="end") / RISEN
    np.testing.assert_allclose(ends, [[1, 0.5, np.nan], [2, 1, np.nan]])
    assert "would undo" in study.table.reason[2]
    assert list(study.results) == ["baseline", "baseline × halved", "double", "double × halved"]
    assert (study.save(tmp_path) / "crossed-2-signals.pdf").read_bytes().startswith(b"%PDF")


def test_seeds_give_the_spread_and_the_share_of_safe_runs():
    # A held signal of 1 plus unit noise is judged at its two samples.
    loop = Diagram(source=b.Constant(1), gain=b.Gain(1)).connect("source.y", "gain.u").watch("y1", Y="gain.y", t_a=1e-9)
    noisy = {"noisy": lambda loop: loop.insert("source.y", noise=b.Noise(1.0))}
    study = ablate(loop, noisy, seeds=200, metrics={"first": lambda run: run["gain.y"][0]}, stop=1, step=1)
    calm, row = study.table.iloc[0], study.table.iloc[1]
    assert (calm["runs"], calm.safe_share, calm.first_std) == (1, 1, 0)
    assert (row["runs"], row.verdict, len(study.runs)) == (200, "unsafe", 201)
    assert (row["first"], row.first_std) == pytest.approx((1, 1), abs=0.2)
    assert row.safe_share == pytest.approx(norm.cdf(1) ** 2, abs=0.1)
    assert study.results["noisy"].summary["min_h"] == study.runs.min_h.min()


def test_the_baselines_minimise_the_stated_cost():
    stable = Scenario(
        "case1-unsafe", NOMINAL | {"plant.lambda": 0, "plant.A": [[0, 1], [-2, -1]], "simulation.stop": 6}
    )

    def integral(key):
        return lambda run: np.trapezoid(run[key] ** 2, run.time)

    table = ablate(
        stable, ["open loop", "Baselines"], metrics={"E": integral("plant.y1"), "V": integral("controller.U")}
    ).table
    baseline, open_loop, lqr, pid = table.E / table.E[0] + table.V / table.V[0]
    # The LQR is the best of all controllers by this cost, and the open loop is a PID with no gains.
    assert lqr < baseline == 2
    assert lqr < pid < open_loop


def test_the_latex_table_keeps_names_as_text_and_compiles(tmp_path):
    names = [r"[50%] a_b & $x^2$ #{~} \input{x}", "*λ × é <温>\nend"]
    study = ablate(LAG.with_requirements([]).watch("y1 + 1", Y="lag.y"), dict.fromkeys(names, LAG), **TIMING)
    table = (study.save(tmp_path) / "ablation.tex").read_text(encoding="ascii")
    assert (
        r"{[}50\%{]} a\_b \& \$x\textasciicircum{}2\$ \#\{\textasciitilde{}\} \textbackslash{}input\{x\} & safe"
        in table
    )
    assert r"{*}$\lambda$ $\times$ \'{e} $<$\texttt{U+6E29}$>$ end & safe & $1$" in table
    assert_fits_a_page(tmp_path)


def assert_fits_a_page(folder):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\noindent\input{ablation}\end{document}"
    (folder / "paper.tex").write_text(paper)
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=folder, check=True, stdin=subprocess.DEVNULL)
    assert "Overfull" not in (folder / "paper.log").read_text(encoding="latin-1")


def test_a_crossed_table_with_spreads_fits_a_page(tmp_path):
    short = Scenario("case1-unsafe", {"simulation.stop": 1.1})
    study = ablate(short, ["gradient identifier"], cross=["noise of 0.01%"], seeds=2)
    lines = latex_table(study._table, {"time": "s"}, study._sections()).splitlines()
    first_cells = [line.partition(" &")[0] for line in lines[lines.index(r"\midrule") + 1 : -2]]
    assert first_cells[:2] + first_cells[4:] == [
        "baseline",
        "gradient identifier",
        "baseline",
        "",
        "gradient identifier",
        "",
    ]
    assert "With noise of 0.01" in first_cells[3]
    (tmp_path / "ablation.tex").write_text("\n".join(lines))
    assert_fits_a_page(tmp_path)


@pytest.mark.parametrize(
    "mean, spread, shown",
    [
        (0.51004, 7e-4, "0.5100"),
        (409.83, 0.1, "409.8"),
        (409.83, 30, "410"),
        (4967.2, None, "4967"),
        (4967.2, 2, "4967"),
    ],
)
def test_a_mean_has_the_digits_that_its_spread_needs(mean, spread, shown):
    assert _mean(mean, spread) == f"${shown}$"


def test_long_names_stay_inside_a_figure():
    run = LAG.simulate(1, 0.5)
    figure = kept_signals({f"{k} {'long name ' * k**2}": run for k in range(6)}, ["lag.y"])
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert len(figure.legends) == 1 and 0 <= box.x0 < box.x1 <= figure.bbox.width


def test_a_crowd_of_marks_is_thinned_but_keeps_its_outliers():
    x, y = np.linspace(0, 1, 100_000), np.zeros(100_000)
    y[[7, 50_000, 60_000]] = -1, 0.02, np.nan
    across, up = _told_apart(x, y)
    assert len(up) < 400 and set(up) == {-1, 0, 0.02} and np.diff(np.sort(across)).max() < 0.004


def test_a_standard_variant_on_another_plant_says_that_it_was_not_made_for_it():
    short = Scenario("case1-unsafe", {"simulation.stop": 0.1})
    table = ablate(short, ["true values"], cross={"stronger": {"plant.b": 6}, "less M": {"delta.M": 6000}}).table
    assert table.warnings.str.contains("plant of the baseline").tolist() == [False] * 4 + [True, False]


def test_a_metric_that_returns_nothing_says_so():
    assert "returned None" in sweep(LAG, {"source.value": [1]}, metrics={"m": lambda run: None}, **TIMING).warnings[0]


def test_the_margin_of_a_safe_check_does_not_depend_on_the_horizon():
    loop = Scenario("case1-unsafe", {"delta.M": 6200})
    short, long = (check(loop, points=2, stop=stop).table.set_index(["lambda", "b"]) for stop in (1, 12))
    assert long.min_h[8, 3] < short.min_h[8, 3] / 100
    assert long.margin[8, 3] == pytest.approx(short.margin[8, 3], rel=0.05)
    assert 0.05 < short.margin[8, 3] < short.margin[12, 7]
