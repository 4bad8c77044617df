"""Is the loop safe for every plant in Θ?"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safecascade.blocks.cascade import Plant
from safecascade.core import PathLike, integer, together, write_json
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.studies.reports import margin_map
from safecascade.studies.runs import (
    NOT_A_PROOF,
    UNSAFE,
    Horizon,
    Point,
    Subject,
    Table,
    drafted,
    judged_by,
    retimed,
    search,
    tally,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: Best first.
_VERDICTS = ("safe", "undecided", "unsafe", "diverged")
_ONE_PLANT = "There are no bounds to search, so one plant was run. That is not a proof."


@dataclass(frozen=True)
class Check:
    """What `check` found. `summary` has the `verdict` and the `worst` plant; `table` has a row for each plant."""

    summary: dict[str, Any]
    _table: Table

    @property
    def safe(self) -> bool:
        """True only if every plant tried is safe, and the runs were long enough to tell."""
        return bool(self.summary["safe"])

    @property
    def table(self) -> "pd.DataFrame":
        return self._table.to_pandas()

    def plot(self) -> "Figure":
        """The map of margins."""
        title = f"{self._count()}\n(a search, not a proof)"
        return margin_map(self._table, "lambda", "b", title, self.summary["worst"])

    def save(self, folder: PathLike) -> Path:
        """Write summary.json, check.csv and map.png."""
        with together(folder) as scratch:
            write_json(scratch / "summary.json", self.summary)
            self._table.to_csv(scratch / "check.csv")
            self.plot().savefig(scratch / "map.png", dpi=130)
        return Path(folder)

    def _count(self) -> str:
        until = f" up to t = {self.summary['horizon']:g}" if self.summary["beyond_horizon"] else ""
        return f"{self.summary['verdict']}: {tally(self._table.column('verdict'), 'plants tried')}{until}"

    def __str__(self) -> str:
        worst = self.summary["worst"]
        verdict = f"{self._count()}. The worst has lambda = {worst['lambda']:g}, b = {worst['b']:g}: {worst['reason']}."
        return "\n".join([verdict, self.summary["judged"], *self.summary["beyond_horizon"], self.summary["note"]])


def check(
    system: Recipe | Diagram,
    *,
    bounds: Sequence[Sequence[float]] | None = None,
    points: int = 9,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "compiled",
) -> Check:
    """Run a grid of `points` × `points` plants in Θ, refine near the worst, and follow each until it is at rest.

    `bounds` are ((λ low, λ high), (b low, b high)), by default the identifier's. Without any, only the loop's
    own plant is tried. If the runs cannot be followed to their end, the verdict is "undecided" at best.
    """
    system, stop, step = retimed(system, stop, step)
    points = integer("points", points, 2, 200)
    notes: dict[str, Any] = {}
    if isinstance(system, Recipe):
        given = [system[f"identifier.{name}_bounds"] for name in ("lambda", "b")]
        bounds = given if bounds is None and None not in given else bounds
        system, notes = system.settled(engine)
    subject = Subject(drafted(system), stop, step, engine, bounds)
    own = subject.values(Plant)
    truth = own["lam"], own["b"]
    horizon, table = Horizon(subject), Table(["lambda", "b"])
    summaries: dict[Point, dict[str, Any]] = {}

    def badness(plant: Point) -> tuple[int, float]:
        summary = summaries[plant] = horizon.follow(subject.model_for(plant, {}), engine).summary
        table.add(plant, summary)
        return _badness(summary)

    found = search(badness, subject.bounds, points, 3) if subject.bounds else {}
    if truth not in found:  # which may even lie outside the bounds
        found[truth] = badness(truth)
    plant = max(found, key=found.__getitem__)
    worst, counts = summaries[plant], Counter(table.column("verdict"))
    verdict = "unsafe" if worst["verdict"] in UNSAFE else "undecided" if horizon.gaps else worst["verdict"]
    summary = {
        "safe": verdict == "safe",
        "verdict": verdict,
        "worst": {"lambda": plant[0], "b": plant[1]} | {key: worst[key] for key in ("min_h", "reason")},
        "judged": judged_by(subject.loop),
        "requirements": worst["requirements"],
        "M": worst["M"],
        "plants": len(found),
        "unsafe_plants": sum(counts[each] for each in UNSAFE),
        "undecided_plants": counts["undecided"],
        "horizon": horizon.reach,
        "beyond_horizon": horizon.warnings,
        "warnings": [*summaries[truth]["warnings"], *horizon.warnings],
        "note": NOT_A_PROOF if subject.bounds else _ONE_PLANT,
    }
    return Check(summary | notes, table)


def _badness(summary: Mapping[str, Any]) -> tuple[int, float]:
    least = summary["min_h"]
    return _VERDICTS.index(summary["verdict"]), math.inf if least is None else -least
