import numpy as np
import pytest
from helpers import A, assert_agree
from scipy import signal, stats

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Scenario


def through(block, source="t", stop=1, step=0.1, **options):
    loop = Diagram(source=b.TimeFunction(source), sink=b.Gain(1)).connect("source.y", "sink.u")
    return loop.insert("source.y", block=block).simulate(stop, step, **options)["block.y"]


ON_A_WIRE = {
    "gain": (b.Gain(2), np.arange(11) / 5),
    "saturation": (b.Saturation(0.6, lower=0.2), np.clip(np.arange(11) / 10, 0.2, 0.6)),
    "disturbance": (b.Disturbance("1 - t", amplitude=1), np.ones(11)),
    "delay": (b.Delay(0.3, step=0.1, initial=9), np.r_[9, 9, 9, np.arange(8) / 10]),
    "hold": (b.SampleHold(0.3), np.arange(11) // 3 * 0.3),
    "slow": (b.Gain(1).every(4), np.arange(11) // 4 * 0.4),
}


@pytest.mark.parametrize("engine", ["python", "continuous", "compiled", "fmu", "pythonfmu"])
def test_blocks_on_a_wire(engine):
    loop = Diagram(source=b.TimeFunction("t"), **{name: block for name, (block, _) in ON_A_WIRE.items()})
    result = loop.connect("source.y", *(f"{name}.u" for name in ON_A_WIRE)).simulate(1, 0.1, engine=engine)
    for name, (_, expected) in ON_A_WIRE.items():
        np.testing.assert_allclose(result[f"{name}.y"], expected, atol=1e-15, err_msg=name)


def test_state_space_matches_scipy():
    matrices = [[0.0, 1], [-400, -3]], [[0], [1]], [[5, 1]], [[0.5]]
    t = np.linspace(0, 1, 11)
    expected = signal.lsim(matrices, np.sin(5 * t), t, X0=[1, 0], interp=False)[1]
    np.testing.assert_allclose(through(b.StateSpace(*matrices, x0=[1, 0]), "sin(5*t)"), expected, rtol=1e-10)


def test_sum_and_matrix_gain():
    loop = Diagram(v=b.Constant([1, 2]), g=b.Gain([[0, 3], [1, 1]]), s=b.Sum("+-", signal=b.Vector(2)))
    loop.connect("v.y", "g.u", "s.u2").connect("g.y", "s.u1")
    assert loop.simulate(1, 1)["s.y"][0].tolist() == [5, 1]


def test_noise_is_gaussian_white_and_seeded():
    one, again, other = (through(b.Noise(2, seed=seed), "0", 2000, engine="compiled") for seed in (0, 0, 1))
    np.testing.assert_array_equal(one, again)
    assert stats.kstest(one, stats.norm(0, 2).cdf).pvalue > 0.01
    for pair in ((one, other), (one[1:], one[:-1]), (one**2, other**2)):
        assert abs(np.corrcoef(*pair)[0, 1]) < 0.025


def test_fields_move_between_grids():
    def seen(source, block):
        plant = b.Plant(A=A, b=1, epsilon=1, lam=0, Y0=[0, 0], u0="cos(2*x)", grid=source)
        loop = (
            Diagram(U=b.Constant(0), plant=plant, block=block).connect("U.y", "plant.U").connect("plant.u", "block.u")
        )
        return loop.simulate(1, 1)["block.y"][0]

    spectral, even = b.Grid(), b.Grid("finite-difference", 60)
    np.testing.assert_allclose(seen(spectral, b.Resample(spectral, even)), np.cos(2 * even.nodes[:-1]), atol=1e-12)
    np.testing.assert_allclose(seen(even, b.Resample(even, spectral)), np.cos(2 * spectral.nodes[:-1]), atol=1e-6)
    np.testing.assert_allclose(
        seen(spectral, b.PointSensors([0.1, 0.3, 0.5, 0.7, 0.95])), np.cos(2 * spectral.nodes[:-1]), atol=3e-3
    )


@pytest.mark.slow
def test_every_other_block_is_traced():
    prior = {"lambda_bounds": [8, 12], "b_bounds": [3, 7], "lambda0": 8, "b0": 7}
    loop = (
        Scenario("case1-safe")
        .diagram()
        .swap(
            identifier=b.GradientIdentifier(A=A, epsilon=1, **prior),
            controller=b.TaylorController("y1 + 0.001*y1^3", A=A, epsilon=1, c=12, order=2),
        )
    )
    loop = loop.insert("plant.u", noise=b.Noise(1e-6, seed=5), sensors=b.PointSensors(np.linspace(0, 0.9, 7)))
    loop = loop.insert("controller.U", lag=b.StateSpace(-2000, 2000, 1))
    plain = loop.swap(controller=b.StabilizingController(A=A, epsilon=1, c=12, kappa=[2, 3]))
    for diagram in (loop, plain):
        assert_agree(diagram.simulate(0.3, 1e-3, engine="compiled"), diagram.simulate(0.3, 1e-3))


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: b.Delay(0.25, step=0.1), "not a whole number of steps"),
        (lambda: through(b.Delay(0.2, step=0.2)), "built for steps of 0.2"),
        (lambda: through(b.Delay(20_000, step=0.1)), "limit of 100,000"),
        (lambda: through(b.SampleHold(0.25)), "not a whole number of steps"),
        (lambda: b.Noise(-1), "must not be negative"),
        (lambda: b.Sum("+x"), r"row of \+ and -"),
        (lambda: b.StateSpace([[1, 2]], 1, 1), "A must have shape"),
        (lambda: b.FunctionBlock(outputs={}, x0=[1]), "go together"),
        (lambda: b.FunctionBlock(inputs=["a"], outputs={"y": lambda t, x, u, p: u.aa}), "did you mean a"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(b.InputError, match=message):
        build()
