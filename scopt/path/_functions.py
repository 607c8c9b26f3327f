"""The public functions of this package."""

from typing import Any

import numpy as np

from .._fit.sample import observe, read_sample
from .._fit.setup import Setup
from .._fit.twins import MatrixCells
from .._utils.checks import ignoring_underflow
from .._utils.progress import Counter
from .._utils.warnings import warn
from ..inputs.features import read_features, read_in_own_layout
from ..inputs.numbers import is_lazy, refuse_lazy
from ..inputs.targets import warn_if_reordered
from ..solver import Solver
from ._fitting import column_scales, fit_grid
from ._grid import read_grid, read_points
from ._results import CrossValidatedPath, Path

_STILL_RISING = 1e-3  # of the range of the mean scores, over the last tenth of the grid


@ignoring_underflow
def solve_path(
    solver: Solver, X: Any, y: Any, *, lams: Any = None, l1s: Any = None, sample_weight: Any = None, offset: Any = None
) -> Path:
    """Solve for each `lam` or each `l1`, from the largest down.

    Parameters
    ----------
    solver : scopt.Solver
        Gives every other option. Its budgets are for each fit, though points that are solved together pool their time.
        `verbose` shows one bar for all.
    X, y : array-like
        As in `scopt.Solver.solve`.
    lams : int or array-like, optional
        The values, in any order; or how many to space evenly on a log scale, from the rows' mean squared norm down to
        about ``1 / max(n_rows, 1000)``, and further for short rows. Both ends allow for the scale of the loss. The
        default is 100, unless `l1s` is given.
    l1s : int or array-like, optional
        The values, in any order; or how many to space evenly on a log scale, from the smallest `l1` that zeroes every
        penalised coefficient down to 1e-4 of that, or 1e-2 with no more rows than columns. `lam` stays the solver's,
        unless `lams` is a list of the same length, which pairs them.
    sample_weight, offset : array-like of shape (n_rows,), optional
        As in `scopt.Solver.solve`.

    Returns
    -------
    Path
        A certified solution for each point.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.path import solve_path
    >>> solver = Solver("squared", signs=+1, lam=0, fit_intercept=True, standardize=True)
    >>> (solve_path(solver, X, y, l1s=4).coefs != 0).sum(axis=1)
    array([0, 5, 5, 5])
    """
    _check_arguments(solver, lams, l1s)
    if l1s is not None and not is_lazy(X):
        X = read_in_own_layout(X, solver.n_threads)
    setup = Setup(solver, X, y, sample_weight, offset)
    grid, scales = read_grid(setup, lams, l1s), column_scales(setup)
    with Counter(len(grid.lams), solver.verbose) as counter:
        fits = fit_grid(setup, grid, counter)
    fits.report()
    fits.advise()
    return Path(lams=grid.lams, solutions=fits.solutions, _scales=scales)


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
    weight_kind: str = "auto",
    offset: Any = None,
    n_jobs: int | None = None,
) -> CrossValidatedPath:
    """Choose `lam` or `l1` by cross-validation. Needs the ``sklearn`` extra.

    Parameters
    ----------
    solver : scopt.Solver
        As in `solve_path`. Each fold is standardised by its own training rows.
    X, y : array-like
        As in `scopt.Solver.solve`, but not Dask collections.
    lams, l1s : int or array-like, optional
        As in `solve_path`. Every fold uses the values that were chosen for all the rows.
    cv : int, scikit-learn splitter, iterable of (train, test), or array-like of shape (n_rows,)
        An integer gives that many unshuffled folds, stratified for classification. They keep `groups` whole, and divide
        the counts of a contingency table. An array gives each row's fold, or -1 for a row that is never held out. A
        class that a training fold lacks gets the probability 0.
    scoring : str or callable, optional
        A scikit-learn scorer. The default is accuracy, R^2 for regression, or minus the mean deviance for a log link.
        A fold in which y does not vary, as in leave-one-out, takes its R^2 against the variance of all of y.
    groups : array-like, optional
        A label for each row. A splitter is given them, and a number of folds never splits a group.
    sample_weight : array-like, optional
        Weights both the fits and the scores.
    weight_kind : {"auto", "counts", "sampling", "precisions"}
        What `sample_weight` stands for, and so how much evidence the rows hold. "auto" decides from the table, and
        takes exact copies of a row for one observation. "counts" takes every row as independent. See :doc:`/weights`.
    offset : array-like, optional
        As in `scopt.Solver.solve`.
    n_jobs : int, optional
        Folds to run side by side, in threads.

    Returns
    -------
    CrossValidatedPath
        The path on all the rows, with the held-out scores.

    Warns
    -----
    AdviceWarning
        If the best value is at an edge of the grid, with the score still rising; if the score cannot tell the models
        apart; or if a few cells of X or y are so wild that their rows are left out of the scores.

    See Also
    --------
    scopt.estimators.SignConstrainedRegressorCV : Also extends the grid, and is steadier on few rows.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.path import cross_validate_path
    >>> solver = Solver("squared", signs=+1, lam=0, fit_intercept=True, standardize=True)
    >>> path = cross_validate_path(solver, X, y, l1s=20)
    >>> path.scores.mean(axis=0).max().round(2).item()
    0.46
    """
    from ._folds import Search, set_up_folds  # these need scikit-learn, and solve_path does not
    from ._scoring import check_scoring
    from ._splits import DEFAULT_FOLDS

    refuse_lazy(X, "cross_validate_path")
    check_scoring(scoring)
    _check_arguments(solver, lams, l1s)
    features = read_features(X) if l1s is None else read_in_own_layout(X, solver.n_threads)
    setup = Setup(solver, features, y, sample_weight, offset)
    cells, n_rows = MatrixCells(features.matrix), features.matrix.n_rows
    observations = observe(weight_kind, cells, setup.loss, n_rows, y, sample_weight, offset)
    sample = read_sample(setup, X, features, y, observations, offset)
    warn_if_reordered(features.row_labels, groups=groups, cv=cv)
    cv = DEFAULT_FOLDS if cv is None else cv
    search = Search(cv=cv, scoring=scoring, groups=groups, n_jobs=n_jobs, default_scoring=None)
    folds = set_up_folds(setup, sample, search)
    grid = read_grid(setup, lams, l1s)
    with Counter(len(grid.lams) * (len(folds.each) + 1), solver.verbose) as counter:
        fits = fit_grid(setup, grid, counter)
        fits.report()
        fits.advise()
        scores = folds.scores(grid, counter, report=True)
    if np.isnan(scores.mean(axis=0)).all():
        raise ValueError("scoring is undefined on some fold of cv for every penalty; use larger or stratified folds")
    path = CrossValidatedPath(
        lams=grid.lams,
        solutions=fits.solutions,
        scores=scores,
        weight_kind=observations.kind,
        _scales=column_scales(setup),
    )
    folds.scorer.warn_if_indifferent(scores.mean(axis=0), fits.solutions, sample)
    _warn_at_edge(path, starts_at_null=grid.first is not None)
    return path


def _check_arguments(solver: Solver, lams: Any, l1s: Any) -> None:
    """These checks need no data, so they come before any work."""
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a scopt.Solver, not {type(solver).__name__}")
    for name, points in (("lams", lams), ("l1s", l1s)):
        if points is not None:
            read_points(name, points)


def _warn_at_edge(path: CrossValidatedPath, starts_at_null: bool) -> None:
    (name, values), means, best = path._axis, path.scores.mean(axis=0), path._best
    last, tenth = len(values) - 1, max(len(values) // 10, 1)
    if last == 0:
        return
    if best == 0 and not starts_at_null:
        edge, inner = "largest", tenth
    elif best == last and values[-1] > 0:
        edge, inner = "smallest", last - tenth
    else:
        return
    if means[best] - means[inner] > _STILL_RISING * np.ptp(means[np.isfinite(means)]):
        warn(
            f"The best {name}, {values[best]:.3g}, is the {edge} on the grid, and the score is still rising at that "
            f"edge. Pass wider {name}s, or use one of the CV estimators."
        )
