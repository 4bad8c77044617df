"""A task packed for other processes, with all that it sees in this one.

A new process imports the user's modules afresh, and so loses every global that the user has set since. A parcel
carries those modules' code by value instead, with the globals as they are now.
"""

import dis
import io
import os
import site
import sys
import sysconfig
import types
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle


class Parcel:
    """Packing raises whatever pickling does."""

    def __init__(self, task: object) -> None:
        #: The same in every copy of this parcel, and in no other.
        self.label = uuid.uuid4().hex
        self._folder, self._search_path = str(Path.cwd()), list(sys.path)
        modules = _users_modules()
        try:
            with _by_value(modules):
                self._content, code = _pickled((task, {}))
                imported = _imported(code, modules)
                if imported:
                    self._content, code = _pickled((task, imported))
        except Exception:  # a module holds something like a lock; by name, the task may still be packed
            self._content, code = _pickled((task, {}))
        # Only the variables that the code names: the rest are no business of a cluster's.
        reading = [each for each in code if {"environ", "getenv"} & set(each.co_names)]
        names = {name for each in reading for name in each.co_consts if isinstance(name, str) and name.isidentifier()}
        self._environment = {name: os.environ.get(name) for name in names}

    def open(self) -> Any:
        """The task. This process takes on the folder, the search path and the variables that it needs."""
        with suppress(OSError):  # another machine may have no such folder
            os.chdir(self._folder)
        sys.path += [entry for entry in self._search_path if entry not in sys.path]
        for name, value in self._environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        task, imported = cloudpickle.loads(self._content)
        sys.modules.update(imported)
        return task


def _users_modules() -> dict[str, types.ModuleType]:
    """The Python modules that are neither this library's, nor the standard library's, nor installed."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    installed = tuple(
        str(Path(folder)) + os.sep for folder in (*folders, *site.getsitepackages(), site.getusersitepackages())
    )
    found = {}
    for name, module in list(sys.modules.items()):
        if type(module) is types.ModuleType and module.__name__ == name and name.partition(".")[0] != "safecascade":
            file = str(vars(module).get("__file__"))
            if file.endswith(".py") and not file.startswith(installed):
                found[name] = module
    return found


@contextmanager
def _by_value(modules: dict[str, types.ModuleType]) -> Iterator[None]:
    fresh = [module for name, module in modules.items() if name not in cloudpickle.list_registry_pickle_by_value()]
    for module in fresh:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in fresh:
            cloudpickle.unregister_pickle_by_value(module)


def _pickled(content: object) -> tuple[bytes, list[types.CodeType]]:
    """The pickle, and the code that went into it."""
    code: list[types.CodeType] = []

    class Noting(cloudpickle.Pickler):
        def reducer_override(self, item: object) -> Any:
            if isinstance(item, types.CodeType):
                code.append(item)
            return super().reducer_override(item)

    Noting(stream := io.BytesIO()).dump(content)
    return stream.getvalue(), code


def _imported(code: list[types.CodeType], modules: dict[str, types.ModuleType]) -> dict[str, types.ModuleType]:
    """Those of the modules that the code imports while it runs, with their packages and their submodules."""
    steps = (step for each in code for step in dis.get_instructions(each))
    packages = {step.argval.partition(".")[0] for step in steps if step.opname == "IMPORT_NAME"}
    return {name: module for name, module in modules.items() if name.partition(".")[0] in packages}
