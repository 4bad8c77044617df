"""How an initialised FMU takes inputs and moves in time: by Co-Simulation or by Model Exchange."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from ._binary import FMUFailure
from ._description import Description
from ._instance import EventInfo, Instance
from ._values import Batch

#: New values for variables.
Changes = Sequence[tuple[Batch, Any]]

#: Two times are the same if they differ by less than this fraction of a step.
SLACK = 1e-9
_MOST_ROUNDS = 1_000
_MOST_EVENTS, _MOST_EVENTS_AT_ONCE = 100_000, 200


class Stepping(ABC):
    """It takes over an instance that has just left Initialization Mode."""

    def __init__(self, fmu: Instance, time: float, step: float) -> None:
        self.fmu, self.time, self.step = fmu, time, step
        #: True once the FMU has asked to end the run. Its outputs can still be read.
        self.has_ended = False
        self._event_is_due = False
        self._events = self._events_at_once = 0
        self._last_event = -math.inf

    @abstractmethod
    def set_inputs(self, changes: Changes) -> None:
        """Let the inputs jump at the present time."""

    @abstractmethod
    def _move_towards(self, end: float) -> None:
        """Go on in time, at most to the end."""

    def advance(self, end: float) -> None:
        """Go to the end of a step, unless the FMU ends the run on the way."""
        self._events = 0
        while not (self.has_ended or self.has_reached(end)):
            if self._event_is_due:
                self.set_inputs(())
            else:
                self._move_towards(end)

    def has_reached(self, time: float) -> bool:
        return self.time >= time - SLACK * self.step - 4 * math.ulp(time)

    def _iterate_event(self, changes: Changes = ()) -> EventInfo:
        """In Event Mode: set the inputs, and update the discrete states until they rest."""
        self._count_event()
        for batch, values in changes:
            self.fmu.set(batch, values)
        for _ in range(_MOST_ROUNDS):
            info = self.fmu.update_discrete_states()
            self.has_ended |= info.ends_run
            if self.has_ended or not info.again:
                return info
        raise FMUFailure(f"its event iteration has not come to rest after {_MOST_ROUNDS:,} rounds")

    def _count_event(self) -> None:
        self._events += 1
        if self.time - self._last_event > SLACK * self.step:
            self._events_at_once = 0
        self._events_at_once += 1
        self._last_event = self.time
        if self._events > _MOST_EVENTS or self._events_at_once > _MOST_EVENTS_AT_ONCE:
            raise FMUFailure("its events follow each other without end: give its switches some hysteresis")


class CoSimulation(Stepping):
    """The FMU brings its own solver. With the Event Mode of FMI 3, it takes a jump of an input as an event."""

    def __init__(self, fmu: Instance, description: Description, time: float, step: float, event_mode: bool) -> None:
        super().__init__(fmu, time, step)
        self._takes_any_step, self._uses_event_mode = description.takes_any_step, event_mode
        self._stalls = 0
        if event_mode:
            self._finish_event(())

    def set_inputs(self, changes: Changes) -> None:
        if not self._uses_event_mode:
            for batch, values in changes:
                self.fmu.set(batch, values)
        elif changes or self._event_is_due:
            self.fmu.call("EnterEventMode")
            self._finish_event(changes)

    def _finish_event(self, changes: Changes) -> None:
        self._event_is_due = False
        self._iterate_event(changes)
        if not self.has_ended:
            self.fmu.call("EnterStepMode")

    def _move_towards(self, end: float) -> None:
        if self._takes_any_step:
            start, length = self.time, end - self.time
        else:
            # Differences of times vary in their last digits, so pass the step itself. The sum must still not
            # pass the end, which may be the stop time.
            start, length = self.time, self.step
            while start + length > end:
                start = min(math.nextafter(start, -math.inf), end - length)
        info = self.fmu.do_step(start, length)
        self._stalls = 0 if info.reached > self.time else self._stalls + 1
        if self._stalls > _MOST_EVENTS_AT_ONCE:
            raise FMUFailure("it returns from its steps without advancing")
        self.time, self.has_ended = info.reached, info.ends_run
        self._event_is_due = info.has_event and self._uses_event_mode
        if self.has_reached(end):
            self.time = end


class ModelExchange(Stepping):
    """Inputs are held over a step, so each change of one is a jump, and so an event (FMI 2.0.4, section 3.1).

    An event at the very end of a step waits for the new inputs and is handled together with them. A controller
    in the FMU that samples at that instant then sees its inputs as they are, not as they were a step before.
    """

    def __init__(self, fmu: Instance, description: Description, time: float, step: float, tolerance: float) -> None:
        from ._solver import Solver  # only now, since it imports SciPy

        super().__init__(fmu, time, step)
        self._reports_steps = description.wants_completed_steps
        self._solver = Solver(fmu, tolerance)
        self._time_event, self._last_time_event = math.inf, -math.inf
        self._finish_event(())

    def set_inputs(self, changes: Changes) -> None:
        if changes or self._event_is_due:
            self.fmu.call("EnterEventMode")
            self._finish_event(changes)

    def _finish_event(self, changes: Changes) -> None:
        if self._time_event <= self.time:
            self._last_time_event = self.time
        next_time = self._iterate_event(changes).next_time
        # Some FMUs go on naming their last time event once it has passed.
        is_stale = next_time is not None and next_time <= self._last_time_event
        self._time_event = math.inf if next_time is None or is_stale else next_time
        self._event_is_due = self._time_event <= self.time
        if not self.has_ended:
            self.fmu.call("EnterContinuousTimeMode")
            self._solver.restart(self.time)

    def _move_towards(self, end: float) -> None:
        stops_at_event = self._time_event <= end + SLACK * self.step
        has_crossed = self._solver.step(self._time_event if stops_at_event else end)
        self.time = self._solver.time
        asks_for_event, self.has_ended = self.fmu.complete_step() if self._reports_steps else (False, False)
        self._event_is_due = has_crossed or asks_for_event or self._time_event <= self.time
