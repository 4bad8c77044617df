"""The units in which a plant is stated."""

from dataclasses import dataclass, fields

from safecascade.core import InputError

_LONGEST = 32


@dataclass(frozen=True, kw_only=True)
class Units:
    """Labels for ports, axes, columns and FMU variables. They convert nothing, and "" means unknown.

    `load` is the unit of every state in Y, `output` that of y1 alone, `rod` that of u, and `input` that of U and δ.
    FMI hosts know Modelica's spellings best: "degC", "K", "W", "s", "min", "m", "mm".
    """

    time: str = ""
    length: str = ""
    load: str = ""
    output: str = ""
    rod: str = ""
    input: str = ""

    def __post_init__(self) -> None:
        for field in fields(self):
            label = getattr(self, field.name)
            if not isinstance(label, str) or not label.isprintable() or len(label) > _LONGEST:
                raise InputError(f'{field.name} must be a short label for a unit, such as "K", got {label!r:.60}')

    @property
    def y1(self) -> str:
        return self.output or self.load

    @property
    def duration(self) -> str:
        """The unit of a parameter that is a time. Unless told otherwise, FMI hosts count in seconds."""
        return self.time or "s"

    @property
    def rate(self) -> str:
        return f"1/{self.duration}"

    @property
    def diffusivity(self) -> str:
        return f"{self.length}2/{self.duration}" if self.length else ""


NO_UNITS = Units()
