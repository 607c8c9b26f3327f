"""How much a fit would change with another sample of the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._checks import check_integer, check_number, ignoring_underflow
from ._fitting import Fitting
from ._progress import Counter
from ._threads import count_threads, map_in_threads
from ._types import Array
from ._warnings import AdviceWarning, warn
from .inputs.features import read_features, read_for_prediction
from .inputs.numbers import refuse_lazy
from .inputs.targets import read_groups, read_offset, read_target, read_weights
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
    """

    solution: Solution
    coefs: Array
    intercepts: Array
    binding_share: Array

    def __repr__(self) -> str:
        return f"Bootstrap({len(self.coefs)} resamples of {self.solution!r})"

    def coef_interval(self, level: float = 0.95) -> Array:
        """The lower ends and the upper ends, each shaped like ``solution.coef``."""
        return _ends(self.coefs, level)

    def intercept_interval(self, level: float = 0.95) -> Array:
        """The lower and the upper end."""
        return _ends(self.intercepts, level)

    @ignoring_underflow
    def predict_interval(self, X: Any, level: float = 0.95, *, offset: Any = None) -> Array:
        """The lower ends and the upper ends for each row. They cover the model's value, not a new observation.

        That value is the prediction of a regression, the probability of the positive class under the logistic loss and
        of each class under softmax, and the score under a hinge.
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
            if link.probabilities is not None:
                z = (
                    link.probabilities(z.ravel())[:, 1]
                    if self.coefs.ndim == 2
                    else link.probabilities(z.reshape(-1, len(solution.coef)))
                )
            parts.append(_ends(np.moveaxis(link.mean(z).reshape(-1, *self.intercepts.shape), 1, 0), level))
        return np.concatenate(parts, axis=1)

    def table(self, level: float = 0.95) -> Any:
        """`scopt.Solution.table`, with the ends of each interval and the share in which each constraint binds."""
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
    X, y, sample_weight, offset
        As in `scopt.Solver.solve`, but not Dask collections. A row is drawn whole, with its weight.
    n_resamples : int
        A resample that lacks a class is drawn again.
    groups : array-like of shape (n_rows,), optional
        Draw whole groups instead of rows.
    n_jobs : int, optional
        Resamples to fit side by side, in threads; -1 for one per core. The result does not depend on it.
    random_state : int, numpy.random.Generator or None

    Returns
    -------
    Bootstrap
    """
    refuse_lazy(X, "bootstrap")
    if hasattr(solver, "_as_problem"):
        solver, X, sample_weight = solver._as_problem(X, y, sample_weight)
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a scopt.Solver or one of scopt.estimators, not {type(solver).__name__}")
    count, n_threads = check_integer("n_resamples", n_resamples, 2), count_threads(n_jobs)
    if not isinstance(random_state, np.random.Generator | np.random.RandomState | None):
        random_state = check_integer("random_state", random_state, 0)
    source = random_state if isinstance(random_state, np.random.RandomState) else np.random.default_rng(random_state)
    seeds, features = np.frombuffer(source.bytes(8 * count), np.uint64), read_features(X)
    whole, n_rows = Fitting(replace(solver, verbose=False), features, y, sample_weight, offset), features.matrix.n_rows
    solution, y = whole.solve(), read_target(y, whole.loss, n_rows)
    weights = np.ones(n_rows) if sample_weight is None else read_weights(sample_weight, n_rows)
    offset = None if offset is None else read_offset(offset, n_rows)
    draw = _Draw(np.arange(n_rows) if groups is None else read_groups(groups, n_rows), weights, y, solution.classes)
    options = replace(
        whole.with_tables(0 if solution.coef.ndim == 1 else slice(None)), lam=solution.lam, random_state=whole.seed()
    )
    features = features._replace(row_labels=None)
    coefs, intercepts = np.empty((count, *solution.coef.shape)), np.empty((count, *np.shape(solution.intercept)))
    binds, converged = np.empty(coefs.shape, bool), np.empty(count, bool)

    def refit(number: int) -> str | None:
        fitting = Fitting(options, features, y, draw(np.random.default_rng(seeds[number])), offset)
        own, message = fitting.solve_quietly(solution)
        coefs[number], intercepts[number], binds[number] = own.coef, own.intercept, own.multipliers > 0
        converged[number] = own.converged
        counter.advance()
        return message

    with Counter(count, solver.verbose) as counter:
        messages = [message for message in map_in_threads(refit, range(count), n_threads) if message]
    if messages:
        kind = AdviceWarning if converged.all() else ConvergenceWarning
        warn(f"{len(messages)} of {count} resamples need attention. In one of them: {messages[0]}", kind)
    return Bootstrap(solution=solution, coefs=coefs, intercepts=intercepts, binding_share=binds.mean(axis=0))


class _Draw:
    """A resample's weights. Rows of weight 0 are no part of the sample."""

    def __init__(self, groups: Array, weights: Array, y: Array, classes: Array | None) -> None:
        self.weights, self.rows = weights, np.flatnonzero(weights)
        _, self.groups = np.unique(groups[self.rows], return_inverse=True)
        self.n_groups = int(self.groups.max()) + 1
        if self.n_groups < 2:
            raise ValueError("bootstrap needs at least two rows of weight above 0, in different groups")
        self.labels = None if classes is None else np.unique(y[self.rows], return_inverse=True)[1]

    def __call__(self, rng: np.random.Generator) -> Array:
        for _ in range(_MOST_DRAWS):
            counts = np.bincount(rng.integers(self.n_groups, size=self.n_groups), minlength=self.n_groups)[self.groups]
            if self.labels is None or np.bincount(self.labels, counts).all():
                weights = self.weights.copy()
                weights[self.rows] *= counts
                return weights
        raise ValueError("y has so many rare classes that hardly any resample holds them all; merge or drop some")
