"""What a port carries."""

from dataclasses import KW_ONLY, dataclass, field

from ._errors import InputError
from ._grid import Grid
from ._values import integer


@dataclass(frozen=True)
class Signal:
    """The type of a port. Units are labels: they must agree where both ends of a wire have one."""

    _: KW_ONLY
    unit: str = ""
    description: str = field(default="", compare=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def width(self) -> int:
        return self.shape[0] if self.shape else 1

    def _kind(self) -> str:
        return "scalar"

    def __str__(self) -> str:
        return self._kind() + (f" in {self.unit}" if self.unit else "")


@dataclass(frozen=True)
class Scalar(Signal):
    """One number."""


@dataclass(frozen=True)
class Vector(Signal):
    """A fixed count of numbers."""

    size: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", integer("size", self.size, 1, 1_000_000))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    def _kind(self) -> str:
        return f"vector of {self.size}"


@dataclass(frozen=True)
class Field(Signal):
    """A function of x, as its values at the `points` of a grid. `length_unit` and `time_unit` label x and t."""

    grid: Grid
    _: KW_ONLY
    length_unit: str = field(default="", compare=False)
    time_unit: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.grid, Grid):
            raise InputError(f"grid must be a Grid such as Grid('spectral', 20), got {self.grid!r}")

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.grid.size,)

    def _kind(self) -> str:
        return f"field on {self.grid}"


SCALAR = Scalar()


def signal_of(shape: tuple[int, ...]) -> Signal:
    if len(shape) > 1:
        raise InputError(f"a port carries a number or a flat vector, got shape {shape}: flatten it")
    return Vector(shape[0]) if shape else SCALAR


def mismatch(source: Signal, target: Signal) -> str | None:
    """The remedy if a wire cannot join the two, else None."""
    if isinstance(source, Field) and isinstance(target, Field) and source.grid != target.grid:
        return "give both blocks the same grid, or put a Resample block between them"
    if type(source) is not type(target) or source.shape != target.shape:
        return "give both ends the same type and size, or put a block between them that converts"
    if source.unit and target.unit and source.unit != target.unit:
        return "give both ends the same unit, or put a Gain between them that converts"
    return None
