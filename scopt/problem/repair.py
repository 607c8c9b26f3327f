"""Makes alpha feasible where a coefficient has no quadratic penalty, and so puts a condition on its correlation u_j.

    the intercept alone         u = 0: scale the heavier side down (see balance.py)
    unpenalised columns too     u_j <= 0 toward each open side: Newton steps in those coefficients, applied to alpha
    an L1 penalty alone         u_j <= l1_j likewise: scale alpha toward 0, which keeps the conditions above

A condition counts as met when it is missed by at most ROUNDING times sum_i weights_i |x_ij alpha_i|.
"""

from collections.abc import Callable

import numpy as np

from .._utils.types import Array
from ..matrix.columns import take_columns
from ..matrix.products import absolute_correlations, scores
from ..penalty.conjugate_gradients import ConjugateGradients
from ..penalty.penalty import Penalty
from ..penalty.quadratic import QuadraticModel
from .balance import balanced
from .blocks import Block, Blocks, PerBlock, Sums
from .curvature import MOST_COEFFICIENTS, hessian, hessian_diagonal, hessian_times, predicted_alpha
from .data import Data
from .dual import DualPoint, evaluate

ROUNDING, IMBALANCE = 1e-13, 1e-12  # for a column; for the intercept, whose size is that of a score
_MOST_STEPS = 12
_MOST_IDLE_STEPS = 3  # that fail to halve the excess
_ACCURACY, _MOST_PRODUCTS = 1e-14, 300  # of a step whose Hessian is too large to form
_FREE_SCALING = 1e-9  # costs the gap too little to be worth a pass that might show it to be needless
_CANCELLED = 1e-7  # an alpha that a step shrinks by this factor was bound for 0
_NOISE = 1e-9  # of the mean alpha


def make_feasible(
    data: Data, penalty: Penalty, model: Array, alpha: PerBlock, sums: Sums | None, repair: bool
) -> tuple[float, Array, DualPoint | None]:
    """(the model's mean loss, the correlation before columns were repaired, a feasible point if one was found)."""
    blocks, unbounded = data.blocks, penalty.unbounded
    if data.fit_intercept and not unbounded and (sums is None or not _is_balanced(sums)):
        alpha, sums = (
            balanced(blocks, alpha, data.loss.n_outputs, data.loss.top, sums is not None and data.is_local),
            None,
        )
    sums = sums or evaluate(blocks, model, alpha)
    mean_loss, conjugates, trial, _ = sums
    point: DualPoint | None = DualPoint(alpha, trial, conjugates)
    if unbounded:
        point = _by_newton_steps(data, penalty, model, alpha, sums, _MOST_STEPS if repair else 0)
    elif penalty.lacks_l2:
        scale = penalty.dual_scale(trial, None, ROUNDING)
        if 1 - 1e-3 < scale < 1 - _FREE_SCALING:
            scale = penalty.dual_scale(trial, blocks.run(_sizes, alpha)[1][0], ROUNDING)
        point = _scaled(data, alpha, trial, conjugates, scale)
    return mean_loss, trial, point


def _is_balanced(sums: Sums) -> bool:
    return max(map(abs, sums[2][-1].tolist())) <= IMBALANCE * sums[3]


def _scaled(data: Data, alpha: PerBlock, correlation: Array, conjugates: float, scale: float) -> DualPoint:
    if scale < 1:
        alpha, (conjugates,) = data.blocks.run(_scale, alpha, scale)
    return DualPoint(alpha, scale * correlation, conjugates)


def _by_newton_steps(
    data: Data, penalty: Penalty, model: Array, alpha: PerBlock, sums: Sums, most_steps: int
) -> DualPoint | None:
    """Rows move in proportion to their curvature, which is 0 at the edge of the loss's domain. One step is exact
    unless it takes some of them to that edge."""
    blocks, cone = data.blocks, penalty.free_directions(model)
    sigma = data.score_per_alpha if data.loss.piecewise else 0.0
    movable, columns = cone.movable_columns(), np.empty(0, np.intp)
    least, idle = np.inf, 0
    for steps in range(most_steps + 1):
        _, conjugates, correlation, _ = sums
        if not data.fit_intercept or _is_balanced(sums):
            scale = penalty.dual_scale(correlation, None, ROUNDING)
            if scale < 1:
                scale = penalty.dual_scale(correlation, blocks.run(_sizes, alpha)[1][0], ROUNDING)
            if scale > 0:
                return _scaled(data, alpha, correlation, conjugates, scale)

        if steps == 0 and most_steps:
            alpha, (count,) = blocks.run(_drop_noise, alpha, _NOISE * sums[3])
            if count:
                sums = evaluate(blocks, model, alpha)
                continue
        columns = np.union1d(columns, movable[cone.slack(model, correlation)[movable] < 0])
        if steps == most_steps:
            break
        part = correlation[np.append(columns, -1)]
        curvatures, step = _newton_step(blocks, alpha, columns, sigma, cone.on_columns(columns), part)
        excess = float(np.vdot(part, step))
        least, idle = (excess, idle) if excess < least / 2 else (least, idle + 1)
        if not excess > 0 or idle > _MOST_IDLE_STEPS:
            break
        alpha, _ = blocks.run(_move, curvatures, step, _NOISE * sums[3])
        sums = evaluate(blocks, model, alpha)
    return None


def _newton_step(
    blocks: Blocks, alpha: PerBlock, columns: Array, sigma: float, cone: Penalty, correlation: Array
) -> tuple[PerBlock, Array]:
    is_large, origin = correlation[:-1].size > MOST_COEFFICIENTS, np.zeros(correlation.shape)
    curvatures, (matrix,) = blocks.run(_linearise, alpha, columns, sigma, hessian_diagonal if is_large else hessian)
    if not is_large:
        return curvatures, QuadraticModel(matrix).minimise(cone, origin, correlation)
    method = ConjugateGradients(lambda direction: blocks.total(_multiply, curvatures, direction)[0], matrix)
    return curvatures, method.minimise(cone, origin, correlation, _ACCURACY, _MOST_PRODUCTS)


def _sizes(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, (absolute_correlations(block.X, block.weights, alpha),)


def _scale(block: Block, alpha: Array, scale: float) -> tuple[Array, Sums]:
    alpha = scale * alpha
    return alpha, (block.conjugates(alpha),)


def _linearise(
    block: Block, alpha: Array, columns: Array, sigma: float, form: Callable[[Block, Array], Array]
) -> tuple[tuple[Block, Array, Array], Sums]:
    part = block if len(columns) == block.X.n_features else block.with_columns(take_columns(block.X, columns))
    curvature = block.loss.curvatures(block.y, alpha, sigma)
    if block.loss.n_outputs == 1:
        curvature *= alpha != 0
    return (part, alpha, curvature), (form(part, curvature),)


def _multiply(block: Block, state: tuple[Block, Array, Array], direction: Array) -> tuple[None, Sums]:
    return hessian_times(state[0], state[2], direction)


def _move(block: Block, state: tuple[Block, Array, Array], step: Array, noise: float) -> tuple[Array, Sums]:
    part, alpha, curvature = state
    moved = predicted_alpha(block, alpha, curvature, scores(part.X, step))
    moved[abs(moved) < _CANCELLED * abs(alpha)] = 0
    return _drop_noise(block, block.loss.projected(block.y, moved), noise)[0], ()


def _drop_noise(block: Block, alpha: Array, noise: float) -> tuple[Array, Sums]:
    """A row that a column fits alone, or separates from the rest, can only have alpha = 0. Rounding would always just
    miss that, so it is set to 0 and stays there."""
    tiny = (abs(alpha) < noise) & (alpha != 0)
    count = np.count_nonzero(tiny)
    if count:
        alpha = np.where(tiny, 0.0, alpha)
        if block.loss.n_outputs > 1:
            # A row must sum to 0. Its true class takes up the change, or the projection would spread it over the zeros.
            alpha[np.arange(len(alpha)), block.y.astype(np.intp)] -= alpha.sum(axis=1)
        alpha = block.loss.projected(block.y, alpha)
        alpha[abs(alpha) < 1e-5 * noise] = 0  # the projection's own rounding, which the domain allows for
    return alpha, (count,)
