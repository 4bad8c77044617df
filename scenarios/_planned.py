"""The keys `delta.law = "planned"` and `delta.plan`: a δ that is planned for the scenario, or read from a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from safecascade.blocks.cascade import PlannedDelta
from safecascade.blocks.maths import Units
from safecascade.core import InputError, blaming
from safecascade.diagrams.graph import Recipe
from safecascade.scenarios.reading import Values
from safecascade.studies.design import choose_floor
from safecascade.studies.planning import Plan, plan_delta

Planned = TypeVar("Planned", bound=Recipe)
#: The keys that no plan depends on, beyond those that every design ignores. It has no M and no σ.
IGNORED = {
    "delta.M", "delta.M_early", "delta.t_M", "barrier.beta", "barrier.t_sigma", "disturbance.signal",
    "simulation.record_every",
}  # fmt: skip


def read_plan(key: str, value: Any) -> Plan | None:
    if value is None or isinstance(value, Plan):
        return value
    if not isinstance(value, str | os.PathLike):
        raise InputError(f'{key} must name a saved plan, such as "plan.json", got {value!r:.60}')
    with blaming(key, []):
        return Plan.load(value)


def beside(sections: Mapping[str, Any], file: Path) -> Mapping[str, Any]:
    """A file's tables, with the path of its plan counted from that file's folder."""

    def placed(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: placed(f"{key}.{name.strip()}", inner) for name, inner in value.items()}
        return file.parent / value if key.lower() == "delta.plan" and isinstance(value, str) else value

    return {name: placed(name.strip(), table) for name, table in sections.items()}


def implied(values: Values) -> dict[str, Any]:
    """The defaults that a given plan brings: its law, and the floor for which it was made."""
    plan = values.get("delta.plan")
    return {} if plan is None else {"delta.law": "planned", "delta.floor": plan.floor}


def block(values: Values, floor: float, units: Units) -> PlannedDelta:
    """Until a plan is made, the block plays only the floor."""
    plan: Plan | None = values["delta.plan"]
    return PlannedDelta(floor=floor, units=units) if plan is None else plan.block(floor=floor, units=units)


def settled(scenario: Planned, engine: str) -> tuple[Planned, dict[str, Any]]:
    """First the floor, which holds the loop at rest, and then the plan, which leads there and leaves room for it."""
    notes: dict[str, Any] = {}
    if scenario["delta.floor"] == "auto":
        margin = choose_floor(scenario.with_values({"delta.plan": None}), engine=engine)
        scenario, notes = scenario.with_values({"delta.floor": margin.floor}), dict(margin.notes)
    if (plan := scenario["delta.plan"]) is None:
        plan = plan_delta(scenario, engine=engine)
        scenario = scenario.with_values({"delta.plan": plan})
    return scenario, notes | plan.notes
