"""Says why a fit ended short of its tolerance, or has no optimum."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._utils.warnings import AdviceWarning
from ..algorithms.auto import costs
from ..algorithms.interface import Algorithm
from ..losses import Loss
from ..problem.monitor import Outcome
from ..problem.problem import Certificate, Problem
from ..problem.separation import separating_columns
from ..problem.stopping_rule import EPSILON
from ..stopping import ConvergenceWarning
from .running import Fit
from .setup import Setup

_FEW_COLUMNS = 5
_ROUNDING_GAP = 1e-12  # relative
_FAR = 1e3  # a column's mean over its standard deviation
_ILL_CONDITIONED = 1e3


class Complaint(NamedTuple):
    message: str
    category: type[Warning]


def diagnose(setup: Setup, fit: Fit) -> Complaint | None:
    """Return what the user should be told if the fit did not converge, or has no optimum to converge to."""
    message = _explain(fit, setup.algorithm, setup.description.feature_names)
    if message is None:
        return None
    return Complaint(message, AdviceWarning if fit.converged else ConvergenceWarning)


def diagnose_one_of_many(setup: Setup, fit: Fit) -> Complaint | None:
    """Among many targets or resamples, one that has a single class or no counts is to be expected."""
    if fit.converged and setup.data.is_one_sided:
        return None
    return diagnose(setup, fit)


def _explain(fit: Fit, algorithm: Algorithm, names: Sequence[Hashable] | None) -> str | None:
    answer, monitor = fit
    outcome, problem, budget = monitor.outcome, monitor.problem, monitor.budget
    if outcome is Outcome.CALLBACK:
        return None
    separating = separating_columns(problem, (monitor.last if outcome is Outcome.SEPARABLE else answer).model)
    if separating is not None:
        return _separable(separating, names, problem.data.definition)
    if outcome is Outcome.CONVERGED:
        data = problem.data
        if data.is_one_sided and data.definition.task == "regression" and problem.penalty.has_free_intercept:
            y, way = (1, "high") if data.mean_y > 0 else (0, "low")
            return f"y is {y} in every row, so no intercept is {way} enough; this one predicts {y} to rounding."
        return None

    cause = _cause(problem, answer, algorithm, names)
    if outcome is Outcome.MAX_EPOCHS:
        advice = f"max_epochs={budget.max_epochs} ran out; raise max_epochs or tol"
    elif outcome is Outcome.MAX_TIME:
        advice = "max_time ran out; raise max_time or tol"
    else:
        advice, cause = "the gap has stopped falling", cause or _last_guess(problem, answer, names)
    if algorithm.as_published and outcome is Outcome.STALLED:
        advice += "; algorithm='auto' may do better"
    elif algorithm.as_published:
        advice += ", or try algorithm='auto'"
    gap = f"The relative duality gap is {answer.relative_gap:.2g} after {monitor.epoch} epochs"
    message = f"{gap} (tol={budget.tol:g}): {advice}."
    return f"{message} {cause}" if cause else message


def _column(position: int | np.integer, names: Sequence[Hashable] | None) -> str:
    return repr(names[int(position)] if names else int(position))


def _separable(columns: np.ndarray, names: Sequence[Hashable] | None, loss: Loss) -> str:
    listed = ", ".join(_column(position, names) for position in columns[:_FEW_COLUMNS])
    blame = ""
    if len(columns) == 1:
        blame = f", chiefly by column {listed}"
    elif 1 < len(columns) <= _FEW_COLUMNS:
        blame = f", chiefly by columns {listed}"
    what = "The classes are separable, wholly or in some rows"
    if loss.task == "regression":
        what = f"Some rows with y = {'0 or 1' if loss._link.is_proportion else '0'} are separable from the rest"
    return (
        f"{what}{blame}. Without a penalty there no optimum exists: those "
        "coefficients would grow for ever, and their present size means nothing. Give them a penalty (lam or l1, and a "
        "penalty_factor above 0) or bounds."
    )


def _cause(problem: Problem, answer: Certificate, algorithm: Algorithm, names: Sequence[Hashable] | None) -> str | None:
    data, origin = problem.data, problem.data.origin
    if answer.relative_gap < _ROUNDING_GAP:
        return "float64 cannot certify a smaller one; raise tol."
    slope = data.score_scale / data.score_per_alpha
    if origin.is_coarse(answer.model) and answer.gap <= EPSILON * origin.size(answer.model) * slope:
        terms = np.zeros(1) if origin.shift is None else abs(origin.shift) * abs(answer.model[:-1]).max(axis=1)
        what = "y" if abs(origin.y_shift) > terms.max() else f"column {_column(terms.argmax(), names)}"
        return f"float64 cannot hold the intercept finely enough, as {what} lies far from 0; subtract a constant."
    if not data.fit_intercept:
        means = data.column_means
        far = means**2 - _FAR**2 * (data.column_squares - means**2).clip(0)
        if far.max() > _FAR**2:
            return (
                f"Column {_column(far.argmax(), names)} lies far from 0 for its spread, which strains float64; "
                "use fit_intercept=True, or subtract a constant from it."
            )
    if algorithm.as_published and costs.condition_number(problem) > _ILL_CONDITIONED:
        return f"lam is too small for {algorithm.name} on columns of this size; raise it, or use standardize=True."
    return None


def _last_guess(problem: Problem, answer: Certificate, names: Sequence[Hashable] | None) -> str:
    data = problem.data
    if answer.mean_loss < 1e-8 * data.score_scale**2 / data.score_per_alpha and data.definition.task == "regression":
        return "The fit is so nearly perfect that float64 cannot certify a relative gap; raise tol."
    if problem.penalty.lacks_l2:
        return (
            "Columns without an L2 penalty may be too many, or nearly but not exactly dependent, as powers of a year "
            "are, or sums that were rounded to float32. Give them a small lam, or drop some."
        )
    column = _column(np.argmax(data.column_squares / problem.penalty.l2_by_feature()), names)
    return (
        f"lam is too small for float64 beside the size of column {column}; raise lam or tol, or use standardize=True."
    )
