"""The errors and the warning that users meet."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something given to the library cannot be used. The message names the cause and the remedy."""


class WiringError(InputError):
    """A diagram's blocks do not fit together."""


class TraceError(InputError):
    """A block cannot be turned into C."""


class GuaranteeWarning(UserWarning):
    """The run goes on, but a premise of its safety or its accuracy does not hold."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    spelling = {key.lower(): key for key in known}
    for near in difflib.get_close_matches(name.lower(), spelling, n=1):
        return f"did you mean {spelling[near]}?"
    return f"choose from {', '.join(spelling.values())}" if spelling else "there is none to choose from"


def attribute(owner: str, message: str, keys: Iterable[str]) -> str:
    """Say whose message this is; one that opens with a key gets the key's full name."""
    subject = message.split(" ", 1)[0].split("[")[0].rstrip(":")
    return f"{owner}.{message}" if subject in keys else f"{owner}: {message}"


@contextmanager
def blaming(owner: str, keys: Iterable[str]) -> Iterator[None]:
    """Put the owner's name in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(attribute(owner, str(error), keys)) from None


class BlowUp(ArithmeticError):
    """A block has found NaN or overflow in itself, and its message says where. The run has diverged."""


class EndOfRun(Exception):
    """A block ends the run early, and not by a fault. The message says which block, and when."""
