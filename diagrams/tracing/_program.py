"""A model traced into CasADi functions over the segments of one flat memory.

    prepare     parameters                            -> derived, x
    discretize  parameters, derived, dt               -> stepping
    start       t, x, u, parameters, derived          -> held, due
    update      t, slack, x, u, ..., held             -> next, next_held, due
    hoist       parameters, derived, stepping, held   -> cache
    outputs     t, x, u, cache                        -> y
    step        t, x, u, cache                        -> y, next
    derivative  t, x, u, cache                        -> next

`hoist` computes, once after each update, all that the functions below it need and that moves neither with time nor
with the state: a controller's gains, for instance. Each of the others also gives `fault`: the number of the first
`require` that failed, or 0, and the value for its message.

Costly checks that seldom matter are left out of `step`, whose fault is then −1 where they do. `step_fault` has
them all, and whoever calls `step` calls that in turn.

For a solver that handles events (see _switches.py) there are four more:

    latch               t, x, u, cache          -> modes
    switches            t, x, u, cache, modes   -> z, instant, saturated
    latched_outputs     t, x, u, cache, modes   -> y, fault
    latched_derivative  t, x, u, cache, modes   -> next, fault
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate, zip_longest

import casadi as ca

from safecascade.core import Value
from safecascade.diagrams.model import Model, Runner

from ._c_source import c_source, c_source_for_lanes, is_optimised
from ._cache_key import Reach
from ._straight_line import statements
from ._switches import Switch
from ._symbolic_runner import untraceable
from ._trace import Columns, Trace, restore
from .symbols import simplifying

#: Up to this many operations, straight-line scalar code is fastest and still compiles quickly.
_UNROLLED = 8000
#: A matrix product may read a few numbers past the cache. One more is for the use of `Native`.
_MARGIN = 8 + 1
_SLOW_SEGMENTS = ("parameters", "derived", "stepping", "held", "dt")
_SELDOM = ("prepare", "discretize", "start", "update")


class Program:
    """`moving` names those of outputs, step and derivative that are wanted; `keys` are the signals in y.

    With `aligned`, `discretize` refuses a step that does not divide every period. With `switches`, there are the
    functions for events.
    """

    def __init__(
        self,
        model: Model,
        keys: Sequence[str],
        moving: Sequence[str],
        *,
        aligned: bool = False,
        switches: bool = False,
    ) -> None:
        self.model, self.keys = model, keys
        tracing = partial(Trace, model, keys, moving, aligned=aligned, switches=switches)
        trace = tracing()
        reach = {name: found for name, block in model.blocks.items() if (found := Reach(block)).foreign}
        #: The blocks that run code from outside this library.
        self.foreign = list(reach)
        #: Those of them whose calls have side effects, so that only a comparison at every step can vouch for them.
        self.restless = _restless(trace, tracing(reach=reach), reach) if reach else []
        self.layouts, self.messages, self.constants = trace.layouts, trace.messages, trace.constants
        self.types, self._symbols = trace.types, trace.symbols
        self.switches: tuple[Switch, ...] = tuple(trace.events.switches) if trace.events else ()
        #: The block of each element of the segment `saturated`.
        self.limiters = trace.events.limiters if trace.events else []
        self.functions: dict[str, ca.Function] = {}
        with simplifying(False):
            for name in _SELDOM:
                self._define(name, trace.results[name])
            frequent = {name: columns for name, columns in trace.results.items() if name not in _SELDOM}
            for name, columns in self._hoisted(frequent).items():
                self._define(name, columns, unroll=True)
        self._lay_out()
        del self._symbols  # which cannot be pickled

    def restore(self, runner: Runner, segments: Mapping[str, Value], names: Sequence[str]) -> None:
        """Give a runner in Python the values of the named segments, and the inputs."""
        restore(runner, {name: self.layouts[name] for name in names}, self.types, segments)

    def _hoisted(self, traced: dict[str, Columns]) -> dict[str, Columns]:
        """Define `hoist`, and give the other functions in terms of its cache."""
        slow = ca.vertcat(*(self._symbols[name] for name in _SLOW_SEGMENTS if name in self._symbols))
        flat = [column for columns in traced.values() for column in columns.values()]
        whole, stand_ins, parts = ca.extract_parametric(ca.vertcat(*ca.cse(flat)), slow, {"extract_trivial": True})
        flat = _cut(whole, [column.numel() for column in flat])
        self._define("hoist", {"cache": ca.vertcat(ca.MX(0, 1), *(ca.vec(part.nz[:]) for part in parts))})
        ends = [0, *accumulate(stand_in.nnz() for stand_in in stand_ins)]
        cache = self._symbols["cache"] = ca.MX.sym("cache", ends[-1])
        if stand_ins:
            pieces = zip(ca.vertsplit(cache, ends), stand_ins, strict=True)
            flat = ca.substitute(flat, stand_ins, [ca.sparsity_cast(piece, s.sparsity()) for piece, s in pieces])
        remaining = iter(flat)
        return {name: {segment: next(remaining) for segment in columns} for name, columns in traced.items()}

    def _define(self, name: str, results: Columns, unroll: bool = False) -> None:
        columns = [ca.densify(column) for column in results.values()]
        used = {symbol.name() for symbol in ca.symvar(ca.vertcat(*columns))}
        inputs = [segment for segment in self._symbols if segment in used]
        arguments = [self._symbols[segment] for segment in inputs]
        function = ca.Function(f"sc_{name}", arguments, columns, inputs, list(results), {"cse": not unroll})
        self.functions[name] = _unrolled(function) if unroll else function

    def _lay_out(self) -> None:
        # With `fault` first no other segment starts where the memory does, which C would take for an alias.
        sizes = {"fault": 2, "stepping": 0, "y": 0, "next": 0}
        sizes |= {name: symbol.numel() for name, symbol in self._symbols.items()}
        sizes |= {"due": 1, "next": sizes["x"], "next_held": sizes["held"]}
        for function in self.functions.values():
            sizes |= {segment: function.numel_out(segment) for segment in function.name_out()}
        ends = list(accumulate(sizes.values()))
        self.segments = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
        #: Where the segments end, and where the functions' scratch space does if it follows them.
        self.work: int = ends[-1] + _MARGIN
        self.size: int = self.work + max(f.sz_w() + f.sz_iw() for f in self.functions.values())

    @cached_property
    def places(self) -> dict[str, list[tuple[str, str, slice, tuple[int, ...]]]]:
        """For each segment with a layout: the block, the name, the place in memory and the shape of each value."""
        found: dict[str, list[tuple[str, str, slice, tuple[int, ...]]]] = {segment: [] for segment in self.layouts}
        for segment, layout in self.layouts.items():
            end = self.segments[segment].start
            for name, key, shape in layout:
                found[segment].append((name, key, slice(end, end := end + math.prod(shape)), shape))
        return found

    @cached_property
    def source(self) -> str:
        """C for all the functions, and `sc_call_<name>(memory)` for each. Every name in it is static."""
        return c_source(self.functions, self._statements, self.segments, self.work, self.size)

    @cached_property
    def _statements(self) -> dict[str, list[str]]:
        """The bodies of the functions on scalars."""
        return {name: statements(f, self.segments) for name, f in self.functions.items() if f.is_a("SXFunction")}

    @cached_property
    def fits_lanes(self) -> bool:
        """Whether the step is straight-line code of a length that compiles quickly."""
        return self.functions["step"].is_a("SXFunction") and is_optimised(self.functions["step"])

    def source_for_lanes(self, lanes: int) -> str:
        """C for `sc_step_lanes`, the step on a memory of vectors that have a lane for each run."""
        return c_source_for_lanes(self._statements["step"], self.segments, lanes)


def _cut(whole: ca.MX, sizes: Sequence[int]) -> list[ca.MX]:
    """Pieces of a column that each depend only on their own elements, which those of `vertsplit` do not."""
    parts = [whole.dep(k) for k in range(whole.n_dep())] if whole.is_op(ca.OP_VERTCAT) else [whole]
    parts.reverse()
    pieces = []
    for size in sizes:
        taken = [ca.MX(0, 1)]
        while size:
            part = parts.pop()
            if part.numel() > size:
                parts.append(part[size:])
                part = part[:size]
            taken.append(part)
            size -= part.numel()
        pieces.append(ca.vertcat(*taken))
    return pieces


def _unrolled(function: ca.Function) -> ca.Function:
    """The function on scalars, unless it is too large for that."""
    most = max(_UNROLLED, 2 * function.n_instructions())
    if function.nnz_in() >= _UNROLLED or _scalar_count(function) > 4 * most:
        return function
    try:
        scalar = function.expand(function.name(), {"cse": True})
    except RuntimeError:  # the search in a long table has no scalar form
        return function
    return scalar if scalar.n_instructions() <= most else function


def _scalar_count(function: ca.Function) -> float:
    """Roughly how many operations on scalars it makes. To unroll it and count them can take minutes."""
    count = 0.0
    for node in map(function.instruction_MX, range(function.n_instructions())):
        operation = node.op()
        if operation == ca.OP_SOLVE:
            return math.inf
        if operation == ca.OP_MTIMES:
            count += 2 * node.dep(1).nnz() * node.dep(2).nnz() / node.dep(2).size1()
        elif node.is_binary() or node.is_unary():
            count += node.nnz()
    return count


def _restless(first: Trace, second: Trace, reach: Mapping[str, Reach]) -> list[str]:
    """Refuse a block that traces differently the second time, and name those that changed something."""
    for call, again in zip_longest(first.calls, second.calls):
        if call != again:
            reason = "two calls with the same arguments differ, so it has a memory of its own or draws random numbers"
            raise untraceable((call or again)[0], f"{reason}: keep all state in x, and take noise from a Noise block")
    blocks = first.model.blocks
    return [name for name in reach if name in second.restless or Reach(blocks[name]).key != reach[name].key]
