"""The verdict on a run: all of its requirements, and its summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import Model

from ._judge import Judge, finite
from ._paths import Stretch, first_looks, linear_dynamics, solver_paths, stepped_paths
from ._premises import block_entries, broken_premises, reported_keys, surroundings
from ._roles import ESTIMATES, roles
from ._safe_set import ROUNDING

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
        self.model, self.stop, self.roles = model, stop, roles(model)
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
        needed = [key for own in paths for key in (own[0].key, *own[0].keys)]
        self._reported = reported_keys(model)
        shown = [self.roles[role] for role in ("U", *ESTIMATES) if role in self.roles and self.judges]
        #: The outputs that `take` must be given.
        self.keys = list(dict.fromkeys(shown + needed + self._reported))
        self.effort = _Effort()
        self.estimates: dict[str, float] = {}
        self.reached = 0.0
        self._last: dict[str, float] = {}

    @property
    def instants(self) -> list[float]:
        """Where a requirement may begin or cease to be owed."""
        times = {time for each in self.model.requirements for time in (each.deadline, *each.during)}
        return sorted(time for time in times if 0 < time < self.stop)

    @property
    def wants_closer_look(self) -> bool:
        violated = any(judge.violated_at is not None for judge in self.judges)
        return not violated and any(judge.wants_more_looks for judge in self.judges)

    def memory(self) -> dict[str, Any]:
        """All that it has found, as plain data, for a run that goes on."""
        return {"judges": [judge.memory() for judge in self.judges], "U": (self.effort.peak, self.effort.energy)}

    def recall(self, memory: Mapping[str, Any]) -> None:
        """The last row of the earlier run comes next, once more."""
        for judge, own in zip(self.judges, memory["judges"], strict=True):
            judge.recall(own)
        self.effort.peak, self.effort.energy = memory["U"]

    def take(self, t: Array, t_next: Array, stretch: Stretch) -> None:
        self.reached = float(t[-1])
        self._last = {key: float(stretch[key][-1, 0]) for key in self._reported}
        for judge in self.judges:
            judge.take(t, t_next, stretch)
        if self.judges:
            if "U" in self.roles:
                self.effort.take(t, stretch[self.roles["U"]][:, 0])
            self.estimates = {key: float(stretch[self.roles[key]][-1, 0]) for key in ESTIMATES if key in self.roles}

    def summary(self, failure: str | None, early_end: str | None) -> dict[str, Any]:
        """`failure` is the NaN or overflow that stopped the run, and `early_end` any other cause of its ending."""
        findings = [judge.summary(self.reached) for judge in self.judges]
        around = surroundings(self.model, self.estimates, self._last, findings[0]["owed_from"] if findings else None)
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
        self._last: tuple[float, float] | None = None

    def take(self, t: Array, U: Array) -> None:
        then, held = self._last or (t[0], 0.0)
        self.energy += held * held * (t[0] - then) + U[:-1] ** 2 @ np.diff(t)
        self.peak, self._last = float(np.abs(U).max(initial=self.peak or 0.0)), (t[-1], U[-1])
