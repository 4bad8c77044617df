"""Which path each requirement's signal gets, from what its blocks tell of themselves."""

from collections.abc import Sequence

import numpy as np

from safecascade.core import Array, Block, InputError, LinearDynamics, Names, named_values, unwrapped
from safecascade.diagrams.model import Model, Requirement, of_structure, split

from . import _probes
from ._paths import MOST_LOOKS, Exact, Held, Path, Probed, Sampled, Straight

_SOME_LOOKS = 16
_EQUATIONS_OF_MOTION = frozenset({"derivative", "step", "discretize", "update"})


def first_looks(steps: int) -> int:
    """Looks inside each step: few in a long run, unless they leave a doubt, and the most in a short run."""
    return MOST_LOOKS if steps <= 128 else _SOME_LOOKS if steps <= 512 else 2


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
    equipped = model
    paths: dict[int, list[Path]] = {}
    probed: dict[int, str] = {}
    for index, requirement in enumerate(model.requirements):
        key, elements = requirement.signal, elements_of(requirement, model)
        name = split(key)[0]
        block = model.blocks[name]
        if requirement.held or (_probes.holds(block) and not _hides_motion(block, step)):
            paths[index] = [Held(key, i, step) for i in elements]
        elif dynamics := linear_dynamics(model, key):
            if not (state := _states_in_outputs(model).get(key)):
                equipped, probe = _probes.with_state(equipped, name, len(dynamics.A))
                state = [probe]
            keys = [*state, *(model.sources[f"{name}.{read}"] for read in block.inputs)]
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
        if not _EQUATIONS_OF_MOTION.isdisjoint(vars(kind)):
            break
    return None


@of_structure
def _states_in_outputs(model: Model) -> dict[str, list[str]]:
    """For each judged output of a linear block, the block's `_ports_of_state`. A run records these in any case."""
    found = {}
    for key in (requirement.signal for requirement in model.requirements):
        if dynamics := linear_dynamics(model, key):
            name = split(key)[0]
            found[key] = [f"{name}.{port}" for port in _ports_of_state(model.blocks[name], dynamics)]
    return found


def _ports_of_state(block: Block, dynamics: LinearDynamics) -> list[str]:
    """The block's first outputs, if side by side they are its state whatever its parameters."""
    size, ports, rows = len(dynamics.A), list[str](), list[Array]()
    for port, matrix in dynamics.outputs.items():
        if sum(map(len, rows)) < size:
            ports.append(port)
            rows.append(np.atleast_2d(matrix))
    if not np.array_equal(np.concatenate(rows), np.eye(size)):
        return []
    try:
        offsets = [block.outputs[port].equation(np.float64(0), np.zeros(size), None, None) for port in ports]
    except (AttributeError, TypeError):  # it reads a parameter
        return []
    return [] if any(map(np.any, offsets)) else ports


def _prepared(block: Block) -> Names:
    given = block.parameters
    return named_values(given | block.prepare(named_values(given)))


def _looks_behind(blocks: Sequence[Block], steps: int) -> int:
    """The looks of a first run, for a signal that these blocks make."""
    moving = [block for block in blocks if not block.sampled and has_state(block)]
    if not moving:
        return first_looks(steps)
    # A Runge-Kutta step is refused unless it is about a time constant at most, so two looks in each resolve the
    # motion. Nothing is known of how fast a block with a step of its own can move.
    needed = max(2 * block.substeps if block.steps_by_derivative else _SOME_LOOKS for block in moving)
    # Here each look is a step of a block, which is costly to compile, so a short run takes no more than some.
    return min(MOST_LOOKS, max(needed, min(first_looks(steps), _SOME_LOOKS)))


def has_state(block: Block) -> bool:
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
