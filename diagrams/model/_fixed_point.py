"""The solution of v = g(v) for an algebraic loop, in a bounded number of rounds so that it can be traced.

It never starts from an earlier solution. So a loop has no memory, and every engine and FMU finds the same numbers.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from safecascade.core import StateLayout, Symbolic, Value, when

#: A search ends at the first of these errors, relative to the solution. It has failed beyond the second.
_AIM, _ACCEPTED = 1e-15, 1e-7
#: The least and the greatest relative increment for the Jacobian.
_NARROW, _WIDE = 1e-9, 1e-4
#: What rounding may leave of the largest signal in the loop, with room to spare.
_ROUNDING = 1e-11

Map = Callable[[Value], Value]


class Solution(NamedTuple):
    value: Value
    found: Value
    #: False if the loop gain is 1 there, or if another solution was seen.
    unique: Value


def solve_affine(g: Map, size: int, magnitude: Value) -> Solution:
    """For a g that is known to be affine. `magnitude` is that of the largest signal or state in the loop."""
    v = np.zeros(size)
    residual = -g(v)
    # The differences of an affine map are exact at any distance, and the larger the less they are rounded.
    inverse = _inverse_jacobian(g, v, residual, np.abs(residual) + np.maximum(magnitude, 1.0))
    regular = _is_regular(inverse, 1e12)
    inverse = np.where(regular, inverse, 0.0)
    v = -(inverse @ residual)
    v = v - inverse @ (v - g(v))
    return Solution(v, _is_solved(v, g(v), inverse, magnitude) | ~regular, regular)


def solve(g: Map, size: int, magnitude: Value) -> Solution:
    """For any g. One unknown is bracketed, which cannot fail; several are left to Newton's method."""
    v = _bracketed(g, magnitude) if size == 1 else _newton(g, np.zeros(size), magnitude, 129)
    image = g(v)
    scale = _scale(v, image)
    inverse = _inverse_jacobian(g, v, v - image, _WIDE * scale + _noise(magnitude))
    regular = _is_regular(inverse, 1e7)
    inverse = np.where(regular, inverse, np.eye(size))
    found = _is_solved(v, image, inverse, magnitude)
    # Two more steps that move v by rounding only. Through them, `linearize` differentiates the solution.
    for _ in range(2):
        correction = inverse @ (v - g(v))
        v = np.where((np.abs(correction) <= 1e-12 * scale).all(), v - correction, v)
    another = (_sign_changes if size == 1 else _other_start_differs)(g, v, scale + magnitude, magnitude)
    return Solution(v, found, regular & ~another)


def _search(rounds: int, advance: Callable[[SimpleNamespace], dict[str, Value]], **start: Value) -> SimpleNamespace:
    """Named values after `advance` has changed them round by round, until it says that they are `done`."""
    layout = StateLayout(**{name: np.shape(value) for name, value in start.items()}, done=())

    def one_round(packed: Value) -> Value:
        def advanced() -> Value:
            now = layout.unpack(packed)
            changes = advance(now)
            return layout.pack(**vars(now) | changes | {"done": 1.0 * changes["done"]})

        return when(layout.part(packed, "done") != 0, lambda: packed, advanced)

    packed = one_round(layout.pack(**start, done=0.0))
    for left in range(rounds - 1, 0, -1):
        if isinstance(packed, Symbolic):
            return layout.unpack(packed.iterate(left, one_round))
        if layout.part(packed, "done"):
            break
        packed = one_round(packed)
    return layout.unpack(packed)


def _pick(condition: Value, a: Value, b: Value) -> Value:
    return when(condition, lambda: a, lambda: b)


def _bracketed(g: Map, magnitude: Value) -> Value:
    """Search outward from 0 for a change of sign of the residual, and close in on it by Chandrupatla's method."""

    def residual(v: Value) -> Value:
        return v - g(np.stack([v]))[0]

    at_zero = residual(np.float64(0))
    reach = _pick(np.isfinite(at_zero), np.abs(at_zero), magnitude)

    def widen(now: SimpleNamespace) -> dict[str, Value]:
        """`a` is the first point at which g is defined, and `b` one of the other sign, or else an undefined one."""
        value, anchored = residual(now.trial), now.fa == now.fa
        opposite = anchored & ((value > 0) != (now.fa > 0)) & (value == value)
        to_b = opposite | ((value != value) & (now.fb == now.fb))
        return {
            "a": _pick(anchored, now.a, now.trial),
            "fa": _pick(anchored, now.fa, value),
            "b": _pick(to_b, now.trial, now.b),
            "fb": _pick(to_b, value, now.fb),
            "trial": now.trial * _pick(now.trial > 0, -1.0, -4.0),
            "done": opposite | (now.fa == 0),
        }

    def narrow(now: SimpleNamespace) -> dict[str, Value]:
        """The sign changes between the newest point `a` and `b`, and `c` is the point that was dropped last."""
        a = now.a + now.share * (now.b - now.a)
        fa = residual(a)
        # An undefined end stands for the sign that the other end does not have.
        like_a, unlike_b = (fa > 0) == (now.fa > 0), (fa > 0) != (now.fb > 0)
        keeps_b = _pick(fa == fa, _pick(now.fa == now.fa, like_a, unlike_b), now.fb == now.fb)
        b, fb = _pick(keeps_b, now.b, now.a), _pick(keeps_b, now.fb, now.fa)
        c, fc = _pick(keeps_b, now.a, now.b), _pick(keeps_b, now.fa, now.fb)
        place, level = (a - b) / (c - b), (fa - fb) / (fc - fb)
        share = when(
            (level * level < place) & ((1 - level) ** 2 < 1 - place),  # then inverse quadratic interpolation is safe
            lambda: fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb),
            lambda: 0.5,
        )
        least = _AIM * (np.abs(a) + _AIM * reach) / np.abs(b - a)
        share = np.minimum(np.maximum(share, least), 1 - least)
        return {"a": a, "fa": fa, "b": b, "fb": fb, "share": share, "done": (fa == 0) | ~(least < 0.5)}

    ends = _search(40, widen, a=0.0, fa=at_zero, b=0.0, fb=at_zero, trial=_pick(reach > 0, reach, 1.0))
    share = _pick(ends.fa == 0, 0.0, 0.5)
    ends = _search(97, narrow, a=ends.a, fa=ends.fa, b=ends.b, fb=ends.fb, share=share)
    return np.stack([_pick((np.abs(ends.fb) < np.abs(ends.fa)) | (ends.fa != ends.fa), ends.b, ends.a)])


def _newton(g: Map, first: Value, magnitude: Value, rounds: int) -> Value:
    """The best point found. Where g is undefined at the first, the search draws back toward first + 1."""

    def advance(now: SimpleNamespace) -> dict[str, Value]:
        """`step` is Newton's from the best point so far, and a `share` of it is tried."""
        trial = now.best + now.share * now.step
        image = g(trial)
        scale, residual = _scale(trial, image), trial - image

        def length(vector: Value) -> Value:
            return np.sum((vector / weight) ** 2)

        def accept() -> dict[str, Value]:
            # The increment shrinks with the residual, or it would reach across a kink beside the solution.
            increments = np.minimum(np.maximum(_WIDE * np.abs(residual), _NARROW * scale), _WIDE * scale)
            step = -(_inverse_jacobian(g, trial, residual, increments + _ROUNDING * magnitude) @ residual)
            step = np.where(np.isfinite(step).all(), step, -residual)
            # After drawing back, go no further again than the part of the step that succeeded.
            allowed, wanted = length(now.share * now.step), length(step)
            share = when((now.share < 1) & (wanted > allowed), lambda: np.sqrt(allowed / wanted), lambda: 1.0)
            done = (np.abs(step) <= 10 * _AIM * scale).all()
            return {"best": trial, "residual": residual, "step": step, "share": share, "done": done}

        def draw_back() -> dict[str, Value]:
            done = (np.abs(now.share * now.step) <= _AIM * np.abs(now.best)).all()
            return vars(now) | {"share": now.share / 2, "done": done}

        weight = scale + np.abs(now.best) + np.where(np.isfinite(now.residual), np.abs(now.residual), 0.0)
        return when(length(residual) < length(now.residual), accept, draw_back)

    ones = np.ones(len(first))
    return _search(rounds, advance, best=first + ones, residual=np.inf * ones, step=-ones, share=1.0).best


def _scale(v: Value, image: Value) -> Value:
    size = np.abs(v) + np.abs(image)
    return np.where(size > 0, size, 1.0)


def _noise(magnitude: Value) -> Value:
    """A block may add and subtract numbers of its own, so what is lost beside 1 is never held against a solution."""
    return _ROUNDING * np.maximum(magnitude, 1.0)


def _inverse_jacobian(g: Map, v: Value, residual: Value, increments: Value) -> Value:
    """Of the residual v − g(v), by differences. It is not finite where the Jacobian is singular."""
    columns = []
    for index, unit in enumerate(np.eye(len(v))):
        moved = v + increments * unit
        columns.append((moved - g(moved) - residual) / (moved[index] - v[index]))
    if len(v) == 1:
        return (1 / columns[0]).reshape(1, 1)
    try:
        return np.linalg.solve(np.stack(columns, axis=1), np.eye(len(v)))
    except np.linalg.LinAlgError:
        return np.full((len(v), len(v)), np.nan)


def _is_regular(inverse: Value, limit: float) -> Value:
    """Only the diagonal is free of the signals' units."""
    return np.isfinite(inverse).all() & (np.abs(np.diagonal(inverse)) < limit).all()


def _is_solved(v: Value, image: Value, inverse: Value, magnitude: Value) -> Value:
    allowed = _ACCEPTED * (np.abs(v) + np.abs(image)) + _noise(magnitude)
    return (np.abs(v - image) <= allowed).all() | (np.abs(inverse @ (v - image)) <= allowed).all()


def _sign_changes(g: Map, v: Value, reach: Value, magnitude: Value) -> Value:
    """Whether a scalar residual changes its sign again, on either side of the solution v."""
    changes: Value = np.False_
    for side in (-1.0, 1.0):
        points = [v + side * 8.0**power * reach for power in range(-3, 7)]
        # Where g saturates, another solution would lie at the limit, and the sign would change just short of it.
        to_limit = g(g(points[-1])) - v
        points.append(np.where(side * to_limit > side * (points[0] - v), v + 0.999 * to_limit, points[0]))
        residuals = np.concatenate([point - g(point) for point in points])
        changes = changes | ((residuals > _noise(magnitude)).any() & (residuals < -_noise(magnitude)).any())
    return changes


def _other_start_differs(g: Map, v: Value, reach: Value, magnitude: Value) -> Value:
    differs: Value = np.False_
    for side in (-1.0, 1.0):
        other = _newton(g, v + side * 1e3 * reach, magnitude, 9)
        solves = (np.abs(other - g(other)) <= _ACCEPTED * np.abs(other)).all()
        differs = differs | (solves & (np.abs(other - v) > 1e-3 * reach + _noise(magnitude)).any())
    return differs
