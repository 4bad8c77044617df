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
        self._stale: list[weakref.ref[Any]] = []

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

    def outdate(self, array: Any, caller: FrameType) -> None:
        """Note that an array of numbers should have received symbols, and could not.

        After `total += x` the name `total` has the traced result. That is right if nothing else sees the old
        array, which is so exactly if the array is freed by the very next instruction, the one that rebinds the name.
        """
        place, frame = caller.f_lasti, id(caller)

        def freed(reference: weakref.ref[Any]) -> None:
            now = sys._getframe(1)
            if id(now) == frame and 0 < now.f_lasti - place <= _NEXT_INSTRUCTION and _stores(now):
                self._stale = [other for other in self._stale if other is not reference]

        self._stale.append(weakref.ref(array if array.base is None else array.base, freed))

    @property
    def lost_a_write(self) -> bool:
        return bool(self._stale)


def _stores(frame: FrameType) -> bool:
    return dis.opname[frame.f_code.co_code[frame.f_lasti]].startswith("STORE_")
