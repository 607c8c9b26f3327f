"""Restores the dual constraint that an intercept imposes, without leaving the domain of the loss's conjugate:

    sum_i weights_i alpha_i = 0    for each output

With one output, the positive or the negative entries of alpha, whichever have the larger sum, are scaled toward 0. With
several, each row is replaced by a convex combination of itself and a feasible point that depends on its class.
"""

import numpy as np

from .._utils.types import Array
from ._passes import scale_sides, side_sums
from .blocks import Block, Blocks, PerBlock, Sums


def balanced(blocks: Blocks, alpha: PerBlock, n_outputs: int, top: int, in_place: bool = False) -> PerBlock:
    """Return an alpha whose weighted sum is 0. `top` is the k of the top-k hinge, and 1 for the other losses."""
    if n_outputs == 1:
        _, (up, down) = blocks.run(_side_sums, alpha)
        if up == down:
            return alpha
        return blocks.run(_scale_sides, alpha, *side_factors(up, down), in_place)[0]

    # Each row of class c gains flow[c, e] in class c and loses it in class e. With m classes, the total over those rows
    # is (base + excess[e] - excess[c]) / 2m, and these totals cancel the excess of every class. `base` is large enough
    # to keep each flow non-negative and within the cap of the top-k hinge.
    _, (excess, class_weights) = blocks.run(_class_sums, alpha)
    base = np.ptp(excess) * (n_outputs + top - 2) / (n_outputs - top)
    if base == 0:
        return alpha
    flow = np.maximum(base + excess - excess[:, None], 0) / (2 * n_outputs * class_weights[:, None])
    np.fill_diagonal(flow, 0)
    outflow = flow.sum(axis=1)
    share = max(outflow.max(), top * flow.max())
    return blocks.run(_mix, alpha, np.diag(outflow) - flow, share)[0]


def side_factors(up: float, down: float) -> tuple[float, float]:
    """Return the factors for alpha's positive and negative parts that make their sums, `up` and `down`, equal."""
    if up > down:
        return down / up, 1.0
    if down > up:
        return 1.0, up / down
    return 1.0, 1.0


def _side_sums(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, side_sums(block.weights, alpha)


def _scale_sides(block: Block, alpha: Array, up: float, down: float, in_place: bool) -> tuple[Array, Sums]:
    return scale_sides(alpha, up, down, in_place), ()


def _class_sums(block: Block, alpha: Array) -> tuple[None, Sums]:
    excess = np.array([(block.weights * column).sum() for column in alpha.T])
    return None, (excess, np.bincount(block.y.astype(np.intp), block.weights, block.loss.n_outputs))


def _mix(block: Block, alpha: Array, additions: Array, share: float) -> tuple[Array, Sums]:
    return (alpha + additions[block.y.astype(np.intp)]) / (1 + share), ()
