"""The places that a walk over objects has read, so that one quick look can tell that none of them has changed."""

from collections.abc import Collection, Hashable, Mapping
from itertools import chain, repeat
from operator import is_
from typing import Any

import numpy as np

_MISSING = object()


class Watch:
    """Each method but the last two notes a place and gives what is there. `seal` ends the walk."""

    def __init__(self) -> None:
        #: Lists, sets and views of dictionaries, all of which show their present members.
        self._collections: list[Collection[Any]] = []
        self._owners: list[object] = []
        self._attributes: list[str] = []
        self._scopes: list[dict[str, Any]] = []
        self._names: list[str] = []
        self._arrays: list[np.ndarray] = []
        self._contents: list[Hashable] = []
        self._sizes: list[int] = []
        self._objects: list[object] = []

    def members(self, collection: Any) -> Any:
        self._collections += (collection, collection.values()) if isinstance(collection, Mapping) else (collection,)
        return collection

    def attribute(self, owner: object, name: str) -> Any:
        value = getattr(owner, name)
        self._owners.append(owner)
        self._attributes.append(name)
        return value

    def variables(self, owner: object) -> dict[str, Any]:
        """An object's own attributes. Its class, too, can be replaced."""
        self.attribute(owner, "__class__")
        return self.members(self.attribute(owner, "__dict__"))

    def has(self, scope: dict[str, Any], name: str) -> bool:
        self._scopes.append(scope)
        self._names.append(name)
        return name in scope

    def content(self, array: np.ndarray) -> Hashable:
        self._arrays.append(array)
        self._contents.append(_content(array))
        return self._contents[-1]

    def seal(self) -> None:
        self._sizes, self._objects = list(map(len, self._collections)), list(self._present())

    @property
    def unchanged(self) -> bool:
        try:
            return (
                list(map(len, self._collections)) == self._sizes
                and all(map(is_, self._present(), self._objects))
                and list(map(_content, self._arrays)) == self._contents
            )
        except (AttributeError, ValueError):  # it has been deleted
            return False

    def _present(self) -> "chain[object]":
        attributes = map(getattr, self._owners, self._attributes)
        return chain(*self._collections, attributes, map(dict.get, self._scopes, self._names, repeat(_MISSING)))


def _content(array: np.ndarray) -> Hashable:
    return array.shape, array.dtype, array.tobytes()
