"""The answer to an impossible request: the least limits that can be met."""

import math
from collections.abc import Callable, Sequence

from safecascade.core import InputError

from ._limits import Limit, range_of
from ._plan import Infeasible
from ._planner import Planner, Settled
from ._problem import Problem

_REMEDIES = (
    'Try delta.floor = "auto", a target inside the limit, a later t_a, narrower bounds, or a shorter identifier period'
)
_RIPPLE = (
    "The start lies on that limit, and on a spectral grid the rod's first response ripples a trifle past it: give the "
    'limit that much room, or take grid.scheme = "finite-difference"'
)


def refusal(limits: Sequence[Limit], planner: Planner, settle: Callable[[Sequence[str]], Settled | None]) -> Infeasible:
    """`settle` makes and confirms a plan for which the named limits give way, so each way out is known to work.

    The first limit is the requirement of safety itself. It gives way only if nothing else helps.
    """
    problem, safety = planner.problem, limits[0].name
    by_ease = sorted(limits, key=lambda limit: (not limit.on_input, limit.of_rate))
    others = list(dict.fromkeys(limit.name for limit in by_ease if limit.name != safety))

    def way_out(yielding: Sequence[str]) -> dict[str, tuple[float, float]]:
        try:
            settled = settle(yielding)
        except InputError:  # as when it would take an input so large that rounding decides
            return {}
        widening = {name: settled.draft.widening[name] for name in yielding} if settled else {}
        return {name: _widened(problem, name, by) for name, by in widening.items() if max(by) > 0}

    ways = [way for name in others if (way := way_out([name]))]
    ways = ways or list(filter(None, [way_out([safety, *reversed(others)])]))
    if not ways:
        return Infeasible(f"no plan meets the limits, and none was found with wider ones. {_REMEDIES}")
    texts = [" together with ".join(_worded(problem.named(name), way[name]) for name in way) for way in ways]
    sentences = ["no plan meets the limits", f"The least that can be met is {'; or else '.join(texts)}"]
    if safety in ways[0]:
        sentences.append(_REMEDIES)
    elif any(_rippled(planner, name, edges) for way in ways for name, edges in way.items()):
        sentences.append(_RIPPLE)
    return Infeasible(". ".join(sentences), tuple(ways))


def _widened(problem: Problem, name: str, by: tuple[float, float]) -> tuple[float, float]:
    """The new edges, rounded outward. They include the room that a plan will want inside them."""
    limits, span = problem.named(name), problem.span_of(name)
    lower, upper = (0.0, 0.0) if limits[0].moves else range_of(limits)
    down, up = (each * (1 + 4 * problem.share) + problem.share * span if each else 0.0 for each in by)
    digits = 2 - math.floor(math.log10(span / 2 + max(down, up)))
    if down:
        lower = round(math.floor((lower - down) * 10**digits) / 10**digits, digits)
    if up:
        upper = round(math.ceil((upper + up) * 10**digits) / 10**digits, digits)
    return lower, upper


def _worded(limits: Sequence[Limit], edges: tuple[float, float]) -> str:
    limit, (lower, upper) = limits[0], edges
    if limit.moves:
        return f"{limit.name} with its boundary moved out by {max(-lower, upper):.10g}"
    if limit.name.startswith("limits."):
        return f"{limit.name} = [{lower:.10g}, {upper:.10g}]"
    return f"[{lower:.10g}, {upper:.10g}] for {'the rate of ' if limit.of_rate else ''}{limit.signal} ({limit.name})"


def _rippled(planner: Planner, name: str, edges: tuple[float, float]) -> bool:
    """Whether a rod starts on this limit, and the limit has to give way by no more than a trifle."""
    gauge, problem = planner.gauge, planner.problem
    limits, slack = problem.named(name), next(iter(planner.cases.values())).response.slack.bare
    on_it = any((slack[gauge.of(each) & (gauge.step == 0)] == 0).any() for each in limits if not each.on_input)
    moved = max((abs(new - old) for new, old in zip(edges, range_of(limits), strict=True) if new != old), default=0.0)
    return on_it and moved < 0.01 * problem.span_of(name) and "u" in planner.loop.roles
