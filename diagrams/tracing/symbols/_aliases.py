"""Plain NumPy arrays that share their elements with traced ones, or that were meant to receive symbols."""

import dis
import sys
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: How far the instruction that stores the result of `a += b` stands from the operation, at most, in bytes.
_NEXT_INSTRUCTION = 14


@dataclass
class _Mirror:
    ids: NDArray[np.int64]
    cells: NDArray[np.object_]
    #: From an id to a cell, and back.
    cell_of: Callable[[Any], Any]
    id_of: Callable[[Any], Any]

    def __post_init__(self) -> None:
        self.seen_ids, self.seen_cells = self.ids.copy(), self.cells.copy()


class Aliases:
    """It lasts for one call of a block's function."""

    def __init__(self) -> None:
        #: Whether a symbol was put into an array of objects, where NumPy no longer sees its type.
        self.boxed = False
        self.mirrors: list[_Mirror] = []
        self._stale: list[tuple[weakref.ref[Any], NDArray[Any]]] = []

    def mirror(self, ids: Any, cells: Any, cell_of: Callable[[Any], Any], id_of: Callable[[Any], Any]) -> None:
        """Keep an array of objects and an array of ids alike, as `np.asarray(y)` and `y` are one array in NumPy."""
        self.mirrors.append(_Mirror(ids, cells, cell_of, id_of))

    def reconcile(self) -> None:
        """Carry what was written on either side of each mirror to the other."""
        mirrors, self.mirrors = self.mirrors, []  # reading a cell's id would come back here
        try:
            for mirror in mirrors:
                for k, (cell, seen) in enumerate(zip(mirror.cells.flat, mirror.seen_cells.flat, strict=True)):
                    if cell is not seen:
                        mirror.ids.flat[k] = mirror.seen_ids.flat[k] = mirror.id_of(cell)
                        mirror.seen_cells.flat[k] = cell
            for mirror in mirrors:
                for k in np.flatnonzero(mirror.ids != mirror.seen_ids).tolist():
                    place = np.unravel_index(k, mirror.ids.shape)
                    mirror.seen_ids[place] = mirror.ids[place]
                    mirror.cells[place] = mirror.seen_cells[place] = mirror.cell_of(mirror.ids[place])
        finally:
            self.mirrors = mirrors

    def outdate(self, array: Any, caller: FrameType | None) -> None:
        """Note that an array of numbers should have received symbols, and could not.

        After `total += x` the name `total` has the traced result. That is right if nothing else sees the old
        array, so it must be freed by the instruction that rebinds the name: the very next one, here or in a caller
        who wrote `total = helper(total)`. Until then it holds NaN, so that no reader gets the old numbers.
        """
        places = {}
        while caller:
            places[id(caller)] = caller.f_lasti
            caller = caller.f_back if array.dtype.kind == "f" else None

        def freed(reference: weakref.ref[Any]) -> None:
            now = sys._getframe(1)
            if 0 < now.f_lasti - places.get(id(now), now.f_lasti) <= _NEXT_INSTRUCTION and _stores(now):
                self._stale = [entry for entry in self._stale if entry[0] is not reference]

        owner = array.base if isinstance(array.base, np.ndarray) else array
        self._stale.append((weakref.ref(owner, freed), owner.copy()))
        if array.dtype.kind == "f":
            array[...] = np.nan

    def release(self) -> bool:
        """Give outdated arrays their numbers back, and say whether there were any: then a write was lost."""
        stale, self._stale = self._stale, []
        for reference, numbers in reversed(stale):
            if (array := reference()) is not None:
                array[...] = numbers
        return bool(stale)


def _stores(frame: FrameType) -> bool:
    return dis.opname[frame.f_code.co_code[frame.f_lasti]].startswith("STORE_")
