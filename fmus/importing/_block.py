"""An FMU as a block."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from safecascade.core import Block, InputError, Names, Output, PathLike, Signal, Value, choice, positive, suggest

from ._description import CO_SIMULATION, MODEL_EXCHANGE, describe
from ._ports import feedthrough, ports_of
from ._run import Run
from ._settings import Settings

#: What a run keeps in `p`. No parameter of an FMU can have a name that starts with an underscore.
_RUN, _UNWARNED = "_fmu", "_lagging"


class FMUBlock(Block):
    """An FMU of FMI 2 or 3 as a sampled block. It runs the FMU's code, so use only FMUs that you trust.

    The FMU's inputs and outputs are the block's ports. Variables named `u[1]`, `u[2]`, … or `u_1`, `u_2`, … become
    one vector port `u`. The FMU's numeric parameters are the block's.

    Args:
        path: The `.fmu` file.
        parameters: Values by the FMU's own names: parameters, start values, strings and structural parameters.
            An input that is given a value here keeps it, and has no port.
        ports: Further ports, or other names for ports, as in `{"Y": ["angle", "rate"]}`. Any numeric variable
            can be made an output in this way, and so be recorded.
        types: The type of a port, such as a `Field`, where it is no plain scalar or vector.
        reads: The inputs that an output reads directly, as in `{"Y": []}`, instead of those that the FMU declares.
        interface: "CoSimulation" uses the FMU's own solver, and "ModelExchange" ours. The default is Co-Simulation
            where it is offered, but Model Exchange for an FMU from OpenModelica.
        tolerance: The relative tolerance of the solver. The default is 1e-6 for Model Exchange, and the FMU's own
            for Co-Simulation.
    """

    sampled = True
    samples_a_flow = True
    untraceable_because = "an imported FMU is a binary, with no equations to trace: write its equations as a block"

    def __init__(
        self,
        path: PathLike,
        *,
        parameters: Mapping[str, Any] | None = None,
        ports: Mapping[str, str | Sequence[str]] | None = None,
        types: Mapping[str, Signal] | None = None,
        reads: Mapping[str, Sequence[str]] | None = None,
        interface: Literal["CoSimulation", "ModelExchange"] | None = None,
        tolerance: float | None = None,
    ) -> None:
        types, reads = types or {}, reads or {}
        self.path = Path(path).resolve()
        asked = choice("interface", interface, (CO_SIMULATION, MODEL_EXCHANGE)) if interface else None
        self._tolerance = None if tolerance is None else _tolerance(tolerance)
        self._settings = Settings.of(describe(self.path, asked), parameters or {})
        description = self._settings.description
        self.interface = description.interface

        self._ports = ports_of(description, ports or {}, self._settings.held_inputs)
        for name in {*types, *reads} - set(self._ports):
            raise InputError(f"{self.path.name} has no port {name}: {suggest(name, self._ports)}")
        signals = {
            name: port.signal(name, description.own_ports.get(name, {}), types.get(name))
            for name, port in self._ports.items()
        }
        inputs = {name: signals[name] for name, port in self._ports.items() if port.is_input}
        outputs = {
            name: Output(signals[name], partial(self._read, name), read)
            for name, read in self._plan_feedthrough(reads).items()
        }
        self.wants = tuple(inputs)
        super().__init__(inputs=inputs, outputs=outputs, parameters=self._settings.parameters())

    def _plan_feedthrough(self, overrides: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
        """Decide whether outputs can answer inputs within an instant, and return the inputs that each then reads.

        Co-Simulation forbids reading after setting without a step in between (FMI 2.0.4, section 4.2.4). The Event
        Mode of FMI 3 is the way around that. Our own FMUs allow it, and a user can vouch for another with `reads`.
        """
        description = self._settings.description
        outputs = {name: port for name, port in self._ports.items() if not port.is_input}

        def reading(*, assume: bool) -> dict[str, Sequence[str]]:
            declared = {
                name: feedthrough(port, self._ports, description, assume=assume) for name, port in outputs.items()
            }
            return {name: overrides.get(name, declared[name]) for name in outputs}

        reads = reading(assume=True)
        is_stepped = self.interface == CO_SIMULATION and not description.is_ours
        can_stop_at_events = description.has_event_mode and description.takes_any_step
        self._uses_event_mode = is_stepped and can_stop_at_events and any(reads.values())
        self._answers_at_once = not is_stepped or self._uses_event_mode or any(overrides.values())
        #: For each input that the FMU says an output reads directly, that output, if it can only follow a step later.
        self._lagging: dict[str, str] = {}
        if self._answers_at_once:
            return reads
        self._lagging = {read: name for name, declared in reading(assume=False).items() for read in declared}
        return dict.fromkeys(outputs, ())

    def with_parameters(self, **values: Any) -> Self:
        """A copy with other parameters, start values or strings. What would change the ports needs a new block."""
        settings = self._settings.changed(values)
        for variable, _ in settings.resolved(values):
            has_port = any(variable.original in port.originals for port in self._ports.values() if port.is_input)
            if has_port or variable.causality == "structuralParameter":
                raise InputError(f"{variable.name} decides the ports: give it to FMUBlock(..., parameters=...)")
        block = copy.copy(self)
        block._settings = settings
        Block.__init__(block, inputs=self.inputs, outputs=self.outputs, parameters=settings.parameters())
        return block

    def prepare(self, p: Names) -> dict[str, Value]:
        values = self._settings.to_send({name: getattr(p, name) for name in self.parameters})
        run = Run(self._settings.description, self._ports, values, self._tolerance, self._uses_event_mode)
        return {_RUN: run, _UNWARNED: dict(self._lagging)}

    def discretize(self, p: Names, dt: Value) -> dict[str, Value]:
        _run(p).step = float(dt)
        return {}

    def foresee(self, p: Names, stop: float) -> None:
        _run(p).stop = stop

    def initial_state(self, p: Names) -> Value:
        return np.zeros(1)  # the count of steps; the true state is inside the FMU

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        _run(p).start(float(t), vars(u))
        return {}

    def _read(self, port: str, t: Value, x: Value, u: Names, p: Names) -> Value:
        if self._answers_at_once:
            _run(p).send(vars(u))
        return _run(p).read(port)

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        """Show the FMU all inputs. This is called only in a subclass that has a `schedule`."""
        _run(p).send(vars(u))
        return x, {}

    def step(self, t: Value, x: Value, u: Names, p: Names, dt: Value) -> Value:
        if x[0] != _run(p).steps_taken:
            raise InputError(f"the state of {self.path.name} is inside its binary and cannot be restored: start anew")
        if getattr(p, _UNWARNED):
            self._warn_of_lag(u, p)
        _run(p).send(vars(u))
        _run(p).advance()
        return x + 1

    def _warn_of_lag(self, u: Names, p: Names) -> None:
        for source, output in getattr(p, _UNWARNED).items():
            if _run(p).has_changed(source, getattr(u, source)):
                warnings.warn(
                    f"the output {output} of {self.path.name} follows the input {source} one step late, as "
                    'Co-Simulation prescribes. To avoid that, use interface="ModelExchange", or, if the FMU can be '
                    f"read right after its inputs are set, reads={{{output!r}: [{source!r}]}}",
                    stacklevel=2,
                )
                getattr(p, _UNWARNED).clear()
                return

    def release_resources(self, p: Names) -> None:
        if hasattr(p, _RUN):
            _run(p).close()


def _run(p: Names) -> Run:
    run: Run = getattr(p, _RUN)
    return run


def _tolerance(given: object) -> float:
    tolerance = positive("tolerance", given)
    if not 1e-13 <= tolerance < 1:
        raise InputError(f"tolerance is relative, and must be from 1e-13 to below 1, got {tolerance:g}")
    return tolerance
