"""The native back end: C from the traced blocks, behind the wrapper in c/."""

import platform
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path

from safecascade.core import NEVER, InputError, TraceError, choice, render, shipped
from safecascade.diagrams.tracing import Program, Switch, toolchain, verify

from ._dependencies import traced_structure
from ._interface import Interface, make_token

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
#: In the order in which they build on each other.
_WRAPPER = ("instance.h", "least.h", "switches.h", "exchange.h", "stepping.h", "access.h")
#: FMPy's copy of fmi2Functions.h has lost the prefixes. This gives them back, as FMI 2.0.4 describes them.
_PREFIXES = """#if !defined(FMI2_OVERRIDE_FUNCTION_PREFIX) && defined(FMI2_FUNCTION_PREFIX)
#define FMI2_ACTUAL_FUNCTION_PREFIX FMI2_FUNCTION_PREFIX
#endif
#ifdef FMI2_ACTUAL_FUNCTION_PREFIX
#define fmi2Joined(prefix, name) prefix##name
#define fmi2Prefixed(prefix, name) fmi2Joined(prefix, name)
#define fmi2FullName(name) fmi2Prefixed(FMI2_ACTUAL_FUNCTION_PREFIX, name)
#else
#define fmi2FullName(name) name
#endif"""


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


def traced(face: Interface, *, exchange: bool) -> Program:
    """Trace the model, and add to its interface what only the trace knows."""
    moving = ["outputs", "step", *(["derivative"] if exchange else [])]
    program = Program(face.model, face.keys, moving, switches=exchange)
    face.updates = any(key == "_count" for _, key, _ in program.layouts["held"])
    if exchange:
        face.add_states({name: shape[0] for name, _, shape in program.layouts["x"]})
        face.add_indicators({i: z.block for i, z in enumerate(program.switches) if _announcement(z) == "indicated"})
        face.wakes_host = face.fmi == 2 and bool(face.having("state") or face.updates or program.switches)
    return program


def _announcement(switch: Switch) -> str:
    """How a host learns of the switch. A kink in time gets an event too, or a solver could step over a whole pulse."""
    if switch.timed:
        return "scheduled" if switch.scheduled else "searched"
    return "indicated" if switch.jump else "silent"


class NativeModel:
    """A traced model with the wrapper around it, as C that still lacks a front end."""

    def __init__(self, face: Interface) -> None:
        self.face, self.program = face, traced(face, exchange=not face.sampled)
        try:
            verify(self.program, face.step, face.inputs)
        except InputError as error:
            # The start values of inputs may be placeholders. Without inputs, the FMU could never run.
            if isinstance(error, TraceError) or not face.inputs:
                raise
        #: It changes with the source, so that no description or checkpoint is used with another model's binary.
        self.token = make_token(self._common("").encode())

    def _common(self, token: str) -> str:
        messages = [message.encode() for message in self.program.messages]
        tables = render(
            "fmus.export",
            "variables.c.j2",
            face=self.face,
            token=token,
            never=NEVER,
            switches=[] if self.face.sampled else [_announcement(switch) for switch in self.program.switches],
            messages=map(_c_text, messages),
            longest=max(map(len, [b"", *messages])),
        )
        wrapper = [shipped("fmus", f"c/{name}") for name in _WRAPPER]
        model = "#define SC_OWN_SCRATCH\n" + self.program.source  # a host may copy the memory, so it holds no address
        return "\n".join([model, tables, shipped("diagrams.tracing", "c/memory.h"), *wrapper])

    def source(self, front_end: str) -> str:
        """One file of C, with the functions of "fmi2", "fmi3" or "modelica"."""
        return self._common(self.token) + "\n" + shipped("fmus", f"c/{front_end}.c")

    def files(self, commands: Mapping[str, Sequence[str]]) -> dict[str, bytes]:
        """The FMU's files by their paths in the archive, with a binary from each platform's compiler."""
        face, source = self.face, self.source(f"fmi{self.face.fmi}")
        headers = Path(str(resources.files("fmpy") / "c-code"))
        texts = {
            "modelDescription.xml": face.describe(self.token, traced_structure(self.program, face), native=True),
            "sources/all.c": render("fmus.export", "all.c.j2", name=face.name, fmi=face.fmi),
            "sources/model.c": source,
        }
        if face.fmi == 3:
            texts["sources/buildDescription.xml"] = render("fmus.export", "buildDescription.xml.j2", name=face.name)
        for header in sorted(headers.glob(f"fmi{face.fmi}*.h")):
            texts[f"sources/{header.name}"] = _with_prefixes(header.read_text(encoding="utf-8"))
        files = {path: text.encode() for path, text in texts.items()}
        for name, command in commands.items():
            _, folder, suffix = PLATFORMS[name]
            binary = toolchain.build(source, command, suffix, headers).read_bytes()
            files[f"binaries/{folder if face.fmi == 2 else name}/{face.name}{suffix}"] = binary
        return files


def _with_prefixes(header: str) -> str:
    header = header.replace("This definition has been changed to add no prefix.\n", "")
    return re.sub(r"^#define fmi2FullName\(name\) name$", _PREFIXES, header, flags=re.MULTILINE)


def _c_text(text: bytes) -> str:
    """The inside of a C string. Octal escapes leave no room for a quote, a comment or a trigraph."""
    return "".join(chr(byte) if 32 <= byte < 127 and byte not in b'"\\?' else f"\\{byte:03o}" for byte in text)
