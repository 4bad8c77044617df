"""Designs of δ, checks over Θ, ablations and sweeps, on a Scenario or a Diagram."""

from safecascade.studies.design import ChosenM, ChosenMargin, TheoremBound, choose_M, choose_margin, theorem_bound
from safecascade.studies.planning import Infeasible, Plan, plan_delta
from safecascade.studies.sweeping import sweep

from ._ablate import Ablation, ablate
from ._check import Check, check

__all__ = [
    "Ablation",
    "Check",
    "ChosenM",
    "ChosenMargin",
    "Infeasible",
    "Plan",
    "TheoremBound",
    "ablate",
    "check",
    "choose_M",
    "choose_margin",
    "plan_delta",
    "sweep",
    "theorem_bound",
]
