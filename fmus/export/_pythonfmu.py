"""The pythonfmu back end: the blocks, pickled, behind pythonfmu's binaries."""

import io
import json
import pickle
import sys
import types
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

from safecascade import __version__
from safecascade.core import InputError

from ._interface import Interface, Structure
from ._native import make_token

# Every FMU has this same script, and finds its blocks in its own resources, so several can share a process.
_MODULE = "safecascade_slave"
_SCRIPT = """from pythonfmu import Fmi2Slave

from safecascade.fmus.export._slave import Slave, retain

retain(globals())


class Model(Slave, Fmi2Slave):
    pass
"""


def python_files(face: Interface) -> dict[str, bytes]:
    """The FMU's files by their paths in the archive."""
    pickled, packages = _pickle(face)
    needs = {"python": "{}.{}".format(*sys.version_info), "safecascade": __version__}
    requirements = [f"safecascade=={__version__}", *(f"{name}=={metadata.version(name)}" for name in packages)]
    resources = {
        "blocks.pickle": pickled,
        "needs.json": json.dumps(needs).encode(),
        "requirements.txt": "\n".join([f"# Python {needs['python']}", *requirements, ""]).encode(),
        "slavemodule.txt": _MODULE.encode(),
        f"{_MODULE}.py": _SCRIPT.encode(),
    }
    # pythonfmu's own builder declares no dependencies, so its FMUs fail validation. It also packs a copy of
    # pythonfmu without binaries, which shadows the real one in any process that has run the FMU.
    files = {
        "modelDescription.xml": face.describe(make_token(pickled), _declared_structure(face), native=False).encode()
    }
    binaries = Path(str(metadata.distribution("pythonfmu").locate_file("pythonfmu/resources/binaries")))
    for binary in sorted(binaries.glob("*/*")):
        files[f"binaries/{binary.parent.name}/{face.name}{binary.suffix}"] = binary.read_bytes()
    return files | {f"resources/{name}": content for name, content in resources.items()}


def _declared_structure(face: Interface) -> Structure:
    outputs = {
        variable.reference: sorted(
            cause.reference for name in face.model.direct_inputs(key) for cause in face.ports[name]
        )
        for port, key in face.model.outputs.items()
        for variable in face.ports[port]
    }
    parameters = [variable.reference for variable in face.having("parameter")]
    return {
        "Outputs": outputs,
        "Derivatives": {},
        "InitialUnknowns": {r: needs + parameters for r, needs in outputs.items()},
    }


def _pickle(face: Interface) -> tuple[bytes, list[str]]:
    """The bytes, with the user's own modules inside them, and the installed packages that they need."""
    met: set[str] = set()

    class Noting(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, types.ModuleType):
                met.add(value.__name__)
            elif callable(value) and hasattr(value, "__name__"):
                met.add(pickle.whichmodule(value, value.__name__))  # type: ignore[attr-defined]
            return super().reducer_override(value)

    inside: list[types.ModuleType] = []
    try:
        while True:
            Noting(stream := io.BytesIO()).dump(face)
            own = [module for name in met if (module := sys.modules.get(name)) and _is_users(module)]
            if not (new := [module for module in own if module not in inside]):
                break
            inside += new
            for module in new:
                cloudpickle.register_pickle_by_value(module)
    except Exception as error:
        raise InputError(
            f"cannot store the blocks in an FMU ({error}): let them open files and connections in `prepare`"
        ) from error
    finally:
        for module in inside:
            cloudpickle.unregister_pickle_by_value(module)
    tops = {name.partition(".")[0] for name in met} - {"safecascade", "numpy", "cloudpickle", "__main__", ""}
    tops -= {*sys.stdlib_module_names, *(module.__name__.partition(".")[0] for module in inside)}
    owners = metadata.packages_distributions() if tops else {}
    return stream.getvalue(), sorted({"numpy", *(package for top in tops for package in owners.get(top, []))})


def _is_users(module: types.ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    if file is None or module.__name__.partition(".")[0] in ("safecascade", "__main__", *sys.stdlib_module_names):
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)
