"""What studies share: the loop under study, its horizon, the search over Θ, a table of runs, and workers."""

from ._horizon import Horizon
from ._journal import fingerprint, journal
from ._search import NOT_A_PROOF, naming, search
from ._starts import Start, guessed_start, unknown_starts
from ._subject import Bounds, Point, Subject, attempt, drafted, judged_by, retimed
from ._table import MEASURES, UNSAFE, Row, Table, failed, measures, tally
from ._workers import Rows, computed

__all__ = [
    "MEASURES", "NOT_A_PROOF", "UNSAFE", "Bounds", "Horizon", "Point", "Row", "Rows", "Start", "Subject", "Table",
    "attempt", "computed", "drafted", "failed", "fingerprint", "guessed_start", "journal", "judged_by", "measures",
    "naming", "retimed", "search", "tally", "unknown_starts",
]  # fmt: skip
