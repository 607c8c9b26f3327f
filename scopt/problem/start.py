"""Where a fit begins."""

from typing import Any

import numpy as np

from .._types import Array
from ..matrix.products import scores
from .blocks import Block, Sums
from .problem import Certificate, Problem


def cold_start(problem: Problem) -> Certificate:
    model = problem.feasible(np.zeros((problem.n_features + 1, problem.loss.n_outputs)))
    if problem.fit_intercept and problem.regression:
        model[-1] = problem.statistics.mean_y
    return problem.certify(model, problem.blocks.run(_zero_alpha, None)[0])


def warm_start(problem: Problem, model: Array, alpha: Any) -> Certificate:
    """Start near an earlier answer. Without its alpha, as on other rows, take the one that the model implies."""
    model = problem.feasible(model)
    parts, _ = problem.blocks.run(_feasible_alpha, None if alpha is None else problem.blocks.split(alpha), model)
    return problem.certify(model, parts)


def _zero_alpha(block: Block, state: None) -> tuple[Array, Sums]:
    return np.zeros((block.X.n_rows, block.loss.n_outputs)), ()


def _feasible_alpha(block: Block, alpha: Array | None, model: Array) -> tuple[Array, Sums]:
    if alpha is None:
        z = scores(block.X, model)
        return block.loss.responses(block.y, z, z, 0.0), ()
    return block.loss.projected(block.y, np.nan_to_num(np.asarray(alpha), posinf=0, neginf=0)), ()
