"""Held-out scores for all the solutions of a path. The common ones need one matrix product, and no scikit-learn."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax
from sklearn import metrics

from ._estimators import _as_estimator
from ._types import Array
from .losses._kernel import Kernel
from .matrix.products import as_operator
from .matrix.rows import Matrix
from .solution import Solution

_SCORES_AT_ONCE = 2**20
_LEAST_LOG_PROBABILITY = float(np.log(np.finfo(float).eps))  # as in scikit-learn
OWN_LOSS = "neg_mean_loss"
_DEVIANCE = "neg_mean_deviance"
_IMPOSSIBLE = -1e3  # the score of a class that a training fold lacks
# These must be told the classes, since a held-out fold may lack some: (metric, whether higher is better).
_NEED_CLASSES = {
    "neg_brier_score": ("brier_score_loss", False),
    "d2_log_loss_score": ("d2_log_loss_score", True),
    "top_k_accuracy": ("top_k_accuracy_score", True),
}


class HeldOut(NamedTuple):
    matrix: Matrix
    as_given: Callable[[], Any]  # the same rows in the user's own form, for a scorer
    y: Array  # numbers, or positions among the solutions' classes
    weights: Array | None
    offset: Array | None


def check_scoring(scoring: Any) -> None:
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be one scorer, as a name or a callable, not {scoring!r}")


class Scorer:
    def __init__(
        self, scoring: Any, whole: Solution, y: Array, weights: Array | None, positive_class: Any, kernel: Kernel
    ) -> None:
        """`whole` was fitted on all the rows, whose targets are `y`, with this kernel."""
        check_scoring(scoring)
        self.kernel = kernel
        self.classes, self.regression = whole.classes, whole.classes is None
        self.loss, is_log = whole.loss, whole.loss._link.is_log
        self.name = (_DEVIANCE if is_log else "r2" if self.regression else "accuracy") if scoring is None else scoring
        own: dict[str, Callable[[Array, HeldOut], Array]] = {"accuracy": _accuracy}
        if self.regression:
            self.variance = float(np.average((y - np.average(y, weights=weights)) ** 2, weights=weights))
            own = {"r2": self._r2, "neg_mean_squared_error": lambda z, held: -self._squared_error(z, held)}
            own |= {_DEVIANCE: lambda z, held: 2 * self._own_loss(z, held)} if is_log else {}
        elif whole.loss._link.probabilities is not None:
            own["neg_log_loss"] = _log_likelihood
        own[OWN_LOSS] = own.get("neg_log_loss", self._own_loss)
        self.metric = own.get(self.name) if isinstance(self.name, str) else None
        if self.classes is not None and self.classes.dtype.kind == "f" and (self.classes % 1).any():
            self.classes = np.argsort(np.argsort(self.classes))  # scikit-learn would take them for a regression's
        labels = [] if self.classes is None else self.classes.tolist()
        if whole.loss.task == "binary" and isinstance(scoring, str) and (positive_class is not None or 1 not in labels):
            self.classes = np.arange(2)  # a named scorer takes the label 1 as positive
        self.scorer: Any = None if self.metric else self._scikit_learn_scorer(whole)

    def _scikit_learn_scorer(self, whole: Solution) -> Any:
        if isinstance(self.name, str) and self.name in _NEED_CLASSES and whole.coef.ndim == 2:
            metric, higher = getattr(metrics, _NEED_CLASSES[self.name][0]), _NEED_CLASSES[self.name][1]
            if "labels" in inspect.signature(metric).parameters:
                method = "predict_proba" if whole.loss._link.probabilities else "decision_function"
                return metrics.make_scorer(
                    metric, response_method=method, greater_is_better=higher, labels=self.classes
                )
        return metrics.check_scoring(_as_estimator(whole), self.name)

    def __call__(self, solutions: list[Solution], held: HeldOut) -> Array:
        """A multiclass solution's `classes` are its positions among all the classes."""
        if held.weights is not None and not held.weights.any():
            return np.full(len(solutions), np.nan)
        models = [self._with_all_classes(solution) for solution in solutions]
        if self.metric is not None:
            X, step = as_operator(held.matrix), _SCORES_AT_ONCE // (len(held.y) * models[0].shape[1]) + 1
            groups = (np.stack(models[first : first + step], axis=1) for first in range(0, len(models), step))
            scores = (
                (X @ group[:-1].reshape(X.shape[1], -1)).reshape(-1, *group.shape[1:]) + group[-1] for group in groups
            )
            return np.concatenate(
                [self.metric(z if held.offset is None else z + held.offset[:, None, None], held) for z in scores]
            )

        X, y = held.as_given(), held.y if self.classes is None else self.classes[held.y]
        options = {} if held.weights is None else {"sample_weight": held.weights}
        estimators = (_as_estimator(self._relabelled(*pair), held.offset) for pair in zip(solutions, models))
        return np.array([self.scorer(estimator, X, y, **options) for estimator in estimators], dtype=float)

    def _with_all_classes(self, solution: Solution) -> Array:
        model = solution._model()
        if self.classes is None or model.shape[1] in (1, len(self.classes)):
            return model
        full = np.zeros((len(model), len(self.classes)))
        full[-1] = _IMPOSSIBLE
        full[:, solution.classes] = model
        return full

    def _relabelled(self, solution: Solution, model: Array) -> Solution:
        if solution.coef.ndim == 1:
            return solution if self.classes is None else replace(solution, classes=self.classes)
        return replace(solution, classes=self.classes, coef=model[:-1].T, intercept=model[-1])

    def _squared_error(self, z: Array, held: HeldOut) -> Array:
        with np.errstate(over="ignore"):
            return _mean(np.square(self.loss._link.mean(z[..., 0]) - held.y[:, None]), held)

    def _own_loss(self, z: Array, held: HeldOut) -> Array:
        weights = np.ones(len(z)) if held.weights is None else held.weights
        y = 2.0 * held.y - 1 if self.loss.task == "binary" else held.y.astype(float)
        totals = [self.kernel.sum_values(y, weights, np.ascontiguousarray(own)) for own in z.transpose(1, 0, 2)]
        return -np.array(totals) / weights.sum()

    def _r2(self, z: Array, held: HeldOut) -> Array:
        """A fold without any spread of its own, such as one row, is measured against that of all the rows."""
        counted = held.y if held.weights is None else held.y[held.weights > 0]
        variance = _mean((held.y - _mean(held.y, held)) ** 2, held) if np.ptp(counted) else self.variance
        error = self._squared_error(z, held)
        return 1 - error / variance if variance else (error == 0).astype(float)


# Scores z have shape (n_rows, n_solutions, n_outputs).


def _mean(terms: Array, held: HeldOut) -> Array:
    return terms.mean(axis=0) if held.weights is None else held.weights @ terms / held.weights.sum()


def _accuracy(z: Array, held: HeldOut) -> Array:
    return _mean((z[..., 0] > 0 if z.shape[2] == 1 else z.argmax(axis=2)) == held.y[:, None], held)


def _log_likelihood(z: Array, held: HeldOut) -> Array:
    if z.shape[2] == 1:
        margins = z[..., 0] * (2.0 * held.y[:, None] - 1)
        logs = np.minimum(margins, 0) - np.log1p(np.exp(-abs(margins)))
    else:
        logs = log_softmax(z, axis=2)[np.arange(len(z)), :, held.y]
    return _mean(np.maximum(logs, _LEAST_LOG_PROBABILITY), held)
