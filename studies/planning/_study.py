"""`plan_delta`: from a loop to a confirmed plan, or to the least limits that one can meet."""

import copy
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count

import numpy as np

from safecascade.blocks.cascade import Barrier, PlannedDelta, Plant
from safecascade.blocks.general import Noise
from safecascade.core import GuaranteeWarning, InputError, Value, progress_bar, unwrapped
from safecascade.core.formulas import formula
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.studies.runs import (
    NOT_A_PROOF,
    Horizon,
    Subject,
    fingerprint,
    guessed_start,
    naming,
    retimed,
    unknown_starts,
)

from ._allowance import DEVIATIONS
from ._gauge import Gauge
from ._limits import Limit, cap_input, constant
from ._loop import Loop, Trial
from ._plan import Infeasible, Plan, playable
from ._planner import CONFIRMATIONS, NeedsFloor, Planner, Settled
from ._problem import Draft
from ._refusal import refusal
from ._theta import Lattice
from ._timing import MOST_STEPS, Aim, Layout, measured_scales

#: A plan that limits hold back to its end is made twice as long, at most so many times as long as at first,
_MOST_STRETCH = 32
#: and only while that brings its cost below this share of the last one's.
_WORTHWHILE = 0.98
#: The key behind each block and requirement that a scenario wires as a limit.
_KEYS = {
    "limit": "limits.input",
    "rate_limit": "limits.input_rate",
    **dict.fromkeys(("output_min", "output_max"), "limits.output"),
    **dict.fromkeys(("rod_min", "rod_max", "far_end_min", "far_end_max"), "limits.rod"),
}
_BLANK = Plan(
    (0.0,), (0.0,), (0.0,), fade=1.0, floor=0.0, extra_floor=0.0, step=1.0, peak_U=0.0, horizon=0.0, method=""
)
#: The latest plans and refusals, by their loop's fingerprint, so that a sweep makes each only once.
_made: dict[str, Plan | Infeasible] = {}
_KEPT = 1_000


def plan_delta(
    system: Recipe | Diagram,
    *,
    target: str | float | Callable[[Value], Value] | None = None,
    bounds: Sequence[Sequence[float]] | None = None,
    step: float | None = None,
    engine: str = "compiled",
    progress: bool = True,
) -> Plan:
    """The δ(t) that meets every requirement and keeps every Saturation and RateLimiter from acting.

    If the input is limited on both sides, the plan brings y1 to its aim as fast as it can. If not, it has the least
    peak of |U|. It keeps the floor of the loop's δ block, and leaves room for each Noise and for the `bound` of each
    Disturbance. An adaptive loop is planned for all of Θ, and its plant's own λ and b are not used. A plan
    that this process has made before is not made again.

    Args:
        system: A scenario, or a diagram that has one Delta or PlannedDelta and is affine in its output.
        target: The path that y1 comes to follow without δ, in t. It is needed only for a loop without a Barrier
            whose reference moves.
        bounds: Θ as [(lowest λ, highest λ), (lowest b, highest b)], by default the identifier's.
        step: The fixed step for which the plan holds, by default the scenario's.
        engine: With "continuous", the plan holds in continuous time too.
        progress: Whether to show a progress bar on a terminal.

    Raises:
        Infeasible: If no plan meets the limits. It gives the least ones that can be met.
        InputError: If the loop is not stable, or not affine in δ.
    """
    names = _KEYS if isinstance(system, Recipe) else {}
    if isinstance(system, Recipe):
        system, _, step = retimed(system, None, step)
        # With a plan in place, only the floor is left to settle.
        blank: dict[str, object] = {"delta.law": "planned", "delta.plan": _BLANK}
        if system["disturbance.signal"] is not None:  # a plan must not count on the signal that one run applies
            blank["disturbance.signal"] = 0
        diagram = system.with_values(blank).diagram(engine=engine)
    else:
        diagram, _, step = retimed(system, step, step)
    diagram, delta = playable(diagram)
    subject = Subject(diagram, step, step, engine, bounds)
    subject = Subject(diagram.with_parameters(_unknown(subject, delta)), step, step, engine, subject.bounds)
    identity = fingerprint(subject.loop, step, engine == "continuous", subject.bounds, target, names)
    if callable(target) or identity not in _made:
        if len(_made) >= _KEPT:
            del _made[next(iter(_made))]
        try:
            _made[identity] = _Study(Loop(subject, delta, names), _aim(subject, target), progress).plan()
        except Infeasible as error:
            _made[identity] = copy.copy(error)  # without its traceback, which holds all the runs
    if isinstance(plan := _made[identity], Infeasible):
        raise copy.copy(plan)
    for message in plan.warnings:
        warnings.warn(f"the plan for δ: {message}", GuaranteeWarning, stacklevel=2)
    return plan


def _unknown(subject: Subject, delta: str) -> dict[str, Value]:
    """Neutral values for all that a plan must not depend on: the true plant and start, the seeds, an earlier plan."""
    blank = {key: value for key, value in PlannedDelta().parameters.items() if key != "floor"}
    changes = {f"{delta}.{key}": value for key, value in blank.items()}
    changes |= {
        f"{name}.seed": 0 for name, block in subject.model.blocks.items() if isinstance(unwrapped(block), Noise)
    }
    if (centre := Lattice(subject.bounds, 1).plants[0]) is not None:
        plant = subject.part(Plant)[0]
        changes |= {f"{plant}.lam": centre[0], f"{plant}.b": centre[1]}
    return changes | guessed_start(subject.model)


def _aim(subject: Subject, target: str | float | Callable[[Value], Value] | None) -> Aim:
    """Only how it moves matters: a constant offset from it is what the loop settles at, and counts as no error."""
    if target is not None:
        path: Callable[[Value], Value] = formula("target", target, "t")
    elif barrier := subject.model.only(Barrier):
        path = barrier[1].aim
    else:
        return np.zeros_like
    return lambda t: np.asarray(path(t) + 0 * t)


class _TooShort(Exception):
    """A longer plan may do better."""


class _Study:
    """Finds how long the plan must be, and whether it needs a floor of its own."""

    def __init__(self, loop: Loop, aim: Aim, progress: bool) -> None:
        self.loop, self.aim, self._progress = loop, aim, progress
        self.limits = list(loop.limits)
        #: With no limit on the input, its peak is made least.
        self.wishes: list[Limit] = []
        if loop.U and not cap_input(loop.limits):
            self.wishes = [Limit("the least peak", loop.U, (0,), constant(0.0, 0.0), on_input=True, is_wish=True)]
        self.variants = [Trial(None, start) for start in unknown_starts(loop.subject.model)]
        self.variants += [Trial(None, continuous=True)] if loop.subject.engine == "continuous" else []
        self.scales = measured_scales(loop, aim)
        self.extra_floor, self._stretch = 0.0, 1
        #: For each request, its cost with the shorter plan before this one.
        self._costs: dict[tuple[str, ...], float] = {}

    def plan(self) -> Plan:
        reach = self._horizon(self.loop.step).stop
        for _ in range(4):
            try:
                while True:
                    layout = Layout(self.loop, self.scales, self.aim, self._stretch, reach)
                    with suppress(_TooShort), self._counted(layout):
                        return self._on(layout)
                    self._stretch *= 2
            except NeedsFloor as need:
                self._raise_floor(layout, need.shortfall)
        raise self._settles_outside()

    def _horizon(self, stop: float) -> Horizon:
        subject = self.loop.subject
        longer = Subject(subject.loop, stop, subject.step, subject.engine, subject.bounds)
        return Horizon(longer, covered=[*self.loop.disturbances, *self.loop.noises])

    @contextmanager
    def _counted(self, layout: Layout) -> Iterator[None]:
        """Show the runs done, of about as many as a plan takes."""
        plants = len(Lattice(self.loop.subject.bounds, 3).plants)
        total = (layout.size + 5) * plants if plants == 1 else (layout.size + 20) * 3 * plants + CONFIRMATIONS
        runs = count(1)
        with progress_bar(total, "run", self._progress) as report:
            self.loop.on_run = lambda: report(min(next(runs), total - 1))
            try:
                yield
            finally:
                self.loop.on_run = lambda: None

    def _on(self, layout: Layout) -> Plan:
        gauge = Gauge([*self.limits, *self.wishes], layout, self.loop.step)
        planner = Planner(self.loop, gauge, self.aim, self.loop.floor + self.extra_floor, self.variants)
        may_grow = self._stretch < _MOST_STRETCH and layout.steps + layout.knots[-1] <= MOST_STEPS

        def settle(yielding: Sequence[str]) -> Settled | None:
            def inspect(draft: Draft) -> None:
                if may_grow and draft.cramped and draft.cost < _WORTHWHILE * self._costs.get(tuple(yielding), math.inf):
                    self._costs[tuple(yielding)] = draft.cost
                    raise _TooShort

            return planner.settle([*yielding, *(wish.name for wish in self.wishes)], not yielding, inspect)

        if (settled := settle([])) is None:
            raise refusal(self.limits, planner, settle)
        return self._finished(planner, settled)

    def _raise_floor(self, layout: Layout, shortfall: float) -> None:
        """A set point on the limit is missed for ever by any lasting error, however small, as of an estimate."""
        gauge, silent, size = Gauge(self.limits[:1], layout, self.loop.step), np.zeros(layout.size), self.scales.delta
        trial = Trial(Lattice(self.loop.subject.bounds, 1).plants[0])
        bare, raised = (self.loop.ideal(trial, layout.played(silent, floor), layout.steps) for floor in (0.0, size))
        slack = gauge.slacks(bare)
        gain = (gauge.slacks(raised) - slack)[np.argmin(slack[:, -1]), -1] / size
        if gain <= 0:
            raise self._settles_outside()
        self.extra_floor += max(3 * shortfall, 1e-4 * np.ptp(slack, axis=1).max()) / gain

    def _settles_outside(self) -> InputError:
        return InputError(
            f"no plan can be made, as {self.limits[0].signal} settles just outside a limit once δ has died out: "
            'aim it inside the limit, or set delta.floor = "auto"'
        )

    def _finished(self, planner: Planner, settled: Settled) -> Plan:
        """Follow the loop as it is, limiters and all, until it is at rest."""
        loop, layout, played = self.loop, planner.layout, planner.played(settled.draft)
        horizon = self._horizon((2 * layout.steps - layout.knots[-1]) / layout.rate)
        for plant in Lattice(loop.subject.bounds, 3).plants:
            summary = horizon.follow(loop.model(Trial(plant), played, limited=True), loop.engine).summary
            if not summary["safe"]:
                shortfall = -min(finding["margin"] or 0.0 for finding in summary["requirements"])
                if summary["verdict"] != "diverged" and shortfall < planner.problem.room.max():
                    raise NeedsFloor(max(shortfall, 0.0))
                raise InputError(
                    f"no plan holds for ever{naming(plant)}: after the plan has died out, {summary['reason']}"
                )
        values, slopes = (tuple((matrix @ settled.draft.coefficients).tolist()) for matrix in layout.basis)
        return Plan(
            times=tuple(layout.times.tolist()),
            values=values,
            slopes=slopes,
            fade=self.scales.fade,
            floor=loop.floor,
            extra_floor=float(self.extra_floor),
            step=loop.step,
            peak_U=settled.peak_U,
            horizon=float(horizon.reach),
            method=self._method(planner, settled, horizon.reach),
            warnings=tuple(horizon.warnings),
        )

    def _method(self, planner: Planner, settled: Settled, horizon: float) -> str:
        loop = self.loop
        goal = "the least peak of the input" if self.wishes else "the fastest approach within the limits"
        sentences = [f"{goal}, with |U| up to {settled.peak_U:.4g}." if loop.U else f"{goal}."]
        covered = [f"any {name} up to {bound.max():g}" for name, bound in loop.disturbances.items() if bound.any()]
        covered += [f"up to {DEVIATIONS:g} standard deviations of the noise"] if loop.noises else []
        covered += ["the observer's unknown start"] if any(each.changes for each in self.variants) else []
        if covered:
            sentences.append(f"It leaves room for {' and for '.join(covered)}.")
        if self.extra_floor:
            sentences.append(f"It adds {self.extra_floor:.3g} to the floor, or y1 would settle just outside its limit.")
        if len(planner.cases) > 1:
            sentences.append(
                f"Made on {len(planner.cases)} plants, and confirmed by simulation on {CONFIRMATIONS} others, drawn at "
                f"random; followed to t = {horizon:g}. {NOT_A_PROOF}"
            )
        else:
            sentences.append(f"Confirmed by simulation to t = {horizon:g}.")
        return " ".join(sentences)
