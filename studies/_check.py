"""Is the loop safe for every plant in Θ?"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from safecascade.blocks.cascade import Plant
from safecascade.core import Block, PathLike, integer, together, write_json
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.diagrams.model import Model
from safecascade.diagrams.results import Result
from safecascade.studies.reports import margin_map, units_of
from safecascade.studies.runs import (
    NOT_A_PROOF,
    UNSAFE,
    Case,
    Horizon,
    Subject,
    Table,
    Upsets,
    drafted,
    grid_cases,
    judged_by,
    retimed,
    search_cases,
    tally,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: Best first.
_VERDICTS = ("safe", "undecided", "unsafe", "diverged")
#: h ends at 0 if its last value is below this share of its peak.
_AT_THE_BOUNDARY = 1e-6
#: For so many time constants, what is left of h is well above rounding.
_TELLING = 10
_ONE_PLANT = "There are no bounds to search, so one plant was run. That is not a proof."


@dataclass(frozen=True)
class Check:
    """What `check` found. `summary` has the `verdict` and the `worst` plant; `table` has a row for each plant."""

    summary: dict[str, Any]
    _table: Table
    _units: Mapping[str, str] = field(default_factory=dict)

    @property
    def safe(self) -> bool:
        """True only if every plant tried is safe, and the runs were long enough to tell."""
        return bool(self.summary["safe"])

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each plant tried."""
        return self._table.to_pandas()

    def plot(self) -> "Figure":
        """The map of margins."""
        title = f"{self._count()}\n(a search, not a proof)"
        return margin_map(self._table, "lambda", "b", title, self._units, self.summary["worst"])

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
    own plant is tried. A `Disturbance` with a `bound` is also held at each end of it.
    If the runs cannot be followed to their end, the verdict is "undecided" at best.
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
    upsets = Upsets(subject)
    covered = upsets.within_bounds()
    horizon, table = Horizon(subject, covered), Table(["lambda", "b"], ["margin"])
    summaries: dict[Case, dict[str, Any]] = {}

    def run(cases: Sequence[Case]) -> None:
        def models(stand_ins: Mapping[str, Block]) -> list[Model]:
            return [subject.model_for(case, {}, stand_ins) for case in cases]

        at_the_bounds = [horizon.follow_all(models(each), engine) for each in upsets.extremes() if each]
        # A disturbance inside its bound never lets the loop rest, and the runs at the bound answer for its future.
        as_given = (horizon.runs if covered else horizon.follow_all)(models({}), engine)
        for case, *runs in zip(cases, as_given, *at_the_bounds, strict=True):
            worst = max(runs, key=lambda run: _badness(run.summary))
            if worst is not runs[0]:
                worst.summary["reason"] += ", with the disturbance held at its bound"
            summaries[case] = worst.summary
            table.add(case.plant or truth, worst.summary, [_margin(worst, horizon.slowest)])

    def badness(case: Case) -> tuple[int, float]:
        if case not in summaries:
            run([case])
        return _badness(summaries[case])

    run(grid_cases(subject, points))
    found = search_cases(subject, badness, points)
    own_case = Case(truth) if subject.bounds else Case()
    if own_case not in found:  # which may even lie outside the bounds
        found[own_case] = badness(own_case)
    case = max(found, key=found.__getitem__)
    plant, worst, counts = case.plant or truth, summaries[case], Counter(table.column("verdict"))
    verdict = "unsafe" if worst["verdict"] in UNSAFE else "undecided" if horizon.gaps else worst["verdict"]
    summary = {
        "safe": verdict == "safe",
        "verdict": verdict,
        "worst": {"lambda": plant[0], "b": plant[1]}
        | {key: worst[key] for key in ("min_h", "reason")}
        | ({"start": case.start} if len(subject.starts) > 1 else {}),
        "judged": judged_by(subject.loop),
        "requirements": worst["requirements"],
        "M": worst["M"],
        "plants": len(found),
        "unsafe_plants": sum(counts[each] for each in UNSAFE),
        "undecided_plants": counts["undecided"],
        "horizon": horizon.reach,
        "beyond_horizon": horizon.warnings,
        "warnings": [*summaries[own_case]["warnings"], *horizon.warnings],
        "note": NOT_A_PROOF if subject.bounds else _ONE_PLANT,
    }
    return Check(summary | notes, table, units_of(subject.model))


def _badness(summary: Mapping[str, Any]) -> tuple[int, float]:
    least = summary["min_h"]
    return _VERDICTS.index(summary["verdict"]), math.inf if least is None else -least


def _margin(result: Result, time_constant: float) -> float | None:
    """How near a run comes to being unsafe, in h.

    That is the least h, unless h is meant to end at 0. Then the least h tells only how long the run was, so the
    designed decay is taken out: the margin is the least of h·e^((t − t₀) / time_constant) from the time t₀ at which
    safety is owed.
    """
    least, h = result.summary["min_h"], result.part("h")
    if not result.safe or h is None or not time_constant or h[-1] > _AT_THE_BOUNDARY * np.abs(h).max():
        return None if least is None else float(least)
    age = (result.time - result.summary["requirements"][0]["owed_from"]) / time_constant
    early = (age >= 0) & (age <= _TELLING)
    return float(np.min(h[early] * np.exp(age[early]))) if early.any() else float(least)
