"""What the blocks have to say of a run: their broken premises, and their entries in its summary."""

import warnings
from collections.abc import Mapping

from safecascade.core import GuaranteeWarning, Surroundings, unwrapped
from safecascade.diagrams.model import Model, of_structure, split


def warn_of(model: Model) -> None:
    """Warn of the premises that are broken before any run."""
    for message in broken_premises(model, surroundings(model, {}, {}, None)):
        warnings.warn(message, GuaranteeWarning, stacklevel=3)


@of_structure
def reported_keys(model: Model) -> list[str]:
    return [f"{name}.{port}" for name, block in model.blocks.items() for port in unwrapped(block).reported_outputs]


def surroundings(
    model: Model, estimates: Mapping[str, float], last: Mapping[str, float], owed_from: float | None
) -> Surroundings:
    """`last` has the last values of the `reported_keys`."""
    reported: dict[str, dict[str, float]] = {name: {} for name in model.blocks}
    for key, value in last.items():
        reported[split(key)[0]][split(key)[1]] = value
    return Surroundings(list(map(unwrapped, model.blocks.values())), estimates, owed_from, list(reported.values()))


def broken_premises(model: Model, around: Surroundings) -> list[str]:
    blocks = map(unwrapped, model.blocks.values())
    return list(dict.fromkeys(message for block in blocks for message in block.broken_premises(around)))


def block_entries(model: Model, around: Surroundings) -> dict[str, float | None]:
    """An entry that two blocks give would be ambiguous, so each then has it under "block.key"."""
    given = [
        (name, key, value)
        for name, block in model.blocks.items()
        for key, value in unwrapped(block).summary_entries(around).items()
    ]
    keys = [key for _, key, _ in given]
    return {key if keys.count(key) == 1 else f"{name}.{key}": value for name, key, value in given}
