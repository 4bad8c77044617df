"""The keys `limits.*`: what the actuator can do, and further requirements on y1 and on the rod."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from safecascade.blocks.general import RateLimiter, Saturation
from safecascade.core import Array, InputError
from safecascade.diagrams.graph import Diagram
from safecascade.diagrams.model import Requirement
from safecascade.scenarios.reading import Key, Values, read_number, read_value

#: Ahead of a front, a spectral grid ripples a little below where the true rod rests. A limit on which the plant starts
#: is moved out by these shares of its range, or no input at all could keep it.
_ROD_RIPPLE, _OUTPUT_RIPPLE = 1e-4, 1e-7


def _read_range(key: str, value: Any) -> list[float]:
    """[lower, upper], where -inf or inf leaves a side open."""
    value = read_value(value) if isinstance(value, str) else value
    if not isinstance(value, list | tuple | np.ndarray) or np.shape(np.array(value, dtype=object)) != (2,):
        raise InputError(f"{key} must be [lower, upper], such as [0, 300] or [-inf, 80], got {value!r:.60}")
    ends = [read_value(end) if isinstance(end, str) and "inf" in end else end for end in value]
    lower, upper = (end if isinstance(end, float) and math.isinf(end) else read_number(key, end) for end in ends)
    if not lower < upper:
        raise InputError(f"{key} must have its lower end first, and below the upper one, got [{lower:g}, {upper:g}]")
    if key == "limits.input_rate" and not lower <= 0 <= upper:
        raise InputError(f"{key} must include 0, or U could never rest: give [-fastest fall, fastest rise]")
    return [float(lower), float(upper)]


ACTUATOR_KEYS = {"limits.input": Key(_read_range), "limits.input_rate": Key(_read_range)}
REQUIREMENT_KEYS = {"limits.output": Key(_read_range), "limits.rod": Key(_read_range)}


def wire_actuator(loop: Diagram, values: Values) -> Diagram:
    """The plant and the identifier both get what the actuator applies, so that saturation spoils no estimate."""
    if ends := values["limits.input"]:
        loop = loop.insert(loop.netlist.wires["plant.U"], limit=Saturation(ends[1], lower=ends[0]))
    if ends := values["limits.input_rate"]:
        # It only ever moves towards its input, so after the saturation it stays within both limits.
        loop = loop.insert(loop.netlist.wires["plant.U"], rate_limit=RateLimiter(ends[1], lower=ends[0]))
    return loop


def wire_requirements(loop: Diagram, values: Values) -> Diagram:
    plant = loop["plant"]
    y1, profile = plant.parameters["Y0"][:1], plant.parameters["u0"]
    further: list[Requirement] = []
    if ends := values["limits.output"]:
        ripple = _OUTPUT_RIPPLE * _range_of(ends, loop)
        further += _sides("output", ends, y1, ripple, "plant.Y", true_state=True)
    if ends := values["limits.rod"]:
        further += _sides("rod", ends, profile, _ROD_RIPPLE * _range_of(ends, loop), "plant.u", element=None)
        if not plant.rod.flux:  # the far end is part of the rod, and there u is the plant's input
            further += _sides("far_end", ends, profile, 0.0, loop.netlist.wires["plant.U"], held=True)
    return loop.require(*further)


def _range_of(ends: list[float], loop: Diagram) -> float:
    """The width of a limit's range, or where a side is open, how far y1 has to go."""
    if math.isfinite(width := ends[1] - ends[0]):
        return width
    return float(abs(loop["barrier"].aim(0.0) - loop["plant"].parameters["Y0"][0]))


def _sides(name: str, ends: list[float], start: Array, ripple: float, signal: str, **how: Any) -> Iterator[Requirement]:
    """One requirement for each finite end. Only a start beyond a limit has until t_a; one on the limit has not."""
    lower, upper = ends
    ripple = float(f"{ripple:.1g}")
    for side, end, h, room in (
        ("min", lower, f"y1 - {lower!r}" if lower >= 0 else f"y1 + {-lower!r}", start.min() - lower),
        ("max", upper, f"{upper!r} - y1", upper - start.max()),
    ):
        if math.isfinite(end):
            h += f" + {ripple!r}" if room == 0 and ripple else ""
            yield Requirement(f"{name}_{side}", h, signal, t_a="barrier.t_a" if room < 0 else 0.0, **how)


def for_figures(values: Values) -> dict[str, list[float | None]]:
    """The limits by the name of the signal that they bound, with None for an open side."""
    keys = {"U": "limits.input", "y1": "limits.output", "u": "limits.rod"}
    return {
        name: [end if math.isfinite(end) else None for end in values[key]] for name, key in keys.items() if values[key]
    }
