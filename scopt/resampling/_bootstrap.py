"""Refits a model on resamples of its rows."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._fit import single
from .._fit.diagnosis import Complaint, diagnose_one_of_many
from .._fit.options import draw_seed
from .._fit.results import solution_of
from .._fit.row_order import warn_if_neighbours_err_together
from .._fit.running import fit_problem
from .._fit.sample import combine_weights
from .._fit.setup import Setup
from .._utils.checks import check_integer, ignoring_underflow
from .._utils.progress import Counter
from .._utils.threads import count_threads, map_in_threads
from .._utils.types import Array
from .._utils.warnings import AdviceWarning, warn
from ..inputs.frames import row_labels
from ..inputs.numbers import refuse_lazy
from ..inputs.targets import warn_if_reordered
from ..stopping import ConvergenceWarning
from ._draws import Draws
from ._neighbours import warn_if_neighbours_bind
from ._rare_columns import RareColumns
from ._refit import as_refit
from ._result import Bootstrap

_MOST_RESAMPLES = 1_000_000
_MOST_STORED = 2**29  # coefficients in all the resamples, which then take 4.3 GB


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
    weight_kind: str = "auto",
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Bootstrap:
    """Refit on rows drawn with replacement. A resample is a set of weights, and starts from the fit on all the rows.

    Parameters
    ----------
    solver : scopt.Solver, or a fitted estimator of `scopt.estimators` or `scopt.additive`
        Its penalties, class weights, knots and any transformer stay as they are on all the rows. With `verbose`, one
        bar shows the resamples.
    X, y : array-like
        As in `scopt.Solver.solve`, but not Dask collections.
    n_resamples : int
        At most a million. One that lacks a class, or all the rows of a rare dummy, is drawn again.
    groups : array-like of shape (n_rows,), optional
        Draw whole groups instead of rows.
    sample_weight, offset : array-like of shape (n_rows,), optional
        As in `scopt.Solver.solve`. Pass those that an estimator was fitted with.
    weight_kind : {"auto", "counts", "sampling", "precisions"}
        With counts, the observations that they count are resampled, as are the trials of the binomial loss. Otherwise a
        row is drawn whole. "auto" takes an estimator's own choice, or decides from the table. See :doc:`/weights`.
    n_jobs : int, optional
        Resamples to fit side by side, in threads; -1 for one per core. The result does not depend on it.
    random_state : int, numpy.random.Generator or None
        Seeds the draws.

    Returns
    -------
    Bootstrap
        The resamples' coefficients, and intervals from them.

    Warns
    -----
    AdviceWarning
        If constraints that bind in only some resamples shift the intervals of other coefficients.

    See Also
    --------
    scopt.inference.infer : Intervals that keep their coverage under constraints.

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
    count, n_threads = check_integer("n_resamples", n_resamples, 2), count_threads(n_jobs)
    if count > _MOST_RESAMPLES:
        raise ValueError(f"n_resamples must be at most {_MOST_RESAMPLES:,}, not {count:,}; a few thousand are enough")
    warn_if_reordered(row_labels(X), groups=groups)
    problem = as_refit(solver, X, y, sample_weight, offset)
    given, features, sample_weight, class_factors, additive, *_ = problem
    seeds = _draw_seeds(random_state, count)
    set_up = partial(Setup, scale_columns=additive is None)
    whole = set_up(replace(given, verbose=False), features, y, combine_weights(sample_weight, class_factors), offset)
    if count * whole.signs.size > _MOST_STORED:
        raise ValueError(
            f"n_resamples={count:,} is too many for {whole.signs.size:,} coefficients, since all are kept; "
            f"it can be at most {_MOST_STORED // whole.signs.size:,}"
        )
    solution = single.solve(whole)
    sample = problem.read_sample(whole, X, y, offset, weight_kind)
    if groups is None:
        warn_if_neighbours_err_together(solution, sample)
    draws = Draws(sample, groups, given.fit_intercept)
    # The default lam depends on the sum of the weights, which differs between resamples, so it is held fixed.
    options = whole.resolved_options(0 if solution.coef.ndim == 1 else slice(None))
    options = replace(options, lam=solution.lam, random_state=draw_seed(given.random_state))
    coefs, intercepts = np.empty((count, *solution.coef.shape)), np.empty((count, *np.shape(solution.intercept)))
    binds, lacks_column = np.empty(coefs.shape, bool), np.empty((count, len(draws.rare.columns)), bool)

    def refit(number: int) -> Complaint | None:
        weights, outcomes, lacks_column[number] = draws.draw(np.random.default_rng(seeds[number]))
        setup = set_up(options, sample.features, outcomes, weights, sample.offset)
        fit = fit_problem(setup, setup.pose(), earlier=solution)
        result = solution_of(setup, fit)
        coefs[number], intercepts[number], binds[number] = result.coef, result.intercept, result.multipliers > 0
        counter.advance()
        return diagnose_one_of_many(setup, fit)

    with Counter(count, given.verbose) as counter:
        complaints = [complaint for complaint in map_in_threads(refit, range(count), n_threads) if complaint]
    if complaints:
        all_converged = all(complaint.category is AdviceWarning for complaint in complaints)
        message = f"{len(complaints)} of {count} resamples need attention. In one of them: {complaints[0].message}"
        warn(message, AdviceWarning if all_converged else ConvergenceWarning)
    if whole.penalty.is_separable:  # a borrowed coefficient could break a constraint
        _borrow_undetermined(coefs, intercepts, binds, lacks_column, draws.rare, np.random.default_rng(seeds[:2]))
    if additive is None:  # an additive model's steps always bind in part, and what is reported is their sums
        warn_if_neighbours_bind(whole, coefs, intercepts)
    return Bootstrap(
        solution=solution,
        coefs=coefs,
        intercepts=intercepts,
        binding_share=binds.mean(axis=0),
        weight_kind=sample.observations.kind,
        _additive=additive,
    )


def _borrow_undetermined(
    coefs: Array, intercepts: Array, binds: Array, lacks_column: Array, rare: RareColumns, rng: np.random.Generator
) -> None:
    """A resample in which a column is constant says nothing of its coefficient, so it borrows that of one which does.

    The intercept makes up for the change, so the resample's own scores stay as they are. All is done in place.
    """
    for column, usual_value, lacks in zip(rare.columns, rare.usual_values, lacks_column.T):
        if lacks.any() and not lacks.all():
            donors = rng.choice(np.flatnonzero(~lacks), np.count_nonzero(lacks))
            intercepts[lacks] -= usual_value * (coefs[donors, ..., column] - coefs[lacks, ..., column])
            coefs[lacks, ..., column], binds[lacks, ..., column] = (
                coefs[donors, ..., column],
                binds[donors, ..., column],
            )


def _draw_seeds(random_state: Any, count: int) -> Array:
    """Each resample has its own seed, so that the result does not depend on the threads."""
    if not isinstance(random_state, np.random.Generator | np.random.RandomState | None):
        random_state = check_integer("random_state", random_state, 0)
    source = random_state if isinstance(random_state, np.random.RandomState) else np.random.default_rng(random_state)
    return np.frombuffer(source.bytes(8 * count), np.uint64)
