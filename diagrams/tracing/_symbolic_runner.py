"""The runner on symbols, which says why a block cannot be traced."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from safecascade.core import TraceError, Value, unwrapped
from safecascade.diagrams.model import Live, Runner, fitted

from ._symbolic_array import CHECKS, Untraceable, lift


class TracingRunner(Runner):
    def prepare(self) -> None:
        for live in self.lives.values():
            if reason := unwrapped(live.block).untraceable_because:
                raise untraceable(live.name, reason)
        super().prepare()

    @contextmanager
    def inside(self, live: Live, t: Value = None) -> Iterator[None]:
        found = CHECKS.get().found
        known = len(found)
        with super().inside(live, t):
            yield
            for refusal in CHECKS.get().refusals:
                raise refusal
        found[known:] = [(failed, live.named(message), value) for failed, message, value in found[known:]]

    def evaluate(self, t: Value, stages: list[tuple[Any, ...]] | None = None) -> None:
        for live, equation, u, shape, key, readers in self._stages if stages is None else stages:
            with self.inside(live, t):
                value = self.conform(equation(t, live.x, u, live.p), shape, key)
            for names, port in readers:
                names[port] = value

    def derivative(self, live: Live, t: Value) -> Value:
        with self.inside(live, t):
            return self.conform(live.block.derivative(t, live.x, live.u, live.p), live.x.shape, "its derivative")

    def conform(self, value: Value, shape: tuple[int, ...], what: str) -> Value:
        return fitted(lift(value), shape, what).copy()

    def blame(self, error: Exception, live: Any, t: Value) -> NoReturn:
        cause = next(iter(CHECKS.get().refusals), error)
        if not isinstance(cause, Untraceable):
            self.explain(error, live)
        reason = cause if isinstance(cause, Untraceable) else f"{type(error).__name__}: {error}"
        home = (Path(__file__).parent, Path(np.__file__).parent, Path(ca.__file__).parent)
        frames = [f for f in traceback.extract_tb(error.__traceback__) if not set(home) & set(Path(f.filename).parents)]
        place = f" (line {frames[-1].lineno} of {Path(frames[-1].filename).name})" if frames else ""
        raise untraceable(live.name + place, str(reason)) from error


def untraceable(block: str, reason: str) -> TraceError:
    return TraceError(
        f'cannot trace the block {block}: {reason}. Or leave it as it is, and use engine="python" or the '
        "pythonfmu back end"
    )
