"""The paper's t_M and its sufficient bound on M."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre

from safecascade.blocks.cascade import Barrier, Controller, Estimator, Plant
from safecascade.blocks.maths import gauss
from safecascade.core import Array, InputError, interpolation
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.diagrams.safety import ROUNDING
from safecascade.studies.runs import Bounds, Horizon, Point, Subject, attempt, drafted, retimed, search

from ._bench import SMALL, first_input, input_scale, with_amplitude

#: The counts of cosine modes, and of the Gauss nodes for the kernel's integrals.
_MODES, _NODES = 4096, 48
_STEPS_TO_THE_ZERO = 2000


@dataclass(frozen=True)
class TheoremBound:
    """M must exceed `bound` from `t_M` on; if hₙ never reaches zero, `t_M` is infinite and `bound` is 0.

    `log10_bound` is still finite where `bound` overflows. Before t_M, an adaptive loop must avoid the
    amplitude `silent_M`, which makes U(0) zero and so may leave the identifier unexcited.
    """

    bound: float
    log10_bound: float
    t_M: float
    silent_M: float | None


def theorem_bound(system: Recipe | Diagram, *, stop: float | None = None, step: float | None = None) -> TheoremBound:
    """The bound of the paper's Theorem 1, or of Theorem 2 as the worst over a 5 × 5 grid on Θ.

    The theorems hold only for the paper's plant. Any other is refused, with what sets it apart.
    """
    system, stop, step = retimed(system, stop, step)
    return bound_for(Subject(drafted(system), stop, step, "compiled"))


def bound_for(subject: Subject) -> TheoremBound:
    subject.part(Plant)[1].rod.require_papers("the theorem's bound on M")
    if subject.part(Barrier)[1].target is not None:
        raise InputError('the theorem\'s bound on M is not defined for a target apart from the limit: use "auto"')
    target = _Target(subject)
    if not subject.model.only(Estimator) or subject.bounds is None:
        plant = subject.values(Plant)
        modes = target.modes((plant["lam"], plant["b"]))
        t_M, silent_M = target.first_zero(modes, plant["b"]), None
        logarithm = target.log10_bound(modes, t_M)
    else:
        # U(0) is affine in M, so two values give the M that makes it zero.
        small = SMALL * input_scale(subject)
        bare, pushed = first_input(subject, 0), first_input(subject, small)
        silent_M = small * bare / (bare - pushed) if bare != pushed else None
        # The worst t_M is the earliest: the bound grows as it falls.
        t_M = min(_on_the_grid(subject.bounds, target.simulated_zero))
        logarithm = max(_on_the_grid(subject.bounds, lambda plant: target.log10_bound(target.modes(plant), t_M)))
    return TheoremBound(10**logarithm if logarithm < 308 else math.inf, logarithm, t_M, silent_M)


def _on_the_grid(bounds: Bounds, function: Callable[[Point], float]) -> Iterable[float]:
    return search(function, bounds, 5, 0).values()


class _Target:
    """The target system on the rod of length 1: w_t = ε w_xx − cw, eq. (33), which drives hₙ′ = −κₙhₙ + bα·w(0)."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        (barrier, self.barrier), (plant, self.plant) = subject.part(Barrier), subject.part(Plant)
        design = subject.values(Controller)
        self.controller = subject.part(Controller)[1].with_parameters(**design)
        #: The ports from which hₙ follows, and their values at t = 0.
        self.keys = [f"{plant}.Y", f"{barrier}.g"]
        self.Y, self.g = (subject.opening[key] for key in self.keys)
        self.kappa = subject.opening[f"{barrier}.kappa"]
        self.diffusion = design["epsilon"] / self.plant.grid.length**2
        #: How fast each mode cos((j + ½)πx) decays by diffusion alone, and how fast in w·e^(κₙt).
        self.heat_rates = self.diffusion * (np.pi * (np.arange(_MODES) + 0.5)) ** 2
        self.rates = self.heat_rates + design["c"] - self.kappa[-1]
        self._moments_by_lambda: dict[float, tuple[Array, Array]] = {}

    def modes(self, plant: Point) -> Array:
        """The paper's θ́ⱼ, the cosine moments of w(x, 0)."""
        lam, b = plant
        if lam not in self._moments_by_lambda:
            self._moments_by_lambda[lam] = self._moments(lam)
        of_the_rod, of_the_load = self._moments_by_lambda[lam]
        return of_the_rod + of_the_load / b

    def _moments(self, lam: float) -> tuple[Array, Array]:
        """Those of the two parts of w, eq. (24): u − ∫k·u, and −rY − p for b = 1, which scales as 1/b."""
        from scipy.fft import dct

        law, grid, u0 = self.controller, self.plant.grid, self.subject.values(Plant)["u0"]
        nodes, weights = gauss(_NODES)
        kernel_terms, load_terms = [], []
        for x in grid.length * nodes:
            k = law.k(x, x * nodes, kappa=self.kappa, lam=lam)
            kernel_terms.append(x * (weights * k) @ interpolation(grid, x * nodes) @ u0)
            load_terms.append(law.r(x, kappa=self.kappa, b=1) @ self.Y + law.p(x, self.g, kappa=self.kappa, b=1))
        # Both are smooth, so polynomials carry them to the many points that the cosine transform needs.
        middles = (np.arange(_MODES) + 0.5) / _MODES
        kernel_term, load_term = (
            Legendre.fit(nodes, terms, _NODES - 1, domain=[0, 1])(middles) for terms in (kernel_terms, load_terms)
        )
        profile = interpolation(grid, grid.length * middles) @ u0
        return dct(profile - kernel_term, type=4) / (2 * _MODES), dct(-load_term, type=4) / (2 * _MODES)

    def first_zero(self, modes: Array, b: float) -> float:
        """t_M: when hₙ would reach zero without δ."""
        from scipy.optimize import brentq

        start = self.barrier.last_of_chain(self.Y, self.g, self.kappa)
        # What each mode adds to hₙ·e^(κₙt) over all time.
        totals = 2 * b * self.barrier.alpha * modes / self.rates

        def undecayed(t: float) -> float:
            return float(start - totals @ np.expm1(-self.rates * t))

        times = np.r_[0, np.geomspace(1e-8, 40, 600) / self.rates[0]]
        crossing = next((i for i, t in enumerate(times) if undecayed(t) <= 0), None)
        if crossing is None:
            return math.inf
        if crossing == 0:
            return 0.0
        return float(brentq(undecayed, times[crossing - 1], times[crossing], xtol=1e-300, rtol=1e-12))

    def simulated_zero(self, plant: Point) -> float:
        """t_M under the adaptive law, whose input error has no closed form: a run, and one with finer steps."""
        step, stop, zero = self.subject.step, self._horizon, math.inf
        model = self.subject.model_for(plant, with_amplitude(self.subject, 0))
        for _ in range(2):
            run = attempt(model, stop, step, self._engine, self.keys)
            Y, g = (run[key] for key in self.keys)
            h_n = self.barrier.last_of_chain(Y, g, self.kappa)
            if not (negative := np.flatnonzero(h_n < -ROUNDING * h_n[0])).size:
                break
            k = negative[0]
            zero = float(run.time[k] - step * h_n[k] / (h_n[k] - h_n[k - 1]))
            stop, step = run.time[k] + 2 * step, step / math.ceil(_STEPS_TO_THE_ZERO / (k + 2))
        return zero

    @cached_property
    def _horizon(self) -> float:
        return Horizon(self.subject).stop

    @cached_property
    def _engine(self) -> str:
        return self.subject.quickest_engine(self.subject.model)

    def log10_bound(self, modes: Array, t_M: float) -> float:
        """The most that the initial state gives w(0)·e^(ct) after t_M, over what a δ of amplitude 1 gives by t_M."""
        from scipy.special import erfcx

        if t_M in (0, math.inf):
            return -math.inf if t_M else math.inf
        times = t_M + np.r_[0, np.geomspace(1e-4, 10, 400)] / self.heat_rates[0]
        numerator = max(abs(2 * modes @ np.exp(-self.heat_rates * t)) for t in times)
        # The paper's denominator cancels to nothing for small t_M. By images it is 2 Σ (−1)ᵏ erfc((2k + 1) z),
        # and its factor e^(−z²), which would underflow, is kept apart.
        z = 1 / (2 * math.sqrt(self.diffusion * t_M))
        odd = 2 * np.arange(10 + int(4 / z)) + 1
        denominator = 2 * np.sum((-1.0) ** (odd // 2) * erfcx(odd * z) * np.exp((1 - odd**2) * z * z))
        return float(math.log10(numerator / denominator) + z * z / math.log(10)) if numerator else -math.inf
