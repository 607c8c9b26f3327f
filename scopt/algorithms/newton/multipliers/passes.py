"""The passes of multipliers.py: pure functions of one block, which return its new state and model-sized sums."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...._utils.types import Array
from ....matrix.products import correlations, scores, tile_scores, tile_sums
from ....matrix.tiles import Tiling
from ....problem.blocks import Block, Sums
from ....problem.curvature import hessian, hessian_diagonal, hessian_times, predicted_alpha
from ._line import alpha_sums, differing_rows, probe


class Form(Enum):
    """In which the Hessian is wanted."""

    WHOLE = auto()
    CHANGE = auto()  # since the last one; 0.0 if there is none
    DIAGONAL = auto()


class Point(NamedTuple):
    z: Array
    centre: Array  # of the proximal term
    alpha: Array  # the smoothed loss's negative gradient at z
    curvature: Array | None = None  # as it stands in the Hessian
    correlated: tuple[Array, Array] | None = None  # an earlier alpha and its correlation


class Line(NamedTuple):
    """A step from `start`. Only `rows` bend along it: alpha is monotone, so equal ends mean a constant."""

    start: Point
    change: Array
    end_alpha: Array
    rows: Array | slice
    bending: tuple[Array, ...]  # y, weights, z, centre, alpha and change, of those rows


def _compact_tiles(block: Block) -> Tiling | None:
    """The copy of an array whose columns are mostly one value. Other rows are best read singly, as most are skipped."""
    return block.repacked() if block.loss.n_outputs == 1 and block.X.dense else None


def begin(block: Block, centre: Array, model: Array, sigma: float) -> tuple[Point, Sums]:
    z = block.scores(model)
    return Point(z, centre, block.loss.responses(block.y, z, centre, sigma)), ()


def rescore(block: Block, point: Point, model: Array, sigma: float) -> tuple[Point, Sums]:
    """Clear the rounding that z has gathered from its updates."""
    return begin(block, point.centre, model, sigma)[0]._replace(curvature=point.curvature), ()


def recentre(block: Block, point: Point, sigma: float) -> tuple[Point, Sums]:
    return point._replace(centre=point.alpha, alpha=block.loss.responses(block.y, point.z, point.alpha, sigma)), ()


def linearise(block: Block, point: Point, sigma: float, form: Form) -> tuple[Point, Sums]:
    """Sums: the correlation, and the loss's Hessian."""
    curvature = block.loss.curvatures(block.y, point.alpha, sigma)
    held = point.curvature if form is Form.CHANGE else None
    bends = held is None or not np.array_equal(curvature, held)
    found: Sums
    change, known = point.alpha, np.zeros(1)
    if point.correlated is not None and held is not None:  # most rows rest at a bound, and are not read again
        change, known = point.alpha - point.correlated[0], point.correlated[1]
    if form is Form.DIAGONAL:
        found = correlations(block.X, block.weights, change), hessian_diagonal(block, curvature)
    elif bends and (tiles := _compact_tiles(block)):
        found = tile_sums(tiles, block.weights, change, curvature if held is None else curvature - held)
    else:
        found = correlations(block.X, block.weights, change), hessian(block, curvature, held) if bends else 0.0
    correlation = known + found[0]
    return point._replace(curvature=curvature, correlated=(point.alpha, correlation)), (correlation, found[1])


def multiply(block: Block, point: Point, direction: Array) -> tuple[None, Sums]:
    assert point.curvature is not None
    return hessian_times(block, point.curvature, direction)


def set_line(block: Block, point: Point, step: Array, sigma: float, in_tiles: bool) -> tuple[Line, Sums]:
    """Sums: the rise of the loss's slope over the whole step."""
    tiles = _compact_tiles(block) if in_tiles else None
    change = tile_scores(tiles, step) if tiles else scores(block.X, step)
    arrays = (block.y, block.weights, point.z, point.centre, point.alpha, change)
    end_alpha, rise = probe(block.loss, *arrays, 1.0, sigma)
    return Line(point, change, end_alpha, slice(None), arrays), (rise,)


def keep_bending_rows(block: Block, line: Line) -> tuple[Line, Sums]:
    rows = differing_rows(line.start.alpha, line.end_alpha)
    if 3 * len(rows) > block.X.n_rows:
        return line, ()
    return line._replace(rows=rows, bending=tuple(array[rows] for array in line.bending)), ()


def _probe(block: Block, line: Line, length: float, sigma: float) -> tuple[Array, float]:
    y, weights, z, centre, alpha, change = line.bending
    return probe(block.loss, y, weights, z, centre, alpha, change, length, sigma)


def rises_at(block: Block, line: Line, lengths: Sequence[float], sigma: float) -> tuple[Line, Sums]:
    return line, tuple(_probe(block, line, length, sigma)[1] for length in lengths)


def advance(block: Block, line: Line, length: float, sigma: float) -> tuple[Point, Sums]:
    """Sums: those of |alpha|, alpha^2 and (alpha - centre)^2."""
    start = line.start
    if length == 1:
        z, alpha = start.z + line.change, line.end_alpha
    else:
        z, alpha = start.z + length * line.change, start.alpha.copy()
        alpha[line.rows] = _probe(block, line, length, sigma)[0]
    return start._replace(z=z, alpha=alpha), alpha_sums(block.weights, alpha, start.centre)


def loss_gap(block: Block, point: Point) -> tuple[Point, Sums]:
    """Sums: the loss's part of the duality gap, and the loss. The rest of the gap is 0 where the gradient is."""
    value = block.loss.sum_values(block.y, block.weights, point.z)
    coupling = float(np.einsum("i,ij,ij", block.weights, point.alpha, point.z))
    return point, (value + block.loss.sum_conjugates(block.y, block.weights, point.alpha) + coupling, value)


def predict(block: Block, line: Line) -> tuple[Array, Sums]:
    assert line.start.curvature is not None
    return predicted_alpha(block, line.start.alpha, line.start.curvature, line.change), ()
