"""Blocks that take the place of others while a plan is made."""

from functools import partial

import numpy as np

from safecascade.core import NEVER, Block, Names, Output, Scalar, Signal, Value

ESTIMATES = ("lambda_hat", "b_hat")


class ExactEstimates(Block):
    """An identifier without error: the `first` estimates of (λ, b) until the time `update`, and then the `true` ones.

    With it the loop is exactly affine in δ, which a real identifier makes it only nearly.
    """

    def __init__(self, first: tuple[float, float], true: tuple[float, float], update: float) -> None:
        outputs = {name: Output(Scalar(), partial(self._estimate, i)) for i, name in enumerate(ESTIMATES)}
        super().__init__(outputs=outputs, parameters={"first": first, "true": true, "update": update})

    def start(self, t: Value, x: Value, u: Names, p: Names) -> dict[str, Value]:
        return {"estimate": p.first}

    def schedule(self, p: Names) -> tuple[Value, None]:
        return p.update, None

    def update(self, t: Value, x: Value, u: Names, p: Names) -> tuple[Value, dict[str, Value]]:
        return x, {"estimate": p.true}

    def _estimate(self, index: int, t: Value, x: Value, u: Names, p: Names) -> Value:
        return p.estimate[index]


class Push(Block):
    """In a Disturbance's place: adds `size` from the time `begin` on, with a sign that turns after each `turn`."""

    spoils_a_wire = True

    def __init__(self, signal: Signal) -> None:
        super().__init__(
            inputs={"u": signal},
            outputs={"y": Output(signal, self._pushed, ["u"])},
            parameters={"size": np.zeros(signal.shape), "begin": 0.0, "turn": NEVER},
        )

    def _pushed(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        sign = np.where(np.fmod(t, 2 * p.turn) < p.turn, 1.0, -1.0)
        return u.u + p.size * np.where(t >= p.begin, sign, 0.0)
