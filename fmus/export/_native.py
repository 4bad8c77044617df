"""The native back end: C from the traced blocks, behind the wrapper in c/."""

import hashlib
import platform
import sys
import uuid
from collections.abc import Iterable
from importlib import resources
from pathlib import Path

from safecascade.core import NEVER, InputError, TraceError, choice, render, shipped
from safecascade.diagrams.tracing import Program, toolchain, verify

from ._dependencies import traced_structure
from ._interface import Interface

#: By FMI 3's name: zig's target, FMI 2's folder, and the suffix.
PLATFORMS = {
    "x86_64-linux": ("x86_64-linux-gnu.2.17", "linux64", ".so"),
    "aarch64-linux": ("aarch64-linux-gnu.2.17", "aarch64-linux", ".so"),
    "x86_64-windows": ("x86_64-windows-gnu", "win64", ".dll"),
    "x86_64-darwin": ("x86_64-macos", "darwin64", ".dylib"),
    "aarch64-darwin": ("aarch64-macos", "aarch64-darwin", ".dylib"),
}
_GROUPS = {
    **{name: [name] for name in PLATFORMS},
    **{folder: [name] for name, (_, folder, _) in PLATFORMS.items()},
    "linux": ["x86_64-linux"],
    "windows": ["x86_64-windows"],
    "macos": ["x86_64-darwin", "aarch64-darwin"],
    "all": ["x86_64-linux", "x86_64-windows", "x86_64-darwin", "aarch64-darwin"],
}


def this_platform() -> str:
    machine = "aarch64" if platform.machine().lower() in ("arm64", "aarch64") else "x86_64"
    return f"{machine}-{ {'win32': 'windows', 'darwin': 'darwin'}.get(sys.platform, 'linux') }"


def compilers(platforms: str | Iterable[str] | None) -> dict[str, list[str]]:
    """The compiler's command for each platform. Named platforms prefer zig, whose binaries are the more portable."""
    words = platforms.replace(",", " ").split() if isinstance(platforms, str) else list(platforms or [])
    names = [name for word in words for name in _GROUPS[choice("platforms", word.lower(), _GROUPS)]]
    if names and (zig := toolchain.zig()):
        return {name: [*zig, "-target", PLATFORMS[name][0]] for name in names}
    if foreign := [name for name in names if name != this_platform()]:
        raise InputError(f'platforms: building for {foreign[0]} needs the extra `ziglang`: pip install ".[ziglang]"')
    if command := toolchain.compiler():
        return {this_platform(): command}
    raise InputError(
        "a native FMU needs a C compiler: install one or the extra `ziglang`, or use the pythonfmu back end"
    )


def native_files(face: Interface, commands: dict[str, list[str]]) -> dict[str, bytes]:
    """The FMU's files by their paths in the archive."""
    program = Program(face.model, face.keys, ["outputs", "step", *([] if face.sampled else ["derivative"])])
    try:
        verify(program, face.step, face.inputs)
    except InputError as error:
        # The start values of inputs may be placeholders. Without inputs, the FMU could never run.
        if isinstance(error, TraceError) or not face.inputs:
            raise
    face.updates = any(key == "_count" for _, key, _ in program.layouts["held"])
    if not face.sampled:
        face.add_states({name: shape[0] for name, _, shape in program.layouts["x"]})
    messages = [message.encode() for message in program.messages]
    table = {
        "face": face,
        "never": NEVER,
        "messages": map(_c_text, messages),
        "longest": max(map(len, [b"", *messages])),
    }
    parts = [program.source, render("fmus.export", "variables.c.j2", token="@TOKEN@", **table)]
    parts += [
        shipped("diagrams.tracing", "c/memory.h"),
        shipped("fmus", "c/instance.h"),
        shipped("fmus", f"c/fmi{face.fmi}.c"),
    ]
    token = make_token("".join(parts).encode())
    source = "\n".join(parts).replace("@TOKEN@", token, 1)
    files = {
        "modelDescription.xml": face.describe(token, traced_structure(program, face), native=True).encode(),
        "sources/model.c": source.encode(),
    }
    headers = Path(str(resources.files("fmpy") / "c-code"))
    files |= {f"sources/{header.name}": header.read_bytes() for header in sorted(headers.glob(f"fmi{face.fmi}*.h"))}
    if face.fmi == 3:
        files["sources/buildDescription.xml"] = render(
            "fmus.export", "buildDescription.xml.j2", name=face.name
        ).encode()
    for name, command in commands.items():
        _, folder, suffix = PLATFORMS[name]
        binary = toolchain.build(source, command, suffix, headers).read_bytes()
        files[f"binaries/{folder if face.fmi == 2 else name}/{face.name}{suffix}"] = binary
    return files


def make_token(content: bytes) -> str:
    return "{" + str(uuid.UUID(bytes=hashlib.sha256(content).digest()[:16])) + "}"


def _c_text(text: bytes) -> str:
    """The inside of a C string. Octal escapes leave no room for a quote, a comment or a trigraph."""
    return "".join(chr(byte) if 32 <= byte < 127 and byte not in b'"\\?' else f"\\{byte:03o}" for byte in text)
