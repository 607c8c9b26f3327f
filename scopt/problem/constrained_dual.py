"""Finds a feasible dual point under linear constraints: multipliers mu, and an alpha that suits them.

The conditions of repair.py then hold for the net correlation u - A' mu. mu is first chosen for the alpha at hand. If
some condition is still violated, Newton steps change alpha and mu together, since neither may be able to meet it alone.
"""

import numpy as np

from .._utils.types import Array
from ..penalty.constrained_qp import minimise_constrained
from ..penalty.linear import ROW_ROUNDING
from ..penalty.penalty import Penalty
from ..penalty.separable_qp import Separable, solve_separable
from . import repair
from .balance import balanced
from .blocks import PerBlock, Sums
from .curvature import MOST_COEFFICIENTS, hessian
from .data import Data
from .dual import DualPoint, evaluate


def make_feasible(
    data: Data, penalty: Penalty, model: Array, alpha: PerBlock, sums: Sums | None, may_repair: bool
) -> tuple[float, Array, DualPoint | None]:
    """As `repair.make_feasible`, where both correlations are net."""
    linear, blocks = penalty.linear, data.blocks
    assert linear is not None
    scaling_balances = penalty.has_free_intercept and not penalty.unbounded
    if scaling_balances and (sums is None or not repair.is_balanced(sums)):
        alpha, sums = balanced(blocks, alpha, 1, 1), None
    sums = sums or evaluate(blocks, model, alpha)
    multipliers = best_multipliers(data, penalty, model, sums[2])
    mean_loss, trial = sums[0], linear.net(sums[2], multipliers)
    # A constrained intercept has no other way to be balanced, and its step reads only the constrained columns.
    most_steps = repair.MOST_STEPS if may_repair or not penalty.unbounded else 0

    columns, least_decrement, idle_steps = linear.columns, np.inf, 0
    for steps in range(most_steps + 1):
        point = _point_if_feasible(data, penalty, model, alpha, multipliers, sums)
        if point is not None or steps == most_steps or idle_steps > repair.MOST_IDLE_STEPS:
            break
        noise = repair.NOISE * sums[3]
        if steps == 0:
            alpha, (count,) = blocks.run(repair.drop_noise, alpha, noise)
            sums = evaluate(blocks, model, alpha) if count else sums
        net, cone = linear.net(sums[2], multipliers), penalty.free_directions(model)
        movable = cone.movable_columns()
        columns = np.union1d(columns, movable[cone.slack(model, net)[movable] < 0])
        states, step, multipliers, decrement = _joint_step(data, penalty, model, alpha, multipliers, sums[2], columns)
        if not np.isfinite(decrement):
            break
        idle_steps += not decrement < least_decrement / 2
        least_decrement = min(least_decrement, decrement)
        alpha, _ = blocks.run(repair.move_alpha, states, step, noise)
        sums = evaluate(blocks, model, alpha)
    return mean_loss, trial, point


def best_multipliers(data: Data, penalty: Penalty, model: Array, correlation: Array) -> Array:
    """Return the multipliers of maximising u.x - g(x) under the constraints, which are those that maximise D.

    Without an L2 term that maximum may be infinite, so such a coefficient gets a proximal term about the model, with
    the curvature that the loss typically gives it. At an optimal model that changes nothing.
    """
    linear = penalty.linear
    assert linear is not None
    l2, l1, lower, upper = penalty.tables()[:, linear.entries, 0]
    proximal = np.zeros(len(l2))
    if not l2.all():
        proximal = data.typical_curvatures[linear.entries]
        proximal[proximal == 0] = proximal.max() or 1.0
        if (is_lasso := (l2 == 0) & (l1 > 0)).any():  # what counts there is the excess as a share of the L1 weight
            proximal[is_lasso] = l1[is_lasso] ** 2 * np.median(proximal[is_lasso] / l1[is_lasso] ** 2)
        proximal[l2 > 0] = 0
    step_sizes = 1 / (l2 + proximal)
    v = step_sizes * (correlation[linear.entries, 0] + proximal * model[linear.entries, 0])
    with np.errstate(over="ignore", invalid="ignore"):
        multipliers = solve_separable(linear.rows, Separable(step_sizes, step_sizes * l1, lower, upper), v)[1]
    return multipliers if np.isfinite(multipliers).all() else np.zeros(len(multipliers))


def _point_if_feasible(
    data: Data, penalty: Penalty, model: Array, alpha: PerBlock, multipliers: Array, sums: Sums
) -> DualPoint | None:
    """alpha and mu may be scaled toward 0 together, as an L1 penalty alone requires."""
    linear = penalty.linear
    assert linear is not None
    _, conjugates, correlation, alpha_size = sums
    net, scale = linear.net(correlation, multipliers), 1.0
    if data.fit_intercept and not abs(net[-1, 0]) <= repair.IMBALANCE * alpha_size:
        return None
    if penalty.lacks_l2 and penalty.dual_scale(net, None, repair.ROUNDING) < 1:
        sizes = data.blocks.run(repair.correlation_sizes, alpha)[1][0]
        # Rounding in A' mu is allowed for too, but only up to a size at which runaway multipliers cannot hide anything.
        largest = max(sizes.max(), abs(penalty.l2_table() * model).max())
        sizes = sizes + np.minimum(linear.net_sizes(multipliers), 100 * largest)
        scale = penalty.dual_scale(net, sizes, repair.ROUNDING)
    if not scale > 0:
        return None
    point, multipliers = repair.scaled_point(data, alpha, net, conjugates, scale), scale * multipliers
    return point._replace(conjugates=point.conjugates + float(linear.rows.b @ multipliers), multipliers=multipliers)


def _joint_step(
    data: Data, penalty: Penalty, model: Array, alpha: PerBlock, multipliers: Array, correlation: Array, columns: Array
) -> tuple[PerBlock, Array, Array, float]:
    """Solve Newton's subproblem on these columns. Return the blocks' states, the step, its multipliers, and its size.

    The problem is posed in the step and not in the model, so that a tiny step keeps its digits.
    """
    assert penalty.linear is not None
    sigma, entries = data.score_per_alpha if data.loss.piecewise else 0.0, np.append(columns, -1)
    if len(columns) > MOST_COEFFICIENTS:  # conjugate gradients take no constraints, so the multipliers stay
        net, cone = penalty.linear.net(correlation, multipliers)[entries], penalty.free_directions(model)
        states, step = repair.newton_step(data.blocks, alpha, columns, sigma, cone.on_columns(columns), net)
        return states, step, multipliers, float(np.vdot(net, step))

    part, w = penalty.on_columns(columns), model[entries, 0]
    l2, l1, lower, upper = part.tables()[:, :, 0]
    gradient = correlation[entries, 0] - l2 * w - l1 * np.sign(w)
    tables = np.array([l2, l1 * (w == 0), lower - w, upper - w])
    assert part.linear is not None
    rows, touched = part.linear.rows, w[part.linear.entries]
    room = rows.b - rows.A @ touched
    room[rows.is_equality | (room <= 100 * ROW_ROUNDING * rows.sizes(abs(touched)))] = 0
    in_steps = part.linear._replace(rows=rows._replace(b=room))
    states, (matrix,) = data.blocks.run(repair.linearise, alpha, columns, sigma, hessian)
    step, multipliers, _ = minimise_constrained(
        matrix, data.typical_curvatures[entries], tables, in_steps, 0 * w, gradient, multipliers
    )
    return states, step[:, None], multipliers, float(step @ matrix @ step)
