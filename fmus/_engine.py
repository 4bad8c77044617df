"""The engines "fmu" and "pythonfmu": every block exported, and co-simulated through FMPy."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from safecascade.core import Block, Names, TraceError, Value, named_values, unwrapped
from safecascade.diagrams.model import Model
from safecascade.fmus.export import export_fmu
from safecascade.fmus.importing import FMUBlock
from safecascade.fmus.systems import first_values


class _StandIn(FMUBlock):
    """An exported block. It keeps the block's schedule, so that its FMU is shown all inputs at each update."""

    def __init__(self, path: Path, original: Block) -> None:
        reads = {port: [*output.reads, *original.start_reads] for port, output in original.outputs.items()}
        super().__init__(path, reads=reads)
        p = named_values(original.parameters)
        p = named_values({**original.parameters, **original.prepare(p)})
        self._schedule = original.schedule(p)
        original.release_resources(p)

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return self._schedule


@contextmanager
def as_fmus(model: Model, step: float, engine: str) -> Iterator[Model]:
    """The model with FMUs for blocks. Under "fmu", only a block that cannot be traced goes through pythonfmu."""
    first = first_values(model, step)
    with tempfile.TemporaryDirectory(prefix="safecascade-", ignore_cleanup_errors=True) as folder:
        blocks = dict(model.blocks)
        for index, (name, block) in enumerate(model.blocks.items()):
            if not isinstance(unwrapped(block), FMUBlock):
                path = Path(folder, str(index), f"{name}.fmu")
                inputs = {port: first[model.sources[f"{name}.{port}"]] for port in block.inputs}
                try:
                    export_fmu(block, path, backend="native" if engine == "fmu" else engine, step=step, inputs=inputs)
                except TraceError:
                    export_fmu(block, path, backend="pythonfmu", step=step, inputs=inputs)
                blocks[name] = _StandIn(path, block)
        yield replace(model, blocks=blocks)
