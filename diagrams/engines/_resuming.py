"""What a result keeps so that its run can go on. It is plain data, which `Result.save` stores too."""

from typing import Any

import numpy as np

from safecascade.core import InputError
from safecascade.diagrams.model import Model
from safecascade.diagrams.results import Result

from ._engine import Checkpoint, Engine
from ._recorder import Recorder


def continuation(engine: Engine, recorder: Recorder) -> dict[str, Any]:
    """After the last row of a run."""
    jury = recorder.jury
    return {"set-up": _set_up(jury.model, recorder), "engine": engine.checkpoint(), "jury": jury.memory()}


def names_in(earlier: Result) -> list[str]:
    """What the earlier run was asked to record."""
    if not isinstance(earlier, Result):
        raise InputError(f"resume takes the Result of an earlier run, got {earlier!r}")
    if not earlier.continuation:
        raise InputError(
            "that result cannot be resumed, as its run ended early, or was part of a study, or was saved by "
            "release 0.1: simulate from the start"
        )
    return list(earlier.continuation["set-up"]["record"])


def finer_run(earlier: Result | None) -> Result | None:
    """The second run that tested the earlier verdict, if there was one. It has only its first and its last row."""
    if earlier is None or not earlier.continuation.get("finer"):
        return None
    return Result(earlier.time[[0, -1]], {}, {}, {}, earlier.continuation["finer"])


def resume(earlier: Result, engine: Engine, recorder: Recorder) -> None:
    """Bring the engine, the recorder and the jury to the last row of the earlier run, which is then filled again."""
    saved = earlier.continuation
    before, now = saved["set-up"], _set_up(recorder.jury.model, recorder)
    for key in {**now, **before}:
        if key not in before or key not in now or not np.array_equal(before[key], now[key]):
            raise InputError(
                f"cannot resume with another {key} than the earlier run had: keep it, or simulate from the start"
            )
    row, blocks, sizes = saved["engine"]
    if row >= recorder.steps:
        raise InputError(f"stop is counted from 0, and must lie after the end of the earlier run, {earlier.time[-1]:g}")
    if blocks is not None:  # a loaded result has lists
        blocks = {
            name: (np.array(x, dtype=float), {key: np.array(value)[()] for key, value in held.items()})
            for name, (x, held) in blocks.items()
        }
    repeated = engine.resume(Checkpoint(row, blocks, None if sizes is None else np.array(sizes)))
    recorder.prefill(earlier, row, verify=repeated)
    recorder.jury.recall(saved["jury"])


def _set_up(model: Model, recorder: Recorder) -> dict[str, Any]:
    """All that must be the same when a run goes on. A block may have read a parameter once, at the start."""
    requirements = [
        f"{each.name} {each.formula!r} {each.signal} {each.element} {each.t_a} {each.during} {each.held}"
        for each in model.requirements
    ]
    return {
        "step": recorder.step,
        "record_every": recorder.every,
        "record": list(recorder.names),
        "set of requirements": requirements,
        "wiring": list(model.sources.items()),
        **{f"value of {name}.{key}": v for name, block in model.blocks.items() for key, v in block.parameters.items()},
    }
