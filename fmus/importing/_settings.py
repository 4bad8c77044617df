"""What a user may set in an FMU before it runs: parameters, start values, strings and structural parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from safecascade.core import InputError, Parameter, Value, suggest

from ._description import Description, Variable
from ._names import as_identifier, block_names, elements_of
from ._values import Batch, numbers_for, start_of, texts_for


@dataclass(frozen=True)
class Settings:
    """The numeric ones are the block's parameters, which a run may change. The others are kept here."""

    description: Description
    #: For each variable that can be set, its name as a parameter of the block.
    names: Mapping[str, str]
    #: What the user gave, by the FMU's names.
    given: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, description: Description, values: Mapping[str, Any]) -> "Settings":
        """Structural parameters come first, since they give the other variables their shapes."""
        settable = [variable for variable in description.variables.values() if variable.is_settable]
        names = block_names(variable.name for variable in settable if variable.causality == "parameter")
        names |= block_names((v.name for v in settable if v.name not in names), reserved=names.values())
        structural = {
            variable.name: numbers_for(variable, value)
            for variable, value in cls(description, names).resolved(values)
            if variable.causality == "structuralParameter" and variable.is_number
        }
        sizes = {description.variables[name].original: int(v) for name, v in structural.items() if not v.shape}
        for name in (name for name, size in sizes.items() if size < 0 and _is_dimension(name, description)):
            raise InputError(f"{name} is the size of an array, and cannot be negative")
        return cls(description.resized(sizes) if sizes else description, names).changed(values)

    def changed(self, values: Mapping[str, Any]) -> Self:
        given = dict(self.given)
        for variable, value in self.resolved(values):
            given.pop(variable.name, None)  # so that of two aliases the one given last is also sent last
            given[variable.name] = (numbers_for if variable.is_number else texts_for)(variable, value)
            if variable.is_number:
                Batch([variable], self.description.version).converted(given[variable.name])
        return replace(self, given=given)

    def resolved(self, values: Mapping[str, Any]) -> Iterator[tuple[Variable, Any]]:
        """The variable behind each name, which is the FMU's own, the block's, or the stem of an array."""
        variables = self.description.variables
        by_block_name = {own: variables[name] for name, own in self.names.items()}
        for name, value in values.items():
            exact = variables.get(name)
            if exact is not None and exact.is_settable:
                yield exact, value
            elif name in by_block_name:
                yield by_block_name[name], value
            elif exact is not None:
                raise _not_settable(exact)
            elif elements := elements_of(name, variables):
                cells = np.array(value, dtype=object).ravel()
                if len(cells) != len(elements):
                    raise InputError(f"{name} must have {len(elements)} values, got {len(cells)}")
                yield from self.resolved({element.name: cell for element, cell in zip(elements, cells, strict=True)})
            elif (flat := as_identifier(str(name))) in by_block_name:
                yield by_block_name[flat], value
            else:
                raise InputError(f"there is no parameter {name}: {suggest(str(name), self.names)}")

    @property
    def held_inputs(self) -> set[str]:
        variables = (self.description.variables[name] for name in self.given)
        return {variable.original for variable in variables if variable.causality == "input"}

    def parameters(self) -> dict[str, Parameter]:
        """The FMU's numeric parameters, and whatever else the user gave a number that leaves the shapes alone."""
        declared = {}
        for name, own in self.names.items():
            variable = self.description.variables[name]
            if variable.is_number and variable.causality != "structuralParameter":
                value = self.given.get(name, start_of(variable) if variable.causality == "parameter" else None)
                if value is not None:
                    declared[own] = Parameter(value, variable.description, variable.unit)
        return declared

    def to_send(self, parameters: Mapping[str, Value]) -> list[tuple[Variable, Any]]:
        """The values for a run with these parameters. What nobody changed is left to the FMU."""
        variables, values = self.description.variables, dict(self.given)
        for name, own in self.names.items():
            if own in parameters:
                start = start_of(variables[name])
                if name in values or start is None or not np.array_equal(parameters[own], start):
                    values[name] = numbers_for(variables[name], parameters[own])
        return [(variables[name], value) for name, value in values.items()]


def _is_dimension(name: str, description: Description) -> bool:
    return any(name in variable.sized_by for variable in description.variables.values())


def _not_settable(variable: Variable) -> InputError:
    why = "is a constant" if variable.variability == "constant" else "is computed by the FMU"
    return InputError(f"{variable.name} {why} and cannot be set: set the parameters that it follows from")
