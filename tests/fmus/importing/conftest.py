"""Small FMUs as another tool would write them, which watch that the importer keeps the standard's rules."""

import itertools
import re
import subprocess
import zipfile
from pathlib import Path

import fmpy
import pytest

from safecascade.diagrams.tracing import toolchain

HOOKS = ("start", "outputs", "derivatives", "indicators", "event", "completed", "step", "terminate")
ROLES = {
    "input": ("i", 'causality="input"'),
    "output": ("c", 'causality="output"'),
    "local": ("c", ""),
    "state": ("p", 'initial="exact"'),
    "parameter": ("p", 'causality="parameter" variability="fixed"'),
    "structural": ("s", 'causality="structuralParameter" variability="fixed"'),
}


@pytest.fixture(params=[2, 3], ids=["fmi2", "fmi3"])
def version(request):
    return request.param


@pytest.fixture
def make_fmu(tmp_path):
    """Build an FMU around strict.c.

    `variables` reads like "state x=1; input u=0; output y(u); Integer parameter n=3; output w[n]": an optional type,
    the role and the name, then the size of an array, the dependencies of an output, or the start value. States come
    first, and an array last. Each of HOOKS is C, in which `$x` is the variable x; it may return a status.
    """
    numbers, violations = itertools.count(), tmp_path / "violations.txt"

    def make(variables, *, version=2, interfaces="CoSimulation", can="", lenient=False, tool="", z=0, xml="", **hooks):
        pattern = r"(?:([A-Z]\w+) )?(\w+) (\S+?)(?:\[([a-z])\])?(?:\(([\w ]*)\))?(?:=(.*))?"
        rows = [re.fullmatch(pattern, text.strip()).groups() for text in variables.split(";")]
        names = [row[2] for row in rows]
        folder = tmp_path / str(next(numbers))
        folder.mkdir()
        (folder / "model.h").write_text(
            f'#define FMI {version}\n#define LENIENT {int(lenient)}\n#define VIOLATIONS "{violations.as_posix()}"\n'
            f"#define ANY_STEP {int('VariableCommunicationStepSize' in can)}\n"
            f'#define ROLES "{"".join(ROLES[row[1]][0] for row in rows)}"\n' + _equations(rows, names, hooks)
        )
        source, library = Path(__file__).with_name("strict.c"), f"m{fmpy.sharedLibraryExtension}"
        command = [*toolchain.compiler(), "-w", "-shared", "-fPIC", "-I.", source, "-o", library, "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        flags = " ".join(f'{flag}="true"' for flag in can.split())
        offered = "".join(f'<{kind} modelIdentifier="m" {flags}/>' for kind in interfaces.split())
        with zipfile.ZipFile(folder / "model.fmu", "w") as fmu:
            fmu.write(folder / library, f"binaries/{fmpy.platform if version == 2 else fmpy.platform_tuple}/{library}")
            fmu.writestr("modelDescription.xml", _description(rows, names, version, tool, z, offered + xml))
        return folder / "model.fmu"

    yield make
    assert not violations.exists(), violations.read_text()


def _equations(rows, names, hooks):
    assert set(hooks) <= set(HOOKS)
    starts = [f"v[{i}] = {row[5].split()[0]};" for i, row in enumerate(rows) if row[5] and row[0] != "String"]
    functions = [f"static void set_start_values(void) {{ {' '.join(starts)} }}"]
    for hook in HOOKS:
        body = re.sub(r"\$(\w+)", lambda found: f"v[{names.index(found[1])}]", hooks.get(hook, ""))
        functions.append(f"static int on_{hook}({'double h' if hook == 'step' else 'void'}) {{ {body} return OK; }}")
    return "\n".join(functions)


def _description(rows, names, version, tool, indicators, middle):
    first = 1 if version == 2 else 0  # FMI 2 counts variables from 1, and FMI 3 uses their value references
    declared, outputs, derivatives = [], [], []

    def declare(kind, common, typed, size=None):
        kind = kind or ("Real" if version == 2 else "Float64")
        common += f' valueReference="{len(declared)}"' + (
            ' declaredType="Gear"' * (kind == "Enumeration" and not first)
        )
        typed += ' declaredType="Gear"' * (kind == "Enumeration" and first)
        dimension = f'<Dimension valueReference="{names.index(size)}"/>' if size else ""
        fmi2, fmi3 = f"<ScalarVariable {common}><{kind} {typed}/></ScalarVariable>", f"<{kind} {common} {typed}>"
        declared.append(fmi2 if version == 2 else f"{fmi3}{dimension}</{kind}>")
        return f'index="{len(declared)}"' if version == 2 else f'valueReference="{len(declared) - 1}"'

    for kind, role, name, size, reads, start in rows:
        place = declare(kind, f'name="{name}" {ROLES[role][1]}', "" if start is None else f'start="{start}"', size)
        if role == "output":
            needs = " ".join(str(names.index(read) + first) for read in (reads or "").split())
            outputs.append(place + ("" if reads is None else f' dependencies="{needs}"'))
    for index, name in enumerate(row[2] for row in rows if row[1] == "state"):
        derivatives.append(declare(None, f'name="der({name})"', f'derivative="{index + first}"'))
    if version == 2:
        groups = {"Outputs": outputs, "Derivatives": derivatives}
        structure = [f"<{tag}>{''.join(f'<Unknown {u}/>' for u in group)}</{tag}>" for tag, group in groups.items()]
    else:
        crossings = [declare(None, f'name="z{i}"', "") for i in range(indicators)]
        groups = {"Output": outputs, "ContinuousStateDerivative": derivatives, "EventIndicator": crossings}
        structure = [f"<{tag} {unknown}/>" for tag, group in groups.items() for unknown in group]
    items = '<Item name="low" value="1"/><Item name="high" value="4"/>'
    gear = f'<SimpleType name="Gear"><Enumeration>{items}</Enumeration></SimpleType>'
    gear = gear if version == 2 else f'<EnumerationType name="Gear">{items}</EnumerationType>'
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="m" guid="g" instantiationToken="g" '
        f'generationTool="{tool}" numberOfEventIndicators="{indicators}">{middle}'
        f"<TypeDefinitions>{gear}</TypeDefinitions><ModelVariables>{''.join(declared)}</ModelVariables>"
        f"<ModelStructure>{''.join(structure)}</ModelStructure></fmiModelDescription>"
    )
