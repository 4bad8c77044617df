"""Named variants of a loop, side by side."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from safecascade.core import Block, InputError, PathLike, progress_bar, together, write_text
from safecascade.diagrams.graph import Diagram, Recipe, flatten
from safecascade.diagrams.results import Result, plot
from safecascade.studies.reports import page
from safecascade.studies.runs import Table, attempt, drafted, failed, retimed, tally

from ._variants import standard_variants

if TYPE_CHECKING:
    import pandas as pd

Variant: TypeAlias = Callable[[Diagram], Diagram] | Mapping[str, Any] | Diagram
_BASELINE = "baseline"
_ROWS = 10_000  # kept of each run, for the figures


@dataclass(frozen=True)
class Ablation:
    """`table` has a row for each variant; `results` has the runs of those that could be built."""

    results: dict[str, Result]
    _table: Table
    _groups: dict[str, list[str]]
    _loop: Diagram
    _title: str
    #: The standard variants that this loop cannot have, each with the reason.
    omitted: dict[str, str]

    @property
    def table(self) -> "pd.DataFrame":
        return self._table.to_pandas()

    def save(self, folder: PathLike) -> Path:
        """Write ablation.csv and report.html."""
        drawable = {name: run for name, run in self.results.items() if run.part("Y") is not None}
        figures = [
            (group, plot(runs))
            for group, names in self._groups.items()
            if (runs := {name: drawable[name] for name in (_BASELINE, *names) if name in drawable})
        ]
        lead = f"{tally(self._table.column('verdict'), 'variants')}. Each is judged by the baseline's requirements."
        lead += "".join(f' There is no "{name}": {why}.' for name, why in self.omitted.items())
        with together(folder) as scratch:
            self._table.to_csv(scratch / "ablation.csv")
            write_text(
                scratch / "report.html", page(self._title, lead, self._table, self._table.rows, figures, self._loop)
            )
        return Path(folder)


def ablate(
    system: Recipe | Diagram,
    variants: Mapping[str, Variant] | None = None,
    *,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "python",
) -> Ablation:
    """Run the baseline and each variant; by default, the standard set.

    A variant is a diagram, a function from the baseline's diagram to a new one, or a dict of blocks to swap in
    and values to change (a scenario's keys, or a diagram's parameters). One that fails is a row that says so.
    Every variant is judged by the baseline's requirements, whatever barrier it has.
    """
    system, stop, step = retimed(system, stop, step)
    names = [_BASELINE, *map(str, variants or {})]
    for name in (name for name in names if names.count(name) > 1):
        why = "which is the loop as given" if name == _BASELINE else "as another one is"
        raise InputError(f"a variant cannot be named {name}, {why}: rename it")
    system = system.settled(engine)[0] if isinstance(system, Recipe) else system
    loop = drafted(system)
    requirements, doubt = loop.requirements, flatten(loop).doubt

    def run(variant: Diagram, stop: float, step: float) -> Result:
        model = replace(flatten(variant.with_requirements(requirements)), doubt=doubt)
        return attempt(model, stop, step, engine, None, max(1, round(stop / step) // _ROWS))

    results = {_BASELINE: run(loop, stop, step)}
    table = Table(["variant"])
    table.add([_BASELINE], results[_BASELINE].summary)
    groups: Mapping[str, Mapping[str, Variant | str]] = (
        standard_variants(loop, results[_BASELINE], step) if variants is None else {"Variants": variants}
    )
    offered = {str(name): variant for group in groups.values() for name, variant in group.items()}
    omitted = {name: why for name, why in offered.items() if variants is None and isinstance(why, str)}
    named = {name: variant for name, variant in offered.items() if name not in omitted}
    with progress_bar(len(named), "variant", True) as report:
        for done, (name, variant) in enumerate(named.items(), 1):
            try:
                results[name] = run(*_built(system, loop, variant, stop, step))
                table.add([name], results[name].summary)
            except (Exception, SystemExit) as error:
                table.add([name], failed(error))
            report(done)
    title = f"Ablation of {system.name}" if isinstance(system, Recipe) else "Ablation"
    return Ablation(results, table, {key: list(map(str, group)) for key, group in groups.items()}, loop, title, omitted)


def _built(
    system: Recipe | Diagram, loop: Diagram, variant: Variant | str, stop: float, step: float
) -> tuple[Diagram, float, float]:
    if isinstance(variant, Mapping):
        swaps = {key: value for key, value in variant.items() if isinstance(value, Block | Diagram)}
        values = {key: value for key, value in variant.items() if key not in swaps}
        if isinstance(system, Recipe):
            changed = system.with_values(values)
            return changed.diagram().swap(**swaps), changed.stop, changed.step
        return loop.swap(**swaps).with_parameters(values), stop, step
    built = variant(loop.with_parameters({})) if callable(variant) else variant
    if not isinstance(built, Diagram):
        raise InputError(f"a variant must be a dict, a Diagram or a function that returns one, got {built!r}")
    return built, stop, step
