"""The certificate of the dual point alpha = -phi'(z), computed from one pass over X.

To make alpha feasible, its positive entries are scaled by a factor `up` and its negative entries by `down`. The pass
returns the correlation u of alpha and the correlation u+ of its positive part, so X need not be read again:

    the correlation after scaling = down * u + (up - down) * u+

The certificate's `trial` is u, which is the negative gradient of the loss.
"""

from .._utils.types import Array
from ..penalty.penalty import Penalty
from . import _passes
from .balance import side_factors
from .blocks import Block, PerBlock, Sums
from .data import Data
from .dual import DualPoint
from .problem import Certificate, Problem
from .repair import IMBALANCE, ROUNDING


def gradient_alpha(problem: Problem, model: Array) -> PerBlock:
    """Return alpha = -phi'(z) at the model's scores."""
    return problem.blocks.run(_responses, None, model)[0]


def certify_gradient(problem: Problem, model: Array, repair: bool = False, balanced: bool = False) -> Certificate:
    """Certify a model with alpha = -phi'(z).

    Pass `balanced` if the intercept is likely to be optimal already. The pass then skips the correlation of alpha's
    positive part, at the price of further passes if the guess was wrong.
    """
    data, penalty, blocks = problem.data, problem.penalty, problem.blocks
    if problem.loss.n_outputs > 1 or not problem.loss.gamma or penalty.linear is not None:
        return problem.certify(model, gradient_alpha(problem, model), repair=repair)
    with_sides = penalty.fit_intercept and not balanced
    alpha, (value, gradient, positive, size) = blocks.run(_gradient, None, model, with_sides)
    # This is 0 without an intercept, unless the sum overflowed. It is then NaN, which counts as unbalanced.
    imbalance = float(gradient[-1, 0]) * penalty.fit_intercept
    is_balanced = abs(imbalance) <= IMBALANCE * size
    if penalty.unbounded or data.origin.is_coarse(model) or not (is_balanced or with_sides):
        return problem.certify(model, alpha, repair=repair)._replace(trial=gradient)
    correlation = gradient
    up = down = 1.0
    if not is_balanced:
        up, down = side_factors(size, max(size - imbalance, 0.0))
        correlation = down * gradient + (up - down) * positive
    scale = 1.0
    if penalty.lacks_l2:
        scale = penalty.dual_scale(correlation, None, ROUNDING)
    alpha, (conjugates,) = blocks.run(_scale_sides, alpha, scale * up, scale * down, data.is_local)
    return problem.bound(model, value, DualPoint(alpha, scale * correlation, conjugates), gradient)


def rebuild_alpha(data: Data, penalty: Penalty, model: Array) -> PerBlock:
    """Compute a feasible alpha for a model whose own was not kept."""
    problem = Problem(data, penalty)
    return problem.alpha_of(certify_gradient(problem, model, repair=True))


def _responses(block: Block, state: None, model: Array) -> tuple[Array, Sums]:
    z = block.scores(model)
    return block.loss.responses(block.y, z, z, 0.0), ()


def _gradient(block: Block, state: None, model: Array, with_sides: bool) -> tuple[Array, Sums]:
    return _passes.gradient(block.tiling, block.loss, block.y, block.weights, block.offset, model, with_sides)


def _scale_sides(block: Block, alpha: Array, up: float, down: float, in_place: bool) -> tuple[Array, Sums]:
    if up != 1 or down != 1:
        alpha = _passes.scale_sides(alpha, up, down, in_place)
    return alpha, (block.conjugates(alpha),)
