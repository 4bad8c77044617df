"""The section [thermal]: the plant's keys from physical data, and proposals for all that the user leaves out.

docs/tuning.md gives the reasons for the proposals.
"""

import math
from dataclasses import MISSING, asdict, fields
from fractions import Fraction
from typing import Any

from safecascade.core import InputError, blaming, positive, vector
from safecascade.scenarios.reading import Key, Values, read_number, read_numbers, read_word

from ._heated_rod import HeatedRod

_READERS = {"convection_bounds": read_numbers, "heater": read_word("power", "temperature")}
KEYS = {f"thermal.{field.name}": Key(_READERS.get(field.name, read_number)) for field in fields(HeatedRod)}
#: These may be set beside [thermal], to try a plant that differs from the data, or another start.
_MAY_DIFFER = ("plant.lambda", "plant.b", "plant.Y0", "plant.u0")

#: c, in units of 1 / time constant, and κ as a share of c.
_SPEED, _KAPPA_SHARE = 3.0, 0.8
#: The deadline and the identifier's period, in units of 1/c, and the length of a run in units of 1/κ.
_DEADLINE, _PERIOD, _RUN = 6.0, 0.5, 12.0
#: The step is this share of 1/c, and at most that share of the fastest time scale that the law feeds back.
_STEP, _FAST_STEP = 1 / 400, 0.1
#: The load settles so many kelvin inside its limit, which covers what rounding and the held input leave.
_MARGIN = 0.02
#: A load's rate times length²/ε, up to which the gains can be computed with room for c.
_FASTEST_LOAD = 350
#: The same for the contact's conductance over the rod's.
_FIRMEST_CONTACT = 100


def is_used(given: Values) -> bool:
    return any(key in KEYS for key in given)


def section_of(rig: HeatedRod) -> dict[str, Any]:
    """The keys of [thermal] that describe a rig."""
    return {name: value for name, value in asdict(rig).items() if value is not None}


def implied(given: Values) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values that follow from the physical data, and those that are proposed. Given values prevail over both."""
    rig = rig_of(given)
    plant = _plant_values(rig)
    for key in given:
        if key in plant and key not in _MAY_DIFFER:
            raise InputError(f"{key} follows from [thermal], so the two would contradict each other: remove it")
    if rig.convection_bounds:
        plant |= _prior(rig, *rig.convection_bounds)
    elif given.get("identifier.enabled", any(key.startswith("identifier.") for key in given)):
        if "identifier.lambda_bounds" not in given:
            raise InputError("thermal.convection_bounds is missing, and the identifier needs it: add [lower, upper]")
        low, high = vector("identifier.lambda_bounds", given["identifier.lambda_bounds"], 2, "lower, upper")
        plant |= _prior(rig, 0, 0) | {"identifier.lambda0": (low + high) / 2}
    proposals = _proposals(rig, {**plant, **given})
    return plant, {key: value for key, value in proposals.items() if key not in given}


def rig_of(given: Values) -> HeatedRod:
    """The rig that the keys of [thermal] describe."""
    for field in fields(HeatedRod):
        if field.default is MISSING and f"thermal.{field.name}" not in given:
            raise InputError(f"thermal.{field.name} is missing: add {field.name} = ... under [thermal]")
    data = {key.removeprefix("thermal."): value for key, value in given.items() if key in KEYS}
    if "convection_bounds" in data and "convection" not in data:
        data["convection"] = vector("thermal.convection_bounds", data["convection_bounds"], 2, "lower, upper").mean()
    with blaming("thermal", [field.name for field in fields(HeatedRod)]):
        rig = HeatedRod(**data)
    if (firmness := rig.rod.near_loss * rig.length) > _FIRMEST_CONTACT:
        most = _rounded(rig.contact * _FIRMEST_CONTACT / firmness, math.floor)
        raise InputError(
            f"thermal.contact = {rig.contact:g} is too firm beside this rod for the gains to be computed: make it "
            f"{most:g} W/K or less, which adds about 1% to the rod's own resistance"
        )
    least = (rig.contact + rig.load_loss) * rig.length * rig.length / rig.epsilon / _FASTEST_LOAD
    if rig.load_capacity < least:
        raise InputError(
            f"thermal.load_capacity = {rig.load_capacity:g} makes the load too quick beside this rod for the gains to "
            f"be computed: give it {_rounded(least, math.ceil):g} J/K or more, weaken the contact, or shorten the rod"
        )
    return rig


def _plant_values(rig: HeatedRod) -> dict[str, Any]:
    rod, (load_start, rod_start) = rig.rod, rig.start
    plant = {
        "length": rig.length,
        "epsilon": rig.epsilon,
        "lambda": rig.lam,
        "b": rig.b,
        "Y0": [load_start],
        "u0": rod_start,
        **{name: getattr(rod, name).tolist() for name in ("A", "direction", "near_load", "source")},
        **{name: getattr(rod, name) for name in ("near_loss", "input", "far_loss", "input_gain", "ambient")},
    }
    units = {f"units.{name}": label for name, label in asdict(rod.units).items()}
    return {f"plant.{name}": value for name, value in plant.items()} | units


def _prior(rig: HeatedRod, least: float, most: float) -> dict[str, Any]:
    # No physical doubt changes b alone: the contact and the load's capacity are also in A, q and Q.
    return {
        "identifier.lambda_bounds": [rig.lam_at(most), rig.lam_at(least)],
        "identifier.lambda0": rig.lam_at((least + most) / 2),
        "identifier.b_bounds": [rig.b, rig.b],
        "identifier.b0": rig.b,
    }


def _proposals(rig: HeatedRod, known: Values) -> dict[str, Any]:
    """Each proposal builds on the values before it, be they the user's or proposed."""
    values: dict[str, Any] = {}

    def settle(key: str, proposal: float) -> float:
        values[key] = proposal
        return positive(key, known.get(key, proposal))

    # An adaptive design must not look at the true convection.
    lam = known.get("identifier.lambda0", rig.lam)
    c = settle("controller.c", _rounded(_SPEED / rig.time_constant + abs(lam)))
    values["barrier.kappa"] = [_rounded(_KAPPA_SHARE * c)]
    given_kappa = known.get("barrier.kappa", values["barrier.kappa"])
    kappa = (
        c / 4 if isinstance(given_kappa, str) else positive("barrier.kappa", vector("barrier.kappa", given_kappa, 1)[0])
    )

    # The law feeds back the load's own rate, and the rod's last stretch of length 1/q.
    rod = rig.rod
    fastest = max(-rod.A[0, 0], rig.epsilon * rod.near_loss * rod.near_loss if rod.flux else 0.0)
    durations = [positive(key, known[key]) for key in ("simulation.stop", "identifier.period") if key in known]
    step = settle("simulation.step", _step(min(_STEP / c, _FAST_STEP / fastest), durations))

    def in_steps(duration: float) -> float:
        return float(f"{max(4, math.ceil(min(_rounded(duration) / step, 1e15) - 1e-9)) * step:.15g}")

    t_a = settle("barrier.t_a", _rounded(max(_DEADLINE / c, rig.length * rig.length / rig.epsilon / 2)))
    values["barrier.t_sigma"] = t_a
    if "identifier.lambda0" in known:
        values["identifier.period"] = in_steps(min(_PERIOD / c, t_a / 4))
    values["simulation.stop"] = in_steps(t_a + _RUN / kappa)
    values["grid.intervals"] = _intervals(rig, c + abs(lam))
    if known.get("delta.law") != "planned":
        values["delta.M"] = "auto"
    upset = known.get("disturbance.bound") or known.get("sensors.noise")
    values["delta.floor"] = "auto" if upset else _rounded(_MARGIN / _steady_gain(rig, c, kappa))
    return values


def _steady_gain(rig: HeatedRod, c: float, kappa: float) -> float:
    """How far a constant δ of one unit moves the load, in K."""
    s = min(rig.length * math.sqrt(c / rig.epsilon), 100)
    through_rod = rig.rod.input_gain * rig.length / (s * math.sinh(s)) if rig.heater == "power" else 1 / math.cosh(s)
    return rig.b / kappa * through_rod


def _intervals(rig: HeatedRod, rate: float) -> int:
    """Enough for the shortest wave in the gains, and for the layer that a firm contact gives them."""
    waves = rig.length * math.sqrt(max(rate, -rig.rod.A[0, 0]) / rig.epsilon)
    layer = rig.length * rig.rod.near_loss
    return max(20, math.ceil(min(max(1.5 * waves, 4 * math.sqrt(layer)), 100)))


def _step(longest: float, durations: list[float]) -> float:
    """A round step up to `longest` that divides the durations."""
    decade = 10.0 ** math.floor(math.log10(longest))
    step = float(f"{max(digit for digit in (1, 2, 5) if digit * decade <= longest * (1 + 1e-12)) * decade:.1g}")
    if all(abs(math.remainder(duration, step)) <= 1e-12 * duration for duration in durations):
        return step
    fractions = [Fraction(repr(duration)) for duration in durations]
    common = Fraction(math.gcd(*(f.numerator for f in fractions)), math.lcm(*(f.denominator for f in fractions)))
    return float(common / math.ceil(common / Fraction(longest)))


def _rounded(value: float, direction: Any = round) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{direction(value / unit) * unit:.3g}")
