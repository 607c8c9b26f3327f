"""The user's model and rows, checked, and the exact fits of it that inference needs."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fit.diagnosis import diagnose
from .._fit.options import Options
from .._fit.results import solution_of
from .._fit.running import fit_problem
from .._fit.sample import Refit, Sample, combine_weights
from .._fit.setup import Setup
from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.targets import read_groups
from ..losses._definitions import resolve_loss
from ..problem.curvature import MOST_COEFFICIENTS
from ..problem.separation import separating_columns
from ..solution import Solution
from ._information import Information
from ._likelihood import Likelihood, check_has_likelihood
from ._limits import Limits

_TOL = 1e-13  # for the fits made here: a coefficient is only as accurate as the square root of the gap
_MOST_STEPS = 200


class Model:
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


def fit_exactly(setup: Setup, warns: bool, start: Solution | None = None) -> tuple[Solution, bool]:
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
