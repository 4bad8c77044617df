"""A model's step as a loaded library, kept for as long as its trace is certain to hold."""

import ctypes
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from safecascade.core import InputError, shipped
from safecascade.diagrams.model import Model
from safecascade.diagrams.tracing import Program, structure, toolchain

from ._lanes import Lanes

#: So many builds stay loaded.
_KEPT = 16
#: To compile the step for lanes takes about as long as lanes save on this many steps.
WORTH_LANES = 2_000_000


@dataclass(eq=False)
class Build:
    program: Program
    #: None if there is no compiler.
    library: ctypes.CDLL | None
    #: The length of the longest run that has been compared with Python.
    compared_until: float = 0.0
    #: The parameters and the step of the latest such run. To repeat it needs no comparison.
    compared_values: tuple[bytes, float] | None = None
    _lanes: Lanes | None = None
    #: How many steps batches have made, or are known to be about to.
    steps_in_batches: float = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process takes it among its own builds, and need not trace."""
        return _adopt, (self.program, self.compared_until, self.steps_in_batches)

    @property
    def stretch(self) -> int:
        """How many steps take a fraction of a second."""
        return max(64, min(16384, 2**28 // self.program.size))

    def lanes_for(self, steps: int) -> Lanes | None:
        """The step in lanes, once batches have asked for enough steps to pay for compiling it."""
        self.steps_in_batches += steps
        wanted = not self._lanes and self.steps_in_batches >= WORTH_LANES and self.program.fits_lanes
        if wanted and self.library and (command := toolchain.compiler()):
            try:
                self._lanes = Lanes(self.program, self.library, command)
            except InputError:  # a compiler without vector types; the runs are the same one by one
                self.steps_in_batches = -float("inf")
        return self._lanes


#: The keys are compared and not hashed, as that is quicker where most of their parts are the same objects.
_built: list[tuple[Hashable, Build]] = []


def _earlier_build(key: Hashable) -> Build | None:
    """The key is the model's `structure` and its outputs."""
    return next((known for earlier, known in reversed(_built) if earlier == key), None)


class Finder:
    """Looks up the earlier builds of many models at one instant, in which nothing that their blocks read changes."""

    def __init__(self) -> None:
        self._latest: tuple[Model, Sequence[str], Build] | None = None

    def build_of(self, model: Model, keys: Sequence[str]) -> Build | None:
        if self._latest and model.is_twin_of(self._latest[0]) and keys == self._latest[1]:
            return self._latest[2]
        found = _earlier_build((structure(model), tuple(keys)))
        self._latest = (model, keys, found) if found else None
        return found


def build(model: Model, keys: Sequence[str]) -> Build:
    """It is traced anew unless it is certain that an earlier trace is the same."""
    key = structure(model), tuple(keys)
    if (known := _earlier_build(key)) and (known.library or not toolchain.compiler()):
        return known
    return _loaded(Program(model, keys, ["step"], aligned=True), key)


def _adopt(program: Program, compared_until: float, steps_in_batches: float) -> Build:
    key = structure(program.model), tuple(program.keys)
    built = _earlier_build(key) or _loaded(program, key)
    built.compared_until = max(built.compared_until, compared_until)
    built.steps_in_batches += steps_in_batches
    return built


def _loaded(program: Program, key: tuple[Hashable | None, tuple[str, ...]]) -> Build:
    new = Build(program, None)
    if command := toolchain.compiler():
        source = program.source + shipped("diagrams.tracing", "c/memory.h") + shipped("diagrams.engines", "c/loop.c")
        # One run gains nothing from wider vectors than these, which slow some processors down.
        flags = ["-mavx2"] if toolchain.vector_unit()[0] >= 4 else []
        new.library = ctypes.CDLL(str(toolchain.build(source, [*command, *flags])))
    if key[0] is not None and not program.restless:
        _built[:] = [*_built[1 - _KEPT :], (key, new)]
    return new
