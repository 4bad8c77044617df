"""A finished plan: how it is put into a loop, saved and read."""

import copy
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from safecascade.blocks.cascade import Barrier, Delta, PlannedDelta, Plant
from safecascade.blocks.maths import NO_UNITS, Units
from safecascade.core import Block, InputError, PathLike, limits, number, unwrapped, vector, write_json
from safecascade.diagrams.graph import Diagram, flatten

FORMAT = 1
_KIND = "safecascade plan"


@dataclass(frozen=True)
class Plan:
    """A δ(t) that `plan_delta` made. `str()` tells what it achieves and how that was confirmed.

    Attributes:
        times: The times of the knots.
        values: δ at the knots, without the floor.
        slopes: Its rate of change there.
        fade: The rate at which it dies out after the last knot.
        floor: The floor for which it was made.
        extra_floor: What it adds to that floor, if the loop would otherwise settle a trifle outside a limit.
        step: The fixed step for which it was made.
        peak_U: The greatest |U| in the runs that confirmed it.
        horizon: The time to which those runs went.
        method: How it was made and confirmed, in words.
        warnings: Why nothing is claimed past `horizon`. Empty if the runs had come to rest by then.
    """

    times: tuple[float, ...] = field(repr=False)
    values: tuple[float, ...] = field(repr=False)
    slopes: tuple[float, ...] = field(repr=False)
    fade: float
    floor: float
    extra_floor: float
    step: float
    peak_U: float
    horizon: float
    method: str = field(repr=False)
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"δ is planned on {len(self.times)} knots up to t = {self.times[-1]:g}: {self.method}"

    @property
    def notes(self) -> dict[str, str]:
        """The entries in which a run's summary reports the plan."""
        return {"plan": str(self)}

    def block(self, *, floor: float | None = None, units: Units = NO_UNITS) -> PlannedDelta:
        """The block that plays this plan, by default with the floor for which it was made."""
        floor = self.extra_floor + (self.floor if floor is None else floor)
        return PlannedDelta(self.times, self.values, self.slopes, fade=self.fade, floor=floor, units=units)

    def applied_to(self, loop: Diagram) -> Diagram:
        """A new diagram whose δ block plays this plan, and whose barrier has no σ."""
        if not isinstance(loop, Diagram):
            raise InputError(f'expected a Diagram, got {loop!r}: give a scenario the plan as its key "delta.plan"')
        loop, name = playable(loop)
        return loop.with_parameters({f"{name}.{key}": value for key, value in self.block().parameters.items()})

    def save(self, path: PathLike) -> Path:
        """Write a JSON file that `Plan.load` reads, with every digit."""
        return write_json(path, {"kind": _KIND, "format": FORMAT, **asdict(self)})

    @staticmethod
    def load(path: PathLike) -> "Plan":
        """Read what `save` wrote."""
        try:
            with Path(path).open("rb") as file:
                stored = json.loads(file.read(limits.FILE_BYTES))
            if stored["kind"] != _KIND:
                raise ValueError(f"its kind is not {_KIND!r}")
            if number("format", stored["format"]) <= FORMAT:
                return _checked(stored)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; name a file that Plan.save wrote") from None
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path} is damaged, or is no saved plan ({cause}): write it with Plan.save") from None
        raise InputError(f"{path} has format {stored['format']}, from a newer release: upgrade safecascade")


def _checked(stored: Mapping[str, Any]) -> Plan:
    read: dict[str, Any] = {"method": str(stored["method"]), "warnings": tuple(map(str, stored["warnings"]))}
    read |= {name: tuple(vector(name, stored[name]).tolist()) for name in ("times", "values", "slopes")}
    read |= {each.name: number(each.name, stored[each.name]) for each in fields(Plan) if each.name not in read}
    plan = Plan(**read)
    plan.block()  # which refuses knots that cannot be played
    return plan


class Infeasible(InputError):
    """No plan meets the limits. The message gives the least ones that can be met.

    Attributes:
        least: The ways out. Each gives, by the name of a limit, a lower and an upper bound that can be met while
            all other limits stay. A limit that moves in time has instead how far each side must give way.
    """

    def __init__(self, message: str, least: tuple[dict[str, tuple[float, float]], ...] = ()) -> None:
        super().__init__(message)
        self.least = least


def playable(loop: Diagram) -> tuple[Diagram, str]:
    """The loop with a PlannedDelta for its δ block and with no σ, and the name of that block."""
    model = flatten(loop)
    blocks = model.blocks
    names = [name for name, block in blocks.items() if isinstance(unwrapped(block), Delta | PlannedDelta)]
    if len(names) != 1:
        raise InputError(
            f"a plan needs exactly one Delta or PlannedDelta in the diagram, and it has {len(names)}: "
            "wire one to the input that the plan should drive"
        )
    loop, old = copy.copy(loop), blocks[names[0]]
    if isinstance(unwrapped(old), Delta):
        units = plant[1].rod.units if (plant := model.only(Plant)) else NO_UNITS
        planned = PlannedDelta(floor=old.parameters["floor"], units=units)
        _put(loop, names[0], planned.with_units(delta=old.outputs["delta"].signal.unit))
    for name, block in blocks.items():
        if isinstance(barrier := unwrapped(block), Barrier) and barrier.recover:
            _put(loop, name, barrier.without_sigma())
    return loop, names[0]


def _put(loop: Diagram, path: str, block: Block) -> None:
    """Put a block with the same ports in another's place, at any depth and at the same rate.

    Unlike `swap`, this keeps the ties of the parameters that the new block has too.
    """
    name, _, rest = path.partition(".")
    netlist = loop.netlist
    old = netlist.parts[name]
    if isinstance(old, Diagram):
        _put(old, rest, block)
    else:
        netlist.parts[name] = block if unwrapped(old) is old else block.every(old.steps)  # type: ignore[arg-type, union-attr]
    known = loop.parameters
    netlist.ties = {follower: leader for follower, leader in netlist.ties.items() if {follower, leader} <= set(known)}
