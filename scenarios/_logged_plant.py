"""A scenario's plant as the log's sensors see it, for any values of the keys that are fitted."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from safecascade.blocks.cascade import Plant
from safecascade.core import Array, Grid, InputError, blaming, interpolation, named_values
from safecascade.scenarios.reading import REQUIRED
from safecascade.scenarios.thermal import HeatedRod
from safecascade.studies.fitting import Estimate, Observed, Record, Unknown

from . import _wiring, thermal
from ._keys import KEYS
from ._log_keys import LogKeys, single_numbers

Fitted = Mapping[str, float]


class LoggedPlant(ABC):
    """The equations are the plant block's own, on a spectral grid whatever the scenario simulates on."""

    #: The keys that a log can tell about: those that must be positive, and those that may be 0.
    positive: tuple[str, ...]
    others: tuple[str, ...]

    def __init__(self, given: Mapping[str, Any], keys: LogKeys) -> None:
        for key in (entry.key for entry in keys.free if entry.key not in self.positive + self.others):
            fittable = ", ".join(self.positive + self.others)
            raise InputError(f"log.free: {key} cannot be fitted in this scenario: choose from {fittable}")
        self.given, self.keys = given, keys
        self.values = self.first_values()
        self._free = {str(entry): entry for entry in single_numbers(keys.free, self.values)}

    @abstractmethod
    def first_values(self) -> dict[str, Any]:
        """The keys that make up the plant, with their defaults."""

    @abstractmethod
    def plant(self, values: Mapping[str, Any], intervals: int) -> Plant: ...

    @abstractmethod
    def scale(self, key: str, slowest_rate: float, swing: float, fitted: Fitted) -> float:
        """The size at which a key that may be 0 begins to matter, in logs of this duration and range of readings."""

    @abstractmethod
    def identifier_keys(self, estimates: Mapping[str, Estimate]) -> dict[str, Any]:
        """The identifier's bounds from the intervals. None removes a key."""

    def allowed(self, key: str, estimate: Estimate) -> Estimate:
        """The estimate within the values that the key may have."""
        return estimate

    def with_values(self, fitted: Fitted) -> dict[str, Any]:
        """The scenario's keys that hold these numbers."""
        arrays = {entry.key: np.array(self.values[entry.key], dtype=float) for entry in self._free.values()}
        for name, entry in self._free.items():
            arrays[entry.key][entry.place] = fitted[name]
        return {key: array.tolist() for key, array in arrays.items()}

    def observed(self, fitted: Fitted, intervals: int) -> Observed:
        plant, rod, load = self.plant(self.values | self.with_values(fitted), intervals), self.keys.rod, self.keys.load
        for column in (column for column, x in rod.items() if not 0 <= x <= plant.grid.length):
            raise InputError(
                f"log.rod: {column} is at {rod[column]:g}, off the rod: give its distance from the load's end, "
                f"from 0 to the length, {plant.grid.length:g}"
            )
        for column in (column for column, state in load.items() if state >= len(plant.A)):
            raise InputError(f"log.load: {column} is y{load[column] + 1}, but the load has {len(plant.A)} states")
        p = named_values(plant.parameters)
        p = named_values(vars(p) | plant.prepare(p))
        linear = plant.held_input_dynamics(p)
        assert linear is not None  # the stepper is exact
        on_the_rod = _sensing(plant.grid, tuple(rod.values())) @ linear.outputs["u"]
        of_the_load = linear.outputs["Y"][[*load.values()]]
        return Observed(linear.A, linear.B[:, 0], linear.drift, np.vstack([on_the_rod, of_the_load]), len(plant.A))

    def unknowns(self, records: Sequence[Record]) -> list[Unknown]:
        slowest_rate = 1 / max(record.duration for record in records)
        swing = max(float(np.nanmax(record.readings) - np.nanmin(record.readings)) for record in records) or 1.0
        return [
            Unknown(
                name,
                float(np.array(self.values[key])[index]),
                None if key in self.positive else partial(self.scale, key, slowest_rate, swing),
            )
            for name, (key, index) in self._free.items()
        ]


def logged_plant(given: Mapping[str, Any], keys: LogKeys) -> LoggedPlant:
    return (_ByPhysicalData if thermal.is_used(given) else _ByCoefficients)(given, keys)


@lru_cache(maxsize=8)
def _sensing(grid: Grid, positions: tuple[float, ...]) -> Array:
    return interpolation(grid, np.array(positions))


def _section(name: str, keys: str) -> tuple[str, ...]:
    return tuple(f"{name}.{key}" for key in keys.split())


class _ByCoefficients(LoggedPlant):
    """The section [plant]. It may leave out the load, and its initial state plays no part."""

    positive = _section("plant", "epsilon b length input_gain")
    others = _section("plant", "lambda near_loss far_loss ambient A direction near_load source")

    def first_values(self) -> dict[str, Any]:
        values = {key: self.given.get(key, default) for key, (_, default) in KEYS.items()}
        free = [entry.key for entry in self.keys.free]
        if "plant.A" not in self.given:
            of_the_load = [
                key for key in _section("plant", "A b direction near_load source") if key in [*self.given, *free]
            ]
            for key in ["log.load"] * bool(self.keys.load) + of_the_load:
                raise InputError(f"{key} needs a load, and plant.A is missing: add A = ... and b = ... under [plant]")
            values |= {"plant.A": [[0.0]], "plant.b": 1.0}  # the plant block needs a load; no sensor sees this one
        for key in (key for key in _section("plant", "epsilon lambda b") if values[key] is REQUIRED):
            raise InputError(f"{key} is missing: add it under [plant], as a first guess if it is to be fitted")
        for key in {*free} & {"plant.far_loss", "plant.input_gain"} if values["plant.input"] != "flux" else ():
            raise InputError(f'log.free: {key} has no meaning where U is the far end\'s value: set input = "flux"')
        order = len(values["plant.A"]) if isinstance(values["plant.A"], list) else 1
        values |= {"plant.Y0": [0.0] * order, "plant.u0": 0.0, "plant.stepper": "exact", "grid.scheme": "spectral"}
        # The rod knows the defaults of its lists, such as the direction, and refuses lists of the wrong length.
        rod = self.plant(values, 2).rod
        return values | {
            f"plant.{key}": getattr(rod, key).tolist() for key in ("A", "direction", "near_load", "source")
        }

    def plant(self, values: Mapping[str, Any], intervals: int) -> Plant:
        return _wiring.plant({**values, "grid.intervals": intervals})

    def scale(self, key: str, slowest_rate: float, swing: float, fitted: Fitted) -> float:
        epsilon, length = (fitted.get(name, self.values[name]) for name in ("plant.epsilon", "plant.length"))
        load_rate = max(slowest_rate, np.abs(self.values["plant.A"]).max())
        scales = {
            "plant.lambda": max(epsilon / length**2, slowest_rate),
            "plant.ambient": swing,
            "plant.A": load_rate,
            "plant.source": swing * load_rate,
            "plant.direction": np.abs(self.values["plant.direction"]).max(),
        }
        return float(scales.get(key, 1 / length))  # the rest are the gains of the two ends

    def identifier_keys(self, estimates: Mapping[str, Estimate]) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for name in ("lambda", "b"):
            if (own := estimates.get(f"plant.{name}")) and own.determined:
                keys |= {f"identifier.{name}_bounds": [own.low, own.high], f"identifier.{name}0": own.value}
        if keys and not any(key.startswith("identifier.") for key in self.given):
            keys["identifier.enabled"] = False  # it would also need a period, which is the user's choice
        return keys


class _ByPhysicalData(LoggedPlant):
    """The section [thermal]."""

    positive = _section("thermal", "conductivity density specific_heat length contact load_capacity")
    _losses = _section("thermal", "convection load_loss end_loss")
    others = _losses + _section("thermal", "load_power ambient")

    def first_values(self) -> dict[str, Any]:
        values = {f"thermal.{name}": value for name, value in thermal.section_of(thermal.rig_of(self.given)).items()}
        values.pop("thermal.convection_bounds", None)
        for key in (entry.key for entry in self.keys.free if entry.key in self._losses):
            self._rig(values | {key: 1.0})  # refuses a loss that this rig cannot have
        return values

    def _rig(self, values: Mapping[str, Any]) -> HeatedRod:
        data = {key.removeprefix("thermal."): value for key, value in values.items()}
        with blaming("thermal", data):
            return HeatedRod(**data)

    def plant(self, values: Mapping[str, Any], intervals: int) -> Plant:
        differing = {
            name: self.given[key] for key, name in (("plant.lambda", "lam"), ("plant.b", "b")) if key in self.given
        }
        return self._rig(values).plant(intervals).with_parameters(**differing)

    def observed(self, fitted: Fitted, intervals: int) -> Observed:
        """The search must be free to pass through a loss of 0. The equations are linear in it, so they are mirrored."""
        negative = {key: value for key, value in fitted.items() if key in self._losses and value < 0}
        at_zero = super().observed({**fitted, **dict.fromkeys(negative, 0.0)}, intervals)
        if not negative:
            return at_zero
        mirrored = super().observed({**fitted, **{key: -value for key, value in negative.items()}}, intervals)
        return at_zero._replace(A=2 * at_zero.A - mirrored.A, drift=2 * at_zero.drift - mirrored.drift)

    def allowed(self, key: str, estimate: Estimate) -> Estimate:
        return estimate.at_least(0.0) if key in self._losses else estimate

    def scale(self, key: str, slowest_rate: float, swing: float, fitted: Fitted) -> float:
        rig = self._rig(self.values | {name: value for name, value in fitted.items() if name in self.positive})
        rate = max(1 / rig.time_constant, slowest_rate)
        conductance = rig.load_capacity * rate
        if key == "thermal.convection":
            return rate / -rig.lam_at(1.0)
        return {"thermal.ambient": swing, "thermal.load_power": conductance * swing}.get(key, conductance)

    def identifier_keys(self, estimates: Mapping[str, Estimate]) -> dict[str, Any]:
        if not ((own := estimates.get("thermal.convection")) and own.determined):
            return {}
        return {
            "thermal.convection_bounds": [own.low, own.high],
            "identifier.lambda_bounds": None,
            "identifier.lambda0": None,
        }
