"""Every figure of the paper, on the paper's own scheme: finite differences, 20 intervals, Euler at 1 ms."""

from pathlib import Path

from safecascade.blocks import Constant
from safecascade.diagrams import Scenario, plot, plot_field

SCHEME = {"grid.scheme": "finite-difference", "plant.stepper": "euler"}
out = Path("out/paper")
out.mkdir(parents=True, exist_ok=True)

open_loop = Scenario("case1-safe", SCHEME).diagram().swap(controller=Constant(0, port="U")).simulate(2, 1e-3)
plot(open_loop).savefig(out / "open-loop.png")
plot_field(open_loop).savefig(out / "open-loop-field.png")

for case in ("case1-safe", "case1-unsafe", "case2-safe", "case2-unsafe"):
    runs = {
        "nominal": Scenario(case, SCHEME | {"identifier.enabled": False}).run(),
        "adaptive": Scenario(case, SCHEME).run(),
    }
    plot(runs).savefig(out / f"{case}.png")
    for name, run in runs.items():
        print(f"{case:13}{name:9}{run.summary['verdict']}, in the safe set from t = {run.summary['recovery_time']}")
        if case == "case1-safe":
            plot_field(run).savefig(out / f"{case}-{name}-field.png")
