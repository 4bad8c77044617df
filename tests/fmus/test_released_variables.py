import json

import fmpy
import pytest
from helpers import ROOT

RELEASED = json.loads((ROOT / "tests" / "released" / "fmu_variables.json").read_text())


@pytest.mark.parametrize("kind", ["fmi2", "fmi3"])
def test_released_fmu_variables_keep_their_names_and_roles(kind, exported):
    for key, names in RELEASED.items():
        version, file, causality = key.split()
        if version == kind:
            variables = fmpy.read_model_description(exported(kind) / file).modelVariables
            now = {variable.name for variable in variables if variable.causality == causality}
            assert set(names.split()) <= now, key
            assert causality != "input" or set(names.split()) == now, f"a released model would not connect all of {key}"
