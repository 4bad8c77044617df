"""The examples, the manual's code, and the rules of the layout that import-linter cannot state."""

import ast
import re
import runpy
import tomllib

import pytest
from helpers import PAGES, ROOT, run_page

from safecascade import blocks, diagrams, fmus, studies
from safecascade.scenarios._keys import KEYS

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
SOURCES = [path for folder in SETUP["package-dir"].values() for path in sorted((ROOT / folder).rglob("*.py"))]
PRINTED = {
    "export_fmus": "identified lambda = 11.000, b = 6.000",
    "heated_rod": "safe: the load peaks at 29.9",
    "loop_by_hand": "safe: in the safe set from t = 0.548",
    "own_block": "tau = 0.002: safe",
    "paper_figures": "case2-unsafe adaptive safe",
    "planned_delta": "The plan: safe, and .U. peaks at 20",
    "plant_fmu": "safe; identified lambda = 11.500",
    "python_fmu": "safe; the input peaks at 3",
    "two_sensors": "safe: lambda = 10.00",
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_examples(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(rf"^{PRINTED[path.stem]}", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_manuals_code_runs_and_prints_what_it_says(page, cli, capsys):
    text = page.read_text(encoding="utf-8")
    run_page(text, cli, capsys)
    for link in re.findall(r"\]\((?!http)([^)#]+)", re.sub("```.*?```|`[^`\n]*`", "", text, flags=re.DOTALL)):
        assert (page.parent / link).exists()


def test_the_manual_names_everything_public():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [*blocks.__all__, *diagrams.__all__, *fmus.__all__, *studies.__all__, *KEYS]
    assert [name for name in names if not re.search(rf"\b{re.escape(name)}\b", manual)] == []


def test_every_folder_is_packaged():
    folders = {path.parent.relative_to(ROOT).as_posix() for path in SOURCES} - {"api"}
    assert {"safecascade." + folder.replace("/", ".") for folder in folders} == set(SETUP["packages"]) - {"safecascade"}


def test_no_folder_imports_anothers_private_names():
    found = []
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module, names = node.module or "", [alias.name for alias in node.names]
                foreign = module.startswith("safecascade") or node.level > 1 or (node.level and "." in module)
                if foreign and any(re.match("_[^_]", part) for part in [*module.split("."), *names]):
                    found.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert found == []
