"""The standard ablation of the paper's loop."""

from collections.abc import Callable

import numpy as np

from safecascade import blocks
from safecascade.blocks.cascade import Estimator
from safecascade.core import interpolation
from safecascade.diagrams.graph import Diagram
from safecascade.diagrams.results import Result

Change = Callable[[Diagram], Diagram]
_KINDS = {
    "plant": blocks.Plant,
    "barrier": blocks.Barrier,
    "delta": blocks.Block,
    "identifier": blocks.Block,
    "controller": blocks.Block,
}


def standard_variants(loop: Diagram, baseline: Result, step: float) -> dict[str, dict[str, Change]]:
    """By group. The imperfections are sized by the baseline's signals."""
    if not all(name in loop and isinstance(loop[name], kind) for name, kind in _KINDS.items()):
        raise blocks.InputError(f"the standard variants need the blocks {', '.join(_KINDS)}: pass your own variants")
    plant, barrier = loop["plant"], loop["barrier"]
    true, grid = plant.parameters, plant.grid
    model = {"A": plant.A, "epsilon": true["epsilon"], "grid": grid}
    prior = {"lambda0": 0.8 * true["lam"], "b0": 1.4 * true["b"]}
    prior |= {
        "lambda_bounds": sorted([0.8 * true["lam"], 1.2 * true["lam"]]),
        "b_bounds": [0.6 * true["b"], 1.4 * true["b"]],
    }
    if isinstance(loop["identifier"], Estimator):
        prior = {key: loop["identifier"].parameters[key] for key in prior}

    # Every rate is a multiple of 1 / diffusion_time, so that no variant depends on the unit of time.
    diffusion_time = grid.length**2 / true["epsilon"]

    def peak(key: str) -> float:
        return float(np.abs(baseline[key]).max())

    def gradient(d: Diagram) -> Diagram:
        bandwidth = min(10 / diffusion_time, 0.5 / step)
        floor = 1e-3 * float(np.abs(baseline["plant.u"][:, 0]).max()) or 1.0
        return d.swap(
            identifier=blocks.GradientIdentifier(**model, **prior, gain=bandwidth / 2, bandwidth=bandwidth, floor=floor)
        )

    def design(d: Diagram) -> dict:
        return model | {"c": d["controller"].parameters["c"]}

    def without_sigma(d: Diagram) -> Diagram:
        given = {"kappa": "auto", **barrier.parameters}
        return d.swap(
            barrier=blocks.Barrier(barrier.h, A=plant.A, terms=barrier.terms, recover=False, horizon=step, **given)
        )

    def noisy(d: Diagram) -> Diagram:
        d = d.insert("plant.Y", noise_Y=blocks.Noise(1e-4 * peak("plant.Y"), seed=1))
        return d.insert("plant.u", noise_u=blocks.Noise(1e-4 * peak("plant.u"), seed=2))

    def fine_plant(d: Diagram) -> Diagram:
        fine = blocks.Grid("spectral", min(2 * grid.intervals, 400), grid.length)
        rod = blocks.Plant(A=plant.A, grid=fine, **true | {"u0": interpolation(grid, fine.nodes[:-1]) @ true["u0"]})
        both = Diagram(rod=rod, resample=blocks.Resample(fine, grid)).connect("rod.u", "resample.u")
        return d.swap(plant=both.expose(U="rod.U", Y="rod.Y", y1="rod.y1", u="resample.y"))

    return {
        "Identifiers": {
            "true values": lambda d: d.swap(identifier=blocks.FixedEstimate(lam=true["lam"], b=true["b"])),
            "frozen estimate": lambda d: d.swap(identifier=blocks.FixedEstimate(lam=prior["lambda0"], b=prior["b0"])),
            "gradient identifier": gradient,
        },
        "Controllers": {
            "truncated series": lambda d: d.swap(
                controller=blocks.TaylorController(barrier.h, terms=barrier.terms, **design(d))
            ),
            "no barrier": lambda d: d.swap(
                controller=blocks.StabilizingController(kappa=baseline["barrier.kappa"][0], **design(d))
            ),
            "open loop": lambda d: d.swap(controller=blocks.Constant(0.0, port="U")),
            "no delta": lambda d: d.swap(delta=blocks.Constant(0.0, port="delta")),
            "no sigma": without_sigma,
        },
        "Imperfections": {
            "noise of 0.01%": noisy,
            "saturation at 70%": lambda d: d.insert(
                "controller.U", saturation=blocks.Saturation(0.7 * peak("controller.U"))
            ),
            "delay of 5 steps": lambda d: d.insert(
                "controller.U", to="plant.U", delay=blocks.Delay(5 * step, step=step)
            ),
            "hold of 5 steps": lambda d: d.insert("controller.U", hold=blocks.SampleHold(5 * step)),
            "input disturbance": lambda d: d.insert(
                "controller.U",
                to="plant.U",
                disturbance=blocks.Disturbance(f"sin({5 / diffusion_time!r}*t)", amplitude=1e-3 * peak("controller.U")),
            ),
            "5 point sensors": lambda d: d.insert(
                "plant.u", sensors=blocks.PointSensors(grid.length * np.linspace(0, 0.9, 5), grid=grid)
            ),
            "finer plant": fine_plant,
        },
    }
