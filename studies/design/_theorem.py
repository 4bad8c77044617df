"""The paper's t_M and its sufficient bound on M."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Legendre

from safecascade.blocks.cascade import Barrier, Controller, Estimator, Plant
from safecascade.blocks.maths import characteristic, factorials, gauss
from safecascade.core import Array, interpolation
from safecascade.diagrams.graph import Diagram, Recipe
from safecascade.studies.runs import Horizon, Point, Subject, attempt, drafted, retimed, search

from ._bench import SMALL, first_input, input_scale, with_amplitude

_MODES = 4096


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
    """The bound of the paper's Theorem 1, or of Theorem 2 as the worst over a 5 × 5 grid on Θ."""
    system, stop, step = retimed(system, stop, step)
    return bound_for(Subject(drafted(system), stop, step, "compiled"))


def bound_for(subject: Subject) -> TheoremBound:
    target = _Target(subject)
    if not subject.model.only(Estimator) or subject.bounds is None:
        plant = subject.values(Plant)
        modes = target.modes((plant["lam"], plant["b"]))
        t_M, silent = target.first_zero(modes, plant["b"]), None
        logarithm = target.log10_bound(modes, t_M)
    else:
        small = SMALL * input_scale(subject)
        bare, pushed = first_input(subject, 0), first_input(subject, small)
        silent = small * bare / (bare - pushed) if bare != pushed else None
        t_M = -max(search(lambda plant: -target.simulated_zero(plant), subject.bounds, 5, 0).values())
        logarithm = max(
            search(lambda plant: target.log10_bound(target.modes(plant), t_M), subject.bounds, 5, 0).values()
        )
    return TheoremBound(10**logarithm if logarithm < 308 else math.inf, logarithm, t_M, silent)


class _Target:
    """The target system: w_t = ε w_xx − cw, and hₙ′ = −κₙhₙ + bα w(0)."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.name, self.barrier = subject.part(Barrier)
        self.controller, (plant, self.plant) = subject.part(Controller)[1], subject.part(Plant)
        self.kappa, self.g = (subject.opening[f"{self.name}.{port}"] for port in ("kappa", "g"))
        self.Y, self.keys = subject.opening[f"{plant}.Y"], [f"{plant}.Y", f"{self.name}.g"]
        design = subject.values(Controller)
        self.controller = self.controller.with_parameters(**design)
        self.diffusion = design["epsilon"] / self.plant.grid.length**2
        self.heat_rates = self.diffusion * (np.pi * (np.arange(_MODES) + 0.5)) ** 2
        self.rates = self.heat_rates + design["c"] - self.kappa[-1]
        self._cosines: dict[float, tuple[Array, Array]] = {}

    def h_n(self, Y: Array, g: Array) -> Any:
        n = len(self.kappa)
        chain = np.array(characteristic(self.kappa[:-1])) * factorials(n)
        return self.barrier._boundary.alpha * (Y @ self.barrier._rows.T + g[..., :n]) @ chain

    def modes(self, plant: Point) -> Array:
        """The paper's θ́ⱼ, the cosine moments of w(x, 0). Its terms in r and p scale as 1/b."""
        lam, b = plant
        if lam not in self._cosines:
            self._cosines[lam] = self._moments(lam)
        return self._cosines[lam][0] + self._cosines[lam][1] / b

    def _moments(self, lam: float) -> tuple[Array, Array]:
        from scipy.fft import dct

        law, grid, u0 = self.controller, self.plant.grid, self.subject.values(Plant)["u0"]
        nodes, weights = gauss(48)
        field, ode = [], []
        for x in grid.length * nodes:
            k = law.k(x, x * nodes, kappa=self.kappa, lam=lam)
            field.append(x * (weights * k) @ interpolation(grid, x * nodes) @ u0)
            ode.append(law.r(x, kappa=self.kappa, b=1) @ self.Y + law.p(x, self.g, kappa=self.kappa, b=1))
        middles = (np.arange(_MODES) + 0.5) / _MODES
        integral, rest = (Legendre.fit(nodes, part, 47, domain=[0, 1])(middles) for part in (field, ode))
        profile = interpolation(grid, grid.length * middles) @ u0
        return dct(profile - integral, type=4) / (2 * _MODES), dct(-rest, type=4) / (2 * _MODES)

    def first_zero(self, modes: Array, b: float) -> float:
        """When hₙ would reach zero without δ."""
        from scipy.optimize import brentq

        first, gain = self.h_n(self.Y, self.g), 2 * b * self.barrier._boundary.alpha

        def scaled(t: float) -> float:
            return float(first - gain * (modes / self.rates) @ np.expm1(-self.rates * t))

        times = np.r_[0, np.geomspace(1e-8, 40, 600) / self.rates[0]]
        crossing = next((i for i, t in enumerate(times) if scaled(t) <= 0), None)
        if crossing is None:
            return math.inf
        return float(brentq(scaled, times[crossing - 1], times[crossing], xtol=1e-300, rtol=1e-12)) if crossing else 0.0

    def simulated_zero(self, plant: Point) -> float:
        """The same under the adaptive law, whose input error has no closed form: a run, and one with finer steps."""
        subject = self.subject
        step, stop, zero = subject.step, Horizon(subject).stop, math.inf
        model = subject.model_for(plant, with_amplitude(subject, 0))
        for _ in range(2):
            run = attempt(model, stop, step, subject.quickest_engine(model), self.keys)
            h_n = self.h_n(*(run[key] for key in self.keys))
            if not (below := np.flatnonzero(h_n < -1e-9 * h_n[0])).size:
                break
            k = below[0]
            zero = float(run.time[k] - step * h_n[k] / (h_n[k] - h_n[k - 1]))
            stop, step = run.time[k] + 2 * step, step / math.ceil(2000 / (k + 2))
        return zero

    def log10_bound(self, modes: Array, t_M: float) -> float:
        from scipy.special import erfcx

        if t_M in (0, math.inf):
            return -math.inf if t_M else math.inf
        times = t_M + np.r_[0, np.geomspace(1e-4, 10, 400)] / self.heat_rates[0]
        numerator = max(abs(2 * modes @ np.exp(-self.heat_rates * t)) for t in times)
        # The paper's denominator cancels to nothing for small t_M. By images it is 2 Σ (−1)ᵏ erfc((2k + 1) z).
        z = 1 / (2 * math.sqrt(self.diffusion * t_M))
        odd = 2 * np.arange(10 + int(4 / z)) + 1
        scaled = 2 * np.sum((-1.0) ** (odd // 2) * erfcx(odd * z) * np.exp((1 - odd**2) * z * z))
        return float(math.log10(numerator / scaled) + z * z / math.log(10)) if numerator else -math.inf
