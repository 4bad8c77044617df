"""One stiff solver over all continuous states, so that no input is held."""

import bisect
import math

import numpy as np

from safecascade.core import Array
from safecascade.diagrams.model import SLACK, Live

from ._engine import Checkpoint
from ._python import PythonEngine
from .solver import Events, Flow, Piece, Solver, resolution, straight

#: A solver step has missed something if a derivative inside it would move a state by this much more, beside its size.
_MISSED = 1e-6


class ContinuousEngine(PythonEngine):
    """Follows the solver's steps from stop to stop, and starts it anew wherever the equations change.

    The stops are the rows, the ends of the solver's steps, both sides of each event, and the times that the
    verdict asks for. At each, the switching functions show whether an event was passed, and the derivative
    shows whether the solver has stepped over a pulse. Sampled blocks still step once in each row.
    """

    stretch = 256

    def _discretize(self) -> None:
        self._sampled = [live for live in self.runner.lives.values() if live.block.sampled]
        self.runner.require_aligned(self.step, self._sampled)
        self.runner.discretize(self.step, self._sampled)

    def open(self, checkpoint: Checkpoint | None = None) -> None:
        super().open(checkpoint)
        #: The run is certain up to `now`, where the state is `x`.
        self._now = self._began = self.done / self.rate
        self._flow = Flow(self.runner)
        self._solver = Solver(self._flow, self.step, self._now, self.stop)
        if checkpoint is not None:
            self.runner.evaluate(self._now)
            if checkpoint.sizes is not None:
                self._solver.tolerance.notice(checkpoint.sizes)
        self._events = Events(self._flow, self.step)
        self._instants = sorted(self.instants)
        # A Runge-Kutta step also sees a block's derivative between the rows.
        substeps = [live.block.substeps for live in self._flow.lives if live.block.steps_by_derivative]
        self._stops_in_a_row = 2 * max(substeps) if substeps else 1
        self._width = sum(self.model.signals[key].width for key in self.keys)
        #: The states that sampled blocks take on at the next row.
        self._pending: list[tuple[Live, Array]] = []
        self._stops: list[float] = []
        self._start_anew()

    def checkpoint(self) -> Checkpoint:
        return super().checkpoint()._replace(sizes=self._solver.tolerance.size.copy())

    def advance(self, rows: Array) -> None:
        runner, slack = self.runner, 1e-3 * SLACK * self.step
        for row in rows:
            t = self.done / self.rate
            while runner.due < t - slack:
                self._flow_to(float(runner.due))
                self._note_left_limit()
                runner.update(self._now, slack)
                runner.evaluate(self._now, self._flow.stages)
                self._start_anew()
                self._note(self._now)
            self._flow_to(t)
            if self._sampled or runner.due <= t + slack:
                self._tick(t, slack)
            self._record(row)
            self.done += 1
            if self._sampled and self.done <= self.steps:
                self._step_sampled_blocks(t)

    def _tick(self, t: float, slack: float) -> None:
        """At a row, let the sampled blocks show their new outputs, and make the updates that are due."""
        runner = self.runner
        self._note_left_limit()
        for live, x in self._pending:
            live.x = x
        runner.evaluate(t)
        if runner.due <= t + slack:
            runner.update(t, slack)
            runner.evaluate(t)
        self._start_anew()

    def _step_sampled_blocks(self, t: float) -> None:
        self._pending = [(live, self.runner.stepped(live, t, self.step)) for live in self._sampled]
        for live, x in self._pending:
            if not live.block.holds_outputs:
                live.x = x

    def _start_anew(self) -> None:
        """Go on from the point that the runner shows, with nothing kept of the motion before."""
        self._x = self._flow.state()
        self._piece: Piece | None = None
        self._events.latch(self._now)

    def _flow_to(self, target: float) -> None:
        """Bring the runner to a time that is not past the next update."""
        while self._now < target:
            if self._piece is None or self._now >= self._piece.end:
                self._piece = self._next_piece(target)
                self._stops = self._stops_within(self._piece)
            stop = min(target, self._stops[bisect.bisect_right(self._stops, self._now)])
            self._go_to(stop, self._piece)
            if self._now == stop < target:
                self._note(stop)

    def _next_piece(self, target: float) -> Piece:
        now, x, solver = self._now, self._x, self._solver
        if self._piece is not None and now < solver.bound:
            return solver.next_piece()
        before, after = self._events.next_known_gap(now)
        if now >= before:
            return straight(now, after, x, x, is_gap=True)
        solver_may_run_on = self._flow.size and not self._sampled
        horizon = self.stop if solver_may_run_on else self.done / self.rate
        return self._first_piece(min(before, max(target, min(float(self.runner.due), horizon))))

    def _first_piece(self, bound: float) -> Piece:
        now, x = self._now, self._x
        self._solver.restart(now, x, bound)
        if self._flow.size and bound - now > 2 * resolution(now, self.step):
            return self._solver.next_piece()
        return straight(now, bound, x, x)

    def _stops_within(self, piece: Piece) -> list[float]:
        """In order, and but for the rows, which `advance` asks for."""
        start, end = piece.start, piece.end
        stops = self._instants[bisect.bisect_right(self._instants, start) : bisect.bisect_left(self._instants, end)]
        if self.looks and not piece.is_gap:
            stops += np.linspace(start, end, self.looks + 2)[1:-1].tolist()
        if (parts := self._stops_in_a_row) > 1:
            rate = parts * self.rate
            stops += [k / rate for k in range(math.floor(start * rate) + 1, math.ceil(end * rate)) if k % parts]
        return [*sorted(stop for stop in stops if stop < end), end]

    def _go_to(self, stop: float, piece: Piece) -> None:
        """Move on to the stop, or else plan for what lies on the way there."""
        x = piece.at(stop)
        self._flow.show(stop, x)
        if piece.is_gap:
            self._now, self._x = stop, x
            if stop == piece.end:
                self._start_anew()
        elif self._events.passed(stop):
            if stop - self._now <= resolution(stop, self.step):
                self._cross_event(stop, x)
            else:
                before, after = self._events.locate(piece, self._now, stop)
                # The middle, because a pulse may rise from one kink and fall to the next.
                self._stops = sorted({*self._stops, (self._now + before) / 2, before, after})
        elif stop < piece.end and self._flow.size and self._missed_something(piece, stop, x):
            self._piece = self._first_piece(stop)  # the solver has to end a step there, and so to see it
            self._stops = self._stops_within(self._piece)
        else:
            self._now, self._x = stop, x

    def _cross_event(self, after: float, x: Array) -> None:
        """Step over an event, which needs a new start only if a derivative jumps there."""
        switches = self._events.flipped(after)
        before = self._flow.slope(self._now, self._x)
        height = self._flow.slope(after, x) - before
        self._now, self._x = after, x
        allowed = self._solver.tolerance.at(x)
        jumps = [switch for switch in switches if switch.jump]
        if jumps and np.any(self.step * np.abs(height) > allowed):
            if not jumps[0].timed:
                self._solver.headway.jumped(after, jumps[0].block, height, allowed)
            self._start_anew()
        else:
            self._events.pass_idly(after)

    def _missed_something(self, piece: Piece, t: float, x: Array) -> bool:
        """Whether the derivative at t, which the runner shows, contradicts the solver's step across t."""
        length = piece.end - piece.start
        early, late = max(piece.start, t - 1e-4 * length), min(piece.end, t + 1e-4 * length)
        if late - early < 1e6 * resolution(t, self.step):
            return False  # too few floats for a difference, and so short a step has missed nothing
        tolerance, rates = self._solver.tolerance, self._flow.rates(t)
        defect = rates - (piece.at(late) - piece.at(early)) / (late - early)
        suspect = length * np.abs(defect) > _MISSED * tolerance.size + 1e3 * tolerance.noise
        if not suspect.any():
            return False
        # In a stiff state, an error within the tolerance makes a large defect too.
        explained = np.abs(self._flow.slope(t, x + 100 * np.sign(defect) * tolerance.at(x)) - rates)
        self._flow.show(t, x)
        return bool((suspect & (np.abs(defect) > explained)).any())

    def _note(self, t: float) -> None:
        self.between.append((t, self._record(np.empty(self._width))))

    def _note_left_limit(self) -> None:
        """One float early, so that it sorts before the row that follows the change."""
        if self._now > self._began:
            self._note(math.nextafter(self._now, 0))

    def _record(self, row: Array) -> Array:
        values = self.runner.values
        for key, place in self.places.items():
            row[place] = values[key]
        return row
