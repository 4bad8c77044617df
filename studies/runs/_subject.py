"""What a study works on: a diagram with its timing, and the paper's parts in it."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from safecascade.blocks.cascade import Barrier, Estimator, Plant
from safecascade.core import Block, GuaranteeWarning, InputError, TraceError, choice, vector, whole_steps
from safecascade.diagrams.engines import ENGINES
from safecascade.diagrams.graph import Diagram, Recipe, flatten, timing
from safecascade.diagrams.model import B
from safecascade.diagrams.results import Diverged, Result

#: The lower and upper bound of λ, then of b.
Bounds = tuple[tuple[float, float], tuple[float, float]]
#: After t_a, a run is followed for this many of the slowest time constants: e⁻²⁵ is below the verdict's tolerance.
_DECAY = 25
_LONGEST = 1_000_000  # steps


def retimed(system: Recipe | Diagram, stop: float | None, step: float | None) -> tuple[Any, float, float]:
    """The system with the stop and step to use, which a scenario takes on."""
    stop, step = timing(system, stop, step)
    whole_steps("stop", stop, step)
    if isinstance(system, Recipe):
        system = system.with_values({"simulation.stop": stop, "simulation.step": step})
    return system, stop, step


def attempt(loop: Diagram, stop: float, step: float, **options: Any) -> Result:
    """A run's result, also if it diverges. Broken premises go into the study's table, not into warnings."""
    try:
        with warnings.catch_warnings(action="ignore", category=GuaranteeWarning):
            return loop.simulate(stop, step, progress=False, **options)
    except Diverged as error:
        return error.result


class Subject:
    """A loop whose plant can be moved about in Θ."""

    def __init__(self, loop: Diagram, stop: float, step: float, engine: str, bounds: Any = None) -> None:
        self.loop, self.stop, self.step, self.engine = loop, stop, step, choice("engine", engine, ENGINES)
        self.model = flatten(loop)
        if not self.model.requirements:
            raise InputError("this study needs a safety requirement: give the diagram one Barrier, or call its watch")
        self.watch = self.model.requirements[0]
        if bounds is None and self.model.only(Estimator):
            bounds = [self.values(Estimator)[f"{name}_bounds"] for name in ("lambda", "b")]
        self.bounds = None if bounds is None else _checked(bounds)

    def part(self, kind: type[B]) -> tuple[str, B]:
        if (found := self.model.only(kind)) is None:
            raise InputError(f"this study needs exactly one {kind.__name__} in the diagram")
        return found

    def values(self, kind: type[Block]) -> dict[str, Any]:
        return self.model.blocks[self.part(kind)[0]].parameters

    def run(self, plant: tuple[float, float] | None, changes: Mapping[str, Any], stop: float, **options: Any) -> Result:
        """With (λ, b) in place of the plant's own, by default on the quick engine."""
        if plant is not None:
            name = self.part(Plant)[0]
            changes = {**changes, f"{name}.lam": plant[0], f"{name}.b": plant[1]}
        options.setdefault("record", [])
        options["engine"] = options.get("engine") or self.quick
        return attempt(self.loop.with_parameters(changes), stop, options.pop("step", self.step), **options)

    @cached_property
    def quick(self) -> str:
        """The fastest engine that gives the results of a fixed step."""
        try:
            attempt(self.loop, self.step, self.step, engine="compiled", record=[])
        except TraceError:
            return "python"
        return "compiled"

    @cached_property
    def opening(self) -> dict[str, Any]:
        """Every output at t = 0."""
        return {
            key: rows[0] for key, rows in attempt(self.loop, self.step, self.step, record="all").items() if len(rows)
        }

    def horizon(self, stretch: float = 1.0) -> float:
        """A time, not before `stop`, by which the loop has come to rest."""
        barrier = self.model.only(Barrier)
        if barrier is None or (key := f"{barrier[0]}.kappa") not in self.opening:
            return self.stop
        steps = min(math.ceil(stretch * (self.watch.deadline + _DECAY / self.opening[key].min()) / self.step), _LONGEST)
        return max(self.stop, steps / (1 / self.step))


def _checked(bounds: Any) -> Bounds:
    if len(bounds) != 2:
        raise InputError("bounds must be two pairs: [(lowest λ, highest λ), (lowest b, highest b)]")
    lam, b = (vector("bounds", pair, 2, "lower, upper").tolist() for pair in bounds)
    if not (lam[0] <= lam[1] and 0 < b[0] <= b[1]):
        raise InputError(f"bounds must each have the lower end first, and b must be positive, got {lam} and {b}")
    return (lam[0], lam[1]), (b[0], b[1])
