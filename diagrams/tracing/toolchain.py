"""Finding a C compiler, and keeping what it builds."""

import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from safecascade.core import InputError

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
# Without contraction to fused multiply-adds, every platform rounds alike.
_FLAGS = [
    "-std=c99",
    "-O1",
    "-ftree-vectorize",
    "-shared",
    "-fvisibility=hidden",
    "-fno-math-errno",
    "-ffp-contract=off",
    "-w",
    "-s",
]


def zig() -> list[str] | None:
    return [sys.executable, "-m", "ziglang", "cc"] if importlib.util.find_spec("ziglang") else None


def compiler() -> list[str] | None:
    """The command in the variable CC, else the system's compiler, else the ziglang package's."""
    named = [word.strip('"') for word in shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")]
    for command in (named, ["cc"], ["gcc"], ["clang"]):
        if command and Path(command[0]).stem.lower() != "cl" and shutil.which(command[0]):
            return command
    return zig()


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="safecascade-", ignore_cleanup_errors=True)


def cache_folder() -> Path:
    """The variable SAFECASCADE_CACHE, else the user's cache folder; a temporary one if that is read-only."""
    import platformdirs

    folder = Path(os.environ.get("SAFECASCADE_CACHE") or platformdirs.user_cache_dir("safecascade"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(_scratch().name)
    return folder


def build(source: str, command: Sequence[str], suffix: str = SUFFIX, include: Path | None = None) -> Path:
    """The shared library for this source, built unless the cache has it whole."""
    from filelock import FileLock

    flags = [*_FLAGS, *([] if suffix == ".dll" else ["-fPIC"])]
    identity = repr((source, command, flags, sys.platform, platform.machine(), platform.libc_ver()))
    library = cache_folder() / (hashlib.sha256(identity.encode()).hexdigest()[:32] + suffix)
    seal = library.with_suffix(".sha256")
    with FileLock(library.with_suffix(".lock")):
        if library.exists() and seal.exists() and seal.read_bytes() == _digest(library):
            return library
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            Path(folder, "model.c").write_text(source, encoding="utf-8")
            line = [
                *command,
                *flags,
                *(["-I", str(include)] if include else []),
                "model.c",
                "-o",
                f"model{suffix}",
                "-lm",
            ]
            done = subprocess.run(line, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
            if done.returncode:
                raise InputError(
                    f"the C compiler {' '.join(command)} failed: {done.stderr.strip()[-600:]}\n"
                    "Name a working one in the variable CC, or install the extra `ziglang` and set CC to "
                    '"python -m ziglang cc"'
                )
            Path(folder, f"model{suffix}").replace(library)
        seal.write_bytes(_digest(library))
    return library


def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


@cache
def vector_unit() -> tuple[int, str]:
    """How many doubles this processor takes in one instruction, and the compiler's flag for that."""
    found = np.show_config(mode="dicts").get("SIMD Extensions", {})
    features = {*found.get("baseline", ()), *found.get("found", ())}
    if features & {"AVX512F", "X86_V4"}:
        return 8, "-mavx512f"
    return (4, "-mavx2") if features & {"AVX2", "X86_V3"} else (2, "")
