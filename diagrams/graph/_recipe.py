"""What studies and exports need of a scenario, which stands in a higher layer than they do."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Self

from safecascade.core import InputError, positive

from ._diagram import Diagram


class Recipe(ABC):
    """Builds a diagram from named values, some of which may be left to an automatic design."""

    name: str
    stop: float
    step: float

    @abstractmethod
    def __getitem__(self, key: str) -> Any: ...

    @abstractmethod
    def with_values(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values."""

    @abstractmethod
    def as_parameters(self, changes: Mapping[str, Any]) -> dict[str, Any] | None:
        """The changes to the parameters of `draft` that amount to these; None if more than parameters would change."""

    @abstractmethod
    def diagram(self, *, engine: str = "python") -> Diagram:
        """The diagram, after the automatic designs."""

    @abstractmethod
    def draft(self) -> Diagram:
        """The diagram before the automatic designs, with placeholders for their results."""

    @abstractmethod
    def settled(self, engine: str) -> tuple[Self, dict[str, Any]]:
        """A copy with the automatic designs carried out, and the entries in which a summary reports them."""

    @abstractmethod
    def designs_ignore(self, keys: Collection[str]) -> bool:
        """Whether the automatic designs come out the same for all values of these keys."""

    @abstractmethod
    def spelling(self, key: str) -> str:
        """The key as a table should head its column. An unknown key is refused."""

    @abstractmethod
    def all_values(self) -> Mapping[str, Any]:
        """Every value by its key, the defaults included."""


def timing(system: Recipe | Diagram, stop: float | None, step: float | None) -> tuple[float, float]:
    """The stop and the step given, or else a scenario's own."""
    if isinstance(system, Recipe):
        stop, step = system.stop if stop is None else stop, system.step if step is None else step
    elif not isinstance(system, Diagram):
        raise InputError(f"expected a Scenario or a Diagram, got {system!r}: wrap a name or a path in Scenario()")
    elif stop is None or step is None:
        raise InputError("a diagram has no stop and step of its own: pass both")
    return positive("stop", stop), positive("step", step)
