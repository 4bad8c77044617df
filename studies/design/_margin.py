"""Choosing the floor under δ, which keeps a margin against disturbances, noise and the hold."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from safecascade.blocks.cascade import Delta
from safecascade.core import GuaranteeWarning, InputError, number
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.diagrams.safety import ROUNDING
from safecascade.studies.runs import NOT_A_PROOF, Case, Subject, drafted, retimed

from ._bench import Bench, Push, Response
from ._solve import RISK, Solver, Window, checked_room


@dataclass(frozen=True)
class ChosenMargin:
    """δ = ±(M·e^(−ct) + floor), and the margin in h that it keeps. `str()` is the report.

    The margin is that of the first requirement once the loop is at rest, on the plant in Θ where it is smallest.
    It is the sum of `gives`, and also the sum of `takes`.

    Attributes:
        M: The amplitude to use.
        floor: The floor to use.
        least_floor: The least one that works.
        margin: h at rest, with no disturbance and no noise.
        plant: The (λ, b) with that margin, if Θ was searched.
        gives: How much of it comes from the "floor", and from a "target" or a barrier inside the limit.
        takes: How much of it the "disturbance", the "noise" and the "hold" can use up, and what is "spare". The
            hold stands for every other lasting error too, such as a coarse grid's.
        risk: The probability that the noise breaks a requirement in one run to `horizon`; None without noise.
        horizon: The time up to which the loop was simulated.
        warnings: Why nothing is claimed past `horizon`, if there is a reason.
        method: How the values were found, in words.
    """

    M: float
    floor: float
    least_floor: float
    margin: float
    plant: tuple[float, float] | None
    gives: dict[str, float]
    takes: dict[str, float]
    risk: float | None
    horizon: float
    warnings: tuple[str, ...]
    method: str

    @property
    def notes(self) -> dict[str, Any]:
        """The entries in which a run's summary reports the choice."""
        plant = self.plant and {"lambda": self.plant[0], "b": self.plant[1]}
        margin = {"h": self.margin, "plant": plant, "gives": self.gives, "takes": self.takes}
        margin |= {"floor": self.floor, "least_floor": self.least_floor, "risk": self.risk, "horizon": self.horizon}
        return {"M_choice": str(self), "margin": margin}

    def __str__(self) -> str:
        def listed(shares: dict[str, float]) -> str:
            return ", ".join(f"{name} {share:.3g}" for name, share in shares.items())

        where = f"{Case(self.plant)}, where it is smallest" if self.plant else ""
        lines = [
            f"floor = {self.floor:.6g}: the least that works is {self.least_floor:.6g}.",
            f"The margin in h at rest is {self.margin:.3g}{where}.",
            f"  It comes from: {listed(self.gives)}.",
            f"  It is used by: {listed(self.takes)}.",
        ]
        if self.risk:
            lines.append(
                f"The noise breaks a requirement with a probability of about {self.risk:g} in a run to "
                f"t = {self.horizon:g}, and in proportion in a longer one."
            )
        return "\n".join([*lines, self.method])


def choose_margin(
    system: Recipe | Diagram,
    *,
    M: float | str = "auto",
    bounds: Sequence[Sequence[float]] | None = None,
    room: float = 0.1,
    risk: float = RISK,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "compiled",
) -> ChosenMargin:
    """The least floor under δ, and the least M with it, that keep every requirement for every plant in Θ.

    The design covers each `Disturbance` up to its `bound`, each `Noise`, and the hold of the fixed step.

    Args:
        system: A scenario, or a diagram with one `Delta`.
        M: "auto", or the amplitude to keep.
        bounds: ((λ low, λ high), (b low, b high)). By default they are the identifier's.
        room: The share by which M and the floor exceed the least that works.
        risk: The accepted probability that the noise breaks a requirement in one run to the design's horizon.
        stop: The runs are at least this long. A diagram needs it.
        step: The step for which the design holds. A diagram needs it.
        engine: With "continuous", the design holds without a hold.

    Raises:
        InputError: If no floor works.
    """
    system, stop, step = retimed(system, stop, step)
    loop = drafted(system)
    name, _ = Subject(loop, stop, step, engine).part(Delta)
    if isinstance(M, str) and M != "auto":
        raise InputError(f'M = "{M}" cannot go with an automatic floor: give "auto" or a number')
    if M != "auto":
        loop = loop.with_parameters({f"{name}.M": M})
    solver = _solver(Subject(loop, stop, step, engine, bounds), M == "auto", room, risk)
    found = solver.solution()
    for message in found.warnings:
        warnings.warn(f'delta.floor = "auto": {message}', GuaranteeWarning, stacklevel=2)
    method = f"M = {found.push.M:.6g}: {found.about_M if M == 'auto' else 'as given'}. {found.evidence}"
    return _reported(solver, found.push, found.least.floor, found.cases, "all", method)


def choose_floor(
    system: Recipe | Diagram,
    *,
    bounds: Sequence[Sequence[float]] | None = None,
    room: float = 0.1,
    risk: float = RISK,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "compiled",
) -> ChosenMargin:
    """As `choose_margin`, but only for the loop at rest. The transient is left to a plan, and nothing is confirmed."""
    system, stop, step = retimed(system, stop, step)
    solver = _solver(Subject(drafted(system), stop, step, engine, bounds), False, room, risk)
    least, push, cases = solver.lasting_floor()
    method = "The floor covers the loop at rest." + f" {NOT_A_PROOF}" * bool(solver.bench.subject.bounds)
    return _reported(solver, push, least, cases, "rest", method)


def _solver(subject: Subject, free_M: bool, room: float, risk: float) -> Solver:
    if not 0 < number("risk", risk) < 1:
        raise InputError(f"risk is a probability, and must lie between 0 and 1, got {risk:g}")
    return Solver(Bench(subject, free_M=free_M, free_floor=True), checked_room("room", room), risk)


def _reported(solver: Solver, push: Push, least: float, cases: list[Case], window: Window, method: str) -> ChosenMargin:
    bench = solver.bench

    def first_response(case: Case) -> Response:
        return (bench.responses(case, bench.final) or [])[0]

    def h_at_rest(case: Case, floor: float, *, disturbed: bool = False, noisy: bool = False) -> float:
        """The least h of the first requirement in the last tenth of the time in which it is owed."""
        response = first_response(case)
        late = response.t >= 0.9 * response.t[-1]
        t, y = response.t[late], response.under(Push(push.M, floor))[late]
        reach = solver.reaches.of(case, 0, t)
        distance = disturbed * reach.disturbance + noisy * reach.noise
        h = response.requirement.formula
        return float(min(np.min(h(y + side * distance, t[:, None])) for side in (-1, 1)))

    if not len(first_response(cases[0]).t):
        raise InputError(f'delta.floor = "auto": the runs end before safety is owed; {bench.horizon.warnings[0]}')
    case = min(cases, key=lambda case: h_at_rest(case, push.floor))
    margin, without_floor = h_at_rest(case, push.floor), h_at_rest(case, 0.0)
    disturbed = h_at_rest(case, push.floor, disturbed=True)
    upset = h_at_rest(case, push.floor, disturbed=True, noisy=True)
    # The floor that this plant needs even when all is calm is the hold's.
    calm_floor = Solver(bench, solver.room, solver.risk).need(case, "floor", push, window, bench.final)
    hold = min(max(h_at_rest(case, calm_floor), 0.0), max(upset, 0.0)) if calm_floor else 0.0
    target = max(without_floor, 0.0)

    # What is left of the transient at the horizon is within the verdict's tolerance, and is no margin.
    response = first_response(case)
    dust = ROUNDING * np.nanmax(np.abs(response.requirement.formula(response.base, response.t[:, None])))

    def shown(share: float) -> float:
        return share if abs(share) > dust else 0.0

    return ChosenMargin(
        M=push.M,
        floor=push.floor,
        least_floor=least,
        margin=shown(margin),
        plant=case.plant,
        gives={"floor": shown(margin - target), "target": shown(target)},
        takes={
            "disturbance": shown(margin - disturbed),
            "noise": shown(disturbed - upset),
            "hold": shown(hold),
            "spare": shown(upset - hold),
        },
        risk=solver.risk if bench.upsets.noises else None,
        horizon=bench.horizon.reach,
        warnings=tuple(bench.horizon.warnings),
        method=method,
    )
