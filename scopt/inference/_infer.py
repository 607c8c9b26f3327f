"""Fits a model with and without its constraints, and gathers what `Inference` needs from those fits."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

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
from . import _advice, _firth
from ._bias import corrected_estimate
from ._constraint_tests import ConstraintTests
from ._likelihood import Likelihood, check_has_likelihood
from ._limits import Limits
from ._normal import Information, Normal, share_in
from ._result import Inference

_TOL = 1e-13  # for the fits made here: a coefficient is only as accurate as the square root of the gap
_ENOUGH = 1e-3  # a gap in twice the log-likelihood that changes no result visibly
_MOST_STEPS = 200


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
    model = _Model(refit, X, y, offset, weight_kind)
    information = model.information(robust, groups)
    solution = single.solve(model.whole)

    free, only_identifies = _fit_free(model, information)
    relaxed = _fit_without_inequalities(model, information, free)
    _advise(model, information, relaxed, weight_kind == refit.weight_kind == "auto")
    if groups is None:
        warn_if_neighbours_err_together(free.solution, model.sample)
    exact = _exact_solution(model, information, solution, free.normal)
    statistic = _cost_of_constraints(model, information, exact, free)

    normal, lam = relaxed.normal, model.whole.lam
    if model.additive is not None:
        normal = information.with_learnt_sizes(normal, model.additive.learnt_columns)
    return Inference(
        solution=solution,
        kind="credible" if information.prior.any() else "confidence",
        dispersion=relaxed.pearson,
        weight_kind=model.sample.observations.kind,
        _normal=normal,
        _corrected=_without_bias(model, information, relaxed),
        _is_firths=relaxed.is_firths,
        _ranges=model.limits.ranges(solution._model()[:, 0], normal.errors),
        _tests=ConstraintTests(model.limits.rows, free.normal, statistic, only_identifies),
        _trend=_test_for_trend(model, information, exact, relaxed.normal),
        _prior=information.prior,
        _additive=model.additive,
        _level_variance=normal.dispersion / (model.likelihood.weights.sum() * lam) if lam else np.inf,
    )


class _Model:
    """The user's model and rows, checked. It can be set up with other options, such as fewer constraints."""

    def __init__(self, refit: Refit, X: Any, y: Any, offset: Any, weight_kind: Any) -> None:
        _check_options(refit.options)
        self.features, self.y, self.offset, self.additive = refit.features, y, offset, refit.additive
        self.has_default_lam = refit.options.lam is None or refit.has_default_lam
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

    def information(self, robust: bool | str, groups: Any) -> Information:
        robust = robust or self.likelihood.needs_sandwich
        information = Information(self.unconstrained, self.likelihood, robust, _read_groups(groups, self.sample))
        if self.additive is None:  # the effects of an additive model are determined even if its coefficients are not
            information.check_independent(self.limits.equalities, self.whole.description.feature_names)
        return information


class _Estimate(NamedTuple):
    """A fit with no inequality, and the normal approximation about it."""

    solution: Solution
    normal: Normal
    pearson: float
    is_separated: bool = False  # so that the solution is no optimum
    is_firths: bool = False  # the approximation is then about Firth's estimate


def _fit_free(model: _Model, information: Information) -> tuple[_Estimate, Array]:
    """Return the fit against which the constraints are tested, and mark those that it keeps.

    They are the equalities that only choose among models with the same scores, as a zero sum of dummies does.
    """
    limits, (_, dependent) = model.limits, information.directions(model.limits.equalities[:0])
    solution, is_separated = _fit_exactly(model.unconstrained, warns=not len(limits.equalities))
    estimate, only_identifies = solution._model()[:, 0], np.zeros(len(limits.is_equality), bool)
    if dependent.size and len(limits.equalities):
        effects = limits.equalities @ dependent
        effects /= np.linalg.norm(limits.equalities[:, None] * dependent.T, axis=2).max(axis=1, keepdims=True) + 1e-300
        _, triangle, order = linalg.qr(effects.T, mode="economic", pivoting=True)
        only_identifies[np.flatnonzero(limits.is_equality)[order[: np.sum(abs(triangle.diagonal()) > 1e-6)]]] = True
    kept = limits.rows.A[np.flatnonzero(only_identifies)].toarray()
    if len(kept):
        misses = limits.rows.lower[only_identifies] - kept @ estimate
        estimate = estimate + dependent @ linalg.lstsq(kept @ dependent, misses)[0]
    return _approximate(model, information, solution, estimate, kept, is_separated), only_identifies


def _fit_without_inequalities(model: _Model, information: Information, free: _Estimate) -> _Estimate:
    """The fit on which the errors and the intervals rest."""
    if not len(equalities := model.limits.equalities):
        return free
    solution, is_separated = _fit_exactly(model.set_up(model.limits.without_inequalities(model.exact)), warns=True)
    return _approximate(model, information, solution, solution._model()[:, 0], equalities, is_separated)


def _approximate(
    model: _Model, information: Information, solution: Solution, estimate: Array, equalities: Array, is_separated: bool
) -> _Estimate:
    likelihood = model.likelihood
    if not is_separated:
        return _Estimate(solution, *information.normal(estimate, equalities))
    saturated = likelihood.saturated_rows(estimate)
    if len(saturated) * len(estimate) > _firth.MOST_NUMBERS:
        return _Estimate(solution, *information.normal(estimate, equalities, saturated), is_separated=True)
    basis, _ = information.directions(equalities)
    firth = _firth.Firth(model.unconstrained, likelihood, estimate, basis, information.prior)
    if (dispersion := information.normal(estimate, equalities, saturated)[0].dispersion) > 0 and not saturated.all():
        firth.use_dispersion(dispersion)
    normal, pearson = information.normal(firth.estimate, equalities, saturated)
    if model.additive is None:
        separating = information.separating_directions(firth.estimate, equalities, saturated)
        ties = model.limits.rows.A[np.flatnonzero(np.diff(model.limits.rows.A.indptr) > 1)]
        rows = sparse.csr_array(sparse.vstack([sparse.eye_array(len(estimate)), ties]))
        rows = rows[np.flatnonzero(share_in(rows, separating, normal.inverse_root))].toarray()
        normal = normal.with_profiles(firth.profiles(rows), firth.dispersion)
    normal = normal._replace(runaway=estimate - firth.estimate)
    return _Estimate(solution, normal, pearson, is_separated=True, is_firths=True)


def _advise(model: _Model, information: Information, relaxed: _Estimate, reads_weights: bool) -> None:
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


def _without_bias(model: _Model, information: Information, relaxed: _Estimate) -> Normal | None:
    """Return None if there is no bias that matters and can be corrected."""
    if model.additive is not None or relaxed.is_separated:
        return None
    estimate = corrected_estimate(relaxed.normal, model.likelihood)
    return None if estimate is None else information.normal(estimate, model.limits.equalities)[0]


def _per_objective(information: Information, normal: Normal) -> float:
    """The factor from a fall of the objective to twice the gain in log-likelihood, over the dispersion."""
    return 2 * information.per_objective / max(normal.dispersion, 1e-300)


def _exact_solution(model: _Model, information: Information, solution: Solution, normal: Normal) -> Solution:
    if _per_objective(information, normal) * solution.gap <= _ENOUGH:
        return solution
    return _fit_exactly(model.set_up(model.exact), warns=False, start=solution)[0]


def _cost_of_constraints(model: _Model, information: Information, solution: Solution, free: _Estimate) -> float:
    """Twice the log-likelihood that they cost, over the dispersion.

    In small samples either the likelihood ratio or the score statistic can be too large, so this is the smaller one. In
    large samples they agree.
    """
    ratio = _per_objective(information, free.normal) * (solution.dual - free.solution.primal)
    if model.whole.data.loss.quadratic or not ratio > 0:
        return ratio
    return min(ratio, information.score_statistic(solution) / max(free.normal.dispersion, 1e-300))


def _test_for_trend(model: _Model, information: Information, fit: Solution, normal: Normal) -> ConstraintTests | None:
    """Return None if no limit states a direction, or if they cannot all bind at once."""
    limits = model.limits.near(normal)
    if not len((rows := limits.one_sided()).lower):
        return None
    try:
        null, _ = _fit_exactly(model.set_up(limits.all_binding(model.exact)), warns=False)
    except ValueError:
        return None
    statistic = _per_objective(information, normal) * (null.primal - fit.primal)
    if not model.whole.data.loss.quadratic:  # with few events the likelihood ratio alone is too large
        statistic = min(statistic, information.score_statistic(null) / max(normal.dispersion, 1e-300))
    return ConstraintTests(rows, normal, statistic if statistic > _ENOUGH else 0.0, is_for_trend=True)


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
    if len(np.unique(numbers[sample.counts() > 0])) < 2:
        raise ValueError("groups must name at least two groups of weight above 0")
    return numbers


def _fit_exactly(setup: Setup, warns: bool, start: Solution | None = None) -> tuple[Solution, bool]:
    """Return the fit, and whether it has no optimum. A gap that is merely above this tolerance is no cause to warn."""
    fit = fit_problem(setup, setup.pose(), start)
    is_separated = separating_columns(fit.problem, fit.monitor.last.model) is not None
    if warns and is_separated:
        warn(
            "Without the inequalities the data is separable, so some coefficients have no finite estimate, and their "
            "printed size means nothing. The errors, intervals and tests are Firth's, unless the table is vast. Give "
            "lam above 0 for finite coefficients."
        )
    elif warns and fit.answer.relative_gap > 1e-6 and (complaint := diagnose(setup, fit)):
        warn(f"In the fit without the inequalities, on which the errors rest: {complaint.message}", complaint.category)
    return solution_of(setup, fit), is_separated
