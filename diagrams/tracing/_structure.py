"""The key of a whole model, so that one with other parameters is not traced again."""

from collections.abc import Hashable

from safecascade.core import Block, are_twins
from safecascade.diagrams.model import Model

from ._cache_key import Key, Reach

#: So many blocks are remembered.
_KEPT = 64
#: The latest walk over a block, by the address of the outputs that it shares with its twins.
_walks: dict[int, Reach] = {}


def structure(model: Model) -> Hashable | None:
    """Equal only for models with the same trace; None if that cannot be known. Its repr names no address."""
    keys = tuple(map(_key_of, model.blocks.values()))
    if None in keys:
        return None
    return tuple(model.blocks), keys, tuple(model.sources.items()), tuple(model.inputs.items())


def _key_of(block: Block) -> Key:
    reach = _walks.get(id(block.outputs))
    if reach is None or not are_twins(block, reach.start) or not reach.watch.unchanged:
        reach = Reach(block)
        if not reach.certain:
            return None
        if len(_walks) >= _KEPT:
            _walks.clear()
        _walks[id(block.outputs)] = reach
    return reach.key
