"""The runner on symbols, which says why a block cannot be traced."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from safecascade.core import TraceError, Value, unwrapped
from safecascade.diagrams.model import Live, Runner, Stage, fitted

from .symbols import Aliases, Tape, Tracer, Untraceable, lift

#: How the message of every TraceError begins.
REFUSAL = "cannot trace the block"


def untraceable(block: str, reason: str) -> TraceError:
    return TraceError(
        f'{REFUSAL} {block}: {reason}. Or leave it as it is, and use engine="python" or the pythonfmu back end'
    )


@contextmanager
def calling(name: str) -> Iterator[None]:
    """Around one call of a block's function on symbols. It raises what was refused, even if the block caught that."""
    tape = Tape.active()
    tape.block, tape.aliases = name, Aliases()
    try:
        yield
    finally:
        lost_a_write = tape.aliases.release()
    if lost_a_write:
        raise Untraceable(
            "it changes a plain array in place with a signal, by `+=` or `out=`, and that array cannot hold "
            "symbols: make it with np.zeros_like(x) or x.copy(), or write `a = a + b`"
        )
    for refusal in tape.refusals:
        raise refusal
    tape.aliases.reconcile()
    tape.aliases = Aliases()


def as_signal(value: Value, shape: tuple[int, ...], what: str) -> Tracer:
    """Read-only floats of the declared shape, as the runner on numbers makes of a result."""
    signal = fitted(lift(value), shape, what).astype(float)
    signal.tape.note(signal.ids.tobytes())
    return read_only(signal[()])


def read_only(value: Tracer) -> Tracer:
    if value.ndim:
        value.ids.flags.writeable = False
    return value


class TracingRunner(Runner):
    #: It is entered around each call of a block, to look for side effects.
    watch: Callable[[Live], Any]

    def prepare(self) -> None:
        for live in self.lives.values():
            if reason := unwrapped(live.block).untraceable_because:
                raise untraceable(live.name, reason)
        super().prepare()

    @contextmanager
    def inside(self, live: Live, t: Value = None) -> Iterator[None]:
        checks = Tape.active().checks
        earlier = len(checks)
        with super().inside(live, t), self.watch(live), calling(live.name):
            yield
        for check in checks[earlier:]:
            check.message = str(untraceable(live.name, check.message)) if check.refusal else live.named(check.message)

    def evaluate(self, t: Value, stages: Sequence[Stage] | None = None) -> None:
        for live, equation, u, shape, key, readers in self.stages if stages is None else stages:
            with self.inside(live, t):
                value = self.conform(equation(t, live.x, u, live.p), shape, key)  # type: ignore[misc]  # no start is here
            for names, port in readers:
                names[port] = value

    def derivative(self, live: Live, t: Value) -> Value:
        with self.inside(live, t):
            return self.conform(live.block.derivative(t, live.x, live.u, live.p), live.x.shape, "its derivative")

    def conform(self, value: Value, shape: tuple[int, ...], what: str) -> Value:
        return as_signal(value, shape, what)

    def blame(self, error: Exception, live: Live, t: Value) -> NoReturn:
        cause = next(iter(Tape.active().refusals), error)
        if not isinstance(cause, Untraceable):
            self.explain(error, live)
        reason = cause if isinstance(cause, Untraceable) else f"{type(error).__name__}: {error}"
        raise untraceable(live.name + _place(error), str(reason)) from error


def _place(error: Exception) -> str:
    """The last line of the block's own code on the way to the error."""
    ours = {Path(__file__).parents[1], Path(np.__file__).parent, Path(ca.__file__).parent}
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if not ours.intersection(path.parents) and path.name != "contextlib.py":
            return f" (line {frame.lineno} of {path.name})"
    return ""
