"""Bring a small thermal load to 30 K above ambient, without overshoot, through an aluminium rod.

A heater sets the temperature of the rod's far end. The load touches the near end, and is too small to cool the
rod. Neither the rod's loss to the air nor the load's contact is well known. Units are metres, seconds, and
kelvin above ambient.
"""

from pathlib import Path

from safecascade.diagrams import Scenario, plot
from safecascade.studies import check

scenario = Scenario(
    {
        "plant": {
            "length": 0.1,  # m
            "epsilon": 9.7e-5,  # m²/s, the diffusivity of aluminium
            "lambda": -0.002,  # 1/s, loss to the air
            "A": [[-0.022]],  # 1/s, the load's own cooling
            "b": 0.02,  # 1/s, contact between the rod and the load
            "Y0": [0],
        },
        "barrier": {"h": "30 - y1", "kappa": [0.008]},
        "controller": {"c": 0.016},
        "delta": {"M": "auto"},
        "identifier": {
            "lambda_bounds": [-0.004, -0.001],
            "b_bounds": [0.015, 0.025],
            "lambda0": -0.001,
            "b0": 0.025,
            "period": 20,
        },
        "simulation": {"stop": 900, "step": 0.25},
    }
)

result = scenario.run()
print(result.summary["M_choice"])
print(f"{result.summary['verdict']}: the load peaks at {result['plant.y1'].max():.2f} K")
print(f"the heater peaks at {result.summary['peak_U']:.0f} K")
print(check(scenario))

Path("out").mkdir(exist_ok=True)
plot(result).savefig("out/heated_rod.png")
