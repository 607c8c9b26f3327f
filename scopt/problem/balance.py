"""With an intercept, alpha is dual feasible only if sum(weights * alpha) = 0. This restores that, within its domain."""

import numpy as np

from .._utils.types import Array
from ._passes import scale_sides, side_sums
from .blocks import Block, Blocks, PerBlock, Sums


def balanced(blocks: Blocks, alpha: PerBlock, n_outputs: int, top: int, in_place: bool = False) -> PerBlock:
    if n_outputs == 1:
        _, (up, down) = blocks.run(_side_sums, alpha)
        if up == down:
            return alpha
        return blocks.run(_scale_sides, alpha, *side_factors(up, down), in_place)[0]

    # Mix each row with a feasible point, chosen by its class, so that the added flows between classes cancel the
    # excess. flow[c, e] = base + (excess[e] - excess[c]) / 2m does that, and `base` keeps it within the top-k cap.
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
    """For alpha's positive and negative parts, which have these sums."""
    return down / up if up > down else 1.0, up / down if down > up else 1.0


def _side_sums(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, side_sums(block.weights, alpha)


def _scale_sides(block: Block, alpha: Array, up: float, down: float, in_place: bool) -> tuple[Array, Sums]:
    return scale_sides(alpha, up, down, in_place), ()


def _class_sums(block: Block, alpha: Array) -> tuple[None, Sums]:
    excess = np.array([(block.weights * column).sum() for column in alpha.T])
    return None, (excess, np.bincount(block.y.astype(np.intp), block.weights, block.loss.n_outputs))


def _mix(block: Block, alpha: Array, additions: Array, share: float) -> tuple[Array, Sums]:
    return (alpha + additions[block.y.astype(np.intp)]) / (1 + share), ()
