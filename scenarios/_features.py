"""What a scenario can add around the paper's five blocks. Each feature is a module, and one line in FEATURES."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from safecascade.diagrams.graph import Diagram
from safecascade.scenarios.reading import Key, Values

from . import _disturbances, _limits, _observing


class Feature(NamedTuple):
    """`keys` by "section.key", and `wire(loop, values)`, which gives the loop back as it is if they are not used."""

    keys: Mapping[str, Key]
    wire: Callable[[Diagram, Values], Diagram]


#: In the order in which they are wired.
FEATURES: tuple[Feature, ...] = (
    Feature(_observing.KEYS, _observing.wire),
    Feature(_disturbances.NOISE_KEYS, _disturbances.wire_noise),
    Feature(_limits.ACTUATOR_KEYS, _limits.wire_actuator),
    Feature(_disturbances.DISTURBANCE_KEYS, _disturbances.wire_disturbance),
    Feature(_limits.REQUIREMENT_KEYS, _limits.wire_requirements),
)
