"""The loop under study, in the two forms that planning runs: ideal, and real."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from safecascade.blocks.cascade import Estimator, Plant
from safecascade.blocks.general import Disturbance, Noise
from safecascade.core import NEVER, Array, Block, InputError, Names, Output, Scalar, Signal, Value, unwrapped
from safecascade.diagrams.model import Model, split
from safecascade.diagrams.results import Result
from safecascade.diagrams.safety import roles
from safecascade.studies.runs import Point, Subject, attempt, naming

from ._limits import is_limiter, lifted, limits_of

_ESTIMATES = ("lambda_hat", "b_hat")


class _ExactEstimates(Block):
    """An identifier without error: the `first` estimates of (λ, b) until the time `update`, and then the `true` ones.

    With it the loop is exactly affine in δ, which a real identifier makes it only nearly.
    """

    def __init__(self, first: tuple[float, float], true: tuple[float, float], update: float) -> None:
        outputs = {name: Output(Scalar(), partial(self._estimate, i)) for i, name in enumerate(_ESTIMATES)}
        super().__init__(outputs=outputs, parameters={"first": first, "true": true, "update": update})

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {"estimate": p.first}

    def schedule(self, p: Names) -> tuple[Value, None]:
        return p.update, None

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        return x, {"estimate": p.true}

    def _estimate(self, index: int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.estimate[index]


class Push(Block):
    """In a Disturbance's place: adds `size` from the time `begin` on, with a sign that turns after each `turn`."""

    spoils_a_wire = True

    def __init__(self, signal: Signal) -> None:
        super().__init__(
            inputs={"u": signal},
            outputs={"y": Output(signal, self._pushed, ["u"])},
            parameters={"size": np.zeros(signal.shape), "begin": 0.0, "turn": NEVER},
        )

    def _pushed(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        sign = np.where(np.fmod(t, 2 * p.turn) < p.turn, 1.0, -1.0)
        return u.u + p.size * np.where(t >= p.begin, sign, 0.0)


@dataclass(frozen=True)
class Trial:
    """The circumstances of one run. By default there is no noise and no disturbance, and the step is fixed."""

    #: None is the loop's own plant.
    plant: Point | None
    #: Other values for parameters, such as an initial state.
    changes: Mapping[str, Value] = field(default_factory=dict)
    #: For a disturbance by its name, the parameters of the Push in its place.
    pushes: Mapping[str, Mapping[str, Value]] = field(default_factory=dict)
    seed: int | None = None
    continuous: bool = False


class Loop:
    """Runs a loop with any δ block in the place of the one called `delta`.

    Its limiters are lifted, so that a run shows how far the command would go. A plan keeps them from ever acting.
    `names` are what messages should call its requirements and limiters.
    """

    def __init__(self, subject: Subject, delta: str, names: Mapping[str, str]) -> None:
        self.subject, self.delta, self.step = subject, delta, subject.step
        model = subject.model
        blocks = {name: unwrapped(block) for name, block in model.blocks.items()}
        #: Called after each run.
        self.on_run: Callable[[], None] = lambda: None
        self.roles = roles(model)
        #: The plant's input, if the loop has one by that role.
        self.U = self.roles.get("U")
        self.limits = limits_of(model, self.U, subject.opening, names)
        self.noises = [
            name for name, block in blocks.items() if isinstance(block, Noise) and np.any(block.parameters["std"])
        ]
        #: The bound of each disturbance that states one. Any other is a known signal, and part of the loop.
        self.disturbances: dict[str, Array] = {
            name: np.broadcast_to(block.parameters["bound"], block.inputs["u"].shape)
            for name, block in blocks.items()
            if isinstance(block, Disturbance) and "bound" in block.parameters
        }
        self._estimator = model.only(Estimator)
        #: The time of the identifier's first update, at which U jumps; 0 if there is none.
        self.update = float(self._estimator[1].parameters.get("period", 0.0)) if self._estimator else 0.0
        self._record = list(dict.fromkeys([*subject.record, *(limit.signal for limit in self.limits)]))
        self._pushes = {name: Push(blocks[name].inputs["u"]) for name in self.disturbances}
        self._lifted = {name: lifted(block) for name, block in model.blocks.items() if is_limiter(block)}
        self._models: dict[Point | None, Model] = {}
        self.engine = subject.quickest_engine(replace(self.model(Trial(None), {}), requirements=()))

    @property
    def floor(self) -> float:
        return float(self.subject.model.blocks[self.delta].parameters["floor"])

    def model(self, trial: Trial, played: Mapping[str, Value], *, limited: bool = False) -> Model:
        """The real loop. `played` has the parameters of the δ block."""
        if trial.changes:
            model = self.subject.model_for(trial.plant, trial.changes)
        elif (known := self._models.get(trial.plant)) is None:
            model = self._models[trial.plant] = self.subject.model_for(trial.plant, {})
        else:
            model = known
        blocks: dict[str, Block] = {**model.blocks, **({} if limited else self._lifted)}
        blocks[self.delta] = blocks[self.delta].with_parameters(**played)
        for name, push in self._pushes.items():
            blocks[name] = push.with_parameters(**trial.pushes.get(name, {}))
        for index, name in enumerate(self.noises):
            if trial.seed is None:
                blocks[name] = blocks[name].with_parameters(std=0 * blocks[name].parameters["std"])
            else:
                blocks[name] = blocks[name].with_parameters(seed=trial.seed * len(self.noises) + index)
        return replace(model, blocks=blocks)

    def real(self, trial: Trial, played: Mapping[str, Value], steps: int, *, judged: bool = False) -> Result:
        """A run with the loop's own identifier or observer."""
        model = self.model(trial, played)
        return self._run(model if judged else replace(model, requirements=()), trial, steps)

    def ideal(self, trial: Trial, played: Mapping[str, Value], steps: int, *, informed: bool = False) -> Result:
        """A run whose identification is exact from the first update on, or if `informed`, from the start."""
        model = replace(self.model(trial, played), requirements=())
        if self._estimator:
            model = self._exactly_identified(model, informed)
        return self._run(model, trial, steps)

    def _exactly_identified(self, model: Model, informed: bool) -> Model:
        assert self._estimator is not None
        name, estimator = self._estimator
        plant = self.subject.part(Plant)[0]
        given, own = estimator.parameters, model.blocks[plant].parameters
        true = own["lam"], own["b"]
        first = true if informed or not self.update else (given["lambda0"], given["b0"])
        # An observer is an estimator that also hands out the state, and the plant's own takes the place of that.
        states = {f"{name}.{port}": f"{plant}.{port}" for port in estimator.outputs if port not in _ESTIMATES}
        sources = {target: states.get(key, key) for target, key in model.sources.items() if split(target)[0] != name}
        for key in set(sources.values()) - set(model.signals):
            raise InputError(f"a plan cannot be made while {name}.{split(key)[1]} feeds another block: cut that wire")
        blocks = {**model.blocks, name: _ExactEstimates(first, true, self.update or NEVER)}
        return replace(model, blocks=blocks, sources=sources, aliases={})

    def _run(self, model: Model, trial: Trial, steps: int) -> Result:
        engine = "continuous" if trial.continuous else self.engine
        record = [key for key in self._record if key in model.signals]
        result = attempt(model, steps / (1 / self.step), self.step, engine, record)
        self.on_run()
        if len(result.time) <= steps:
            raise InputError(
                f"no plan can be made, as a run stops early{naming(trial.plant)}: a plan only shapes the motion of a "
                "loop that is stable without it, so check the loop with δ = 0 first"
            )
        return result
