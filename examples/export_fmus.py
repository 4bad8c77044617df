"""Export the loop, then run it in FMPy against a plant that the controller has never seen."""

from fmpy import simulate_fmu

from safecascade.diagrams import Scenario
from safecascade.fmus import export_system

for file in export_system(Scenario("case1-unsafe"), "out/fmus"):
    print(file)

last = simulate_fmu("out/fmus/closed_loop.fmu", start_values={"plant_lambda": 11, "plant_b": 6})[-1]
print(f"identified lambda = {last['lambda_hat']:.3f}, b = {last['b_hat']:.3f}")
