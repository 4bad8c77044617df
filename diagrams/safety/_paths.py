"""The ways to know a signal between the rows of a run, and the choice among them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from safecascade.core import Array, Block, InputError, LinearDynamics, Names, named_values, unwrapped
from safecascade.diagrams.model import Model, Requirement, split

from . import _probes
from ._linear_flow import LinearFlow
from ._segments import Segments, through
from ._stretches import Stretch

#: Looks inside each step: few at first in a long run, and the most in a short run or where the few leave a doubt.
MOST_LOOKS, _SOME_LOOKS = 64, 16
#: The error of one step may vanish by chance, so the largest of so many counts.
_RECENT = 3


def first_looks(steps: int) -> int:
    return MOST_LOOKS if steps <= 128 else _SOME_LOOKS if steps <= 512 else 2


class Path(ABC):
    """One element of a signal."""

    #: The outputs that it needs beside the signal itself.
    keys: Sequence[str] = ()
    #: Whether subdividing shows more of the signal.
    exact = False
    #: Whether another run, with more looks, would show more of it.
    improvable = False
    #: Whether it gives the steps after the rows, and not the gaps between them.
    stepwise = True
    #: For each of the last segments' steps: how far the errors of Runge-Kutta steps may have led the signal astray.
    astray: Array | None = None

    def __init__(self, key: str, element: int, step: float) -> None:
        self.key, self.element, self.step = key, element, step

    @abstractmethod
    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        """Those of a stretch at the times t. For each row but a run's last, `t_next` has the end of its step."""

    def subdivided(self, segments: Segments, depth: int) -> Segments:
        return segments.subdivided()


class Held(Path):
    """A signal that stands still during each step."""

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        y, none = stretch[self.key][: len(t_next), self.element], np.zeros(len(t_next))
        return Segments(t[: len(t_next)], t_next, y, y, none, none)


class Sampled(Path):
    """A moving signal of which there are only the rows: the continuous engine's many, or an imported FMU's few."""

    stepwise = False

    def __init__(self, key: str, element: int, step: float, *, dense: bool, improvable: bool) -> None:
        super().__init__(key, element, step)
        self.dense, self.improvable = dense, improvable
        self._t = self._y = np.zeros(0)  # the end of the stretch before

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        t, y = np.concatenate([self._t, t]), np.concatenate([self._y, stretch[self.key][:, self.element]])
        self._t, self._y = t[-2:], y[-2:]
        return through(t, y, trust_plateaus=self.dense and not self.improvable)


class Straight(Sampled):
    """A signal that goes from row to row in straight lines."""

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        segments = super().segments(t, t_next, stretch)
        return replace(segments, swing=np.zeros(len(segments)))


class Probed(Path):
    """A signal that the run itself computes at several times inside each step."""

    def __init__(self, key: str, element: int, step: float, looks: int) -> None:
        super().__init__(key, element, step)
        self.keys, self.improvable = [_probes.looks_of(key), _probes.TIMING], looks < MOST_LOOKS
        self.looks = looks
        self._summed_error = 0.0

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        count, rows = len(t_next), stretch[self.key]
        seen = stretch[self.keys[0]][:count, self.element :: rows.shape[1]]
        inside = seen[:, :-1]
        self.astray = self._piled_up(np.abs(seen[:, -1] - seen[:, -2]), t_next)
        start, lead = t[:count, None], stretch[_probes.TIMING][:count, 1:]
        times = np.column_stack([start, start + self.step * _probes.fractions(self.looks, lead)])
        times[:, -1] = t_next
        values = np.column_stack([rows[:count, self.element], inside])
        return through(times.ravel(), values.ravel(), trust_plateaus=not self.improvable)

    def _piled_up(self, errors: Array, t: Array) -> Array | None:
        """In a lightly damped motion the errors of the steps add up. They die out with the motion that makes them."""
        if not errors.any():
            return None
        summed = self._summed_error + np.cumsum(errors)
        self._summed_error = float(summed[-1])
        recent = sliding_window_view(np.r_[np.zeros(_RECENT - 1), errors], _RECENT).max(axis=1)
        return np.asarray(np.minimum(summed, recent * t / self.step))


class Exact(Path):
    """An output of a linear block, which has a closed form while the inputs are held."""

    exact = True

    def __init__(self, key: str, element: int, step: float, dynamics: LinearDynamics, keys: Sequence[str]) -> None:
        super().__init__(key, element, step)
        self.keys = keys
        self.flow = LinearFlow(dynamics, np.atleast_2d(dynamics.outputs[split(key)[1]])[element], step)

    def segments(self, t: Array, t_next: Array, stretch: Stretch) -> Segments:
        count = len(t_next)
        state = [stretch[key][:count] for key in self.keys]
        return self.flow.segments(t[:count], t_next, stretch[self.key][:count, self.element], state)

    def subdivided(self, segments: Segments, depth: int) -> Segments:
        return self.flow.subdivided(segments, depth)


def elements_of(requirement: Requirement, model: Model) -> range:
    first = requirement.element
    return range(model.signals[requirement.signal].width) if first is None else range(first, first + 1)


def solver_paths(model: Model, step: float, *, improvable: bool) -> list[list[Path]]:
    """For each requirement and each of its elements, in continuous time."""
    return [
        [Sampled(each.signal, i, step, dense=True, improvable=improvable) for i in elements_of(each, model)]
        for each in model.requirements
    ]


def stepped_paths(model: Model, stop: float, step: float, *, closely: bool) -> tuple[Model, list[list[Path]]]:
    """The same at a fixed step, and the model with the outputs that they need."""
    equipped, paths, probed = model, dict[int, list[Path]](), dict[int, str]()
    for index, requirement in enumerate(model.requirements):
        key, elements = requirement.signal, elements_of(requirement, model)
        name = split(key)[0]
        block = model.blocks[name]
        if requirement.held or (_probes.holds(block) and not _hides_motion(block, step)):
            paths[index] = [Held(key, i, step) for i in elements]
        elif dynamics := linear_dynamics(model, key):
            if ports := _ports_of_state(block, dynamics):
                keys = [f"{name}.{port}" for port in ports]
            else:
                equipped, state = _probes.with_state(equipped, name, len(dynamics.A))
                keys = [state]
            keys += [model.sources[f"{name}.{read}"] for read in block.inputs]
            paths[index] = [Exact(key, i, step, dynamics, keys) for i in elements]
        elif block.straight_between_steps:
            paths[index] = [Straight(key, i, step, dense=False, improvable=False) for i in elements]
        elif any(_hides_motion(model.blocks[split(fed)[0]], step) for fed in _probes.feeding(model, key)):
            paths[index] = [Sampled(key, i, step, dense=False, improvable=False) for i in elements]
        else:
            probed[index] = key
    if probed:
        behind = [model.blocks[split(fed)[0]] for key in probed.values() for fed in _probes.feeding(model, key)]
        looks = MOST_LOOKS if closely else _looks_behind(behind, round(stop / step))
        equipped = _probes.with_looks(equipped, probed.values(), looks, stop, step)
        for index, key in probed.items():
            paths[index] = [Probed(key, i, step, looks) for i in elements_of(model.requirements[index], model)]
    return equipped, [paths[index] for index in sorted(paths)]


def linear_dynamics(model: Model, key: str) -> LinearDynamics | None:
    """The matrices behind an output, if its block has any and no subclass has changed its equations since."""
    block = model.blocks[split(key)[0]]
    for kind in type(block).__mro__:
        if "held_input_dynamics" in vars(kind):
            if kind is Block or block.sampled:
                return None
            dynamics = block.held_input_dynamics(_prepared(block))
            return dynamics if dynamics and split(key)[1] in dynamics.outputs else None
        if vars(kind).keys() & {"derivative", "step", "discretize", "update"}:
            break
    return None


def _ports_of_state(block: Block, dynamics: LinearDynamics) -> list[str]:
    """The block's first outputs, if side by side they are its state. A run records these in any case."""
    size, ports, rows = len(dynamics.A), list[str](), list[Array]()
    for port, matrix in dynamics.outputs.items():
        if sum(map(len, rows)) < size:
            ports.append(port)
            rows.append(np.atleast_2d(matrix))
    if not np.array_equal(np.concatenate(rows), np.eye(size)):
        return []
    p, origin = _prepared(block), np.zeros(size)
    offsets = (block.outputs[port].equation(np.float64(0), origin, None, p) for port in ports)
    return [] if any(map(np.any, offsets)) else ports


def _prepared(block: Block) -> Names:
    given = block.parameters
    return named_values(given | block.prepare(named_values(given)))


def _looks_behind(blocks: Sequence[Block], steps: int) -> int:
    """The looks of a first run, for a signal that these blocks make."""
    moving = [block for block in blocks if not block.sampled and _has_state(block)]
    if not moving:
        return first_looks(steps)
    # A Runge-Kutta step is refused unless it is about a time constant at most, so two looks in each resolve the
    # motion. Nothing is known of how fast a block with a step of its own can move.
    needed = max(2 * block.substeps if block.steps_by_derivative else _SOME_LOOKS for block in moving)
    # Here each look is a step of a block, which is costly to compile, so a short run takes no more than some.
    return min(MOST_LOOKS, max(needed, min(first_looks(steps), _SOME_LOOKS)))


def _has_state(block: Block) -> bool:
    p = _prepared(block)
    try:
        return np.size(block.initial_state(p)) > 0
    finally:
        block.release_resources(p)


def _hides_motion(block: Block, step: float) -> bool:
    """Whether the block's outputs move between steps, and it cannot be asked for a part of a step."""
    if block.sampled:
        return unwrapped(block).samples_a_flow or bool(unwrapped(block).true_outputs)
    if type(block).discretize is Block.discretize:
        return False
    p = _prepared(block)
    try:
        block.discretize(p, step / 2)
    except InputError:
        return True
    finally:
        block.release_resources(p)
    return False
