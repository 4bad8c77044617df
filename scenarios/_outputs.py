"""The files of one run of a scenario."""

from typing import Any

from safecascade.core import PathLike, together, write_json
from safecascade.diagrams.results import Diverged, paper_columns, plot, plot_field, write_columns

from ._scenario import Scenario


def run_into(scenario: Scenario, folder: PathLike, engine: str, figures: bool) -> dict[str, Any]:
    """Write results.csv, summary.json and the figures, also if the run diverges, and return the summary."""
    with together(folder) as scratch:
        try:
            result = scenario.run(engine=engine)
        except Diverged as error:
            result = error.result
        write_columns(scratch / "results.csv", paper_columns(result, scenario["identifier.enabled"]))
        write_json(scratch / "summary.json", result.summary)
        if figures and len(result.time) > 1:
            plot(result).savefig(scratch / "run.png", dpi=130)
            plot_field(result).savefig(scratch / "field.png", dpi=130)
            scenario.draft().draw(scratch / "diagram.svg")
    return result.summary
