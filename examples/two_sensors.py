"""The paper's loop on two noisy sensors, y1 and u(0), wired by hand. An observer stands in for the identifier."""

import numpy as np

from safecascade.blocks import Barrier, Controller, Delta, Noise, Observer, Plant, Sensors
from safecascade.diagrams import Diagram, plot

A, STEP, NOISE = [[0, 1], [2, -1]], 1e-3, 0.01

sensors = Sensors(A=A, load=["y1"], positions=[0])
observer = Observer(
    sensors,
    epsilon=1,
    lambda_bounds=[8, 12],
    b_bounds=[3, 7],
    lambda0=8,
    b0=7,
    period=0.5,
    noise=NOISE,
    sample_time=STEP,
    u0_size=1,  # all that it is told of the start: |u0| ≤ 1 and |y2| ≤ 1
    Y0_size=1,
)
loop = Diagram(
    plant=Plant(A=A, b=5, epsilon=1, lam=10, Y0=[-10, 0.5], u0="x^2*sin(4*pi*x)"),
    sensors=sensors,
    observer=observer,
    barrier=Barrier("y1", A=A, kappa=[23, 3], t_a=1, beta=1, t_1=0.5),
    delta=Delta(M=7000, c=12, floor=20),
    controller=Controller(A=A, epsilon=1, c=12),
)
loop.connect("plant.Y", "sensors.Y").connect("plant.u", "sensors.u")
loop.connect("sensors.Y_measured", "observer.Y_measured").connect("sensors.u_measured", "observer.u_measured")
loop.connect("observer.Y", "barrier.Y", "controller.Y").connect("observer.u", "controller.u")
loop.connect("observer.lambda_hat", "controller.lambda_hat").connect("observer.b_hat", "controller.b_hat")
loop.connect("barrier.kappa", "controller.kappa").connect("barrier.g", "controller.g")
loop.connect("barrier.sign", "delta.sign").connect("delta.delta", "controller.delta")
loop.connect("controller.U", "plant.U", "observer.U")
loop = loop.insert("sensors.Y_measured", noise_Y=Noise(NOISE, seed=1))
loop = loop.insert("sensors.u_measured", noise_u=Noise(NOISE, seed=2))
# The barrier sees only an estimate, so the diagram must be told which signal is the truth.
loop.watch("y1", Y="plant.Y", U="controller.U", t_a=1)

result = loop.simulate(stop=2, step=STEP)
first_update = np.searchsorted(result.time, 0.5)
lam, deviation = (result[f"observer.{port}"][first_update] for port in ("lambda_hat", "lambda_std"))
print(f"{result.summary['verdict']}: lambda = {lam:.2f}, with a deviation of {deviation:.0e} at the first update")

loop.draw("out/two_sensors.svg")
plot(result).savefig("out/two_sensors.png")
