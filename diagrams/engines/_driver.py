"""The frame around every engine: counting steps, recording, judging and showing progress."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import numpy as np

from safecascade.core import (
    Array,
    Field,
    GuaranteeWarning,
    InputError,
    choice,
    integer,
    limits,
    positive,
    progress_bar,
    whole_steps,
)
from safecascade.core.formulas import verified
from safecascade.diagrams.model import Model, NotFinite, split
from safecascade.diagrams.results import Diverged, Result
from safecascade.diagrams.safety import Monitor, block_entries, broken_premises, roles

from ._continuous import ContinuousEngine
from ._engine import Engine, columns
from ._python import PythonEngine

ENGINES = ("python", "continuous", "compiled", "fmu", "pythonfmu")
_JUDGED = ("Y", "U", "lambda_hat", "b_hat")


def simulate(
    model: Model,
    stop: float,
    step: float,
    engine: str,
    record: str | Iterable[str] | None,
    record_every: int,
    progress: bool,
) -> Result:
    stop, step = positive("stop", stop), positive("step", step)
    choice("engine", engine, ENGINES)
    model.require_closed()
    model.order  # noqa: B018 - refuses an algebraic loop before any work
    run = _Run(model, stop, step, record, record_every)
    failure = None
    with _open(engine, model, run.keys, step, run.steps) as source, np.errstate(all="ignore"):
        with progress_bar(run.steps + 1, "step", progress) as report:
            while source.done <= run.steps and failure is None:
                first, rows = source.done, run.room(source)
                try:
                    source.fill(rows)
                except NotFinite as error:
                    failure = str(error)
                run.take(first, rows[: source.done - first], source)
                report(source.done)
        result = run.result(failure)
    for message in result.summary["warnings"]:
        warnings.warn(message, GuaranteeWarning, stacklevel=3)
    if failure:
        raise Diverged(failure, result)
    return result


@contextmanager
def _open(name: str, model: Model, keys: list[str], step: float, steps: int) -> Iterator[Engine]:
    kind: type[Engine] = ContinuousEngine if name == "continuous" else PythonEngine
    if name == "compiled":
        from ._compiled import CompiledEngine as kind
    if name in ("fmu", "pythonfmu"):
        from safecascade.fmus import as_fmus

        with as_fmus(model, step, name) as exported, closing(kind(exported, keys, step, steps)) as engine:
            yield engine
    else:
        with closing(kind(model, keys, step, steps)) as engine:
            yield engine


class _Run:
    """Keeps every k-th row and the last, and shows all of them to the monitor."""

    def __init__(self, model: Model, stop: float, step: float, record: Any, every: int) -> None:
        self.model, self.stop, self.rate = model, stop, 1 / step
        self.steps = whole_steps("stop", stop, step)
        self.every = integer("record_every", every, 1, limits.STEPS)
        self.roles = roles(model)
        self.monitor = Monitor(model.requirements[0], stop) if model.requirements else None
        self.names = _recorded(model, record)
        kept = list(dict.fromkeys(self.names.values()))
        self.keys = list(dict.fromkeys(kept + [self.roles[role] for role in _JUDGED if role in self.roles]))
        (self.places, self.width), kept_width = columns(model, self.keys), columns(model, kept)[1]
        count = -(-self.steps // self.every) + 1
        remedy = "raise record_every, or record fewer signals"
        limits.at_most(count * (kept_width + 1), limits.RECORDED_VALUES, "the count of recorded values", remedy)
        self.table, self.filled, self.done = np.empty((count, kept_width)), 0, 0
        self.direct = self.every == 1 and kept_width == self.width
        self.last: Array | None = None

    def room(self, engine: Engine) -> Array:
        count = min(engine.stretch, max(1, 2**20 // max(1, self.width)), self.steps + 1 - engine.done)
        return self.table[engine.done : engine.done + count] if self.direct else np.empty((count, self.width))

    def take(self, first: int, rows: Array, engine: Engine) -> None:
        if not len(rows):
            return
        self.done, self.last = first + len(rows), rows[-1]
        kept = rows[-first % self.every :: self.every, : self.table.shape[1]]
        if not self.direct:
            self.table[self.filled : self.filled + len(kept)] = kept
        self.filled += len(kept)
        if self.monitor:
            t = np.arange(first, self.done) / self.rate
            if engine.between:
                times, extra = zip(*engine.between, strict=True)
                order = np.argsort(t := np.concatenate([t, times]))
                t, rows = t[order], np.concatenate([rows, extra])[order]
            Y, U = (rows[:, self.places[self.roles[role]]] if role in self.roles else None for role in "YU")
            self.monitor.take(t, np.ascontiguousarray(_first_column(Y)), None if U is None else _first_column(U))
        engine.between.clear()

    def result(self, failure: str | None) -> Result:
        t = np.arange(0, self.done, self.every) / self.rate
        if self.last is not None and (self.done - 1) % self.every:
            self.table[self.filled] = self.last[: self.table.shape[1]]
            t = np.append(t, (self.done - 1) / self.rate)
        if self.done > self.steps:
            t[-1] = self.stop
        signals = {name: self.table[: len(t), self.places[key]] for name, key in self.names.items()}
        notes: dict[str, Any] = {"roles": self.roles}
        if isinstance(field := self.model.signals.get(self.roles.get("u", "")), Field):
            notes["nodes"] = field.grid.nodes.tolist()
        if self.monitor and self.roles["Y"] in signals:
            h = self.monitor.watch.formula
            signals["safety.h"] = h(_first_column(signals[self.roles["Y"]]), t) + 0 * t
            self.roles["h"] = "safety.h"
            with suppress(InputError):  # `watch` also takes a safe set with no single boundary
                boundary = verified(h, 0.0)[0]
                signals["safety.rho"], notes["side"] = boundary.position(t) + 0 * t, boundary.side
        return Result(t, signals, self.summary(failure), notes)

    def summary(self, failure: str | None) -> dict[str, Any]:
        summary = self.monitor.summary(failure) if self.monitor else {}
        if self.monitor:
            estimates: dict[str, float] = {}
            for key in ("lambda_hat", "b_hat"):
                if self.last is not None and key in self.roles:
                    estimates[key] = float(np.ravel(self.last[self.places[self.roles[key]]])[0])
            summary |= dict.fromkeys(("M", "lambda_hat", "lambda_error", "b_hat", "b_error"))
            summary |= estimates | block_entries(self.model, estimates)
        return summary | {"warnings": list(broken_premises(self.model, summary.get("owed_from")))}


def _first_column(values: Any) -> Array:
    return values[:, 0] if values.ndim == 2 else values


def _recorded(model: Model, record: str | Iterable[str] | None) -> dict[str, str]:
    """The result's names, and the port behind each."""
    if record is None or record == "all":
        keys = [key for key in model.signals if record or model.blocks[split(key)[0]].outputs[split(key)[1]].recorded]
        return {key: key for key in keys} | dict(model.aliases)
    return {name: model.resolve(name) for name in ([record] if isinstance(record, str) else record)}
