"""The choice of M, checks over Θ, ablations and sweeps, on a Scenario or a Diagram."""

from ._ablate import Ablation, ablate
from ._check import Check, check
from ._choose import ChosenM, choose_M
from ._sweep import sweep
from ._theorem import TheoremBound, theorem_bound

__all__ = ["Ablation", "Check", "ChosenM", "TheoremBound", "ablate", "check", "choose_M", "sweep", "theorem_bound"]
