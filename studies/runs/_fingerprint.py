"""A name for a study's whole input, by which its results can be used again."""

import hashlib
import types
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from safecascade import __version__
from safecascade.core import SCALAR, Block, Output
from safecascade.diagrams.graph import Diagram, flatten


def fingerprint(loop: Diagram, *details: Any, functions: Sequence[Callable[..., Any]] = ()) -> str:
    """Equal only for the same blocks, code, values and details. What cannot be identified never resumes."""
    from safecascade.diagrams.tracing import structure

    model = flatten(loop)
    if functions:  # as a block's equations, they are identified with all that they read
        outputs = {f"f{i}": Output(SCALAR, function) for i, function in enumerate(functions)}
        model = replace(model, blocks={**model.blocks, "(functions)": Block(outputs=outputs)})
    values = {key: getattr(value, "tolist", lambda value=value: value)() for key, value in loop.parameters.items()}
    whole = structure(model) or uuid.uuid4(), values, dict(model.ties), model.requirements, details, __version__
    return hashlib.sha256(_spelled(whole).encode()).hexdigest()[:16]


def _spelled(value: Any) -> str:
    """Like repr, but the same in every process."""
    if isinstance(value, tuple | list):
        return f"({','.join(map(_spelled, value))})"
    if isinstance(value, types.CodeType):
        return _spelled((value.co_code, value.co_consts, value.co_names))
    if isinstance(value, types.ModuleType):
        return value.__name__
    return f"{getattr(value, '__module__', '')}.{value.__qualname__}" if hasattr(value, "__qualname__") else repr(value)
