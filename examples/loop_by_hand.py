"""The paper's safe adaptive loop, block by block."""

from safecascade.blocks import Barrier, Controller, Delta, Identifier, Plant
from safecascade.diagrams import Diagram, plot

A = [[0, 1], [2, -1]]

loop = Diagram(
    plant=Plant(A=A, b=5, epsilon=1, lam=10, Y0=[-10, 0], u0="x^2*sin(4*pi*x)"),
    barrier=Barrier("y1", A=A, kappa=[23, 3], t_a=1, beta=1, t_1=0.5),
    delta=Delta(M=3000, c=12),
    identifier=Identifier(A=A, epsilon=1, lambda_bounds=[8, 12], b_bounds=[3, 7], lambda0=8, b0=7, period=0.5),
    controller=Controller(A=A, epsilon=1, c=12),
)
loop.connect("plant.Y", "barrier.Y", "identifier.Y", "controller.Y")
loop.connect("plant.u", "identifier.u", "controller.u")
loop.connect("barrier.kappa", "controller.kappa").connect("barrier.g", "controller.g")
loop.connect("barrier.sign", "delta.sign").connect("delta.delta", "controller.delta")
loop.connect("identifier.lambda_hat", "controller.lambda_hat").connect("identifier.b_hat", "controller.b_hat")
loop.connect("controller.U", "plant.U", "identifier.U")

result = loop.simulate(stop=4, step=1e-3)
print(f"{result.summary['verdict']}: in the safe set from t = {result.summary['recovery_time']}")

loop.draw("out/loop.svg")
plot(result).savefig("out/loop.png")
