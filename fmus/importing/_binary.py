"""An FMU's shared library, unpacked and loaded for one run, and the messages that it logs."""

import _ctypes
import ctypes
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections import deque
from contextlib import suppress
from pathlib import Path

from ._archive import opened
from ._description import Description

#: The status of a call or of a message; FMI 2 and 3 number them alike.
OK, WARNING, DISCARD, ERROR, FATAL = range(5)

#: Held by whatever touches the state of the whole process: the working directory and Python's search path.
PROCESS_LOCK = threading.RLock()

_MOST_WARNINGS = 10


class FMUFailure(Exception):
    """The FMU cannot go on. The run turns this into an error that names the FMU and the time."""


class SolverFailure(FMUFailure):
    """The FMU's states have no finite solution beyond this time."""


class Log:
    """The FMU's last messages. They explain a failure, and become warnings if none follows."""

    def __init__(self) -> None:
        self._notes: deque[str] = deque(maxlen=3)
        self.complaints: deque[str] = deque(maxlen=3)
        self._warned: set[str] = set()

    def add(self, status: int, message: bytes | None) -> None:
        text = (message or b"").decode(errors="replace").strip()
        (self._notes if status == OK else self.complaints).append(text)

    def forget(self, subject: str) -> None:
        for text in [text for text in self.complaints if subject in text]:
            self.complaints.remove(text)

    def last_words(self) -> str:
        words = " ".join(self.complaints or self._notes)
        self.complaints.clear()
        return words

    def warn(self, fmu_name: str) -> None:
        while self.complaints:
            text = self.complaints.popleft()
            if text not in self._warned and len(self._warned) < _MOST_WARNINGS:
                self._warned.add(text)
                warnings.warn(f"the FMU {fmu_name} says: {text}", stacklevel=2)


class Binary:
    """Each run has its own copy of the files, so that no two runs share a library's global variables."""

    def __init__(self, description: Description) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="safecascade-", ignore_cleanup_errors=True)
        self.folder = Path(self._folder.name)
        self.resources = self.folder / "resources"
        self._loaded: list[ctypes.CDLL] = []
        #: After a fatal error the library is not called again, not even to unload it.
        self.is_corrupt = False
        try:
            with opened(description.path) as archive:
                archive.extractall(self.folder)
            self.library = self._load(self.folder / description.binary)
        except BaseException:
            self.close()
            raise

    @property
    def is_pythonfmu(self) -> bool:
        return (self.resources / "slavemodule.txt").exists()

    def _load(self, path: Path) -> ctypes.CDLL:
        try:
            library = ctypes.CDLL(str(path))
        except OSError:
            # A few look for their own libraries in the working directory. Other threads would notice a change
            # of it, so this is only the second try.
            with PROCESS_LOCK:
                home = Path.cwd()
                os.chdir(path.parent)
                try:
                    library = ctypes.CDLL(str(path))
                except OSError as error:
                    raise FMUFailure(f"its binary does not load ({error})") from None
                finally:
                    os.chdir(home)
        self._loaded.append(library)
        return library

    def format_messages(self, callbacks: ctypes.Structure) -> None:
        """Put FMPy's C proxy before the logger of FMI 2, whose arguments are printf's, which ctypes cannot take.

        The proxy remembers a single logger, so each run loads its own copy. Where FMPy has none for the platform,
        as on ARM Linux, messages keep their % signs.
        """
        import fmpy

        source = Path(fmpy.__file__).parent / "logging" / fmpy.platform / f"logging{fmpy.sharedLibraryExtension}"
        with suppress(OSError):
            proxy = ctypes.CDLL(str(shutil.copy(source, self.folder / f"safecascade-{source.name}")))
            self._loaded.append(proxy)
            proxy.addLoggerProxy(ctypes.byref(callbacks))

    def close(self) -> None:
        with PROCESS_LOCK:
            while self._loaded and not self.is_corrupt:
                _unload(self._loaded.pop())
            # A pythonfmu FMU leaves its resources on the search path.
            for entry in [entry for entry in sys.path if self.folder.name in str(entry)]:
                sys.path.remove(entry)
        self._folder.cleanup()


def _unload(library: ctypes.CDLL) -> None:
    """ctypes has no public way to do this, and a sweep would otherwise keep a copy of the library for each run."""
    if sys.platform == "win32":
        _ctypes.FreeLibrary(library._handle)
    else:
        _ctypes.dlclose(library._handle)
