"""Printing that no console and no pipe can turn into an error."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


def prepare_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows code page may have no δ


def say(*lines: object) -> None:
    with _unless_unread(sys.stdout):
        print(*lines, sep="\n", flush=True)


def complain(line: str) -> None:
    with _unless_unread(sys.stderr):
        print(line, file=sys.stderr, flush=True)


def flush_streams() -> None:
    """Python flushes at its exit too, but would report a closed pipe there and change the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with _unless_unread(stream):
            stream.flush()


@contextmanager
def _unless_unread(stream: TextIO) -> Iterator[None]:
    """Once the reader has gone, as `head` does, the rest goes nowhere and the command carries on."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as the second
            raise
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)
