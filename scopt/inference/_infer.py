"""Fits a model with and without its constraints, and gathers what `Inference` needs from those fits."""

from typing import Any

import numpy as np

from .._fit import single
from .._fit.row_order import warn_if_neighbours_err_together
from .._utils.checks import check_flag, ignoring_underflow
from ..inputs.frames import row_labels
from ..inputs.numbers import refuse_lazy
from ..inputs.targets import warn_if_reordered
from ..resampling._refit import as_refit
from ..solution import Solution
from . import _advice
from ._constraint_tests import ConstraintTests
from ._estimates import Estimate, fit_free, fit_without_inequalities, without_bias
from ._information import Information
from ._model import Model, fit_exactly
from ._normal import Normal
from ._result import Inference

_ENOUGH = 1e-3  # a gap in twice the log-likelihood that changes no result visibly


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
    robust: bool | str = False,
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
    robust : bool or "jackknife"
        Do not trust the loss's model of the variance. "jackknife" leaves out each row or group in turn, and gives each
        coefficient its own degrees of freedom; prefer it. True gives the sandwich errors of statsmodels, which are too
        small where a few rows or groups have most of the leverage. They are the default with `groups`, with uneven
        sampling weights, and for an estimator with class weights.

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
    if isinstance(robust, str) and robust != "jackknife":
        raise ValueError(f"robust must be True, False or 'jackknife', not {robust!r}")
    robust = robust if isinstance(robust, str) else check_flag("robust", robust)
    warn_if_reordered(row_labels(X), groups=groups)
    refit = as_refit(solver, X, y, sample_weight, offset)
    model = Model(refit, X, y, offset, weight_kind)
    information = model.information(robust, groups)
    solution = single.solve(model.whole)

    free, only_identifies = fit_free(model, information)
    relaxed = fit_without_inequalities(model, information, free)
    _advise(model, information, relaxed, weight_kind == refit.weight_kind == "auto")
    if groups is None:
        warn_if_neighbours_err_together(free.solution, model.sample)
    exact = _exact_solution(model, information, solution, free.normal)
    statistic = _statistic(model, information, free.normal, exact, exact.dual - free.solution.primal)

    normal, lam = relaxed.normal, model.whole.lam
    if model.additive is not None:
        normal = information.with_learnt_sizes(normal, model.additive.learnt_columns)
    return Inference(
        solution=solution,
        kind="credible" if information.prior.any() else "confidence",
        dispersion=relaxed.pearson,
        weight_kind=model.sample.observations.kind,
        _normal=normal,
        _corrected=without_bias(model, information, relaxed),
        _is_firths=relaxed.is_firths,
        _ranges=model.limits.ranges(solution._model()[:, 0], normal.errors),
        _tests=ConstraintTests(model.limits.rows, free.normal, statistic, only_identifies),
        _trend=_test_for_trend(model, information, exact, relaxed.normal),
        _prior=information.prior,
        _additive=model.additive,
        _level_variance=normal.dispersion / (model.likelihood.weights.sum() * lam) if lam else np.inf,
    )


def _advise(model: Model, information: Information, relaxed: Estimate, reads_weights: bool) -> None:
    likelihood, normal, names = model.likelihood, relaxed.normal, model.whole.description.feature_names
    _advice.warn_of_lone_units(information, normal, names)
    if model.additive is None or not model.whole.lam:  # a smooth curve's single coefficients are not what is reported
        _advice.warn_of_leverage(information, normal, names)
    if model.has_default_lam:
        _advice.warn_of_default_penalty(information, normal, names)
    if not (information.is_robust or likelihood.has_dispersion):
        _advice.warn_of_overdispersion(likelihood, normal.estimate, relaxed.pearson)
    elif reads_weights and not information.is_robust:
        _advice.warn_of_doubtful_precisions(likelihood, normal.estimate)


def _per_objective(information: Information, normal: Normal) -> float:
    """The factor from a fall of the objective to twice the gain in log-likelihood, over the dispersion."""
    return 2 * information.per_objective / max(normal.dispersion, 1e-300)


def _exact_solution(model: Model, information: Information, solution: Solution, normal: Normal) -> Solution:
    if _per_objective(information, normal) * solution.gap <= _ENOUGH:
        return solution
    return fit_exactly(model.set_up(model.exact), warns=False, start=solution)[0]


def _statistic(model: Model, information: Information, normal: Normal, null: Solution, gain: float) -> float:
    """The statistic against the restricted fit `null`, where a freer fit lowers the objective by `gain`.

    In small samples either the likelihood ratio or the score statistic can be too large, so this is the smaller one. In
    large samples they agree.
    """
    ratio = _per_objective(information, normal) * gain
    if model.whole.data.loss.quadratic or not ratio > 0:
        return ratio
    return min(ratio, information.score_statistic(null) / max(normal.dispersion, 1e-300))


def _test_for_trend(model: Model, information: Information, fit: Solution, normal: Normal) -> ConstraintTests | None:
    """Return None if no limit states a direction, or if they cannot all bind at once."""
    limits = model.limits.near(normal)
    if not len((rows := limits.one_sided()).lower):
        return None
    try:
        null, _ = fit_exactly(model.set_up(limits.all_binding(model.exact)), warns=False)
    except ValueError:
        return None
    statistic = _statistic(model, information, normal, null, null.primal - fit.primal)
    return ConstraintTests(rows, normal, statistic if statistic > _ENOUGH else 0.0, is_for_trend=True)
