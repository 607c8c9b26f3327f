"""The results of fitting a path."""

from dataclasses import dataclass

import numpy as np

from .._utils.types import Array
from ..solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Path:
    """The result of `solve_path`.

    Attributes
    ----------
    lams : ndarray
        From the largest to the smallest; or on a path of `l1s`, the `lam` that goes with each.
    solutions : list of scopt.Solution
        One for each of `lams`, with its own certificate.

    Examples
    --------
    >>> from scopt import Solver
    >>> from scopt.path import solve_path
    >>> path = solve_path(Solver("squared"), [[1], [-1]], [2, -2], lams=[1, 3])
    >>> path.lams, path.coefs.ravel().round(3)
    (array([3., 1.]), array([0.5, 1. ]))
    """

    lams: Array
    solutions: list[Solution]
    _scales: Array | None = None  # the spread of each column, for plots

    @property
    def l1s(self) -> Array:
        """Every solution's `l1`. On a path of `l1s` they run from the largest to the smallest."""
        return np.array([solution.l1 for solution in self.solutions])

    @property
    def coefs(self) -> Array:
        """Every solution's `coef`, stacked along a first axis."""
        return np.array([solution.coef for solution in self.solutions])

    @property
    def _axis(self) -> tuple[str, Array]:
        return ("l1", self.l1s) if np.ptp(self.l1s) else ("lam", self.lams)

    def __repr__(self) -> str:
        name, values = self._axis
        return f"{type(self).__name__}({len(values)} values of {name} from {values[0]:.3g} to {values[-1]:.3g})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidatedPath(Path):
    """The result of `cross_validate_path`: a `Path` on all the rows, with held-out scores.

    Attributes
    ----------
    lams : ndarray
        As in `Path`.
    solutions : list of scopt.Solution
        As in `Path`.
    scores : ndarray of shape (n_splits, n_lams)
        The held-out scores; higher is better.
    weight_kind : str
        What the weights were taken for.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.path import cross_validate_path
    >>> solver = Solver("squared", signs=+1, lam=0, fit_intercept=True, standardize=True)
    >>> path = cross_validate_path(solver, X, y, lams=[10, 0.01, 0], cv=3)
    >>> path.scores.shape, path.best_solution.lam == path.best_lam
    ((3, 3), True)
    """

    scores: Array
    weight_kind: str | None = None  # a pickle of an earlier release does not say
    _chosen: int | None = None  # by a rule other than the best mean

    @property
    def _best(self) -> int:
        return int(np.nanargmax(self.scores.mean(axis=0))) if self._chosen is None else self._chosen

    @property
    def best_solution(self) -> Solution:
        """The solution with the best mean score, or an estimator's choice. A tie goes to the stronger penalty."""
        return self.solutions[self._best]

    @property
    def best_lam(self) -> float:
        """The `lam` of `best_solution`."""
        return self.best_solution.lam

    @property
    def best_l1(self) -> float:
        """The `l1` of `best_solution`."""
        return self.best_solution.l1
