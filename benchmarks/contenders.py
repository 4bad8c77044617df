"""The simple loop in each tool. Each function returns a run, which gives the last state of the rod."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from simple_loop import GAIN, MOMENT, NO_INTEGRALS, START, STEP, STEPS, feedback, integrands, push, rod_rate
from timing import Run


def by_numpy() -> Run:
    def run() -> np.ndarray:
        table, x, z = np.empty((STEPS + 1, 30)), START, NO_INTEGRALS
        for k in range(1, STEPS + 1):
            U = feedback(x, push((k - 1) * STEP))
            x, z = x + STEP * rod_rate(x, U), z + STEP * integrands(z, x, U)
            table[k, :22], table[k, 22:] = x, z
        return x

    return run


def by_c(steps: int = STEPS) -> Run:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, built = Path(__file__).with_name("simple_loop.c"), Path(folder, "loop.so")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", built, "-lm"], check=True)
        simulate = ctypes.CDLL(str(built)).simulate
    simulate.argtypes = [ctypes.c_int, ctypes.c_double, *[ctypes.c_void_p] * 3]
    first = np.r_[START, NO_INTEGRALS]

    def run() -> np.ndarray:
        table = np.empty((steps + 1, 30))
        table[0] = first
        simulate(steps, STEP, GAIN.ctypes.data, MOMENT.ctypes.data, table.ctypes.data)
        return table[-1, :22]

    return run


def by_safecascade(engine: str, steps: int = STEPS) -> Run:
    from safecascade.blocks import FunctionBlock, Scalar, Vector
    from safecascade.diagrams import Diagram

    loop = Diagram(
        rod=FunctionBlock(
            inputs=["U"],
            x0=START,
            step=lambda t, x, u, p, dt: x + dt * rod_rate(x, u.U),
            outputs={"x": lambda t, x, u, p: x},
        ),
        source=FunctionBlock(outputs={"delta": lambda t, x, u, p: push(t)}),
        law=FunctionBlock(
            inputs={"x": Vector(22), "delta": Scalar()}, outputs={"U": lambda t, x, u, p: feedback(u.x, u.delta)}
        ),
        sums=FunctionBlock(
            inputs={"x": Vector(22), "U": Scalar()},
            x0=NO_INTEGRALS,
            step=lambda t, z, u, p, dt: z + dt * integrands(z, u.x, u.U),
            outputs={"z": lambda t, z, u, p: z},
        ),
    )
    loop.connect("rod.x", "law.x", "sums.x").connect("source.delta", "law.delta").connect("law.U", "rod.U", "sums.U")
    return lambda: loop.simulate(steps * STEP, STEP, engine=engine)["rod.x"][-1]


def by_pathsim() -> Run:
    from pathsim import Connection, Simulation, blocks
    from pathsim.solvers import EUF

    rod = blocks.ODE(lambda x, u, t: rod_rate(x, u[0]), START)
    sums = blocks.ODE(lambda z, u, t: integrands(z, u[:22], u[22]), NO_INTEGRALS)
    law = blocks.DynamicalFunction(lambda u, t: feedback(u[:22], u[22]))
    source, scope = blocks.Source(push), blocks.Scope()
    wires = [
        Connection(rod[:22], law[:22], sums[:22], scope[:22]),
        Connection(law, rod, sums[22]),
        Connection(source, law[22]),
        Connection(sums[:8], scope[22:30]),
    ]
    simulation = Simulation([rod, sums, law, source, scope], wires, dt=STEP, Solver=EUF, log=False)

    def run() -> np.ndarray:
        simulation.run(STEPS * STEP, reset=True)
        return scope.read()[1][:22, STEPS]

    return run


def by_jaxonomy() -> Run:
    import jax.numpy as jnp
    import jaxonomy
    from jaxonomy import library
    from jaxonomy.framework import DependencyTicket

    def euler(name: str, rate: Callable, first: np.ndarray, inputs: int) -> jaxonomy.LeafSystem:
        system = jaxonomy.LeafSystem(name=name)
        for _ in range(inputs):
            system.declare_input_port()
        system.declare_discrete_state(default_value=jnp.array(first))
        system.declare_output_port(
            lambda t, state, *u: state.discrete_state,
            requires_inputs=False,
            prerequisites_of_calc=[DependencyTicket.xd],
        )
        system.declare_periodic_update(
            lambda t, state, *u: state.discrete_state + STEP * rate(state.discrete_state, *u), period=STEP, offset=0.0
        )
        return system

    builder = jaxonomy.DiagramBuilder()
    rod = builder.add(euler("rod", rod_rate, START, 1))
    sums = builder.add(euler("sums", lambda z, x, U: integrands(z, x, U, jnp), NO_INTEGRALS, 2))
    source = builder.add(library.SourceBlock(lambda t: push(t, jnp), name="source"))
    law = builder.add(library.ReduceBlock(2, lambda u: feedback(*u), name="law"))
    for block, feeders in ((rod, [law]), (sums, [rod, law]), (law, [rod, source])):
        for port, feeder in zip(block.input_ports, feeders, strict=True):
            builder.connect(feeder.output_ports[0], port)
    diagram = builder.build()
    context, options = diagram.create_context(), jaxonomy.SimulatorOptions(buffer_length=STEPS + 100)
    recorded = {"x": rod.output_ports[0], "z": sums.output_ports[0]}

    def run() -> np.ndarray:
        result = jaxonomy.simulate(diagram, context, (0.0, STEPS * STEP), options=options, recorded_signals=recorded)
        return np.asarray(result.outputs["x"])[STEPS - 1]  # a row is logged after its update

    return run
