"""One diagram with many sets of parameters."""

from collections.abc import Mapping
from contextlib import suppress

from numpy.typing import ArrayLike

from safecascade.core import InputError, are_twins
from safecascade.diagrams.model import Model, split

from ._diagram import Diagram, flatten
from ._requirements import guard_of


class Variations:
    """The models of a diagram with other values. They share all that they can, since a study has thousands."""

    def __init__(self, diagram: Diagram) -> None:
        self._diagram = diagram.with_parameters({})
        #: With the diagram's own values.
        self.model = flatten(diagram)

    def with_parameters(self, values: Mapping[str, ArrayLike]) -> Model:
        """As `flatten(diagram.with_parameters(values))`."""
        with suppress(InputError, KeyError):  # the diagram words the error
            if twin := self._twin(values):
                return twin
        return flatten(self._diagram.with_parameters(values))

    def _twin(self, values: Mapping[str, ArrayLike]) -> Model | None:
        """None if the values change more than themselves: a port, a state's size, or a requirement."""
        model = self.model
        ties = {follower: leader for follower, leader in model.ties.items() if follower not in values}
        values = {**values, **{follower: values[leader] for follower, leader in ties.items() if leader in values}}
        if not values.keys().isdisjoint(model.deadlines.values()):
            return None
        changes: dict[str, dict[str, ArrayLike]] = {}
        for key, value in values.items():
            name, parameter = split(key)
            changes.setdefault(name, {})[parameter] = value
        blocks = dict(model.blocks)
        for name, own in changes.items():
            old, new = blocks[name], blocks[name].with_parameters(**own)
            if not are_twins(new, old) or guard_of(new) != guard_of(old):
                return None
            blocks[name] = new
        return model.twin(blocks=blocks, ties=ties)
