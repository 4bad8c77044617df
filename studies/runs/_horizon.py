"""For how long a study follows each run, and what it may claim about the time after that."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import Enum

import numpy as np

from safecascade.blocks.cascade import Backstepping, Barrier, Delta, Estimator, PlannedDelta, Plant
from safecascade.blocks.general import FunctionBlock, Noise, RateLimiter
from safecascade.blocks.sensing import KalmanObserver, Sensors
from safecascade.core import Array, Block, Output, Scalar, Value, unwrapped
from safecascade.core.formulas import Formula
from safecascade.diagrams.model import Model, split
from safecascade.diagrams.results import Result
from safecascade.diagrams.safety import ROUNDING, Interval, roles

from ._drives import drives_of
from ._subject import Subject, attempt_all, results_of

#: After the deadline a run lasts this many of its slowest time constants: e⁻²⁵ is below the verdict's tolerance.
_DECAY = 25
#: The same after a block's last change. The test for rest then lengthens a run that needs more.
_AFTERMATH = 8
_MOST_STEPS = 1_000_000
#: The rows of a run on which its rest is judged.
_ROWS = 2_000
#: A signal is at rest if it moves by less than this share of its range in the last quarter of a run.
_STILL = 1e-6
#: Time is cut into spans, each this much longer than the one before, up to so many times the longest run.
_WIDENING, _FAR = 1.02, 1e6
#: Time does not enter these blocks, except through σ and δ, which die out, and through their formulas.
_TIMELESS = (Plant, Estimator, KalmanObserver, Sensors, Backstepping, Barrier, Delta, PlannedDelta, Noise, RateLimiter)


class _Motion(Enum):
    STILL, STEADY, FADING, DRIFTING = range(4)


class Horizon:
    """The time to which runs are followed. It grows when a run has not come to rest by then.

    `gaps` say why the runs cannot settle the question of safety. `caveats` say why they settle it only up to
    `reach`. The blocks in `covered` are left out, because the study answers for all that they can do.
    """

    def __init__(self, subject: Subject, covered: Collection[str] = ()) -> None:
        self._subject = subject
        self.gaps: list[str] = []
        self.caveats: list[str] = []
        self._longest = max(subject.stop, self._on_grid(_MOST_STEPS * subject.step))
        self._watched = [key for key in _telling(subject) if split(key)[0] not in covered]
        self._names = [name for name in subject.influences if name not in covered]
        #: Whether something is known to keep the loop moving for ever.
        self._stirred = bool(covered)
        requirements = subject.model.requirements
        #: The time constant of the slowest motion that is known before any run.
        self.slowest = 1 / min(_known_rates(subject), default=math.inf)
        owed = max(max(each.deadline, each.during[0]) for each in requirements)
        needed = max(subject.stop, owed + _DECAY * self.slowest, *_ends_of_plans(subject))
        self._last_owed = max(each.during[1] for each in requirements)
        if self._last_owed <= self._longest:
            needed = max(subject.stop, self._last_owed)
        else:
            if needed > self._longest:
                self._cut_short(f"the loop needs until t = {needed:g} to come to rest", needed)
            needed = self._after_changes(min(needed, self._longest))
        self.stop = self._first = self._on_grid(min(needed, self._longest))

    @property
    def reach(self) -> float:
        """The time up to which every run so far is vouched for."""
        return self._first if self.warnings else self.stop

    @property
    def warnings(self) -> list[str]:
        causes = dict.fromkeys([*self.gaps, *self.caveats])
        return [f"nothing is claimed past t = {self._first:g}: {cause}" for cause in causes]

    def runs(self, models: Iterable[Model], engine: str, stop: float | None = None) -> Iterator[Result]:
        """Runs to the horizon as it stands, with enough rows to judge their rest."""
        step, stop = self._subject.step, stop or self.stop
        every = max(1, round(stop / step) // _ROWS)
        return results_of(attempt_all(models, stop, step, engine, self._subject.record, every))

    def follow(self, model: Model, engine: str) -> Result:
        """Run the model until it is at rest or is not safe, doubling the time as often as need be."""
        return next(self.follow_all([model], engine))

    def follow_all(self, models: Sequence[Model], engine: str) -> Iterator[Result]:
        stop = self.stop
        for model, first in zip(models, self.runs(models, engine), strict=True):
            yield self._to_rest(model, engine, first, stop)

    def _to_rest(self, model: Model, engine: str, result: Result, stop: float) -> Result:
        while True:
            if not result.safe or self.gaps or stop >= self._last_owed:
                self.stop = max(self.stop, stop)
                return result
            motions = {key: _motion(result[key]) for key in self._watched}
            # Under a lasting disturbance, a swing that is smaller than the one before is no sign of a slow mode.
            unfinished = (_Motion.DRIFTING,) if self._stirred else (_Motion.DRIFTING, _Motion.FADING)
            if not (moving := [key for key, motion in motions.items() if motion in unfinished]):
                swinging = [key for key, motion in motions.items() if motion is _Motion.STEADY]
                if swinging and not self._stirred:
                    self.caveats.append(f"{swinging[0]} keeps swinging")
                self.stop = max(self.stop, stop)
                return result
            if stop >= self._longest:
                self._cut_short(f"{moving[0]} has not come to rest by t = {stop:g}", 10 * stop)
                return result
            stop = min(max(self._on_grid(2 * stop), self.stop), self._longest)
            (result,) = self.runs([model], engine, stop)

    def _on_grid(self, time: float) -> float:
        step = self._subject.step
        return math.ceil(time / step - 1e-6) / (1 / step)

    def _cut_short(self, cause: str, needed: float) -> None:
        step = 10 ** math.ceil(math.log10(needed / _MOST_STEPS))
        self.gaps.append(
            f"{cause}, and the runs were cut short at {round(self._longest / self._subject.step):,} steps "
            f"(take a longer step, such as {step:g}, or a later stop)"
        )

    def _after_changes(self, needed: float) -> float:
        """A time, not before `needed`, after which time brings nothing new. What does go on is noted."""
        step = self._subject.step
        count = math.ceil(math.log(_FAR * self._longest / step) / math.log(_WIDENING))
        edges = np.append(0.0, step * _WIDENING ** np.arange(count))
        # The second halves of longer and longer runs follow the spans that tile all time.
        ends = needed * 2.0 ** np.arange(1 + math.floor(math.log2(self._longest / needed)))
        spans = Interval(np.append(edges[:-1], ends / 2), np.append(edges[1:], ends))
        for name, block, inputs in self._timed_parts():
            drives = drives_of("part", block, inputs, step, spans)
            times = [_last_change(bounds, edges) for bounds in drives.bounds]
            settling = max([drives.first_update, *(time for time in times if time <= self._longest)])
            if settling > self._longest:
                self._cut_short(f"{name} first updates at t = {settling:g}", settling)
            needed = max(needed, settling + (_AFTERMATH * self.slowest or settling))
            for bounds, time in zip(drives.bounds, times, strict=True):
                if time <= self._longest:
                    continue
                self._stirred = True
                if (seen := _all_seen_by(bounds, edges, ends)) is not None:
                    self.caveats.append(f"{name} still depends on time, within the range that the runs have seen")
                    needed = max(needed, seen)
                elif time < math.inf:
                    self._cut_short(f"{name} still depends on time until t = {time:.3g}", time)
                else:
                    self.gaps.append(f"{name} still depends on time, and may go beyond what the runs have seen")
            if not drives.certain:
                self.caveats.append(f"{name} cannot be traced, so it may still depend on time")
        for name in self._names:
            if isinstance(noise := unwrapped(self._subject.model.blocks[name]), Noise) and np.any(
                noise.parameters["std"]
            ):
                self._stirred = True
                self.caveats.append(f"the noise of {name} goes on, and one seed was run")
        return needed

    def _timed_parts(self) -> Iterator[tuple[str, Block, dict[str, Value]]]:
        """Each block or formula that time may enter, with its name for a message and its inputs at t = 0."""
        model, opening = self._subject.model, self._subject.opening
        formulas = {each.formula: f"the requirement {each.name}" for each in model.requirements}
        for name in self._names:
            block = unwrapped(model.blocks[name])
            if isinstance(block, _TIMELESS) and type(block).__module__.startswith("safecascade."):
                own = [value for value in vars(block).values() if isinstance(value, Formula)]
                formulas = dict.fromkeys(own, f"the block {name}") | formulas
            elif all(model.sources[f"{name}.{port}"] in opening for port in block.inputs):
                inputs = {port: opening[model.sources[f"{name}.{port}"]] for port in block.inputs}
                yield f"the block {name}", block, inputs
        for formula, name in formulas.items():
            if "t" in formula.names:
                yield name, _as_block(formula), {"y1": 0.0}


def _known_rates(subject: Subject) -> Iterator[float]:
    """The closed loop's poles lie at −κ, at the load's zeros, and from −c on.

    Slower ones, of other blocks, show in the test for rest.
    """
    for name, block in subject.model.blocks.items():
        if isinstance(plant := unwrapped(block), Plant):
            # A zero on the imaginary axis never comes to rest, and the run's warnings say so.
            slowest_real = 1e-6 * np.abs(np.linalg.eigvals(plant.A)).max()
            yield from (-zero.real for zero in plant.rod.zeros if -zero.real > slowest_real)
        if isinstance(unwrapped(block), Barrier) and f"{name}.kappa" in subject.opening:
            yield float(np.min(subject.opening[f"{name}.kappa"]))
        elif isinstance(unwrapped(block), Delta):
            yield block.parameters["c"]


def _ends_of_plans(subject: Subject) -> Iterator[float]:
    """When each planned δ has died out. Its tail starts from the plan's small room, and so needs half the decay."""
    for block in subject.model.blocks.values():
        if isinstance(unwrapped(block), PlannedDelta):
            given = block.parameters
            yield given["times"][-1] + (_DECAY / 2 / given["fade"] if given["values"][-1] else 0.0)


def _telling(subject: Subject) -> list[str]:
    """The outputs that must come to rest. An estimate may hop at any update, which matters only if others follow."""
    estimates = [key for role, key in roles(subject.model).items() if role in ("lambda_hat", "b_hat")]
    # An observer goes on growing surer of itself.
    names = [
        name for name in subject.influences if not isinstance(unwrapped(subject.model.blocks[name]), KalmanObserver)
    ]
    return [key for key in subject.record if split(key)[0] in names and key not in estimates]


def _as_block(formula: Formula) -> Block:
    def value(t: Value, x: Value, u: Value, p: Value) -> Value:
        given = {"y1": u.y1, "t": t}
        return formula(*(given[name] for name in formula.variables))

    return FunctionBlock(inputs=["y1"], outputs={"value": Output(Scalar(), value, ["y1"])})


def _later_ranges(bounds: Interval, edges: Array) -> tuple[Array, Array]:
    """The least and the greatest value of a drive from the start of each span on."""
    backwards = slice(len(edges) - 2, None, -1)
    return np.minimum.accumulate(bounds.low[backwards])[::-1], np.maximum.accumulate(bounds.high[backwards])[::-1]


def _last_change(bounds: Interval, edges: Array) -> float:
    """The time from which a drive is constant, to the verdict's tolerance; infinite if there is none."""
    low, high = _later_ranges(bounds, edges)
    with np.errstate(invalid="ignore"):
        remaining = high - low
    bounded = np.isfinite(remaining)
    # The last span alone says nothing: a square wave is constant on some.
    constant = bounded & (remaining <= ROUNDING * remaining[bounded].max(initial=0.0))
    return float(edges[np.argmax(constant)]) if constant[-2] else math.inf


def _all_seen_by(bounds: Interval, edges: Array, ends: Array) -> float | None:
    """The first of `ends` after which a drive takes only values that it took in the half before, if there is one."""
    low, high = _later_ranges(bounds, edges)
    for end, seen_low, seen_high in zip(ends, bounds.low[-len(ends) :], bounds.high[-len(ends) :], strict=True):
        later, slack = np.searchsorted(edges, end) - 1, 0.01 * (float(seen_high) - float(seen_low))
        if math.isfinite(slack) and seen_low - slack <= low[later] and high[later] <= seen_high + slack:
            return float(end)
    return None


def _creeps(values: Array) -> bool:
    """Whether an element ends on a one-way motion that hardly slows.

    A mode far slower than the run shows only so: it may have gone a tiny part of a long way.
    """
    window = max(2, len(values) // 16)
    moves = np.diff(values[-2 * window - 1 :], axis=0)
    earlier, later = np.abs(moves[:window].sum(axis=0)), np.abs(moves[window:].sum(axis=0))
    one_way = (moves >= 0).all(axis=0) | (moves <= 0).all(axis=0)
    rounding = 1e-12 * np.abs(values).max()
    return bool(np.any(one_way & (later > earlier / 2) & (later > rounding)))


def _motion(values: Array) -> _Motion:
    """How a signal ends: its last quarter against the two quarters before, for the element that moves most."""
    values = values.reshape(len(values), -1)
    quarter = max(2, len(values) // 4)
    if len(values) < 3 * quarter:
        return _Motion.DRIFTING
    before, last = values[-3 * quarter : -quarter], values[-quarter:]
    swing = np.ptp(last, axis=0)
    # A rod's nodes, or a load's states, share their rounding errors, so the largest of them sets what is rounding.
    moves = swing > _STILL * np.ptp(values, axis=0) + ROUNDING * np.abs(last).max()
    overhang = np.maximum(last.max(axis=0) - before.max(axis=0), before.min(axis=0) - last.min(axis=0))
    if np.any(moves & (overhang > 0.75 * swing)) or _creeps(values):
        return _Motion.DRIFTING
    if np.any(moves & (swing < 0.9 * np.ptp(before, axis=0))):
        return _Motion.FADING
    return _Motion.STEADY if moves.any() else _Motion.STILL
