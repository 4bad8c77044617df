"""An FMU's exact ModelStructure, from the sparsity of the traced functions."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from safecascade.diagrams.tracing import Program

from ._interface import Interface, Structure, Variable


def traced_structure(program: Program, face: Interface) -> Structure:
    """A value latched at the start counts as depending on the inputs, since a host may set them late."""
    size = {name: place.stop - place.start for name, place in program.segments.items()}
    free = {name: ca.MX.sym(name, size[name]) for name in ("t", "dt", "parameters", "x", "u")}

    def call(name: str, known: Mapping[str, ca.MX]) -> dict[str, ca.MX]:
        function = program.functions[name]
        return {**known, **function.call({key: known[key] for key in function.name_in()})}

    tied = np.arange(size["parameters"])
    for follower, leader, count in face.ties:
        tied[follower : follower + count] = range(leader, leader + count)
    opening = free | {"parameters": free["parameters"][tied.tolist()] if face.ties else free["parameters"]}
    for name in ("prepare", "discretize", "start", "hoist"):
        opening = call(name, opening)

    def unknowns(known: dict[str, ca.MX], roles: Mapping[str, str], by: tuple[str, ...]) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for role, name in roles.items():
            for variable in (variables := face.having(role)):
                found[variable.reference] = []
            if not variables:
                continue
            result = (call(name, known) if name else known)[variables[0].segment]
            function = ca.Function("f", list(free.values()), [result])
            for segment in by:
                pattern = np.array(ca.DM(function.jac_sparsity(0, list(free).index(segment)), 1).full(), dtype=bool)
                causes = [cause for cause in face.variables if cause.segment == segment]
                for variable in variables:
                    row = np.atleast_1d(pattern[_place(variable)].any(axis=0))
                    found[variable.reference] += [cause.reference for cause in causes if row[_place(cause)].any()]
        return {reference: sorted(needs) for reference, needs in sorted(found.items())}

    running = opening | {"x": free["x"]}
    return {
        "Outputs": unknowns(running, {"output": "outputs"}, ("u", "x")),
        "Derivatives": unknowns(running, {"derivative": "derivative"}, ("u", "x")),
        "InitialUnknowns": unknowns(
            opening, {"output": "outputs", "state": "", "derivative": "derivative"}, ("u", "parameters")
        ),
    }


def _place(variable: Variable) -> slice:
    return slice(variable.offset, variable.offset + variable.size)
