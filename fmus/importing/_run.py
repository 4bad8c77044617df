"""The life of an FMU in one run of a diagram, from unpacking to release. Its failures get the FMU's name here."""

import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from types import TracebackType
from typing import Any

import numpy as np

from safecascade.core import Array, BlowUp, EndOfRun, InputError, Value

from ._binary import Binary, FMUFailure, Log, SolverFailure
from ._description import CO_SIMULATION, MODEL_EXCHANGE, Description, Variable
from ._instance import Fmi2, Fmi3, Instance
from ._ports import Port
from ._stepping import Changes, CoSimulation, ModelExchange, Stepping
from ._values import Batch, batches, start_of

#: The relative tolerance of Model Exchange, unless the user gives one.
TOLERANCE = 1e-6
#: An output that still grows beyond this has blown up. Further on, the next block that squares it would get the blame.
_HUGE = 1e100


class Run:
    """Used as a context, it turns what goes wrong inside into an error with the FMU's name, time and own words."""

    def __init__(
        self,
        description: Description,
        ports: Mapping[str, Port],
        settings: Sequence[tuple[Variable, Any]],
        tolerance: float | None,
        uses_event_mode: bool,
    ) -> None:
        self._description, self._ports, self._settings = description, ports, settings
        self._tolerance, self._uses_event_mode = tolerance, uses_event_mode
        self._batches = {name: batches(port.variables, description.version) for name, port in ports.items()}
        self._log = Log()
        self._open = ExitStack()
        self._stepping: Stepping | None = None
        self._has_failed = False
        #: The value of each input port as the FMU knows it, and as it was initialised with.
        self._sent: dict[str, bytes] = {}
        self._initial: dict[str, bytes] = {}
        self._huge: dict[str, float] = {}
        self._start_time = 0.0
        self.steps_taken = 0
        #: The run's step and its stop time, which the block passes on before the start.
        self.step = math.nan
        self.stop: float | None = None

    def start(self, time: float, inputs: Mapping[str, Value]) -> None:
        """Initialise the FMU with these inputs. In a feedback loop this is repeated, and then it begins anew."""
        contents = self._start_values() | {port: value.tobytes() for port, value in inputs.items()}
        if self._stepping is not None and (time, contents) == (self._start_time, self._initial):
            return
        self._let_go()
        self._start_time, self._initial, self._sent = time, contents, {}
        with self:
            self._stepping = self._initialized(time, self._changes(inputs))
        self._sent = dict(contents)

    def _start_values(self) -> dict[str, bytes]:
        """What the description says that each input port has until it is set."""
        starts = {name: list(map(start_of, port.variables)) for name, port in self._ports.items() if port.is_input}
        return {
            name: b"".join(part.tobytes() for part in parts if part is not None)
            for name, parts in starts.items()
            if all(part is not None for part in parts)
        }

    def _initialized(self, time: float, inputs: Changes) -> Stepping:
        description = self._description
        binary = Binary(description)
        self._open.callback(binary.close)
        kind = Fmi2 if description.version == 2 else Fmi3
        fmu: Instance = kind(binary, description, self._log, self._uses_event_mode)
        self._open.callback(fmu.free)

        settings = [(v.causality == "input", Batch([v], description.version), value) for v, value in self._settings]
        is_exchange = description.interface == MODEL_EXCHANGE
        tolerance = self._tolerance or (TOLERANCE if is_exchange else description.tolerance)
        fmu.set_up(time, self._last_time(), tolerance, [(b, value) for is_input, b, value in settings if not is_input])
        if self._tolerance is None:
            self._log.forget("tolerance")  # Dymola's FMUs warn that they ignore it, but it was our idea to give one
        for batch, value in [*((b, value) for is_input, b, value in settings if is_input), *inputs]:
            fmu.set(batch, value)
        fmu.call("ExitInitializationMode")
        if is_exchange:
            return ModelExchange(fmu, description, time, self.step, tolerance or TOLERANCE)
        return CoSimulation(fmu, description, time, self.step, self._uses_event_mode)

    def _time_after(self, steps: int) -> float:
        return self._start_time + steps / (1 / self.step)  # as the engines count, so that 3 steps of 0.1 give 0.3

    def _last_time(self) -> float | None:
        """The stop time. A block that runs once in several steps finishes its last step, which may pass it."""
        if self.stop is None:
            return None
        steps = (self.stop - self._start_time) / self.step
        return self.stop if math.isclose(steps, round(steps), rel_tol=1e-8) else self._time_after(math.ceil(steps))

    def _changes(self, inputs: Mapping[str, Value]) -> list[tuple[Batch, Any]]:
        """The inputs that the FMU does not have yet, which from now on count as sent."""
        changes = []
        for port, value in inputs.items():
            if self._sent.get(port) != (content := value.tobytes()):
                self._sent[port], flat, offset = content, value.reshape(-1), 0
                for batch in self._batches[port]:
                    changes.append((batch, flat[offset : offset + batch.size]))
                    offset += batch.size
        return changes

    def has_changed(self, port: str, value: Value) -> bool:
        return bool(self._sent.get(port) != value.tobytes())

    def send(self, inputs: Mapping[str, Value]) -> None:
        assert self._stepping is not None
        if not self._stepping.has_ended:
            with self:
                self._stepping.set_inputs(self._changes(inputs))

    def read(self, port: str) -> Array:
        assert self._stepping is not None
        with self:
            parts = [self._stepping.fmu.get(batch) for batch in self._batches[port]]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if not (size := abs(values[0]) if len(values) == 1 else np.abs(values).max()) < _HUGE:
            if not np.isfinite(size):
                raise self._blow_up(f"its output {port} overflowed or became NaN")
            # Our own FMUs go on until they overflow, as their blocks do on the other engines.
            if size > self._huge.setdefault(port, size) and not self._description.is_ours:
                raise self._blow_up(f"its output {port} grew to {size:.3g}")
        return values

    def advance(self) -> None:
        """Take one step, or raise EndOfRun if the FMU ends the run before the step is complete."""
        stepping = self._stepping
        assert stepping is not None
        end = self._time_after(self.steps_taken + 1)
        if (last := self._last_time()) is not None and end > last - self.step / 2:
            end = last
        with self:
            stepping.advance(end)
        if not stepping.has_reached(end):
            raise EndOfRun(f"the FMU {self._description.path.name} ended the run at t = {stepping.time:.9g}")
        self.steps_taken += 1

    def close(self) -> None:
        """Terminate and free the FMU. An error in that is raised, unless it would hide why the run broke off."""
        stepping, is_unwinding = self._stepping, sys.exception() is not None
        try:
            if stepping is not None and not self._has_failed:
                with self:
                    stepping.fmu.call("Terminate")
        except InputError as error:
            assert stepping is not None
            is_complete = stepping.has_ended or self.stop is None or stepping.has_reached(self.stop)
            if is_complete and not is_unwinding:
                raise
            warnings.warn(str(error), stacklevel=2)
        finally:
            self._let_go()

    def _let_go(self) -> None:
        self._stepping = None
        self._open.close()

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            if self._log.complaints:
                self._log.warn(self._description.path.name)
            return
        self._has_failed = True  # after an error the standard allows no call but to free the instance
        if isinstance(error, FMUFailure):
            words = self._log.last_words()
            if isinstance(error, SolverFailure) or "overflowed or became NaN" in words:
                raise self._blow_up(words or str(error)) from None
            cause = f"{words} ({error})" if words else str(error)
            raise InputError(f"{self._where('failed')}: {cause}{self._hint_on_step()}") from None

    def _where(self, verb: str) -> str:
        time = self._start_time if self._stepping is None else self._stepping.time
        return f"the FMU {self._description.path.name} {verb} at t = {time:.9g}"

    def _blow_up(self, cause: str) -> BlowUp:
        message = f"{self._where('blew up')}: {cause}"
        if self._description.interface == CO_SIMULATION and self._description.is_from_openmodelica:
            message += (
                ". OpenModelica's Co-Simulation is by default one Euler step a call: use "
                'interface="ModelExchange", or export with --fmiFlags=s:cvode'
            )
        elif self._description.interface == CO_SIMULATION and not self._description.is_ours:
            message += (
                '. If the model is stable, its own solver is not: try a shorter step, or interface="ModelExchange"'
            )
        return BlowUp(message)

    def _hint_on_step(self) -> str:
        """An FMU with a fixed step often refuses a step that is no multiple of it, without saying so."""
        own = self._description.own_step
        if own is None or self._description.takes_any_step or math.isclose(self.step / own, round(self.step / own)):
            return ""
        return f". Its own step is {own:g}: make the run's step a multiple of that, or use `every`"
