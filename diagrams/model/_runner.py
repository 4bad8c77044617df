"""One run of a model: the states and held values of its blocks, and the calls that move them.

Every engine and every FMU goes through this class, on numbers or on traced values. A run calls `prepare`,
`discretize` and `start` once. Then, at each instant, it calls `evaluate`, `update` if one is due, and `step`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NoReturn, TypeAlias

import numpy as np

from safecascade.core import NEVER, Array, BlowUp, EndOfRun, InputError, Value, as_numpy, as_vector, require, when

from ._algebraic import AlgebraicLoop
from ._live import Inputs, Live, NotFinite, Reader, Stage
from ._mistakes import explained
from ._model import START, Model, split
from ._order import Plan
from ._start_loops import make_consistent

#: An update is due this fraction of a step early, so that rounding never delays it.
SLACK = 1e-6
#: For each block, its state and its held values: all that changes during a run.
Snapshot: TypeAlias = dict[str, tuple[Array, dict[str, Value]]]

_FLOAT = np.dtype(float)


class Runner:
    """The wiring is resolved once. Only the outputs that are wanted, or wired, are computed."""

    def __init__(self, model: Model, wanted: Iterable[str]) -> None:
        self.model = model
        self.lives = {name: Live(name, block, block.parameters) for name, block in model.blocks.items()}
        #: The latest value of each output and of each of the model's inputs.
        self.values: dict[str, Value] = {}
        #: The time of the next update.
        self.due: Value = NEVER
        self._moving: list[tuple[Live, Callable[..., Value], Array]] = []
        self._readers: dict[str, list[Reader]] = {key: [(self.values, key)] for key in (*model.inputs, *model.signals)}
        for target, source in model.sources.items():
            name, port = split(target)
            self._readers[source].append((vars(self.lives[name].u), port))
        needed = {*wanted, *model.sources.values()}
        self._by_key = {key: self._stage(key) for key in model.order if key in needed or key.endswith(START)}
        self._opening = self._in_order(model.plan)
        #: The outputs, each after those that it reads.
        self.stages = [stage for stage in self._opening if stage.equation is not None]

    def _stage(self, key: str) -> Stage:
        name, port = split(key)
        live, u = self.lives[name], Inputs()
        output = live.block.outputs.get(port)
        if output is None:
            reads = [*live.block.start_reads, *live.block.wants]
        else:
            reads = [*output.reads, *self.model.granted_wants.get(name, ())]
        for read in dict.fromkeys(reads):
            self._readers[self.model.sources[f"{name}.{read}"]].append((vars(u), read))
        if output is None:
            return Stage(live, None, u, (), key, [])
        return Stage(live, output.equation, u, output.signal.shape, key, self._readers[key])

    def _in_order(self, plan: Plan) -> list[Stage]:
        """One stage for each output and start, but only one for a whole algebraic loop."""
        stages = dict(self._by_key)
        for loop in plan.loops:
            for key in loop.members:
                del stages[key]
            stages[loop.unknowns[0]] = AlgebraicLoop(loop, self._by_key, self.evaluate).stage
        return [stages[key] for key in plan.order if key in stages]

    def set_input(self, name: str, value: Value) -> None:
        for inputs, port in self._readers[name]:
            inputs[port] = as_numpy(value)

    # Before the first step.

    def prepare(self) -> None:
        """Check the parameters, and derive from them the constants and the initial states."""
        for live in self.lives.values():
            with self.inside(live):
                live.block.check(live.p)
                live.keep("derived", live.block.prepare(live.p))
                x = as_vector(live.block.initial_state(live.p))
                live.x = self.conform(x, (int(np.size(x)),), "its initial state")
        self.index_states()

    def index_states(self) -> None:
        """Note which blocks have a state for `step` to move."""
        self._moving = [(live, live.block.step, np.zeros(len(live.x))) for live in self.lives.values() if len(live.x)]

    def discretize(self, dt: Value, lives: Iterable[Live] | None = None) -> None:
        for live in self.lives.values() if lives is None else lives:
            with self.inside(live):
                live.keep("stepping", live.block.discretize(live.p, as_numpy(dt)))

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

    def foresee(self, stop: float) -> None:
        for live in self.lives.values():
            with self.inside(live):
                live.block.foresee(live.p, stop)

    def start(self, t: Value) -> None:
        """Compute the first held values and outputs. It may be repeated while time stands still."""
        t = as_numpy(t)
        self._open(t)
        looped = [
            (vars(stage.u), port, f"{stage.live.name}.{port}")
            for stage in self._opening
            for port in stage.live.block.wants
            if stage.equation is None and port not in self.model.granted_wants[stage.live.name]
        ]
        if looped:
            make_consistent(lambda: self._open(t), looped)
        self.reschedule()

    def _open(self, t: Value) -> None:
        for stage in self._opening:
            live = stage.live
            if stage.equation is not None:
                self.evaluate(t, [stage])
                continue
            with self.inside(live, t):
                live.keep("held", live.block.start(t, live.x, stage.u, live.p))
                live.start_clock(t)

    # At each instant. `evaluate` and `step` are the python engine's inner loop, so they test for the usual case inline.

    def evaluate(self, t: Value, stages: Sequence[Stage] | None = None) -> None:
        """Compute outputs in dependency order and hand each to its readers."""
        if type(t) is float:
            t = np.float64(t)
        try:
            for live, equation, u, shape, key, readers in self.stages if stages is None else stages:
                value = equation(t, live.x, u, live.p)  # type: ignore[misc]  # no start is among them
                if not shape:
                    if type(value) is not np.float64:
                        value = np.float64(value) if type(value) is float else self.conform(value, shape, key)
                elif type(value) is np.ndarray and value.shape == shape and value.dtype is _FLOAT:
                    value.setflags(False)  # type: ignore[call-arg]  # by keyword it takes twice as long
                else:
                    value = self.conform(value, shape, key)
                for inputs, port in readers:
                    inputs[port] = value
        except Exception as error:
            self.blame(error, live, t)

    def unsampled(self) -> list[Stage]:
        """For `evaluate` between steps, where sampled blocks hold their outputs."""
        blocks = {key: stage.live.block for key, stage in self._by_key.items()}
        held = {key for key, block in blocks.items() if block.sampled and block.holds_outputs}
        stages = self._in_order(self.model.plan_without(held))
        return [stage for stage in stages if stage.equation is not None and stage.key not in held]

    def step(self, t: float, dt: float) -> None:
        """Move every state on by dt, with the inputs held."""
        if type(t) is float or type(dt) is float:
            t, dt = np.float64(t), np.float64(dt)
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
        """One block's state after dt. The block itself stays where it is."""
        with self.inside(live, t):
            x = live.block.step(as_numpy(t), live.x, live.u, live.p, as_numpy(dt))
            return self.conform(x, live.x.shape, "its next state")

    def derivative(self, live: Live, t: Value) -> Value:
        try:
            rate = live.block.derivative(as_numpy(t), live.x, live.u, live.p)
            if type(rate) is np.ndarray and rate.shape == live.x.shape and rate.dtype is _FLOAT:
                return rate
            return self.conform(rate, live.x.shape, "its derivative")
        except Exception as error:
            self.blame(error, live, t)

    def update(self, t: Value, slack: Value) -> None:
        """Update the blocks that are due, all from the outputs as they stood before."""
        for live in self.lives.values():
            if live.has_updates:
                with self.inside(live, t):
                    live.x, held = self._updated(live, as_numpy(t), slack)
                live.keep("held", held)
        self.reschedule()

    def _updated(self, live: Live, t: Value, slack: Value) -> tuple[Value, dict[str, Value]]:
        before = live.added["held"]

        def fire() -> tuple[Value, dict[str, Value]]:
            x, held = live.block.update(t, live.x, live.u, live.p)
            for name in set(held) - set(before):
                raise InputError(f"update changes {name}, which start did not give: return it from start too")
            x = self.conform(x, live.x.shape, "its updated state")
            return x, {**before, **held, "_count": before["_count"] + 1}

        return when(live.next_update() <= t + slack, fire, lambda: (live.x, before))

    def reschedule(self) -> None:
        self.due = NEVER
        for live in self.lives.values():
            if live.has_updates:
                self.due = np.minimum(self.due, live.next_update())

    def snapshot(self) -> Snapshot:
        return {name: (live.x, dict(live.added["held"])) for name, live in self.lives.items()}

    def restore(self, snapshot: Snapshot) -> None:
        """Go back, or on, to a snapshot of the same blocks. The runner must have been started."""
        for name in sorted(snapshot.keys() | self.lives.keys()):
            if name not in snapshot or name not in self.lives or not self.lives[name].fits(*snapshot[name]):
                raise InputError(f"the block {name} is not as in the saved run: continue with the same diagram")
        for name, (x, held) in snapshot.items():
            live = self.lives[name]
            live.x = self.conform(x, live.x.shape, "its state")
            live.keep("held", held)
        self.reschedule()

    def release(self) -> None:
        """Let every block free what it holds, even if one of them fails to."""
        with ExitStack() as releases:
            for live in self.lives.values():
                releases.callback(live.block.release_resources, live.p)

    # What blocks return, and what they raise. Tracing overrides these.

    def conform(self, value: Value, shape: tuple[int, ...], what: str) -> Value:
        """The value as read-only floats of the declared shape."""
        try:
            array = np.array(value)
        except ValueError:
            raise InputError(f"{what} mixes numbers and arrays, got {value!r}: join them with np.hstack") from None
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

    def blame(self, error: Exception, live: Live, t: Value) -> NoReturn:
        """Raise the error again, with the name of the block. `t` is None before the start."""
        if isinstance(error, EndOfRun | NotFinite):
            raise error
        if isinstance(error, BlowUp):
            raise NotFinite(f"{live.name}: {error}") from error
        if t is not None:
            self.require_finite(t)  # the block may only have been fed NaN
            if isinstance(error, ArithmeticError):
                raise NotFinite(f"the state of {live.name} overflowed or became NaN after t = {t:.9g}") from error
        self.explain(error, live)
        place = f"in the block {live.name}" + ("" if t is None else f" at t = {t:.9g}")
        if type(error) is ValueError:  # NumPy's, mostly. An InputError is one too, so it is caught as before.
            raise InputError(f"{place}: {str(error).strip()}") from error
        error.add_note(place)
        raise error

    def explain(self, error: Exception, live: Live) -> None:
        """Raise an InputError if the error is a known kind of mistake."""
        if (mistake := explained(error, live)) is not None:
            raise mistake from (error.__cause__ if isinstance(error, InputError) else error)

    def require_finite(self, t: float) -> None:
        for key in self.model.order:
            if key in self.values and not np.isfinite(self.values[key]).all():
                raise NotFinite(f"the output {key} overflowed or became NaN at t = {t:.9g}")


def fitted(value: Value, shape: tuple[int, ...], what: str) -> Value:
    """The value in the declared shape. A single number and a vector of one stand for each other."""
    if value.shape != shape and (value.size != 1 or shape not in ((), (1,))):
        raise InputError(f"{what} has shape {value.shape}, but {shape} is declared: make them agree")
    return value.reshape(shape)
