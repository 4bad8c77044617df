"""What an ablation swaps in: other estimates, the truncated series, and baselines."""

from ._fixed import FixedEstimate
from ._gradient import GradientIdentifier
from ._lqr import LQRController
from ._stabilizing import StabilizingController
from ._truncated import TaylorController

__all__ = ["FixedEstimate", "GradientIdentifier", "LQRController", "StabilizingController", "TaylorController"]
