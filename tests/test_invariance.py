"""The same information in another form gives the same model, for every estimator."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone, is_classifier
from sklearn.preprocessing import StandardScaler

from scopt import AdviceWarning, Solution
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.estimators import (
    NamedPipeline,
    SignConstrainedClassifier,
    SignConstrainedClassifierCV,
    SignConstrainedRegressor,
    SignConstrainedRegressorCV,
)
from scopt.pairwise import PairwiseClassifier

SIGNS, SHAPES = (
    {"signs": {"a": +1, "b": -1}, "tol": 1e-10},
    {"shapes": {"a": "increasing", "b": "decreasing"}, "tol": 1e-10},
)
ESTIMATORS = {
    "regressor": SignConstrainedRegressor(standardize=True, **SIGNS),
    "classifier": SignConstrainedClassifier(standardize=True, class_weight="balanced", **SIGNS),
    "tuned regressor": SignConstrainedRegressorCV(**SIGNS),
    "tuned counts": SignConstrainedRegressorCV("poisson", **SIGNS),
    "tuned classifier": SignConstrainedClassifierCV(class_weight={False: 1, True: 2}, **SIGNS),
    "additive regressor": AdditiveRegressor(bands=["b"], **SHAPES),
    "additive classifier": AdditiveClassifier(bands=["b"], **SHAPES),
    "pipeline": NamedPipeline(StandardScaler(), SignConstrainedClassifierCV(**SIGNS)),
}


def for_every_estimator(test):
    with_seeds = settings(max_examples=2)(given(seed=st.integers(0, 2**32))(test))
    return pytest.mark.parametrize("model", ESTIMATORS.values(), ids=ESTIMATORS)(with_seeds)


def table(model, seed, n_rows=150):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)).round(1), columns=list("abc"))
    z = X.to_numpy() @ [0.8, -0.6, 0.4]
    if is_classifier(model):
        return X, z + rng.logistic(size=n_rows) > 0, rng
    return X, rng.poisson(np.exp(z / 2 + 1)), rng


def scores(model, X):
    return model.decision_function(X) if is_classifier(model) else model.predict(X)


def assert_same(first, second):
    np.testing.assert_allclose(first, second, atol=1e-3)


@for_every_estimator
def test_counts_or_repeated_rows(model, seed):
    X, y, rng = table(model, seed, 60)
    counts = rng.integers(0, 5, len(y))
    rows = np.repeat(np.arange(len(y)), counts)
    assert_same(scores(clone(model).fit(X, y, counts), X), scores(clone(model).fit(X.iloc[rows], y[rows]), X))


@for_every_estimator
def test_float32_and_every_kind_of_frame(model, seed):
    X, y, _ = table(model, seed)
    fitted = clone(model).fit(X, y)
    for other in (X.astype(np.float32), pl.from_pandas(X), pa.table(X)):
        assert_same(scores(fitted, other), scores(fitted, X))
        assert_same(scores(clone(model).fit(other, y), X), scores(fitted, X))


@for_every_estimator
def test_shifted_and_rescaled_columns(model, seed):
    X, y, rng = table(model, seed)
    moved = (X + 10 ** rng.uniform(0, 5, 3)) * 10 ** rng.uniform(-4, 4, 3)
    assert_same(scores(clone(model).fit(moved, y), moved), scores(clone(model).fit(X, y), X))


@for_every_estimator
def test_saved_and_loaded(model, seed, tmp_path_factory):
    X, y, _ = table(model, seed)
    fitted, path = clone(model).fit(X, y), tmp_path_factory.mktemp("saved") / "model"
    np.testing.assert_array_equal(scores(pickle.loads(pickle.dumps(fitted)), X), scores(fitted, X))
    if hasattr(fitted, "save"):
        fitted.save(path, dual_coef=False)
        np.testing.assert_array_equal(scores(model.load(path), X), scores(fitted, X))
        np.testing.assert_array_equal(scores(model.load(path).fit(X, y), X), scores(fitted, X))
    else:
        fitted.solutions_[0].save(path, dual_coef=False)
        np.testing.assert_array_equal(Solution.load(path).coef, fitted.coef_.ravel())


@for_every_estimator
def test_one_wild_cell_leaves_the_other_effects(model, seed):
    X, y, rng = table(model, seed, 2000)
    spoilt, probe = X.copy(), pd.DataFrame({"a": [-1, 1, 0, 0], "b": [0, 0, -1, 1], "c": 0.0})
    spoilt.loc[rng.integers(len(y)), "c"] = rng.choice([-1, 1]) * 10 ** rng.uniform(2, 8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AdviceWarning)
        clean, wild = (np.diff(scores(clone(model).fit(each, y), probe))[::2] for each in (X, spoilt))
    np.testing.assert_allclose(wild, clean, rtol=0.12)  # the wild column can no longer adjust for its own variable


@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_similarities_in_any_form(seed):
    model = PairwiseClassifier(loss="logistic", tol=1e-10)
    X, y, rng = table(model, seed, 40)
    similarities, counts = X.to_numpy() @ X.to_numpy().T, rng.integers(1, 4, 40)
    expected = clone(model).fit(similarities, y, counts).decision_function(similarities)
    for other in (
        similarities.astype(np.float32),
        similarities + 100,
        pd.DataFrame(similarities),
        pl.DataFrame(similarities),
    ):
        fitted = pickle.loads(pickle.dumps(clone(model).fit(other, y, counts)))
        assert_same(fitted.decision_function(other), expected)
