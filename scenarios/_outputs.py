"""The files of one run of a scenario."""

from typing import Any

from safecascade.core import PathLike, together, write_json
from safecascade.diagrams.results import Diverged, Result, paper_columns, plot, plot_field, write_columns

from ._scenario import Scenario

_FIGURES = ("run.png", "field.png", "diagram.svg")


def run_into(scenario: Scenario, folder: PathLike, engine: str, figures: bool) -> dict[str, Any]:
    """Write results.csv, summary.json, any plan and the figures, also if the run diverges. Return the summary."""
    with together(folder, outdated=_FIGURES) as scratch:
        notes: dict[str, Any] = {}
        if scenario["delta.law"] == "planned":
            scenario, notes = scenario.settled(engine)
            scenario["delta.plan"].save(scratch / "plan.json")
        try:
            result = scenario.run(engine=engine)
        except Diverged as error:
            result = error.result
        result.summary.update(notes)
        columns = paper_columns(result, scenario["identifier.enabled"])
        write_columns(scratch / "results.csv", columns)
        summary = result.summary | {"columns": {name: _described(name, scenario, result) for name in columns}}
        write_json(scratch / "summary.json", summary)
        if figures and len(result.time) > 1:
            plot(result).savefig(scratch / "run.png", dpi=130)
            plot_field(result).savefig(scratch / "field.png", dpi=130)
            scenario.draft().draw(scratch / "diagram.svg")
    return summary


def _described(column: str, scenario: Scenario, result: Result) -> dict[str, str]:
    """What a column of results.csv holds, and its unit, which is empty if none is known."""
    units, roles = result.units, result.notes["roles"]
    descriptions = {
        "time": "time since the start",
        "y1": "the output to keep safe",
        "U": "the input that the actuator applies",
        "h": "the barrier on the true y1; safe from 0 up",
        "sigma": "the recovery term that lifts h after an unsafe start",
        "delta": "the safety term in the control law",
        "lambda_hat": "the estimate of lambda",
        "b_hat": "the estimate of b",
    }
    if column not in descriptions:
        return {"description": f"state {column[1:]} of the load", "unit": units.get("plant.Y", "")}
    unit = scenario["units.time"] if column == "time" else units.get((roles | {"y1": "plant.y1"})[column], "")
    return {"description": descriptions[column], "unit": unit}
