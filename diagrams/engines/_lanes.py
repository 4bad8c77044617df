"""Several runs of one build, stepped together in the lanes of the processor's vectors."""

import ctypes
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, shipped
from safecascade.diagrams.tracing import Machine, Program, toolchain


class Lanes:
    """`library` has the program's functions for one run, which make the updates of each lane."""

    def __init__(self, program: Program, library: ctypes.CDLL, command: Sequence[str]) -> None:
        #: How many runs it takes at once.
        self.count, flag = toolchain.vector_unit()
        source = program.source_for_lanes(self.count) + shipped("diagrams.engines", "c/lanes.c")
        built = toolchain.build(source, [*command, *filter(None, [flag]), "-fno-strict-aliasing"])
        self._advance = ctypes.CDLL(str(built)).safecascade_advance_lanes
        self._of_one_run = library.safecascade_try_update, library.safecascade_try_step
        self._size = program.work

    def advance(
        self, machines: Sequence[Machine], first: int, rate: float, rows: Sequence[Array], failed: NDArray[np.bool]
    ) -> None:
        """As `Machine.advance` for each. It sets the flag of a run that would stop early, and passes over those."""
        room = np.empty((self._size + 1) * self.count)
        aligned = room.ctypes.data + -room.ctypes.data % (room.itemsize * self.count)
        pointers = ctypes.c_void_p * len(machines)
        self._advance(
            ctypes.c_void_p(aligned),
            len(machines),
            pointers(*(machine.memory.ctypes.data for machine in machines)),
            pointers(*(own.ctypes.data for own in rows)),
            ctypes.c_void_p(failed.ctypes.data),
            ctypes.c_int64(first),
            len(rows[0]),
            ctypes.c_double(rate),
            *self._of_one_run,
        )
