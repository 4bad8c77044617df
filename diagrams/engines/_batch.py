"""Many compiled runs at once. Each has the results and the verdict of its single run."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from safecascade.core import GuaranteeWarning, positive, whole_steps
from safecascade.diagrams.model import Model
from safecascade.diagrams.results import Diverged, Result
from safecascade.diagrams.safety import Jury

from ._driver import simulate
from ._engine import flushed
from ._recorder import Recorder, recorded_names

if TYPE_CHECKING:
    from safecascade.diagrams.tracing import Machine

    from ._builds import Build
    from ._lanes import Lanes

Outcome: TypeAlias = Result | Exception

#: So many models are looked at together, to find those of one structure.
_WINDOW = 32
#: A step in lanes costs up to three single ones.
_FEWEST_RUNS = 3


def simulate_batch(
    models: Iterable[Model], stop: float, step: float, record: str | Iterable[str] | None = (), record_every: int = 1
) -> Iterator[Outcome]:
    """For each model in turn, what the compiled engine gives: its result, also if it diverges, or else its error.

    Broken premises are in each summary, and are not issued as warnings.
    """
    stop, step = positive("stop", stop), positive("step", step)
    batch = _Batch(stop, step, record if record is None or isinstance(record, str) else list(record), record_every)
    remaining = iter(models)
    while window := list(islice(remaining, _WINDOW)):
        with np.errstate(all="ignore"):
            outcomes = batch.run(window)
        yield from outcomes


@dataclass
class _Seat:
    """A run that is ready for its first step."""

    index: int
    jury: Jury
    recorder: Recorder
    machine: "Machine"


class _Batch:
    """Whatever is out of the ordinary is left to a single run: an error, a NaN, a closer look, a comparison."""

    def __init__(self, stop: float, step: float, record: str | list[str] | None, every: int) -> None:
        self.stop, self.step, self.record, self.every = stop, step, record, every
        self.steps = whole_steps("stop", stop, step)

    def run(self, models: Sequence[Model]) -> list[Outcome]:
        outcomes: dict[int, Outcome] = {}
        groups: dict[Build, list[_Seat]] = {}
        walked: dict[int, tuple[object, Hashable]] = {}
        for index, model in enumerate(models):
            try:
                seated = self._seat(index, model, walked)
            except Exception:  # the single run raises it again
                seated = None
            # The first run of a user's blocks in each window is compared with their Python.
            if seated is None or (seated[0].program.foreign and seated[0] not in groups):
                outcomes[index] = self._single(model)
            if seated is not None:
                groups.setdefault(seated[0], []).extend([] if index in outcomes else [seated[1]])
        for built, seats in groups.items():
            lanes = built.lanes_for(len(seats) * self.steps)
            while seats:
                count = lanes.count if lanes and len(seats) >= min(_FEWEST_RUNS, lanes.count) else 1
                together, seats[:] = seats[:count], seats[count:]
                outcomes |= self._together(together, built, lanes if count > 1 else None)
        return [outcomes[index] if index in outcomes else self._single(model) for index, model in enumerate(models)]

    def _single(self, model: Model) -> Outcome:
        try:
            with warnings.catch_warnings(action="ignore", category=GuaranteeWarning):
                return simulate(model, self.stop, self.step, "compiled", self.record, self.every, False)
        except Diverged as error:
            return error.result
        except Exception as error:
            return error

    def _seat(
        self, index: int, model: Model, walked: dict[int, tuple[object, Hashable]]
    ) -> "tuple[Build, _Seat] | None":
        """None unless a run of this structure, and as long, has been compiled and compared with Python."""
        from safecascade.diagrams.tracing import Native, structure

        from ._builds import earlier_build

        jury = Jury(model, self.stop, self.step, continuous=False, closely=False)
        recorder = Recorder(jury, recorded_names(model, self.record), self.step, self.steps, self.every)
        built = earlier_build((structure(jury.equipped, walked), tuple(recorder.keys)))
        if model.inputs or not (built and built.library) or built.compared_until < self.steps / (1 / self.step):
            return None
        machine = Native(built.program, jury.equipped, built.library)
        machine.begin(self.step)
        if not np.isfinite(machine["x"]).all():
            return None
        return built, _Seat(index, jury, recorder, machine)

    def _together(self, seats: Sequence[_Seat], built: "Build", lanes: "Lanes | None") -> dict[int, Outcome]:
        """The outcomes of those runs that need no more than their steps."""
        machines, failed, done = [seat.machine for seat in seats], np.zeros(len(seats), bool), 0
        while done <= self.steps and not failed.all():
            ongoing = [seat for seat, stopped in zip(seats, failed, strict=True) if not stopped]
            rooms = {seat.index: seat.recorder.room(built.stretch) for seat in ongoing}
            spare = np.empty_like(rooms[ongoing[0].index]) if failed.any() else np.zeros(0)
            rows = [rooms.get(seat.index, spare) for seat in seats]
            if lanes:
                lanes.advance(machines, done, 1 / self.step, rows, failed)
            else:
                failed[0] = machines[0].advance(done, 1 / self.step, rows[0]) < len(rows[0])
            done += len(rows[0])
            for seat, own, stopped in zip(seats, rows, failed, strict=True):
                if not stopped:
                    seat.recorder.take(own, ())
                    if done <= self.steps:
                        seat.machine["x"][:] = flushed(seat.machine["x"])
        finished = [seat for seat, stopped in zip(seats, failed, strict=True) if not stopped]
        return {
            seat.index: seat.recorder.result(seat.jury.summary(None, None))
            for seat in finished
            if not seat.jury.wants_closer_look
        }
