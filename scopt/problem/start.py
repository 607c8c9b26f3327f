"""Where a fit begins."""

from typing import Any

import numpy as np

from .._types import Array
from ..matrix.products import scores
from .blocks import Block, PerBlock, Sums
from .gradient import gradient_alpha
from .problem import Certificate, Problem

_CERTAIN = 40.0  # a score whose probability rounds to 1
_LABELS = np.array([-1.0, 1.0])


def cold_start(problem: Problem) -> Certificate:
    """The coefficients nearest 0, a good constant score, and alpha = 0."""
    data, loss = problem.data, problem.loss
    model = problem.penalty.project(np.zeros((data.n_features + 1, loss.n_outputs)))
    flat = not np.count_nonzero(model)
    if data.fit_intercept:
        model[-1] = _constant_score(problem)
        model = data.origin.representable(model, problem.penalty)
    score = float(model[-1, 0])
    if flat and data.definition.task == "binary":
        shares = np.array([max(1 - data.mean_y, 0) / 2, max(1 + data.mean_y, 0) / 2])
        mean_loss = loss.sum_values(_LABELS, shares, np.array([[score], [score]]))
    elif flat and loss.quadratic:
        mean_loss = max(data.mean_square_y - data.mean_y**2, 0) / 2 / loss.gamma
        mean_loss += (data.mean_y - score) ** 2 / 2 / loss.gamma
    else:
        _, (mean_loss,) = problem.blocks.run(_mean_loss, None, model)
    return problem.bound(model, mean_loss, None)


def _constant_score(problem: Problem) -> float:
    data, definition = problem.data, problem.data.definition
    if (best := definition._null_score(data.mean_y)) is not None:
        return best
    if definition.task == "binary" and abs(data.mean_y) > 1 - 1e-12:
        return data.mean_y * (_CERTAIN if definition._link.saturates else 1 + 1e-10)
    return data.mean_y if definition._link.in_units_of_y else 0.0


def warm_start(problem: Problem, model: Array, alpha: Any) -> Certificate:
    """Start near an earlier answer. Without its alpha, as on other rows, take the one that the model implies."""
    return start_from(problem, problem.penalty.project(model), None if alpha is None else problem.blocks.split(alpha))


def start_from(problem: Problem, model: Array, alpha: PerBlock | None) -> Certificate:
    if alpha is None:
        return problem.certify(model, gradient_alpha(problem, model))
    return problem.certify(model, problem.blocks.run(_in_domain, alpha)[0])


def _mean_loss(block: Block, state: None, model: Array) -> tuple[None, Sums]:
    return None, (block.loss.sum_values(block.y, block.weights, scores(block.X, model)),)


def _in_domain(block: Block, alpha: Array) -> tuple[Array, Sums]:
    return block.loss.projected(block.y, np.nan_to_num(np.asarray(alpha), posinf=0, neginf=0)), ()
