"""Makes alpha feasible where a coefficient has no quadratic penalty, and so puts a condition on its correlation u_j.

    the intercept alone         u = 0: scale the heavier side down (see balance.py)
    unpenalised columns too     u_j <= 0 toward each open side: Newton steps in those coefficients, applied to alpha
    an L1 penalty alone         u_j <= l1_j likewise: scale alpha toward 0, which keeps the conditions above

A condition counts as met when it is missed by at most ROUNDING times sum_i weights_i |x_ij alpha_i|.
"""

from collections.abc import Callable

import numpy as np

from .._utils.types import Array
from ..matrix.by_columns.columns import take_columns
from ..matrix.by_rows.products import absolute_correlations, scores
from ..penalty.conjugate_gradients import ConjugateGradients
from ..penalty.penalty import Penalty
from ..penalty.quadratic import QuadraticModel
from .balance import balanced
from .blocks import Block, Blocks, PerBlock, Sums
from .curvature import MOST_COEFFICIENTS, hessian, hessian_diagonal, hessian_times, predicted_alpha
from .data import Data
from .dual import DualPoint, evaluate

ROUNDING = 1e-13  # the relative violation that is allowed in a column's condition
IMBALANCE = 1e-12  # the intercept's condition is met if |sum(weights * alpha)| <= this * sum(weights * |alpha|)
MOST_STEPS = 12  # Newton steps in one repair
MOST_IDLE_STEPS = 3  # the repair is abandoned after more steps than this have failed to halve the Newton decrement
_ACCURACY = 1e-14  # asked of conjugate gradients, which find the step where the Hessian is too large to form
_MOST_PRODUCTS = 300  # the Hessian-vector products that they may use for one step
# Scaling alpha by 1 - e may be needless, if the violation is only rounding. Finding that out takes a pass over X.
_FREE_SCALING = 1e-9  # a smaller e widens the gap too little to be worth that pass
_REAL_SCALING = 1e-3  # a larger e is taken to be a real violation
_CANCELLED = 1e-7  # an alpha that a step shrinks by this factor would be 0 in exact arithmetic
NOISE = 1e-9  # an alpha below this share of the mean |alpha| is set to 0
_PROJECTION_NOISE = 1e-5  # relative to that threshold, the rounding that a projection leaves in place of a 0


def make_feasible(
    data: Data, penalty: Penalty, model: Array, alpha: PerBlock, sums: Sums | None, repair: bool
) -> tuple[float, Array, DualPoint | None]:
    """Turn alpha into a feasible dual point.

    Return the model's mean loss, the correlation before the columns' conditions were repaired, and the point, which is
    None if none was found. `sums` and `repair` are as in `Problem.certify`.
    """
    blocks, unbounded = data.blocks, penalty.unbounded
    if data.fit_intercept and not unbounded and (sums is None or not is_balanced(sums)):
        in_place = sums is not None and data.is_local
        alpha = balanced(blocks, alpha, data.loss.n_outputs, data.loss.top, in_place)
        sums = None
    sums = sums or evaluate(blocks, model, alpha)
    mean_loss, conjugates, trial, _ = sums
    point: DualPoint | None = DualPoint(alpha, trial, conjugates)
    if unbounded:
        point = _by_newton_steps(data, penalty, model, alpha, sums, MOST_STEPS if repair else 0)
    elif penalty.lacks_l2:
        scale = penalty.dual_scale(trial, None, ROUNDING)
        if 1 - _REAL_SCALING < scale < 1 - _FREE_SCALING:
            scale = penalty.dual_scale(trial, blocks.run(correlation_sizes, alpha)[1][0], ROUNDING)
        point = scaled_point(data, alpha, trial, conjugates, scale)
    return mean_loss, trial, point


def is_balanced(sums: Sums) -> bool:
    _, _, correlation, alpha_size = sums
    return max(map(abs, correlation[-1].tolist())) <= IMBALANCE * alpha_size


def scaled_point(data: Data, alpha: PerBlock, correlation: Array, conjugates: float, scale: float) -> DualPoint:
    if scale < 1:
        alpha, (conjugates,) = data.blocks.run(scale_alpha, alpha, scale)
    return DualPoint(alpha, scale * correlation, conjugates)


def _by_newton_steps(
    data: Data, penalty: Penalty, model: Array, alpha: PerBlock, sums: Sums, most_steps: int
) -> DualPoint | None:
    """Meet the conditions of the unpenalised columns and the intercept, or return None.

    Each step solves Newton's subproblem in the coefficients whose conditions have been violated, and applies it to
    alpha as alpha - C X step. A row thus moves in proportion to its curvature C, which is 0 on the boundary of the
    conjugate's domain. One step is exact, unless it takes some rows to that boundary.
    """
    blocks, cone = data.blocks, penalty.free_directions(model)
    sigma = data.score_per_alpha if data.loss.piecewise else 0.0
    movable = cone.movable_columns()
    columns = np.empty(0, np.intp)
    least_decrement = np.inf
    idle_steps = 0
    for steps in range(most_steps + 1):
        _, conjugates, correlation, alpha_size = sums
        if not data.fit_intercept or is_balanced(sums):
            scale = penalty.dual_scale(correlation, None, ROUNDING)
            if scale < 1:
                scale = penalty.dual_scale(correlation, blocks.run(correlation_sizes, alpha)[1][0], ROUNDING)
            if scale > 0:
                return scaled_point(data, alpha, correlation, conjugates, scale)

        if steps == 0 and most_steps:
            alpha, (count,) = blocks.run(drop_noise, alpha, NOISE * alpha_size)
            if count:
                sums = evaluate(blocks, model, alpha)
                continue
        columns = np.union1d(columns, movable[cone.slack(model, correlation)[movable] < 0])
        if steps == most_steps:
            break
        part = correlation[np.append(columns, -1)]
        curvatures, step = newton_step(blocks, alpha, columns, sigma, cone.on_columns(columns), part)
        decrement = float(np.vdot(part, step))
        if decrement < least_decrement / 2:
            least_decrement = decrement
        else:
            idle_steps += 1
        if not decrement > 0 or idle_steps > MOST_IDLE_STEPS:
            break
        alpha, _ = blocks.run(move_alpha, curvatures, step, NOISE * alpha_size)
        sums = evaluate(blocks, model, alpha)
    return None


def newton_step(
    blocks: Blocks, alpha: PerBlock, columns: Array, sigma: float, cone: Penalty, correlation: Array
) -> tuple[PerBlock, Array]:
    """Return the blocks' states for `move_alpha`, and the step in the cone that maximises u.step - step' H step / 2."""
    origin = np.zeros(correlation.shape)
    if correlation[:-1].size <= MOST_COEFFICIENTS:
        curvatures, (matrix,) = blocks.run(linearise, alpha, columns, sigma, hessian)
        return curvatures, QuadraticModel(matrix).minimise(cone, origin, correlation)
    curvatures, (diagonal,) = blocks.run(linearise, alpha, columns, sigma, hessian_diagonal)
    method = ConjugateGradients(lambda direction: blocks.total(_multiply, curvatures, direction)[0], diagonal)
    return curvatures, method.minimise(cone, origin, correlation, _ACCURACY, _MOST_PRODUCTS)


def correlation_sizes(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, (absolute_correlations(block.X, block.weights, alpha),)


def scale_alpha(block: Block, alpha: Array, scale: float) -> tuple[Array, Sums]:
    alpha = scale * alpha
    return alpha, (block.conjugates(alpha),)


def linearise(
    block: Block, alpha: Array, columns: Array, sigma: float, form: Callable[[Block, Array], Array]
) -> tuple[tuple[Block, Array, Array], Sums]:
    part = block
    if len(columns) != block.X.n_features:
        part = block.with_columns(take_columns(block.X, columns))
    curvature = block.loss.curvatures(block.y, alpha, sigma)
    if block.loss.n_outputs == 1:
        curvature *= alpha != 0  # the mask keeps rows whose alpha is 0 from moving
    return (part, alpha, curvature), (form(part, curvature),)


def _multiply(block: Block, state: tuple[Block, Array, Array], direction: Array) -> tuple[None, Sums]:
    part, _, curvature = state
    return hessian_times(part, curvature, direction)


def move_alpha(block: Block, state: tuple[Block, Array, Array], step: Array, noise: float) -> tuple[Array, Sums]:
    part, alpha, curvature = state
    moved = predicted_alpha(block, alpha, curvature, scores(part.X, step))
    moved[abs(moved) < _CANCELLED * abs(alpha)] = 0
    return drop_noise(block, block.loss.projected(block.y, moved), noise)[0], ()


def drop_noise(block: Block, alpha: Array, noise: float) -> tuple[Array, Sums]:
    """Set the entries of alpha that are smaller than `noise` to 0, and count them.

    If an unpenalised column fits a row alone, or separates it from the rest, the only feasible alpha for that row is 0.
    Newton's steps would always miss that value by rounding.
    """
    tiny = (abs(alpha) < noise) & (alpha != 0)
    count = np.count_nonzero(tiny)
    if count:
        alpha = np.where(tiny, 0.0, alpha)
        if block.loss.n_outputs > 1:
            # A row must sum to 0. Its true class takes up the change, or the projection would spread it over the zeros.
            alpha[np.arange(len(alpha)), block.y.astype(np.intp)] -= alpha.sum(axis=1)
        alpha = block.loss.projected(block.y, alpha)
        alpha[abs(alpha) < _PROJECTION_NOISE * noise] = 0  # the test of the domain tolerates a change this small
    return alpha, (count,)
