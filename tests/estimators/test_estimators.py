import pickle

import numpy as np
import pandas as pd
import pytest
from reference import make_data
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

from scopt import Solver, losses
from scopt.estimators import SignConstrainedClassifier, SignConstrainedRegressor
from scopt.pairwise import PairwiseClassifier

X, CLASS, SIGNS = make_data(losses.Softmax(), n=90)
FRAME = pd.DataFrame(X, columns=list("abcdef"))


@parametrize_with_checks(
    [
        SignConstrainedClassifier(),
        SignConstrainedClassifier("softmax"),
        SignConstrainedRegressor(),
        SignConstrainedRegressor("poisson"),
    ]
)
@pytest.mark.filterwarnings("ignore::scopt.AdviceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_named_signs_in_a_searched_pipeline():
    pipeline = make_pipeline(
        StandardScaler(), SignConstrainedClassifier(losses.SmoothHinge(0.5), signs={"a": 1, "b": -1})
    )
    search = GridSearchCV(
        pipeline.set_output(transform="pandas"), {"signconstrainedclassifier__lam": [0.01, 1]}, n_jobs=2
    )
    best = pickle.loads(pickle.dumps(search.fit(FRAME, CLASS))).best_estimator_[-1]
    assert (best.coef_[:, 0] >= 0).all() and (best.coef_[:, 1] <= 0).all() and (best.coef_ == 0).any()
    assert best.solutions_[0].feature_names == tuple("abcdef")


@pytest.mark.parametrize("as_matrix", [False, True])
def test_one_vs_rest_gives_each_class_its_own_signs(as_matrix):
    y = np.eye(4, dtype=bool)[CLASS] if as_matrix else CLASS
    model = SignConstrainedClassifier(signs=SIGNS).fit(X, y)
    for label in range(4):
        alone = Solver("logistic", signs=SIGNS[label], fit_intercept=True).solve(X, np.equal(CLASS, label))
        np.testing.assert_allclose(model.coef_[label], alone.coef, atol=1e-9)
    assert model.solutions_[2].classes.tolist() == ["not 2", "2"]
    assert model.predict(X).shape == y.shape and model.predict_proba(X).shape == (90, 4)


def test_a_label_that_no_row_has():
    y = np.column_stack([CLASS == 0, np.zeros(90, bool)])
    assert not SignConstrainedClassifier().fit(X, y).predict(X)[:, 1].any()


@pytest.mark.parametrize("class_weight", [{0: 3, 1: 0.5}, "balanced"])
def test_class_weight_multiplies_sample_weight_and_C_converts_to_lam(class_weight):
    y, weights, C = (CLASS == 0) * 1, np.resize([1.0, 2.0], 90), 0.3
    total = weights.sum() if class_weight == "balanced" else weights @ np.where(y, 0.5, 3)
    ours = SignConstrainedClassifier(lam=1 / (C * total), class_weight=class_weight, tol=1e-12).fit(X, y, weights)
    factors = weights.sum() / (2 * np.bincount(y, weights)) if class_weight == "balanced" else np.array([3, 0.5])
    theirs = LogisticRegression(C=C, tol=1e-10).fit(X, y, weights * factors[y])
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)


def test_reordered_columns_are_aligned():
    model = SignConstrainedRegressor(bounds=({"a": 1}, None)).fit(FRAME, X[:, 1])
    assert model.coef_[0] == 1
    np.testing.assert_array_equal(model.predict(FRAME.iloc[:, ::-1].assign(site="a")), model.predict(FRAME))


def test_warm_start_and_pegasos():
    model = SignConstrainedClassifier("hinge", signs=1, algorithm="pegasos", lam=0.1, warm_start=True)
    assert model.fit(X, CLASS).n_iter_ > 0 and model.fit(X, CLASS).n_iter_ == 0
    assert not hasattr(model, "predict_proba")


@pytest.mark.parametrize(
    ("estimator", "rows", "message"),
    [
        (SignConstrainedClassifier("squared"), X, "is for regression"),
        (SignConstrainedRegressor("hinge"), X, "is for classification"),
        (SignConstrainedClassifier(class_weight={"x": 2}), X, "class_weight names 'x'"),
        (SignConstrainedClassifier(class_weight={0: -2}), X, "class_weight must be"),
        (SignConstrainedClassifier(), FRAME.assign(site=[1] * 89 + ["a"]), "column 'site'"),
    ],
)
def test_errors(estimator, rows, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator.fit(rows, CLASS)


def test_a_warm_start_with_other_classes_or_columns_starts_cold():
    model = SignConstrainedClassifier("softmax", warm_start=True).fit(FRAME, CLASS)
    for rows, labels in [(FRAME, CLASS % 3), (FRAME.add_prefix("x"), CLASS % 3), (X[:, :4], CLASS % 2)]:
        np.testing.assert_array_equal(model.fit(rows, labels).coef_, clone(model).fit(rows, labels).coef_)


def test_bad_signs_with_classes_that_are_pandas_strings():
    with pytest.raises(ValueError, match="is 2 for feature 'a' of class 'x'"):
        SignConstrainedClassifier(signs={"a": 2}).fit(FRAME, pd.Series(np.resize(list("xyz"), 90)))


@pytest.mark.parametrize("kind", [SignConstrainedClassifier, SignConstrainedRegressor, PairwiseClassifier])
def test_a_failed_fit_leaves_it_unfitted(kind):
    model = kind(lam=-1)
    with pytest.raises(ValueError, match="lam"):
        model.fit(X @ X.T, CLASS)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    with pytest.raises(NotFittedError):
        model.predict(X @ X.T)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning", "ignore:One or more of the test scores")
@pytest.mark.parametrize("kind", [SignConstrainedClassifier, PairwiseClassifier])
def test_an_unknown_loss_fails_only_its_own_fits(kind):
    search = GridSearchCV(kind(loss="hing"), {"loss": ["hing", "hinge"]}, cv=2).fit(X @ X.T / 6, CLASS)
    assert search.best_params_ == {"loss": "hinge"}


def test_class_weight_as_a_series():
    weights = 1 / pd.Series(CLASS).value_counts(normalize=True)
    fits = [SignConstrainedClassifier(class_weight=given).fit(X, CLASS) for given in (weights, weights.to_dict())]
    np.testing.assert_array_equal(fits[0].coef_, fits[1].coef_)


@pytest.mark.parametrize("loss", ["softmax", "logistic"])
def test_numpy_may_be_told_to_raise_on_everything(loss):
    with np.errstate(all="raise"):
        model = SignConstrainedClassifier(loss, lam=1e-9).fit(X, np.digitize(X[:, 0], [-0.5, 0.5]))
        for fitted in (model, model.solutions_[0]):
            assert fitted.predict_proba(1e3 * X).min() == 0


@pytest.mark.parametrize("fit", [Solver("softmax").solve, SignConstrainedClassifier().fit])
def test_a_column_of_ids_is_refused(fit):
    with pytest.raises(ValueError, match=r"20,000 distinct labels.*at most 10,000.*IDs"):
        fit(np.ones((20_000, 1)), np.arange(20_000))
