"""The command `safecascade`."""

from ._main import main

__all__ = ["main"]
