"""Estimates that do not adapt."""

from safecascade.blocks.cascade import estimate_ports
from safecascade.blocks.maths import NO_UNITS, Units
from safecascade.core import Block, Names, Output, Parameter, Value, require_positive


class FixedEstimate(Block):
    """Estimates that never change, in an identifier's place: the true values, or a frozen guess."""

    def __init__(self, *, lam: float, b: float, units: Units = NO_UNITS) -> None:
        lambda_hat, b_hat = estimate_ports(units).values()
        super().__init__(
            outputs={"lambda_hat": Output(lambda_hat, self._lambda), "b_hat": Output(b_hat, self._b)},
            parameters={
                "lam": Parameter(lam, "value taken for λ", lambda_hat.unit),
                "b": Parameter(b, "value taken for b", b_hat.unit),
            },
        )

    def check(self, p: Names) -> None:
        require_positive(p, "b")

    def _lambda(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.lam

    def _b(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.b
