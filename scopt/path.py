"""Fits over a range of `lam` or `l1`, each helped by those before it, and the choice among them by cross-validation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import ignoring_underflow
from ._fitting import Fitting
from ._grid import read_grid, read_points
from ._path_fitting import solve_points
from ._progress import Counter
from ._types import Array
from ._warnings import warn
from .inputs.features import read_features
from .inputs.numbers import refuse_lazy
from .solution import Solution
from .solver import Solver

__all__ = ["CrossValidatedPath", "Path", "cross_validate_path", "solve_path"]

_STILL_RISING = 1e-3  # of the range of the mean scores, over the last tenth of the grid


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Path:
    """The result of `solve_path`.

    Attributes
    ----------
    lams : ndarray
        From the largest to the smallest; or on a path of `l1s`, the `lam` that goes with each.
    solutions : list of scopt.Solution
        One for each of `lams`, with its own certificate.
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
    scores : ndarray of shape (n_splits, n_lams)
        Higher is better.
    """

    scores: Array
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


@ignoring_underflow
def solve_path(
    solver: Solver, X: Any, y: Any, *, lams: Any = None, l1s: Any = None, sample_weight: Any = None, offset: Any = None
) -> Path:
    """Solve for each `lam` or each `l1`, from the largest down.

    Parameters
    ----------
    solver : scopt.Solver
        Gives every other option. Its budgets hold for each fit, and `verbose` shows one bar for all.
    X, y, sample_weight, offset
        As in `scopt.Solver.solve`.
    lams : int or array-like, optional
        The values, in any order; or how many to space evenly on a log scale, from the rows' mean squared norm down to
        about ``1 / max(n_rows, 1000)``, and further for short rows. Both ends allow for the scale of the loss. The
        default is 100, unless `l1s` is given.
    l1s : int or array-like, optional
        The values, in any order; or how many to space evenly on a log scale, from the smallest `l1` that zeroes every
        penalised coefficient down to 1e-4 of that, or 1e-2 with no more rows than columns. `lam` stays the solver's,
        unless `lams` is a list of the same length, which pairs them.

    Returns
    -------
    Path
    """
    fitting = _fitting(solver, X, y, sample_weight, offset, lams, l1s)
    grid = read_grid(fitting, lams, l1s)
    with Counter(len(grid.lams), solver.verbose) as counter:
        solutions = solve_points(fitting, grid.lams, grid.l1s, counter.advance, grid.first)
    return Path(lams=grid.lams, solutions=solutions, _scales=_column_scales(fitting))


@ignoring_underflow
def cross_validate_path(
    solver: Solver,
    X: Any,
    y: Any,
    *,
    lams: Any = None,
    l1s: Any = None,
    cv: Any = 5,
    scoring: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    n_jobs: int | None = None,
) -> CrossValidatedPath:
    """Choose `lam` or `l1` by cross-validation. Needs the ``sklearn`` extra.

    Parameters
    ----------
    solver, X, y, lams, l1s, offset
        As in `solve_path`. Every fold uses the values that were chosen for all the rows, and is standardised alone.
    cv : int, scikit-learn splitter or iterable of (train, test)
        An integer gives that many folds, stratified for classification. A class that a training fold lacks gets the
        probability 0.
    scoring : str or callable, optional
        A scikit-learn scorer. The default is accuracy, R^2 for regression, or minus the mean deviance for a log link.
        A fold in which y does not vary, as in leave-one-out, takes its R^2 against the variance of all of y.
    groups : array-like, optional
        Passed to the splitter.
    sample_weight : array-like, optional
        Weights both the fits and the scores.
    n_jobs : int, optional
        Folds to run side by side, in threads.

    Returns
    -------
    CrossValidatedPath

    Warns
    -----
    AdviceWarning
        If the best value is at an edge of the grid, with the score still rising.
    """
    from ._folds import Folds
    from ._scoring import check_scoring

    refuse_lazy(X, "cross_validate_path")
    check_scoring(scoring)
    features = read_features(X)
    fitting = _fitting(solver, features, y, sample_weight, offset, lams, l1s)
    folds, grid = Folds(fitting, X, features, y, sample_weight, offset, cv, groups), read_grid(fitting, lams, l1s)
    with Counter(len(grid.lams) * (len(folds.splits) + 1), solver.verbose) as counter:
        solutions = solve_points(fitting, grid.lams, grid.l1s, counter.advance, grid.first)
        scorer = folds.scorer(scoring, solutions[0])
        scores = folds.scores(scorer, grid.lams, grid.l1s, counter.advance, n_jobs)
    if np.isnan(scores.mean(axis=0)).all():
        raise ValueError("scoring is undefined on some fold of cv for every penalty; use larger or stratified folds")
    path = CrossValidatedPath(lams=grid.lams, solutions=solutions, scores=scores, _scales=_column_scales(fitting))
    _warn_at_edge(path, starts_at_null=grid.first is not None)
    return path


def _fitting(solver: Solver, X: Any, y: Any, sample_weight: Any, offset: Any, lams: Any, l1s: Any) -> Fitting:
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a scopt.Solver, not {type(solver).__name__}")
    for name, points in (("lams", lams), ("l1s", l1s)):  # before any work
        if points is not None:
            read_points(name, points)
    return Fitting(solver, X, y, sample_weight, offset)


def _column_scales(fitting: Fitting) -> Array:
    return np.sqrt(fitting.data.column_variances)


def _warn_at_edge(path: CrossValidatedPath, starts_at_null: bool) -> None:
    (name, values), means, best = path._axis, path.scores.mean(axis=0), path._best
    last, inward = len(values) - 1, max(len(values) // 10, 1)
    at_top, at_bottom = best == 0 and not starts_at_null, best == last and values[-1] > 0
    if last and (at_top or at_bottom):
        finite = means[np.isfinite(means)]
        if means[best] - means[inward if at_top else last - inward] > _STILL_RISING * np.ptp(finite):
            warn(
                f"The best {name}, {values[best]:.3g}, is the {'largest' if at_top else 'smallest'} on the grid, and "
                f"the score is still rising at that edge. Pass wider {name}s, or use one of the CV estimators."
            )
