"""What a plan must respect, read from a diagram: its requirements, its saturations and its rate limiters."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from safecascade.blocks.general import RateLimiter, Saturation
from safecascade.core import NEVER, Array, Block, InputError, Value, unwrapped
from safecascade.core.formulas import Formula, verified
from safecascade.diagrams.model import Model, Requirement, split

#: The lower and the upper edge at given times. An edge that does not exist is infinite.
Edges: TypeAlias = Callable[[Array], tuple[Value, Value]]
#: Edges are sought among the values sinh(−REACH) to sinh(REACH), by so many bisections.
_REACH, _BISECTIONS = 28.0, 100


@dataclass(frozen=True, eq=False)
class Limit:
    """Some elements of a signal, or their rates of change, must lie between two edges during a span of time."""

    #: Limits of one name give way together, as the two sides of a scenario's `limits.rod` do.
    name: str
    signal: str
    elements: tuple[int, ...]
    edges: Edges
    #: Whether the edges depend on time.
    moves: bool = False
    during: tuple[float, float] = (0.0, math.inf)
    of_rate: bool = False
    #: Whether the signal is the plant's input, somewhere between the controller and the plant.
    on_input: bool = False
    #: True for one that nobody has stated, and that is only to be met as nearly as possible.
    is_wish: bool = False

    @property
    def at_start(self) -> tuple[float, float]:
        """The lower and the upper edge at t = 0."""
        lower, upper = self.edges(np.zeros(1))
        return float(np.ravel(lower)[0]), float(np.ravel(upper)[0])


def range_of(limits: Iterable[Limit]) -> tuple[float, float]:
    """What all these limits allow at t = 0."""
    lowers, uppers = zip((-math.inf, math.inf), *(limit.at_start for limit in limits), strict=True)
    return max(lowers), min(uppers)


def cap_input(limits: Iterable[Limit]) -> bool:
    """Whether they bound the size of the input on both sides and at all times."""
    lasting = (each for each in limits if each.on_input and not each.of_rate and each.during == (0.0, math.inf))
    return bool(np.isfinite(range_of(lasting)).all())


def limits_of(model: Model, U: str | None, opening: Mapping[str, Value], names: Mapping[str, str]) -> list[Limit]:
    """The first requirement comes first. `U` is the plant's input, and `opening` has the signals at t = 0.

    A limit is named after its requirement or its block, unless `names` has another name for that.
    """
    inputs = {key for key in model.signals if U and _origin(model, key) == _origin(model, U)}
    found = [_required(model, each, each.signal in inputs, opening[each.signal]) for each in model.requirements]
    for name, block in model.blocks.items():
        if is_limiter(block):
            of_rate = isinstance(unwrapped(block), RateLimiter)
            # With its bounds lifted a rate limiter passes all but the first sample, which its `initial` may replace.
            signal = f"{name}.y" if of_rate else model.sources[f"{name}.u"]
            width = model.signals[signal].width
            lower, upper = (np.broadcast_to(edge, width) for edge in _limiter_edges(block))
            for element in range(width):
                edges = constant(lower[element], upper[element])
                label = name if width == 1 else f"{name}[{element}]"
                found.append(Limit(label, signal, (element,), edges, of_rate=of_rate, on_input=signal in inputs))
    return [replace(limit, name=names.get(limit.name, limit.name)) for limit in found]


def constant(lower: float, upper: float) -> Edges:
    return lambda t: (lower, upper)


def is_limiter(block: Block) -> bool:
    return isinstance(unwrapped(block), Saturation | RateLimiter)


def lifted(limiter: Block) -> Block:
    """The limiter with bounds that no signal reaches."""
    far, given = {"limit": NEVER, "rate": NEVER, "lower": -NEVER}, limiter.parameters
    return limiter.with_parameters(**{key: np.full(np.shape(given[key]), far[key]) for key in far if key in given})


def _limiter_edges(limiter: Block) -> Iterator[Array]:
    given = limiter.parameters
    upper = given["rate" if "rate" in given else "limit"]
    for edge in (given.get("lower", -upper), upper):
        yield np.where(np.abs(edge) >= NEVER, np.copysign(np.inf, edge), edge)


def _origin(model: Model, key: str) -> str:
    """The output from which this one differs only by imperfections, such as a limit or a disturbance."""
    for _ in model.blocks:
        block = model.blocks[name := split(key)[0]]
        if unwrapped(block).spoils_a_wire:
            key = model.sources[f"{name}.{next(iter(block.inputs))}"]
    return key


def _required(model: Model, requirement: Requirement, on_input: bool, opening: Value) -> Limit:
    h, element = requirement.formula, requirement.element
    elements = tuple(range(model.signals[requirement.signal].width)) if element is None else (element,)
    # The verdict grants the deadline only to a start that is not inside. The input's start is the plan's to choose.
    inside = on_input or bool(np.all(h(np.ravel(opening)[list(elements)], 0.0) > 0))
    first = max(requirement.during[0], 0.0 if inside else requirement.deadline)
    return Limit(
        requirement.name,
        requirement.signal,
        elements,
        edges_of(h),
        moves="t" in h.names,
        during=(first, requirement.during[1]),
        on_input=on_input,
    )


def edges_of(h: Formula) -> Edges:
    """The edges of the set h(y1, t) ≥ 0, which must be one side of a curve or a band."""
    try:
        boundary = verified(h, 0.0)[0]
    except InputError:
        return partial(_band, h)
    if boundary.side > 0:
        return lambda t: (boundary.position(t), math.inf)
    return lambda t: (-math.inf, boundary.position(t))


def _band(h: Formula, t: Array) -> tuple[Array, Array]:
    """For an h that rises to one crest and then falls, such as 1 − y1² or min(y1, 5 − y1)."""
    t = t if "t" in h.names else np.zeros(1)
    slope, far = h.derivative("y1"), np.full(len(t), _REACH)
    with np.errstate(all="ignore"):
        # Where h is flat or undefined far out, the search needs a point inside the set to turn toward.
        probes = np.sinh(np.linspace(-_REACH, _REACH, 2001))
        few = np.unique(np.linspace(0, len(t) - 1, 21).astype(int))
        probed = np.fmax(h(probes, t[few, None]) + np.zeros((len(few), len(probes))), -np.inf)
        best = np.interp(np.arange(len(t)), few, probes[probed.argmax(axis=1)])
        crest = _last(lambda y: np.where(np.abs(slope(y, t)) > 0, slope(y, t) > 0, y < best), -far, far)
        lower, upper = (np.sinh(_last(lambda y: h(y, t) >= 0, crest, end)) for end in (-far, far))
        lower = np.where(h(np.sinh(-far), t) >= 0, -np.inf, lower)
        upper = np.where(h(np.sinh(far), t) >= 0, np.inf, upper)
        between = (lower[few, None] < probes) & (probes < upper[few, None])
        if not np.all(h(np.sinh(crest), t) > 0) or np.any(between & (probed < 0)) or np.any(~between & (probed > 0)):
            raise InputError(
                f"a plan cannot keep h = {h.text}, as its safe set is not one interval of y1 at every time: "
                "require the part of it in which the signal should stay"
            )
    return lower, upper


def _last(holds: Callable[[Array], Value], good: Array, bad: Array) -> Array:
    """On the way from `good` to `bad`, the last place z at which the condition holds for y1 = sinh(z)."""
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        passed = holds(np.sinh(middle))
        good, bad = np.where(passed, middle, good), np.where(passed, bad, middle)
    return good
