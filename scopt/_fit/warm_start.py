"""Turns an earlier Solution into the start of a fit."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._utils.types import Array
from ..inputs.numbers import is_lazy
from ..problem.problem import Certificate, Problem
from ..problem.start import warm_start
from ..solution import Solution
from ..solution._single import by_class
from .setup import Setup


def start_from_solution(setup: Setup, problem: Problem, earlier: Solution) -> Certificate:
    if not isinstance(earlier, Solution):
        raise TypeError(f"warm_start must be a Solution, not {type(earlier).__name__}")
    about, model, expected = setup.description, earlier._model(), by_class(setup.signs).shape
    if earlier.coef.shape != expected:
        raise ValueError(
            f"warm_start has coefficients of shape {earlier.coef.shape}, but this problem needs {expected}"
        )
    if not np.isfinite(model).all():
        raise ValueError("warm_start has coefficients that are NaN or infinite")
    model = _in_column_order(model, earlier.feature_names, about.feature_names)

    alpha_factor = 1 / setup.data.y_unit if earlier.standardize else 1.0
    if setup.loss.task == "binary" and _are_swapped(earlier.classes, about.classes):
        model, alpha_factor = -model, -1.0
    alpha = _usable_alpha(earlier, about.n_rows)
    return warm_start(problem, setup.data.origin.from_user(model), None if alpha is None else alpha_factor * alpha)


def _in_column_order(model: Array, old: tuple[Hashable, ...] | None, new: tuple[Hashable, ...] | None) -> Array:
    if not (old and new) or old == new:
        return model
    if set(old) != set(new):
        raise ValueError("warm_start was fitted on other column names than those of X")
    position = {name: index for index, name in enumerate(old)}
    return model[[*(position[name] for name in new), -1]]


def _are_swapped(old: Array | None, new: Array | None) -> bool:
    """Whether the other class was the positive one."""
    return old is not None and new is not None and old.tolist() == new.tolist()[::-1]


def _usable_alpha(earlier: Solution, n_rows: int) -> Any:
    """The earlier alpha, or None if it was not saved, belongs to other rows or was lost with its cluster."""
    alpha = earlier.dual_coef
    if alpha is None or len(alpha) != n_rows:
        return None
    if is_lazy(alpha):
        from ..distributed.blocks import is_available

        if not is_available(alpha):
            return None
    return alpha.reshape(n_rows, -1)
