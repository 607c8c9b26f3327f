"""Scores a path's solutions on held-out rows, by one of the package's own metrics or by a scikit-learn scorer."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from sklearn import metrics

from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.types import Array
from .._utils.warnings import warn
from ..matrix.by_rows.products import as_operator
from ..solution import Solution
from ._metrics import DEVIANCE, OWN_LOSS, HeldOut, Metric, find_metric
from ._scored_model import as_scored_model

_SCORES_AT_ONCE = 2**20
_IMPOSSIBLE = -1e3  # the score of a class that a training fold lacks
_LEAST_ERRORS_SAVED = 0.05  # of the errors of always predicting the commonest class

# These must be told the classes, since a held-out fold may lack some: (the metric, whether higher is better).
_NEED_CLASSES = {
    "neg_brier_score": ("brier_score_loss", False),
    "d2_log_loss_score": ("d2_log_loss_score", True),
    "top_k_accuracy": ("top_k_accuracy_score", True),
}

Present: TypeAlias = Callable[[Solution, Array | None], Any]


def check_scoring(scoring: Any) -> None:
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be one scorer, as a name or a callable, not {scoring!r}")


class Scorer:
    """`whole` is the setup of all the rows. A callable scorer gets X as the user gave it, and the estimator that
    `present` makes of a solution and the held-out offsets."""

    def __init__(self, scoring: Any, whole: Setup, sample: Sample, present: Present | None = None) -> None:
        check_scoring(scoring)
        if scoring is None:
            scoring = _default_scoring(whole)
        self.scoring, self.is_own_loss = scoring, isinstance(scoring, str) and scoring == OWN_LOSS
        self.present = present if present is not None and callable(scoring) else as_scored_model
        self.classes = _classes_for_scorer(scoring, whole)
        self.metric = find_metric(scoring, whole, sample) if isinstance(scoring, str) else None
        self.scorer: Any = None if self.metric else _scikit_learn_scorer(scoring, whole, self.classes)

    def __call__(self, solutions: list[Solution], held: HeldOut) -> Array:
        """A multiclass solution's `classes` are its positions among all the classes."""
        if held.weights is not None and not held.weights.any():
            return np.full(len(solutions), np.nan)
        models = [self._with_all_classes(solution) for solution in solutions]
        if self.metric is not None:
            return _apply_metric(self.metric, models, held)
        X = held.as_given() if callable(self.scoring) else held.features
        y = held.y if self.classes is None else self.classes[held.y]
        options = {} if held.weights is None else {"sample_weight": held.weights}
        estimators = (self.present(self._relabelled(*pair), held.offset) for pair in zip(solutions, models))
        return np.array([self.scorer(estimator, X, y, **options) for estimator in estimators], dtype=float)

    def warn_if_indifferent(self, means: Array, solutions: list[Solution], sample: Sample) -> None:
        """Warn if these mean scores say too little to choose among solutions that differ."""
        if self.is_own_loss or np.allclose(solutions[0].coef, solutions[-1].coef, rtol=1e-3, atol=0):
            return
        if isinstance(self.scoring, str) and self.scoring == "accuracy" and sample.class_index is not None:
            totals = np.bincount(sample.class_index, sample.weights)
            baseline = totals.max() / totals.sum()
            # The errors of that rule are a count, so chance alone changes their number by about its root.
            chance = math.sqrt((1 - baseline) / sample.effective_size())
            if np.nanmax(means) - baseline <= max(chance, _LEAST_ERRORS_SAVED * (1 - baseline)):
                return warn(
                    f"Accuracy cannot tell these models apart: the best, {np.nanmax(means):.3f}, is about that of "
                    f"always predicting the commonest class, {baseline:.3f}. Pass scoring='roc_auc' or 'neg_log_loss', "
                    "or use SignConstrainedClassifierCV with its default scoring."
                )
        if np.ptp(means) == 0:
            warn(
                f"The score cannot tell these models apart: it is {means[0]:.3g} for every penalty, so the strongest "
                "was chosen. Pass a scoring that measures the predicted values or probabilities."
            )

    def _with_all_classes(self, solution: Solution) -> Array:
        model = solution._model()
        if self.classes is None or model.shape[1] in (1, len(self.classes)):
            return model
        full = np.zeros((len(model), len(self.classes)))
        full[-1] = _IMPOSSIBLE
        full[:, solution.classes] = model
        return full

    def _relabelled(self, solution: Solution, model: Array) -> Solution:
        if self.classes is None:
            return solution
        if solution.coef.ndim == 1:
            return replace(solution, classes=self.classes)
        return replace(solution, classes=self.classes, coef=model[:-1].T, intercept=model[-1])


def _default_scoring(setup: Setup) -> str:
    if setup.loss.task != "regression":
        return "accuracy"
    return DEVIANCE if setup.loss._link.saturates else "r2"


def _classes_for_scorer(scoring: Any, setup: Setup) -> Array | None:
    """The labels that a scikit-learn scorer sees, in the order of the solutions' classes."""
    classes = setup.description.classes
    if classes is None:
        return None
    if classes.dtype.kind == "f" and (classes % 1).any():  # scikit-learn would take these for a regression's targets
        classes = np.argsort(np.argsort(classes))
    is_named_and_binary = isinstance(scoring, str) and setup.loss.task == "binary"
    if is_named_and_binary and (setup.options.positive_class is not None or 1 not in classes.tolist()):
        return np.arange(2)  # a named scorer takes the label 1 as positive
    return classes


def _scikit_learn_scorer(scoring: Any, setup: Setup, classes: Array | None) -> Any:
    if isinstance(scoring, str) and scoring in _NEED_CLASSES and setup.loss.task == "multiclass":
        name, is_gain = _NEED_CLASSES[scoring]
        metric = getattr(metrics, name)
        if "labels" in inspect.signature(metric).parameters:
            method = "predict_proba" if setup.loss._link.probabilities else "decision_function"
            return metrics.make_scorer(metric, response_method=method, greater_is_better=is_gain, labels=classes)
    return metrics.check_scoring(scoring=scoring)


def _apply_metric(metric: Metric, models: list[Array], held: HeldOut) -> Array:
    """One matrix product scores many models at a time."""
    X, results = as_operator(held.features.matrix), []
    step = _SCORES_AT_ONCE // (len(held.y) * models[0].shape[1]) + 1
    for first in range(0, len(models), step):
        group = np.stack(models[first : first + step], axis=1)
        z = (X @ group[:-1].reshape(X.shape[1], -1)).reshape(-1, *group.shape[1:]) + group[-1]
        if held.offset is not None:
            z += held.offset[:, None, None]
        results.append(metric(z, held))
    return np.concatenate(results)
