"""Requirements, and the verdict on a run."""

from ._monitor import ROUNDING, Monitor, roles
from ._premises import block_entries, broken_premises, warn_of

__all__ = ["ROUNDING", "Monitor", "block_entries", "broken_premises", "roles", "warn_of"]
