"""A running FMU of either FMI version and either interface, through FMPy."""

import itertools
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from ctypes import byref
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from safecascade.core import Array, InputError

from ._archive import opened

_TOLERANCE = 1e-9
_numbers = itertools.count()
_logs: dict[bytes, list[str]] = {}


@cache
def _fmi2_callbacks() -> Any:
    """FMPy has one proxy for the whole process that formats FMI 2's messages, so other FMUs' pass here too."""
    from fmpy import fmi2

    def log(environment: Any, name: bytes, status: int, category: bytes, message: bytes) -> None:
        if name in _logs:
            _logs[name][:] = [*_logs[name][-2:], message.decode(errors="replace")]
        else:
            fmi2.printLogMessage(environment, name, status, category, message)

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = logger = fmi2.fmi2CallbackLoggerTYPE(log)
    callbacks.allocateMemory, callbacks.freeMemory = (
        fmi2.defaultCallbacks.allocateMemory,
        fmi2.defaultCallbacks.freeMemory,
    )
    with suppress(ImportError, OSError):
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(byref(callbacks))
    return callbacks, logger


class Instance:
    def __init__(self, path: Path, description: Any, interface: str) -> None:
        self.path, self.description = path, description
        self.version, self.exchange = int(description.fmiVersion[0]), interface == "ModelExchange"
        self.name = f"safecascade{next(_numbers)}"
        self.log = _logs[self.name.encode()] = []
        self.fmu: Any = None
        self.time, self.failed, self.running = 0.0, False, False
        self.folder = tempfile.TemporaryDirectory(prefix="safecascade-", ignore_cleanup_errors=True)
        try:
            with opened(path) as archive:
                archive.extractall(self.folder.name)
            with self.calling():
                self._instantiate()
        except BaseException:
            self.close()
            raise

    def _instantiate(self) -> None:
        from fmpy import fmi2, fmi3

        kinds = {2: (fmi2.FMU2Slave, fmi2.FMU2Model), 3: (fmi3.FMU3Slave, fmi3.FMU3Model)}
        details = self.description.modelExchange if self.exchange else self.description.coSimulation
        home = Path.cwd()
        try:
            fmu = kinds[self.version][self.exchange](
                guid=self.description.guid,
                modelIdentifier=details.modelIdentifier,
                unzipDirectory=self.folder.name,
                instanceName=self.name,
            )
        finally:
            os.chdir(home)  # FMPy stays in the binary's folder if it does not load
        resources = Path(self.folder.name, "resources")
        if self.version == 2 and (resources / "slavemodule.txt").exists():
            self._instantiate_pythonfmu(fmu, resources)
        elif self.version == 2:
            fmu.instantiate(callbacks=_fmi2_callbacks()[0])
        else:
            fmu.instantiate(logMessage=self._note)
        self.fmu = fmu

    def _instantiate_pythonfmu(self, fmu: Any, resources: Path) -> None:
        """Its binary decodes only %20 in a URI and crashes on the rest, and it is silent unless logging is on."""
        import pythonfmu  # noqa: F401 - before the FMU's own copy can take the name

        if "%20" in str(resources):
            raise RuntimeError("pythonfmu cannot run under a folder with %20 in its name: set TMPDIR to another")
        location = os.fsencode("file:///" + resources.as_posix().lstrip("/"))
        fmu.component = fmu.fmi2Instantiate(
            self.name.encode(), 1, fmu.guid.encode(), location, byref(_fmi2_callbacks()[0]), False, True
        )
        if fmu.component is None:
            raise RuntimeError("it cannot be instantiated: see resources/requirements.txt in it")

    def _note(self, *words: Any) -> None:
        self.log[:] = [*self.log[-2:], words[-1].decode(errors="replace")]

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Turn a failed call into an error with the FMU's own words."""
        try:
            yield
        except Exception as error:
            self.failed = self.failed or getattr(error, "status", 0) == 4  # fatal: no further call is allowed
            self.running = False
            message = " ".join(self.log[-3:]) or str(error)
            if "overflowed or became NaN" in message:
                raise FloatingPointError(message) from error
            raise InputError(f"the FMU {self.path.name} failed at t = {self.time:g}: {message}") from error

    def _accessor(self, verb: str, kind: str) -> Any:
        kind = ("Integer" if self.version == 2 else "Int64") if kind == "Enumeration" else kind
        return getattr(self.fmu, verb + kind)

    def set(self, kind: str, references: Sequence[int], values: Any) -> None:
        values = np.ravel(values).tolist()
        if kind not in ("Real", "Float64", "Float32"):
            values = [bool(value) if kind == "Boolean" else round(value) for value in values]
        with self.calling():
            self._accessor("set", kind)(references, values)

    def get(self, kind: str, references: Sequence[int], size: int) -> Array:
        with self.calling():
            return np.array(
                self._accessor("get", kind)(references, *([size] if self.version == 3 else [])), dtype=float
            )

    def initialize(self, time: float) -> None:
        self.time = time
        with self.calling():
            if self.version == 2:
                self.fmu.setupExperiment(startTime=time)
                self.fmu.enterInitializationMode()
            else:
                self.fmu.enterInitializationMode(startTime=time)
            self.fmu.exitInitializationMode()
            self.running = True
            if self.exchange:
                self._settle()
                self._start_solver()

    def _start_solver(self) -> None:
        from fmpy.sundials import CVodeSolver

        fmu, new = self.fmu, self.version == 3
        self.solver = CVodeSolver(
            nx=fmu.getNumberOfContinuousStates() if new else self.description.numberOfContinuousStates,
            nz=fmu.getNumberOfEventIndicators() if new else self.description.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getContinuousStateDerivatives if new else fmu.getDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=SimpleNamespace(apply=lambda time: None),
            startTime=self.time,
            relativeTolerance=_TOLERANCE,
            maxNumSteps=100_000,
        )

    def _settle(self) -> None:
        """The iteration at an event, which ends in continuous time."""
        again = True
        while again:
            update = self.fmu.newDiscreteStates if self.version == 2 else self.fmu.updateDiscreteStates
            again, stop, _, _, scheduled, time = update()
            if stop:
                raise RuntimeError("it asks to end the run")
        self.event_time = time if scheduled else np.inf
        self.fmu.enterContinuousTimeMode()

    def set_discrete(self, kind: str, references: Sequence[int], values: Any) -> None:
        """Under model exchange, a discrete input may change only at an event."""
        if not (self.exchange and self.running):
            return self.set(kind, references, values)
        with self.calling():
            self.fmu.enterEventMode()
        self.set(kind, references, values)
        with self.calling():
            return self._settle()

    def advance(self, end: float) -> None:
        with self.calling():
            if self.exchange:
                self._integrate(end)
            elif (flags := self.fmu.doStep(self.time, end - self.time)) and self.version == 3 and flags[1]:
                raise RuntimeError("it asks to end the run")
        self.time = end

    def _integrate(self, end: float) -> None:
        slack = 1e-9 * (end - self.time) + 1e-15 * abs(end)
        while self.time < end - slack:
            self.solver.reset(self.time)  # the inputs may have jumped
            crossed, _, self.time = self.solver.step(
                self.time, self.event_time if self.event_time < end - slack else end
            )
            self.fmu.setTime(self.time)
            asked, _ = self.fmu.completedIntegratorStep()
            if crossed or asked or self.event_time <= self.time + slack:
                self.fmu.enterEventMode()
                self._settle()

    def close(self) -> None:
        fmu, self.fmu = self.fmu, None
        if fmu is not None and not self.failed:
            with suppress(Exception):
                if self.running:
                    fmu.terminate()
                fmu.freeInstance()
        _logs.pop(self.name.encode(), None)
        # A pythonfmu FMU leaves its resources on the search path.
        sys.path[:] = [entry for entry in sys.path if Path(self.folder.name).name not in entry]
        self.folder.cleanup()
