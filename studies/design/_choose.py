"""Choosing the amplitude M of δ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from safecascade.core import Array, InputError, choice, number
from safecascade.core.formulas import verified
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.diagrams.results import Result
from safecascade.diagrams.safety import ROUNDING
from safecascade.studies.runs import NOT_A_PROOF, Point, Subject, retimed, search

from ._theorem import SMALL, bound_for, small_amplitude, with_amplitude

#: Beyond this multiple of the initial input, rounding in δ's response is larger than the verdict's tolerance.
_SIMULABLE = 1e7


@dataclass(frozen=True)
class ChosenM:
    """`M` is `least` plus a margin. `worst` is the (λ, b) that needs most, if Θ was searched.

    Under the theorem's rule an adaptive loop has `M_early` until `t_M`. `str()` tells how M was found.
    """

    M: float
    least: float
    worst: tuple[float, float] | None
    M_early: float | None
    t_M: float | None
    method: str

    def __str__(self) -> str:
        return f"M = {self.M:.6g}: {self.method}"


def choose_M(
    system: Recipe | Diagram,
    *,
    rule: str = "auto",
    margin: float = 0.1,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "compiled",
) -> ChosenM:
    """The least M that keeps h ≥ 0 whenever that is owed, plus `margin`; or with "theorem", the paper's bound.

    An adaptive loop is tried over all of Θ, and its plant's own λ and b are not used. The choice holds for this
    step (in continuous time with engine="continuous"), and until the loop is at rest. If no M works, or the
    theorem's is too large to simulate, an InputError says so.
    """
    system, stop, step = retimed(system, stop, step)
    subject = Subject(system.draft() if isinstance(system, Recipe) else system, stop, step, engine)
    if number("margin", margin) < 0:
        raise InputError(f"margin must not be negative, got {margin:g}")
    return _least(subject, margin) if choice("rule", rule, ("auto", "theorem")) == "auto" else _by_theorem(subject)


def _by_theorem(subject: Subject) -> ChosenM:
    found, small = bound_for(subject), small_amplitude(subject)
    if found.bound == 0:
        return ChosenM(small, 0.0, None, None, None, "the paper's theorem allows any M > 0 here.")
    if found.bound > _SIMULABLE * small / SMALL:
        size = f"{10 ** (found.log10_bound % 1):.1f}e{found.log10_bound // 1:.0f}" if found.t_M else "infinity"
        raise InputError(
            f'delta.M = "theorem" asks for M > {size} (t_M = {found.t_M:.3g}), which is too large to simulate in '
            'double precision: use "auto", which meets the real requirement'
        )
    method = f"1% above the paper's bound, {found.bound:.3g}, with t_M = {found.t_M:.3g}."
    M = 1.01 * found.bound
    if found.silent_M is None:
        return ChosenM(M, found.bound, None, None, None, method)
    # The paper allows any amplitude before t_M, but its bound holds only if δ has been this large from the start.
    early = 1.02 * M if abs(M - found.silent_M) < 0.01 * M else M
    return ChosenM(M, found.bound, None, early, found.t_M, f"{method} Before t_M it is {early:.6g}. {NOT_A_PROOF}")


def _least(subject: Subject, margin: float) -> ChosenM:
    engine = "continuous" if subject.engine == "continuous" else subject.quick
    plants, least, worst = _neediest(subject, engine)
    small, horizon = small_amplitude(subject), subject.horizon(1.5)
    cause = f"δ cannot lift h to 0 in time{_where(worst)}"
    # Identification is only nearly exact, so the loop is only nearly affine in M: confirm, and go up if need be.
    for raised in (1, 1.05, 1.1, 1.2, 1.5) if least <= _SIMULABLE * small / SMALL else ():
        M = raised * max(least * (1 + margin), small)
        for plant in plants:
            summary = subject.run(plant, with_amplitude(subject, M), horizon, engine=engine).summary
            if not summary["safe"]:
                cause = f"with M = {M:.4g}{_where(plant)}, {summary['reason']}"
                break
        else:
            found = "any M > 0 works"
            if least:
                found = f"the least that works is {least:.6g}{_where(worst)}, and the margin is {M / least - 1:.0%}"
            reach = f" on {len(plants)} plants. {NOT_A_PROOF}" if worst else "."
            return ChosenM(M, least, worst, None, None, f"{found}. Confirmed by simulation to t = {horizon:g}{reach}")
    raise InputError(
        f'delta.M = "auto": no M works ({cause}). Try a smaller step or the continuous engine, narrower bounds, a '
        "shorter identifier period, a later t_a, or a last kappa below the rate at which the boundary settles"
    )


def _where(plant: Point | None) -> str:
    return "" if plant is None else f" for the plant with lambda = {plant[0]:g}, b = {plant[1]:g}"


def _neediest(subject: Subject, engine: str) -> tuple[Sequence[Point | None], float, Point | None]:
    """The plants tried, the largest M that one of them needs, and that plant. None is the loop's own plant."""
    if not subject.bounds:
        return [None], _need(subject, None, engine), None
    needs = search(lambda plant: _need(subject, plant, subject.quick), subject.bounds, 5, 3)
    if engine == "continuous":  # too slow for the whole search, so it repeats the worst plant and the corners
        doubtful = dict.fromkeys([max(needs, key=needs.__getitem__), *product(*subject.bounds)])
        needs = {plant: _need(subject, plant, engine) for plant in doubtful}
    plants = sorted(needs, key=needs.__getitem__, reverse=True)
    return plants, needs[plants[0]], plants[0]


def _need(subject: Subject, plant: Point | None, engine: str) -> float:
    """The least M for one plant. The distance from the boundary is affine in M, so two runs give it."""
    boundary = verified(subject.watch.formula, 0.0)[0]
    record = subject.watch.signal

    def run(M: float) -> tuple[Result, Array]:
        result = subject.run(plant, with_amplitude(subject, M), subject.horizon(), engine=engine, record=record)
        return result, boundary.alpha * (result[record].reshape(len(result.time), -1)[:, 0] - result["safety.rho"])

    bare, base = run(0.0)
    if bare.safe:
        return 0.0
    probe = min(bare.summary["peak_U"] or 1.0, 1e100)
    pushed, lifted = run(probe)
    if "diverged" in (bare.summary["verdict"], pushed.summary["verdict"]):
        return math.inf
    slope = (lifted - base) / probe
    short = -base - ROUNDING / 2 * (min(1, np.abs(base).max()) + np.abs(boundary.alpha * bare["safety.rho"]))
    lacking = (short > 0) & (bare.time >= bare.summary["owed_from"] * (1 - 1e-12))
    return math.inf if np.any(slope[lacking] <= 0) else float((short[lacking] / slope[lacking]).max(initial=0))
