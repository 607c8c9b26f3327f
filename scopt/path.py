"""Fits over a range of `lam`, each started from those before it, and the choice among them by cross-validation."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._checks import check_integer
from ._types import Array
from .inputs.box import read_tables
from .inputs.numbers import as_floats, refuse_lazy
from .problem.dataset import Dataset
from .solution import Solution
from .solver import Solver

__all__ = ["CrossValidatedPath", "Path", "cross_validate_path", "solve_path"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Path:
    """The result of `solve_path`.

    Attributes
    ----------
    lams : ndarray
        From the largest to the smallest.
    solutions : list of scopt.Solution
        One for each of `lams`, with its own certificate.
    """

    lams: Array
    solutions: list[Solution]

    @property
    def coefs(self) -> Array:
        """Every solution's `coef`, stacked along a first axis."""
        return np.array([solution.coef for solution in self.solutions])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.lams)} values of lam from {self.lams[0]:.3g} to {self.lams[-1]:.3g})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidatedPath(Path):
    """The result of `cross_validate_path`: a `Path` on all the rows, with held-out scores.

    Attributes
    ----------
    scores : ndarray of shape (n_splits, n_lams)
        Higher is better.
    """

    scores: Array

    @property
    def best_solution(self) -> Solution:
        """The solution with the best mean score. A tie goes to the larger `lam`."""
        return self.solutions[int(np.nanargmax(self.scores.mean(axis=0)))]

    @property
    def best_lam(self) -> float:
        """The `lam` of `best_solution`."""
        return self.best_solution.lam


def solve_path(solver: Solver, X: Any, y: Any, *, lams: Any = 100, sample_weight: Any = None) -> Path:
    """Solve for each `lam`, from the largest down.

    Parameters
    ----------
    solver : scopt.Solver
        Gives every option but `lam`. Its budgets hold for each fit.
    X, y, sample_weight
        As in `scopt.Solver.solve`.
    lams : int or array-like
        The values, in any order; or how many to space evenly on a log scale, from the rows' mean squared norm down to
        about ``1 / max(n_rows, 1000)``, and further for short rows. Both ends allow for the scale of the loss.

    Returns
    -------
    Path
    """
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a scopt.Solver, not {type(solver).__name__}")
    data = solver._read(X, y, sample_weight)
    values = _read_lams(lams, solver, data)
    solutions: list[Solution] = []
    seed = solver._seed()
    for number, lam in enumerate(values):  # a fresh seed for each, because a repeated order of rows converges slowly
        started = time.perf_counter()
        guess = _predict_solution(solutions, lam, data.kernel.gamma >= 0.5)
        solutions.append(replace(solver, lam=lam, random_state=seed + number)._fit(data, guess, started))
    return Path(lams=values, solutions=solutions)


def _read_lams(lams: Any, solver: Solver, data: Dataset) -> Array:
    if isinstance(lams, int | np.integer):
        size, unit = data.statistics.mean_squared_norm or 1.0, replace(solver, lam=1.0)._pose(data).score_per_alpha
        # One huge column must not lift the lower end above the values that suit the others.
        smallest = min(size, 1.0) / max(data.shape[0], 1000)
        return np.geomspace(size / unit, smallest / unit, check_integer("lams", lams, 1))
    values = as_floats(lams, "lams").astype(np.float64)
    if values.ndim != 1 or len(values) == 0 or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"lams must be a count, or a list of finite numbers above 0, not {lams!r}")
    return np.sort(values)[::-1].copy()


def _predict_solution(done: list[Solution], lam: float, smooth: bool) -> Solution | None:
    """Extend the last solutions a short way to `lam`, along a line in log(lam), or a parabola for a smooth loss."""
    if not done:
        return None
    known = done[-3:] if smooth else done[-2:]
    places = np.log([solution.lam / lam for solution in known])
    if not 0 < places[-1] <= min(1, 2 * np.min(-np.diff(places), initial=np.inf)):
        return done[-1]
    shares = [np.prod([other / (other - place) for other in places if other != place]) for place in places]
    mixed: dict[str, Any] = {
        name: sum(share * getattr(solution, name) for share, solution in zip(shares, known))
        for name in ("coef", "intercept", "dual_coef")
    }
    return replace(done[-1], **mixed)


def _for_classes(solver: Solver, whole: Solution, labels: Array) -> Solver:
    """The solver for a fold that may lack some of the classes that its signs and bounds mention."""
    if whole.coef.ndim == 1 or whole.classes is None:
        return solver
    tables = read_tables(solver.signs, solver.bounds, whole.feature_names, whole.coef.shape[1], whole.classes)
    signs, lower, upper = (table.T[np.isin(whole.classes, labels)] for table in tables)
    return replace(solver, signs=signs, bounds=None if solver.bounds is None else (lower, upper))


def cross_validate_path(
    solver: Solver,
    X: Any,
    y: Any,
    *,
    lams: Any = 100,
    cv: Any = 5,
    scoring: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
) -> CrossValidatedPath:
    """Choose `lam` by cross-validation. Needs the ``sklearn`` extra.

    Parameters
    ----------
    solver, X, y, lams
        As in `solve_path`.
    cv : int, scikit-learn splitter or iterable of (train, test)
        An integer gives that many folds, stratified for classification.
    scoring : str or callable, optional
        A scikit-learn scorer. The default is accuracy, or R^2 for regression.
    groups : array-like, optional
        Passed to the splitter.
    sample_weight : array-like, optional
        Weights both the fits and the scores.
    n_jobs : int, optional
        Folds to run side by side, in threads.

    Returns
    -------
    CrossValidatedPath
    """
    from scipy import sparse
    from sklearn.metrics import check_scoring
    from sklearn.model_selection import check_cv
    from sklearn.utils import _safe_indexing
    from sklearn.utils.parallel import Parallel, delayed

    from .estimators import _as_estimator

    refuse_lazy(X, "cross_validate_path")
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be one scorer, as a name or a callable, not {scoring!r}")
    path = solve_path(solver, X, y, lams=lams, sample_weight=sample_weight)
    X, y = X.tocsr() if sparse.issparse(X) else X, np.ravel(y)
    weights = None if sample_weight is None else np.ravel(sample_weight)
    splitter = check_cv(cv, y, classifier=path.solutions[0].classes is not None)
    scorer = check_scoring(_as_estimator(path.solutions[0]), scoring)

    def score_fold(train: Array, test: Array) -> list[float]:
        train_weights = None if weights is None else weights[train]
        own = _for_classes(solver, path.solutions[0], y[train] if weights is None else y[train][weights[train] > 0])
        fold = solve_path(own, _safe_indexing(X, train), y[train], lams=path.lams, sample_weight=train_weights)
        held_out, extra = _safe_indexing(X, test), {} if weights is None else {"sample_weight": weights[test]}
        return [scorer(_as_estimator(solution), held_out, y[test], **extra) for solution in fold.solutions]

    folds = (delayed(score_fold)(train, test) for train, test in splitter.split(X, y, groups))
    scores = np.array(Parallel(n_jobs=n_jobs, prefer="threads")(folds), dtype=float)
    if scores.size == 0 or np.isnan(scores.mean(axis=0)).all():
        raise ValueError("scoring is undefined on some fold of cv for every lam; use larger or stratified folds")
    return CrossValidatedPath(lams=path.lams, solutions=path.solutions, scores=scores)
