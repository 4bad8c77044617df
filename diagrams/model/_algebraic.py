"""An algebraic loop as one stage of a run."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from safecascade.core import Names, Symbolic, Value, WiringError, require, smooth, trying

from . import _fixed_point
from ._live import NotFinite, Stage
from ._order import Loop


class AlgebraicLoop:
    """Guesses the loop's unknowns, computes the other members from them, and then the unknowns themselves again."""

    def __init__(
        self, loop: Loop, stages: Mapping[str, Stage], evaluate: Callable[[Value, Sequence[Stage]], None]
    ) -> None:
        self._evaluate, self._path = evaluate, " -> ".join(loop.path)
        self._unknowns = [stages[key] for key in loop.unknowns]
        self._others = [stages[key] for key in loop.others]
        #: What comes back round the loop. It is not handed on, or later unknowns would read it in place of the guess.
        self._images: dict[str, Value] = {}
        self._round = self._others + [stage._replace(readers=[(self._images, stage.key)]) for stage in self._unknowns]
        self._size = sum(stage.shape[0] if stage.shape else 1 for stage in self._unknowns)
        self._affine = all(stage.live.block.affine for stage in self._round)
        fed_from_inside = {(id(inputs), port) for key in loop.members for inputs, port in stages[key].readers}
        self._fed_from_outside = [
            (vars(stage.u), port)
            for stage in self._round
            for port in stage.live.block.outputs[stage.key.rpartition(".")[2]].reads
            if (id(vars(stage.u)), port) not in fed_from_inside
        ]

    @property
    def stage(self) -> Stage:
        """It stands for the first unknown, and hands on all the other members while it is computed."""
        return self._unknowns[0]._replace(equation=self._solve)

    def _solve(self, t: Value, x: Value, u: Names, p: Names) -> Value:
        def image(guess: Value) -> Value:
            try:
                return self._image(t, guess)
            except (NotFinite, ValueError):  # a guess may lie where a block is undefined
                if isinstance(t, Symbolic):
                    raise
                return np.full(self._size, np.nan)

        solve = _fixed_point.solve_affine if self._affine else _fixed_point.solve
        with smooth(), trying(), np.errstate(all="ignore"):
            solution = solve(image, self._size, self._magnitude())
        self._image(t, solution.value)  # now in earnest, so that the blocks make their checks
        self._require(solution.found, "no solution was found", t)
        self._require(solution.unique, "it has no unique solution, as with a loop gain of 1 or a hysteresis", t)
        return solution.value[: self._unknowns[0].shape[0]] if self._unknowns[0].shape else solution.value[0]

    def _magnitude(self) -> Value:
        """Of the largest input or state. A sampled block's state may hold counters, which say nothing of signals."""
        inputs = [inputs[port] for inputs, port in self._fed_from_outside]
        states = [stage.live.x for stage in self._round if not stage.live.block.sampled]
        return np.max(np.abs(np.hstack([0.0, *inputs, *states])))

    def _image(self, t: Value, guess: Value) -> Value:
        if isinstance(guess, np.ndarray):
            guess = guess.view()
            guess.setflags(write=False)
        start = 0
        for stage in self._unknowns:
            part = guess[start : start + stage.shape[0]] if stage.shape else guess[start]
            for inputs, port in stage.readers:
                inputs[port] = part
            start += np.size(part)
        self._evaluate(t, self._round)
        return np.hstack([self._images[stage.key] for stage in self._unknowns])

    def _require(self, condition: Value, trouble: str, t: Value) -> None:
        if condition is not np.True_:
            message = (
                f"algebraic loop: {self._path}. Each of these outputs reads the one before it directly, and at "
                f"t = {{}} {trouble}: put a block with a state (a StateSpace lag or a Delay) on one of the wires"
            )
            try:
                require(condition, message, t)
            except ValueError as error:
                raise WiringError(str(error)) from None
