"""Named variants of a loop, side by side."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from safecascade.blocks.cascade import Plant
from safecascade.core import Block, InputError, PathLike, integer, progress_bar, suggest, together, write_text
from safecascade.diagrams.graph import Diagram, Recipe, flatten
from safecascade.diagrams.results import Result, plot
from safecascade.studies.reports import kept_signals, latex_table, page, save_figure, units_of
from safecascade.studies.runs import (
    Metric,
    Metrics,
    Table,
    attempt,
    drafted,
    failed,
    noted_warnings,
    over_seeds,
    reseeded,
    retimed,
    tally,
    worst_first,
)

from ._variants import Groups, standard_variants

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Variant: TypeAlias = Callable[[Diagram], Diagram] | Mapping[str, Any] | Diagram
#: The user's own variants by name, or the names of standard variants and of their groups.
Variants: TypeAlias = Mapping[str, Variant] | Sequence[str]
_BASELINE = "baseline"
#: So many rows are kept of each run, unless a metric or `keep` wants them all.
_ROWS = 10_000
_MOST_SEEDS = 100_000


@dataclass(frozen=True)
class Ablation:
    """What `ablate` found.

    Attributes:
        results: The run of each variant that could be built; of several seeds, the worst. A crossed variant is
            named "first × second".
        omitted: The standard variants that this loop cannot have, each with the reason.
    """

    results: dict[str, Result]
    omitted: dict[str, str]
    _table: Table
    _runs: Table
    #: For each figure, its caption and the names of its results.
    _groups: dict[str, list[str]]
    _loop: Diagram
    _title: str
    _kept: list[str]

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each variant. Over several seeds it has means, standard deviations and the share of safe runs."""
        return self._table.to_pandas()

    @property
    def runs(self) -> "pd.DataFrame":
        """A row for each run, so one for each seed of a variant with noise."""
        return self._runs.to_pandas()

    def save(self, folder: PathLike) -> Path:
        """Write ablation.csv, ablation.tex, report.html and a PDF for each figure; with seeds, also runs.csv."""
        figures, units = self._figures(), units_of(flatten(self._loop))
        with together(folder, outdated=["runs.csv"]) as scratch:
            self._table.to_csv(scratch / "ablation.csv")
            if self._runs is not self._table:
                self._runs.to_csv(scratch / "runs.csv")
            write_text(scratch / "ablation.tex", latex_table(self._table, units, self._sections()))
            for name, (_, figure) in figures.items():
                save_figure(figure, scratch / f"{name}.pdf", "pdf")
            self._loop.draw(scratch / "diagram.pdf")
            report = page(
                self._title, self._lead(), self._table, list(self._table), list(figures.values()), self._loop, units
            )
            write_text(scratch / "report.html", report)
        return Path(folder)

    def _lead(self) -> str:
        lead = [f"{tally(self._table.column('verdict'), 'variants')}."]
        if self._loop.requirements:
            lead.append("Each is judged by the baseline's requirements.")
        if self._runs is not self._table:
            lead.append(
                "Numbers are means over the seeds, ± one standard deviation. The verdicts and curves are the worst."
            )
        return " ".join(lead + [f'There is no "{name}": {why}.' for name, why in self.omitted.items()])

    def _sections(self) -> dict[str, list[int]]:
        """The rows under each heading of the printed table. The first heading is empty."""
        if len(self._table.keys) > 1:
            headings = ["" if name == _BASELINE else f"With {name}" for name in self._table.column("crossed")]
        else:
            groups = self._groups if len(self._groups) > 1 else {}  # a lone group needs no heading
            group_of = {name: group for group, names in groups.items() for name in names[1:]}
            headings = [group_of.get(name, "") for name in self._table.column("variant")]
        sections: dict[str, list[int]] = {}
        for row, heading in enumerate(headings):
            sections.setdefault(heading, []).append(row)
        return sections

    def _figures(self) -> dict[str, tuple[str, "Figure"]]:
        """Each with its caption, by the stem of its file. A user's text is never a part of that."""
        figures = {}
        for number, (group, names) in enumerate(self._groups.items(), 1):
            stem = f"crossed-{number}" if len(self._table.keys) > 1 else re.sub(r"\W+", "-", group.lower())
            runs = {name: self.results[name] for name in names if name in self.results}
            if drawable := {name: run for name, run in runs.items() if run.part("Y") is not None}:
                figures[stem] = group, plot(drawable)
            if runs and (signals := self._kept or (not drawable and list(next(iter(runs.values()))))):
                figures[f"{stem}-signals"] = f"{group}: signals", kept_signals(runs, signals)
        return figures


def ablate(
    system: Recipe | Diagram,
    variants: Variants | None = None,
    *,
    cross: Variants | None = None,
    seeds: int | None = None,
    metrics: Mapping[str, Metric] | None = None,
    keep: str | Iterable[str] = (),
    stop: float | None = None,
    step: float | None = None,
    engine: str = "python",
) -> Ablation:
    """Run the baseline and each variant, and judge them all by the baseline's requirements.

    A variant is a diagram, a function from the baseline's diagram to a new one, or a dict of blocks to swap in
    and values to change (a scenario's keys, or a diagram's parameters). One that fails is a row that says so.

    Args:
        system: A scenario or a diagram.
        variants: Variants by name, or a list of the names of standard variants or of their groups. By default, all
            standard ones.
        cross: Further variants, in the same forms. Each is also applied on top of each of `variants`.
        seeds: How often to run each variant that has noise, each time with other noise.
        metrics: Further columns, each a function of a run's `Result` that gives one number.
        keep: Outputs to record and draw, beside the usual ones.
        stop: The length of each run. A diagram needs it.
        step: The step. A diagram needs it.
        engine: The engine for the runs.
    """
    system, stop, step = retimed(system, stop, step)
    seeds = None if seeds is None else integer("seeds", seeds, 1, _MOST_SEEDS)
    for given in (variants, cross):
        _check_names(given)
    wanted = Metrics(flatten(drafted(system)), metrics, keep)
    keys = ["variant"] if cross is None else ["variant", "crossed"]
    runs = Table(keys if seeds is None else [*keys, "seed"], wanted.names)
    table = runs if seeds is None else over_seeds(runs)  # now, so that a name that is taken is refused before any run
    standard = [not isinstance(given, Mapping) for given in (variants, cross)]
    settled = system.settled(engine)[0] if isinstance(system, Recipe) else system
    study = _Study(settled, stop, step, engine, wanted, standard)

    baseline = study.run(study.loop, stop, step, 0)
    (groups, omitted), (crossed, more_omitted) = study.chosen(variants, baseline), study.chosen(cross or {}, baseline)
    axes = [_flat(groups)] if cross is None else [_flat(groups), _flat(crossed)]
    combinations = list(product(*(axis.items() for axis in axes)))
    results = {}
    with progress_bar(len(combinations), "variant", True) as report:
        for done, combination in enumerate(combinations, 1):
            names, changes = zip(*combination, strict=True)
            worst = study.add_rows(runs, names, changes, seeds, baseline if done == 1 else None)
            if worst is not None:
                results[_joined(names)] = worst
            report(done)

    if cross is None:
        figures = {group: [_BASELINE, *members] for group, members in groups.items() if members}
    else:
        figures = {f"With {second}": [_joined((first, second)) for first in axes[0]] for second in axes[1]}
    table = table if seeds is None else over_seeds(runs)
    title = f"Ablation of {system.name}" if isinstance(system, Recipe) else "Ablation"
    figures = figures or {"Variants": [_BASELINE]}
    return Ablation(results, omitted | more_omitted, table, runs, figures, study.loop, title, wanted.keep)


def _check_names(variants: Variants | None) -> None:
    names = [_BASELINE, *map(str, variants)] if isinstance(variants, Mapping) else []
    for name in names:
        if names.count(name) > 1:
            why = "which is the loop as given" if name == _BASELINE else "as another one is"
            raise InputError(f"a variant cannot be named {name}, {why}: rename it")


def _flat(groups: Mapping[str, Mapping[str, Variant]]) -> dict[str, Variant]:
    return {_BASELINE: {}} | {name: variant for group in groups.values() for name, variant in group.items()}


def _joined(names: Sequence[str]) -> str:
    return names[0] if names[1:] in ((), (_BASELINE,)) else " × ".join(names)


class _Study:
    """Builds the variants of one loop, and runs them."""

    def __init__(
        self,
        system: Recipe | Diagram,
        stop: float,
        step: float,
        engine: str,
        metrics: Metrics,
        standard: Sequence[bool],
    ) -> None:
        self.system, self.stop, self.step, self.engine, self.metrics = system, stop, step, engine, metrics
        self.loop = drafted(system)
        self._requirements, self._doubt = self.loop.requirements, flatten(self.loop).doubt
        #: For `variants` and for `cross`, whether they are standard ones.
        self._standard = standard

    def chosen(
        self, variants: Variants | None, baseline: Result
    ) -> tuple[dict[str, dict[str, Variant]], dict[str, str]]:
        """The variants by group, and the reason for each standard one that is left out."""
        if isinstance(variants, Mapping):
            return {"Variants": {str(name): variant for name, variant in variants.items()}}, {}
        standard: Groups = standard_variants(self.loop, baseline, self.step)
        known = [*standard, *(name for group in standard.values() for name in group)]
        asked = known if variants is None else [variants] if isinstance(variants, str) else variants
        for name in asked:
            if name not in known:
                raise InputError(f"there is no standard variant {name}: {suggest(str(name), known)}")
        groups: dict[str, dict[str, Variant]] = {}
        omitted = {}
        for group, members in standard.items():
            for name, variant in members.items():
                if group in asked or name in asked:
                    if isinstance(variant, str):
                        omitted[name] = variant
                    else:
                        groups.setdefault(group, {})[name] = variant
        return groups, omitted

    def run(self, loop: Diagram, stop: float, step: float, seed: int) -> Result:
        model = replace(flatten(loop.with_requirements(self._requirements)), doubt=self._doubt)
        every = 1 if self.metrics.names or self.metrics.keep else max(1, round(stop / step) // _ROWS)
        record = self.metrics.record(model, everything=True) if self.metrics.keep else None
        return attempt(reseeded(model, seed) or model, stop, step, self.engine, record, every)

    def add_rows(
        self, table: Table, names: Sequence[str], variants: Sequence[Variant], seeds: int | None, first: Result | None
    ) -> Result | None:
        """Add a row for each seed, and give the worst run. `first` is the run with seed 0, if that has been made."""
        worst = None
        try:
            with noted_warnings() as of_the_design:
                loop, stop, step = self._built(variants)
            of_the_design += self._mismatch(names, loop)
            count = seeds if seeds and reseeded(flatten(loop), 1) else 1
        except (Exception, SystemExit) as error:
            table.add([*names, *([0] if seeds else [])], failed(error))
            return None
        for seed in range(count):
            keys = [*names, *([seed] if seeds else [])]
            try:
                result = first if first is not None and seed == 0 else self.run(loop, stop, step, seed)
            except (Exception, SystemExit) as error:
                table.add(keys, failed(error))
                continue
            summary, values = self.metrics.of(result)
            table.add(keys, summary | {"warnings": [*summary["warnings"], *of_the_design]}, values)
            worst = result if worst is None or worst_first(summary) < worst_first(worst.summary) else worst
        return worst

    def _mismatch(self, names: Sequence[str], loop: Diagram) -> list[str]:
        """A warning if a standard variant is crossed with a variant of the user's that changes the plant."""
        standard = [name for name, flag in zip(names, self._standard, strict=False) if flag and name != _BASELINE]
        if standard and not all(self._standard) and _plant_of(loop) != _plant_of(self.loop):
            return [f'"{standard[0]}" is sized and tuned for the plant of the baseline, not for that of this row']
        return []

    def _built(self, variants: Sequence[Variant]) -> tuple[Diagram, float, float]:
        """The loop with all these variants, and its stop and step. A scenario's values go first, as they build it."""
        loop, stop, step = self.loop.with_parameters({}), self.stop, self.step
        values = [_values(variant) for variant in variants]
        if isinstance(self.system, Recipe) and any(values):
            changed = self.system.with_values({key: value for each in values for key, value in each.items()})
            loop, stop, step = changed.diagram(engine=self.engine), changed.stop, changed.step
        for place, (variant, own) in enumerate(zip(variants, values, strict=True)):
            if isinstance(variant, Mapping):
                loop = loop.swap(**{key: value for key, value in variant.items() if key not in own})
                loop = loop if isinstance(self.system, Recipe) else loop.with_parameters(own)
                continue
            if isinstance(variant, Diagram) and (place or (isinstance(self.system, Recipe) and any(values))):
                raise InputError("a whole diagram would undo the variant that it is crossed with: make it a function")
            built = variant(loop) if callable(variant) else variant
            if not isinstance(built, Diagram):
                raise InputError(f"a variant must be a dict, a Diagram or a function that returns one, got {built!r}")
            loop = built
        return loop, stop, step


def _plant_of(loop: Diagram) -> list[Any]:
    """The dynamics of the paper's plant, if the loop has one."""
    if not (found := flatten(loop).only(Plant)):
        return []
    return [found[1].A.tolist(), *(found[1].parameters[key] for key in ("lam", "b", "epsilon"))]


def _values(variant: Variant) -> dict[str, Any]:
    """Those entries of a dict that are no blocks to swap in."""
    entries = variant.items() if isinstance(variant, Mapping) else ()
    return {key: value for key, value in entries if not isinstance(value, Block | Diagram)}
