import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from scopt import AdviceWarning, Solver
from scopt.estimators import SignConstrainedClassifierCV, SignConstrainedRegressorCV
from scopt.path import cross_validate_path

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 5)) * [1, 10, 100, 0.01, 1] + [0, 50, 0, 3, 0]
Z = (X - X.mean(axis=0)) / X.std(axis=0) @ [1, 0.6, -0.6, 0.3, 0]
Y, LABELS, COUNTS = Z + RNG.normal(size=120), Z + RNG.logistic(size=120) > 0, RNG.poisson(np.exp(Z / 2))
SIGNS, LAMS = [1, 1, -1, 1, 1], [10, 1, 0.1, 0.01]


@parametrize_with_checks([SignConstrainedClassifierCV(lams=4, cv=2), SignConstrainedRegressorCV(lams=4, cv=2)])
@pytest.mark.filterwarnings("ignore::scopt.AdviceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_each_fold_is_scaled_by_its_own_training_rows():
    skewed = X.copy()
    skewed[:3, 0] *= 50  # a leak would show in the fold that holds these out
    ours = SignConstrainedRegressorCV(lams=LAMS, cv=4, scoring="r2", tol=1e-12).fit(skewed, Y)
    grid = {"ridge__alpha": 90 * np.array(LAMS)}
    theirs = GridSearchCV(make_pipeline(StandardScaler(), Ridge()), grid, cv=4).fit(skewed, Y)
    np.testing.assert_allclose(ours.scores_, [theirs.cv_results_[f"split{k}_test_score"] for k in range(4)], rtol=1e-5)
    assert ours.lam_ == LAMS[theirs.best_index_] == ours.path_.best_lam


def test_the_classifier_scores_by_log_loss():
    train, test = np.arange(80), np.arange(80, 120)
    ours = SignConstrainedClassifierCV(lams=[0.1], cv=[(train, test)], tol=1e-12).fit(X, LABELS)
    theirs = make_pipeline(StandardScaler(), LogisticRegression(C=1 / 8, tol=1e-10)).fit(X[train], LABELS[train])
    assert ours.scores_[0, 0] == pytest.approx(-log_loss(LABELS[test], theirs.predict_proba(X[test])), rel=1e-5)


def test_counts_are_scored_by_deviance_with_their_offsets_and_weights():
    offset, weights = np.log(np.resize([1, 2, 0.5], 120)), np.resize([1.0, 3.0], 120)
    model = SignConstrainedRegressorCV("poisson", signs=SIGNS, lams=LAMS, cv=3, tol=1e-10)
    model.fit(X, COUNTS, weights, offset=offset)
    train, test = next(KFold(3).split(X))
    fit = model.solver_.solve(X[train], COUNTS[train], sample_weight=weights[train], offset=offset[train])
    deviance = mean_poisson_deviance(
        COUNTS[test], fit.predict(X[test], offset=offset[test]), sample_weight=weights[test]
    )
    assert model.scores_[0, LAMS.index(model.lam_)] == pytest.approx(-deviance / 2, rel=1e-4)
    again = model.solver_.solve(X, COUNTS, sample_weight=weights, offset=offset)
    np.testing.assert_allclose(model.predict(X, offset=offset), again.predict(X, offset=offset), rtol=1e-3)


@pytest.mark.parametrize("loss", ["squared", "absolute", "huber", "quantile"])
@settings(max_examples=2)
@given(seed=st.integers(0, 99))
def test_the_units_of_the_columns_do_not_matter(loss, seed):
    units = 10 ** np.random.default_rng(seed).uniform(-3, 3, 5)
    plain, scaled = (SignConstrainedRegressorCV(loss, signs=SIGNS).fit(rows, Y) for rows in (X, X * units))
    assert scaled.lam_ == pytest.approx(plain.lam_)
    np.testing.assert_allclose(scaled.predict(X * units), plain.predict(X), atol=0.02)


@pytest.mark.parametrize("loss", ["squared", "absolute", "quantile"])
@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_the_units_of_the_target_do_not_matter(loss, unit):
    plain, scaled = (SignConstrainedRegressorCV(loss, signs=SIGNS).fit(X[:30], y[:30]) for y in (Y, Y * unit))
    np.testing.assert_allclose(scaled.predict(X) / unit, plain.predict(X), atol=0.02)


def spectra():
    grid = np.linspace(0, 1, 200)[:, None]
    rows = 0.02 * np.exp(-(((grid - np.linspace(0.3, 0.7, 8)) / 0.2) ** 2))
    weights = np.array([0, 0.5, 0, 0, 0.3, 0, 0.2, 0])
    return rows, rows @ weights, weights


@pytest.mark.parametrize("options", [{}, {"sum_to": 1, "fit_intercept": False}, {"standardize": False}])
def test_the_grid_grows_until_a_clean_mixture_is_recovered(options):
    rows, y, weights = spectra()
    model = SignConstrainedRegressorCV(signs=+1, **options).fit(rows, y)
    np.testing.assert_allclose(model.coef_, weights, atol=2e-3)
    assert len(model.path_.lams) > 19 and model.scores_.shape[1] == len(model.path_.lams)


def test_a_fixed_grid_warns_at_its_edge():
    rows, y, _ = spectra()
    with pytest.warns(AdviceWarning, match="smallest on the grid"):
        path = cross_validate_path(Solver("squared", signs=+1), rows, y, lams=[1, 0.1, 0.01, 0.001])
    assert path.best_lam == 0.001


def test_few_rows_stay_near_the_prior_and_many_overrule_it():
    rng = np.random.default_rng(1)

    def decades_from_prior(n, noise):
        rows = rng.normal(size=(n, 6))
        model = SignConstrainedRegressorCV(signs=+1).fit(rows, rows.sum(axis=1) + noise * rng.normal(size=n))
        return np.log10(model.lam_ * n / 6)

    assert abs(np.median([decades_from_prior(12, 3) for _ in range(9)])) < 0.3
    assert decades_from_prior(300, 0.01) < -1


def test_l1_is_chosen_on_request():
    rng = np.random.default_rng(2)
    rows = rng.normal(size=(80, 60))
    y = 3 * rows[:, 0] + 2 * rows[:, 1] + rng.normal(size=80)
    ridge, net = (SignConstrainedRegressorCV(l1s=l1s).fit(rows, y) for l1s in (None, 20))
    assert ridge.l1_ == 0 < net.l1_ == net.solver_.l1 and np.count_nonzero(net.coef_) < 30
    assert net.scores_.mean(axis=0).max() > ridge.scores_.mean(axis=0).max()


@pytest.mark.parametrize("cv", [None, 4, GroupKFold(3)])
def test_groups_are_never_split(cv):
    rng = np.random.default_rng(3)
    groups = np.repeat(np.arange(20), 6)
    rows, y = rng.normal(size=(20, 40))[groups], rng.normal(size=20)[groups]  # only memory can predict these
    model = SignConstrainedRegressorCV(cv=cv, lams=LAMS, scoring="neg_mean_squared_error")
    assert model.fit(rows, y, groups=groups.astype(str)).scores_.mean(axis=0).max() < -0.5 * y.var()
    assert model.set_params(cv=None, weight_kind="counts").fit(rows, y).scores_.mean(axis=0).max() > -0.01


@pytest.mark.parametrize("convert", [sparse.csr_array, np.float32, pd.DataFrame])
def test_other_inputs_and_threads_choose_the_same(convert):
    plain = SignConstrainedClassifierCV(signs=SIGNS).fit(X, LABELS)
    other = SignConstrainedClassifierCV(signs=SIGNS, n_jobs=2).fit(convert(X), LABELS)
    assert other.lam_ == pytest.approx(plain.lam_, rel=1e-4)
    np.testing.assert_allclose(other.predict_proba(convert(X)), plain.predict_proba(X), atol=2e-3)


def test_named_signs_and_a_positive_class_in_a_pickled_pipeline():
    frame, labels = pd.DataFrame(X, columns=list("abcde")), np.where(LABELS, "bad", "good")
    model = SignConstrainedClassifierCV(signs={"a": +1, "a b": -1, "e^2": +1}, positive_class="bad")
    pipeline = make_pipeline(PolynomialFeatures(include_bias=False), model).set_output(transform="pandas")
    pipeline = pickle.loads(pickle.dumps(pipeline.fit(frame, labels)))
    table = pipeline[-1].solutions_[0].table()
    assert table.coefficient["a"] > 0 >= table.coefficient["a b"] and pipeline.score(frame, labels) > 0.65


@pytest.mark.parametrize("loss", ["logistic", "softmax", "hinge", "max_hinge"])
def test_three_classes(loss):
    labels = np.digitize(Y, [-0.7, 0.7])
    model = SignConstrainedClassifierCV(loss, lams=5).fit(X, labels)
    assert np.size(model.lam_) == (3 if loss in ("logistic", "hinge") else 1) and model.score(X, labels) > 0.55


def test_a_class_with_one_row():
    model = SignConstrainedClassifierCV().fit(X[:15], np.arange(15) == 3)
    assert np.isfinite(model.scores_).all() and 0.01 < model.predict_proba(X[:15])[:, 1].mean() < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lams": [-1]}, "lams"),
        ({"lams": 0}, "lams"),
        ({"l1s": "many"}, "l1s"),
        ({"cv": []}, "cv"),
        ({"scoring": "best"}, "scoring"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"loss": "hinge"}, "classification"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SignConstrainedRegressorCV(**options).fit(X, Y)


def test_l1_cannot_be_both_given_and_chosen():
    with pytest.raises(ValueError, match="l1s asks"):
        SignConstrainedRegressorCV(l1=0.3, l1s=5).fit(X, Y)


def test_a_scorer_need_not_take_weights():
    model = SignConstrainedClassifierCV(lams=LAMS, scoring=lambda fit, rows, labels: fit.score(rows, labels))
    assert model.fit(X, LABELS).scores_.mean() > 0.55


def test_weights_that_are_not_counts_have_no_unit():
    weights = np.random.default_rng(0).uniform(0.5, 2, 15)
    small, large = (SignConstrainedRegressorCV().fit(X[:15], Y[:15], weights * unit) for unit in (1e-3, 1e4))
    assert small.lam_ == pytest.approx(large.lam_)


@pytest.mark.parametrize(("loss", "labels"), [("logistic", LABELS), ("softmax", np.digitize(Y, [-1, 1]))])
def test_the_solver_finds_its_columns_by_name(loss, labels):
    frame = pd.DataFrame(X, columns=list("abcde"))
    options = {"signs": {"a": -1}, "bounds": ({"c": 0}, np.inf), "penalty_factor": {"b": 9}, "lams": LAMS}
    model = SignConstrainedClassifierCV(loss, **options).fit(frame, labels)
    again = model.solver_.solve(frame.iloc[:, ::-1], labels)
    np.testing.assert_allclose(again.predict_proba(frame), model.predict_proba(frame), atol=2e-3)
