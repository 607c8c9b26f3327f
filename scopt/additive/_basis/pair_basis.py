"""The basis of a pair: products of a function of one variable and a function of the other, on their lattice.

A shape holds for a sum of terms if it holds for each, at every value of the other variables. So:

- A column with a shape in x keeps it when it is multiplied by a function of z that is never negative. With z free, the
  signed columns of x times the hats of z span all the lattices that have x's shape.
- With a direction in both, let r and s be ramps from 0 to 1 that follow them. Then r s and -(1 - r)(1 - s) follow both.
  So does a step across any diagonal of the lattice. Every lattice with both directions is a sum of steps across
  staircases, of which there are too many to list, so these span most such lattices but not all.
- A bend in x and a shape in z cannot both hold, since x's line has no bound either way.

Special codes and missing values lie outside their column's shape. The neutral node holds the mean over the real ones.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from .._input.shapes import Shape
from .._model.sides import Side
from .._model.terms import Term
from .term_basis import Basis, bent_basis

PAIR_SIZE = 0.5  # the spread that the prior gives a pair, where that of a level is 1
_SLOPES, _MOST_DIAGONALS = (1 / 3, 1 / 2, 2 / 3), 12
_TREND_SHARE = 0.5  # of the prior's variance along an ordered side, in its trend rather than its single ramps


class SideFunctions(NamedTuple):
    """Functions of one variable, as columns with a row for each of its side's nodes."""

    shape: Shape
    shaped: Array  # centred functions of the ordinary values
    signs: Array  # under which those have the shape
    ramps: Array  # the same from 0 to 1, and each turned so that it has the shape; for a direction only
    ramp_sizes: Array
    shares: Array  # of the training rows, at the real nodes
    flags: Array  # centred indicators of the other real nodes
    cover: Array  # never negative, and constant along any shape
    free: Array  # the fewest columns that give the prior of `shaped` and `flags` without their signs


def side_functions(side: Side, term: Term) -> SideFunctions:
    counts, n_ordinary = side.counts(term)[:-1], side.n_ordinary
    shares = counts / (counts.sum() or 1)
    ordinary_shares = counts[:n_ordinary] / (counts[:n_ordinary].sum() or 1)

    def with_neutral(values: Array) -> Array:
        return np.vstack([values, shares @ values])

    def extended(values: Array) -> Array:
        """Every other node gets the mean over the ordinary ones."""
        return np.vstack([values, np.tile(ordinary_shares @ values, (side.size - n_ordinary, 1))])

    columns, sizes, signs = _ordinary_columns(side, term, ordinary_shares)
    columns = extended(columns)
    shaped = (columns - columns[-1]) * sizes
    indicators = with_neutral(np.eye(len(counts)))
    flags = (indicators - indicators[-1])[:, n_ordinary:]
    spread = np.sqrt(shares @ (np.hstack([shaped, flags])[:-1] ** 2).sum(axis=1)) or 1.0
    shaped, flags = shaped / spread, flags / spread

    if term.shape == Shape():
        cover = indicators
        if term.kind != "levels" and n_ordinary > 2:
            rank = extended(np.linspace(0, 1, n_ordinary)[:, None])
            cover = np.hstack([indicators, rank, 1 - rank])
    else:  # one function would be a constant, and so repeat the other variable's own term
        cover = np.hstack([indicators[:, n_ordinary:], 1 - indicators[:, n_ordinary:].sum(axis=1, keepdims=True)])
        cover = cover if flags.size else cover[:, :0]
    ramps = np.where(signs < 0, 1 - columns, columns)
    free = _principal_axes(np.hstack([shaped, flags]), np.append(shares, 0))
    return SideFunctions(term.shape, shaped, signs, ramps, sizes / spread, shares, flags, cover, free)


def _ordinary_columns(side: Side, term: Term, shares: Array) -> tuple[Array, Array, Array]:
    """Return functions on the ordinary nodes, the prior's size of each, and their signs."""
    count = side.n_ordinary
    if term.kind == "levels" and not term.direction:
        return np.eye(count), np.ones(count), np.zeros(count)
    if term.kind == "curve" and term.bend is not None:
        basis = bent_basis(term.knots[side.kept_knots(term)], [""] * count, term.shape)
        values = basis.values
        spreads = np.sqrt(shares @ (values - shares @ values) ** 2)
        return values, basis.spreads / np.where(spreads > 0, spreads, 1), basis.signs
    turn = side.turn(term)
    ramps = np.tri(count, count - 1, -1)
    columns: list[Array] = []
    sizes: list[float] = []
    signs: list[int] = []
    for run, sign in zip(np.hsplit(ramps, [count if turn is None else turn]), (term.direction, -term.direction)):
        length = run.shape[1]
        columns += list(run.T)
        sizes += [1.0] * length
        if length > 1:
            columns.append(run.mean(axis=1))
            sizes.append(np.sqrt(2 * length * _TREND_SHARE / (1 - _TREND_SHARE)))
        signs += [sign] * (len(columns) - len(signs))
    return np.reshape(columns, (-1, count)).T, np.array(sizes), np.array(signs)


def _principal_axes(columns: Array, shares: Array) -> Array:
    """Rotate the columns so that they are uncorrelated, and drop those that are then 0. A normal prior stays the
    same."""
    if not columns.size:
        return columns
    _, spreads, axes = np.linalg.svd(np.sqrt(shares)[:, None] * columns, full_matrices=False)
    return columns @ axes[spreads > 1e-7].T


def _diagonal_steps(first: SideFunctions, second: SideFunctions) -> Array:
    """Steps from 0 to 1 across lines of a few slopes. A side of two nodes has no staircase that the products lack."""
    if min(first.ramps.shape[1], second.ramps.shape[1]) < 2:
        return np.empty((len(first.ramps) * len(second.ramps), 0))
    a, b = (side.ramps[:-1].mean(axis=1) for side in (first, second))  # each node's height, from 0 to 1
    count = min(first.ramps.shape[1] + second.ramps.shape[1], _MOST_DIAGONALS)
    heights = np.stack([share * a[:, None] + (1 - share) * b for share in _SLOPES], axis=-1)
    levels = (np.arange(1, count) - 0.013) / count  # not round, so that rounding never decides a node
    steps = np.unique((heights[..., None] > levels).reshape(len(a), len(b), -1), axis=2).astype(float)
    steps = np.concatenate([steps, np.tensordot(first.shares, steps, 1)[None]])
    steps = np.concatenate([steps, (second.shares @ steps)[:, None]], axis=1)
    return steps.reshape(len(first.ramps) * len(second.ramps), -1) * np.sqrt(
        first.ramp_sizes.min() * second.ramp_sizes.min() / 4
    )


def pair_basis(first: SideFunctions, second: SideFunctions, counts: Array) -> Basis:
    """Its rows are the lattice's nodes, with the second variable's running fastest. They have these `counts`."""
    parts: list[tuple[Array, Array]] = []

    def add(of_first: Array, of_second: Array, first_signs: Array | int = 1, second_signs: Array | int = 1) -> None:
        signs = np.outer(np.ones(of_first.shape[1]) * first_signs, np.ones(of_second.shape[1]) * second_signs)
        parts.append((np.kron(of_first, of_second), signs.ravel()))

    first_is_signed, second_is_signed = first.shape.is_signed, second.shape.is_signed
    add(first.flags if first_is_signed else first.free, second.flags if second_is_signed else second.free, 0)
    if first_is_signed:
        add(first.shaped, second.cover, first_signs=first.signs)
    if second_is_signed:
        add(first.cover, second.shaped, second_signs=second.signs)
    if first_is_signed and second_is_signed:
        add(first.ramps * first.ramp_sizes, second.ramps * second.ramp_sizes)
        add((first.ramps - 1) * first.ramp_sizes, (1 - second.ramps) * second.ramp_sizes)
        parts.append((steps := _diagonal_steps(first, second), np.ones(steps.shape[1])))
    values, signs = np.hstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    if not len(signs):  # one of the variables never varies
        values, signs = np.zeros((counts.size, 1)), np.zeros(1)

    # Adding a constant to the real nodes keeps every shape. This one makes the mean over the training rows 0.
    lattices = PAIR_SIZE * (values - values[-1]).reshape(*counts.shape, -1)
    lattices[:-1, :-1] -= np.tensordot(counts, lattices) / (counts[:-1, :-1].sum() or np.inf)
    labels = [f"product {number + 1}" for number in range(len(signs))]
    return Basis(lattices.reshape(counts.size, -1), signs, np.zeros(len(signs)), labels)
