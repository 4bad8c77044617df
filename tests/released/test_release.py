import inspect
import json
import pkgutil
from pathlib import Path

import pytest
from helpers import PAGES, fenced, run_page

from safecascade.diagrams import Scenario

HERE = Path(__file__).parent
NAMES, PRESETS = (json.loads((HERE / f"{name}.json").read_text()) for name in ("names", "presets"))
MANUAL = dict(page.split("\n", 1) for page in (HERE / "manual.md").read_text(encoding="utf-8").split("\n## ")[1:])
KIND = inspect.Parameter


@pytest.mark.parametrize("package", sorted({name.split(".")[0] for name in NAMES}))
def test_names_and_arguments(package):
    for name in (name for name in NAMES if name.startswith(package + ".")):
        found = pkgutil.resolve_name(f"safecascade.{package}:{name.partition('.')[2]}")
        if NAMES[name] is None:
            continue
        now = inspect.signature(found).parameters
        released = [word[2:].partition("=")[0] for word in NAMES[name].split()]
        for position, word in enumerate(NAMES[name].split()):
            kind, (argument, _, default) = int(word[0]), word[2:].partition("=")
            if kind in (KIND.POSITIONAL_ONLY, KIND.VAR_POSITIONAL, KIND.VAR_KEYWORD):
                assert kind in [each.kind for each in now.values()], name
                continue
            assert now[argument].kind in (kind, KIND.POSITIONAL_OR_KEYWORD), (name, argument)
            assert kind == KIND.KEYWORD_ONLY or list(now)[position] == argument, (name, argument)
            if default:
                # None stands for a default that is worked out, which the results of the release then check.
                assert default == "?" or json.dumps(now[argument].default) in (default, "null"), (name, argument)
        for added in (each for each in now.values() if each.name not in released):
            assert added.default is not KIND.empty or added.kind in (KIND.VAR_KEYWORD, KIND.POSITIONAL_ONLY), name


@pytest.mark.parametrize("name", PRESETS)
def test_the_presets_give_the_same_results(name):
    released, result = PRESETS[name], Scenario(name).run(engine="compiled")
    assert set(released["signals"]) <= set(result)
    for key, value in released["summary"].items():
        assert result.summary[key] == (pytest.approx(value, rel=1e-6) if isinstance(value, float) else value), key
    for key, port in (("y1", "plant.y1"), ("U", "controller.U")):
        assert result[port][::400] == pytest.approx(released[key], abs=1e-11 * abs(result[port]).max())


@pytest.mark.slow
@pytest.mark.parametrize("page", MANUAL)
def test_the_programs_of_the_manual(page, cli, capsys):
    """A command that today's manual still shows is run there."""
    current = {line for page in PAGES for line in _commands(page.read_text(encoding="utf-8"))}
    run_page(MANUAL[page], cli, capsys, skip=current)


def _commands(text):
    return [line.partition("#")[0].strip() for line in "".join(fenced(text, "console")).splitlines()]
