"""Extra outputs, on copies of a model's blocks, through which the verdict looks inside a fixed step.

They are ordinary ports, so every engine computes them, and they change nothing in the run.
"""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np

from safecascade.core import NEVER, Block, Names, Output, Value, Vector, as_vector, runge_kutta_piece, when
from safecascade.diagrams.model import Model, split

_GOLDEN = (5**0.5 - 1) / 2
_LEADS = 0.3, 2.8
_STATE, _LOOKS, _TIMED, _CLOCK = "verdict_state", "verdict_", "verdict_timing", "verdict_clock"
#: The output with the length of the step ahead, and its `lead`.
TIMING = f"{_CLOCK}.timing"


def with_state(model: Model, name: str, size: int) -> tuple[Model, str]:
    """The model with an output for the state of this block, and that output's key."""
    twin = copy.copy(model.blocks[name])
    twin.outputs = {**twin.outputs, _STATE: Output(Vector(size), _whole_state, recorded=False)}
    return replace(model, blocks={**model.blocks, name: twin}), f"{name}.{_STATE}"


def _whole_state(t: Value, x: Value, u: Names, p: Names) -> Value:
    return x


def fractions(looks: int, lead: Value) -> Value:
    """Where in a step the looks are. The last is at its end, before any update or new input.

    The first piece is `lead` times as long as the others, so that no oscillation keeps time with all looks.
    """
    return (lead + np.arange(looks)) / (lead + looks - 1)


def holds(block: Block) -> bool:
    """Whether the block's outputs stand still between steps."""
    return block.sampled and block.holds_outputs


def feeding(model: Model, key: str) -> list[str]:
    """This output, and those that it reads directly or through others. Those of a block that holds do not count."""
    found = [key]
    for port_key in found:
        name, port = split(port_key)
        if not holds(model.blocks[name]):
            sources = (model.sources[f"{name}.{read}"] for read in model.blocks[name].outputs[port].reads)
            found += [source for source in dict.fromkeys(sources) if source not in found]
    return found


def looks_of(key: str) -> str:
    """The output that has the values of this one at each look, and then after the run's own step."""
    name, port = split(key)
    return f"{name}.{_LOOKS}{port}"


def with_looks(model: Model, keys: Iterable[str], looks: int, stop: float, step: float) -> Model:
    """The model with `looks_of(key)` for each key. States move by their block's own step, with the inputs held."""
    ports = {port for key in keys for port in feeding(model, key) if not holds(model.blocks[split(port)[0]])}
    blocks, sources = dict(model.blocks), dict(model.sources)
    names = [name for name in model.blocks if any(split(key)[0] == name for key in ports)]
    # A block that prepares for each length of step needs the same pieces in every step.
    fixed = [
        name for name in names if not blocks[name].sampled and type(blocks[name]).discretize is not Block.discretize
    ]
    for name in names:
        block, twin = model.blocks[name], copy.copy(model.blocks[name])
        twin.inputs, twin.outputs = {**block.inputs, _TIMED: Vector(2)}, dict(block.outputs)
        if name in fixed:
            twin.discretize = partial(_discretize, block, looks)  # type: ignore[method-assign]
        sources[f"{name}.{_TIMED}"] = TIMING
        for port, output in block.outputs.items():
            if f"{name}.{port}" not in ports:
                continue
            moving = tuple(read for read in output.reads if sources[f"{name}.{read}"] in ports)
            for read in moving:
                twin.inputs[_LOOKS + read] = Vector((looks + 1) * block.inputs[read].width)
                sources[f"{name}.{_LOOKS}{read}"] = looks_of(sources[f"{name}.{read}"])
            reads = [*block.inputs, _TIMED, *(_LOOKS + read for read in moving)]
            equation = partial(_look, block, port, moving, looks)
            twin.outputs[_LOOKS + port] = Output(
                Vector((looks + 1) * output.signal.width), equation, reads, recorded=False
            )
        blocks[name] = twin
    timing = Output(Vector(2), partial(_timing, not fixed), recorded=False)
    blocks[_CLOCK] = Block(outputs={"timing": timing}, parameters={"stop": stop, "step": step})
    return replace(model, blocks=blocks, sources=sources)


def _timing(wandering: bool, t: Value, x: Value, u: Names, p: Names) -> Value:
    span = np.where(t < p.stop - p.step / 2, p.step, 0.0)  # beyond the end, a block need not be defined
    turns = (t / p.step + 1) * _GOLDEN
    return np.hstack([span, _LEADS[0] + (_LEADS[1] - _LEADS[0]) * (turns - np.floor(turns)) if wandering else _GOLDEN])


def _discretize(block: Block, looks: int, p: Names, dt: Value) -> dict[str, Value]:
    values, points = dict(block.discretize(p, dt)), fractions(looks, _GOLDEN)
    for piece, share in (("first", points[0]), ("later", points[1] - points[0])):
        values |= {f"{_LOOKS}{piece}_{key}": value for key, value in block.discretize(p, share * dt).items()}
    return values


def _for_piece(p: Names, piece: str) -> Names:
    prefix = f"{_LOOKS}{piece}_"
    own = {key.removeprefix(prefix): value for key, value in vars(p).items() if key.startswith(prefix)}
    return SimpleNamespace(**vars(p) | own) if own else p


def _advanced(block: Block, parts: int, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
    if not block.steps_by_derivative:
        return np.ravel(as_vector(block.step(t, x, u, p, dt)))
    # The run's own Runge-Kutta steps refuse to be too long for the block, so these need no such check.
    for part in range(parts):
        x = runge_kutta_piece(block, t + part * dt / parts, x, u, p, dt / parts)
    return x


def _states(block: Block, points: Value, t: Value, x: Value, u: Names, p: Names, span: Value) -> list[Value]:
    """At each look, and then at the step's end as the run itself reaches it."""
    looks = len(points)
    if block.sampled or not len(x):
        return [x] * (looks + 1)
    parts = math.ceil(block.substeps * fractions(looks, _LEADS[1])[0])
    first, later, states = _for_piece(p, "first"), _for_piece(p, "later"), [x]
    for index, (before, now) in enumerate(zip((0.0, *points), points, strict=False)):
        piece = later if index else first
        states.append(_advanced(block, parts, t + before * span, states[-1], u, piece, (now - before) * span))
    own = _advanced(block, block.substeps, t, x, u, p, span) if block.steps_by_derivative else states[-1]
    return [*states[1:], own]


def _look(block: Block, port: str, moving: Sequence[str], looks: int, t: Value, x: Value, u: Names, p: Names) -> Value:
    output, (span, lead) = block.outputs[port], getattr(u, _TIMED)

    def values() -> Value:
        found, points = [], fractions(looks, lead)
        for index, state in enumerate(_states(block, points, t, x, u, p, span)):
            inputs = {read: getattr(u, read) for read in output.reads}
            for read in moving:
                inputs[read] = getattr(u, _LOOKS + read).reshape(looks + 1, *block.inputs[read].shape)[index]
            now = t + points[min(index, looks - 1)] * span
            found.append(1.0 * as_vector(output.equation(now, state, SimpleNamespace(**inputs), p)))
        seen = np.hstack(found)
        return np.where(np.isfinite(seen), seen, NEVER)  # for the verdict to see; it must not stop the run

    return when(span > 0, values, lambda: np.zeros((looks + 1) * output.signal.width))
