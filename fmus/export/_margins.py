"""Outputs from which a host can read a verdict: the least h so far of each requirement."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from safecascade.core import NEVER, Block, Names, Output, Parameter, Scalar, Signal, Value, plain
from safecascade.diagrams.model import Model, Requirement

#: An instant counts from this fraction earlier, so that rounding never lets the first owed sample go unjudged.
_EARLY = 1 - 1e-12


class Margin(Block):
    """A requirement's h and whether it is owed. The block gives h as it is now, and the FMU keeps the least."""

    start_reads = ("judged",)

    def __init__(self, requirement: Requirement, signal: Signal) -> None:
        self.requirement = requirement
        about = f"of the requirement {requirement.name}"
        least = f"least h {about} since it is owed, and h itself until then; below 0, the run is unsafe"
        super().__init__(
            inputs={"judged": signal},
            outputs={
                "h": Output(Scalar(description=f"h(y1, t) {about}"), self._h, ["judged"]),
                "min_h": Output(Scalar(description=least), self._h, ["judged"]),
                "min_h_overall": Output(Scalar(description=f"least h {about} since the start"), self._h, ["judged"]),
                "h_owed": Output(Scalar(description=f"1 while h >= 0 {about} is owed, else 0"), self._owed),
            },
            parameters={"t_a": Parameter(requirement.deadline, f"time allowed after an unsafe start {about}")},
        )

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        allowed = np.where(self._h(t, x, u, p) > 0, 0.0, p.t_a)[()]
        return {"t0": t, "owed_from": np.maximum(allowed, self.requirement.during[0])}

    def _h(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        """The least over the judged elements. Where h is not defined, the requirement is broken."""
        element, shape = self.requirement.element, self.inputs["judged"].shape
        y1 = u.judged[element] if shape and element is not None else u.judged
        h = self.requirement.formula(y1, t)
        return np.min(np.where(np.isnan(h), -NEVER, np.maximum(h, -NEVER)))

    def _owed(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        elapsed, until = t - p.t0, self.requirement.during[1]
        owed = elapsed >= _EARLY * p.owed_from
        if np.isfinite(until):
            owed = np.logical_and(owed, _EARLY * elapsed <= until)
        return np.where(owed, 1.0, 0.0)


def with_margins(model: Model, requirements: Iterable[Requirement]) -> Model:
    """The model with min_h, min_h_overall and h_owed for each requirement, behind its name for all but the first."""
    blocks, sources, aliases, ties = dict(model.blocks), dict(model.sources), dict(model.aliases), dict(model.ties)
    for index, requirement in enumerate(requirements):
        prefix = plain(requirement.name) + "_" if index else ""
        name = _unused(f"{prefix}requirement", blocks)
        blocks[name] = Margin(requirement, {**model.inputs, **model.signals}[requirement.signal])
        sources[f"{name}.judged"] = requirement.signal
        for port in ("min_h", "min_h_overall", "h_owed"):
            aliases[_unused(prefix + port, [*aliases, *model.inputs])] = f"{name}.{port}"
        if deadline := model.deadlines.get(requirement.name):
            ties[f"{name}.t_a"] = ties.get(deadline, deadline)
    return replace(model, blocks=blocks, sources=sources, aliases=aliases, ties=ties)


def gates(model: Model) -> dict[str, str]:
    """For each output that reports a least value, the output that says when a value counts, or "" if all do."""
    exposed = {key: port for port, key in model.outputs.items()}
    found = {}
    for name, block in model.blocks.items():
        if isinstance(block, Margin):
            found[exposed[f"{name}.min_h"]] = exposed[f"{name}.h_owed"]
            found[exposed[f"{name}.min_h_overall"]] = ""
    return found


def _unused(name: str, taken: Iterable[str]) -> str:
    taken = set(taken)
    while name in taken:
        name += "_"
    return name
