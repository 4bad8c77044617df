"""A part of several runs, as the verdict is shown it. A single run is a batch of one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from safecascade.core import Array

#: A stretch of one run: for each output, a matrix with a row for each time.
Stretch = Mapping[str, Array]


@dataclass(frozen=True)
class Abridged:
    """What an engine gives in the place of the states of linear blocks, which most runs need only for a bound."""

    #: For each of `Jury.gauges`, its value in each run and row.
    gauges: Array
    #: The last row of each run, with every output.
    last_rows: Callable[[int], Stretch]
    #: All rows of a run, with every output. That may take as long as the run did.
    in_full: Callable[[int], Stretch]


@dataclass(frozen=True)
class Stretches:
    t: Array
    #: For each row but a run's last, the end of its step.
    t_next: Array
    #: For each output, its values by run, row and element. If `abridged`, the `Jury.spare_keys` may be missing.
    signals: Mapping[str, Array]
    abridged: Abridged | None = None

    def of(self, run: int, keys: Sequence[str]) -> Stretch:
        """These outputs of one run."""
        if self.abridged and not all(key in self.signals for key in keys):
            return self.abridged.in_full(run)
        return {key: self.signals[key][run] for key in keys}
