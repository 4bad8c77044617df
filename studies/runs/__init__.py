"""What studies share: the loop under study, its horizon, the search over Θ, and a table of runs."""

from ._fingerprint import fingerprint
from ._horizon import Horizon
from ._metrics import Metric, Metrics
from ._search import NOT_A_PROOF, corners, grid_cases, naming, search, search_cases
from ._seeds import SPREAD, over_seeds, reseeded, worst_first
from ._starts import Start, guessed_start, unknown_starts
from ._subject import (
    Bounds,
    Case,
    Point,
    Subject,
    attempt,
    attempt_all,
    drafted,
    judged_by,
    noted_warnings,
    results_of,
    retimed,
)
from ._table import MEASURES, NUMBERS, UNSAFE, Row, Table, failed, measures, tally
from ._upsets import Upsets

__all__ = [
    "MEASURES", "NOT_A_PROOF", "NUMBERS", "SPREAD", "UNSAFE", "Bounds", "Case", "Horizon", "Metric", "Metrics",
    "Point", "Row", "Start", "Subject", "Table", "Upsets", "attempt", "attempt_all", "corners", "drafted", "failed",
    "fingerprint", "grid_cases", "guessed_start", "judged_by", "measures", "naming", "noted_warnings", "over_seeds",
    "reseeded", "results_of", "retimed", "search", "search_cases", "tally", "unknown_starts", "worst_first",
]  # fmt: skip
