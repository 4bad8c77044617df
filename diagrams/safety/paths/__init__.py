"""How a signal moves between the rows of a run."""

from ._choice import first_looks, has_state, linear_dynamics, solver_paths, stepped_paths
from ._linear_flow import swing_weights
from ._paths import Exact, Path
from ._segments import CAUTION, Segments, overlap
from ._stretches import Abridged, Stretch, Stretches

__all__ = [
    "CAUTION", "Abridged", "Exact", "Path", "Segments", "Stretch", "Stretches", "first_looks", "has_state",
    "linear_dynamics", "overlap", "solver_paths", "stepped_paths", "swing_weights",
]  # fmt: skip
