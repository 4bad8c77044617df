"""Estimates that do not adapt."""

from safecascade.blocks.cascade import ESTIMATES
from safecascade.core import Block, Names, Output, Parameter, Value, require_positive


class FixedEstimate(Block):
    """Estimates that never change, in an identifier's place: the true values, or a frozen guess."""

    def __init__(self, *, lam: float, b: float) -> None:
        super().__init__(
            outputs={
                "lambda_hat": Output(ESTIMATES["lambda_hat"], self._lambda),
                "b_hat": Output(ESTIMATES["b_hat"], self._b),
            },
            parameters={"lam": Parameter(lam, "value taken for λ", "1/s"), "b": Parameter(b, "value taken for b")},
        )

    def check(self, p: Names) -> None:
        require_positive(p, "b")

    def _lambda(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.lam

    def _b(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.b
