from functools import cache

import pytest
from hosting import FORMS

from safecascade.diagrams import Scenario
from safecascade.fmus import export_system


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """The folder with case1-unsafe in one of the three forms. Its name is as awkward as users' are."""

    @cache
    def folder(kind):
        target = tmp_path_factory.mktemp(kind) / "50% prêt"
        export_system(Scenario("case1-unsafe"), target, **FORMS[kind])
        return target

    return folder


@pytest.fixture(params=FORMS)
def folder(request, exported):
    return exported(request.param)
