"""A run's values from the flat vectors in which compiled code and FMUs keep them."""

import math
from collections.abc import Iterable, Iterator, Mapping

from safecascade.core import Value

from ._model import Layout
from ._runner import Runner


def load(runner: Runner, layouts: Mapping[str, Layout], segments: Mapping[str, Value]) -> None:
    """Hand a runner the values in flat segments, be they symbols or numbers. The inputs come from "u"."""

    def parts(segment: str, shapes: Iterable[tuple[int, ...]]) -> Iterator[Value]:
        offset = 0
        for shape in shapes:
            size = math.prod(shape)
            yield segments[segment][offset : offset + size].reshape(shape).copy()[()]
            offset += size

    for segment, layout in layouts.items():
        for (name, key, _), value in zip(layout, parts(segment, (shape for _, _, shape in layout)), strict=True):
            live = runner.lives[name]
            if segment == "x":
                live.x = value
            elif segment == "parameters":
                setattr(live.p, key, value)
            else:
                live.keep(segment, {key: value})
    inputs = runner.model.inputs
    for name, value in zip(inputs, parts("u", (signal.shape for signal in inputs.values())), strict=True):
        runner.set_input(name, value)
