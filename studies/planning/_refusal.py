"""The answer to an impossible request: the least limits that can be met."""

import math
from collections.abc import Callable, Sequence

from safecascade.core import InputError

from ._limits import Limit
from ._plan import Infeasible
from ._planner import Planner, Settled

_REMEDIES = (
    'Try delta.floor = "auto", a target inside the limit, a later t_a, narrower bounds, or a shorter identifier period'
)


def refusal(
    limits: Sequence[Limit], planner: Planner, settle: Callable[[Sequence[Limit]], Settled | None], keyed: bool
) -> Infeasible:
    """`settle` makes and confirms a plan for which some limits give way, so each way out is known to work.

    The first limit is the requirement of safety itself. It gives way only if nothing else helps.
    """
    safety, *others = limits
    others.sort(key=lambda limit: (not limit.on_input, limit.of_rate))

    def way_out(yielding: Sequence[Limit]) -> dict[Limit, tuple[float, float]]:
        try:
            settled = settle(yielding)
        except InputError:  # as when it would take an input so large that rounding decides
            return {}
        widenings = settled.draft.widening.items() if settled else ()
        return {each: _widened(each, by, planner) for each, by in widenings if max(by) > 0 and not each.is_wish}

    ways = [way for limit in others if (way := way_out([limit]))]
    ways = ways or list(filter(None, [way_out([safety, *reversed(others)])]))
    if not ways:
        return Infeasible(f"no plan meets the limits, and none was found with wider ones. {_REMEDIES}")
    texts = [" together with ".join(_worded(limit, way[limit], keyed) for limit in way) for way in ways]
    message = f"no plan meets the limits. The least that can be met is {'; or else '.join(texts)}"
    least = tuple({_name(limit, keyed): edges for limit, edges in way.items()} for way in ways)
    return Infeasible(f"{message}. {_REMEDIES}" if safety in ways[0] else message, least)


def _widened(limit: Limit, by: tuple[float, float], planner: Planner) -> tuple[float, float]:
    """The new edges, rounded outward. They include the room that a plan will want inside them."""
    share, span = planner.problem.share, planner.problem.spans[limit]
    lower, upper = (0.0, 0.0) if limit.moves else limit.at_start
    down, up = (each * (1 + 4 * share) + share * span if each else 0.0 for each in by)
    digits = 2 - math.floor(math.log10(span / 2 + max(down, up)))
    if down:
        lower = round(math.floor((lower - down) * 10**digits) / 10**digits, digits)
    if up:
        upper = round(math.ceil((upper + up) * 10**digits) / 10**digits, digits)
    return lower, upper


def _name(limit: Limit, keyed: bool) -> str:
    if keyed and limit.on_input:
        return "limits.input_rate" if limit.of_rate else "limits.input"
    return limit.name


def _worded(limit: Limit, edges: tuple[float, float], keyed: bool) -> str:
    name, (lower, upper) = _name(limit, keyed), edges
    if limit.moves:
        return f"{name} with its boundary moved out by {max(-lower, upper):.10g}"
    if name.startswith("limits."):
        return f"{name} = [{lower:.10g}, {upper:.10g}]"
    return f"[{lower:.10g}, {upper:.10g}] for {'the rate of ' if limit.of_rate else ''}{limit.signal} ({name})"
