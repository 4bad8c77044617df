"""An LQR and a PID controller for the standard ablation, both tuned by one rule.

Each knows the true plant and aims where the baseline does. Each minimises J = ∫e²dt / E + ∫v²dt / V, where e is
y1's distance from the aim and v the input's from its value at rest. E and V are those integrals in the baseline's own
run. So the baseline scores 2, no weight is left to choose, and no unit matters. Neither knows of the barrier.
"""

import math
from functools import cached_property

import numpy as np

from safecascade import blocks
from safecascade.blocks.maths import dynamics
from safecascade.core import Array, InputError, Names, Value
from safecascade.diagrams.graph import Diagram
from safecascade.diagrams.results import Result

#: The derivative's filter lasts so many steps, so that the hold does not decide the comparison.
_FILTER_STEPS = 10
#: Each gain is sought as its natural size times sinh(θ) / 100 for |θ| up to this: either sign, over seven decades.
_REACH = 14
#: Any stable loop scores less than this, and an unstable one more.
_UNSTABLE = 1e3


class Baselines:
    def __init__(self, loop: Diagram, baseline: Result, step: float, idle: float) -> None:
        """`idle` is the input that leaves the rod alone."""
        self.plant, self.step, self.idle, self._baseline = loop["plant"], step, idle, baseline
        self.true = self.plant.parameters
        #: Of a moving aim, its value at the end of the run.
        self.aim = float(np.ravel(loop["barrier"].aim(baseline.time[-1:]))[0])
        diffusion = self.true["epsilon"] / self.plant.grid.length**2
        self.A, self.B, self._drift = dynamics(
            self.plant.rod, self.plant.grid, diffusion, self.true["lam"], self.true["b"]
        )

    @cached_property
    def rest(self) -> tuple[Array, float]:
        """The state and the input with which y1 stays at the aim."""
        y1 = np.eye(len(self.A) + 1)[0]
        equations = np.vstack([np.column_stack([self.A, self.B]), y1])
        sizes = np.abs(equations).max(axis=1)
        sizes[sizes == 0] = 1
        solution = np.linalg.lstsq(equations / sizes[:, None], np.append(-self._drift, self.aim) / sizes)[0]
        return solution[:-1], float(solution[-1])

    @cached_property
    def weight(self) -> float:
        """E / V, which is the weight on v² if that on e² is 1."""
        run = self._baseline
        E = np.trapezoid((run["plant.Y"].reshape(len(run.time), -1)[:, 0] - self.aim) ** 2, run.time)
        V = np.trapezoid((run["controller.U"] - self.rest[1]) ** 2, run.time)
        if not (0 < E < math.inf and 0 < V < math.inf) or run.summary["verdict"] == "diverged":
            raise InputError("it is tuned by the baseline's run, which diverges or does not move")
        return float(E / V)

    def lqr(self, loop: Diagram) -> Diagram:
        """It reads the whole state."""
        model = {key: self.true[key] for key in ("epsilon", "lam", "b")} | {
            "rod": self.plant.rod,
            "grid": self.plant.grid,
        }
        return loop.swap(controller=blocks.LQRController(**model, input_weight=self.weight, target=self.aim))

    def pid(self, loop: Diagram) -> Diagram:
        """It reads only y1. If no gains make the loop stable, it has those under which it grows most slowly."""
        from scipy.optimize import differential_evolution

        rate = float(np.min(self._baseline["barrier.kappa"][0]))
        natural = np.array([1, rate, 1 / rate]) / math.sqrt(self.weight)

        def gains(theta: Array) -> Array:
            return np.asarray(natural * np.sinh(theta) / 100)

        def score(theta: Array) -> float:
            kp, ki, kd = gains(theta)
            return self._pid_score(kp, ki, kd, rate)

        # Scores are logarithms, so only an absolute tolerance means anything.
        effort = {"popsize": 10, "maxiter": 40, "tol": 0, "atol": 1e-3, "polish": False}
        best = differential_evolution(score, [(-_REACH, _REACH)] * 3, seed=0, **effort)
        aim, idle = self.aim, self.idle

        def error(t: Value, x: Value, u: Names, p: Names) -> Value:
            return p.aim - u.Y[0]

        parts = Diagram(
            error=blocks.FunctionBlock(
                inputs={"Y": self.plant.outputs["Y"].signal}, parameters={"aim": aim}, outputs={"e": error}
            ),
            pid=blocks.PID(*gains(best.x), t_filter=_FILTER_STEPS * self.step),
            idle=blocks.Constant(idle),
            total=blocks.Sum(),
        )
        parts.connect("error.e", "pid.u").connect("pid.y", "total.u1").connect("idle.y", "total.u2")
        return loop.swap(controller=parts.expose(Y="error.Y", U="total.y"))

    def _pid_score(self, kp: float, ki: float, kd: float, rate: float) -> float:
        """log J by a Lyapunov equation. The state is the plant's, then the integral and the derivative's filter."""
        from scipy.linalg import solve_continuous_lyapunov

        n, quickness = len(self.A), 1 / (_FILTER_STEPS * self.step)
        unit = np.eye(n + 2)
        e, integral, filtered = -unit[0], unit[n], unit[n + 1]
        v = kp * e + integral + kd * quickness * (e - filtered)
        closed = np.vstack([self.A @ unit[:n] + np.outer(self.B, v), ki * e, quickness * (e - filtered)])
        growth = np.linalg.eigvals(closed).real.max() / rate
        if growth > -1e-9:
            return _UNSTABLE + math.log1p(abs(growth))
        state, input_at_rest = self.rest
        start = np.r_[np.r_[self.true["Y0"], self.true["u0"]] - state, self.idle - input_at_rest, 0.0]
        cost = start @ solve_continuous_lyapunov(closed.T, -np.outer(e, e) - self.weight * np.outer(v, v)) @ start
        return math.log(cost) if cost > 0 else _UNSTABLE
