"""The script of a pythonfmu FMU: it loads the blocks, and the copy of safecascade that the FMU carries.

Each FMU has this file among its resources, and nothing else imports it. It must not import safecascade itself, as the
host may have another version or none.
"""

import builtins
import ctypes
import hashlib
import importlib
import io
import json
import pickle
import re
import sys
import zipfile
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import pythonfmu


def _retain(*objects: object) -> None:
    """Add a reference to each, for pythonfmu 0.7's binary releases some that it does not own.

    At each instantiation it releases the script's globals, so that the second one would crash. After an
    exception it releases the class, the instance and its log, and does so again when the instance is freed.
    """
    for item in objects:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(item))


_retain(globals())


class _Library:
    """Imports the carried copy under a name of its own, from memory, since hosts delete an FMU's folder."""

    def __init__(self, archive: bytes) -> None:
        self.name = "safecascade_" + hashlib.sha256(archive).hexdigest()[:12]
        if self.name in sys.modules:
            return
        host = sys.modules.get("safecascade.fmus.export._pythonfmu")
        if host and hasattr(host, "library_archive") and host.library_archive() == archive:
            # In the process that exported the FMU, the user's classes are the very ones in the pickle. They must
            # keep standing on the library that they were written against.
            self.name = "safecascade"
            return
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            self.sources = {f"{self.name}/{path}": files.read(path) for path in files.namelist()}
        sys.meta_path.insert(0, self)

    def renamed(self, module: str) -> str:
        return re.sub(r"^safecascade(_[0-9a-f]{12})?(?=\.|$)", self.name, module)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        stem = name.replace(".", "/")
        for file, is_package in ((f"{stem}/__init__.py", True), (f"{stem}.py", False)):
            if file in self.sources:
                return ModuleSpec(name, self, origin=file, is_package=is_package)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        file = module.__spec__.origin
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(compile(self.sources[file], file, "exec"), vars(module))

    def _import(self, name: str, scope: Any = None, own: Any = None, names: Any = (), level: int = 0) -> ModuleType:
        return builtins.__import__(name if level else self.renamed(name), scope, own, names, level)

    def module(self, name: str) -> ModuleType:
        return importlib.import_module(self.renamed(name))

    def loads(self, pickled: bytes) -> Any:
        library = self

        class Unpickler(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                if (module.partition(".")[0], name) == ("cloudpickle", "subimport"):  # how it stores a module
                    return library.module
                return super().find_class(library.renamed(module), name)

        return Unpickler(io.BytesIO(pickled)).load()


def _forwarded(name: str) -> Callable[..., Any]:
    def method(self: Any, *arguments: Any) -> Any:
        try:
            return getattr(self.slave, name)(*arguments)
        except BaseException as error:
            _retain(type(self), self, self.log_queue)
            # The binary hands the message to the host as a format string.
            raise RuntimeError((str(error) or repr(error)).replace("%", "%%")) from error

    return method


class Model(pythonfmu.Fmi2Slave):
    """What pythonfmu's binary calls. An exception becomes an FMI error with its message."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        folder = Path(options["resources"])
        python = json.loads((folder / "needs.json").read_bytes())["python"]
        if python != "{}.{}".format(*sys.version_info):  # pickled functions are bytecode
            raise RuntimeError(f"this FMU needs Python {python}: run it under that version, or export it again")
        library = _Library((folder / "safecascade.zip").read_bytes())
        face = library.loads((folder / "blocks.pickle").read_bytes())
        self.slave = library.module("safecascade.fmus.export._slave").Slave(face, library.loads)

    setup_experiment = _forwarded("set_up")
    enter_initialization_mode = _forwarded("require_alive")
    exit_initialization_mode = _forwarded("initialize")
    do_step = _forwarded("do_step")
    terminate = _forwarded("terminate")
    get_real = _forwarded("get")
    set_real = _forwarded("set")
    _get_fmu_state = _forwarded("save")
    _set_fmu_state = _forwarded("restore")
    _fmu_state_to_bytes = _fmu_state_from_bytes = staticmethod(bytes)
