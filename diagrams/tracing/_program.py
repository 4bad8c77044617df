"""A model traced into CasADi functions over the segments of one flat memory.

    prepare     parameters                            -> derived, x
    discretize  parameters, derived, dt               -> stepping
    start       t, x, u, parameters, derived          -> held, due
    update      t, slack, x, u, ..., held             -> next, next_held, due
    hoist       parameters, derived, stepping, held   -> cache
    outputs     t, x, u, cache                        -> y
    step        t, x, u, cache                        -> y, next
    derivative  t, x, u, cache                        -> next

`hoist` computes, once after each update, all that the last three need and that moves neither with time nor with
the state: a controller's gains, for instance. Each function but `hoist` also gives `fault`: the number of the
first `require` that failed, or 0, and the value for its message.
"""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from safecascade.core import Value, render
from safecascade.diagrams.model import Layout, Model, Runner, load

from ._symbolic_array import CHECKS, Checks, Tracer, lift
from ._symbolic_runner import TracingRunner, untraceable

#: Up to this many operations, straight-line scalar code is fastest and still compiles quickly.
_UNROLLED = 6000
_SLOW = ("parameters", "derived", "stepping", "held", "dt")


class Program:
    """`moving` names those of outputs, step and derivative that are wanted; `keys` are the signals in y."""

    def __init__(self, model: Model, keys: Sequence[str], moving: Sequence[str], *, aligned: bool = False) -> None:
        self.model, self.keys = model, keys
        self.functions: dict[str, ca.Function] = {}
        self.messages: list[str] = []
        self.layouts: dict[str, Layout] = {"derived": [], "stepping": [], "held": [], "x": []}
        self._constants: dict[str, dict[str, Value]] = {name: {} for name in model.blocks}
        self._symbols = {name: ca.MX.sym(name) for name in ("t", "dt", "slack")}
        self._symbols["u"] = ca.MX.sym("u", sum(signal.width for signal in model.inputs.values()))
        self._declare("parameters", model.parameter_layout)
        self._aligned = aligned
        with np.errstate(all="ignore"):
            self._define("prepare", self._trace(self._prepare))
            self._define("discretize", self._trace(self._discretize if "step" in moving else lambda runner: {}))
            self._define("start", self._trace(self._start))
            self._define("update", self._trace(self._update))
            self._hoist({name: self._trace(getattr(self, f"_{name}")) for name in moving})
        sizes = {name: symbol.numel() for name, symbol in self._symbols.items()}
        sizes = dict.fromkeys(("stepping", "y", "next"), 0) | sizes | {"fault": 2, "due": 1}
        sizes |= {"next": sizes["x"], "next_held": sizes["held"], "y": sum(model.signals[k].width for k in keys)}
        ends = np.cumsum(list(sizes.values())).tolist()
        self.segments = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
        #: The functions' scratch space follows the segments.
        self.work: int = ends[-1]
        self.size: int = self.work + max(f.sz_w() + f.sz_iw() for f in self.functions.values())

    def _declare(self, segment: str, layout: Layout) -> None:
        self.layouts[segment] = layout
        self._symbols[segment] = ca.MX.sym(segment, sum(int(np.prod(shape)) for _, _, shape in layout))

    def _scalar(self, name: str) -> Tracer:
        return Tracer(self._symbols[name], ())

    def _trace(self, body: Callable[[Runner], dict[str, list[Value]]]) -> dict[str, ca.MX]:
        """Run the body on a runner whose every value is a symbol."""
        runner = TracingRunner(self.model, self.keys)
        whole = {name: Tracer(symbol, (-1,)) for name, symbol in self._symbols.items()}
        for name, live in runner.lives.items():
            vars(live.p).update(self._constants[name])
        load(runner, self.layouts, whole)
        token = CHECKS.set(checks := Checks())
        try:
            results = {
                name: ca.vertcat(ca.MX(0, 1), *(lift(v).column() for v in values))
                for name, values in body(runner).items()
            }
        finally:
            CHECKS.reset(token)
        fault = ca.MX.zeros(2)
        for failed, message, value in reversed(checks.found):
            if message not in self.messages:
                self.messages.append(message)
            fault = ca.if_else(failed, ca.vertcat(self.messages.index(message) + 1, value), fault)
        return results | {"fault": ca.densify(fault)}

    def _gather(self, runner: Runner, phase: str) -> list[Value]:
        """What the blocks added in a phase. Values that need no symbol stay constants, unless they are held."""
        layout, values = [], []
        for name, live in runner.lives.items():
            for key, value in live.added[phase].items():
                if phase == "held" or isinstance(value, Tracer) or getattr(value, "dtype", None) == np.dtype(object):
                    with runner.inside(live):
                        values.append(lift(value))
                    layout.append((name, key, values[-1].shape))
                elif isinstance(value, list | tuple | dict):
                    raise untraceable(name, f"p.{key} is a {type(value).__name__}: make it an array")
                else:
                    self._constants[name][key] = value
        self._declare(phase, layout)
        return values

    def _prepare(self, runner: Runner) -> dict[str, list[Value]]:
        runner.prepare()
        self._declare("x", [(name, "", live.x.shape) for name, live in runner.lives.items()])
        return {"derived": self._gather(runner, "derived"), "x": [live.x for live in runner.lives.values()]}

    def _discretize(self, runner: Runner) -> dict[str, list[Value]]:
        if self._aligned:
            runner.require_aligned(self._scalar("dt"))
        runner.discretize(self._scalar("dt"))
        return {"stepping": self._gather(runner, "stepping")}

    def _start(self, runner: Runner) -> dict[str, list[Value]]:
        runner.start(self._scalar("t"))
        return {"held": self._gather(runner, "held"), "due": [runner.due]}

    def _update(self, runner: Runner) -> dict[str, list[Value]]:
        runner.evaluate(self._scalar("t"))
        CHECKS.get().found.clear()  # `step` and `outputs` make these checks
        runner.update(self._scalar("t"), self._scalar("slack"))
        held = [runner.lives[name].added["held"][key] for name, key, _ in self.layouts["held"]]
        return {"next": [live.x for live in runner.lives.values()], "next_held": held, "due": [runner.due]}

    def _outputs(self, runner: Runner) -> dict[str, list[Value]]:
        runner.evaluate(self._scalar("t"))
        return {"y": [runner.values[key] for key in self.keys]}

    def _step(self, runner: Runner) -> dict[str, list[Value]]:
        t, dt = self._scalar("t"), self._scalar("dt")
        y = self._outputs(runner)
        return y | {"next": [runner.stepped(live, t, dt) for live in runner.lives.values() if len(live.x)]}

    def _derivative(self, runner: Runner) -> dict[str, list[Value]]:
        runner.evaluate(t := self._scalar("t"))
        return {"next": [runner.derivative(live, t) for live in runner.lives.values() if len(live.x)]}

    def _hoist(self, traced: dict[str, dict[str, ca.MX]]) -> None:
        slow = ca.vertcat(*(self._symbols[name] for name in _SLOW if name in self._symbols))
        flat = [column for results in traced.values() for column in results.values()]
        flat, symbols, parts = ca.extract_parametric(ca.cse(flat), slow, {"extract_trivial": True})
        self._define("hoist", {"cache": ca.vertcat(ca.MX(0, 1), *(ca.vec(part.nz[:]) for part in parts))})
        cache = self._symbols["cache"] = ca.MX.sym("cache", sum(symbol.nnz() for symbol in symbols))
        pieces = ca.vertsplit(cache, np.cumsum([0] + [symbol.nnz() for symbol in symbols]).tolist())
        pieces = [ca.sparsity_cast(piece, symbol.sparsity()) for piece, symbol in zip(pieces, symbols, strict=True)]
        columns = iter(ca.substitute(flat, symbols, pieces) if symbols else flat)
        for name, results in traced.items():
            self._define(name, {key: next(columns) for key in results}, unroll=True)

    def _define(self, name: str, results: dict[str, ca.MX], unroll: bool = False) -> None:
        columns = [ca.densify(column) for column in results.values()]
        used = {symbol.name() for symbol in ca.symvar(ca.vertcat(*columns))}
        inputs = [key for key in self._symbols if key in used]
        arguments = [self._symbols[key] for key in inputs]
        function = ca.Function(f"sc_{name}", arguments, columns, inputs, list(results), {"cse": not unroll})
        if unroll and function.nnz_in() < _UNROLLED:
            try:
                scalar = function.expand(function.name(), {"cse": True})
            except RuntimeError:  # np.linalg.solve, for one, has no scalar form
                scalar = function
            if scalar.n_instructions() <= max(_UNROLLED, 2 * function.n_instructions()):
                function = scalar
        self.functions[name] = function

    @cached_property
    def source(self) -> str:
        """C for all the functions, and `sc_call_<name>(memory)` for each."""
        generator = ca.CodeGenerator("model", {"with_export": False, "static_aux": True, "verbose": False})
        for function in self.functions.values():
            generator.add(function)
        generated = re.sub(r"(/\* sc_(?:step|outputs|derivative):.*\n)((?:.*\n)*?\})", _tuned, generator.dump())
        return render("diagrams.tracing", "model.c.j2", generated=generated, program=self)


def _tuned(function: re.Match[str]) -> str:
    """Mark a function that runs at every step for the optimiser, and drop its tests for null arguments.

    The rest is larger and runs seldom, so optimising it would only cost time. `sc_call_*` passes every argument.
    """
    body = re.sub(r"arg\[\d\]\? (arg\[\d\]\[\d+\]) : 0|if \(res\[\d\]!=0\) ", r"\1", function[2])
    return f"{function[1]}SC_HOT {body}"
