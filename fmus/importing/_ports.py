"""From an FMU's variables to a block's ports: their names, their types and their feedthrough."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from safecascade.core import Field, Grid, InputError, Scalar, Signal, Vector, suggest

from ._description import Description, Variable
from ._names import block_names, elements_of


@dataclass(frozen=True)
class Port:
    """The variables behind a port, in its order."""

    variables: tuple[Variable, ...]

    @property
    def is_input(self) -> bool:
        return self.variables[0].causality == "input"

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables)

    @property
    def originals(self) -> set[str]:
        return {variable.original for variable in self.variables}

    def signal(self, name: str, own_note: Mapping[str, Any], given: Signal | None) -> Signal:
        """The type that the user gave, or that our own export noted, or else that the variables suggest."""
        first = self.variables[0]
        if given is not None:
            signal = given
        elif "grid" in own_note:
            signal = Field(Grid(**own_note["grid"]))
        elif self.size > 1 or first.shape or own_note.get("vector", first.name.endswith("]")):
            signal = Vector(self.size)
        else:
            signal = Scalar()
        if not isinstance(signal, Signal):
            raise InputError(f"types: the port {name} needs a type (Scalar, Vector or Field), got {signal!r}")
        if signal.width != self.size:
            raise InputError(f"types: the port {name} has {self.size} values, but a {signal} has {signal.width}")
        return replace(signal, unit=signal.unit or first.unit, description=first.description)


def ports_of(
    description: Description, asked: Mapping[str, str | Sequence[str]], held: Collection[str]
) -> dict[str, Port]:
    """The ports that our own export noted, those that the user asked for, and one for each other input and output.

    `held` names the inputs that have a constant value, and so no port.
    """
    ports = {name: _named(name, given, description) for name, given in asked.items()}
    fed = [name for port in ports.values() if port.is_input for name in port.originals]
    for name in (name for name in fed if name in held or fed.count(name) > 1):
        raise InputError(f"the input {name} is given twice in ports and parameters: give it once")
    spoken_for = {*fed, *held}
    noted = {name: _named(name, note["variables"], description) for name, note in description.own_ports.items()}
    ports = {name: port for name, port in noted.items() if not port.originals & spoken_for} | ports

    taken = {variable.name for port in ports.values() for variable in port.variables} | spoken_for
    rest = [
        variable for variable in description.variables.values() if variable.name not in taken and _is_port(variable)
    ]
    groups = _gathered(rest)
    names = block_names(groups, reserved=ports)
    return ports | {names[label]: Port(tuple(variables)) for label, variables in groups.items()}


def _is_port(variable: Variable) -> bool:
    is_own_input = variable.causality == "input" and variable.original == variable.name  # an alias is the same input
    return variable.is_number and variable.size > 0 and (is_own_input or variable.causality == "output")


def _named(port: str, given: str | Sequence[str], description: Description) -> Port:
    variables: list[Variable] = []
    for name in [given] if isinstance(given, str) else given:
        known = description.variables
        found = [known[name]] if name in known else elements_of(name, known)
        if not found:
            raise InputError(f"ports: the FMU has no variable {name}: {suggest(str(name), known)}")
        if not found[0].is_number:
            raise InputError(f"ports: {name} is a {found[0].type}, and a port carries only numbers")
        variables += found
    if len({variable.causality == "input" for variable in variables}) != 1:
        raise InputError(f"the port {port} must have variables, and either only inputs or none")
    return Port(tuple(variables))


def _gathered(variables: Sequence[Variable]) -> dict[str, list[Variable]]:
    """`u[1]`, `u[2]`, … or `u_1`, `u_2`, … under their stem, and every other variable under its own name."""
    names = {variable.name for variable in variables}
    rows: dict[str, list[tuple[int, Variable]]] = {}
    for variable in variables:
        found = re.fullmatch(r"(.+?)(?:\[(\d+)\]|_(\d+)_?)", variable.name)
        if found and found[1] not in names:
            rows.setdefault(found[1], []).append((int(found[2] or found[3]), variable))
        else:
            rows.setdefault(variable.name, []).append((-1, variable))

    groups: dict[str, list[Variable]] = {}
    for stem, row in rows.items():
        indices, members = zip(*sorted(row, key=lambda entry: entry[0]), strict=True)
        is_complete = indices[0] in (0, 1) and indices == tuple(range(indices[0], indices[0] + len(row)))
        is_alike = len({(variable.type, variable.causality) for variable in members}) == 1
        groups |= {stem: list(members)} if is_complete and is_alike else {v.name: [v] for v in members}
    return groups


def feedthrough(port: Port, ports: Mapping[str, Port], description: Description, *, assume: bool) -> list[str]:
    """The input ports that an output port reads directly.

    The standard takes a variable without a list of dependencies to read every input. `assume` says whether we do.
    """
    inputs = {name: other for name, other in ports.items() if other.is_input}
    read: set[str] = set()
    for variable in port.variables:
        if variable.original in description.dependencies:
            read |= description.dependencies[variable.original]
        elif assume and _may_follow_inputs(variable, description.states.values()):
            return list(inputs)
    return [name for name, other in inputs.items() if other.originals & read]


def _may_follow_inputs(variable: Variable, states: Iterable[str]) -> bool:
    is_fixed = variable.variability in ("constant", "fixed", "tunable") or variable.causality == "independent"
    return variable.causality == "output" or not (is_fixed or variable.original in states)
