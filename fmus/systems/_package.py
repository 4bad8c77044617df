"""The Modelica package SafeCascadeControl: a control system as a block, with an example on a plain Modelica rod."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import plain, quadrature, render
from safecascade.fmus.export import Built, Interface, Variable, base_unit

from ._cuts import ControlSystem

NAME = "SafeCascadeControl"


class _Declared(NamedTuple):
    """A port or a parameter, as one Modelica variable."""

    name: str
    shape: tuple[int, ...]
    value: str
    unit: str
    description: str

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def elements(self) -> list[str]:
        """In the order of the C code."""
        if not self.shape:
            return [self.name]
        return [f"{self.name}[{', '.join(str(i + 1) for i in index)}]" for index in np.ndindex(self.shape)]

    def __str__(self) -> str:
        unit = f'({"each " * bool(self.shape)}unit = "{self.unit}")' if self.unit else ""
        return self.name + (str(list(self.shape)) if self.shape else "") + unit


def package_files(control: ControlSystem, built: Built) -> dict[str, str]:
    """The package, the C that it includes, and a script that runs its example, by their file names."""
    face, native, plant, sensors = built.face, built.native, control.loop["plant"], control.sensors
    assert native is not None
    parameters = _parameters(face)
    package = render(
        "fmus.systems",
        "package.mo.j2",
        name=NAME,
        token=native.token,
        face=face,
        parameters=list(parameters.values()),
        inputs=_ports(face, face.model.inputs),
        outputs=_ports(face, face.outputs),
        states=sum(variable.size for variable in face.having("state")),
        sensors=sensors,
        interpolation=None if sensors is None else sensors.matrix[len(sensors.states) :, plant.rod.order :],
        grid=plant.grid,
        weights=plant.grid.length * quadrature(plant.grid)[1],
        rod=plant.rod,
        plant=plant.parameters,
        ties={parameters[own].name: _of_rod(leader) for own, leader in control.cut_ties.items()},
        literal=_literal,
    )
    return {
        f"{NAME}.mo": package,
        f"{NAME}.c": f"#ifndef SAFECASCADE_CONTROL\n#define SAFECASCADE_CONTROL\n{native.source('modelica')}#endif\n",
        "example.mos": render("fmus.systems", "example.mos.j2", name=NAME),
    }


def _ports(face: Interface, names: Iterable[str]) -> list[_Declared]:
    signals = {**face.model.inputs, **face.outputs}
    return [_declared(plain(name), signals[name].shape, signals[name].description, face.ports[name]) for name in names]


def _parameters(face: Interface) -> dict[str, _Declared]:
    """By "block.name", without those that follow another."""
    found = {}
    for key, variables in face.parameters.items():
        if key not in face.model.ties:
            block, _, short = key.rpartition(".")
            parameter = face.model.blocks[block].declared_parameters[short]
            name = plain(f"{block}_{'lambda' if short == 'lam' else short}")
            found[key] = _declared(name, np.shape(parameter.value), parameter.description, variables)
    return found


def _declared(name: str, shape: tuple[int, ...], description: str, variables: list[Variable]) -> _Declared:
    start, unit = [value for variable in variables for value in variable.start], variables[0].unit
    # A label is any text, while Modelica checks a unit's spelling.
    is_modelica = base_unit(unit) is not None and re.fullmatch(r"[A-Za-z0-9./()-]+", unit)
    text = re.sub(r'["\\]', r"\\\g<0>", description)
    return _Declared(
        name, shape, _literal(np.reshape(start, shape)) if start else "", unit if is_modelica else "", text
    )


def _of_rod(key: str) -> str:
    short = key.rpartition(".")[2]
    return "rod." + ("lambda" if short == "lam" else short)


def _literal(value: ArrayLike) -> str:
    """A number or an array, with every digit."""
    return str(np.asarray(value, dtype=float).tolist()).replace("[", "{").replace("]", "}")
