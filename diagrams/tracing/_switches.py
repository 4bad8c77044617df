"""Switching functions: where the traced functions jump or have a kink.

An event is a change of some z between z > 0 and z ≤ 0. Each value that jumps (a comparison, a sign, a floor) has
a *mode*: its value as it was latched at the last event. With modes in place of those values, the outputs, the
derivative and z itself are continuous between events.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from safecascade.core import NEVER

from .symbols import FAST, TIME, Relation, Tape, simplifying


@dataclass(frozen=True)
class Switch:
    """What one switching function stands for."""

    block: str
    #: True if a value jumps there, and False if it only has a kink.
    jump: bool
    #: True if it depends on time alone, besides parameters, held values and modes.
    timed: bool
    #: True if it is also affine in time, so that its instant is known in advance.
    scheduled: bool


class Events:
    """The relations on a tape that matter to the results, as CasADi expressions."""

    def __init__(self, tape: Tape, t: ca.MX, results: Sequence[ca.MX]) -> None:
        self._relations = relations = tape.relations or []
        needed = _needed(relations, results)
        crossings = []  # (relation, z, whether each element depends on time alone)
        latched = [np.zeros_like(used) for used in needed]
        for relation, used, kept in zip(relations, needed, latched, strict=True):
            for z, traits, elements in relation.crossings:
                if len(rows := np.flatnonzero(used[elements] & (traits & FAST > 0))):
                    crossings.append((relation, z[rows.tolist()], traits[rows] & FAST == TIME))
                    kept[elements[rows]] = relation.jump

        self.modes = ca.MX.sym("modes", sum(int(kept.sum()) for kept in latched))
        self._with_modes, present = _with_modes(relations, latched, self.modes)
        #: The modes that belong to the present instant.
        self.latch = _substituted(relations, [relation.definition for relation in relations], [present])[0]

        columns = self.latched([column for relation, z, _ in crossings for column in (z, relation.active)])
        self.switches: list[Switch] = []
        values, instants = [ca.MX(0, 1)], [ca.MX(0, 1)]
        for (relation, _, timed), z, active in zip(crossings, columns[::2], columns[1::2], strict=True):
            slope = _constant_slope(z, t) if timed.all() else None
            self.switches += [
                Switch(relation.block, relation.jump, bool(is_timed), slope is not None) for is_timed in timed
            ]
            counts = ca.logic_and(active, z == z)  # neither in a branch that is not taken, nor NaN
            values.append(ca.if_else(counts, z, -1))
            never = ca.MX(ca.DM.ones(z.numel()) * NEVER)
            root = never if slope is None else t - z / slope
            instants.append(ca.if_else(ca.logic_and(active, ca.fabs(root) < NEVER), root, never))
        self.z, self.instant = ca.vertcat(*values), ca.vertcat(*instants)

        choices = [(choice, np.flatnonzero(needed[choice.relation]).tolist()) for choice in tape.choices]
        choices = [(choice, rows) for choice, rows in choices if rows]
        #: For each selection between a signal and a fixed value: its block, and whether it takes the fixed one.
        self.limiters = [choice.block for choice, _ in choices]
        self.saturated = ca.vertcat(ca.MX(0, 1), *self.latched([ca.mmax(c.saturated[rows]) for c, rows in choices]))

    def latched(self, columns: Sequence[ca.MX]) -> list[ca.MX]:
        """Expressions from the tape, with the modes in place of what jumps."""
        return _substituted(self._relations, self._with_modes, columns)


def _needed(relations: Sequence[Relation], results: Sequence[ca.MX]) -> list[NDArray[np.bool]]:
    """For each relation, the elements that reach a result. Those that only feed a `require` do not."""
    if not relations:
        return []
    ends = np.cumsum([relation.symbol.numel() for relation in relations])
    users = ca.vertcat(*(relation.definition for relation in relations), *results)
    rows, columns = ca.jacobian_sparsity(users, ca.vertcat(*(r.symbol for r in relations))).get_triplet()
    needed = np.arange(users.numel()) >= ends[-1]
    for row, column in sorted(zip(rows, columns, strict=True), reverse=True):  # each uses only earlier ones
        needed[column] |= needed[row]
    return np.split(needed, ends)[:-1]


def _with_modes(
    relations: Sequence[Relation], latched: Sequence[NDArray[np.bool]], modes: ca.MX
) -> tuple[list[ca.MX], ca.MX]:
    """Each relation's definition with modes for its latched elements, and those elements in the modes' order."""
    definitions, elements, first = [], [ca.MX(0, 1)], 0
    for relation, kept in zip(relations, latched, strict=True):
        definition = ca.MX(relation.definition)
        if rows := np.flatnonzero(kept).tolist():
            own = modes[first : first + len(rows)]
            if kept.all():
                definition = own
            else:
                definition[rows] = own
            elements.append(relation.symbol[rows])
            first += len(rows)
        definitions.append(definition)
    return definitions, ca.vertcat(*elements)


def _substituted(relations: Sequence[Relation], definitions: Sequence[ca.MX], columns: Sequence[ca.MX]) -> list[ca.MX]:
    if not (relations and columns):
        return list(columns)
    symbols = [relation.symbol for relation in relations]
    return list(ca.substitute_inplace(symbols, list(definitions), list(columns), False)[1])


def _constant_slope(z: ca.MX, t: ca.MX) -> ca.MX | None:
    """dz/dt, if that does not change with t."""
    with simplifying(True):
        slope = ca.densify(ca.jtimes(z, t, ca.MX(1)))
    return None if any(ca.is_equal(symbol, t) for symbol in ca.symvar(slope)) else slope
