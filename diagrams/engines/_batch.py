"""Many compiled runs at once. Each has the results and the verdict of its single run."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from safecascade.core import GuaranteeWarning, limits, positive, whole_steps
from safecascade.diagrams.model import Model
from safecascade.diagrams.results import Diverged, Result
from safecascade.diagrams.safety import Jury

from ._driver import simulate
from ._recorder import Recorder, recorded_names

if TYPE_CHECKING:
    from ._builds import Build, Finder
    from ._convoy import Convoy, Run

Outcome: TypeAlias = Result | Exception

#: So many models are looked at together, to find those of one structure.
_WINDOW = 64
#: So many runs are judged at once. That fills the widest lanes twice, and their signals still fit a processor's cache.
_TOGETHER = 16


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


def head_start(model: Model, stop: float, step: float, record: Iterable[str], count: int) -> object:
    """Announce that so many runs like this one, which has been made, will follow in batches.

    Where the result is unpickled, those batches need not trace the model. A user's blocks are still traced and
    compared in each process, since they may read something that differs there.
    """
    from ._builds import Finder

    batch = _Batch(stop, step, list(record), 1)
    if built := batch.recorder_and_build(model, Finder())[1]:
        built.steps_in_batches += count * batch.steps
    return built if built and not built.program.foreign else None


class _Batch:
    """Whatever is out of the ordinary is left to a single run: an error, a NaN, a closer look, a comparison."""

    def __init__(
        self, stop: float, step: float, record: str | list[str] | None, every: int, *, confirm: bool = True
    ) -> None:
        self.stop, self.step, self.record, self.every, self.confirm = stop, step, record, every, confirm
        self.steps = whole_steps("stop", stop, step)
        self._convoys: dict[Hashable, Convoy] = {}

    def run(self, models: Sequence[Model]) -> list[Outcome]:
        from ._builds import Finder
        from ._convoy import Convoy, started

        outcomes: dict[int, Outcome] = {}
        alike: dict[tuple[Build, Hashable], list[Run]] = {}
        latest: dict[Build, Run] = {}
        finder = Finder()
        for index, model in enumerate(models):
            try:
                recorder, built = self.recorder_and_build(model, finder)
                run = built and started(index, recorder, built, latest.get(built))
            except Exception:  # the single run raises it again
                built = run = None
            # The first run of a user's blocks in each window is compared with their Python.
            if built and run and (built in latest or not built.program.foreign):
                alike.setdefault((built, (run.jury.procedure, *run.recorder.names.items())), []).append(run)
            else:
                outcomes[index] = self._single(model)
            if built and run:
                latest[built] = run
        self._convoys = {
            kind: self._convoys.get(kind) or Convoy(runs[0].recorder, kind[0].stretch) for kind, runs in alike.items()
        }
        for kind, runs in alike.items():
            lanes = kind[0].lanes_for(len(runs) * self.steps)
            for start in range(0, len(runs), _TOGETHER):
                outcomes |= self._results(self._convoys[kind].finish(runs[start : start + _TOGETHER], lanes))
        return [outcomes[index] if index in outcomes else self._single(model) for index, model in enumerate(models)]

    def _results(self, runs: "Sequence[Run]") -> dict[int, Result]:
        """By their indices. The second runs that must bear out a safe verdict are a batch too."""
        if tested := [(run, finer) for run in runs if self.confirm and (finer := run.jury.finer_model())]:
            second = _Batch(self.stop, self.step, [], limits.STEPS, confirm=False).run([finer for _, finer in tested])
            for (run, _), outcome in zip(tested, second, strict=True):
                run.jury.compare(outcome.summary if isinstance(outcome, Result) else outcome)
        return {run.index: run.recorder.result(run.jury.summary(None, None)) for run in runs}

    def _single(self, model: Model) -> Outcome:
        try:
            with warnings.catch_warnings(action="ignore", category=GuaranteeWarning):
                return simulate(
                    model, self.stop, self.step, "compiled", self.record, self.every, False, confirm=self.confirm
                )
        except Diverged as error:
            return error.result
        except Exception as error:
            return error

    def recorder_and_build(self, model: Model, finder: "Finder") -> "tuple[Recorder, Build | None]":
        """There is no build unless a run of this structure, and as long, has been compiled and compared with Python."""
        jury = Jury(model, self.stop, self.step, continuous=False, closely=False)
        recorder = Recorder(jury, recorded_names(model, self.record), self.step, self.steps, self.every, own_room=False)
        built = finder.build_of(jury.equipped, recorder.keys)
        proven = built and built.library and built.compared_until >= self.steps / (1 / self.step)
        return recorder, built if proven and not model.inputs else None
