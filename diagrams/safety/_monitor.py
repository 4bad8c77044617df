"""The verdict on a run: what is required, of which signal, and whether it held at every step."""

from typing import Any

import numpy as np

from safecascade.core import Array, unwrapped
from safecascade.diagrams.model import Model, Requirement, split

#: h counts as negative below −ROUNDING·(|ϑ·y1| + the peak of |h| so far, but at most 1).
ROUNDING = 1e-9
_SETTLED = 0.02
#: A run diverges if |y1| + |h| in its last quarter exceeds this many times the peak of its first half.
_GROWTH = 100


def roles(model: Model) -> dict[str, str]:
    """The outputs that play the paper's parts: Y, u, U, sigma, delta, lambda_hat and b_hat, where there are any."""
    found = {}
    for port in ("sigma", "delta", "lambda_hat", "b_hat"):
        if len(offers := [key for key in model.signals if split(key)[1] == port]) == 1:
            found[port] = offers[0]
    watch = model.requirements[0] if model.requirements else None
    plants = [f"{name}.{port}" for name, block in model.blocks.items() for port in unwrapped(block).true_outputs[:1]]
    if Y := watch.signal if watch else plants[0] if len(plants) == 1 else None:
        plant = split(Y)[0]
        found["Y"] = Y
        if f"{plant}.u" in model.signals:
            found["u"] = f"{plant}.u"
        if (U := model.sources.get(f"{plant}.U")) in model.signals:
            found["U"] = U
    if watch and watch.U:
        found["U"] = model.resolve(watch.U)
    return found


class Monitor:
    """Takes a run in stretches, and keeps only what the summary needs."""

    def __init__(self, watch: Requirement, stop: float) -> None:
        self.watch, self.stop = watch, stop
        self.slope = watch.formula.derivative("y1")
        self.owed_from: float | None = None
        self.least: tuple[float, float] | None = None
        self.violated = False
        self.recovery: float | None = 0.0
        self.settling: float | None = 0.0
        self.peak_h = self.early = self.late = self.energy = 0.0
        self.peak_U: float | None = None
        self.last_U: tuple[float, float] | None = None

    def take(self, t: Array, y1: Array, U: Array | None) -> None:
        h = np.asarray(self.watch.formula(y1, t)) + 0 * t
        size, undefined = np.abs(h), np.isnan(h)
        size[undefined], h[undefined] = 0, -np.inf
        if self.owed_from is None:
            self.owed_from = 0.0 if h[0] > 0 else self.watch.deadline
        peak = np.maximum(np.maximum.accumulate(size), self.peak_h)
        self.peak_h = peak[-1]
        unsafe = h < 0
        if unsafe.any():
            unsafe &= h < -ROUNDING * (np.minimum(peak, 1) + np.nan_to_num(np.abs(self.slope(y1, t) * y1), posinf=0))
        self.recovery = _clear_since(self.recovery, t, unsafe)
        self.settling = _clear_since(self.settling, t, size > _SETTLED * peak)
        owed, half, quarter = np.searchsorted(t, [self.owed_from * (1 - 1e-12), self.stop / 2, 0.75 * self.stop])
        if owed < len(t):
            worst = owed + np.argmin(h[owed:])
            self.least = min(self.least or (np.inf, 0.0), (float(h[worst]), float(t[worst])))
            self.violated |= bool(unsafe[owed:].any())
        size += np.abs(y1)
        self.early, self.late = size[:half].max(initial=self.early), size[quarter:].max(initial=self.late)
        if U is not None:
            then, held = self.last_U or (t[0], 0.0)
            self.energy += held * held * (t[0] - then) + U[:-1] ** 2 @ np.diff(t)
            self.peak_U, self.last_U = float(np.abs(U).max(initial=self.peak_U or 0.0)), (t[-1], U[-1])

    def summary(self, failure: str | None) -> dict[str, Any]:
        min_h, at = self.least or (None, None)
        if failure:
            verdict, reason = "diverged", failure
        elif self.late > _GROWTH * self.early and min_h is not None:
            verdict, reason = ("diverged", f"y1 grows to over {_GROWTH} times its size in the first half of the run")
        elif self.violated:
            verdict, reason = (
                "unsafe",
                f"h falls to {min_h:.3g} at t = {at:g}, and safety is owed from t = {self.owed_from:g}",
            )
        elif min_h is None:
            verdict, reason = (
                "undecided",
                f"the start is unsafe and the run ends before t_a = {self.watch.deadline:g}: run longer",
            )
        else:
            verdict, reason = "safe", f"h >= 0 at every step from t = {self.owed_from:g} to {self.stop:g}"
        return {
            "safe": verdict == "safe",
            "verdict": verdict,
            "reason": reason,
            "min_h": _finite(min_h),
            "owed_from": self.owed_from,
            "recovery_time": None if failure else self.recovery,
            "settling_time": None if failure else self.settling,
            "peak_U": _finite(self.peak_U),
            "energy_U": None if self.peak_U is None else _finite(self.energy),
            "relative_tolerance": ROUNDING,
        }


def _clear_since(since: float | None, t: Array, flagged: Any) -> float | None:
    """The time from which no sample is flagged, given that time for the samples before these."""
    if not flagged.any():
        return float(t[0]) if since is None else since
    after = len(t) - int(np.argmax(flagged[::-1]))
    return float(t[after]) if after < len(t) else None


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None
