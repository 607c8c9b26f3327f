"""How much a fit would change with another sample of the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._fit import single
from ._fit.diagnosis import Complaint, diagnose_one_of_many
from ._fit.options import draw_seed
from ._fit.results import solution_of
from ._fit.running import fit_problem
from ._fit.sample import Sample, read_sample
from ._fit.setup import Setup
from ._utils.checks import check_integer, check_number, ignoring_underflow
from ._utils.progress import Counter
from ._utils.threads import count_threads, map_in_threads
from ._utils.types import Array
from ._utils.warnings import AdviceWarning, warn
from .inputs.features import read_features, read_for_prediction
from .inputs.numbers import refuse_lazy
from .inputs.targets import read_groups, read_offset
from .matrix.products import as_operator
from .solution import Solution
from .solver import Solver
from .stopping import ConvergenceWarning

__all__ = ["Bootstrap", "bootstrap"]

_MOST_DRAWS = 200  # for one resample that holds every class
_SCORES_AT_ONCE = 2**21


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bootstrap:
    """The result of `bootstrap`. Its intervals are percentiles of the resamples.

    Attributes
    ----------
    solution : scopt.Solution
        The fit on the rows as they are.
    coefs, intercepts : ndarray
        Each resample's, stacked along a first axis.
    binding_share : ndarray, shaped like ``solution.coef``
        The share of the resamples in which each constraint binds.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.resampling import bootstrap
    >>> solver = Solver("squared", signs=+1, lam=0, fit_intercept=True)
    >>> result = bootstrap(solver, X[["bmi", "s3"]], y, n_resamples=200)
    >>> result.coefs.shape, result.predict_interval(X.head(3)).shape
    ((200, 2), (2, 3))
    """

    solution: Solution
    coefs: Array
    intercepts: Array
    binding_share: Array

    def __repr__(self) -> str:
        return f"Bootstrap({len(self.coefs)} resamples of {self.solution!r})"

    def coef_interval(self, level: float = 0.95) -> Array:
        """Compute an interval for each coefficient.

        Parameters
        ----------
        level : float
            The share of the resamples that each interval holds.

        Returns
        -------
        ndarray
            The lower ends and the upper ends, each shaped like ``solution.coef``.
        """
        return _ends(self.coefs, level)

    def intercept_interval(self, level: float = 0.95) -> Array:
        """Compute an interval for the intercept.

        Parameters
        ----------
        level : float
            The share of the resamples that each interval holds.

        Returns
        -------
        ndarray
            The lower end and the upper end, each shaped like ``solution.intercept``.
        """
        return _ends(self.intercepts, level)

    @ignoring_underflow
    def predict_interval(self, X: Any, level: float = 0.95, *, offset: Any = None) -> Array:
        """Compute an interval for the model's value in each row. It does not cover a new observation.

        That value is the prediction of a regression, the probability of the positive class under the logistic loss and
        of each class under softmax, and the score under a hinge.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.
        level : float
            The share of the resamples that each interval holds.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (2, n_rows) or (2, n_rows, n_classes)
            The lower ends and the upper ends.
        """
        refuse_lazy(X, "predict_interval")
        solution, link = self.solution, self.solution.loss._link
        solution._check_offset(X, offset)
        rows = as_operator(read_for_prediction(X, solution.feature_names, solution.coef.shape[-1]))
        offsets = read_offset(0.0 if offset is None else offset, rows.shape[0])
        coefs, step = self.coefs.reshape(-1, rows.shape[1]), _SCORES_AT_ONCE // self.intercepts.size + 1
        parts = []
        for first in range(0, max(rows.shape[0], 1), step):
            z = rows[first : first + step] @ coefs.T + self.intercepts.ravel() + offsets[first : first + step, None]
            if link.probabilities is not None and solution.coef.ndim == 1:
                z = link.probabilities(z.ravel())[:, 1]
            elif link.probabilities is not None:
                z = link.probabilities(z.reshape(-1, len(solution.coef)))
            parts.append(_ends(np.moveaxis(link.mean(z).reshape(-1, *self.intercepts.shape), 1, 0), level))
        return np.concatenate(parts, axis=1)

    def table(self, level: float = 0.95) -> Any:
        """Tabulate the coefficients with their intervals. Needs pandas.

        Parameters
        ----------
        level : float
            The share of the resamples that each interval holds.

        Returns
        -------
        pandas.DataFrame
            That of `scopt.Solution.table`, with the columns ``lower``, ``upper`` and ``binding_share``.
        """
        table = self.solution.table()
        ends = np.concatenate([self.coef_interval(level), self.intercept_interval(level)[..., None]], axis=-1)
        table.insert(1, "lower", ends[0].ravel())
        table.insert(2, "upper", ends[1].ravel())
        table["binding_share"] = np.pad(np.atleast_2d(self.binding_share), [(0, 0), (0, 1)]).ravel()
        return table


def _ends(draws: Array, level: float) -> Array:
    tail = (1 - check_number("level", level, below=1)) / 2
    return np.quantile(draws, [tail, 1 - tail], axis=0)


@ignoring_underflow
def bootstrap(
    solver: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 1000,
    groups: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Bootstrap:
    """Refit on rows drawn with replacement. A resample is a set of weights, and starts from the fit on all the rows.

    Parameters
    ----------
    solver : scopt.Solver, or a fitted estimator of `scopt.estimators`
        Its penalties, class weights and any transformer stay as they are on all the rows. With `verbose`, one bar
        shows the resamples.
    X, y : array-like
        As in `scopt.Solver.solve`, but not Dask collections.
    n_resamples : int
        A resample that lacks a class is drawn again.
    groups : array-like of shape (n_rows,), optional
        Draw whole groups instead of rows.
    sample_weight, offset : array-like of shape (n_rows,), optional
        As in `scopt.Solver.solve`. A row is drawn whole, with its weight.
    n_jobs : int, optional
        Resamples to fit side by side, in threads; -1 for one per core. The result does not depend on it.
    random_state : int, numpy.random.Generator or None
        Seeds the draws.

    Returns
    -------
    Bootstrap
        The resamples' coefficients, and intervals from them.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.resampling import bootstrap
    >>> solver = Solver("squared", signs=+1, lam=0, fit_intercept=True)
    >>> result = bootstrap(solver, X[["bmi", "s3"]], y, n_resamples=200)
    >>> result.binding_share
    array([0., 1.])
    """
    refuse_lazy(X, "bootstrap")
    if hasattr(solver, "_as_problem"):
        solver, X, sample_weight = solver._as_problem(X, y, sample_weight)
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a scopt.Solver or one of scopt.estimators, not {type(solver).__name__}")
    count, n_threads = check_integer("n_resamples", n_resamples, 2), count_threads(n_jobs)
    seeds, features = _draw_seeds(random_state, count), read_features(X)
    whole = Setup(replace(solver, verbose=False), features, y, sample_weight, offset)
    solution = single.solve(whole)
    sample = read_sample(whole, X, features, y, sample_weight, offset)
    draw_weights = _Draw(sample, groups)
    # The default lam depends on the sum of the weights, which differs between resamples, so it is held fixed.
    options = whole.resolved_options(0 if solution.coef.ndim == 1 else slice(None))
    options = replace(options, lam=solution.lam, random_state=draw_seed(solver.random_state))
    coefs, intercepts = np.empty((count, *solution.coef.shape)), np.empty((count, *np.shape(solution.intercept)))
    binds = np.empty(coefs.shape, bool)

    def refit(number: int) -> Complaint | None:
        weights = draw_weights(np.random.default_rng(seeds[number]))
        setup = Setup(options, sample.features, sample.y, weights, sample.offset)
        fit = fit_problem(setup, setup.pose(), earlier=solution)
        own = solution_of(setup, fit)
        coefs[number], intercepts[number], binds[number] = own.coef, own.intercept, own.multipliers > 0
        counter.advance()
        return diagnose_one_of_many(setup, fit)

    with Counter(count, solver.verbose) as counter:
        complaints = [complaint for complaint in map_in_threads(refit, range(count), n_threads) if complaint]
    if complaints:
        all_converged = all(complaint.category is AdviceWarning for complaint in complaints)
        message = f"{len(complaints)} of {count} resamples need attention. In one of them: {complaints[0].message}"
        warn(message, AdviceWarning if all_converged else ConvergenceWarning)
    return Bootstrap(solution=solution, coefs=coefs, intercepts=intercepts, binding_share=binds.mean(axis=0))


def _draw_seeds(random_state: Any, count: int) -> Array:
    """Each resample has its own seed, so that the result does not depend on the threads."""
    if not isinstance(random_state, np.random.Generator | np.random.RandomState | None):
        random_state = check_integer("random_state", random_state, 0)
    source = random_state if isinstance(random_state, np.random.RandomState) else np.random.default_rng(random_state)
    return np.frombuffer(source.bytes(8 * count), np.uint64)


class _Draw:
    """Draws a resample's weights. Rows of weight 0 are no part of the sample."""

    def __init__(self, sample: Sample, groups: Any) -> None:
        self.weights = sample.weights_or_ones()
        self.rows = np.flatnonzero(self.weights)
        units = self.rows if groups is None else read_groups(groups, sample.n_rows)[self.rows]
        _, self.groups = np.unique(units, return_inverse=True)
        self.n_groups = int(self.groups.max()) + 1
        if self.n_groups < 2:
            raise ValueError("bootstrap needs at least two rows of weight above 0, in different groups")
        self.labels = None if sample.class_index is None else np.unique(sample.y[self.rows], return_inverse=True)[1]

    def __call__(self, rng: np.random.Generator) -> Array:
        for _ in range(_MOST_DRAWS):
            counts = np.bincount(rng.integers(self.n_groups, size=self.n_groups), minlength=self.n_groups)[self.groups]
            if self.labels is None or np.bincount(self.labels, counts).all():
                weights = self.weights.copy()
                weights[self.rows] *= counts
                return weights
        raise ValueError("y has so many rare classes that hardly any resample holds them all; merge or drop some")
