"""What the pythonfmu FMUs of version 0.1.0 import. They carry no copy of the library, so they can only say so."""

import ctypes
import json
from pathlib import Path

from safecascade.core import InputError


def retain(*objects: object) -> None:
    """Add a reference to each, for pythonfmu 0.7's binary releases the script's globals, which it does not own."""
    for item in objects:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(item))


class Slave:
    def __init__(self, *, resources: str, **options: object) -> None:
        needs = json.loads(Path(resources, "needs.json").read_bytes())
        raise InputError(
            f"this FMU needs Python {needs['python']} and safecascade {needs['safecascade']}: install "
            "them, or export it again"
        )

    def do_step(self, time: float, length: float) -> bool:
        """pythonfmu's base class cannot be instantiated without it, and so could not give the message."""
        return False
