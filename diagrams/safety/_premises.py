"""What the blocks have to say of a run: their broken premises, and their entries in its summary."""

import warnings
from collections import Counter
from collections.abc import Mapping

from safecascade.core import GuaranteeWarning, Surroundings, unwrapped
from safecascade.diagrams.model import Model


def warn_of(model: Model) -> None:
    for message in broken_premises(model, None):
        warnings.warn(message, GuaranteeWarning, stacklevel=3)


def broken_premises(model: Model, owed_from: float | None) -> list[str]:
    blocks = [unwrapped(block) for block in model.blocks.values()]
    around = Surroundings(blocks, owed_from=owed_from)
    return list(dict.fromkeys(message for block in blocks for message in block.broken_premises(around)))


def block_entries(model: Model, estimates: Mapping[str, float]) -> dict[str, float | None]:
    """An entry that two blocks give would be ambiguous, so each then has it under "block.key"."""
    blocks = {name: unwrapped(block) for name, block in model.blocks.items()}
    around = Surroundings(list(blocks.values()), estimates)
    given = [(name, key, v) for name, block in blocks.items() for key, v in block.summary_entries(around).items()]
    counts = Counter(key for _, key, _ in given)
    return {key if counts[key] == 1 else f"{name}.{key}": value for name, key, value in given}
