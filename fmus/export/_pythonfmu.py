"""The pythonfmu back end: the blocks, pickled, and a copy of this library, behind pythonfmu's binaries."""

import hashlib
import io
import json
import pickle
import sys
import types
import zipfile
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

import cloudpickle

from safecascade import __version__
from safecascade.core import InputError, shipped

from ._declared import declared_structure
from ._interface import Interface, make_token

#: The installed packages that the library's copy needs, whatever the blocks are.
_ALWAYS = ("cloudpickle", "networkx", "numpy", "pythonfmu", "scipy")
_LAYERS = ("core", "blocks", "diagrams", "fmus", "studies", "scenarios")


def python_files(face: Interface) -> dict[str, bytes]:
    """The FMU's files by their paths in the archive."""
    structure = declared_structure(face)
    pickled, packages = _pickle(face)
    python = "{}.{}".format(*sys.version_info)
    requirements = [
        f"# Python {python}",
        f"# safecascade=={__version__} is in safecascade.zip, and need not be installed",
        *(f"{name}=={metadata.version(name)}" for name in packages),
    ]
    # FMUs in one process share a module of one name, so the name must change whenever the script does.
    script = shipped("fmus.export", "_script.py").encode()
    module = "safecascade_script_" + hashlib.sha256(script).hexdigest()[:12]
    resources = {
        "blocks.pickle": pickled,
        "safecascade.zip": library_archive(),
        "needs.json": json.dumps({"python": python}).encode(),
        "requirements.txt": "\n".join([*requirements, ""]).encode(),
        "slavemodule.txt": module.encode(),
        f"{module}.py": script,
    }
    # pythonfmu's own builder declares no dependencies, so its FMUs fail validation. It also packs a copy of
    # pythonfmu without binaries, which shadows the real one in any process that has run the FMU.
    files = {"modelDescription.xml": face.describe(make_token(pickled), structure, native=False).encode()}
    binaries = Path(str(metadata.distribution("pythonfmu").locate_file("pythonfmu/resources/binaries")))
    for binary in sorted(binaries.glob("*/*")):
        files[f"binaries/{binary.parent.name}/{face.name}{binary.suffix}"] = binary.read_bytes()
    return files | {f"resources/{name}": content for name, content in resources.items()}


@cache
def library_archive() -> bytes:
    """The Python files of this library. An FMU's script calls this too, to see if it carries the same ones."""
    paths = {"__init__.py": _init_of("safecascade")}
    for layer in _LAYERS:  # an editable install keeps them apart from the top package
        folder = _init_of(f"safecascade.{layer}").parent
        paths |= {f"{layer}/{path.relative_to(folder).as_posix()}": path for path in folder.rglob("*.py")}
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, path in sorted(paths.items()):
            archive.writestr(zipfile.ZipInfo(name), path.read_bytes())
    return stream.getvalue()


def _init_of(package: str) -> Path:
    spec = util.find_spec(package)
    assert spec and spec.origin
    return Path(spec.origin)


def _pickle(face: Interface) -> tuple[bytes, list[str]]:
    """The bytes, with the user's own modules inside them, and the installed packages that they need."""
    met: set[str] = set()

    class Noting(cloudpickle.Pickler):
        """Notes the module of each function and class that it stores."""

        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, types.ModuleType):
                met.add(value.__name__)
            elif callable(value) and hasattr(value, "__name__"):
                met.add(pickle.whichmodule(value, value.__name__))  # type: ignore[attr-defined]
            return super().reducer_override(value)

    inside: list[types.ModuleType] = []
    try:
        while True:  # a module that is taken in may bring up further ones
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
    return stream.getvalue(), sorted({*_ALWAYS, *(package for top in tops for package in owners.get(top, []))})


def _is_users(module: types.ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    if file is None or module.__name__.partition(".")[0] in ("safecascade", "__main__", *sys.stdlib_module_names):
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)
