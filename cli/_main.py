"""Arguments and exit statuses. Nothing heavy is imported until a command runs."""

import argparse
import atexit
import gc
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from safecascade import __version__

from ._streams import complain, flush_streams, prepare_streams

BAD_INPUT, INTERRUPTED = 2, 130
_ENGINES = ("python", "continuous", "compiled", "fmu", "pythonfmu")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"error: {message}; see `{self.prog} --help`\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="safecascade",
        description="Safe adaptive boundary control of a reaction-diffusion PDE that drives an ODE.",
        epilog="Exit status: 0 done, 2 bad input, 3 not shown to be safe (the results are still written).",
    )
    parser.add_argument("--version", action="version", version=f"safecascade {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, engine: str | None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.add_argument(
            "scenario", metavar="SCENARIO", help="a TOML file, or case1-safe, case1-unsafe, case2-safe or case2-unsafe"
        )
        sub.add_argument("--out", metavar="DIR", default="out", help="folder for the files (default: out)")
        sub.add_argument(
            "--set", metavar="section.key=VALUE", action="append", default=[], help="change a value; may be repeated"
        )
        if engine:
            sub.add_argument("--engine", choices=_ENGINES, default=engine, type=str.lower, help=f"default: {engine}")
        return sub

    run = command("run", "simulate, judge and draw a scenario", "python")
    run.add_argument("--no-plot", action="store_true", help="write no figures")
    export = command("export", "write the blocks as FMUs, with an SSP file and a Modelica model", None)
    export.add_argument("--backend", choices=("native", "pythonfmu"), default="native", help="default: native")
    export.add_argument("--fmi", choices=(2, 3), default=2, type=int, help="default: 2")
    export.add_argument("--platforms", metavar="LIST", help="such as linux,windows,macos; needs the extra ziglang")
    command("check", "search the bounds on lambda and b for an unsafe plant", "compiled")
    ablate = command("ablate", "run the standard variants and write a report", "python")
    names: dict[str, Any] = {"metavar": "NAME", "action": "append"}
    ablate.add_argument("--only", **names, help="a standard variant, or a group of them; may be repeated")
    ablate.add_argument("--cross", **names, help="a variant or a group to apply on top of each other; may be repeated")
    ablate.add_argument("--seeds", metavar="N", type=int, help="run each variant that has noise N times")
    sweep = command("sweep", "run a grid of values, in parallel; run it again to resume", "compiled")
    sweep.add_argument(
        "--vary",
        metavar="section.key=LO:HI:COUNT",
        action="extend",
        nargs="+",
        required=True,
        help="an axis of the grid",
    )
    sweep.add_argument("--jobs", metavar="N", type=int, default=-1, help="processes (default: all cores)")
    fit = command("fit", "fit the keys in log.free to measured logs", None)
    fit.add_argument("logs", metavar="LOG", nargs="+", help="a CSV file; several are fitted together")
    init = commands.add_parser("init", help="write a commented scenario to start from")
    init.add_argument("file", metavar="FILE", nargs="?", default="scenario.toml", help="default: scenario.toml")
    init.add_argument(
        "--template",
        choices=("scenario", "heater"),
        default="scenario",
        type=str.lower,
        help="scenario: the paper's plant (default); heater: a rod and its load, in watts and degrees Celsius",
    )
    init.add_argument("--out", metavar="DIR", default=".", help="folder for the file (default: this one)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, by default this process's, and give its exit status."""
    prepare_streams()
    if arguments is None:
        # This process ends with the command. Its many modules need no search for garbage, now or at the end.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    try:
        return _dispatch(_parser().parse_args(arguments))
    except KeyboardInterrupt:
        complain("interrupted; earlier results are untouched, and a sweep resumes if you run it again")
        return INTERRUPTED
    finally:
        flush_streams()


def _dispatch(options: argparse.Namespace) -> int:
    from safecascade.core import GuaranteeWarning, InputError

    from . import _commands

    def show(message: object, *details: object, **more: object) -> None:
        if (line := f"warning: {message}") not in shown:
            shown.add(line)
            complain(line)

    shown: set[str] = set()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", GuaranteeWarning)
            warnings.showwarning = show
            return int(getattr(_commands, options.command)(options))
    except InputError as error:
        message = str(error)
    except OSError as error:
        place, cause = error.filename or options.out, error.strerror or error
        message = f"cannot write {place}: {cause}; choose another --out, or make this one writable and large enough"
    except MemoryError:
        message = "out of memory: raise simulation.record_every, or lower grid.intervals or the count of runs"
    complain(f"error: {message}")
    return BAD_INPUT
