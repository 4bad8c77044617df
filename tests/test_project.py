"""The examples, the manual's code and the layers."""

import re
import runpy
import shlex

import pytest
from helpers import ROOT

from safecascade import blocks, diagrams, fmus, studies
from safecascade.scenarios._keys import KEYS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PRINTED = {
    "export_fmus": "identified lambda = 11.000, b = 6.000",
    "heated_rod": "safe: the load peaks at 29.9",
    "loop_by_hand": "safe: in the safe set from t = 0.548",
    "own_block": "tau = 0.002: safe",
    "paper_figures": "case2-unsafe adaptive safe",
    "plant_fmu": "safe; identified lambda = 11.500",
    "python_fmu": "safe; the input peaks at 3",
}


def fenced(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_examples(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(rf"^{PRINTED[path.stem]}", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_manuals_code_runs_and_prints_what_it_says(page, cli, capsys):
    """A comment after a `print` is its output. A command's status is 0 unless its comment says "exits 3"."""
    for line in "".join(fenced(page, "console")).splitlines():
        assert cli(*shlex.split(line, comments=True)[1:])[0] == (3 if "exits 3" in line else 0), line
    names = {"__name__": "__main__"}
    for code in fenced(page, "python"):
        exec(code, names)
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists()


def test_the_manual_names_everything_public():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [*blocks.__all__, *diagrams.__all__, *fmus.__all__, *studies.__all__, *KEYS]
    assert [name for name in names if not re.search(rf"\b{re.escape(name)}\b", manual)] == []
