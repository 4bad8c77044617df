"""FMUs driven call by call, and altered, for the tests."""

import zipfile
from contextlib import contextmanager

import fmpy
import numpy as np


class Hosted:
    def __init__(self, fmu, description):
        self.fmu, self.new = fmu, description.fmiVersion != "2.0"
        self.references = {variable.name: variable.valueReference for variable in description.modelVariables}
        self.time = 0.0

    def __getitem__(self, name):
        return (self.fmu.getFloat64 if self.new else self.fmu.getReal)([self.references[name]])[0]

    def __setitem__(self, name, value):
        (self.fmu.setFloat64 if self.new else self.fmu.setReal)([self.references[name]], [value])

    def initialize(self, time=0.0):
        self.time = time
        if self.new:
            self.fmu.enterInitializationMode(startTime=time)
        else:
            self.fmu.setupExperiment(startTime=time)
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
