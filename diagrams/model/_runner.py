"""One run of a model: the states and held values of its blocks, and the calls that move them.

Every engine and every FMU goes through this class, on numbers or on traced values.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from safecascade.core import NEVER, Array, Block, InputError, Value, as_vector, attribute, require, suggest, when

from ._model import START, Layout, Model, split

#: An update is due this fraction of a step early, so that rounding never delays it.
SLACK = 1e-6


class NotFinite(Exception):
    """NaN or overflow, with the block and the time in the message."""


class Inputs:
    """The inputs that one equation may read. The wires write straight into its attributes."""


class Live:
    """A block in a run."""

    def __init__(self, name: str, block: Block, parameters: Mapping[str, Value]) -> None:
        self.name, self.block = name, block
        self.p: Any = SimpleNamespace(**parameters)
        self.u = Inputs()
        self.x: Value = np.zeros(0)
        #: What each phase added to p, by phase: "derived", "stepping" and "held".
        self.added: dict[str, dict[str, Value]] = {"derived": {}, "stepping": {}, "held": {}}

    def keep(self, phase: str, values: Mapping[str, Value]) -> None:
        self.added[phase].update(values)
        vars(self.p).update(values)

    def named(self, message: str) -> str:
        return attribute(self.name, message, [*self.block.parameters, "kappa", "stepper", "h"])


class Runner:
    """The wiring is resolved once. Only the outputs that are wanted, or wired, are computed."""

    def __init__(self, model: Model, wanted: Iterable[str]) -> None:
        self.model = model
        self.lives = {name: Live(name, block, block.parameters) for name, block in model.blocks.items()}
        self.values: dict[str, Value] = {}
        self.due: Value = NEVER
        self._moving: list[tuple[Live, Any, Array]] = []
        self._readers: dict[str, list[tuple[dict[str, Value], str]]] = {
            key: [(self.values, key)] for key in (*model.inputs, *model.signals)
        }
        for target, source in model.sources.items():
            name, port = split(target)
            self._readers[source].append((vars(self.lives[name].u), port))
        needed = {*wanted, *model.sources.values()}
        self._opening = [self._stage(key) for key in model.order if key in needed or key.endswith(START)]
        self._stages = [stage for stage in self._opening if stage[1] is not None]

    def _stage(self, key: str) -> tuple[Any, ...]:
        name, port = split(key)
        live, u = self.lives[name], Inputs()
        output = live.block.outputs.get(port)
        for read in output.reads if output else live.block.start_reads:
            self._readers[self.model.sources[f"{name}.{read}"]].append((vars(u), read))
        if output is None:
            return live, None, u, (), key, []
        return live, output.equation, u, output.signal.shape, key, self._readers[key]

    def set_input(self, name: str, value: Value) -> None:
        for names, port in self._readers[name]:
            names[port] = value

    def prepare(self) -> None:
        for live in self.lives.values():
            with self.inside(live):
                live.block.check(live.p)
                live.keep("derived", live.block.prepare(live.p))
                x = as_vector(live.block.initial_state(live.p))
                live.x = self.conform(x, (int(np.size(x)),), "its initial state")
        self.index_states()

    def index_states(self) -> None:
        self._moving = [(live, live.block.step, np.zeros(len(live.x))) for live in self.lives.values() if len(live.x)]

    def discretize(self, dt: Value, lives: Iterable[Live] | None = None) -> None:
        for live in self.lives.values() if lives is None else lives:
            with self.inside(live):
                live.keep("stepping", live.block.discretize(live.p, dt))

    def require_aligned(self, dt: Value, lives: Iterable[Live] | None = None) -> None:
        """A fixed step must divide every period, or updates would be shifted."""
        for live in self.lives.values() if lives is None else lives:
            first, period = live.block.schedule(live.p) or (None, None)
            for duration in [] if period is None else [first, period]:
                steps = duration / dt
                with self.inside(live):
                    require(
                        np.abs(steps - np.floor(steps + 0.5)) <= 1e-12 * steps,
                        "period is not a whole number of steps, so its updates would be shifted: make it a "
                        "multiple of the step, such as {}"
                        + ("" if live.block.sampled else ', or use the "continuous" engine'),
                        np.ceil(steps) * dt,
                    )

    def start(self, t: Value) -> None:
        """Compute the first held values and outputs. It may be repeated while time stands still."""
        for stage in self._opening:
            live, equation, u = stage[:3]
            if equation is not None:
                self.evaluate(t, [stage])
                continue
            with self.inside(live, t):
                live.keep("held", live.block.start(t, live.x, u, live.p))
                if schedule := live.block.schedule(live.p):
                    live.keep("held", {"_first": t + schedule[0], "_count": 0.0})
        self.reschedule()

    def evaluate(self, t: Value, stages: list[tuple[Any, ...]] | None = None) -> None:
        """Compute outputs in dependency order and hand each to its readers."""
        live = None
        try:
            for live, equation, u, shape, key, readers in self._stages if stages is None else stages:
                value = equation(t, live.x, u, live.p)
                if not shape:
                    if type(value) is not np.float64:
                        value = np.float64(value) if type(value) is float else self.conform(value, shape, key)
                elif type(value) is np.ndarray and value.shape == shape and value.dtype is _FLOAT:
                    value.setflags(False)  # type: ignore[call-arg]  # by keyword it takes twice as long
                else:
                    value = self.conform(value, shape, key)
                for names, port in readers:
                    names[port] = value
        except Exception as error:
            self.blame(error, live, t)

    def unsampled(self) -> list[tuple[Any, ...]]:
        """For `evaluate` between steps, where sampled blocks hold their outputs."""
        return [stage for stage in self._stages if not stage[0].block.sampled]

    def step(self, t: float, dt: float) -> None:
        live = None
        try:
            for live, step, zeros in self._moving:
                x = step(t, live.x, live.u, live.p, dt)
                if type(x) is not np.ndarray or x.shape != zeros.shape or x.dtype is not _FLOAT:
                    x = self.conform(x, zeros.shape, "its next state")
                if x.dot(zeros):  # NaN unless all are finite
                    raise FloatingPointError
                x.setflags(False)
                live.x = x
        except Exception as error:
            self.blame(error, live, t)

    def stepped(self, live: Live, t: Value, dt: Value) -> Value:
        with self.inside(live, t):
            return self.conform(live.block.step(t, live.x, live.u, live.p, dt), live.x.shape, "its next state")

    def derivative(self, live: Live, t: Value) -> Value:
        try:
            return self.conform(live.block.derivative(t, live.x, live.u, live.p), live.x.shape, "its derivative")
        except Exception as error:
            self.blame(error, live, t)

    def update(self, t: Value, slack: Value) -> None:
        """Update the blocks that are due, all from the outputs as they stood before."""
        for live in self.lives.values():
            if "_count" in live.added["held"]:
                with self.inside(live, t):
                    live.x, held = self._updated(live, t, slack)
                live.keep("held", held)
        self.reschedule()

    def _updated(self, live: Live, t: Value, slack: Value) -> tuple[Value, dict[str, Value]]:
        before = live.added["held"]

        def fire() -> tuple[Value, dict[str, Value]]:
            x, held = live.block.update(t, live.x, live.u, live.p)
            for name in set(held) - set(before):
                raise InputError(f"update changes {name}, which start did not give: return it from start too")
            x = self.conform(x, live.x.shape, "its updated state")
            return x, {**before, **held, "_count": live.p._count + 1}

        return when(_due(live) <= t + slack, fire, lambda: (live.x, before))

    def reschedule(self) -> None:
        self.due = NEVER
        for live in self.lives.values():
            if "_count" in live.added["held"]:
                self.due = np.minimum(self.due, _due(live))

    def release(self) -> None:
        for live in self.lives.values():
            live.block.release_resources(live.p)

    def conform(self, value: Value, shape: tuple[int, ...], what: str) -> Value:
        """The value as read-only floats of the declared shape."""
        array = np.array(value)
        if array.dtype.kind not in "fiub":
            raise InputError(f"{what} must be real numbers, got {value!r}")
        array = fitted(array.astype(float, copy=False), shape, what)
        array.setflags(False)
        return array[()]

    @contextmanager
    def inside(self, live: Live, t: Value = None) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.blame(error, live, t)

    def blame(self, error: Exception, live: Any, t: Value) -> NoReturn:
        """Raise the error again, with the name of the block."""
        if t is not None:
            self.require_finite(t)
        if isinstance(error, ArithmeticError) and t is not None:
            raise NotFinite(f"the state of {live.name} overflowed or became NaN after t = {t:.9g}") from error
        self.explain(error, live)
        error.add_note(f"in the block {live.name}" + ("" if t is None else f" at t = {t:.9g}"))
        raise error

    def explain(self, error: Exception, live: Live) -> None:
        """Raise an InputError if the error is a known kind of mistake."""
        if isinstance(error, InputError):
            raise type(error)(live.named(str(error))) from error.__cause__
        if isinstance(error, AttributeError) and isinstance(error.obj, Inputs):
            name = str(error.name)
            remedy = (
                "declare it, as in Output(type, function, reads=[...]), or in start_reads"
                if name in live.block.inputs
                else suggest(name, live.block.inputs)
            )
            raise InputError(f"{live.name} reads the undeclared input {name}: {remedy}") from error
        if isinstance(error, ValueError) and "read-only" in str(error):
            raise InputError(f"{live.name} changes its arguments in place: return a new array instead") from error

    def require_finite(self, t: float) -> None:
        for key in self.model.order:
            if key in self.values and not np.isfinite(self.values[key]).all():
                raise NotFinite(f"the output {key} overflowed or became NaN at t = {t:.9g}")


_FLOAT = np.dtype(float)


def fitted(value: Value, shape: tuple[int, ...], what: str) -> Value:
    if value.shape != shape and (value.size != 1 or shape not in ((), (1,))):
        raise InputError(f"{what} has shape {value.shape}, but {shape} is declared: make them agree")
    return value.reshape(shape)


def load(runner: Runner, layouts: Mapping[str, Layout], segments: Mapping[str, Value]) -> None:
    """Hand a runner the values in flat segments, be they symbols or numbers. The inputs come from "u"."""

    def parts(shapes: Iterable[tuple[int, ...]], segment: str) -> Iterable[Value]:
        offset = 0
        for shape in shapes:
            size = int(np.prod(shape))
            yield segments[segment][offset : offset + size].reshape(shape).copy()[()]
            offset += size

    for segment, layout in layouts.items():
        for (name, key, _), value in zip(layout, parts((shape for _, _, shape in layout), segment), strict=True):
            live = runner.lives[name]
            if segment == "x":
                live.x = value
            elif segment == "parameters":
                setattr(live.p, key, value)
            else:
                live.keep(segment, {key: value})
    inputs = runner.model.inputs
    for name, value in zip(inputs, parts((signal.shape for signal in inputs.values()), "u"), strict=True):
        runner.set_input(name, value)


def _due(live: Live) -> Value:
    _, period = live.block.schedule(live.p) or (None, None)
    return live.p._first + live.p._count * (NEVER if period is None else period)
