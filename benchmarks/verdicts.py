"""Verdicts on random loops against an independent replay: python benchmarks/verdicts.py [COUNT]

The replay takes only the held input from the run. It has its own model of the plant (Chebyshev collocation, or the
matrix of the user's plant), and solves it exactly at 200 times in each step. Two thirds of the loops get a limit that
grazes the replayed path, so that the verdict hangs on what happens between the steps.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm

from safecascade import Diagram, Requirement, Scenario
from safecascade.blocks import Disturbance, FunctionBlock, GuaranteeWarning, InputError, Output, Scalar, TraceError
from safecascade.diagrams import Diverged

SUBSTEPS = 200
LOADS = [[[-1.0]], [[0, 1], [-30, -0.5]], [[-0.5, 1], [0.3, -2]]]
BARRIERS = {"y1": lambda y, t: y, "3 - y1": lambda y, t: 3 - y, "2 + exp(-t) - y1": lambda y, t: 2 + np.exp(-t) - y}
#: Requirements on y1 and t, each with a place for a constant.
SHAPES = {
    "y1 + {}": lambda y, t: y,
    "{} - y1": lambda y, t: -y,
    "{} - abs(y1 - 1)": lambda y, t: -np.abs(y - 1),
    "abs(y1 - 1) + {}": lambda y, t: np.abs(y - 1),
    "y1 + 0.5*sin(40*t) + {}": lambda y, t: y + 0.5 * np.sin(40 * t),
    "{} - y1^2*exp(-t)": lambda y, t: -(y**2) * np.exp(-t),
}


@dataclass
class Case:
    """z′ = Fz with the held input as the last element of z; y1 is its first."""

    loop: Diagram
    F: np.ndarray
    z0: np.ndarray
    step: float
    steps: int
    t_a: float
    barrier: tuple[str, Callable] | None


@cache
def cascade(load: int, h: str, adaptive: bool) -> Diagram:
    n = len(LOADS[load])
    identifier = {"lambda_bounds": [-4, 3], "b_bounds": [0.5, 4], "lambda0": 0, "b0": 2, "period": 0.2}
    sections = {
        "plant": {"A": LOADS[load], "b": 1, "epsilon": 1, "lambda": 0, "Y0": [1] + [0] * (n - 1)},
        "barrier": {"h": h, "kappa": "auto"},
        "controller": {"c": 2},
        "delta": {"M": 1},
        "identifier": identifier | {"enabled": adaptive},
        "simulation": {"stop": 1, "step": 0.01},
    }
    return Scenario(sections).diagram().insert("controller.U", push=Disturbance("sin(9*t) + sin(2*t)"))


def random_cascade(draw: np.random.Generator) -> Case:
    load, h = int(draw.integers(len(LOADS))), str(draw.choice(list(BARRIERS)))
    step = float(draw.choice([0.005, 0.02, 0.05, 0.1, 0.2, 0.4]))
    adaptive = step <= 0.05 and load == 0 and draw.random() < 0.5
    A, loop = np.array(LOADS[load], dtype=float), cascade(load, h, adaptive)
    b, epsilon, lam, height = draw.uniform([0.5, 0.6, -4, -3], [4, 2, 1.5, 3])
    Y0, t_a = draw.uniform(-3, 5, len(A)), draw.uniform(0.6, 2)
    values = {"plant.b": b, "plant.epsilon": epsilon, "plant.lam": lam, "plant.Y0": Y0, "barrier.t_a": t_a}
    values |= {"plant.u0": height * np.cos(np.pi / 2 * loop["plant"].grid.nodes[:-1])}
    values |= {"controller.c": draw.uniform(1, 5), "delta.M": 10 ** draw.uniform(-1, 3)}
    values |= {"push.amplitude": draw.choice([0, 0.1, 3])}
    # Chebyshev points from x = 1 down to 0. The end values follow from U and from u_x(0) = 0.
    N, n = 32, len(A)
    s = np.cos(np.pi * np.arange(N + 1) / N)
    weights = np.r_[2, np.ones(N - 1), 2] * (-1.0) ** np.arange(N + 1)
    D = np.outer(weights, 1 / weights) / (s[:, None] - s + np.eye(N + 1))
    D = 2 * (D - np.diag(D.sum(axis=1)))
    whole = np.zeros((N + 1, N))
    whole[1:N, :-1], whole[0, -1] = np.eye(N - 1), 1
    whole[N] = -D[N, :N] @ whole[:N] / D[N, N]
    F = np.zeros((n + N, n + N))
    F[:n, :n], F[n - 1, n:], F[n:-1, n:] = A, b * whole[N], (epsilon * D @ D @ whole + lam * whole)[1:N]
    z0 = np.r_[Y0, height * np.cos(np.pi / 4 * (s[1:N] + 1)), 0]
    return Case(loop.with_parameters(values), F, z0, step, round(4 / step), t_a, (h, BARRIERS[h]))


@cache
def own_loop() -> Diagram:
    """A spring of the user's under proportional control. The library has no closed form for it."""
    spring = FunctionBlock(
        inputs=["U"],
        x0=[0, 0],
        parameters={"omega": 1, "damping": 1},
        derivative=lambda t, x, u, p: np.array([x[1], p.omega**2 * (u.U - x[0]) - 2 * p.damping * p.omega * x[1]]),
        outputs={"Y": Output(Scalar(), lambda t, x, u, p: x[0])},
    ).with_substeps(16)
    law = FunctionBlock(inputs=["Y"], parameters={"k": 1}, outputs={"U": lambda t, x, u, p: p.k * (1 - u.Y)})
    loop = Diagram(plant=spring, controller=law).connect("plant.Y", "controller.Y").connect("controller.U", "plant.U")
    return loop.insert("controller.U", push=Disturbance("sin(9*t) + sin(2*t)"))


def random_own_plant(draw: np.random.Generator) -> Case:
    step, steps = float(draw.choice([0.01, 0.1])), int(draw.choice([40, 200, 600]))
    # From slow to one whole turn in each step, at which the samples show no motion at all.
    omega = draw.choice([10 ** draw.uniform(-1.5, 0.7), 2 * np.pi], p=[0.9, 0.1]) / step
    damping, x0 = 10 ** draw.uniform(-2, 0), draw.uniform(-2, 2, 2) * [1, omega]
    values = {"plant.omega": omega, "plant.damping": damping, "plant.x0": x0, "controller.k": draw.uniform(0, damping)}
    loop = own_loop().with_parameters(values | {"push.amplitude": draw.choice([0, 0.5])})
    F = np.array([[0, 1, 0], [-(omega**2), -2 * damping * omega, omega**2], [0, 0, 0]])
    return Case(loop, F, np.r_[x0, 0], step, steps, draw.uniform(0.1, 0.5) * step * steps, None)


def replay(case: Case, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and y1, with the deadline among them."""
    fine, whole, z, states = expm(case.F * case.step / SUBSTEPS), expm(case.F * case.step), case.z0, []
    for held in U:
        states.append(np.append(z[:-1], held))
        z = whole @ states[-1]
    rows = [np.eye(len(z))[0]]
    for _ in range(SUBSTEPS - 1):
        rows.append(rows[-1] @ fine)
    y = (np.array(states) @ np.array(rows).T).ravel()[: 1 - SUBSTEPS]
    k, part = divmod(case.t_a, case.step)
    at_deadline = expm(case.F * part)[0] @ states[int(k)]
    return np.append(np.arange(len(y)) * case.step / SUBSTEPS, case.t_a), np.append(y, at_deadline)


def trial(seed: int) -> tuple[str, str, str]:
    """The kind of loop, the truth and the verdict."""
    draw = np.random.default_rng(seed)
    kind, case = ("own plant", random_own_plant(draw)) if seed % 5 == 0 else ("cascade", random_cascade(draw))
    run = {"stop": case.steps * case.step, "step": case.step, "engine": "compiled", "record": ["plant.Y", "push.y"]}
    # Any requirement on plant.Y leaves the run as it is, so a first run tells where to put a grazing limit.
    first = case.loop.with_requirements(
        [Requirement("any", "y1", "plant.Y")] if kind == "own plant" else case.loop.requirements
    )
    result = first.simulate(**run)
    t, y = replay(case, result["push.y"])
    samples = result["plant.Y"].reshape(len(result.time), -1)[:, 0]
    # The two models differ by this much at the samples, and a closer call cannot be checked.
    blur = 5 * np.abs(y[:-1:SUBSTEPS] - samples).max() + 1e-8 * (1 + np.abs(y).max())
    if case.barrier and draw.random() < 0.4:
        h, offset, verdict = case.barrier[1], 0.0, result.summary["verdict"]
    else:
        text, h = list(SHAPES.items())[draw.integers(len(SHAPES))]
        owed = t >= case.t_a
        least, sampled = h(y[owed], t[owed]).min(), h(samples, result.time)[result.time >= case.t_a].min()
        gap = max(sampled - least, 10 * blur)
        offset = float(-least + gap * draw.choice([-1, 1]) * 10 ** draw.uniform(-2, 0.3))
        limit = Requirement("limit", text.format(f"({offset!r})"), "plant.Y", t_a=case.t_a)
        verdict = case.loop.with_requirements([limit]).simulate(**run).summary["verdict"]
    owed = t >= (0 if h(y[0], 0) + offset > 0 else case.t_a)
    around = [h(y[owed] + shift, t[owed]) + offset for shift in (-blur, 0, blur)]
    # Between two of its own times the replay dips by less than its second difference there.
    ripple = np.r_[0, np.abs(np.diff(around[1][:-1], 2)), 0, 0]
    truth = "unsafe" if np.max(around, axis=0).min() < 0 else "safe" if np.min(around - ripple) > 0 else "too close"
    return kind, truth, verdict


if __name__ == "__main__":
    warnings.simplefilter("ignore", GuaranteeWarning)
    np.seterr(all="ignore")  # some loops blow up
    wanted, counts, seed, refused = int(sys.argv[1]) if sys.argv[1:] else 10_000, Counter(), 0, 0
    while counts.total() < wanted:
        try:
            counts[outcome := trial(seed)] += 1
            if outcome[1:] in (("unsafe", "safe"), ("safe", "unsafe")):
                print(f"seed {seed}: {outcome[1]} in the replay, but called {outcome[2]}", flush=True)
        except TraceError:
            raise
        except (InputError, Diverged):
            refused += 1
        seed += 1
    print(f"{wanted} loops, beside {refused} that were refused or overflowed\n\n| loop | replay | verdict | count |")
    print("| --- " * 4 + "|", *(f"| {' | '.join(key)} | {counts[key]} |" for key in sorted(counts)), sep="\n")
    sys.exit(any(key[1:] == ("unsafe", "safe") for key in counts))
