"""The calls of FMI 2 and FMI 3 under one set of names. `_run` and `_stepping` know their order.

FMPy's classes for this change the working directory while they load, which other threads notice.
"""

import ctypes
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from typing import Any, ClassVar, NamedTuple

import numpy as np

from safecascade.core import Array

from ._binary import DISCARD, FATAL, PROCESS_LOCK, WARNING, Binary, FMUFailure, Log
from ._description import MODEL_EXCHANGE, Description
from ._values import Batch


class CallFailed(FMUFailure):
    def __init__(self, function: str, status: int) -> None:
        meaning = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}.get(status, "not of the standard")
        super().__init__(f"{function} failed with status {status} ({meaning})")
        self.status = status


class EventInfo(NamedTuple):
    """The answer to one round of an event iteration."""

    again: bool
    ends_run: bool
    next_time: float | None


class StepInfo(NamedTuple):
    """The answer to a step of Co-Simulation."""

    reached: float
    ends_run: bool = False
    has_event: bool = False


class _Vector:
    """Memory that the FMU reads or writes at each evaluation. Taking an address anew would cost more than the call."""

    def __init__(self, size: int) -> None:
        self.values = np.zeros(size)
        self.arguments = (c_void_p(self.values.ctypes.data), c_size_t(size))


class Instance(ABC):
    """One instance of an FMU. A call that fails raises `CallFailed`."""

    _prefix: ClassVar[str]
    _boolean: ClassVar[Any]
    _get_derivatives: ClassVar[str]

    def __init__(self, binary: Binary, description: Description, log: Log, uses_event_mode: bool) -> None:
        self._binary, self._log = binary, log
        self._functions: dict[str, Any] = {}
        # These log little but errors, and nothing at all with logging off.
        self._logs_everything = description.is_ours or binary.is_pythonfmu
        self._states, self._nominals, self._derivatives = (_Vector(description.state_count) for _ in range(3))
        self._indicators = _Vector(description.indicator_count)
        with PROCESS_LOCK:
            self._handle = c_void_p(self._instantiate(description, uses_event_mode))
        if not self._handle:
            hint = ": see resources/requirements.txt in it" if binary.is_pythonfmu else ""
            raise FMUFailure(f"it cannot be instantiated{hint}")
        if description.trouble_categories and not self._logs_everything:
            categories = [name.encode() for name in description.trouble_categories]
            # With logging off an FMU need not say why it fails; with all of it on, many log every call.
            # An FMU that declines this can still run, so the status is not looked at.
            names = (c_char_p * len(categories))(*categories)
            self._function("SetDebugLogging")(self._handle, self._boolean(True), c_size_t(len(names)), names)

    @abstractmethod
    def _instantiate(self, description: Description, uses_event_mode: bool) -> int | None: ...

    @abstractmethod
    def _transfer(self, verb: str, batch: Batch, values: Any) -> None:
        """Call the function that gets or sets a batch."""

    @abstractmethod
    def set_up(self, start: float, stop: float | None, tolerance: float | None, values: Sequence[Any]) -> None:
        """State the experiment, set the start values, given as (batch, values), and enter Initialization Mode."""

    @abstractmethod
    def update_discrete_states(self) -> EventInfo: ...

    @abstractmethod
    def do_step(self, time: float, step: float) -> StepInfo: ...

    def _function(self, name: str, returns: Any = c_int) -> Any:
        if name not in self._functions:
            try:
                self._functions[name] = self._binary.library[self._prefix + name]
            except AttributeError:
                raise FMUFailure(f"its binary lacks the function {self._prefix}{name}") from None
            self._functions[name].restype = returns
        return self._functions[name]

    def call(self, name: str, *arguments: Any) -> None:
        """Call a function by the standard's name without its prefix, such as "EnterEventMode"."""
        status = (self._functions.get(name) or self._function(name))(self._handle, *arguments)
        if not 0 <= status <= WARNING:
            self._binary.is_corrupt |= status == FATAL
            raise CallFailed(self._prefix + name, status)

    def _experiment(self, start: float, stop: float | None, tolerance: float | None) -> list[Any]:
        has_tolerance, has_stop = self._boolean(tolerance is not None), self._boolean(stop is not None)
        return [has_tolerance, c_double(tolerance or 0), c_double(start), has_stop, c_double(stop or 0)]

    def get(self, batch: Batch) -> Array:
        self._transfer("Get", batch, batch.address)
        return (batch.values != 0 if batch.type == "Boolean" else batch.values).astype(float)

    def set(self, batch: Batch, values: Any) -> None:
        if batch.type in ("String", "Binary"):
            pointers = (c_char_p * len(values))(*values)
            if batch.type == "String":
                return self._transfer("Set", batch, pointers)
            lengths, count = (c_size_t * len(values))(*map(len, values)), c_size_t(len(values))
            return self.call("SetBinary", batch.references, c_size_t(len(batch.references)), lengths, pointers, count)
        batch.values[:] = batch.converted(values)
        return self._transfer("Set", batch, batch.address)

    def _read_vector(self, name: str, vector: _Vector) -> Array:
        if len(vector.values):
            self.call(name, *vector.arguments)
        return vector.values.copy()

    def set_time_and_states(self, time: float, states: Array) -> None:
        self.call("SetTime", c_double(time))
        if len(states):
            self._states.values[:] = states
            self.call("SetContinuousStates", *self._states.arguments)

    def states(self) -> Array:
        return self._read_vector("GetContinuousStates", self._states)

    def nominals(self) -> Array:
        return self._read_vector("GetNominalsOfContinuousStates", self._nominals)

    def derivatives(self) -> Array:
        return self._read_vector(self._get_derivatives, self._derivatives)

    def indicators(self) -> Array:
        return self._read_vector("GetEventIndicators", self._indicators)

    def complete_step(self) -> tuple[bool, bool]:
        """Whether the FMU asks for an event, and whether it ends the run."""
        asks_for_event, ends_run = self._boolean(), self._boolean()
        self.call("CompletedIntegratorStep", self._boolean(True), byref(asks_for_event), byref(ends_run))
        return bool(asks_for_event), bool(ends_run)

    def free(self) -> None:
        if not self._binary.is_corrupt:
            with PROCESS_LOCK:
                self._function("FreeInstance", None)(self._handle)


_Fmi2Logger = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_int, c_void_p, c_char_p)
_Fmi3Logger = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_void_p, c_char_p)
_NAME = b"safecascade"


class _Fmi2Callbacks(ctypes.Structure):
    _fields_ = [(name, c_void_p) for name in ("logger", "allocate", "free", "step_finished", "environment")]


class _Fmi2EventInfo(ctypes.Structure):
    _fields_ = [
        *((name, c_int) for name in ("again", "ends_run", "nominals_changed", "states_changed", "has_next_time")),
        ("next_time", c_double),
    ]


class Fmi2(Instance):
    _prefix, _boolean, _get_derivatives = "fmi2", c_int, "GetDerivatives"
    #: What fmi2GetRealStatus and fmi2GetBooleanStatus are asked for.
    _LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3

    def _instantiate(self, description: Description, uses_event_mode: bool) -> int | None:
        import fmpy

        # The FMU keeps pointers to these two for as long as it lives.
        log = self._log
        self._logger = _Fmi2Logger(lambda environment, name, status, category, text: log.add(status, text))
        self._callbacks = _Fmi2Callbacks(*(ctypes.cast(f, c_void_p) for f in (self._logger, fmpy.calloc, fmpy.free)))
        self._binary.format_messages(self._callbacks)
        kind = 0 if description.interface == MODEL_EXCHANGE else 1
        self._token, self._location = description.token.encode(), self._resource_location()
        visible, logging_on = False, self._logs_everything
        instantiate = self._function("Instantiate", c_void_p)
        return instantiate(_NAME, kind, self._token, self._location, byref(self._callbacks), visible, logging_on)

    def _resource_location(self) -> bytes:
        resources = self._binary.resources
        if not self._binary.is_pythonfmu:
            return resources.as_uri().encode()
        import pythonfmu  # noqa: F401 - before the FMU's own copy can take the name

        # Its binary decodes only %20 in a URI, and crashes on every other escape.
        if "%20" in str(resources):
            raise FMUFailure("pythonfmu cannot run under a folder with %20 in its name: set TMPDIR to another")
        return os.fsencode("file:///" + resources.as_posix().lstrip("/"))

    def _transfer(self, verb: str, batch: Batch, values: Any) -> None:
        self.call(verb + batch.type, batch.references, c_size_t(len(batch.references)), values)

    def set_up(self, start: float, stop: float | None, tolerance: float | None, values: Sequence[Any]) -> None:
        self.call("SetupExperiment", *self._experiment(start, stop, tolerance))
        for batch, value in values:
            self.set(batch, value)
        self.call("EnterInitializationMode")

    def update_discrete_states(self) -> EventInfo:
        info = _Fmi2EventInfo()
        self.call("NewDiscreteStates", byref(info))
        return EventInfo(bool(info.again), bool(info.ends_run), info.next_time if info.has_next_time else None)

    def do_step(self, time: float, step: float) -> StepInfo:
        try:
            self.call("DoStep", c_double(time), c_double(step), c_int(True))
        except CallFailed as failure:
            # A regular end of the run is a discarded step, after which the FMU says that it has terminated.
            terminated, reached = c_int(), c_double(time)
            if failure.status != DISCARD or not self._status("Boolean", self._TERMINATED, terminated):
                raise
            self._status("Real", self._LAST_SUCCESSFUL_TIME, reached)
            return StepInfo(reached.value, ends_run=True)
        return StepInfo(time + step)

    def _status(self, kind: str, question: int, answer: c_int | c_double) -> float:
        """The answer, which keeps its value if the FMU has none."""
        try:
            self.call(f"Get{kind}Status", question, byref(answer))
        except CallFailed as failure:
            if failure.status != DISCARD:
                raise
        return answer.value


class Fmi3(Instance):
    _prefix, _boolean, _get_derivatives = "fmi3", c_bool, "GetContinuousStateDerivatives"

    def _instantiate(self, description: Description, uses_event_mode: bool) -> int | None:
        log = self._log
        self._logger = _Fmi3Logger(lambda environment, status, category, text: log.add(status, text))
        self._token, self._location = description.token.encode(), os.fsencode(f"{self._binary.resources}{os.sep}")
        visible, logging_on = c_bool(False), c_bool(self._logs_everything)
        common = (_NAME, self._token, self._location, visible, logging_on)
        if description.interface == MODEL_EXCHANGE:
            return self._function("InstantiateModelExchange", c_void_p)(*common, None, self._logger)
        # An FMU that leaves its events to us must be let to stop at them.
        event_mode = early_return = c_bool(uses_event_mode)
        instantiate = self._function("InstantiateCoSimulation", c_void_p)
        return instantiate(*common, event_mode, early_return, None, c_size_t(0), None, self._logger, None)

    def _transfer(self, verb: str, batch: Batch, values: Any) -> None:
        self.call(verb + batch.type, batch.references, c_size_t(len(batch.references)), values, c_size_t(batch.size))

    def set_up(self, start: float, stop: float | None, tolerance: float | None, values: Sequence[Any]) -> None:
        if structural := [(batch, value) for batch, value in values if batch.is_structural]:
            self.call("EnterConfigurationMode")
            for batch, value in structural:
                self.set(batch, value)
            self.call("ExitConfigurationMode")
        for batch, value in values:
            if not batch.is_structural:
                self.set(batch, value)
        self.call("EnterInitializationMode", *self._experiment(start, stop, tolerance))

    def update_discrete_states(self) -> EventInfo:
        again, ends_run, nominals_changed, states_changed, has_next_time = (c_bool() for _ in range(5))
        next_time = c_double()
        answers: tuple[Any, ...] = (again, ends_run, nominals_changed, states_changed, has_next_time, next_time)
        self.call("UpdateDiscreteStates", *map(byref, answers))
        return EventInfo(again.value, ends_run.value, next_time.value if has_next_time else None)

    def do_step(self, time: float, step: float) -> StepInfo:
        has_event, ends_run, is_early, reached = c_bool(), c_bool(), c_bool(), c_double(time + step)
        answers: tuple[Any, ...] = (has_event, ends_run, is_early, reached)
        try:
            self.call("DoStep", c_double(time), c_double(step), c_bool(True), *map(byref, answers))
        except CallFailed as failure:
            if failure.status != DISCARD or not ends_run:
                raise
        return StepInfo(reached.value if is_early or ends_run else time + step, ends_run.value, has_event.value)
