"""What an FMU says of itself: its variables, their dependencies, and what the chosen interface can do."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree

from safecascade.core import InputError

from ._archive import binary_in, damaged, description_text

CO_SIMULATION, MODEL_EXCHANGE = "CoSimulation", "ModelExchange"
_TROUBLE = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")


@dataclass(frozen=True)
class Variable:
    """A variable of the FMU, in the standard's terms. Only FMI 3 has arrays."""

    name: str
    reference: int
    type: str
    causality: str
    variability: str
    initial: str | None
    #: The start value as the description writes it.
    start: str | None
    unit: str
    description: str
    shape: tuple[int, ...]
    #: For each dimension, the structural parameter that sets it, if one does.
    sized_by: tuple[str | None, ...]
    #: The variable's own name, or for an alias of FMI 3 that of the variable behind it.
    original: str
    #: The names of an enumeration's values.
    items: Mapping[str, int] = field(compare=False)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_number(self) -> bool:
        return self.type not in ("String", "Binary", "Clock")

    @property
    def is_real(self) -> bool:
        return self.type in ("Real", "Float64", "Float32")

    @property
    def is_settable(self) -> bool:
        """Whether the standard lets an importer give it a value before the run."""
        has_start = self.variability != "constant" and self.initial in ("exact", "approx")
        return self.type != "Clock" and (has_start or self.causality == "input")


@dataclass(frozen=True)
class Description:
    """The model description, as far as it concerns one interface."""

    path: Path
    version: int
    token: str
    tool: str
    interface: str
    #: The shared library for this platform, as a path inside the archive.
    binary: str
    variables: Mapping[str, Variable]
    #: For each output, the variables that it reads directly. An output that is left out may read any.
    dependencies: Mapping[str, frozenset[str]]
    #: The name of each continuous state, by that of its derivative.
    states: Mapping[str, str]
    #: FMI 2 counts its event indicators, and FMI 3 names them.
    indicators: int | tuple[str, ...]
    tolerance: float | None
    takes_any_step: bool
    #: The step of a Co-Simulation FMU's own solver, or else the one that it recommends.
    own_step: float | None
    has_event_mode: bool
    wants_completed_steps: bool
    #: Those of the standard's log categories for warnings and errors that the FMU has.
    trouble_categories: tuple[str, ...]
    #: The ports of a block that this library exported, from its annotation.
    own_ports: Mapping[str, Mapping[str, Any]]

    @property
    def is_ours(self) -> bool:
        return self.tool.startswith("safecascade")

    @property
    def is_from_openmodelica(self) -> bool:
        return _is_openmodelica(self.tool)

    @property
    def state_count(self) -> int:
        return sum(self.variables[name].size for name in self.states)

    @property
    def indicator_count(self) -> int:
        if isinstance(self.indicators, int):
            return self.indicators
        return sum(self.variables[name].size for name in self.indicators)

    def resized(self, sizes: Mapping[str, int]) -> Self:
        """The description once these structural parameters are set."""

        def reshaped(variable: Variable) -> Variable:
            dimensions = zip(variable.sized_by, variable.shape, strict=True)
            return replace(variable, shape=tuple(sizes.get(name or "", length) for name, length in dimensions))

        return replace(self, variables={name: reshaped(variable) for name, variable in self.variables.items()})


def describe(path: Path, interface: str | None) -> Description:
    """Read the description without running any of the FMU's code."""
    import fmpy

    text = description_text(path)
    try:
        model = fmpy.read_model_description(str(path), validate=False)
        own_ports = _own_ports(text)
        experiment = model.defaultExperiment
        tolerance, step = (_positive(getattr(experiment, name, None)) for name in ("tolerance", "stepSize"))
    except Exception as error:
        raise damaged(path, f"its model description cannot be read: {error}") from None
    version = int(model.fmiVersion[0])
    if version == 1:
        raise InputError(f"{path} is FMI 1.0: export it as FMI 2.0 or 3.0")

    interface, details = _chosen_interface(path, model, interface)
    identifier = details.modelIdentifier or ""
    if not re.fullmatch(r"\w[\w.-]*", identifier):
        raise InputError(
            f"{path} has the model identifier {identifier!r}, which is no plain name: do not trust this FMU"
        )
    variables = {variable.name: _variable(variable) for variable in model.modelVariables}
    has_clocks = any(variable.type == "Clock" for variable in variables.values())
    return Description(
        path=path,
        version=version,
        token=model.guid or "",
        tool=model.generationTool or "",
        interface=interface,
        binary=binary_in(path, identifier, version),
        variables=variables,
        dependencies={
            output.variable.name: frozenset(known.name for known in output.dependencies)
            for output in model.outputs
            if output.dependencies is not None
        },
        states={rate.variable.name: getattr(rate.variable.derivative, "name", "") for rate in model.derivatives},
        indicators=(
            model.numberOfEventIndicators if version == 2 else tuple(z.variable.name for z in model.eventIndicators)
        ),
        tolerance=tolerance,
        takes_any_step=getattr(details, "canHandleVariableCommunicationStepSize", True),
        own_step=_positive(getattr(details, "fixedInternalStepSize", None)) or step,
        # In Event Mode the importer would have to drive the clocks; outside it the FMU does so itself.
        has_event_mode=getattr(details, "hasEventMode", False) and not has_clocks,
        wants_completed_steps=getattr(details, "needsCompletedIntegratorStep", False),
        trouble_categories=tuple(category.name for category in model.logCategories if category.name in _TROUBLE),
        own_ports=own_ports,
    )


def _is_openmodelica(tool: str) -> bool:
    return tool.startswith("OpenModelica")


def _chosen_interface(path: Path, model: Any, asked: str | None) -> tuple[str, Any]:
    """The interface's name, and FMPy's record of what it can do."""
    preferred = [(CO_SIMULATION, model.coSimulation), (MODEL_EXCHANGE, model.modelExchange)]
    if _is_openmodelica(model.generationTool or ""):
        preferred.reverse()  # its Co-Simulation is by default one Euler step a call, which no rod survives
    offered = {name: details for name, details in preferred if details}
    name = asked or next(iter(offered), CO_SIMULATION)
    if name not in offered:
        raise InputError(
            f"{path} does not offer {name}: it has {' and '.join(offered) or 'no interface that we can run'}"
        )
    return name, offered[name]


def _variable(given: Any) -> Variable:
    declared = given.declaredType
    return Variable(
        name=given.name,
        reference=given.valueReference,
        type=given.type,
        causality=given.causality,
        variability=given.variability,
        initial=given.initial,
        start=given.start,
        unit=given.unit or getattr(declared, "unit", None) or "",
        description=given.description or "",
        shape=tuple(given.shape or ()),
        sized_by=tuple(getattr(dimension.variable, "name", None) for dimension in given.dimensions),
        original=getattr(given.alias, "name", given.name),
        items={item.name: int(item.value) for item in getattr(declared, "items", ())},
    )


def _own_ports(text: bytes) -> dict[str, Any]:
    root = ElementTree.fromstring(text)
    fmi2, fmi3 = ".//Tool[@name='safecascade']/Ports", ".//Annotation[@type='safecascade']/Ports"
    return json.loads(root.findtext(fmi2) or root.findtext(fmi3) or "{}")


def _positive(text: str | float | None) -> float | None:
    return float(text) if text is not None and float(text) > 0 else None
