"""Many runs over a grid or a random sample of values: in parallel, resumable, and with a report."""

from ._sweep import Sweep, sweep

__all__ = ["Sweep", "sweep"]
