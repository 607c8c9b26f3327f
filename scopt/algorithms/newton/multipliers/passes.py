"""The passes over the rows for step.py. Each row has a score z, a centre, and the maximiser of its smoothed loss,

    alpha = argmax_a  -a z - phi*(-a) - sigma/2 |a - centre|^2

Each pass is a pure function of one block. It returns the block's new state, and sums that are added over the blocks.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...._utils.types import Array
from ....matrix.by_rows.products import correlations, scores, tile_scores, tile_sums
from ....matrix.by_rows.tiles import Tiling
from ....problem.blocks import Block, Sums
from ....problem.curvature import hessian, hessian_diagonal, hessian_times, predicted_alpha
from ._line import alpha_sums, differing_rows, probe


class Form(Enum):
    """The form in which the Hessian is wanted."""

    WHOLE = auto()
    CHANGE = auto()  # the difference from the last Hessian, or the number 0.0 if nothing has changed
    DIAGONAL = auto()


class Point(NamedTuple):
    """The state of a block's rows at the iterate."""

    z: Array
    centre: Array  # of the proximal term
    alpha: Array  # the smoothed loss's negative gradient at z
    curvature: Array | None = None  # as it is included in the Hessian
    correlated: tuple[Array, Array] | None = None  # an earlier alpha and its correlation


class Line(NamedTuple):
    """The state of a block's rows during a line search from `start`.

    alpha is monotone along the step, so it is constant in a row where it is equal at both ends. The search needs to
    read only the other `rows`.
    """

    start: Point
    change: Array  # of the scores, over a full step
    end_alpha: Array
    rows: Array | slice
    arrays: tuple[Array, ...]  # y, weights, z, centre, alpha and change, of those rows


def _compact_tiles(block: Block) -> Tiling | None:
    """Return the repacked copy of a dense X whose columns are mostly one value, if there is one.

    Any other X is best read row by row, because most rows can be skipped.
    """
    if block.loss.n_outputs == 1 and block.X.dense:
        return block.repacked()
    return None


def begin(block: Block, centre: Array, model: Array, sigma: float) -> tuple[Point, Sums]:
    z = block.scores(model)
    return Point(z, centre, block.loss.responses(block.y, z, centre, sigma)), ()


def rescore(block: Block, point: Point, model: Array, sigma: float) -> tuple[Point, Sums]:
    """Compute z afresh, to clear the rounding errors that its updates have accumulated."""
    return begin(block, point.centre, model, sigma)[0]._replace(curvature=point.curvature), ()


def recentre(block: Block, point: Point, sigma: float) -> tuple[Point, Sums]:
    return point._replace(centre=point.alpha, alpha=block.loss.responses(block.y, point.z, point.alpha, sigma)), ()


def linearise(block: Block, point: Point, sigma: float, form: Form) -> tuple[Point, Sums]:
    """The sums are the correlation, and the loss's Hessian in the given form."""
    curvature = block.loss.curvatures(block.y, point.alpha, sigma)
    old_curvature = point.curvature if form is Form.CHANGE else None
    hessian_changes = old_curvature is None or not np.array_equal(curvature, old_curvature)
    # Most alphas stay at a bound. Correlating only the change of alpha saves reading their rows again.
    if point.correlated is not None and old_curvature is not None:
        old_alpha, old_correlation = point.correlated
        alpha_change = point.alpha - old_alpha
    else:
        old_correlation = np.zeros(1)
        alpha_change = point.alpha

    matrix: Array | float
    if form is Form.DIAGONAL:
        correlation_change = correlations(block.X, block.weights, alpha_change)
        matrix = hessian_diagonal(block, curvature)
    elif not hessian_changes:
        correlation_change = correlations(block.X, block.weights, alpha_change)
        matrix = 0.0
    elif tiles := _compact_tiles(block):
        curvature_change = curvature if old_curvature is None else curvature - old_curvature
        correlation_change, matrix = tile_sums(tiles, block.weights, alpha_change, curvature_change)
    else:
        correlation_change = correlations(block.X, block.weights, alpha_change)
        matrix = hessian(block, curvature, old_curvature)
    correlation = old_correlation + correlation_change
    return point._replace(curvature=curvature, correlated=(point.alpha, correlation)), (correlation, matrix)


def multiply(block: Block, point: Point, direction: Array) -> tuple[None, Sums]:
    """The sum is the Hessian-vector product."""
    assert point.curvature is not None
    return hessian_times(block, point.curvature, direction)


def set_line(block: Block, point: Point, step: Array, sigma: float, in_tiles: bool) -> tuple[Line, Sums]:
    """Begin a line search. The sum is the rise of the loss's slope over the full step."""
    tiles = _compact_tiles(block) if in_tiles else None
    change = tile_scores(tiles, step) if tiles else scores(block.X, step)
    arrays = (block.y, block.weights, point.z, point.centre, point.alpha, change)
    end_alpha, rise = probe(block.loss, *arrays, 1.0, sigma)
    return Line(point, change, end_alpha, slice(None), arrays), (rise,)


def keep_changing_rows(block: Block, line: Line) -> tuple[Line, Sums]:
    """Restrict the search to the rows whose alpha changes along the step, if they are few enough to pay for a copy."""
    rows = differing_rows(line.start.alpha, line.end_alpha)
    if 3 * len(rows) > block.X.n_rows:
        return line, ()
    return line._replace(rows=rows, arrays=tuple(array[rows] for array in line.arrays)), ()


def _probe(block: Block, line: Line, length: float, sigma: float) -> tuple[Array, float]:
    y, weights, z, centre, alpha, change = line.arrays
    return probe(block.loss, y, weights, z, centre, alpha, change, length, sigma)


def rises_at(block: Block, line: Line, lengths: Sequence[float], sigma: float) -> tuple[Line, Sums]:
    """The sums are the rises of the loss's slope from the start to each of these lengths."""
    return line, tuple(_probe(block, line, length, sigma)[1] for length in lengths)


def advance(block: Block, line: Line, length: float, sigma: float) -> tuple[Point, Sums]:
    """End the line search at this length. The sums are those of |alpha|, alpha^2 and (alpha - centre)^2."""
    start = line.start
    if length == 1:
        z, alpha = start.z + line.change, line.end_alpha
    else:
        z, alpha = start.z + length * line.change, start.alpha.copy()
        alpha[line.rows] = _probe(block, line, length, sigma)[0]
    return start._replace(z=z, alpha=alpha), alpha_sums(block.weights, alpha, start.centre)


def loss_gap(block: Block, point: Point) -> tuple[Point, Sums]:
    """The sums are the Fenchel-Young gap, sum_i weights_i (phi(z_i) + phi*(-alpha_i) + alpha_i z_i), and the loss.

    At the minimum of the smoothed problem, the first is the whole duality gap.
    """
    value = block.loss.sum_values(block.y, block.weights, point.z)
    coupling = float(np.einsum("i,ij,ij", block.weights, point.alpha, point.z))
    return point, (value + block.loss.sum_conjugates(block.y, block.weights, point.alpha) + coupling, value)


def predict(block: Block, line: Line) -> tuple[Array, Sums]:
    """Return the alpha that the quadratic model predicts at the end of the full step."""
    assert line.start.curvature is not None
    return predicted_alpha(block, line.start.alpha, line.start.curvature, line.change), ()
