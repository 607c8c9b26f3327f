"""A solution dressed as a fitted estimator, which is what scikit-learn's scorers are given."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if

from .._utils.types import Array
from ..solution import Solution


class _ScoredModel(BaseEstimator):
    """It has the fitted attributes of `scopt.estimators`. A scorer cannot pass an offset, so that is held here."""

    def __init__(self, solution: Solution, offset: Array | None) -> None:
        self.solution, self.offset, self.loss = solution, offset, solution.loss
        self.solutions_, self.gap_, self.n_iter_ = [solution], solution.gap, solution.n_epochs
        self.coef_: Array = solution.coef
        self.intercept_: Any = solution.intercept
        self.n_features_in_ = solution.coef.shape[-1]
        if solution.feature_names and all(isinstance(name, str) for name in solution.feature_names):
            self.feature_names_in_ = np.array(solution.feature_names, dtype=object)

    def predict(self, X: Any) -> Array:
        return self.solution.predict(X, offset=self.offset)


class ScoredRegressor(RegressorMixin, _ScoredModel):
    pass


class ScoredClassifier(ClassifierMixin, _ScoredModel):
    """scikit-learn wants sorted classes, and scores that point toward the second of two."""

    def __init__(self, solution: Solution, offset: Array | None) -> None:
        super().__init__(solution, offset)
        assert solution.classes is not None
        self.order = np.argsort(solution.classes)
        self.classes_ = solution.classes[self.order]
        self.sign = 1.0 if self.order[0] == 0 else -1.0
        self.coef_ = self.sign * np.atleast_2d(solution.coef)
        self.intercept_ = self.sign * np.atleast_1d(solution.intercept)

    def decision_function(self, X: Any) -> Array:
        z = self.sign * self.solution.decision_function(X, offset=self.offset)
        return z[:, 1] - z[:, 0] if z.shape[1:] == (2,) else z

    @available_if(lambda model: model.loss._link.probabilities is not None)
    def predict_proba(self, X: Any) -> Array:
        return self.solution.predict_proba(X, offset=self.offset)[:, self.order]


def as_scored_model(solution: Solution, offset: Array | None) -> _ScoredModel:
    return ScoredRegressor(solution, offset) if solution.classes is None else ScoredClassifier(solution, offset)
