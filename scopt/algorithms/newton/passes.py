"""Newton's passes: pure functions of one block of rows, each returning its new state and model-sized sums."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...matrix.products import gram, pull, scores
from ...problem.blocks import Block, Sums
from ._rows import differing_rows, dual_sizes, probe, refresh_curvature

# A row of a smooth loss enters the Hessian again only when its curvature has changed by this fraction.
_STALENESS = 0.4


class Point(NamedTuple):
    z: Array
    centre: Array  # of the proximal term
    alpha: Array  # the smoothed loss's negative gradient at z
    curvature: Array | None = None  # as it stands in the Hessian
    pulled: tuple[Array, Array] | None = None  # an earlier alpha and its pull


class Line(NamedTuple):
    """A step from `start`. Only `rows` bend along it: alpha is monotone, so equal ends mean a constant."""

    start: Point
    change: Array
    end_alpha: Array
    rows: Array | slice
    bending: tuple[Array, ...]


def begin(block: Block, centre: Array, model: Array, sigma: float) -> tuple[Point, Sums]:
    z = scores(block.X, model)
    return Point(z, centre, block.loss.responses(block.y, z, centre, sigma)), ()


def rescore(block: Block, point: Point, model: Array, sigma: float) -> tuple[Point, Sums]:
    """Clear the rounding that z has gathered from its updates."""
    return begin(block, point.centre, model, sigma)[0]._replace(curvature=point.curvature), ()


def recentre(block: Block, point: Point, sigma: float) -> tuple[Point, Sums]:
    return point._replace(centre=point.alpha, alpha=block.loss.responses(block.y, point.z, point.alpha, sigma)), ()


def linearise(block: Block, point: Point, sigma: float, part: str, intercept: bool) -> tuple[Point, Sums]:
    """Sums: the pull, and a `part` of the loss's Hessian: "whole", "change" or "none". Nothing is sent as 0.0."""
    held = point.curvature if part == "change" else None
    staleness = 0.0 if held is None or block.loss.piecewise else _STALENESS
    curvature = refresh_curvature(block.loss, block.y, point.alpha, sigma, held, staleness)
    hessian = 0.0 if part == "none" else _hessian_change(block, curvature, held, intercept)
    if point.pulled is None or held is None or not block.loss.piecewise:
        force = pull(block.X, block.weights, point.alpha)
    else:  # most rows rest at a bound, and are not read again
        force = point.pulled[1] + pull(block.X, block.weights, point.alpha - point.pulled[0])
    return point._replace(curvature=curvature, pulled=(point.alpha, force)), (force, hessian)


def _hessian_change(block: Block, new: Array, old: Array | None, intercept: bool) -> Array | float:
    n_outputs, size = block.loss.n_outputs, block.X.n_features + 1
    if old is not None and np.array_equal(new, old):
        return 0.0
    if n_outputs == 1:
        return gram(block.X, block.weights * (new if old is None else new - old)[:, 0], intercept)

    def entry(curvature: Array, a: int, b: int) -> Array:
        _, g, h = curvature.reshape(-1, 3, n_outputs).transpose(1, 2, 0)
        return g[a] * g[b] - h[a] * h[b]

    # Adding one number to all classes changes no loss, so each diagonal block is minus the sum of the others in its
    # row. That needs one product fewer per class, and avoids the cancellation in p - p^2.
    hessian = np.zeros((size, n_outputs, size, n_outputs))
    for a in range(n_outputs):
        for b in range(a):
            weights = entry(new, a, b) if old is None else entry(new, a, b) - entry(old, a, b)
            if weights.any():
                part = hessian[:, a, :, b] = hessian[:, b, :, a] = gram(block.X, block.weights * weights, intercept)
                hessian[:, a, :, a] -= part
                hessian[:, b, :, b] -= part
    return hessian.reshape(size * n_outputs, size * n_outputs)


def aim(block: Block, point: Point, step: Array, sigma: float) -> tuple[Line, Sums]:
    """Sums: the rise of the loss's slope over the whole step."""
    change = scores(block.X, step)
    arrays = (block.y, block.weights, point.z, point.centre, point.alpha, change)
    end_alpha, rise = probe(block.loss, *arrays, 1.0, sigma)
    return Line(point, change, end_alpha, slice(None), arrays), (rise,)


def narrow(block: Block, line: Line) -> tuple[Line, Sums]:
    rows = differing_rows(line.start.alpha, line.end_alpha)
    if 3 * len(rows) > block.X.n_rows:
        return line, ()
    return line._replace(rows=rows, bending=tuple(array.take(rows, axis=0) for array in line.bending)), ()


def rise_at(block: Block, line: Line, length: float, sigma: float) -> tuple[None, Sums]:
    return None, (probe(block.loss, *line.bending, length, sigma)[1],)


def advance(block: Block, line: Line, length: float, sigma: float) -> tuple[Point, Sums]:
    """Sums: those of |alpha|, alpha^2 and (alpha - centre)^2."""
    start = line.start
    if length == 1:
        z, alpha = start.z + line.change, line.end_alpha
    else:
        z, alpha = start.z + length * line.change, start.alpha.copy()
        alpha[line.rows] = probe(block.loss, *line.bending, length, sigma)[0]
    return start._replace(z=z, alpha=alpha), dual_sizes(
        block.weights, alpha, start.centre
    ) if block.loss.piecewise else ()


def loss_gap(block: Block, point: Point) -> tuple[None, Sums]:
    """Sums: the loss's part of the duality gap, and the loss. The rest of the gap is 0 where the gradient is."""
    value = block.loss.sum_values(block.y, block.weights, point.z)
    coupling = float(np.einsum("i,ij,ij", block.weights, point.alpha, point.z))
    return None, (value + block.loss.sum_conjugates(block.y, block.weights, point.alpha) + coupling, value)


def predicted_alpha(block: Block, line: Line) -> tuple[Array, Sums]:
    """The alpha that Newton's linear model expects after the whole step.

    It balances the penalty exactly, so its gap is about the true distance from the optimum. The gradient's own alpha
    gives |gradient|^2 / (2 lam), which raw columns or a tiny lam put out of float64's reach.
    """
    curvature, change = line.start.curvature, line.change
    assert curvature is not None
    if block.loss.n_outputs == 1:
        fall = curvature * change
    else:
        # Measured from the true class, so that a shift common to all classes cancels exactly.
        change = change - np.take_along_axis(change, block.y.astype(np.intp)[:, None], axis=1)
        diagonal, g, h = np.split(curvature, 3, axis=1)
        fall = diagonal * change + g * (g * change).sum(axis=1)[:, None] - h * (h * change).sum(axis=1)[:, None]
    return block.loss.projected(block.y, line.start.alpha - fall), ()
