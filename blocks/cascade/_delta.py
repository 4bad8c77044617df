"""The δ(t) generator."""

from collections.abc import Iterator

import numpy as np

from safecascade.core import (
    Block,
    InputError,
    Names,
    Output,
    Parameter,
    Scalar,
    Surroundings,
    Value,
    require,
    require_positive,
)

from ._plant import RodFeedback


def decay_rate(c: float) -> Parameter:
    return Parameter(c, "decay rate c of the target system", "1/s")


class Delta(Block):
    """δ(t) = sign(ϑ) M e^(−ct). With `M_early` and `t_M`, M is the paper's piecewise constant.

    At a fixed step, the switch from `M_early` to `M` comes at the first step at or after `t_M`.
    """

    def __init__(self, *, M: float, c: float, M_early: float | None = None, t_M: float | None = None) -> None:
        if (M_early is None) != (t_M is None):
            raise InputError("M_early and t_M go together: give both or neither")
        parameters = {"M": Parameter(M, "amplitude M"), "c": decay_rate(c)}
        if t_M is not None:
            parameters["M_early"] = Parameter(M_early, "amplitude before t_M")
            parameters["t_M"] = Parameter(t_M, "time of the switch to M", "s")
        super().__init__(
            inputs={"sign": Scalar(description="sign of ϑ")},
            outputs={"delta": Output(Scalar(description="safety term δ"), self._delta, ["sign"])},
            parameters=parameters,
        )

    def check(self, p: Names) -> None:
        require_positive(p, "c")
        require(p.M >= 0, "M must not be negative, got {}: δ takes its sign from the barrier", p.M)
        if hasattr(p, "t_M"):
            require_positive(p, "t_M")
            require(p.M_early >= 0, "M_early must not be negative, got {}", p.M_early)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {"t0": t, "amplitude": getattr(p, "M_early", p.M)}

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return (p.t_M, None) if hasattr(p, "t_M") else None

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        return x, {"amplitude": p.M}

    def summary_entries(self, around: Surroundings) -> dict[str, float | None]:
        return {"M": self.parameters["M"]}

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        controller, c = around.only(RodFeedback), self.parameters["c"]
        if controller and c != controller.parameters["c"]:
            yield (
                f"δ decays at c = {c:g} and the controller has c = {controller.parameters['c']:g}, so the safety "
                "guarantee is void: give both the same c"
            )

    def _delta(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return np.sign(u.sign) * p.amplitude * np.exp(p.c * (p.t0 - t))
