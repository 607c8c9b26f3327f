"""What reaches the folds and the scorer."""

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
from scipy import sparse
from sklearn.metrics import make_scorer, precision_score, r2_score
from sklearn.model_selection import KFold, PredefinedSplit, cross_validate
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from scopt import AdviceWarning, Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.estimators import (
    NamedPipeline,
    SignConstrainedClassifier,
    SignConstrainedClassifierCV,
    SignConstrainedRegressor,
    SignConstrainedRegressorCV,
)
from scopt.path import cross_validate_path
from scopt.resampling import bootstrap

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(600, 3)), columns=list("abc"))
Y = FRAME.a + RNG.normal(size=600)
RARE = FRAME.a + RNG.logistic(size=600) > 3.9
LAMS = [10, 0.1, 0.001]


def test_accuracy_on_a_rare_class_gets_a_warning():
    solver = Solver("logistic", fit_intercept=True, lam=0)
    with pytest.warns(AdviceWarning, match="Accuracy cannot tell these models apart"):
        cross_validate_path(solver, FRAME, RARE, l1s=10)
    assert cross_validate_path(solver, FRAME, RARE, l1s=10, scoring="neg_log_loss").best_solution.coef[0] > 0.5
    cross_validate_path(solver, FRAME, Y > 0, l1s=10)


def test_any_score_that_is_the_same_for_all_gets_one():
    with pytest.warns(AdviceWarning, match="cannot tell these models apart: it is 0 for every"):
        SignConstrainedClassifierCV(lams=[10, 1], scoring="recall").fit(FRAME, RARE)


GROUPS = np.tile(np.arange(20), 6)
MEMORABLE = RNG.normal(size=(20, 40))[GROUPS], RNG.normal(size=20)[GROUPS]  # only memory can predict these


@pytest.mark.filterwarnings("ignore:The best lam")
@pytest.mark.parametrize("cv", [{}, {"cv": None}, {"cv": np.int64(5)}, {"cv": 50}], ids=str)
@pytest.mark.parametrize("groups", [GROUPS, pd.Series(pd.period_range("2020-01", periods=20, freq="M")[GROUPS])])
def test_groups_are_never_ignored(cv, groups):
    scoring, (X, y) = "neg_mean_squared_error", MEMORABLE
    path = cross_validate_path(Solver("squared"), X, y, lams=LAMS, groups=groups, scoring=scoring, **cv)
    models = SignConstrainedRegressorCV(lams=LAMS, scoring=scoring, **cv), AdditiveRegressor(scoring=scoring, **cv)
    for scores in (path.scores, *(model.fit(X[:, :9], y, groups=groups).path_.scores for model in models)):
        assert scores.mean(axis=0).max() < -0.5 * y.var()


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_a_splitter_that_splits_a_group_gets_a_warning():
    with pytest.warns(AdviceWarning, match="groups is not respected"):
        SignConstrainedRegressorCV(lams=LAMS, cv=KFold(3), weight_kind="counts").fit(*MEMORABLE, groups=GROUPS)


@pytest.mark.parametrize("convert", [np.asarray, list, pd.Series, lambda numbers: numbers * 1.0, pa.array])
def test_fold_numbers(convert):
    numbers = np.arange(600) % 4 - 1
    given, expected = (
        SignConstrainedRegressorCV(lams=LAMS, cv=cv).fit(FRAME, Y).scores_
        for cv in (convert(numbers), PredefinedSplit(numbers))
    )
    assert given.shape == (3, 3)
    np.testing.assert_array_equal(given, expected)


@pytest.mark.parametrize("cv", [[0, 1], np.full(600, 0.5), ["a", "b"] * 300, 1, 10**9])
def test_bad_folds_are_named(cv):
    with pytest.raises(ValueError, match="cv"):
        SignConstrainedRegressorCV(cv=cv).fit(FRAME, Y)


@pytest.mark.parametrize(
    "fit",
    [
        lambda groups: cross_validate_path(Solver("squared"), FRAME, Y, lams=[0.1], groups=groups),
        lambda groups: SignConstrainedRegressorCV(lams=LAMS).fit(FRAME, Y, groups=groups),
        lambda groups: AdditiveRegressor().fit(FRAME, Y, groups=groups),
        lambda groups: NamedPipeline(StandardScaler(), SignConstrainedRegressorCV()).fit(FRAME, Y, groups=groups),
        lambda groups: bootstrap(Solver("squared"), FRAME, Y, groups=groups, n_resamples=2),
    ],
)
def test_the_index_of_the_groups_is_checked(fit):
    with pytest.warns(AdviceWarning, match="index of groups holds the labels") as caught:
        fit(pd.Series(np.arange(600) % 7)[::-1])
    assert len(caught) == 1


@pytest.mark.parametrize("scoring", ["precision", make_scorer(precision_score)])
def test_class_weights_stay_out_of_the_user_s_score(scoring):
    train, test, options = np.arange(300), np.arange(300, 600), {"class_weight": "balanced", "tol": 1e-10}
    model = SignConstrainedClassifierCV(lams=[0.01], cv=[(train, test)], scoring=scoring, **options).fit(FRAME, RARE)
    options["class_weight"] = dict(300 / RARE.value_counts())
    fold = SignConstrainedClassifier(lam=0.01, standardize=True, **options).fit(FRAME[:300], RARE[:300])
    assert model.scores_[0, 0] == pytest.approx(precision_score(RARE[300:], fold.predict(FRAME[300:])))


def test_an_additive_model_s_scorer_gets_the_user_s_rows_and_an_additive_model():
    table, offset = FRAME.assign(kind=np.where(FRAME.b > 0, "p", "q")), FRAME.c

    def scorer(model, X, y):
        assert list(X.columns) == ["a", "b", "c", "kind"] and model.contributions(X).shape == X.shape
        return r2_score(y, model.predict(X))

    own, named = (
        AdditiveRegressor(cv=2, scoring=each).fit(table, Y + offset, offset=offset) for each in (scorer, "r2")
    )
    np.testing.assert_allclose(own.path_.scores, named.path_.scores, atol=1e-10)
    labels = np.where(Y > 0, "bad", "good")
    own, named = (
        AdditiveClassifier(cv=2, positive_class="bad", scoring=each).fit(table, labels)
        for each in (lambda model, X, y: model.score(X, y), "accuracy")
    )
    np.testing.assert_allclose(own.path_.scores, named.path_.scores)


def test_a_pipeline_s_scorer_gets_the_transformer_s_rows():
    def scorer(model, X, y):
        assert sparse.issparse(X)
        return model.score(X, y)

    NamedPipeline(OneHotEncoder(), SignConstrainedRegressorCV(lams=LAMS, scoring=scorer)).fit(FRAME.round(), Y)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_folds_use_threads_under_any_backend(backend):
    with joblib.parallel_config(backend=backend):
        model = SignConstrainedRegressorCV(lams=LAMS, n_jobs=2).fit(FRAME, Y)
    np.testing.assert_array_equal(model.scores_, SignConstrainedRegressorCV(lams=LAMS).fit(FRAME, Y).scores_)


@pytest.mark.parametrize("on_model", [False, True])
def test_a_pipeline_routes_the_offset(on_model):
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = NamedPipeline(StandardScaler(), SignConstrainedRegressor())
        (pipeline.model if on_model else pipeline).set_fit_request(offset=True).set_score_request(offset=True)
        result = cross_validate(pipeline, FRAME, Y + 100 * FRAME.b**2, params={"offset": 100 * FRAME.b**2})
    assert result["test_score"].min() > 0.999


def test_a_pipeline_checks_the_index_of_y():
    with pytest.warns(AdviceWarning, match="index of y holds the labels"):
        NamedPipeline(StandardScaler(), SignConstrainedRegressor(lam=1)).fit(FRAME, Y[::-1])
