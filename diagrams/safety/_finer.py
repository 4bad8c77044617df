"""The second run, with shorter Runge-Kutta steps, that must bear out a safe verdict.

The error of such a step travels through every block behind it, and no estimate inside one step can follow it there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from safecascade.core import limits, unwrapped
from safecascade.diagrams.model import Model, of_structure, split

from ._judge import Judge
from ._safe_set import ROUNDING
from .paths import has_state

#: A block's own errors need no second run if the margin is this many times their sum.
_FAR = 1000
#: Halved steps leave 1/15 of the difference between the runs as the error of the second. This share is allowed for.
_LEFT = 1 / 8
_FEWEST_SUBSTEPS = 4


def finer_model(model: Model, judges: Sequence[Judge], reached: float) -> Model | None:
    """The model for the second run; None if the first, which these judges have seen to its end, needs none."""
    behind = _stepping_behind(model)
    if not any(map(_may_be_misled, judges, behind)) or not all(judge.holds_as_computed(reached) for judge in judges):
        return None
    blocks = dict(model.blocks)
    for name in set().union(*behind):
        count = max(_FEWEST_SUBSTEPS, 2 * unwrapped(blocks[name]).substeps)
        blocks[name] = blocks[name].with_substeps(min(count, limits.SUBSTEPS))
    return replace(model, blocks=blocks)


def compare(judges: Sequence[Judge], finer: Mapping[str, Any] | Exception) -> None:
    """Let the summary of the second run, or its error, settle whether each signal has been led astray."""
    for index, judge in enumerate(judges):
        trouble = f"fails ({finer})" if isinstance(finer, Exception) else _trouble(judge, finer["requirements"][index])
        judge.astray = trouble and f"a second run with shorter Runge-Kutta steps {trouble}"


def _trouble(judge: Judge, finding: Mapping[str, Any]) -> str:
    if finding["verdict"] != "safe":
        least = "" if finding["min_h"] is None else f", with a least h of {finding['min_h']:.3g}"
        return f"has the verdict {finding['verdict']}{least}"
    margin = finding["margin"]
    if margin is not None and _LEFT * (judge.margin - margin) > max(margin, 0) + ROUNDING * judge.peak_y:
        return f"cuts the margin from {judge.margin:.3g} to {margin:.3g}"
    return ""


def _may_be_misled(judge: Judge, behind: set[str]) -> bool:
    """The looks inside each step measure the error of the signal's own block, and that alone."""
    summed = [path.summed_error for path in judge.paths]
    if judge.astray or behind != {split(judge.requirement.signal)[0]} or None in summed:
        return bool(behind)
    error = max(filter(None, summed), default=0.0)
    return error > ROUNDING * judge.peak_y and not _FAR * error < judge.margin < float("inf")


@of_structure
def _stepping_behind(model: Model) -> list[set[str]]:
    """For each requirement, the blocks that take Runge-Kutta steps and can act on its signal."""
    if not model.requirements:
        return []
    inner = {name: unwrapped(block) for name, block in model.blocks.items()}
    stepping = {name for name, block in inner.items() if block.steps_by_derivative and has_state(block)}
    return [stepping & model.upstream(split(each.signal)[0]) for each in model.requirements]
