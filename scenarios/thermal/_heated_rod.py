"""A heated rod and its load in physical terms, and the plant that they make."""

import math
from dataclasses import dataclass, fields

from safecascade.blocks.cascade import Plant
from safecascade.blocks.maths import Rod, Units
from safecascade.core import Grid, InputError, choice, number, positive, vector

_ABSOLUTE_ZERO = -273.15
_POSITIVE = ("conductivity", "density", "specific_heat", "length", "contact", "load_capacity", "diameter", "area")
_NOT_NEGATIVE = ("perimeter", "convection", "load_loss", "end_loss")
_TEMPERATURES = ("ambient", "rod_start", "load_start")


@dataclass(frozen=True, kw_only=True)
class HeatedRod:
    """A rod with a heater at one end and a load at the other, in SI units and °C. y1 is the load's temperature.

    Args:
        conductivity: Of the rod, in W/(m·K).
        density: Of the rod, in kg/m³.
        specific_heat: Of the rod, in J/(kg·K).
        length: From the load to the heater, in m.
        diameter: Of a round rod, in m. For another section give `area` and `perimeter`.
        area: Of the section, in m².
        perimeter: Of the section, in m. It is needed only with convection.
        convection: From the rod's side to the air, in W/(m²·K).
        convection_bounds: The least and the most that it may be, if it is not known. The loop then identifies it.
        contact: The conductance between the rod's end and the load, in W/K.
        load_capacity: The load's heat capacity, in J/K.
        load_loss: The conductance from the load to the air, in W/K.
        load_power: Heat that the load makes itself, in W.
        heater: "power" if U is the heater's power in W, or "temperature" if U is the rod end's temperature in °C.
        end_loss: The conductance from a power heater to the air, in W/K.
        ambient: The air's temperature, in °C.
        rod_start: The rod's first temperature, in °C. By default it is the load's.
        load_start: The load's first temperature, in °C. By default it is the air's.
    """

    conductivity: float
    density: float
    specific_heat: float
    length: float
    diameter: float | None = None
    area: float | None = None
    perimeter: float | None = None
    convection: float = 0.0
    convection_bounds: tuple[float, float] | None = None
    contact: float
    load_capacity: float
    load_loss: float = 0.0
    load_power: float = 0.0
    heater: str = "power"
    end_loss: float = 0.0
    ambient: float = 20.0
    rod_start: float | None = None
    load_start: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name in ("heater", "convection_bounds") or (value is None and field.default is None):
                continue
            vars(self)[name] = value = positive(name, value) if name in _POSITIVE else number(name, value)
            if name in _NOT_NEGATIVE and value < 0:
                raise InputError(f"{name} must not be negative, got {value:g}")
            if name in _TEMPERATURES and value < _ABSOLUTE_ZERO:
                raise InputError(f"{name} = {value:g} is below absolute zero: give it in °C")
        if choice("heater", self.heater, ("power", "temperature")) == "temperature" and self.end_loss:
            raise InputError('end_loss has no effect where the heater sets the temperature: use heater = "power"')
        if self.convection_bounds is not None:
            low, high = vector("convection_bounds", self.convection_bounds, 2, "lower, upper").tolist()
            if not 0 <= low <= high:
                raise InputError(f"convection_bounds must be from 0 up, the lower one first, got {[low, high]}")
            vars(self)["convection_bounds"] = (low, high)
        self._check_section()

    def _check_section(self) -> None:
        if (self.diameter is None) == (self.area is None) or None not in (self.diameter, self.perimeter):
            raise InputError("diameter, or else area and perimeter, must describe the section: give one of the two")
        if self.diameter is None and self.perimeter is None and (self.convection or self.convection_bounds):
            raise InputError("perimeter is missing, and convection acts on it: give it in m")
        # Products of extreme values can leave the range of doubles.
        for name in ("_conduction", "_capacity_per_length", "length", "b", "epsilon", "time_constant"):
            if not 1e-100 < getattr(self, name) < 1e100:
                raise InputError("the rod's dimensions and properties are beyond reason: give them in SI units")

    @property
    def _section(self) -> float:
        return self.area or math.pi / 4 * (self.diameter or 0.0) * (self.diameter or 0.0)

    @property
    def _conduction(self) -> float:
        """The heat flow along the rod for a unit of temperature gradient, in W·m/K."""
        return self.conductivity * self._section

    @property
    def _capacity_per_length(self) -> float:
        return self.density * self.specific_heat * self._section

    @property
    def epsilon(self) -> float:
        """The diffusivity ε, in m²/s."""
        return self._conduction / self._capacity_per_length

    @property
    def lam(self) -> float:
        """λ, in 1/s."""
        return self.lam_at(self.convection)

    def lam_at(self, convection: float) -> float:
        """λ for another convection coefficient."""
        perimeter = math.pi * self.diameter if self.diameter else self.perimeter or 0.0
        return 0.0 - convection * perimeter / self._capacity_per_length

    @property
    def b(self) -> float:
        """b, in 1/s."""
        return self.contact / self.load_capacity

    @property
    def time_constant(self) -> float:
        """How long the load lags behind the heated end without losses, in s.

        It is the sum of each heat capacity times the resistance between it and the heater.
        """
        rod_resistance, rod_capacity = self.length / self._conduction, self.length * self._capacity_per_length
        return rod_capacity * rod_resistance / 2 + self.load_capacity * (rod_resistance + 1 / self.contact)

    @property
    def start(self) -> tuple[float, float]:
        """The first temperatures of the load and of the rod."""
        load = self.ambient if self.load_start is None else self.load_start
        return load, load if self.rod_start is None else self.rod_start

    @property
    def rod(self) -> Rod:
        """The structure that the blocks of a loop share."""
        by_power = self.heater == "power"
        # The heat that leaves the rod's end, conduction·u_x(0), is contact·(u(0) − y1).
        q = self.contact / self._conduction
        return Rod(
            [[-(self.contact + self.load_loss) / self.load_capacity]],
            near_loss=q,
            near_load=[-q],
            input="flux" if by_power else "value",
            far_loss=self.end_loss / self._conduction,
            input_gain=1 / self._conduction if by_power else 1.0,
            ambient=self.ambient,
            source=[(self.load_loss * self.ambient + self.load_power) / self.load_capacity],
            units=Units(time="s", length="m", load="degC", rod="degC", input="W" if by_power else "degC"),
        )

    def plant(self, intervals: int = 20) -> Plant:
        """The plant block, on a spectral grid."""
        load, rod = self.start
        grid = Grid("spectral", intervals, self.length)
        return Plant(rod=self.rod, b=self.b, epsilon=self.epsilon, lam=self.lam, Y0=[load], u0=rod, grid=grid)
