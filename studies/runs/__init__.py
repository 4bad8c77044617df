"""What studies share: the loop under study, the search over Θ, and a table of runs."""

from ._search import NOT_A_PROOF, Point, search
from ._subject import Subject, attempt, retimed
from ._table import Table, failed, measures

__all__ = ["NOT_A_PROOF", "Point", "Subject", "Table", "attempt", "failed", "measures", "retimed", "search"]
