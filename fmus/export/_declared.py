"""The ModelStructure of a pythonfmu FMU, whose blocks may be beyond tracing: port by port, from what they declare."""

from contextlib import suppress

from safecascade.core import Block, named_values, unwrapped
from safecascade.diagrams.model import Model, split

from ._interface import Interface, Structure


def declared_structure(face: Interface) -> Structure:
    """An output depends on the inputs that its ports read, and on those that reach it through an update."""
    model = face.model
    through_updates = _through_updates(face)
    outputs = {}
    for port, key in model.outputs.items():
        direct = _references(face, model.direct_inputs(key))
        for variable in face.ports[port]:
            outputs[variable.reference] = sorted({*direct, *through_updates.get(variable.reference, ())})
    parameters = [variable.reference for variable in face.having("parameter")]
    return {"Outputs": outputs, "InitialUnknowns": {output: needs + parameters for output, needs in outputs.items()}}


def _references(face: Interface, ports: set[str]) -> list[int]:
    return [variable.reference for port in ports for variable in face.ports[port]]


def _through_updates(face: Interface) -> dict[int, list[int]]:
    """No block declares what its update reads. A trace can tell; without one, an update counts as reading all."""
    model = face.model
    updating = {name for name, block in model.blocks.items() if _may_update(block)}
    if not (updating and model.inputs):
        return {}
    # Tracing calls `prepare`, which must not take files or connections from the system for that.
    if all(type(unwrapped(block)).release_resources is Block.release_resources for block in model.blocks.values()):
        from ._dependencies import traced_structure
        from ._native import traced

        with suppress(Exception):  # this back end is there for the blocks that fail here
            return traced_structure(traced(face, exchange=False), face)["Outputs"]
    return {
        variable.reference: _references(face, _inputs_of(model, updating & _blocks_behind(model, key)))
        for port, key in model.outputs.items()
        for variable in face.ports[port]
    }


def _may_update(block: Block) -> bool:
    try:
        return block.schedule(named_values(block.parameters)) is not None
    except AttributeError:  # the schedule needs a value that only `prepare` gives
        return True


def _blocks_behind(model: Model, key: str) -> set[str]:
    """The blocks whose outputs reach this one directly, its own included."""
    known = {key}
    while fresh := {need for port in known for need in model.needs.get(port, ())} - known:
        known |= fresh
    return {split(port)[0] for port in known}


def _inputs_of(model: Model, blocks: set[str]) -> set[str]:
    """The model's inputs that reach any input of these blocks directly."""
    sources = {source for target, source in model.sources.items() if split(target)[0] in blocks}
    own = sources & set(model.inputs)
    return own.union(*map(model.direct_inputs, sources - own))
