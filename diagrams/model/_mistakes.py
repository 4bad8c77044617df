"""Errors in a block's own code, told in the block's terms."""

from safecascade.core import InputError, suggest

from ._live import Inputs, Live


def explained(error: Exception, live: Live) -> InputError | None:
    """An error with the block's name and a remedy, if this one is a known kind of mistake."""
    if isinstance(error, InputError):
        return type(error)(live.named(str(error)))
    if isinstance(error, AttributeError) and isinstance(error.obj, Inputs):
        name = str(error.name)
        remedy = (
            "declare it, as in Output(type, function, reads=[...]), or in start_reads"
            if name in live.block.inputs
            else suggest(name, live.block.inputs)
        )
        return InputError(f"{live.name} reads the undeclared input {name}: {remedy}")
    if isinstance(error, ValueError) and "read-only" in str(error):
        return InputError(f"{live.name} changes its arguments in place: return a new array instead")
    return None
