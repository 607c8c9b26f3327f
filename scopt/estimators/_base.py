"""What the regressors and the classifiers share: from options to solvers, and from solutions to fitted attributes."""

from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._fit import single
from .._fit.options import draw_seed
from .._fit.sample import Refit, check_same_arguments
from .._fit.setup import Setup
from .._utils.checks import check_integer, ignoring_underflow
from .._utils.threads import map_in_threads
from .._utils.types import Array
from ..inputs.box import read_box, read_penalty_factors
from ..inputs.features import Features, read_features, read_for_prediction
from ..inputs.names import align_columns
from ..inputs.numbers import refuse_lazy
from ..inputs.tables import Layout
from ..inputs.targets import read_offset
from ..losses._definitions import Loss, resolve_loss, task_of
from ..matrix.by_rows.products import scores
from ..solution import Solution, Solutions
from ..solver import Solver
from ._inputs import warn_if_names_differ
from ._plan import Plan


def store_parameters(self: BaseEstimator, **parameters: Any) -> None:
    """Call it with ``**locals()``, as the only statement of a constructor."""
    vars(self).update(parameters)


def has_probabilities(estimator: Any) -> bool:
    return task_of(estimator.loss) is not None and resolve_loss(estimator.loss)._link.probabilities is not None


def has_log_link(estimator: Any) -> bool:
    return task_of(estimator.loss) is not None and resolve_loss(estimator.loss)._link.is_log


def solver_options(estimator: BaseEstimator) -> dict[str, Any]:
    """The parameters that an estimator shares with `Solver`."""
    names = {field.name for field in fields(Solver)}
    return {name: value for name, value in estimator.get_params(deep=False).items() if name in names}


def set_feature_names(estimator: BaseEstimator, names: Sequence[Hashable] | None) -> None:
    """scikit-learn's convention is to keep names only if they are all strings."""
    vars(estimator).pop("feature_names_in_", None)
    if names and all(isinstance(name, str) for name in names):
        estimator.feature_names_in_ = np.array(names, dtype=object)


class SignConstrained(BaseEstimator):
    loss: str | Loss
    signs: Any
    bounds: Any
    warm_start: bool
    penalty_factor: Any = None  # these defaults serve pickles that are older than the options
    standardize: bool = False
    sum_to: float | None = None
    constraints: Any = None
    weight_kind: str = "auto"  # only the tuned estimators have this option
    _was_weighted: bool = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _check_loss(self) -> None:
        raise NotImplementedError

    def _plan(self, features: Features, y: Any, sample_weight: Any) -> Plan:
        raise NotImplementedError

    def _solvers(self, features: Features, plan: Plan) -> list[Solver]:
        """A solver for each task, with that task's signs, bounds and factors as arrays."""
        layout = Layout(features.names, features.matrix.n_features, plan.table_labels)
        signs, box = read_box(self.signs, self.bounds, layout)
        limits = None if self.bounds is None else box.limits()
        factors = read_penalty_factors(self.penalty_factor, layout)
        options, solvers = solver_options(self), []
        for task in plan.tasks:
            options.update(signs=signs.T[task.outputs].astype(float), positive_class=task.positive_class)
            if limits is not None:
                options["bounds"] = tuple(side.T[task.outputs] for side in limits)
            if factors is not None:
                options["penalty_factor"] = factors.T[task.outputs]
            solvers.append(Solver(**options))
        return solvers

    @ignoring_underflow
    def _solve(self, features: Features, plan: Plan, offset: Any) -> list[Solution]:
        solvers, n_jobs = _share_threads(self._solvers(features, plan))
        earlier = getattr(self, "solutions_", []) if self.warm_start else []

        def solve(number: int) -> Solution:
            solver, task, start = solvers[number], plan.tasks[number], None
            if len(earlier) == len(solvers) and _can_continue(earlier[number], solver, features):
                start = earlier[number]
            setup = Setup(solver, features, task.y, task.weights, offset, is_one_vs_rest=len(solvers) > 1)
            return single.solve(setup, start)

        return map_in_threads(solve, range(len(solvers)), n_jobs)

    def _adopt(self, solutions: Sequence[Solution], plan: Plan | None) -> None:
        """Set every fitted attribute. This comes last in a fit, so that a failed one leaves none behind."""
        self.solutions_ = solutions
        self.intercept_: Any
        if isinstance(solutions, Solutions):  # without making an object for each of very many
            self.coef_, self.intercept_ = solutions.coefs, solutions.intercepts
            self.n_iter_, self.gap_ = int(solutions._columns.n_epochs.max()), float(solutions.gaps.max())
        else:
            self.coef_ = np.vstack([solution.coef for solution in solutions])
            self.intercept_ = np.hstack([solution.intercept for solution in solutions])
            self.n_iter_ = max(solution.n_epochs for solution in solutions)
            self.gap_ = max(solution.gap for solution in solutions)
        self._was_weighted = plan is not None and plan.tasks[0].sample_weight is not None
        self.n_features_in_ = self.coef_.shape[1]
        set_feature_names(self, solutions[0].feature_names)

    @property
    def _first(self) -> Solution:
        return self.solutions_[0]

    def _is_flipped(self) -> bool:
        """Whether `coef_` points the other way from the solution's coefficients."""
        return False

    def _scores(self, X: Any, offset: Any) -> Array:
        check_is_fitted(self, "coef_")
        who, coef = type(self).__name__, np.atleast_2d(self.coef_)
        refuse_lazy(X, who)
        matrix = read_for_prediction(X, self._first.feature_names, coef.shape[1], who)
        warn_if_names_differ(X, hasattr(self, "feature_names_in_"), who)
        model = np.empty((coef.shape[1] + 1, len(coef)))
        model[:-1], model[-1] = coef.T, self.intercept_
        self._first._check_offset(X, offset)
        z = scores(matrix, model)
        if offset is None:
            return z
        offsets = read_offset(offset, len(z))[:, None]
        # The offset, like the signs, is toward the positive class. These scores are toward classes_[1].
        return z - offsets if self._is_flipped() else z + offsets

    def _as_problem(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Refit:
        check_is_fitted(self, "coef_")
        if len(self.solutions_) > 1:
            raise ValueError("solver has a fit for each class or target; resample one at a time, or use loss='softmax'")
        check_same_arguments(self._first, self._was_weighted, sample_weight, offset)
        if not isinstance(X, Features):
            X = read_features(align_columns(X, self._first.feature_names))
        options, (task,) = solver_options(self), self._plan(X, y, sample_weight).tasks
        options.update(lam=self._first.lam, l1=self._first.l1)
        if task.class_factors is not None:  # the weights are then multiplied by them, so they must be an array
            sample_weight = task.sample_weight
        refit = Refit(Solver(**options), X, sample_weight, task.class_factors, weight_kind=self.weight_kind)
        return refit._replace(has_default_lam=vars(self).get("lam", 0) is None)


def _share_threads(solvers: list[Solver]) -> tuple[list[Solver], int]:
    """Divide `n_threads` among the solvers. Return them, and how many are to run side by side."""
    n_threads, state = check_integer("n_threads", solvers[0].n_threads, 1), solvers[0].random_state
    n_jobs = 1 if solvers[0].verbose else min(n_threads, len(solvers))  # progress bars must take turns
    if n_jobs == 1:
        return solvers, 1
    # Threads would draw from a shared generator in any order, so each solver gets a seed of its own.
    seeds = [draw_seed(state) if hasattr(state, "bytes") else state for _ in solvers]
    shared = [replace(solver, n_threads=n_threads // n_jobs, random_state=seed) for solver, seed in zip(solvers, seeds)]
    return shared, n_jobs


def _can_continue(earlier: Solution, solver: Solver, features: Features) -> bool:
    """Other classes or other columns need a cold start."""
    if features.names and earlier.feature_names and set(features.names) != set(earlier.feature_names):
        return False
    return earlier.coef.shape == solver.signs.shape
