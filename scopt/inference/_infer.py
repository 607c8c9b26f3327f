"""Fits a model with and without its constraints, and gathers what `Inference` needs from those fits."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fit import single
from .._fit.diagnosis import diagnose
from .._fit.options import Options
from .._fit.results import solution_of
from .._fit.running import fit_problem
from .._fit.sample import Sample, combine_weights, read_sample
from .._fit.setup import Setup
from .._utils.checks import check_flag, ignoring_underflow
from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.frames import row_labels
from ..inputs.numbers import refuse_lazy
from ..inputs.targets import read_groups, warn_if_reordered
from ..losses._definitions import resolve_loss
from ..problem.curvature import MOST_COEFFICIENTS
from ..problem.separation import separating_columns
from ..resampling._refit import as_refit
from ..solution import Solution
from ._bias import corrected_estimate
from ._constraint_tests import ConstraintTests
from ._likelihood import Likelihood, check_has_likelihood
from ._limits import Limits
from ._normal import Information
from ._result import Inference

_TOL = 1e-13  # for the fits made here: a coefficient is only as accurate as the square root of the gap
_ENOUGH = 1e-3  # a gap in twice the log-likelihood that changes no result visibly
_MOST_STEPS = 200
_FEW_GROUPS = 10


@ignoring_underflow
def infer(
    solver: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    offset: Any = None,
    groups: Any = None,
    robust: bool = False,
) -> Inference:
    """Compute standard errors, intervals and p-values, and test the constraints themselves.

    Errors and intervals rest on the fit without the inequalities, and each interval then uses only its own
    coefficient's feasible range. That keeps its coverage whichever other constraints bind. With an L2 penalty, which
    the default `lam` is, the penalty is read as a normal prior and the intervals are credible ones.

    Parameters
    ----------
    solver : scopt.Solver, or a fitted estimator of `scopt.estimators` or `scopt.additive`
        With the squared, logistic or binomial loss or a log link, and without `l1`.
    X, y : array-like
        As in `scopt.Solver.solve`, but not Dask collections. For an estimator, those that it was fitted on.
    sample_weight : array-like of shape (n_rows,), optional
        Whole numbers are copies of a row. Other weights are precisions: a row's variance is inversely proportional to
        its weight. So are the trials of a binomial proportion, and the exposure of a Poisson or negative binomial rate.
        For survey weights pass `robust`.
    offset : array-like of shape (n_rows,) or number, optional
        As in `scopt.Solver.solve`.
    groups : array-like of shape (n_rows,), optional
        Cluster the errors: rows within a group may be dependent in any way.
    robust : bool
        Use the sandwich estimate, which does not trust the loss's model of the variance. It is always used with
        `groups`, and for an estimator with class weights.

    Returns
    -------
    Inference
        The intervals and tests.

    See Also
    --------
    scopt.resampling.bootstrap : Takes any loss and penalty, and shows how stable a fit is.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.inference import infer
    >>> solver = Solver("squared", signs=+1, lam=0, fit_intercept=True)
    >>> result = infer(solver, X[["bmi", "s3"]], y)
    >>> result.table()[["coefficient", "std_error", "lower", "upper"]].round()
    95% confidence intervals  coefficient  std_error  lower  upper
    feature
    bmi                             949.0       65.0  698.0  955.0
    s3                                0.0       65.0    0.0   17.0
    intercept                       152.0        3.0  146.0  158.0
    >>> result.constraints_p_value < 0.001
    True
    """
    refuse_lazy(X, "infer")
    robust = check_flag("robust", robust)
    warn_if_reordered(row_labels(X), groups=groups)
    refit = as_refit(solver, X, y, sample_weight, offset)
    check_has_likelihood(resolve_loss(refit.options.loss))
    if refit.options.l1:
        raise ValueError(
            "infer does not take l1, because errors that ignore the lasso's choice of columns are too small; use l1=0, "
            "or choose the columns on other rows. scopt.resampling.bootstrap shows how stable that choice is"
        )
    weights = combine_weights(refit.sample_weight, refit.class_factors)

    def set_up(options: Options) -> Setup:
        return Setup(options, refit.features, y, weights, offset, scale_columns=refit.additive is None)

    whole = set_up(refit.options)
    sample = read_sample(whole, X, refit.features, y, refit.sample_weight, offset, refit.class_factors)
    likelihood, limits = Likelihood(whole.loss, sample), Limits(whole)
    _check_size(whole, likelihood, refit.additive is not None)
    likelihood.warn_of_doubtful_copies()
    exact = replace(whole.resolved_options(0), algorithm="newton", tol=_TOL, max_epochs=_MOST_STEPS, max_time=None)
    exact = replace(exact, average_from=None, callback=None, verbose=False, random_state=0)
    unconstrained = set_up(replace(exact, signs=None, bounds=None, sum_to=None, constraints=None))
    is_robust = robust or sample.class_factors is not None
    information = Information(unconstrained, likelihood, is_robust, _read_groups(groups, sample))
    equalities = limits.equalities
    if refit.additive is None:  # the effects of an additive model are determined even if its coefficients are not
        information.check_independent(equalities, whole.description.feature_names)

    solution = closest = single.solve(whole)
    free_fit, is_separated = _fit_exactly(unconstrained, warns=not len(equalities))
    free = relaxed = information.normal(free_fit._model()[:, 0], equalities[:0], is_separated)
    if len(equalities):
        relaxed_fit, is_separated = _fit_exactly(set_up(limits.without_inequalities(exact)), warns=True)
        relaxed = information.normal(relaxed_fit._model()[:, 0], equalities, is_separated)
    if refit.additive is not None:
        relaxed = information.with_learnt_sizes(relaxed, refit.additive.learnt_columns)
    corrected = None
    if (
        refit.additive is None
        and not is_separated
        and (estimate := corrected_estimate(relaxed, likelihood)) is not None
    ):
        corrected = information.normal(estimate, equalities, is_separated)

    per_objective = 2 * information.per_objective / max(free.dispersion, 1e-300)
    if per_objective * solution.gap > _ENOUGH:
        closest, _ = _fit_exactly(set_up(exact), warns=False, start=solution)
    statistic = per_objective * (closest.dual - free_fit.primal)
    if not whole.data.loss.quadratic and statistic > 0:
        # In small samples either the likelihood ratio or the score statistic can be too large. In large ones they
        # agree.
        statistic = min(statistic, information.score_statistic(closest) / max(free.dispersion, 1e-300))
    return Inference(
        solution=solution,
        kind="credible" if information.prior.any() else "confidence",
        dispersion=relaxed.dispersion,
        _normal=relaxed,
        _corrected=corrected,
        _ranges=limits.ranges(solution._model()[:, 0], relaxed.errors),
        _tests=ConstraintTests(limits.rows, free, statistic),
        _additive=refit.additive,
        _level_variance=relaxed.dispersion / (likelihood.weights.sum() * whole.lam) if whole.lam else np.inf,
    )


def _check_size(setup: Setup, likelihood: Likelihood, is_additive: bool) -> None:
    count = setup.description.n_features
    if count > MOST_COEFFICIENTS:
        raise ValueError(
            f"infer takes at most {MOST_COEFFICIENTS:,} coefficients, because it needs a dense Hessian, but this model "
            f"has {count:,}; use scopt.resampling.bootstrap"
        )
    count += setup.options.fit_intercept
    if count > likelihood.n and not is_additive:
        raise ValueError(
            f"X has more columns than rows: {likelihood.n:g} observations cannot determine {count} coefficients, so "
            "only the penalty and the constraints do. Drop columns, or use scopt.resampling.bootstrap to see how "
            "stable the fit is"
        )


def _read_groups(groups: Any, sample: Sample) -> Array | None:
    if groups is None:
        return None
    numbers = read_groups(groups, sample.n_rows)
    if 1 < (count := len(np.unique(numbers[sample.weights_or_ones() > 0]))) < _FEW_GROUPS:
        warn(f"groups names only {count} groups. Clustered errors from so few are noisy, and tend to be too small.")
    return numbers


def _fit_exactly(setup: Setup, warns: bool, start: Solution | None = None) -> tuple[Solution, bool]:
    """Return the fit, and whether it has no optimum. A gap that is merely above this tolerance is no cause to warn."""
    fit = fit_problem(setup, setup.pose(), start)
    is_separated = separating_columns(fit.problem, fit.monitor.last.model) is not None
    if warns and is_separated:
        warn(
            "Without the inequalities the data is separable, so some coefficients have no finite estimate. Their "
            "standard errors are vast, and their intervals and tests say nothing. Give lam above 0 for credible "
            "intervals."
        )
    elif warns and fit.answer.relative_gap > 1e-6 and (complaint := diagnose(setup, fit)):
        warn(f"In the fit without the inequalities, on which the errors rest: {complaint.message}", complaint.category)
    return solution_of(setup, fit), is_separated
