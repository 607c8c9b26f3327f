"""Estimates the dispersion of the negative binomial by maximum likelihood.

It is orthogonal to the coefficients, so fitting each in turn takes only a few rounds.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .._utils.types import Array
from ..algorithms.auto.routes import solve_auxiliary
from ..losses import NegativeBinomial
from ..problem.blocks import Block, Sums
from ..problem.monitor import Budget
from ..problem.problem import Problem

_BUDGET, _MOST_ROUNDS = Budget(1e-10, 1000), 20
_SETTLED = 1e-4  # the rounds end once the dispersion changes by less than this share
_LEAST, _MOST = 1e-6, 1e4  # the range of the search; at its lower end the loss is Poisson's in all but name


def fit_dispersion(pose: Callable[[NegativeBinomial], Problem]) -> NegativeBinomial:
    from scipy.optimize import minimize_scalar  # it is slow to load

    logarithm = 0.0
    for _ in range(_MOST_ROUNDS):
        problem = pose(NegativeBinomial(math.exp(logarithm)))
        means, (n_fractions,) = problem.blocks.run(_means, None, solve_auxiliary(problem, _BUDGET).model)
        if n_fractions:
            raise ValueError("dispersion='auto' needs whole counts in y; pass the logarithm of an exposure as offset")
        limits = math.log(_LEAST / max(problem.data.mean_y, 1.0)), math.log(_MOST)
        found = minimize_scalar(_cost, bounds=limits, args=(problem, means), method="bounded", options={"xatol": 1e-6})
        logarithm, change = float(found.x), abs(found.x - logarithm)
        if change < _SETTLED or logarithm < limits[0] + 1:
            break
    return NegativeBinomial(math.exp(logarithm))


def _cost(logarithm: float, problem: Problem, means: list[Array]) -> float:
    return -problem.blocks.total(_log_likelihood, means, math.exp(-logarithm))[0]


def _means(block: Block, state: None, model: Array) -> tuple[Array, Sums]:
    n_fractions = np.count_nonzero((block.y % 1 != 0) & (block.weights > 0))
    return np.exp(block.scores(model)[:, 0].clip(-300, 300)), (n_fractions,)


def _log_likelihood(block: Block, means: Array, size: float) -> tuple[None, Sums]:
    y = np.where(block.weights > 0, block.y, 0.0)
    of_counts = -special.betaln(size, y + 1) - np.log(y + size)
    of_means = -y * np.log1p(size / means) - size * np.log1p(means / size)
    return None, (float(block.weights @ (of_counts + of_means)),)
