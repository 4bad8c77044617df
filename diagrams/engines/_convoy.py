"""Runs of one build that are stepped and judged together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.safety import Abridged, Jury, Stretch, Stretches, gauges, judge_together
from safecascade.diagrams.tracing import Native

from ._builds import Build
from ._engine import columns, flushed
from ._lanes import Lanes
from ._recorder import Recorder

#: A step in lanes costs up to three single ones.
_FEWEST_RUNS = 3
#: So many columns at most are stored one after the other, which suits the verdict. More are stored row by row.
_FEW_COLUMNS = 8


@dataclass
class Run:
    """It is ready for its first step."""

    index: int
    recorder: Recorder
    machine: Native

    @property
    def jury(self) -> Jury:
        return self.recorder.jury


def started(index: int, recorder: Recorder, built: Build, other: Run | None) -> Run | None:
    """None if the run has no finite state to start from. It shares what it can with another run of the build."""
    assert built.library is not None
    machine = Native(built.program, recorder.jury.equipped, built.library, other.machine.scratch if other else None)
    machine.begin(recorder.step)
    return Run(index, recorder, machine) if np.isfinite(machine["x"]).all() else None


class Convoy:
    """For runs that record the same outputs and whose juries have one `procedure`. `stretch` is the build's."""

    def __init__(self, like: Recorder, stretch: int) -> None:
        self._stretch, self._rate, self._steps = stretch, 1 / like.step, like.steps
        spare = [key for key in like.jury.spare_keys if key not in like.names.values()]
        self._needed_keys = [key for key in like.jury.keys if key not in spare]
        self._needed_width = like.width - columns(like.jury.equipped, list(dict.fromkeys(spare)))[1]
        #: Whether the latest runs needed their spare outputs. Then the next are likely to need them too.
        self._wants_all = False
        self._room = np.zeros(0)

    def finish(self, runs: Sequence[Run], lanes: Lanes | None) -> list[Run]:
        """Those runs that came to their end, and need no closer look."""
        lanes = lanes if lanes and len(runs) >= min(_FEWEST_RUNS, lanes.count) else None
        weights, done = self._weights(runs) if lanes else np.zeros((len(runs), 0)), 0
        while runs and done <= self._steps:
            count = runs[0].recorder.next_count(self._stretch)
            ongoing = self._advance(runs, done, count, lanes, weights)
            runs, weights, done = [runs[k] for k in ongoing], weights[ongoing], done + count
            for run in runs if done <= self._steps else ():
                run.machine["x"][:] = flushed(run.machine["x"])
        return [run for run in runs if not run.jury.wants_closer_look]

    def _weights(self, runs: Sequence[Run]) -> Array:
        """Those of the juries' gauges, spread over the columns of a row and a further one for 1."""
        like = runs[0].recorder
        spread, numbers = [np.zeros((len(runs), 0, like.width + 1))], np.arange(like.width)
        for keys, weights in gauges([run.jury for run in runs]):
            places = np.hstack([*(numbers[like.places[key]] for key in keys), like.width])
            spread.append(weights @ (places[:, None] == np.arange(like.width + 1)))
        return np.concatenate(spread, axis=1)

    def _advance(self, runs: Sequence[Run], first: int, count: int, lanes: Lanes | None, weights: Array) -> list[int]:
        """Compute, record and judge one stretch, and give the places of the runs that came through it."""
        like, machines = runs[0].recorder, [run.machine for run in runs]
        width = self._needed_width if lanes and not self._wants_all else like.width
        rows = self._rows(len(runs), count, like.width, by_column=bool(lanes) and width <= _FEW_COLUMNS)
        before = [machine.memory.copy() for machine in machines if width < like.width]
        if lanes:
            failed, values = lanes.advance(machines, first, self._rate, rows, width, weights)
        else:
            failed = np.array([each.advance(first, self._rate, rows[k]) < count for k, each in enumerate(machines)])
        ongoing: list[int] = np.flatnonzero(~failed).tolist()
        chosen = ongoing if failed.any() else slice(None)
        rows, juries = rows[chosen], [runs[k].jury for k in ongoing]
        for k, own in zip(ongoing, rows, strict=True):
            runs[k].recorder.keep(own)
        if not (juries and like.jury.keys):
            return ongoing

        @cache
        def in_full(place: int) -> Stretch:
            whole = rows[place]
            if width < like.width:  # the same steps once more, which leave the machine where it was
                machine, whole = machines[ongoing[place]], np.empty(whole.shape)
                machine.memory[:] = before[ongoing[place]]
                machine.advance(first, self._rate, whole)
            return like.matrices(whole, like.jury.keys)

        abridged = Abridged(values[chosen], partial(_last_row, like, rows), in_full) if lanes else None
        signals = like.matrices(rows, self._needed_keys if lanes else like.jury.keys)
        t, t_next = runs[ongoing[0]].recorder.latest_times(count)
        judge_together(juries, Stretches(t, t_next, signals, abridged))
        self._wants_all = in_full.cache_info().misses > len(runs) // 4
        return ongoing

    def _rows(self, runs: int, count: int, width: int, *, by_column: bool) -> Array:
        """Space by run, row and column. It is used again and again, since fresh memory is slow to touch."""
        if len(self._room) < (size := runs * count * width):
            self._room = np.empty(size)
        room = self._room[:size]
        return room.reshape(runs, width, count).swapaxes(1, 2) if by_column else room.reshape(runs, count, width)


def _last_row(like: Recorder, rows: Array, place: int) -> Stretch:
    return like.matrices(rows[place, -1:], like.jury.keys)
