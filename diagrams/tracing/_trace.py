"""Every function of a run as CasADi expressions, found by calling the blocks once on symbols."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from safecascade.core import Value
from safecascade.diagrams.model import Layout, Live, Model, Runner, load

from ._cache_key import Reach
from ._switches import Events
from ._symbolic_runner import TracingRunner, read_only, untraceable
from .symbols import STATE, TIME, UNBOUNDED, Tape, Tracer, Untraceable, is_traced, lift, symbol

#: What one function gives, by the segment of memory that it goes to.
Columns: TypeAlias = dict[str, ca.MX]
#: The type of each value in p that is not a float, by block and name.
Types: TypeAlias = dict[tuple[str, str], np.dtype[Any]]
_Results: TypeAlias = dict[str, list[Value]]

#: Parameters are finite, and a run stops at a state that is not.
_TRAITS = {"t": TIME, "x": STATE, "u": STATE | UNBOUNDED, "dt": 0, "slack": 0, "parameters": 0}
_ONCE = ("prepare", "discretize", "start")


def restore(runner: Runner, layouts: Mapping[str, Layout], types: Types, segments: Mapping[str, Value]) -> None:
    """Hand a runner the values in flat segments, each in its own type, be they symbols or numbers."""
    load(runner, layouts, segments)
    for segment, layout in layouts.items():
        for name, key, _ in layout:
            if segment != "parameters" and (name, key) in types:
                live = runner.lives[name]
                value, dtype = getattr(live.p, key), types[name, key]
                live.keep(segment, {key: Tracer(value.ids, dtype) if is_traced(value) else value.astype(dtype)})


class Trace:
    """`moving` names those of outputs, step and derivative that are wanted; `keys` are the signals in y.

    `reach` has the blocks to watch for random numbers and side effects.
    """

    def __init__(
        self,
        model: Model,
        keys: Sequence[str],
        moving: Sequence[str],
        *,
        aligned: bool = False,
        switches: bool = False,
        reach: Mapping[str, Reach] | None = None,
    ) -> None:
        self.model, self.keys, self._aligned, self._reach = model, keys, aligned, reach or {}
        self.results: dict[str, Columns] = {}
        self.messages: list[str] = []
        self.layouts: dict[str, Layout] = {"derived": [], "stepping": [], "held": [], "x": []}
        self.types: Types = {}
        #: What `prepare` and `discretize` put in p that needs no symbol, by phase and block.
        self.constants: dict[str, dict[str, dict[str, Value]]] = {"derived": {}, "stepping": {}}
        #: For each call of a block, its name and the tape's digest after it.
        self.calls: list[tuple[str, int]] = []
        #: The blocks that changed their own `p` during a run.
        self.restless: set[str] = set()
        self.symbols = {name: ca.MX.sym(name) for name in ("t", "dt", "slack")}
        self.symbols["u"] = ca.MX.sym("u", sum(signal.width for signal in model.inputs.values()))
        self._segments: dict[str, Tracer] = {}
        self._tape = Tape()
        with self._tape.recording():
            self._declare("parameters", model.parameter_layout)
            self._record("prepare", self._prepare)
            self._record("discretize", self._discretize if "step" in moving else lambda runner: {})
            self._record("start", self._start)
            types = None
            while types != self.types:  # a held value that starts as 0 may turn into a float
                types = dict(self.types)
                self._record("update", self._update)
            for name in moving:
                self._record(name, getattr(self, f"_{name}"))
            self.events = self._find_events() if switches else None

    def _declare(self, segment: str, layout: Layout) -> None:
        self.layouts[segment] = layout
        self.symbols[segment] = ca.MX.sym(segment, sum(math.prod(shape) for _, _, shape in layout))

    def _scalar(self, name: str) -> Tracer:
        return self._segments[name][0]

    def _runner(self) -> Runner:
        """One whose every value is a symbol."""
        runner = TracingRunner(self.model, self.keys)
        runner.watch = self._watch
        for name in [name for name in self.symbols if name not in self._segments]:
            self._segments[name] = symbol(self.symbols[name], _TRAITS.get(name, UNBOUNDED))
        for phase, blocks in self.constants.items():
            for name, values in blocks.items():
                runner.lives[name].keep(phase, values)
        restore(runner, self.layouts, self.types, self._segments)
        for live in runner.lives.values():
            for value in (live.x, *(getattr(live.p, name) for name in live.block.parameters)):
                if isinstance(value, Tracer):
                    read_only(value)
        return runner

    def _record(self, name: str, body: Callable[[Runner], _Results], *, relations: bool = False) -> None:
        self._phase = name
        self._tape.begin(relations=relations)
        self.results[name] = {segment: _column(values) for segment, values in body(self._runner()).items()}
        self.results[name]["fault"] = self._fault()
        if name == "step" and self._tape.doubts:
            self.results["step_fault"] = {"fault": self.results[name]["fault"]}
            doubt = ca.mmax(ca.vertcat(*self._tape.doubts) != 0)
            self.results[name]["fault"] = self._fault(ca.vertcat(-doubt, 0))

    def _fault(self, doubt: ca.MX | None = None) -> ca.MX:
        """The number of the first check that failed, or 0, and the value for its message.

        Given a `doubt`, that stands for the seldom checks.
        """
        fault = ca.MX(ca.DM.zeros(2)) if doubt is None else doubt
        for check in reversed([check for check in self._tape.checks if doubt is None or not check.seldom]):
            if check.message not in self.messages:
                self.messages.append(check.message)
            fault = ca.if_else(check.failed, ca.vertcat(self.messages.index(check.message) + 1, check.value), fault)
        return ca.densify(fault)

    @contextmanager
    def _watch(self, live: Live) -> Iterator[None]:
        reach = None if self._phase in _ONCE else self._reach.get(live.name)
        before = reach and (reach.random_state(), _contents(live.p))
        yield
        self.calls.append((live.name, self._tape.digest))
        if reach and before:
            if reach.random_state() != before[0]:
                raise Untraceable("it draws random numbers, which would be frozen: take them from a Noise block")
            for key, content in _contents(live.p).items():
                if content != before[1].get(key):
                    if is_traced(getattr(live.p, key)):
                        raise Untraceable(f"it has a memory of its own, as it changes p.{key}: keep all state in x")
                    self.restless.add(live.name)

    def _gather(self, runner: Runner, phase: str) -> list[Value]:
        """What the blocks added to p in a phase. Values that need no symbol stay constants, unless they are held."""
        layout, values = [], []
        for name, live in runner.lives.items():
            for key, value in live.added[phase].items():
                if phase == "held" or is_traced(value):
                    with runner.inside(live):
                        values.append(lift(value))
                    layout.append((name, key, values[-1].shape))
                    if values[-1].dtype.kind != "f":
                        self.types[name, key] = values[-1].dtype
                elif isinstance(value, list | tuple | dict):
                    raise untraceable(name, f"p.{key} is a {type(value).__name__}: make it an array")
                else:
                    self.constants[phase].setdefault(name, {})[key] = value
        self._declare(phase, layout)
        return values

    def _prepare(self, runner: Runner) -> _Results:
        runner.prepare()
        self._declare("x", [(name, "", live.x.shape) for name, live in runner.lives.items()])
        return {"derived": self._gather(runner, "derived"), "x": [live.x for live in runner.lives.values()]}

    def _discretize(self, runner: Runner) -> _Results:
        if self._aligned:
            runner.require_aligned(self._scalar("dt"))
        runner.discretize(self._scalar("dt"))
        return {"stepping": self._gather(runner, "stepping")}

    def _start(self, runner: Runner) -> _Results:
        runner.start(self._scalar("t"))
        return {"held": self._gather(runner, "held"), "due": [runner.due]}

    def _update(self, runner: Runner) -> _Results:
        runner.evaluate(self._scalar("t"))
        self._tape.checks.clear()  # `step` and `outputs` make these checks
        runner.update(self._scalar("t"), self._scalar("slack"))
        held = []
        for name, key, shape in self.layouts["held"]:
            held.append(value := lift(runner.lives[name].added["held"][key]))
            if value.size != math.prod(shape):
                raise untraceable(name, f"p.{key} starts with shape {shape} and is updated to {value.shape}: use one")
            if value.dtype.kind == "f":
                self.types.pop((name, key), None)
            elif (name, key) in self.types:
                self.types[name, key] = value.dtype
        return {"next": [live.x for live in runner.lives.values()], "next_held": held, "due": [runner.due]}

    def _outputs(self, runner: Runner) -> _Results:
        runner.evaluate(self._scalar("t"))
        return {"y": [runner.values[key] for key in self.keys]}

    def _step(self, runner: Runner) -> _Results:
        t, dt = self._scalar("t"), self._scalar("dt")
        y = self._outputs(runner)
        return y | {"next": [runner.stepped(live, t, dt) for live in runner.lives.values() if len(live.x)]}

    def _derivative(self, runner: Runner) -> _Results:
        runner.evaluate(t := self._scalar("t"))
        return {"next": [runner.derivative(live, t) for live in runner.lives.values() if len(live.x)]}

    def _find_events(self) -> Events:
        """Trace the outputs and the derivative again, now with a symbol for each value that jumps."""
        self._phase = "switches"
        self._tape.begin(relations=True)
        runner, t = self._runner(), self._scalar("t")
        y, y_fault = _column(self._outputs(runner)["y"]), self._fault()
        slope = _column([runner.derivative(live, t) for live in runner.lives.values() if len(live.x)])
        events = Events(self._tape, self.symbols["t"], [y, slope])
        y, y_fault, slope, slope_fault = events.latched([y, y_fault, slope, self._fault()])
        self.symbols["modes"] = events.modes
        self.results |= {
            "latch": {"modes": events.latch},
            "switches": {"z": events.z, "instant": events.instant, "saturated": events.saturated},
            "latched_outputs": {"y": y, "fault": y_fault},
            "latched_derivative": {"next": slope, "fault": slope_fault},
        }
        return events


def _column(values: Sequence[Value]) -> ca.MX:
    return ca.vertcat(ca.MX(0, 1), *(lift(value).column() for value in values))


def _contents(p: Any) -> dict[str, Any]:
    """Enough of each value in p to see a change. The tuples in it are what `cached` remembers."""

    def content(value: Value) -> Any:
        array = value.ids if isinstance(value, Tracer) else value
        return array.tobytes() if isinstance(array, np.ndarray | np.generic) else id(value)

    return {key: content(value) for key, value in vars(p).items() if not isinstance(value, tuple)}
