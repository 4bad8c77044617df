"""The contract between a block and everything that runs it."""

import copy
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from types import SimpleNamespace
from typing import Any, Self, TypeAlias

import numpy as np

from . import limits
from ._errors import InputError, suggest
from ._grid import Grid
from ._ports import Signal
from ._runge_kutta import runge_kutta
from ._surroundings import Guard, LinearDynamics, Surroundings
from ._values import Array, Value, array, as_numpy, integer, number, vector

#: Inputs or parameters, read by name: `u.Y`, `p.b`.
Names: TypeAlias = Any
Equation: TypeAlias = Callable[[Value, Value, Names, Names], Value]

#: A time that no run reaches; finite, so that it can be multiplied by zero.
NEVER = 1e300


@dataclass(frozen=True)
class Output:
    """An output port: its type, its equation of (t, x, u, p), and the inputs that the equation reads.

    The equation is shown no other input. A port with `recorded=False` is in a result only when asked for.
    """

    signal: Signal
    equation: Equation
    reads: Sequence[str] = ()
    _: KW_ONLY
    recorded: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "reads", (self.reads,) if isinstance(self.reads, str) else tuple(self.reads))


@dataclass(frozen=True)
class Parameter:
    """A number or an array that can change from run to run without compiling again."""

    value: Value
    description: str = ""
    unit: str = ""
    #: The grid on which the value is a field, if it is one.
    grid: Grid | None = None


def named_values(values: Mapping[str, Value]) -> Names:
    """The `p` that a block's functions take, from its parameters."""
    return SimpleNamespace(**{name: as_numpy(value) for name, value in values.items()})


def identifier(kind: str, name: object) -> str:
    """The name, if it can name a block, a port or a parameter."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_]\w*", name):
        raise InputError(f"{name!r} cannot name {kind}: use a letter, then letters, digits or underscores")
    return name


class Block:
    """Typed ports, parameters, and equations as pure NumPy functions of (t, x, u, p).

    `x` is the state vector and `u` has the inputs. `p` has all that is constant between updates: the
    parameters, what `prepare` and `discretize` derive, and what `start` and `update` hold. A block keeps
    none of these itself, so it can serve many runs at once. docs/writing-a-block.md has examples.
    """

    #: The inputs that `start` reads. At the first instant every output waits for them.
    start_reads: Sequence[str] = ()
    #: True if the block has a `step` but no `derivative`; its outputs are then held between steps.
    sampled = False
    #: False for a sampled block whose outputs follow time and its inputs between steps, given the last step's state.
    holds_outputs = True
    #: True if every output is affine in the inputs. An algebraic loop of such blocks is solved in one step.
    affine = False
    #: False if the outputs cannot be computed for trial inputs, so that an algebraic loop through them is refused.
    can_be_tried = True
    #: How many Runge-Kutta steps make up one fixed step; see `with_substeps`.
    substeps = 1
    #: Inputs that `start` and the outputs are shown where that makes no algebraic loop. For blocks that wrap an FMU.
    wants: Sequence[str] = ()
    #: True if `step` takes its inputs for samples of a moving signal, so that a step must not be split.
    integrates_samples = False
    #: Why the block cannot be traced, if that is known beforehand.
    untraceable_because = ""
    #: True for a sampled block whose outputs are samples of something that moves in between, such as an FMU.
    samples_a_flow = False
    #: True if the one output is the one input, made imperfect: noise, a delay, a limit.
    spoils_a_wire = False
    #: The outputs that are a plant's true state, and no measurement or estimate of it.
    true_outputs: Sequence[str] = ()
    #: True if its outputs go from one step to the next in straight lines, as a linear block's do under Euler's method.
    straight_between_steps = False
    #: Scalar outputs whose last values `summary_entries` and `broken_premises` get from `around.last_of(self)`.
    reported_outputs: Sequence[str] = ()

    def __init__(
        self,
        *,
        inputs: Mapping[str, Signal] | None = None,
        outputs: Mapping[str, Output] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.inputs = dict(inputs or {})
        self.outputs = dict(outputs or {})
        self._declared = {name: _declared(name, given) for name, given in (parameters or {}).items()}
        _check_ports(self.inputs, self.outputs)
        self.check(named_values(self.parameters))

    @property
    def parameters(self) -> dict[str, Value]:
        """The values of the parameters."""
        return {name: declared.value for name, declared in self._declared.items()}

    @property
    def declared_parameters(self) -> Mapping[str, Parameter]:
        """The parameters with their descriptions and units."""
        return self._declared

    def with_parameters(self, **values: Any) -> Self:
        """A copy with other values, of the same shapes."""
        block = copy.copy(self)
        block._declared = dict(self._declared)
        for name, value in values.items():
            if name not in self._declared:
                raise InputError(f"there is no parameter {name}: {suggest(name, self._declared)}")
            shape = _shape(old := self._declared[name])
            if len(shape) == 1:
                value = vector(name, value, shape[0])
            else:
                value = array(name, value) if shape else number(name, value)
            if shape and np.shape(value) != shape:
                raise InputError(f"{name} must have shape {shape}, got {np.shape(value)}")
            block._declared[name] = Parameter(value, old.description, old.unit, old.grid)
        block.check(named_values(block.parameters))
        return block

    def with_units(self, **units: str) -> Self:
        """A copy whose named ports carry these units."""
        block = copy.copy(self)
        block.inputs, block.outputs = dict(self.inputs), dict(self.outputs)
        for name, unit in units.items():
            if name in self.inputs:
                block.inputs[name] = replace(self.inputs[name], unit=unit)
            elif name in self.outputs:
                port = self.outputs[name]
                block.outputs[name] = replace(port, signal=replace(port.signal, unit=unit))
            else:
                raise InputError(f"there is no port {name}: {suggest(name, [*self.inputs, *self.outputs])}")
        return block

    def fitted_to(self, signal: Signal) -> "Block":
        """The block that `Diagram.insert` puts on a wire of this type. Most blocks have fixed types."""
        return self

    def every(self, steps: int) -> "Block":
        """This block run once in so many base steps, with its outputs held in between."""
        from ._slow import Slow

        steps = integer("every", steps, 1, 10**9)
        return self if steps == 1 else Slow(self, steps)

    def with_substeps(self, count: int) -> Self:
        """A copy that divides each fixed step into so many Runge-Kutta steps, for dynamics faster than the step."""
        if not self.steps_by_derivative:
            raise InputError(
                f"{self!r} takes no Runge-Kutta step to divide: use with_substeps on a block that has only a derivative"
            )
        block = copy.copy(self)
        block.substeps = integer("substeps", count, 1, limits.SUBSTEPS)
        return block

    @property
    def steps_by_derivative(self) -> bool:
        """Whether a fixed step is the Runge-Kutta step on `derivative`, and no `step` of the block's own."""
        return type(self).step is Block.step

    # The equations, in the order in which a run calls them.

    def check(self, p: Names) -> None:
        """Refuse bad parameters, with `require`."""

    def prepare(self, p: Names) -> dict[str, Value]:
        """Values that follow from the parameters; they join `p`."""
        return {}

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        """Values that `step` needs for steps of length dt; they join `p`."""
        return {}

    def foresee(self, p: Names, stop: float) -> None:
        """Be told when the run will end. Only a block that wraps outside code needs that."""

    def initial_state(self, p: Names) -> Value:
        """The state x at the start; empty for a block without one."""
        return np.zeros(0)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        """The first of the held values; they join `p`, and only `update` changes them."""
        return {}

    def tabulate(self, times: Array, p: Names) -> dict[str, Array]:
        """Outputs that depend on time and `p` alone, with a row for each time.

        This only saves work: the python engine takes these rows in place of calling those equations at each step.
        """
        return {}

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        """x′, the rate of change of the state."""
        if len(x):
            raise InputError("it has a state but no derivative: define one, or a step and sampled = True")
        return x

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        """The state after dt with the inputs held.

        Unless overridden it is a classical Runge-Kutta step, which refuses a dt too long for the block's dynamics.
        """
        return runge_kutta(_slope(self, u, p), t, x, dt, self.substeps, lambda: as_vector(self.initial_state(p)))

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        """(time from the start to the first `update`, period or None for a single one); None for no update."""
        return None

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        """The new state, and those held values that change."""
        return x, {}

    def release_resources(self, p: Names) -> None:
        """Free what `prepare` took from the system."""

    # What a block tells the verdict.

    def guard(self) -> Guard | None:
        """What this block works to keep safe. A diagram that states no requirement is judged by it."""
        return None

    def held_input_dynamics(self, p: Names) -> LinearDynamics | None:
        """For a linear block, its matrices, with which the verdict follows it exactly between fixed steps."""
        return None

    def summary_entries(self, around: Surroundings) -> dict[str, float | None]:
        """What this block adds to the summary of a judged run."""
        return {}

    def broken_premises(self, around: Surroundings) -> Iterable[str]:
        """A warning for each premise of safety or accuracy that does not hold in this diagram."""
        return ()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.inputs)} -> {', '.join(self.outputs)})"


def are_twins(block: object, other: object) -> bool:
    """Whether two blocks differ at most in the values of their parameters, as after `with_parameters`."""
    if block is other or type(block) is not type(other) or not isinstance(block, Block):
        return block is other
    own, others = vars(block), vars(other)
    if own.keys() != others.keys():
        return False
    for key, value in own.items():
        if value is not others[key] and key != "_declared":
            return False
    given, declared = own["_declared"], others["_declared"]
    changed = [name for name in given if given[name] is not declared.get(name)]
    return list(given) == list(declared) and all(_shape(given[name]) == _shape(declared[name]) for name in changed)


def _shape(parameter: Parameter) -> tuple[int, ...]:
    return getattr(parameter.value, "shape", ())


def runge_kutta_piece(block: Block, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
    """One plain Runge-Kutta step on the block's derivative, for a piece of a step that has passed its check."""
    return runge_kutta(_slope(block, u, p), t, x, dt, 1, None)


def _slope(block: Block, u: Names, p: Names) -> Callable[[Value, Value], Value]:
    return lambda t, x: as_vector(block.derivative(t, x, u, p))


def _declared(name: str, given: object) -> Parameter:
    parameter = given if isinstance(given, Parameter) else Parameter(given)
    value = array(identifier("a parameter", name), parameter.value)
    return replace(parameter, value=value if value.ndim else float(value))


def _check_ports(inputs: Mapping[str, Signal], outputs: Mapping[str, Output]) -> None:
    for name, signal in inputs.items():
        if not isinstance(signal, Signal):
            raise InputError(f"input {name} needs a type (Scalar, Vector or Field), got {signal!r}")
        if identifier("a port", name) in outputs:
            raise InputError(f"{name} is both an input and an output: rename one of them")
    for name, output in outputs.items():
        identifier("a port", name)
        if not isinstance(output, Output) or not isinstance(output.signal, Signal):
            raise InputError(f"output {name} must be Output(type, equation, reads), got {output!r}")
        for read in set(output.reads) - set(inputs):
            raise InputError(f"output {name} reads the unknown input {read}: {suggest(read, inputs)}")


def as_vector(value: Value) -> Value:
    """Let equations return plain lists, and `np.array([...])` of traced values, which is an array of objects."""
    if type(value) is np.ndarray:
        return np.stack(list(value)) if value.dtype.hasobject and value.ndim and value.size else value
    return np.stack(value) if isinstance(value, list | tuple) and value else value
