"""What studies share: the loop under study, its horizon, the search over Θ, a table of runs, and workers."""

from ._horizon import Horizon
from ._journal import fingerprint, journal
from ._search import NOT_A_PROOF, corners, naming, search, search_cases
from ._starts import Start, guessed_start, unknown_starts
from ._subject import Bounds, Case, Point, Subject, attempt, drafted, judged_by, retimed
from ._table import MEASURES, UNSAFE, Row, Table, failed, measures, tally
from ._upsets import Upsets
from ._workers import Rows, computed

__all__ = [
    "MEASURES", "NOT_A_PROOF", "UNSAFE", "Bounds", "Case", "Horizon", "Point", "Row", "Rows", "Start", "Subject",
    "Table", "Upsets", "attempt", "computed", "corners", "drafted", "failed", "fingerprint", "guessed_start", "journal",
    "judged_by", "measures", "naming", "retimed", "search", "search_cases", "tally", "unknown_starts",
]  # fmt: skip
