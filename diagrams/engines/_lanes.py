"""Several runs of one build, stepped together in the lanes of the processor's vectors."""

import ctypes
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from safecascade.core import Array, shipped
from safecascade.diagrams.tracing import Native, Program, toolchain


class _Table(ctypes.Structure):
    """`sc_table` of c/lanes.c."""

    _fields_ = (
        ("rows", ctypes.c_void_p),
        *((name, ctypes.c_int64) for name in ("run_stride", "row_stride", "column_stride", "columns", "gauges")),
        ("weights", ctypes.c_void_p),
        ("values", ctypes.c_void_p),
    )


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
        self, machines: Sequence[Native], first: int, rate: float, rows: Array, columns: int, weights: Array
    ) -> tuple[NDArray[np.bool], Array]:
        """As `Machine.advance` for each, into `rows[run]`. But for the last row, only so many columns are filled.

        `weights` go by run and gauge; each has one for the size of every column, and one for 1. The results are a flag
        for each run that would stop early, and the values of the gauges by run, gauge and row.
        """
        failed, values = np.zeros(len(machines), bool), np.empty((*weights.shape[:2], rows.shape[1]))
        memory, by_lane = self._vectors(self._size), self._vectors(weights[0].size)
        strides = [stride // rows.itemsize for stride in rows.strides]
        for start in range(0, len(machines), self.count):
            some = slice(start, start + self.count)
            runs = len(machines[some])
            by_lane[:, :runs] = weights[some].reshape(runs, -1).T
            gauges = weights.shape[1], by_lane.ctypes.data, values[some].ctypes.data
            self._advance(
                ctypes.c_void_p(memory.ctypes.data),
                runs,
                (ctypes.c_void_p * runs)(*(machine.address for machine in machines[some])),
                ctypes.byref(_Table(rows[some].ctypes.data, *strides, columns, *gauges)),
                ctypes.c_void_p(failed[some].ctypes.data),
                ctypes.c_int64(first),
                rows.shape[1],
                ctypes.c_double(rate),
                *self._of_one_run,
            )
        return failed, values

    def _vectors(self, count: int) -> Array:
        """So many rows of zeros, each aligned as the processor wants a vector."""
        room = np.zeros((count + 1) * self.count)
        skipped = -room.ctypes.data % (room.itemsize * self.count) // room.itemsize
        return room[skipped : skipped + count * self.count].reshape(count, self.count)
