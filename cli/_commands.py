"""Each command: options in, files out, and the exit status."""

import warnings
from argparse import Namespace
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from safecascade import scenarios, studies
from safecascade.core import GuaranteeWarning, InputError, integer, limits, shipped, write_text
from safecascade.scenarios import Scenario, read_number, read_value, run_into
from safecascade.studies.runs import judged_by, tally
from safecascade.studies.sweeping import Sweep

from ._streams import say

DONE, NOT_SAFE = 0, 3


def _pair(flag: str, text: str, form: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals and value):
        raise InputError(f"{flag} {text} is incomplete: write it as section.key={form}")
    return key, value


def _changes(options: Namespace) -> dict[str, Any]:
    pairs = (_pair("--set", text, "VALUE") for text in options.set)
    return {key: read_value(value) for key, value in pairs}


def _scenario(options: Namespace) -> Scenario:
    return Scenario(options.scenario, _changes(options))


def _tell(options: Namespace, *lines: object) -> None:
    say(*filter(None, lines), f"wrote {options.out}")


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, GuaranteeWarning, stacklevel=1)


def _verdict(summary: Mapping[str, Any]) -> list[str]:
    """The verdict, with each signal and h that was judged. Several requirements get a line each."""
    findings = summary["requirements"]
    lines = [f"{summary['verdict']}: {summary['reason']}"]
    if len(findings) > 1 or summary["verdict"] == "diverged":
        # Their own lines give their reasons, so the first keeps only those that concern the whole run.
        whole = summary["reason"]
        for finding in findings if summary["verdict"] != "diverged" else ():
            whole = whole.replace(finding["reason"], "")
        lines = [": ".join(filter(None, [summary["verdict"], whole.strip("; ")]))]
        for finding in findings:
            what = f"h = {finding['h']} on {finding['signal']}"
            lines.append(
                f"  {finding['name']}: {finding['verdict']}: {finding['reason'] if what in finding['reason'] else what}"
            )
    if summary["recovery_time"]:
        lines.append(f"in the safe set from t = {summary['recovery_time']:.6g}")
    return lines


def run(options: Namespace) -> int:
    summary = run_into(_scenario(options), options.out, options.engine, not options.no_plot)
    _tell(options, summary.get("M_choice"), summary.get("plan"), *_verdict(summary))
    return DONE if summary["safe"] else NOT_SAFE


def export(options: Namespace) -> int:
    from safecascade import fmus

    how = {"backend": options.backend, "fmi": options.fmi, "platforms": options.platforms}
    _tell(options, *(file.name for file in fmus.export_system(_scenario(options), options.out, **how)))
    return DONE


def check(options: Namespace) -> int:
    found = studies.check(_scenario(options), engine=options.engine)
    found.save(options.out)
    _warn(message for message in found.summary["warnings"] if message not in str(found))
    _tell(options, found.summary.get("M_choice"), found.summary.get("plan"), found)
    return DONE if found.safe else NOT_SAFE


def ablate(options: Namespace) -> int:
    scenario = _scenario(options)
    study = studies.ablate(scenario, options.only, cross=options.cross, seeds=options.seeds, engine=options.engine)
    study.save(options.out)
    _warn(study.results["baseline"].summary["warnings"])
    columns = ("variant", "crossed", "verdict", "safe_share", "min_h", "recovery_time", "peak_U")
    shown = study.table.filter(columns)
    omitted = (f'There is no "{name}": {why}.' for name, why in study.omitted.items())
    judged = judged_by(scenario.draft())
    _tell(options, shown.to_string(index=False, na_rep="-", float_format="{:.4g}".format), *omitted, judged)
    return DONE


def sweep(options: Namespace) -> int:
    vary = {}
    for text in options.vary:
        key, axis = _pair("--vary", text, "LO:HI:COUNT")
        if axis.count(":") != 2:
            raise InputError(f"--vary {text} is no range: write it as {key}=LO:HI:COUNT")
        if key in vary:
            raise InputError(f"--vary has {key} twice: give each key once")
        low, high, count = (read_number(f"--vary {key}", part) for part in axis.split(":"))
        vary[key] = np.linspace(low, high, integer(f"--vary {key}: COUNT", count, 1, limits.SWEEP_RUNS))
    scenario = _scenario(options)
    table = Sweep(scenario, vary, options.engine).run(options.jobs, options.out)
    verdicts = table.column("verdict")
    failures = [why for verdict, why in zip(verdicts, table.column("reason"), strict=True) if verdict == "failed"]
    remark = failures and f"{len(failures)} could not be run, the first because {failures[0]}"
    _warn(f"in some runs, {message}" for message in islice(filter(None, table.column("warnings")), 1))
    _tell(options, tally(verdicts, "runs"), judged_by(scenario.draft(), vary), remark)
    return DONE


def fit(options: Namespace) -> int:
    found = scenarios.fit(options.scenario, *options.logs, changes=_changes(options))
    found.save(options.out)
    _tell(options, found)
    return DONE


def init(options: Namespace) -> int:
    if (path := Path(options.out, options.file)).exists():
        raise InputError(f"{path} exists already: name another file")
    write_text(path, shipped("scenarios", f"templates/{options.template}.toml"))
    say(f'wrote {path}; edit it, then: safecascade run "{path}"')
    return DONE
