"""An FMU's ModelStructure: which knowns each output, derivative and event indicator depends on."""

from typing import TypeAlias

import casadi as ca
import numpy as np

from safecascade.diagrams.tracing import Program

from ._interface import Interface, Role, Structure, Variable

#: Symbolic values by the segment of the memory that would hold them.
Memory: TypeAlias = dict[str, ca.MX]


def traced_structure(program: Program, face: Interface) -> Structure:
    """From the sparsity of the traced functions, so element by element.

    An output depends on an input that an update reads, because the update is redone if the host sets that input at
    the same instant. For the same reason it depends on an input that is latched at the start.
    """
    flow = _Flow(program, face)
    opening = flow.opening()
    running = flow.running(opening)
    # FMI 2 counts parameters among the knowns only at initialization, and time only if it is a variable.
    knowns: tuple[Role, ...] = ("input", "state", "time", "parameter") if face.fmi == 3 else ("input", "state")
    initial_knowns: tuple[Role, ...] = ("input", "time", "parameter")
    initial = flow.unknowns(flow.updated(opening), ("output", "least", "state", "derivative"), initial_knowns)
    return {
        "Outputs": flow.unknowns(flow.updated(running), ("output", "least"), knowns),
        "Derivatives": flow.unknowns(running, ("derivative",), knowns),
        "InitialUnknowns": initial,
        "EventIndicators": flow.unknowns(running, ("indicator",), knowns),
    }


class _Flow:
    """The traced functions, chained on symbols in the order in which an FMU calls them."""

    def __init__(self, program: Program, face: Interface) -> None:
        self.face = face
        self.functions = {name: _simplified(function) for name, function in program.functions.items()}
        sizes = {name: place.stop - place.start for name, place in program.segments.items()}
        self.free = {name: ca.MX.sym(name, sizes[name]) for name in ("t", "dt", "slack", "parameters", "x", "u")}

    def after(self, memory: Memory, *names: str) -> Memory:
        for name in names:
            function = self.functions[name]
            memory = memory | function.call({key: memory[key] for key in function.name_in()})
        return memory

    def pattern(self, values: ca.MX, segment: str) -> np.ndarray:
        """For each of the values, whether it depends on each element of the free segment."""
        function = ca.Function("f", list(self.free.values()), [values])
        sparsity = function.jac_sparsity(0, list(self.free).index(segment))
        return np.array(ca.DM(sparsity, 1).full(), dtype=bool).reshape(values.numel(), self.free[segment].numel())

    def opening(self) -> Memory:
        """At the start, where the state follows from the parameters."""
        parameters = self.free["parameters"]
        leaders = np.arange(parameters.numel())
        for follower, leader, size in self.face.ties:
            leaders[follower : follower + size] = range(leader, leader + size)
        tied = parameters[leaders.tolist()] if self.face.ties else parameters
        return self.after(self.free | {"parameters": tied}, "prepare", "discretize", "start", "hoist")

    def updated(self, memory: Memory) -> Memory:
        """After the updates of this instant, whether any is due or not."""
        if not self.face.updates:
            return memory
        memory = self.after(memory, "update")
        return self.after(memory | {"x": memory["next"], "held": memory["next_held"]}, "hoist")

    def running(self, opening: Memory) -> Memory:
        """At any later time. What the host cannot see depends on every parameter that has ever reached it."""
        hidden = ["held"] if self.face.having("state") else ["held", "x"]
        memory = opening if "x" in hidden else opening | {"x": self.free["x"]}
        if self.face.fmi == 2:
            return memory
        start, reached = memory, -1
        while True:
            later = self.updated(memory)
            if "x" in hidden:
                later = later | {"x": later["x"] + self.after(later, "step")["next"]}
            patterns = {name: self.pattern(later[name], "parameters") for name in hidden}
            reached_before, reached = reached, sum(int(pattern.sum()) for pattern in patterns.values())
            if reached == reached_before:
                return memory
            # Only the parameters are carried on: the inputs of an earlier update are not those of this instant.
            carried = {name: start[name] + self._sums(pattern) for name, pattern in patterns.items()}
            memory = self.after(start | carried, "hoist")

    def _sums(self, pattern: np.ndarray) -> ca.MX:
        """Values that depend on just the parameters which the pattern names."""
        if not pattern.any():
            return ca.MX.zeros(len(pattern))
        return ca.densify(ca.mtimes(ca.sparsify(ca.DM(1.0 * pattern)), self.free["parameters"]))

    def values(self, memory: Memory, role: Role) -> ca.MX:
        """All that have this role, such that a variable's offset finds it."""
        if role == "state":
            return memory["x"]
        if role == "derivative":
            return self.after(memory, "derivative")["next"]
        if role == "indicator":
            return self.after(memory, "latch", "switches")["z"][self.face.indicators]
        y = self.after(memory, "outputs")["y"]
        if role == "least":
            return ca.vertcat(*(y[signal] + (y[gate] if gate >= 0 else 0) for signal, gate in self.face.leasts))
        return y

    def unknowns(self, memory: Memory, roles: tuple[Role, ...], knowns: tuple[Role, ...]) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {unknown.reference: [] for unknown in self.face.having(*roles)}
        for role in filter(self.face.having, roles):
            values = self.values(memory, role)
            for causes in filter(None, map(self.face.having, knowns)):
                pattern = self.pattern(values, causes[0].segment)
                owners = np.full(pattern.shape[1], -1)  # the variable of each element; a tied parameter has none
                for cause in causes:
                    owners[_place(cause)] = cause.reference
                for unknown in self.face.having(role):
                    found[unknown.reference] += set(owners[pattern[_place(unknown)].any(axis=0)].tolist()) - {-1}
        return {reference: sorted(needs) for reference, needs in found.items()}


def _simplified(function: ca.Function) -> ca.Function:
    """A trace keeps 0·a, since a may be NaN, but that is no dependency. Calling it on new symbols drops such terms."""
    if not function.is_a("SXFunction"):
        return function
    arguments = [ca.SX.sym(name, function.sparsity_in(name)) for name in function.name_in()]
    results = [ca.densify(result) for result in function.call(arguments, True, False)]
    return ca.Function(function.name(), arguments, results, function.name_in(), function.name_out())


def _place(variable: Variable) -> slice:
    return slice(variable.offset, variable.offset + variable.size)
