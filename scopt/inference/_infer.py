"""Fits a model with and without its constraints, and gathers what `Inference` needs from those fits."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._fit import single
from .._fit.diagnosis import diagnose
from .._fit.options import Options
from .._fit.results import solution_of
from .._fit.row_order import warn_if_neighbours_err_together
from .._fit.running import fit_problem
from .._fit.sample import Refit, Sample, combine_weights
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
from ._normal import Information, Normal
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
    weight_kind: str = "auto",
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
        As in `scopt.Solver.solve`.
    weight_kind : {"auto", "counts", "sampling", "precisions"}
        Counts are of observations, trials or exposure. Sampling weights get sandwich errors. With precisions, a row's
        variance is inversely proportional to its weight. "auto" takes an estimator's own choice, or decides from the
        table. See :doc:`/weights`.
    offset : array-like of shape (n_rows,) or number, optional
        As in `scopt.Solver.solve`.
    groups : array-like of shape (n_rows,), optional
        Cluster the errors: rows within a group may be dependent in any way.
    robust : bool
        Use the sandwich estimate, which does not trust the loss's model of the variance. It is always used with
        `groups`, with uneven sampling weights, and for an estimator with class weights.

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
    model = _Model(refit, X, y, offset, weight_kind)
    information = model.information(robust, groups)
    solution = single.solve(model.whole)

    free = _fit_free(model, information)
    relaxed = _fit_without_inequalities(model, information, free)
    statistic = _cost_of_constraints(model, information, solution, free)
    if groups is None:
        warn_if_neighbours_err_together(free.solution, model.sample)
    if weight_kind == refit.weight_kind == "auto" and not information.is_robust:
        model.likelihood.warn_of_doubtful_precisions(free.normal.estimate)

    normal, lam = relaxed.normal, model.whole.lam
    if model.additive is not None:
        normal = information.with_learnt_sizes(normal, model.additive.learnt_columns)
    return Inference(
        solution=solution,
        kind="credible" if information.prior.any() else "confidence",
        dispersion=normal.dispersion,
        weight_kind=model.sample.observations.kind,
        _normal=normal,
        _corrected=_without_bias(model, information, relaxed),
        _ranges=model.limits.ranges(solution._model()[:, 0], normal.errors),
        _tests=ConstraintTests(model.limits.rows, free.normal, statistic),
        _additive=model.additive,
        _level_variance=normal.dispersion / (model.likelihood.weights.sum() * lam) if lam else np.inf,
    )


class _Model:
    """The user's model and rows, checked. It can be set up with other options, such as fewer constraints."""

    def __init__(self, refit: Refit, X: Any, y: Any, offset: Any, weight_kind: Any) -> None:
        _check_options(refit.options)
        self.features, self.y, self.offset, self.additive = refit.features, y, offset, refit.additive
        self.weights = combine_weights(refit.sample_weight, refit.class_factors)
        self.whole = self.set_up(refit.options)
        self.sample = refit.read_sample(self.whole, X, y, offset, weight_kind)
        self.likelihood, self.limits = Likelihood(self.whole.loss, self.sample), Limits(self.whole)
        _check_size(self.whole, self.likelihood, self.additive is not None)
        silent = replace(self.whole.resolved_options(0), average_from=None, callback=None, verbose=False)
        self.exact = replace(
            silent, algorithm="newton", tol=_TOL, max_epochs=_MOST_STEPS, max_time=None, random_state=0
        )
        self.unconstrained = self.set_up(replace(self.exact, signs=None, bounds=None, sum_to=None, constraints=None))

    def set_up(self, options: Options) -> Setup:
        return Setup(options, self.features, self.y, self.weights, self.offset, scale_columns=self.additive is None)

    def information(self, robust: bool, groups: Any) -> Information:
        is_robust = robust or self.likelihood.needs_sandwich
        information = Information(self.unconstrained, self.likelihood, is_robust, _read_groups(groups, self.sample))
        if self.additive is None:  # the effects of an additive model are determined even if its coefficients are not
            information.check_independent(self.limits.equalities, self.whole.description.feature_names)
        return information


class _Estimate(NamedTuple):
    """A fit with no inequality, and the normal approximation about it."""

    solution: Solution
    normal: Normal
    is_separated: bool  # so that it has no optimum


def _fit_free(model: _Model, information: Information) -> _Estimate:
    """The fit without any constraint, against which the constraints are tested."""
    equalities = model.limits.equalities
    solution, is_separated = _fit_exactly(model.unconstrained, warns=not len(equalities))
    return _Estimate(solution, information.normal(solution._model()[:, 0], equalities[:0], is_separated), is_separated)


def _fit_without_inequalities(model: _Model, information: Information, free: _Estimate) -> _Estimate:
    """The fit on which the errors and the intervals rest."""
    if not len(equalities := model.limits.equalities):
        return free
    solution, is_separated = _fit_exactly(model.set_up(model.limits.without_inequalities(model.exact)), warns=True)
    return _Estimate(solution, information.normal(solution._model()[:, 0], equalities, is_separated), is_separated)


def _without_bias(model: _Model, information: Information, relaxed: _Estimate) -> Normal | None:
    """Return None if there is no bias that matters and can be corrected."""
    if model.additive is not None or relaxed.is_separated:
        return None
    estimate = corrected_estimate(relaxed.normal, model.likelihood)
    return None if estimate is None else information.normal(estimate, model.limits.equalities, is_separated=False)


def _cost_of_constraints(model: _Model, information: Information, solution: Solution, free: _Estimate) -> float:
    """Twice the log-likelihood that they cost, over the dispersion.

    In small samples either the likelihood ratio or the score statistic can be too large, so this is the smaller one. In
    large samples they agree.
    """
    dispersion = max(free.normal.dispersion, 1e-300)
    per_objective = 2 * information.per_objective / dispersion
    if per_objective * solution.gap > _ENOUGH:
        solution, _ = _fit_exactly(model.set_up(model.exact), warns=False, start=solution)
    ratio = per_objective * (solution.dual - free.solution.primal)
    if model.whole.data.loss.quadratic or not ratio > 0:
        return ratio
    return min(ratio, information.score_statistic(solution) / dispersion)


def _check_options(options: Options) -> None:
    check_has_likelihood(resolve_loss(options.loss))
    if options.l1:
        raise ValueError(
            "infer does not take l1, because errors that ignore the lasso's choice of columns are too small; use l1=0, "
            "or choose the columns on other rows. scopt.resampling.bootstrap shows how stable that choice is"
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
