"""A block from a user's functions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safecascade.core import (
    SCALAR,
    Block,
    Equation,
    InputError,
    Names,
    Output,
    Signal,
    Value,
    named_values,
    positive,
    signal_of,
    suggest,
    vector,
)


class FunctionBlock(Block):
    """A block whose equations are plain functions of (t, x, u, p).

    `inputs` is a list of scalar ports, or maps names to types. Each of `outputs` is a function, which is
    called once here to find its size and the inputs that it reads, or an `Output` that states them. The
    state starts at `x0` and moves by `derivative`, by `step(t, x, u, p, dt)` in its place at a fixed step,
    and by `update`, which gives the new state once in each `period`.
    """

    def __init__(
        self,
        *,
        outputs: Mapping[str, Equation | Output],
        inputs: Sequence[str] | Mapping[str, Signal] = (),
        parameters: Mapping[str, Any] | None = None,
        x0: ArrayLike = (),
        derivative: Equation | None = None,
        step: Callable[..., Value] | None = None,
        update: Equation | None = None,
        period: float | None = None,
    ) -> None:
        if not isinstance(outputs, Mapping):
            raise InputError('outputs must map names to functions, as in {"y": lambda t, x, u, p: x[0]}')
        for name, function in {"derivative": derivative, "step": step, "update": update}.items():
            if function is not None and not callable(function):
                raise InputError(f"{name} must be a function of (t, x, u, p{', dt' * (name == 'step')})")
        state = vector("x0", x0)
        if bool(len(state)) != any((derivative, step, update)):
            raise InputError("x0 and one of derivative, step or update go together: give both or neither")
        if (update is None) != (period is None):
            raise InputError("update and period go together: give both or neither")
        self._derivative, self._step, self._update = derivative, step, update
        self._period = None if period is None else positive("period", period)
        self.sampled = step is not None and derivative is None
        if not isinstance(inputs, Mapping):
            inputs = dict.fromkeys([inputs] if isinstance(inputs, str) else inputs, SCALAR)
        if len(state) and "x0" in (parameters or {}):
            raise InputError("x0 is the initial state, and a parameter already: rename the other parameter x0")
        declared = {**(parameters or {}), **({"x0": state} if len(state) else {})}
        # Once without outputs, so that the inputs and parameters are checked before the trial calls use them.
        super().__init__(inputs=inputs, parameters=declared)
        ports = {
            name: given if isinstance(given, Output) else self._discover(name, given, state)
            for name, given in outputs.items()
        }
        super().__init__(inputs=inputs, outputs=ports, parameters=declared)

    def _discover(self, name: str, equation: Equation, state: Value) -> Output:
        probe = _Probe(self.inputs)
        try:
            with np.errstate(all="ignore"):
                value = np.asarray(equation(np.float64(0), state, probe, named_values(self.parameters)), dtype=float)
        except Exception as error:
            raise InputError(
                f"output {name} failed on a trial call with all inputs 1 ({type(error).__name__}: {error}): "
                "mend it, or declare it as Output(type, function, reads) so that no trial is needed"
            ) from error
        return Output(signal_of(value.shape), equation, [port for port in self.inputs if port in vars(probe)])

    @property
    def steps_by_derivative(self) -> bool:
        return self._derivative is not None and self._step is None

    def initial_state(self, p: Names) -> Value:
        return getattr(p, "x0", np.zeros(0))

    def derivative(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return self._derivative(t, x, u, p) if self._derivative else 0 * x

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        if self._step:
            return self._step(t, x, u, p, dt)
        return super().step(t, x, u, p, dt) if self._derivative else x

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return None if self._period is None else (self._period, self._period)

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        return (self._update(t, x, u, p) if self._update else x), {}


class _Probe:
    """Inputs that remember, as attributes, which of them were read."""

    def __init__(self, inputs: Mapping[str, Signal]) -> None:
        self._inputs = inputs

    def __getattr__(self, name: str) -> Value:
        if name not in self._inputs:
            raise AttributeError(f"there is no input {name}: {suggest(name, self._inputs)}")
        setattr(self, name, np.ones(self._inputs[name].shape)[()])
        return vars(self)[name]
