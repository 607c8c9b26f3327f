"""A shape is a set of signs on the right basis. A basis here is its columns' values at the nodes of a term."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.types import Array
from .._input.shapes import Shape

# The penalty is a prior, under which a level's effect has size 1. So a rare level is shrunk hard.
_STEP_SIZE, _USUAL_STEPS = 0.5, 10  # with more steps each is smaller, so that together they go as far
_BROAD_STEP_SIZE, _BROAD_STEPS = 1.5, 5
_LINE_SPREAD, _HINGE_SPREAD, _TREND_SPREAD = 1.0, 0.5, 0.7  # the spread that each adds to the score

_MOST_DENSE_LEVELS = 32


class Basis(NamedTuple):
    values: Any  # a row for each node; sparse for a factor of many levels
    signs: Array
    spreads: Array  # 0 where the prior is on the coefficient itself
    labels: list[str]


def level_basis(names: list[str]) -> Basis:
    zeros = np.zeros(len(names))
    values = np.eye(len(names)) if len(names) <= _MOST_DENSE_LEVELS else sparse.csr_array(sparse.identity(len(names)))
    return Basis(values, zeros, zeros, [f"= {name}" for name in names])


def code_basis(names: list[str], positions: Array) -> Basis:
    """A free curve, and an effect for each of its nodes that is unrelated to its neighbours'."""
    return _joined(step_basis(names, 0, positions), level_basis(names)._replace(values=np.eye(len(names))))


def step_basis(names: list[str], direction: int, positions: Array | None = None) -> Basis:
    """Steps between bands, which are ramps between knots.

    They alone span the shape. The basis also has weighted means of them: broad steps, each spread over a part of the
    range by a triangular window, and trends over the whole range. Those have the same sign, and so allow no effect that
    was impossible before, but under the penalty they make a smooth effect cheaper than a jagged one.
    """
    count = max(len(names) - 1, 0)
    steps, labels = np.tri(len(names), count, -1), [f"to {name}" for name in names[1:]]
    if count <= 2:
        return Basis(steps, np.full(count, direction), np.zeros(count), labels)
    distances = abs((np.arange(count)[:, None] + 0.5) / count - np.linspace(0, 1, _BROAD_STEPS))
    windows = np.maximum(1 - distances * (_BROAD_STEPS - 1), 0)
    trends = {"trend in rank": steps.mean(axis=1)}
    if positions is not None:
        trends["trend"] = _unit(positions)
    size = _STEP_SIZE * min(_USUAL_STEPS / count, 1) ** 0.5
    columns = [size * steps, _BROAD_STEP_SIZE * steps @ (windows / windows.sum(axis=0)), *trends.values()]
    labels += [*(f"broad step {number + 1}" for number in range(_BROAD_STEPS)), *trends]
    spreads = np.repeat([0, _TREND_SPREAD], [count + _BROAD_STEPS, len(trends)])
    return Basis(np.column_stack(columns), np.full(len(labels), direction), spreads, labels)


def turning_basis(names: list[str], direction: int, turn: int, positions: Array | None = None) -> Basis:
    """Steps in the `direction` up to the node `turn`, and steps in the other one from there on."""
    parts, nodes = [], np.arange(len(names))
    for first, last, sign in ((0, turn, direction), (turn, len(names) - 1, -direction)):
        part = step_basis(names[first : last + 1], sign, None if positions is None else positions[first : last + 1])
        labels = [f"{'rising' if sign > 0 else 'falling'} {label}" for label in part.labels]
        parts.append(part._replace(values=part.values[nodes.clip(first, last) - first], labels=labels))
    return _joined(*parts)


def _joined(first: Basis, second: Basis) -> Basis:
    """The columns of both, on the same nodes."""
    values = np.hstack([first.values, second.values])
    signs, spreads = np.append(first.signs, second.signs), np.append(first.spreads, second.spreads)
    return Basis(values, signs, spreads, first.labels + second.labels)


def bent_basis(knots: Array, names: list[str], shape: Shape) -> Basis:
    """A line, and hinges that each bend it one way. Under a direction, each opens the way that agrees with it."""
    assert shape.bend is not None
    t, inner = _unit(knots), np.arange(1, len(knots) - 1 if shape.bend else 1)
    opens_to = np.where(2 * inner < len(knots) - 1, -1, 1) if not shape.direction else shape.direction * shape.bend
    hinges = np.maximum(opens_to * (t[:, None] - t[inner]), 0)
    return Basis(
        np.column_stack([t, hinges]),
        np.repeat([shape.direction, shape.bend], [1, len(inner)]),
        np.repeat([_LINE_SPREAD, _HINGE_SPREAD], [1, len(inner)]),
        ["slope", *(f"bend at {names[knot]}" for knot in inner)],
    )


def _unit(knots: Array) -> Array:
    return (knots - knots[0]) / (knots[-1] - knots[0])
