"""Model Exchange: a solver with long steps must be told of every switch."""

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from hosting import hosted

from safecascade import blocks as b
from safecascade.fmus import export_fmu

#: Rates of (t, clock, p), where the clock is a state equal to t, and their exact integrals over 0 ≤ t ≤ 10.
RATES = {
    "pulse_in_time": (lambda t, clock, p: np.where((t > p.begin) & (t < 1.08), 20.0, 0.0), 1),
    "pulse_in_a_state": (lambda t, clock, p: np.where((clock > 3.03) & (clock <= 3.08), 20.0, 0.0), 1),
    "from_the_very_start": (lambda t, clock, p: np.where(t > 0, 1.0, 0.0), 10),
    "sign": (lambda t, clock, p: np.sign(clock - 2.5), 5),
    "stairs": (lambda t, clock, p: np.floor(t / 0.8), 0.8 * 66 + 0.4 * 12),
    "pulses_with_no_formula": (lambda t, clock, p: np.where(np.sin(t) > np.cos(0.01), 25.0, 0.0), 1),
    "spike_without_a_jump": (lambda t, clock, p: 100 * np.maximum(0, 1 - 100 * np.abs(t - 6.1)), 1),
    "undefined_past_its_end": (lambda t, clock, p: np.where(clock < 4, np.sqrt(4 - clock), 0.0), 16 / 3),
}


@pytest.fixture(scope="module", params=[2, 3])
def integrals(request, tmp_path_factory):
    block = b.FunctionBlock(
        x0=np.zeros(len(RATES) + 1),
        parameters={"begin": 1.03},
        derivative=lambda t, x, u, p: [*(rate(t, x[-1], p) for rate, _ in RATES.values()), 1.0],
        outputs={name: lambda t, x, u, p, i=i: x[i] for i, name in enumerate(RATES)},
    )
    return export_fmu(block, tmp_path_factory.mktemp("events") / "integrals.fmu", fmi=request.param, stop=10)


def solved(path, **options):
    return fmpy.simulate_fmu(path, fmi_type="ModelExchange", relative_tolerance=1e-9, output_interval=5, **options)


def test_no_switch_is_stepped_over(integrals):
    assert validate_fmu(str(integrals)) == []
    last = solved(integrals)[-1]
    assert {name: last[name] for name in RATES} == pytest.approx(
        {n: exact for n, (_, exact) in RATES.items()}, abs=1e-5
    )


def test_a_switch_in_time_is_announced_and_follows_its_parameter(integrals):
    result = solved(integrals, start_values={"begin": 0.98}, stop_time=2)
    assert 0.98 in result["time"]
    assert result["pulse_in_time"][-1] == pytest.approx(2, abs=1e-6)


@pytest.fixture(scope="module")
def relay(tmp_path_factory):
    block = b.FunctionBlock(inputs=["u"], outputs={"y": lambda t, x, u, p: np.where(u.u > 1, 5.0, -5.0)})
    return export_fmu(block, tmp_path_factory.mktemp("relay") / "relay.fmu")


def test_a_relation_holds_between_events_and_a_host_that_misses_one_is_told(relay, tmp_path):
    with hosted(relay, tmp_path, fmi_type="ModelExchange") as (host,):
        host.initialize().fmu.newDiscreteStates()
        host.fmu.enterContinuousTimeMode()
        host.fmu.setTime(0.1)
        assert not host.fmu.completedIntegratorStep()[0]
        host["u"] = 2
        assert host["y"] == -5
        assert host.fmu.completedIntegratorStep()[0]
        host.fmu.enterEventMode()
        assert host["y"] == 5


def test_an_update_at_the_start_fires_once_even_if_an_input_comes_late(tmp_path):
    class Tally(b.Block):
        def __init__(self):
            super().__init__(inputs={"u": b.Scalar()}, outputs={"y": b.Output(b.Scalar(), lambda t, x, u, p: x[0])})

        def initial_state(self, p):
            return np.zeros(1)

        def derivative(self, t, x, u, p):
            return 0 * x

        def schedule(self, p):
            return 0.0, 0.2

        def update(self, t, x, u, p):
            return x + 1, {}

    path = export_fmu(Tally(), tmp_path / "tally.fmu")
    with hosted(path, tmp_path, fmi_type="ModelExchange") as (host,):
        host.initialize().fmu.newDiscreteStates()
        host["u"] = 3
        assert host.fmu.newDiscreteStates()[-1] == 0.2
        assert host["y"] == 1
    for interface in ("ModelExchange", "CoSimulation"):
        assert fmpy.simulate_fmu(path, fmi_type=interface, stop_time=0.5, output_interval=0.25)["y"][-1] == 3
