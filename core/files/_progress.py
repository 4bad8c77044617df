"""A progress bar for long work."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int, unit: str, wanted: bool) -> Iterator[Callable[[int], None]]:
    """A function that takes the count done. A bar appears on a terminal once the work has taken a second."""
    bar, began = None, time.monotonic()

    def report(done: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif wanted and time.monotonic() - began > 1 and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            bar = tqdm(total=total, initial=done, unit=unit, leave=False)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()
