"""The standard ablation of the paper's loop.

No variant has a unit built in. Sizes are shares of the baseline's own swings, and rates are multiples of the rod's
own, ε / L².
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from safecascade import blocks
from safecascade.blocks.cascade import Estimator
from safecascade.blocks.sensing import KalmanObserver
from safecascade.core import Array, Block, InputError, Value, interpolation
from safecascade.diagrams.graph import Diagram
from safecascade.diagrams.results import Result
from safecascade.studies.design import choose_M, choose_margin
from safecascade.studies.planning import plan_delta

from ._baselines import Baselines
from ._observed_variants import faults, observers

Change: TypeAlias = Callable[[Diagram], Diagram]
#: By group, then by name. In the place of a variant that this loop cannot have stands the reason.
Groups: TypeAlias = Mapping[str, Mapping[str, Change | str]]

_KINDS = {"plant": blocks.Plant, "barrier": blocks.Barrier, "delta": Block, "identifier": Block, "controller": Block}
_OBSERVED_KINDS = {name: kind for name, kind in _KINDS.items() if name != "identifier"}
_OBSERVED_KINDS |= {"sensors": blocks.Sensors, "observer": KalmanObserver}
#: Shares of the baseline's swings.
_NOISE, _DISTURBANCE, _SATURATION = 1e-4, 1e-3, 0.7
#: The disturbance's angular frequency times L² / ε.
_FREQUENCY = 5
#: A delay or a hold lasts so many steps. If that is far from this share of L² / ε, each is also tried for that long.
_LAG_STEPS, _LAG_SHARE = 5, 0.005
_ONLY_THE_PAPERS = "it is defined only for the paper's plant, with no target apart from the limit"


def standard_variants(loop: Diagram, baseline: Result, step: float) -> Groups:
    """The variants of a loop whose blocks have a scenario's names. `baseline` is its own run."""
    kinds = _OBSERVED_KINDS if "observer" in loop else _KINDS
    if not all(name in loop and isinstance(loop[name], kind) for name, kind in kinds.items()):
        raise InputError(f"the standard variants need the blocks {', '.join(kinds)}: pass your own variants")
    if len(baseline.time) < 2:
        raise InputError(f"the standard variants are sized by the baseline, and {baseline.summary['reason']}")
    standard = _Standard(loop, baseline, step)
    if "observer" in loop:
        return {
            "Observers": observers(loop),
            "Controllers": standard.controllers(),
            "Imperfections": faults(loop) | standard.imperfections(of_the_state=False),
            "Margin and plan": standard.designs(),
        }
    return {
        "Identifiers": standard.identifiers(),
        "Controllers": standard.controllers(),
        "Baselines": {
            "LQR": lambda d: Baselines(loop, baseline, step, standard.idle).lqr(d),
            "PID": lambda d: Baselines(loop, baseline, step, standard.idle).pid(d),
        },
        "Imperfections": standard.imperfections(),
        "Margin and plan": standard.designs(),
    }


class _Standard:
    def __init__(self, loop: Diagram, baseline: Result, step: float) -> None:
        self.loop, self.baseline, self.step = loop, baseline, step
        self.stop, plant = float(baseline.time[-1]), loop["plant"]
        self.rod, self.grid, self.true = plant.rod, plant.grid, plant.parameters
        #: What every block that models the plant is given.
        self.model = {"rod": self.rod, "grid": self.grid, "epsilon": self.true["epsilon"]}
        self.diffusion_time = self.grid.length**2 / self.true["epsilon"]
        #: The input that leaves the rod alone: no flux, or the ambient value.
        self.idle = 0.0 if self.rod.flux else self.rod.ambient
        #: The output that the plant takes as its input.
        self.applied = loop.netlist.wires["plant.U"]

    def swing(self, key: str) -> Array:
        """For each element, how far the baseline's signal ever is from its last value."""
        values = self.baseline[key]
        return np.asarray(np.abs(values - values[-1]).max(axis=0))

    def inserted(self, loop: Diagram, source: str, name: str, block: Block, to: str | None = None) -> Diagram:
        """The loop may have a block of that name already, as one with its own disturbance does."""
        while name in loop:
            name += "_added"
        return loop.insert(source, to=to, **{name: block})

    def prior(self) -> dict[str, Value]:
        """The identifier's bounds and first guess. A nominal loop gets bounds of ±20% on λ and ±40% on b."""
        lam, b = self.true["lam"], self.true["b"]
        prior = {"lambda0": 0.8 * lam, "lambda_bounds": sorted([0.8 * lam, 1.2 * lam])}
        prior |= {"b0": 1.4 * b, "b_bounds": [0.6 * b, 1.4 * b]}
        if isinstance(identifier := self.loop["identifier"], Estimator):
            return {key: identifier.parameters[key] for key in prior}
        return prior

    def identifiers(self) -> dict[str, Change | str]:
        prior, weights = self.prior(), getattr(self.loop["identifier"], "weights", "sine")

        def fixed(lam: float, b: float) -> Change:
            return lambda d: d.swap(identifier=blocks.FixedEstimate(lam=lam, b=b, units=self.rod.units))

        return {
            "true values": fixed(self.true["lam"], self.true["b"]),
            "frozen estimate": fixed(prior["lambda0"], prior["b0"]),
            "gradient identifier": lambda d: d.swap(
                identifier=blocks.GradientIdentifier(**self.model, **prior, weights=weights)
            ),
        }

    def controllers(self) -> dict[str, Change | str]:
        barrier = self.loop["barrier"]

        def law(d: Diagram) -> dict[str, Value]:
            return self.model | {"c": d["controller"].parameters["c"]}

        def truncated(d: Diagram) -> Diagram:
            return d.swap(controller=blocks.TaylorController(barrier.h, terms=barrier.terms, **law(d)))

        def stabilizing(d: Diagram) -> Diagram:
            return d.swap(controller=blocks.StabilizingController(kappa=self.baseline["barrier.kappa"][0], **law(d)))

        return {
            "truncated series": truncated if self.rod.is_papers and barrier.target is None else _ONLY_THE_PAPERS,
            "no barrier": stabilizing,
            "open loop": lambda d: d.swap(controller=blocks.Constant(self.idle, port="U")),
            "no delta": lambda d: d.swap(delta=blocks.Constant(0.0, port="delta")),
            "no sigma": lambda d: d.swap(barrier=barrier.without_sigma()),
        }

    def imperfections(self, *, of_the_state: bool = True) -> dict[str, Change | str]:
        """Those `of_the_state` spoil the measured Y and u, which a loop with an observer does not have."""
        positions = self.grid.length * np.linspace(0, 0.9, 5)
        lags = self.lags(f"{_LAG_STEPS} steps", _LAG_STEPS)
        own_steps = round(_LAG_SHARE * self.diffusion_time / self.step)
        if own_steps and not _LAG_STEPS / 2 <= own_steps <= 2 * _LAG_STEPS:
            lags |= self.lags(f"{_LAG_SHARE:.1%} of L^2/eps", own_steps)
        found: dict[str, Change | str] = {
            "noise of 0.01%": self.noisy,
            "saturation at 70%": self.saturated,
            **lags,
            "input disturbance": self.disturbed,
            "5 point sensors": lambda d: self.inserted(
                d, "plant.u", "sensors", blocks.PointSensors(positions, grid=self.grid, flat=not self.rod.exchanges)
            ),
            "finer plant": self.finer,
        }
        if not of_the_state:
            del found["noise of 0.01%"], found["5 point sensors"]
        return found

    def lags(self, length: str, steps: int) -> dict[str, Change | str]:
        """The identifier sees the held input, but not the delay."""
        time = steps * self.step
        return {
            f"delay of {length}": lambda d: self.inserted(
                d, self.applied, "delay", blocks.Delay(time, step=self.step, initial=self.idle), to="plant.U"
            ),
            f"hold of {length}": lambda d: self.inserted(d, "controller.U", "hold", blocks.SampleHold(time)),
        }

    def noisy(self, loop: Diagram) -> Diagram:
        # The load's states have units of their own, and the rod's nodes share one.
        loop = self.inserted(loop, "plant.Y", "noise_Y", blocks.Noise(_NOISE * self.swing("plant.Y"), seed=1))
        return self.inserted(loop, "plant.u", "noise_u", blocks.Noise(_NOISE * self.swing("plant.u").max(), seed=2))

    def saturated(self, loop: Diagram) -> Diagram:
        reach = _SATURATION * np.abs(self.baseline["controller.U"] - self.idle).max()
        limits = blocks.Saturation(self.idle + reach, lower=self.idle - reach)
        return self.inserted(loop, "controller.U", "saturation", limits)

    def disturbed(self, loop: Diagram) -> Diagram:
        size = _DISTURBANCE * float(self.swing("controller.U"))
        wave = blocks.Disturbance(f"sin({_FREQUENCY / self.diffusion_time!r}*t)", amplitude=size, bound=size)
        return self.inserted(loop, self.applied, "disturbance", wave, to="plant.U")

    def finer(self, loop: Diagram) -> Diagram:
        fine = replace(self.grid, scheme="spectral", intervals=min(2 * self.grid.intervals, 400))
        u0 = interpolation(self.grid, fine.points) @ self.true["u0"]
        rod = blocks.Plant(rod=self.rod, grid=fine, **self.true | {"u0": u0})
        both = Diagram(rod=rod, resample=blocks.Resample(fine, self.grid)).connect("rod.u", "resample.u")
        return loop.swap(plant=both.expose(U="rod.U", Y="rod.Y", y1="rod.y1", u="resample.y"))

    def designs(self) -> dict[str, Change | str]:
        """Each is designed for the baseline's own plant, not for all of Θ, which keeps the ablation quick."""
        delta = self.loop["delta"]
        found: dict[str, Change | str] = {}
        if delta.parameters.get("floor"):
            found["no floor"] = lambda d: d.with_parameters({"delta.floor": 0.0})
        if isinstance(delta, blocks.Delta):
            if "observer" not in self.loop:
                found["floor against the noise"] = lambda d: self.floored(self.noisy(d))
            found["floor against the disturbance"] = lambda d: self.floored(self.disturbed(self.blind(d)))
            found["planned delta"] = lambda d: plan_delta(d, **self.own_plant(), progress=False).applied_to(d)
        elif isinstance(delta, blocks.PlannedDelta):
            found["exponential delta"] = self.exponential
        return found

    def exponential(self, loop: Diagram) -> Diagram:
        """The paper's δ and σ in the place of a plan, with the M that they need if nothing limits the input."""
        delta = blocks.Delta(M=0, c=loop["controller"].parameters["c"], floor=loop["delta"].parameters["floor"])
        old = loop["barrier"]
        given = {"kappa": "auto", "target": old.target, **old.parameters}
        loop = loop.swap(delta=delta, barrier=blocks.Barrier(old.h, rod=self.rod, terms=old.terms, **given))
        limiters = (
            name for name in loop.netlist.parts if isinstance(loop[name], blocks.Saturation | blocks.RateLimiter)
        )
        free = loop.swap(**{name: blocks.Gain(1.0) for name in limiters}).with_requirements(loop.requirements[:1])
        return loop.with_parameters({"delta.M": choose_M(free, stop=self.stop, **self.own_plant()).M})

    def floored(self, loop: Diagram) -> Diagram:
        """With the baseline's M, so that only the floor differs."""
        chosen = choose_margin(loop, M=loop["delta"].parameters["M"], stop=self.stop, **self.own_plant())
        return loop.with_parameters({"delta.floor": chosen.floor})

    def own_plant(self) -> dict[str, Value]:
        bounds = [[self.true[key]] * 2 for key in ("lam", "b")]
        return {"bounds": bounds, "step": self.step}

    def blind(self, loop: Diagram) -> Diagram:
        """With the identifier's weights that need no U, which a scenario takes once it declares a disturbance."""
        if "observer" in loop:  # it is told of the disturbance instead
            return loop.with_parameters({"observer.disturbance": _DISTURBANCE * float(self.swing("controller.U"))})
        if not isinstance(old := loop["identifier"], blocks.Identifier):
            return loop
        kept: dict[str, Value] = {"rod": old.rod, "grid": old.grid, "window": old.window, "modes": old.modes}
        return loop.swap(identifier=blocks.Identifier(**kept, **old.parameters, weights="input-free"))
