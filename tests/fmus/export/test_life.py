"""The rules of an instance's life, which C and Python each have in their own words."""

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from hosting import FORMS, hosted

from safecascade import blocks as b
from safecascade.diagrams import Diagram
from safecascade.fmus import export_fmu

STEP = 0.1


class Everything(b.Block):
    """It latches its input at the start, integrates it, samples it from the start on, and passes it through."""

    start_reads = ("u",)

    def __init__(self, sampled=False):
        self.sampled = sampled
        outputs = {
            "integral": b.Output(b.Scalar(), lambda t, x, u, p: x[0]),
            "steps": b.Output(b.Scalar(), lambda t, x, u, p: x[1]),
            "updates": b.Output(b.Scalar(), lambda t, x, u, p: x[2]),
            "samples": b.Output(b.Scalar(), lambda t, x, u, p: p.samples),
            "direct": b.Output(b.Scalar(), lambda t, x, u, p: p.gain * u.u + p.first + t, ["u"]),
        }
        super().__init__(inputs={"u": b.Scalar()}, outputs=outputs, parameters={"gain": 2.0})

    def check(self, p):
        b.require(p.gain > 0, "gain must be positive, got {}", p.gain)

    def initial_state(self, p):
        return np.hstack([p.gain, 0.0, 0.0])

    def start(self, t, x, u, p):
        b.require(u.u > -50, "u starts too low, at {}", u.u)
        return {"first": u.u, "samples": 0.0}

    def derivative(self, t, x, u, p):
        return np.hstack([u.u, 0.0, 0.0])

    def step(self, t, x, u, p, dt):
        return x + np.hstack([dt * u.u, 1.0, 0.0])

    def schedule(self, p):
        return 0.0, 3 * STEP

    def update(self, t, x, u, p):
        return x + np.array([0.0, 0.0, 1.0]), {"samples": p.samples + u.u}


OUTPUTS = list(Everything().outputs)


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    """By whether the block is sampled, and by form."""
    folder = tmp_path_factory.mktemp("life")
    return {
        sampled: {
            form: export_fmu(Everything(sampled), folder / f"{form}{sampled}" / "all.fmu", step=STEP, **options)
            for form, options in FORMS.items()
        }
        for sampled in (False, True)
    }


def calls(seed):
    """A random life, mostly lawful."""
    random = np.random.default_rng(seed)
    lawful = [
        *[("step", length) for length in (0, 0.01, 0.03, STEP, STEP, 0.25, 3 * STEP, 0.7)],
        *[("set", "u", value) for value in (-1.0, 0.5, 4.0)],
        *[("get",), ("get",), ("save",), ("restore",), ("set", "gain", 2.0)],
    ]
    unlawful = [("set", "gain", 5.0), ("set", "direct", 1.0), ("step", -1), ("skip",), ("terminate",), ("unknown",)]
    unlawful += [("set", "u", np.nan), ("set", "max_step", -1.0), ("set", "gain", -1.0), ("set", "u", -99.0)]
    before = [("set", "gain", 2.0), ("set", "u", 1.5), ("set", "max_step", 0.04), ("set", "max_step", 0.0), ("get",)]

    def drawn(usual, count):
        for _ in range(count):
            among = unlawful if random.random() < 0.04 else usual
            yield among[random.integers(len(among))]

    start = random.choice([0.0, 7.3])
    yield from drawn(before, 3)
    yield ("initialize", start, start + 2 if random.random() < 0.3 else None)
    yield from drawn(lawful, 25)


def transcript(host, sequence):
    """What the host sees, up to the first error, after which a pythonfmu instance is dead."""
    fmu, word, saved, seen = host.fmu, "FMUState" if host.new else "FMUstate", None, []
    for index, (call, *arguments) in enumerate(sequence):
        try:
            if call == "initialize":
                host.initialize(*arguments)
            elif call == "set":
                host[arguments[0]] = arguments[1]
            elif call == "get":
                values = [host[name] for name in OUTPUTS]
                is_placeholder = not host["u"] > -50  # the outputs are then not specified
                seen += [] if is_placeholder else values
            elif call in ("step", "skip"):
                fmu.doStep(host.time + (call == "skip"), length := arguments[0] if arguments else STEP)
                host.time += length
            elif call == "save":
                saved = getattr(fmu, f"get{word}")(), host.time
            elif call == "restore" and saved:
                getattr(fmu, f"set{word}")(saved[0])
                host.time = saved[1]
            elif call == "terminate":
                fmu.terminate()
            elif call == "unknown":
                (fmu.getFloat64 if host.new else fmu.getReal)([999])
        except FMICallException:
            return index, seen
    return None, seen


@pytest.mark.parametrize("sampled", [False, True])
def test_all_back_ends_answer_the_same_calls_alike(fmus, sampled, tmp_path):
    lives = [list(calls(seed)) for seed in range(100)]
    answers = {}
    for form, path in fmus[sampled].items():
        with hosted(path, tmp_path / form, len(lives)) as hosts:
            answers[form] = [transcript(host, life) for host, life in zip(hosts, lives, strict=True)]
    failures = [failed for failed, _ in answers["fmi2"]]
    assert 20 < failures.count(None) < 80
    for form in ("fmi3", "pythonfmu"):
        for life, (failed, seen), expected in zip(lives, answers[form], answers["fmi2"], strict=True):
            assert (failed, seen) == (expected[0], pytest.approx(expected[1], rel=1e-12)), (form, life)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("engine", ["fmu", "pythonfmu"])
def test_an_update_at_the_start_fires_once_and_costs_no_step(engine, sampled):
    loop = Diagram(ramp=b.TimeFunction("1 + t"), all=Everything(sampled)).connect("ramp.y", "all.u")
    result = loop.simulate(0.6, STEP, engine=engine)
    assert result["all.steps"].tolist() == [0, 1, 2, 3, 4, 5, 6]
    assert result["all.updates"].tolist() == [1, 1, 1, 2, 2, 2, 3]
    assert result["all.samples"] == pytest.approx([1, 1, 1, 2.3, 2.3, 2.3, 3.9])


@pytest.mark.parametrize("form", FORMS)
def test_a_sampled_block_keeps_its_own_ticks_under_any_finer_step(form, tmp_path):
    parts = Diagram(late=b.Delay(0.2, step=STEP), slow=b.Gain(1).every(2))
    parts.expose(u=["late.u", "slow.u"], delayed="late.y", held="slow.y")
    path = export_fmu(parts, tmp_path / "sampled.fmu", step=STEP, **FORMS[form])
    with hosted(path, tmp_path, 3) as hosts:
        for host, division in zip(hosts, (1, 4, 10), strict=True):
            host.initialize()
            for k in range(10 * division + 1):
                host["u"] = host.time = k * STEP / division
                tick = k // division
                assert (host["delayed"], host["held"]) == pytest.approx((max(tick - 2, 0) * STEP, tick // 2 * 2 * STEP))
                host.run(1, STEP / division, "held")
    if form == "fmi3":
        assert float(fmpy.read_model_description(path).coSimulation.fixedInternalStepSize) == STEP


@pytest.mark.parametrize("form", FORMS)
def test_the_stop_time_may_be_reached_but_not_passed(fmus, form, tmp_path):
    with hosted(fmus[False][form], tmp_path) as (host,):
        host.initialize(stop=0.3).run(3, 0.1, "steps")  # the sum of these steps is a little more than 0.3
        with pytest.raises(FMICallException):
            host.run(1, 0.001, "steps")


@pytest.mark.parametrize("form", ["fmi2", "fmi3"])
def test_a_solver_may_look_past_the_stop_time_but_not_step_there(fmus, form, tmp_path):
    with hosted(fmus[False][form], tmp_path, fmi_type="ModelExchange") as (host,):
        host.initialize(stop=0.2).fmu.enterContinuousTimeMode()
        host.fmu.setTime(0.25)
        with pytest.raises(FMICallException):
            host.fmu.completedIntegratorStep()


@pytest.mark.parametrize("form", ["fmi2", "fmi3"])
def test_nothing_is_logged_while_logging_is_off(fmus, form, tmp_path, capsys):
    def says_why(host):
        with pytest.raises(FMICallException):
            host["gain"] = np.nan
        return "must be a finite number" in capsys.readouterr().out

    with hosted(fmus[False][form], tmp_path, debug_logging=True) as (host,):
        assert says_why(host)
    with hosted(fmus[False][form], tmp_path / "quiet") as (host,):
        assert not says_why(host)
        host.fmu.setDebugLogging(True, ["logStatusError"])
        assert says_why(host)
        host.fmu.setDebugLogging(False, [])
        assert not says_why(host)
        with pytest.raises(FMICallException):
            host.fmu.setDebugLogging(True, ["logNonsense"])


def test_model_exchange_takes_parameters_until_its_first_event_iteration_ends(fmus, tmp_path):
    with hosted(fmus[False]["fmi2"], tmp_path, fmi_type="ModelExchange") as (host,):
        host.initialize()["gain"] = 7
        host.fmu.newDiscreteStates()
        host.fmu.enterContinuousTimeMode()
        assert host["integral"] == 7
        with pytest.raises(FMICallException):
            host["gain"] = 8
