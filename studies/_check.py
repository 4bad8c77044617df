"""Is the loop safe for every plant in Θ?"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safecascade.blocks.cascade import Plant
from safecascade.core import PathLike, integer, together, write_json
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.studies.reports import margin_map
from safecascade.studies.runs import NOT_A_PROOF, Point, Subject, Table, retimed, search

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Check:
    """`summary` has `safe` and the `worst` plant; `table` has a row for each plant tried."""

    summary: dict[str, Any]
    _table: Table

    @property
    def safe(self) -> bool:
        return bool(self.summary["safe"])

    @property
    def table(self) -> "pd.DataFrame":
        return self._table.to_pandas()

    def plot(self) -> "Figure":
        """The map of margins."""
        title = f"{self._count()} (a search, not a proof)"
        return margin_map(self._table, "lambda", "b", title, self.summary["worst"])

    def save(self, folder: PathLike) -> Path:
        """Write summary.json, check.csv and map.png."""
        with together(folder) as scratch:
            write_json(scratch / "summary.json", self.summary)
            self._table.to_csv(scratch / "check.csv")
            self.plot().savefig(scratch / "map.png", dpi=130)
        return Path(folder)

    def _count(self) -> str:
        return f"{self.summary['unsafe_plants']} of {self.summary['plants']} plants tried are unsafe"

    def __str__(self) -> str:
        worst = self.summary["worst"]
        return (
            f"{self._count()}. The worst has "
            f"lambda = {worst['lambda']:g}, b = {worst['b']:g}: {worst['reason']}.\n{self.summary['note']}"
        )


def check(
    system: Recipe | Diagram,
    *,
    bounds: Any = None,
    points: int = 9,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "compiled",
) -> Check:
    """Run a grid of `points` × `points` plants in Θ, refine near the worst, and follow each until it is at rest.

    `bounds` are ((λ low, λ high), (b low, b high)), by default the identifier's. Without any, only the loop's
    own plant is tried.
    """
    system, stop, step = retimed(system, stop, step)
    notes: dict[str, str] = {}
    if isinstance(system, Recipe):
        given = [system[f"identifier.{name}_bounds"] for name in ("lambda", "b")]
        bounds = given if bounds is None and None not in given else bounds
        settled, notes = system.settled(engine)
        system = settled.diagram()
    subject = Subject(system, stop, step, engine, bounds)
    own = subject.values(Plant)
    table, summaries = Table(["lambda", "b"]), {}

    def badness(plant: Point) -> tuple[bool, float]:
        summary = summaries[plant] = subject.run(plant, {}, subject.horizon(), engine=engine).summary
        table.add(plant, summary)
        measured = summary["min_h"] is not None and summary["verdict"] != "diverged"
        return not summary["safe"], -summary["min_h"] if measured else math.inf

    truth = (own["lam"], own["b"])
    found = search(badness, subject.bounds, integer("points", points, 2, 200), 3) if subject.bounds else {}
    if truth not in found:  # which may even lie outside the bounds
        found[truth] = badness(truth)
    worst = max(found, key=found.__getitem__)
    summary = {
        "safe": summaries[worst]["safe"],
        "worst": {"lambda": worst[0], "b": worst[1]} | {key: summaries[worst][key] for key in ("min_h", "reason")},
        "M": summaries[worst]["M"],
        "plants": len(found),
        "unsafe_plants": sum(unsafe for unsafe, _ in found.values()),
        "horizon": subject.horizon(),
        "warnings": summaries[truth]["warnings"],
        "note": NOT_A_PROOF
        if subject.bounds
        else "There are no bounds to search, so one plant was run. That is not a proof.",
    }
    return Check(summary | notes, table)
