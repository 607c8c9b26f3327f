"""Fits over a range of `lam` or `l1`, each helped by those before it, and the choice among them by cross-validation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._checks import check_integer, ignoring_underflow
from ._fitting import Fitting
from ._path_fitting import default_lams, largest_useful_l1, solve_points
from ._progress import Counter
from ._types import Array
from .inputs.features import read_features
from .inputs.numbers import as_floats, refuse_lazy
from .solution import Solution
from .solver import Solver

__all__ = ["CrossValidatedPath", "Path", "cross_validate_path", "solve_path"]

MOST_POINTS = 100_000
_DEFAULT_POINTS = 100
_L1_RANGE_IF_TALL, _L1_RANGE_IF_WIDE = 1e-4, 1e-2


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

    @property
    def best_solution(self) -> Solution:
        """The solution with the best mean score. A tie goes to the stronger penalty."""
        return self.solutions[int(np.nanargmax(self.scores.mean(axis=0)))]

    @property
    def best_lam(self) -> float:
        """The `lam` of `best_solution`."""
        return self.best_solution.lam

    @property
    def best_l1(self) -> float:
        """The `l1` of `best_solution`."""
        return self.best_solution.l1


class _Grid(NamedTuple):
    lams: Array
    l1s: Array
    first: Any = None  # the first point's answer, if finding the grid gave it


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
    grid = _read_grid(fitting, lams, l1s)
    with Counter(len(grid.lams), solver.verbose) as counter:
        return Path(lams=grid.lams, solutions=solve_points(fitting, grid.lams, grid.l1s, counter.advance, grid.first))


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
    """
    from ._folds import Folds
    from ._scoring import Scorer

    refuse_lazy(X, "cross_validate_path")
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be one scorer, as a name or a callable, not {scoring!r}")
    features = read_features(X)
    fitting = _fitting(solver, features, y, sample_weight, offset, lams, l1s)
    folds, grid = Folds(fitting, X, features, y, sample_weight, offset, cv, groups), _read_grid(fitting, lams, l1s)
    with Counter(len(grid.lams) * (len(folds.splits) + 1), solver.verbose) as counter:
        solutions = solve_points(fitting, grid.lams, grid.l1s, counter.advance, grid.first)
        scorer = Scorer(scoring, solutions[0], folds.y, folds.weights, solver.positive_class)
        scores = folds.scores(scorer, grid.lams, grid.l1s, counter.advance, n_jobs)
    if np.isnan(scores.mean(axis=0)).all():
        raise ValueError("scoring is undefined on some fold of cv for every penalty; use larger or stratified folds")
    return CrossValidatedPath(lams=grid.lams, solutions=solutions, scores=scores)


def _fitting(solver: Solver, X: Any, y: Any, sample_weight: Any, offset: Any, lams: Any, l1s: Any) -> Fitting:
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a scopt.Solver, not {type(solver).__name__}")
    for name, points in (("lams", lams), ("l1s", l1s)):  # before any work
        if points is not None:
            _read_points(name, points)
    return Fitting(solver, X, y, sample_weight, offset)


def _read_points(name: str, points: Any) -> int | Array:
    is_count = isinstance(points, int | np.integer)
    count = (
        check_integer(name, points, 1) if is_count else len(points) if isinstance(points, range) else np.size(points)
    )
    if count > MOST_POINTS:
        raise ValueError(
            f"{name} asks for {count:,} fits, and a path takes at most {MOST_POINTS:,}; "
            "an integer is a count, so put a single value in a list"
        )
    if is_count:
        return count
    values = as_floats(points, name).astype(np.float64)
    if values.ndim != 1 or count == 0 or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"{name} must be a count, or a list of finite numbers of at least 0, not {points!r}")
    return values


def _read_grid(fitting: Fitting, lams: Any, l1s: Any) -> _Grid:
    if l1s is None:
        points = _read_points("lams", _DEFAULT_POINTS if lams is None else lams)
        lams = default_lams(fitting, points) if isinstance(points, int) else np.sort(points)[::-1].copy()
        return _Grid(lams, np.full(len(lams), fitting.options.l1))

    points = _read_points("l1s", l1s)
    count = points if isinstance(points, int) else len(points)
    lams = np.full(count, fitting.lam) if lams is None else _read_points("lams", lams)
    if isinstance(lams, int) or len(lams) != count:
        raise ValueError(f"with l1s, lams must be left out, or be a list with one value for each of the {count} l1s")
    if not isinstance(points, int):
        order = np.lexsort((-lams, -points))
        return _Grid(lams[order], points[order])
    largest, *first = largest_useful_l1(fitting, float(lams[0]))
    span = _L1_RANGE_IF_TALL if fitting.data.n_rows > fitting.data.n_features else _L1_RANGE_IF_WIDE
    return _Grid(lams, largest * np.geomspace(1, span, count), first)
