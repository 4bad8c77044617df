"""Services of higher layers, found through entry points so that imports run one way."""

from functools import cache
from importlib.metadata import entry_points
from typing import Any


@cache
def plugin(name: str) -> Any:
    for entry in entry_points(group="safecascade.plugins", name=name):
        return entry.load()
    raise ImportError(f"safecascade's {name} is not registered: install the package with pip")
