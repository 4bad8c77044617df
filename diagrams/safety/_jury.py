"""The verdict on a run: all of its requirements, and its summary."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import Model

from ._at_rows import take_rows
from ._between_rows import take_steps
from ._finer import compare, finer_model
from ._judge import Judge, finite
from ._premises import block_entries, broken_premises, reported_keys, surroundings
from ._roles import ESTIMATES, roles
from ._safe_set import ROUNDING
from .paths import Exact, Stretches, first_looks, linear_dynamics, solver_paths, stepped_paths, swing_weights

#: Worst first.
_VERDICTS = ("diverged", "unsafe", "undecided", "safe")
#: Every judged run has these keys. They are None where no block gives them.
_ALWAYS = ("M", "lambda_hat", "lambda_error", "b_hat", "b_error")
_SOLVER_LOOKS = 16


class Jury:
    """Judges one run of `equipped`, which is the model with the further outputs that the verdict needs.

    With `closely`, the run looks inside its steps as often as it can.
    """

    def __init__(self, model: Model, stop: float, step: float, *, continuous: bool, closely: bool) -> None:
        self.model, self.stop, self.roles, self._stepped = model, stop, roles(model), not continuous
        if continuous:
            # The solver's own steps resolve a state. An output that is any function of it needs more.
            states = all(linear_dynamics(model, each.signal) for each in model.requirements)
            first = 0 if states else min(first_looks(round(stop / step)), _SOLVER_LOOKS)
            self.solver_looks = _SOLVER_LOOKS if closely else first
            self.equipped = model
            paths = solver_paths(model, step, improvable=self.solver_looks < _SOLVER_LOOKS)
        else:
            self.solver_looks = 0
            self.equipped, paths = stepped_paths(model, stop, step, closely=closely)
        self.judges = [
            Judge(each, own, model.signals[each.signal].width, stop, step)
            for each, own in zip(model.requirements, paths, strict=True)
        ]
        needed = [key for own in paths for key in (own[0].key, *(() if own[0].exact else own[0].keys))]
        self.reported = reported_keys(model)
        shown = [self.roles[role] for role in ("U", *ESTIMATES) if role in self.roles and self.judges]
        needed = shown + needed + self.reported
        #: The states and inputs of linear blocks that are needed only to follow those between the rows.
        self.spare_keys = [key for own in paths for key in own[0].keys if key not in needed]
        #: The outputs that `judge_together` must be given, with the spare ones last.
        self.keys = list(dict.fromkeys(needed + self.spare_keys))
        self.effort = _Effort()
        self.estimates: dict[str, float] = {}
        self.reached = 0.0
        #: The latest values of the outputs that blocks report on.
        self.last: dict[str, float] = {}

    @property
    def procedure(self) -> Hashable:
        """Equal for juries that can judge their runs together, if those have the same times."""
        judged = ((own.safe.h, own.label, type(own.paths[0]), *own.paths[0].keys) for own in self.judges)
        return *judged, *self.roles.items(), *self.reported

    @property
    def instants(self) -> list[float]:
        """Where a requirement may begin or cease to be owed."""
        times = {time for each in self.model.requirements for time in (each.deadline, *each.during)}
        return sorted(time for time in times if 0 < time < self.stop)

    @property
    def wants_closer_look(self) -> bool:
        violated = any(judge.violated_at is not None for judge in self.judges)
        return not violated and any(judge.wants_more_looks for judge in self.judges)

    def finer_model(self) -> Model | None:
        """After the last row: a model whose run must bear out a safe verdict, if there is need. See `compare`."""
        return finer_model(self.model, self.judges, self.reached) if self._stepped else None

    def compare(self, finer: Mapping[str, Any] | Exception) -> None:
        """Take the summary of the run of `finer_model`, or its error."""
        compare(self.judges, finer)

    def memory(self) -> dict[str, Any]:
        """All that it has found, as plain data, for a run that goes on."""
        return {"judges": [judge.memory() for judge in self.judges], "U": (self.effort.peak, self.effort.energy)}

    def recall(self, memory: Mapping[str, Any]) -> None:
        """The last row of the earlier run comes next, once more."""
        for judge, own in zip(self.judges, memory["judges"], strict=True):
            judge.recall(own)
        self.effort.peak, self.effort.energy = memory["U"]

    def summary(self, failure: str | None, early_end: str | None) -> dict[str, Any]:
        """`failure` is the NaN or overflow that stopped the run, and `early_end` any other cause of its ending."""
        findings = [judge.summary(self.reached) for judge in self.judges]
        around = surroundings(self.model, self.estimates, self.last, findings[0]["owed_from"] if findings else None)
        warnings = broken_premises(self.model, around)
        warnings += filter(None, [early_end, self.model.doubt])
        if not findings and not self.model.doubt:
            return {"warnings": warnings}
        if failure:
            for finding in findings:
                finding |= {"verdict": "diverged", "reason": failure, "recovery_time": None, "settling_time": None}
        claims = [(finding["verdict"], finding["reason"]) for finding in findings]
        claims += [("diverged", failure)] if failure else []
        claims += [("undecided", reason) for reason in (early_end, self.model.doubt) if reason]
        claims.sort(key=lambda claim: _VERDICTS.index(claim[0]))
        deciding = min(findings, key=lambda finding: _VERDICTS.index(finding["verdict"]), default={})
        return {
            "safe": claims[0][0] == "safe",
            "verdict": claims[0][0],
            "reason": "; ".join(dict.fromkeys(reason for _, reason in claims)),
            **{key: deciding.get(key) for key in ("min_h", "owed_from", "recovery_time", "settling_time")},
            "peak_U": finite(self.effort.peak),
            "energy_U": None if self.effort.peak is None else finite(self.effort.energy),
            "relative_tolerance": ROUNDING,
            **dict.fromkeys(_ALWAYS),
            **self.estimates,
            **block_entries(self.model, around),
            "requirements": findings,
            "warnings": warnings,
        }


class _Effort:
    """The peak of |U|, and ∫U² dt with U held from each row to the next."""

    def __init__(self) -> None:
        self.peak: float | None = None
        self.energy = 0.0
        #: The latest time, and U then.
        self.last: tuple[float, float] | None = None


def judge_together(juries: Sequence[Jury], stretches: Stretches) -> None:
    """Show juries of one `procedure` the next rows of their runs."""
    first, t, gauged = juries[0], stretches.t, 0
    for judges in zip(*(jury.judges for jury in juries), strict=True):
        swings, elements = None, len(judges[0].paths)
        if stretches.abridged and judges[0].paths[0].exact:
            swings = stretches.abridged.gauges[:, gauged : (gauged := gauged + elements)]
        _judge_requirement(judges, stretches, swings)
    estimates = {name: first.roles[name] for name in ESTIMATES if name in first.roles and first.judges}
    ends = {key: stretches.signals[key][:, -1, 0].tolist() for key in (*estimates.values(), *first.reported)}
    for run, jury in enumerate(juries):
        jury.reached = float(t[-1])
        jury.last = {key: ends[key][run] for key in first.reported}
        jury.estimates = {name: ends[key][run] for name, key in estimates.items()}
    if first.judges and "U" in first.roles:
        _add_effort([jury.effort for jury in juries], t, stretches.signals[first.roles["U"]][:, :, 0])


def gauges(juries: Sequence[Jury]) -> list[tuple[Sequence[str], Array]]:
    """What juries of one `procedure` need to judge abridged runs: sums of weights times the sizes of outputs.

    Each pair has outputs, and weights by run and gauge: one for each element of those outputs, and one for 1.
    """
    found = []
    for judges in zip(*(jury.judges for jury in juries), strict=True):
        if judges[0].paths[0].exact:
            flows = [[path.flow for path in judge.paths if isinstance(path, Exact)] for judge in judges]
            found.append((judges[0].paths[0].keys, swing_weights(flows)))
    return found


def _judge_requirement(judges: Sequence[Judge], stretches: Stretches, swings: Array | None) -> None:
    first, t = judges[0], stretches.t
    y = stretches.signals[first.requirement.signal][:, :, first.elements]
    y = y if y[0].flags.c_contiguous else np.ascontiguousarray(y)
    if first.excursion is None:
        for judge, start, inside in zip(judges, y[:, 0].copy(), first.safe.holds_strictly(y[:, 0], t[:1]), strict=True):
            judge.begin(start, inside=inside)
    by_window: dict[tuple[float, float], list[int]] = {}
    for run, judge in enumerate(judges):
        by_window.setdefault(judge.window(0.0), []).append(run)
    for runs in by_window.values():
        alike, chosen = [judges[run] for run in runs], slice(None) if len(by_window) == 1 else runs
        h = take_rows(alike, t, own := y[chosen])
        take_steps(alike, runs, stretches, own, h, None if swings is None else swings[chosen])


def _add_effort(efforts: Sequence[_Effort], t: Array, U: Array) -> None:
    size = np.abs(U)
    found = size.max(axis=1), np.vecdot(np.square(size, out=size)[:, :-1], t[1:] - t[:-1]), U[:, -1]
    start, end = float(t[0]), float(t[-1])
    for effort, peak, energy, last in zip(efforts, *(each.tolist() for each in found), strict=True):
        then, held = effort.last or (start, 0.0)
        effort.energy += held * held * (start - then) + energy
        effort.peak, effort.last = max(peak, effort.peak or 0.0), (end, last)
