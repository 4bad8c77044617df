"""Choosing the amplitude M of δ."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from safecascade.blocks.cascade import Delta
from safecascade.core import GuaranteeWarning, InputError, choice
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.studies.runs import NOT_A_PROOF, Subject, drafted, retimed

from ._bench import SIMULABLE, SMALL, Bench, input_scale
from ._solve import RISK, Solver, checked_room
from ._theorem import bound_for


@dataclass(frozen=True)
class ChosenM:
    """An amplitude for δ. `str()` tells how it was found.

    Attributes:
        M: The amplitude to use.
        least: The least one that works.
        worst: The (λ, b) that needs most, if Θ was searched.
        M_early: Under the theorem's rule, the amplitude of an adaptive loop until `t_M`.
        t_M: The time of that switch.
        method: How M was found, in words.
        horizon: The time up to which simulation confirmed it; None under the theorem's rule.
        warnings: Why nothing is claimed past `horizon`. Empty if every run had come to rest by then.
    """

    M: float
    least: float
    worst: tuple[float, float] | None
    M_early: float | None
    t_M: float | None
    method: str
    horizon: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def notes(self) -> dict[str, str]:
        """The entries in which a run's summary reports the choice."""
        return {"M_choice": str(self)}

    def __str__(self) -> str:
        return f"M = {self.M:.6g}: {self.method}"


def choose_M(
    system: Recipe | Diagram,
    *,
    rule: str = "auto",
    margin: float = 0.1,
    bounds: Sequence[Sequence[float]] | None = None,
    stop: float | None = None,
    step: float | None = None,
    engine: str = "compiled",
) -> ChosenM:
    """The least M that meets every requirement, plus the share `margin`; or with rule="theorem", the paper's bound.

    δ keeps its floor. Each `Disturbance` is covered up to its `bound`, and each `Noise` as in `choose_margin`.
    An adaptive loop is tried over all of Θ, or over `bounds` if they are given, and
    its plant's own λ and b are not used. The choice holds for this
    step, or in continuous time with engine="continuous". It holds until the loop is at rest; where the runs cannot
    get that far, a GuaranteeWarning says up to when it does.

    Raises:
        InputError: If no M works, or the theorem's is too large to simulate.
    """
    system, stop, step = retimed(system, stop, step)
    subject = Subject(drafted(system), stop, step, engine, bounds)
    subject.part(Delta)
    checked_room("margin", margin)
    if choice("rule", rule, ("auto", "theorem")) == "theorem":
        return _by_theorem(subject)
    found = Solver(Bench(subject, free_M=True, free_floor=False), margin, RISK).solution()
    for message in found.warnings:
        warnings.warn(f'delta.M = "auto": {message}', GuaranteeWarning, stacklevel=2)
    method = f"{found.about_M}. {found.evidence}"
    return ChosenM(found.push.M, found.least.M, found.cases[0].plant, None, None, method, found.horizon, found.warnings)


def _by_theorem(subject: Subject) -> ChosenM:
    found, scale = bound_for(subject), input_scale(subject)
    if found.bound == 0:
        return ChosenM(SMALL * scale, 0.0, None, None, None, "the paper's theorem allows any M > 0 here.")
    if found.bound > SIMULABLE * scale:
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
