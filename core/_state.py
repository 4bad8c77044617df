"""Names for the parts of a block's state."""

import math
from types import SimpleNamespace

import numpy as np

from ._errors import InputError, suggest
from ._values import Value


class StateLayout:
    """The parts of a state vector, in order: `StateLayout(position=3, mass=(), covariance=(3, 3))`.

    Each part is given a length or a shape; `()` is a single number. It works in every engine and FMU.
    """

    def __init__(self, /, **shapes: int | tuple[int, ...]) -> None:
        self.shapes = {name: (shape,) if isinstance(shape, int) else tuple(shape) for name, shape in shapes.items()}
        #: Where each part stands in the vector. Indexing with one of these is the quickest way to read a part.
        self.places: dict[str, slice | int] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            count = math.prod(shape)
            self.places[name] = slice(self.size, self.size + count) if shape else self.size
            self.size += count

    def part(self, x: Value, name: str) -> Value:
        """One part of the state x, in its own shape."""
        value, shape = x[self.places[name]], self.shapes[name]
        return value.reshape(shape) if len(shape) > 1 else value

    def unpack(self, x: Value) -> SimpleNamespace:
        """All parts of the state x, as attributes."""
        return SimpleNamespace(**{name: self.part(x, name) for name in self.shapes})

    def pack(self, /, **parts: Value) -> Value:
        """The state, or its derivative, from a value for every part."""
        if parts.keys() != self.shapes.keys():
            for name in parts.keys() - self.shapes.keys():
                raise InputError(f"the state has no part {name}: {suggest(name, self.shapes)}")
            missing = ", ".join(name for name in self.shapes if name not in parts)
            raise InputError(f"the state lacks {missing}: give a value for every part")
        flat = []
        for name, shape in self.shapes.items():
            value = parts[name]
            if not hasattr(value, "shape"):
                value = np.stack(value) if isinstance(value, list | tuple) else np.float64(value)
            if value.shape != shape:
                raise InputError(f"the part {name} of the state has shape {value.shape}, but {shape} is declared")
            flat.append(value if len(shape) == 1 else value.reshape(-1))
        return np.concatenate(flat)
