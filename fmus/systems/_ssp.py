"""An SSP package: the FMUs, their wires and their ties, laid out for a tool that draws them."""

from collections.abc import Mapping
from typing import NamedTuple

from safecascade.core import render

from ._network import Link, Network, Pin

_BOX_WIDTH, _PIN_PITCH, _LANE_PITCH, _GAP = 80, 6, 1.5, 5


class _Connector(NamedTuple):
    """x and y are fractions of its box."""

    name: str
    kind: str
    x: float
    y: float


class _Component(NamedTuple):
    name: str
    connectors: list[_Connector]
    box: dict[str, float]


class _Connection(NamedTuple):
    link: Link
    xs: list[float]
    ys: list[float]


def ssp_files(
    network: Network, fmus: Mapping[str, bytes], *, exchange: bool, step: float, stop: float
) -> dict[str, bytes]:
    """The package's files by their paths in it. The filter tells OMSimulator what to record."""
    components, stubs = _placed(network)
    followers: dict[Pin, list[Pin]] = {}
    for follower, leader in network.ties.items():
        followers.setdefault(leader, []).append(follower)
    structure = render(
        "fmus.systems",
        "system.xml.j2",
        components=components,
        connections=_routed(network, components, stubs),
        ties=followers,
        exchange=exchange,
        step=step,
        stop=stop,
    )
    return {
        "SystemStructure.ssd": structure.encode(),
        "resources/signalFilter.xml": render("fmus.systems", "signalFilter.xml.j2", components=components).encode(),
        **{f"resources/{name}.fmu": content for name, content in fmus.items()},
    }


def _placed(network: Network) -> tuple[list[_Component], dict[Pin, tuple[float, float]]]:
    """The boxes in a row, with inputs on the left, and the point beside each pin at which its wire turns."""
    stubs: dict[Pin, tuple[float, float]] = {}
    components, left = [], 0.0
    for name, face in network.parts.items():
        inputs, outputs = face.having("input"), face.having("output")
        height = _PIN_PITCH * (max(len(inputs), len(outputs)) + 1)
        left += _LANE_PITCH * len(inputs) + 4 * _GAP
        right, connectors = left + _BOX_WIDTH, []
        for variables, on_right in ((inputs, False), (outputs, True)):
            for row, variable in enumerate(variables, 1):
                depth, reach = row * _PIN_PITCH, _GAP + row * _LANE_PITCH
                connectors.append(_Connector(variable.name, variable.role, int(on_right), round(1 - depth / height, 6)))
                stubs[Pin(name, variable)] = (right + reach if on_right else left - reach, -depth)
        components.append(_Component(name, connectors, {"x1": left, "y1": -height, "x2": right, "y2": 0}))
        left = right + _LANE_PITCH * len(outputs)
    return components, stubs


def _routed(network: Network, components: list[_Component], stubs: dict[Pin, tuple[float, float]]) -> list[_Connection]:
    """Each output has a lane of its own: above the row if its wire runs forward, else below."""
    row, bottom = list(network.parts), min((component.box["y1"] for component in components), default=0.0)
    above: dict[Pin, int] = {}
    below: dict[Pin, int] = {}
    connections = []
    for link in network.links:
        forward = row.index(link.target.part) > row.index(link.source.part)
        lanes = above if forward else below
        distance = 2 * _GAP + _LANE_PITCH * lanes.setdefault(link.source, len(lanes))
        level = distance if forward else bottom - distance
        (x0, y0), (x1, y1) = stubs[link.source], stubs[link.target]
        connections.append(_Connection(link, [x0, x0, x1, x1], [y0, level, level, y1]))
    return connections
