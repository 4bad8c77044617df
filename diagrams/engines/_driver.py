"""The frame around every engine: counting steps, recording, judging and showing progress."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from typing import NamedTuple

import numpy as np

from safecascade.core import EndOfRun, GuaranteeWarning, choice, limits, positive, progress_bar, whole_steps
from safecascade.diagrams.model import Model, NotFinite
from safecascade.diagrams.results import Diverged, Result
from safecascade.diagrams.safety import Jury

from . import _resuming
from ._continuous import ContinuousEngine
from ._engine import Engine
from ._python import PythonEngine
from ._recorder import Recorder, recorded_names

ENGINES = ("python", "continuous", "compiled", "fmu", "pythonfmu")


class _Course(NamedTuple):
    """What all runs behind one result have in common."""

    engine: str
    stop: float
    step: float
    steps: int
    progress: bool


def simulate(
    model: Model,
    stop: float,
    step: float,
    engine: str,
    record: str | Iterable[str] | None,
    record_every: int,
    progress: bool,
    earlier: Result | None = None,
    *,
    confirm: bool = True,
) -> Result:
    """With `confirm`, a safe verdict that rests on Runge-Kutta steps is tested by a second run."""
    stop, step = positive("stop", stop), positive("step", step)
    choice("engine", engine, ENGINES)
    model.require_closed()
    if engine != "compiled":  # whose trace does the same, if there is none yet
        model.order  # noqa: B018 - refuses a loop that cannot be ordered before any work
    if earlier is not None:
        recorded = _resuming.names_in(earlier)
        record = recorded if record is None else record
    course = _Course(engine, stop, step, whole_steps("stop", stop, step), progress)
    with np.errstate(all="ignore"):
        recorder, failure, early_end = _judged(model, course, recorded_names(model, record), record_every, earlier)
        if confirm and not (failure or early_end) and (finer := recorder.jury.finer_model()):
            _confirm(recorder, finer, course, earlier)
        result = recorder.result(recorder.jury.summary(failure, early_end))
    for message in result.summary["warnings"]:
        warnings.warn(message, GuaranteeWarning, stacklevel=3)
    if failure:
        raise Diverged(failure, result)
    return result


def _judged(
    model: Model, course: _Course, names: Mapping[str, str], every: int, earlier: Result | None
) -> tuple[Recorder, str | None, str | None]:
    """A run's recorder, and what `_run` gives."""
    # A run that leaves a doubt between its steps is made once more, with more looks inside them.
    for closely in (False, True):
        jury = Jury(model, course.stop, course.step, continuous=course.engine == "continuous", closely=closely)
        recorder = Recorder(jury, names, course.step, course.steps, every)
        failure, early_end = _run(course.engine, jury, recorder, course.progress, earlier)
        if failure or early_end or not jury.wants_closer_look:
            break
    return recorder, failure, early_end


def _confirm(first: Recorder, finer: Model, course: _Course, earlier: Result | None) -> None:
    """Run the finer model too, and show the first run's jury what came of it."""
    try:
        second, failure, early_end = _judged(finer, course, {}, limits.STEPS, _resuming.finer_run(earlier))
    except Exception as error:  # a user's block may raise anything
        first.jury.compare(error)
    else:
        first.jury.compare(second.jury.summary(failure, early_end))
        first.continuation["finer"] = second.continuation


def _run(
    name: str, jury: Jury, recorder: Recorder, progress: bool, earlier: Result | None
) -> tuple[str | None, str | None]:
    """Fill the recorder. If the run ends early, give the NaN or overflow that stopped it, or else the other cause."""
    steps = recorder.steps
    with (
        _open(name, jury.equipped, recorder.keys, recorder.step, steps) as engine,
        progress_bar(steps + 1, "step", progress) as report,
    ):
        engine.instants, engine.looks = jury.instants, jury.solver_looks
        if earlier is not None:
            _resuming.resume(earlier, engine, recorder)
        failure = early_end = None
        while engine.done <= steps and not (failure or early_end):
            first, rows = engine.done, recorder.room(engine.stretch)
            try:
                engine.fill(rows)
            except NotFinite as error:
                failure = str(error)
            except EndOfRun as end:
                early_end = f"the run ended before t = {jury.stop:g}, because {end}"
            recorder.take(rows[: engine.done - first], engine.between)
            engine.between.clear()
            report(engine.done)
        if not (failure or early_end):
            recorder.continuation = _resuming.continuation(engine, recorder)
    return failure, early_end


def _open(name: str, model: Model, keys: list[str], step: float, steps: int) -> AbstractContextManager[Engine]:
    if name in ("fmu", "pythonfmu"):
        return _open_fmus(name, model, keys, step, steps)
    kind: type[Engine] = ContinuousEngine if name == "continuous" else PythonEngine
    if name == "compiled":
        from ._compiled import CompiledEngine as kind
    return closing(kind(model, keys, step, steps))


@contextmanager
def _open_fmus(name: str, model: Model, keys: list[str], step: float, steps: int) -> Iterator[Engine]:
    # The one call from this layer to a higher one: these two names of engines are released.
    from safecascade.fmus import as_fmus

    with as_fmus(model, step, name) as exported, closing(PythonEngine(exported, keys, step, steps)) as engine:
        yield engine
