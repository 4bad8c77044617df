"""FMUs driven call by call, and altered, for the tests."""

import ctypes
import zipfile
from contextlib import contextmanager

import fmpy
import numpy as np

#: The options of export_fmu and export_system for each form of FMU.
FORMS = {"fmi2": {}, "fmi3": {"fmi": 3}, "pythonfmu": {"backend": "pythonfmu"}}


class Hosted:
    def __init__(self, fmu, description):
        self.fmu, self.new = fmu, description.fmiVersion != "2.0"
        self.references = {variable.name: variable.valueReference for variable in description.modelVariables}
        self.time = 0.0

    def __getitem__(self, name):
        return (self.fmu.getFloat64 if self.new else self.fmu.getReal)([self.references[name]])[0]

    def __setitem__(self, name, value):
        (self.fmu.setFloat64 if self.new else self.fmu.setReal)([self.references[name]], [value])

    def initialize(self, time=0.0, stop=None):
        self.time = time
        if self.new:
            self.fmu.enterInitializationMode(startTime=time, stopTime=stop)
        else:
            self.fmu.setupExperiment(startTime=time, stopTime=stop)
            self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        return self

    def run(self, count, step, name="y1"):
        values = []
        for _ in range(count):
            self.fmu.doStep(self.time, step)
            self.time += step
            values.append(self[name])
        return np.array(values)


class AsOpenModelica:
    """An FMI 2 Model Exchange instance, called in the order of the wrapper that OpenModelica's importFMU writes.

    That wrapper sets parameters and inputs only after initialization, reports every evaluation as a completed step,
    and has no first event iteration: it needs an event indicator to change before it asks for any derivative.
    """

    def __init__(self, instance, description, parameters):
        self.instance, self.fmu = instance, instance.fmu
        self.count = description.numberOfContinuousStates
        instance.initialize()
        for variable in description.modelVariables:
            if variable.causality == "parameter":
                instance[variable.name] = parameters.get(variable.name, float(variable.start))
        # It sees a change only if there was none during initialization, where it compares with "not positive".
        assert np.all(self._read(self.fmu.getEventIndicators, description.numberOfEventIndicators) <= 0)
        self.fmu.setTime(0.0)
        assert np.any(self._read(self.fmu.getEventIndicators, description.numberOfEventIndicators) > 0)

    def _read(self, function, count=None):
        values = np.zeros(self.count if count is None else count)
        function(values.ctypes.data_as(ctypes.POINTER(ctypes.c_double)), len(values))
        return values

    def _go_to(self, t, x):
        self.fmu.setTime(t)
        self.fmu.setContinuousStates(np.ascontiguousarray(x).ctypes.data_as(ctypes.POINTER(ctypes.c_double)), len(x))

    def _slope(self, t, x):
        self._go_to(t, x)
        slope = self._read(self.fmu.getDerivatives)
        self.fmu.completedIntegratorStep()
        return slope

    def simulate(self, times, *names):
        """The named outputs at these times, the first of which is 0."""
        from scipy.integrate import LSODA

        t, x, rows = 0.0, self._read(self.fmu.getContinuousStates), [[self.instance[n] for n in names]]
        while len(rows) < len(times):
            self._go_to(t, x)
            self.fmu.enterEventMode()
            *_, changed, has_next, next_event = self.fmu.newDiscreteStates()
            self.fmu.enterContinuousTimeMode()
            x = self._read(self.fmu.getContinuousStates) if changed else x
            solver = LSODA(
                self._slope, t, x, min(next_event, times[-1]) if has_next else times[-1], rtol=1e-9, atol=1e-9
            )
            while solver.status == "running":
                solver.step()
                while len(rows) < len(times) and times[len(rows)] <= solver.t:
                    self._go_to(times[len(rows)], solver.dense_output()(times[len(rows)]))
                    self.fmu.completedIntegratorStep()
                    rows.append([self.instance[name] for name in names])
            t, x = solver.t, solver.y
        return np.transpose(rows)


@contextmanager
def hosted(path, folder, count=1, **options):
    description = fmpy.read_model_description(path)
    # Of the escapes in a folder's URI, pythonfmu's binary reads only the space.
    unpacked = fmpy.extract(path, folder / ("un packed" if description.coSimulation.needsExecutionTool else "é 100%"))
    instances = [Hosted(fmpy.instantiate_fmu(str(unpacked), description, **options), description) for _ in range(count)]
    yield instances
    for instance in instances:
        instance.fmu.freeInstance()


def altered(path, target, description=lambda text: text, keep=lambda name: True, **extra):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(target, "w") as copy:
        for name in filter(keep, source.namelist()):
            content = source.read(name)
            copy.writestr(name, description(content.decode()) if name == "modelDescription.xml" else content)
        for name, content in extra.items():
            copy.writestr(name, content)
    return target
