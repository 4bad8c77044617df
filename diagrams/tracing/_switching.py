"""The switching functions of a run in Python, for a solver that stops at discontinuities."""

from collections.abc import Sequence
from contextlib import suppress
from types import SimpleNamespace

import casadi as ca
import numpy as np

from safecascade.core import NEVER, Array, Value, unwrapped
from safecascade.diagrams.model import Live, Runner, split

from ._executors import bound
from ._switches import Events
from ._symbolic_runner import as_signal, calling, read_only
from .symbols import FAST, STATE, TIME, UNBOUNDED, Tape, Tracer, symbol


class Switching:
    """It traces only the outputs and the derivatives of a started runner, with the parameters as plain numbers.

    A block that cannot be traced is `blind`. Its outputs are read from the runner, as are those of sampled blocks
    and of algebraic loops, so that the comparisons downstream of them are still seen.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        #: The reason for each block whose comparisons cannot be seen.
        self.blind = {
            name: reason for name, live in runner.lives.items() if (reason := unwrapped(live.block).untraceable_because)
        }
        sketch = None
        while sketch is None:
            with Tape().recording() as tape:
                try:
                    sketch = _Sketch(runner, self.blind)
                except Exception as error:  # the block's own code, which may fail on symbols in any way
                    if not tape.block or tape.block in self.blind:
                        raise
                    self.blind[tape.block] = str(next(iter(tape.refusals), error))
                else:
                    self._define(sketch, Events(tape, sketch.t, sketch.results))

    def _define(self, sketch: "_Sketch", events: Events) -> None:
        self.switches = tuple(events.switches)
        used = {unknown.name() for unknown in ca.symvar(ca.vertcat(events.latch, events.z))}
        unknowns = [unknown for unknown in sketch.unknowns if unknown.numel() and unknown.name() in used]
        #: The block and the name of each state, held value and output that z reads.
        self._reads = [tuple(unknown.name().split(" ", 2)) for unknown in unknowns]
        #: Whether `runner.evaluate` must be called before `values`.
        self.reads_outputs = any(kind == "moving" for kind, _, _ in self._reads)
        arguments = [sketch.t, ca.vertcat(ca.MX(0, 1), *unknowns), events.modes]
        self._t, self._known, self._modes = memory = [np.zeros(argument.numel()) for argument in arguments]
        self._z, self._instants, self._latched = (np.zeros(v.numel()) for v in (events.z, events.z, events.modes))
        self._latch, self._values, self._schedule = (
            bound(ca.Function("switching", arguments, [ca.densify(column)]), memory, [place])
            for column, place in ((events.latch, self._latched), (events.z, self._z), (events.instant, self._instants))
        )
        self._timed = [index for index, switch in enumerate(self.switches) if switch.timed]
        self._of_time = ca.Function("of_time", arguments, [ca.vec(events.z[self._timed])])

    def _read(self, t: float) -> None:
        lives, values = self._runner.lives, self._runner.values
        parts = [
            lives[name].x if kind == "state" else getattr(lives[name].p, key) if kind == "held" else values[key]
            for kind, name, key in self._reads
        ]
        self._t[0] = t
        if parts:
            np.concatenate(parts, axis=None, out=self._known)

    def latch(self, t: float) -> None:
        """Take the modes of this instant: at the start, and after each event, update or tick."""
        self._read(t)
        self._latch()
        self._modes[:] = self._latched

    def values(self, t: float) -> Array:
        """Each z, for the runner's states as they stand."""
        self._read(t)
        self._values()
        return self._z.copy()

    def timed_values(self, times: Sequence[float] | Array) -> Array:
        """A row of z for each time. Only the columns of `timed` switches are filled."""
        table = np.zeros((len(times), len(self.switches)))
        if self._timed and len(times):
            table[:, self._timed] = self._of_time(np.reshape(times, (1, -1)), self._known, self._modes).full().T
        return table

    def next_instant(self, t: float) -> float:
        """The first time after t at which a `scheduled` z is zero, or NEVER."""
        self._t[0] = t
        self._schedule()
        return float(self._instants[self._instants > t].min(initial=NEVER))


class _Sketch:
    """The outputs and derivatives of a runner, as expressions in t and `unknowns`."""

    def __init__(self, runner: Runner, blind: dict[str, str]) -> None:
        Tape.active().begin(relations=True)
        self._model, self._lives = runner.model, runner.lives
        self.t = ca.MX.sym("t")
        self.unknowns: list[ca.MX] = []
        self._signals: dict[str, Tracer] = {}
        t = symbol(self.t, TIME)[0]
        seen = {name: live for name, live in runner.lives.items() if name not in blind and not _holds(live)}
        x = {
            name: self._unknown(f"state {name} x", live.x, STATE * (not live.block.sampled))
            for name, live in seen.items()
        }
        p = {name: self._parameters(live) for name, live in seen.items()}
        self.results: list[ca.MX] = []
        for key in runner.model.order:
            name, port = split(key)
            if name in seen and key in runner.values:
                output = seen[name].block.outputs[port]
                u = self._inputs(name, output.reads)
                with calling(name):
                    value = as_signal(output.equation(t, x[name], u, p[name]), output.signal.shape, key)
                self._signals[key] = value
                self.results.append(value.column())
        for name, live in seen.items():
            if len(live.x) and not live.block.sampled:
                u = self._inputs(name, list(live.block.inputs))
                with calling(name):
                    slope = as_signal(live.block.derivative(t, x[name], u, p[name]), live.x.shape, "its derivative")
                self.results.append(slope.column())

    def _unknown(self, label: str, like: Value, traits: int) -> Tracer:
        like = np.asarray(like)
        self.unknowns.append(ca.MX.sym(label, like.size))
        return read_only(symbol(self.unknowns[-1], traits | UNBOUNDED, like.dtype).reshape(like.shape)[()])

    def _parameters(self, live: Live) -> SimpleNamespace:
        p = SimpleNamespace(**vars(live.p))
        for key, value in live.added["held"].items():
            with suppress(ValueError):  # what is no array of numbers stays as it is
                if (kind := np.asarray(value).dtype.kind) in "fib":
                    like = np.asarray(value, bool if kind == "b" else float)  # an integer may be updated to a float
                    setattr(p, key, self._unknown(f"held {live.name} {key}", like, 0))
        return p

    def _inputs(self, name: str, ports: Sequence[str]) -> SimpleNamespace:
        sources = {port: self._model.sources[f"{name}.{port}"] for port in ports}
        for key in sources.values():
            if key not in self._signals:
                owner = split(key)[0]
                held = owner in self._lives and _holds(self._lives[owner])
                shape = (self._model.signals.get(key) or self._model.inputs[key]).shape
                label = f"{'sampled' if held else 'moving'} {owner} {key}"
                self._signals[key] = self._unknown(label, np.zeros(shape), 0 if held else FAST)
        return SimpleNamespace(**{port: self._signals[key] for port, key in sources.items()})


def _holds(live: Live) -> bool:
    """Whether its outputs stand still between the steps."""
    return live.block.sampled and live.block.holds_outputs
