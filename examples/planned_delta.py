"""The paper's δ and a planned δ side by side. Both bring y1 into the safe set in time; only one fits an actuator."""

from pathlib import Path

from matplotlib.figure import Figure

from safecascade import Scenario

LIMIT = 20
paper = Scenario("case1-unsafe", {"identifier.enabled": False, "simulation.stop": 2})
planned = paper.with_values({"delta.law": "planned", "limits.input": [-LIMIT, LIMIT]})
deadline = paper["barrier.t_a"]

figure = Figure(figsize=(8, 3.9), layout="constrained")
outputs, inputs = figure.subplots(2, 2, sharex=True)
outputs[1].sharey(outputs[0])
for title, scenario, top, bottom in zip(
    ["The paper's law", "The plan"], [paper, planned], outputs, inputs, strict=True
):
    run = scenario.run()
    verdict, peak = run.summary["verdict"], run.summary["peak_U"]
    print(f"{title}: {verdict}, and |U| peaks at {peak:,.0f}")

    top.set_title(f"{title}: {verdict}, peak |U| = {peak:,.0f}")
    top.plot(run.time, run["plant.y1"], zorder=3)
    top.fill_between([deadline, scenario.stop], -11, 0, color="tab:red", alpha=0.15, linewidth=0)
    top.text(1.5, -5.5, "unsafe: y1 < 0\nafter the deadline", color="tab:red", ha="center", va="center")
    top.set_xlim(-0.04, scenario.stop)

    bottom.plot(run.time, run["controller.U"], zorder=3)
    bottom.hlines([-LIMIT, LIMIT], 0, scenario.stop, color="tab:red", linestyles="dashed", linewidth=1)
    bottom.annotate(
        f"limits ±{LIMIT}", (1.95, LIMIT), (0, -12), textcoords="offset points", color="tab:red", ha="right"
    )
    bottom.set_xlabel("time")
outputs[0].set_ylim(bottom=-11)
outputs[0].set_ylabel("output y1")
inputs[0].set(ylabel="input U", ymargin=0.1)

Path("out").mkdir(exist_ok=True)
figure.savefig("out/law-and-plan.png", dpi=100)
