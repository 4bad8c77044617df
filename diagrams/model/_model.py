"""A diagram flattened to blocks and wires, with the order in which its outputs are computed."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from safecascade.core import Block, InputError, Signal, WiringError, suggest, unwrapped

from ._order import Loop, Plan, graph_of, plan
from ._requirement import Requirement

B = TypeVar("B", bound=Block)
T = TypeVar("T")
#: In `Model.order`, the stand-in for a port where a block's `start` runs.
START = "(start)"
#: The block, the name and the shape of each value in a flat vector.
Layout = list[tuple[str, str, tuple[int, ...]]]


def split(key: str) -> tuple[str, str]:
    """("a.b", "c") for "a.b.c"."""
    block, _, port = key.rpartition(".")
    return block, port


def of_structure(function: Callable[["Model"], T]) -> Callable[["Model"], T]:
    """For a function that reads no parameter's value. A model and its twins share its result: do not change it."""

    @wraps(function)
    def once(model: "Model") -> T:
        if function.__qualname__ not in model.shared:
            model.shared[function.__qualname__] = function(model)
        return model.shared[function.__qualname__]

    return once


@dataclass(frozen=True)
class Model:
    """Ports and parameters are "block.name". An input of the whole model has a name without a dot."""

    blocks: Mapping[str, Block]
    #: For each input port, the output port or the model's input that feeds it.
    sources: Mapping[str, str]
    inputs: Mapping[str, Signal] = field(default_factory=dict)
    #: Exposed outputs, those of inner diagrams too, and the port behind each.
    aliases: Mapping[str, str] = field(default_factory=dict)
    #: For each tied parameter, the one whose value it takes.
    ties: Mapping[str, str] = field(default_factory=dict)
    requirements: tuple[Requirement, ...] = ()
    #: Why the requirements may be incomplete, so that no run can be called safe; empty if they are not.
    doubt: str = ""
    #: For each requirement whose deadline follows a parameter, by its name: that parameter.
    deadlines: Mapping[str, str] = field(default_factory=dict)
    #: What `of_structure` keeps. A model made by `dataclasses.replace` starts afresh.
    shared: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def twin(self, **changes: Any) -> "Model":
        """A copy with other fields that differs only in values: of parameters, of deadlines, and what is tied."""
        twin = object.__new__(Model)
        vars(twin).update(vars(self), **changes)
        return twin

    def is_twin_of(self, other: "Model") -> bool:
        return self.shared is other.shared

    @property
    @of_structure
    def signals(self) -> dict[str, Signal]:
        return {f"{name}.{port}": o.signal for name, block in self.blocks.items() for port, o in block.outputs.items()}

    @property
    @of_structure
    def recorded(self) -> list[str]:
        """The outputs that a run keeps unless it is told otherwise."""
        blocks = self.blocks.items()
        return [f"{name}.{port}" for name, block in blocks for port, output in block.outputs.items() if output.recorded]

    @property
    def outputs(self) -> dict[str, str]:
        """The model's own exposed outputs."""
        return {name: key for name, key in self.aliases.items() if "." not in name}

    @property
    def parameter_layout(self) -> Layout:
        return [(name, key, np.shape(v)) for name, block in self.blocks.items() for key, v in block.parameters.items()]

    @cached_property
    def _required(self) -> dict[str, tuple[str, ...]]:
        """What each output port and each block's start cannot do without."""
        needs = {}
        for name, block in self.blocks.items():
            start = f"{name}.{START}"
            needs[start] = tuple(self.sources[f"{name}.{read}"] for read in block.start_reads)
            for port, output in block.outputs.items():
                needs[f"{name}.{port}"] = (start, *(self.sources[f"{name}.{read}"] for read in output.reads))
        return needs

    @cached_property
    def granted_wants(self) -> dict[str, list[str]]:
        """For each block that `wants` inputs, those that can be known before its start."""
        granted: dict[str, list[str]] = {name: [] for name, block in self.blocks.items() if block.wants}
        if granted:
            import networkx as nx

            graph = graph_of(self._required)
            for name, ports in granted.items():
                for port in self.blocks[name].wants:
                    source, start = self.sources[f"{name}.{port}"], f"{name}.{START}"
                    if source not in graph or not nx.has_path(graph, start, source):
                        graph.add_edge(source, start)
                        ports.append(port)
        return granted

    @cached_property
    def needs(self) -> dict[str, tuple[str, ...]]:
        """For each output port and each block's start, what must be known first."""
        needs = dict(self._required)
        for name, ports in self.granted_wants.items():
            needs[f"{name}.{START}"] += tuple(self.sources[f"{name}.{port}"] for port in ports)
        return needs

    @property
    def order(self) -> tuple[str, ...]:
        """The outputs and the starts, each after those that it needs, as far as algebraic loops allow."""
        return self.plan.order

    @cached_property
    def plan(self) -> Plan:
        whole = plan(self.needs, self._widths)
        for loop in whole.loops:
            self._require_solvable(loop)
        return whole

    def plan_without(self, held: Collection[str]) -> Plan:
        """The plan for a time at which these outputs stand still. That may open a loop."""
        return plan({key: () if key in held else needs for key, needs in self.needs.items()}, self._widths)

    @property
    def _widths(self) -> dict[str, int]:
        return {key: signal.width for key, signal in self.signals.items()}

    def _require_solvable(self, loop: Loop) -> None:
        for name, port in map(split, loop.members):
            if port == START or not self.blocks[name].can_be_tried:
                cause = "starts from a signal in the loop" if port == START else "cannot be tried with other inputs"
                path = [key for key in loop.path[:-1] if not key.endswith(START)]
                raise WiringError(
                    f"algebraic loop: {' -> '.join([*path, path[0]])}. Each of these outputs reads the one before it "
                    f"directly, and it cannot be solved, because {name} {cause}: put a block with a state (a "
                    "StateSpace lag or a Delay) on one of the wires"
                )

    def direct_inputs(self, key: str) -> set[str]:
        """The model's inputs that reach an output without passing through a state."""
        import networkx as nx

        return nx.ancestors(graph_of(self.needs), key) & set(self.inputs)

    def upstream(self, *names: str) -> set[str]:
        """These blocks, and those from which a wire leads to one of them, directly or through others."""
        found = set(names)
        while more := {split(out)[0] for to, out in self.sources.items() if split(to)[0] in found} - found:
            found |= more
        return found & self.blocks.keys()  # an input of the whole model is no block

    def resolve(self, name: str) -> str:
        """The output port that a user's name stands for."""
        key = self.aliases.get(name, name)
        if key not in self.signals:
            raise InputError(f"there is no output {name}: {suggest(name, [*self.signals, *self.aliases])}")
        return key

    def only(self, kind: type[B]) -> tuple[str, B] | None:
        """The name and the block of this kind, if there is exactly one."""
        found = [(name, inner) for name, block in self.blocks.items() if isinstance(inner := unwrapped(block), kind)]
        return found[0] if len(found) == 1 else None

    def require_closed(self) -> None:
        for name in self.inputs:
            raise WiringError(
                f"the diagram's input {name} has no source: add the diagram to another one and connect it there"
            )
