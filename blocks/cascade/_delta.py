"""The δ(t) generator."""

from collections.abc import Iterator

import numpy as np

from safecascade.blocks.maths import NO_UNITS, Units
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
from ._signals import decay_rate, delta_port


class Delta(Block):
    """δ(t) = sign·(M e^(−ct) + floor): the paper's eq. (37), with a floor under it.

    The sign comes from the barrier, and is the one that raises h. The `floor` keeps a margin: an error at the input
    that is smaller than it can only raise h. With `M_early` and `t_M`, M is piecewise constant, as in eqs. (90) and
    (91). At a fixed step, the switch from `M_early` to `M` comes at the first step at or after `t_M`.
    """

    def __init__(
        self,
        *,
        M: float,
        c: float,
        M_early: float | None = None,
        t_M: float | None = None,
        floor: float = 0.0,
        units: Units = NO_UNITS,
    ) -> None:
        if (M_early is None) != (t_M is None):
            raise InputError("M_early and t_M go together: give both or neither")
        parameters = {"M": Parameter(M, "amplitude M", units.input), "c": decay_rate(c, units)}
        if t_M is not None:
            parameters["M_early"] = Parameter(M_early, "amplitude before t_M", units.input)
            parameters["t_M"] = Parameter(t_M, "time of the switch to M", units.duration)
        parameters["floor"] = Parameter(floor, "floor D under the size of δ", units.input)
        super().__init__(
            inputs={"sign": Scalar(description="sign of the δ that raises h")},
            outputs={"delta": Output(delta_port(units), self._delta, ["sign"])},
            parameters=parameters,
        )

    def check(self, p: Names) -> None:
        require_positive(p, "c")
        require(p.M >= 0, "M must not be negative, got {}: δ takes its sign from the barrier", p.M)
        require(p.floor >= 0, "floor must not be negative, got {}: δ takes its sign from the barrier", p.floor)
        if hasattr(p, "t_M"):
            require_positive(p, "t_M")
            require(p.M_early >= 0, "M_early must not be negative, got {}", p.M_early)

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {"t0": t, "amplitude": getattr(p, "M_early", p.M)}

    def schedule(self, p: Names) -> tuple[Value, Value | None] | None:
        return (p.t_M, None) if hasattr(p, "t_M") else None

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        return x, {"amplitude": p.M}

    def _delta(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        return np.sign(u.sign) * (p.amplitude * np.exp(p.c * (p.t0 - t)) + p.floor)

    def summary_entries(self, around: Surroundings) -> dict[str, float | None]:
        floor = self.parameters["floor"]
        return {"M": self.parameters["M"]} | ({"floor": floor} if floor else {})

    def broken_premises(self, around: Surroundings) -> Iterator[str]:
        controller, c = around.only(RodFeedback), self.parameters["c"]
        if controller and c != controller.parameters["c"]:
            yield (
                f"δ decays at c = {c:g} and the controller has c = {controller.parameters['c']:g}, so the safety "
                "guarantee is void: give both the same c"
            )
