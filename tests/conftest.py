import os
import tempfile

import pytest
from hypothesis import settings

# Workers inherit these, so one build serves them all, and the user's own cache is left alone.
if "SAFECASCADE_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    os.environ["SAFECASCADE_CACHE"] = _cache.name
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in a scratch folder, and gives its status and what it printed."""
    from safecascade.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
