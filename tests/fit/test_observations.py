"""How many observations weights and repeated rows are taken for."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from benchmarks.workloads import read_frame
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from scopt import AdviceWarning, Solver
from scopt._fit.observations import effective_size
from scopt.additive import AdditiveClassifier, AdditiveRegressor, Scorecard
from scopt.estimators import SignConstrainedClassifierCV, SignConstrainedRegressorCV
from scopt.inference import infer
from scopt.path import cross_validate_path
from scopt.resampling import bootstrap

TUNED = [
    SignConstrainedRegressorCV,
    SignConstrainedClassifierCV,
    AdditiveRegressor,
    AdditiveClassifier,
    Scorecard,
]
each_tuned = pytest.mark.parametrize("kind", TUNED, ids=lambda kind: kind.__name__)


def free(loss="squared"):
    return Solver(loss, lam=0, fit_intercept=True)


def data_for(kind, n=300, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 6))
    y = X[:, 0] + rng.logistic(size=n)
    return X, (y if "Regressor" in kind.__name__ else y > 0), rng


def scores(model, X):
    return getattr(model, "decision_function", model.predict)(X)


def errors(*arguments, **options):
    return infer(*arguments, **options).table().std_error.to_numpy()


@pytest.mark.parametrize("weight", [1, 20, 20.01])
def test_a_weight_on_one_class_does_not_make_noise_worth_points(weight):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 10))
    y = rng.logistic(size=2000) < X[:, 0]
    card = Scorecard().fit(X, y, sample_weight=np.where(y, 1, weight))
    assert set(card.table().variable) - {"(base)"} == {0}
    assert card.weight_kind_ == ("counts" if weight == 1 else "sampling")


def test_a_class_with_little_weight_still_gives_its_evidence():
    X, _, rng = data_for(AdditiveClassifier, 2000)
    y = 0.5 * X[:, 0] * X[:, 1] > rng.logistic(size=2000)
    assert (0, 1) in AdditiveClassifier(interactions="auto").fit(X, y, np.where(y, 1, 200)).interactions_


def test_a_weight_on_the_bads_invents_no_pairs():
    loans = read_frame("modeldata", "lending_club")
    is_bad = loans.pop("Class") == "bad"
    model = AdditiveClassifier(interactions="auto").fit(loans.select_dtypes("number"), is_bad, np.where(is_bad, 7, 1))
    assert model.interactions_ == []


@pytest.mark.parametrize("robust", [False, True])
def test_survey_weights_get_the_sandwich_of_one_observation_for_each_row(robust):
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(500, 2)), rng.random(500) < 0.5, rng.integers(500, 3000, 500)
    peer = sm.GLM(y, sm.add_constant(X, prepend=False), sm.families.Binomial(), var_weights=weights).fit(cov_type="HC0")
    np.testing.assert_allclose(
        errors(free("logistic"), X, y, sample_weight=weights, robust=robust), peer.bse, rtol=0.01
    )
    resampled = bootstrap(free("logistic"), X, y, sample_weight=weights, n_resamples=200)
    assert resampled.weight_kind == "sampling"
    np.testing.assert_allclose(resampled.coefs.std(axis=0), peer.bse[:2], rtol=0.2)


def test_copies_of_noise_are_not_remembered(capsys):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 5)), rng.normal(size=100)
    model = AdditiveRegressor(interactions="auto").fit(X.repeat(3, axis=0), y.repeat(3))
    assert model.interactions_ == [] and model.predict(rng.normal(size=(1000, 5))).std() < 0.1
    model.summary()
    assert "one observation" in capsys.readouterr().out


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, np.float32, sparse.csr_array, sparse.csc_array])
def test_copies_are_found_in_every_layout(convert):
    X, y, rng = data_for(AdditiveRegressor, 61)
    X, rows = np.c_[X, rng.normal(size=(61, 13))], rng.permutation(np.arange(61).repeat(3))
    np.testing.assert_allclose(errors(free(), convert(X[rows]), y[rows]), errors(free(), X, y), rtol=1e-5)
    assert (errors(free(), convert(X[rows]), y[rows], weight_kind="counts") < 0.6 * errors(free(), X, y)).all()


def test_copies_are_found_among_text_and_missing_values():
    X, y, rng = data_for(AdditiveRegressor, 100)
    frame = pd.DataFrame(
        {"x": X[:, 0], "gaps": np.where(X[:, 1] > 0, np.nan, X[:, 1]), "job": rng.choice([*"abc"], 100)}
    )
    once, twice = (AdditiveRegressor().fit(pd.concat([frame] * k), np.tile(y, k)) for k in (1, 2))
    np.testing.assert_allclose(twice.predict(frame), once.predict(frame), atol=0.05)


@pytest.mark.parametrize("n_columns", [2, 8, 14])
@pytest.mark.parametrize("noise", [0, 1])
def test_rows_that_are_equal_by_chance_are_independent(n_columns, noise):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(3000, n_columns))
    y = X[:, 0] + X[:, 1] + noise * rng.logistic(size=3000) > 1
    assert SignConstrainedClassifierCV(lams=1).fit(X, y).weight_kind_ == "counts"


def test_a_pile_of_default_rows_is_no_copy():
    X, y, _ = data_for(AdditiveRegressor)
    X[:100], y[:100] = 0, 0
    X[-60:], y[-60:] = X[100:160], y[100:160]
    peer = sm.OLS(y, sm.add_constant(X, prepend=False)).fit()
    np.testing.assert_allclose(errors(free(), X, y), peer.bse, rtol=0.15)


@each_tuned
@pytest.mark.parametrize("is_discrete", [False, True])
def test_a_weight_of_2_is_the_row_twice(kind, is_discrete):
    X, y, rng = data_for(kind)
    X, y = (1.0 * (X[:, :3] > 0), y.round() if y.dtype != bool else y) if is_discrete else (X, y)
    counts = rng.integers(1, 3, len(y))
    weighted, repeated = kind().fit(X, y, counts), kind().fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert weighted.weight_kind_ == repeated.weight_kind_ and (weighted.weight_kind_ == "counts") == is_discrete
    np.testing.assert_allclose(scores(weighted, X), scores(repeated, X), atol=5e-3)


@each_tuned
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), weight=st.integers(2, 50), by_class=st.booleans())
def test_the_fit_is_continuous_at_whole_weights(kind, seed, weight, by_class):
    X, y, rng = data_for(kind, seed=seed)
    X = X.round(1)  # so that a quantile seldom falls exactly between two values
    is_heavy = y > 0 if by_class else rng.random(len(y)) < 0.5
    whole, near = (kind().fit(X, y, np.where(is_heavy, weight + shift, 1)) for shift in (0, 1e-6))
    # A knot may move to the next value, and a card's points may round the other way.
    assert np.std(scores(whole, X) - scores(near, X)) < 0.05 * scores(near, X).std()


@each_tuned
@pytest.mark.parametrize("weight_kind", ["auto", "sampling", "precisions"])
def test_the_scale_of_other_weights_than_counts_does_not_matter(kind, weight_kind):
    X, y, rng = data_for(kind)
    weights = rng.integers(1, 9, len(y))
    first, *others = (kind(weight_kind=weight_kind).fit(X, y, weights * unit) for unit in (1, 1000, 1 / 1234))
    for other in others:
        np.testing.assert_allclose(scores(other, X), scores(first, X), atol=5e-3)


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize("weight_kind", ["sampling", "precisions"])
def test_nor_does_it_matter_to_errors_and_intervals(loss, weight_kind):
    X, y, rng = data_for(AdditiveClassifier)
    weights, y = rng.integers(1, 9, len(y)), 1.0 * y
    first, second = (
        infer(free(loss), X, y, sample_weight=weights * unit, weight_kind=weight_kind).table() for unit in (1000, 1e-4)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


def test_the_effective_size_is_that_of_a_simulated_mean():
    rng = np.random.default_rng(0)
    weights, spreads = rng.lognormal(size=50), rng.uniform(1, 5, 50)
    means = (spreads * rng.normal(size=(40_000, 50))) @ weights / weights.sum()
    size = np.average(spreads**2, weights=weights) / means.var()
    assert effective_size(weights, np.ones(50), spreads**2) == pytest.approx(size, rel=0.03)


def test_a_frequency_table_is_read_as_counts():
    titanic = read_frame("datasets", "Titanic")
    X, y = pd.get_dummies(titanic[["Class", "Sex", "Age"]], drop_first=True, dtype=float), titanic.Survived == "Yes"
    peer = sm.GLM(y, sm.add_constant(X, prepend=False), sm.families.Binomial(), freq_weights=titanic.Freq).fit()
    np.testing.assert_allclose(errors(free("logistic"), X, y, sample_weight=titanic.Freq), peer.bse, rtol=1e-5)
    assert cross_validate_path(Solver("logistic"), X, y, sample_weight=titanic.Freq).weight_kind == "counts"


def test_a_table_that_cannot_tell_gets_a_warning():
    rng = np.random.default_rng(0)
    X, y, weights = rng.integers(2, size=(500, 3)), rng.random(500) < 0.5, rng.integers(500, 3000, 500)
    with pytest.warns(AdviceWarning, match="does not show.*weight_kind='sampling'"):
        doubted = errors(free("logistic"), X, y, sample_weight=weights)
    np.testing.assert_array_equal(
        doubted, errors(free("logistic"), X, y, sample_weight=weights, weight_kind="sampling")
    )


def test_precisions_that_the_residuals_deny_get_a_warning():
    rng = np.random.default_rng(0)
    X, noise, weights = rng.normal(size=(500, 2)), rng.normal(size=500), rng.lognormal(0, 1.2, 500)
    with pytest.warns(AdviceWarning, match="read as precisions"):
        infer(free(), X, noise, sample_weight=weights)
    assert infer(free(), X, noise / np.sqrt(weights), sample_weight=weights).weight_kind == "precisions"


@each_tuned
def test_the_reading_is_checked_and_kept(kind, tmp_path):
    X, y, rng = data_for(kind)
    X, weights = X[:, :2].round(), rng.integers(1, 9, len(y))
    with pytest.raises(ValueError, match=r"weight_kind must be one of.*not 'survey'"):
        kind(weight_kind="survey").fit(X, y, weights)
    with pytest.raises(ValueError, match="'counts' needs whole numbers in sample_weight"):
        kind(weight_kind="counts").fit(X, y, weights / 2)
    model = kind(weight_kind="sampling").fit(X, y, weights)
    assert pickle.loads(pickle.dumps(model)).weight_kind_ == "sampling"
    if hasattr(model, "save"):
        model.save(tmp_path / "model")
        assert kind.load(tmp_path / "model").weight_kind_ == "sampling"
    if kind is not Scorecard:
        assert bootstrap(model, X, y, sample_weight=weights, n_resamples=2).weight_kind == "sampling"


def test_folds_that_hold_out_only_copies_give_way_to_the_default():
    X, y, _ = data_for(SignConstrainedRegressorCV, 50)
    X, y = np.tile(X, (2, 1)), np.tile(y, 2)
    with pytest.warns(AdviceWarning, match="nothing but copies"):
        model = SignConstrainedRegressorCV(cv=np.arange(100) // 50).fit(X, y)
    assert model.lam_ == SignConstrainedRegressorCV().fit(X, y).lam_


@pytest.mark.parametrize("step", [1, 0.37])
def test_rows_with_a_stepped_y_and_little_noise_are_independent(step):
    rng = np.random.default_rng(0)
    x = rng.integers(10, size=(5000, 1))
    y = step * (np.e * x[:, 0] + rng.integers(3, size=5000))
    np.testing.assert_allclose(errors(free(), x, y), sm.OLS(y, sm.add_constant(x, prepend=False)).fit().bse)


def test_copies_are_found_on_a_discrete_table_with_a_continuous_y():
    X, y, _ = data_for(AdditiveRegressor)
    X = 1.0 * (X[:, :2] > 0)
    np.testing.assert_allclose(errors(free(), np.tile(X, (3, 1)), np.tile(y, 3)), errors(free(), X, y))
    with pytest.warns(AdviceWarning, match="multiple of 3 times"):
        infer(free(), np.tile(X, (3, 1)), np.tile(y.round(), 3))


def test_copies_in_different_groups_are_still_one_observation():
    X, y, _ = data_for(AdditiveRegressor)
    groups = np.arange(900) // 10
    copied = errors(free(), np.tile(X, (3, 1)), np.tile(y, 3), groups=groups)
    np.testing.assert_allclose(copied, errors(free(), X, y, groups=groups[:300]))


@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_survey_weights_do_not_pass_for_denominators():
    X, _, rng = data_for(AdditiveRegressor)
    weights, counts = rng.integers(500, 3000, 300), 1.0 * rng.poisson(2, 300)
    counts[0] = counts.mean()
    assert infer(free("poisson"), X, counts, sample_weight=weights).weight_kind == "sampling"
    with pytest.warns(AdviceWarning, match="products are not whole"):
        infer(free("binomial"), X, rng.beta(2, 2, 300), sample_weight=weights)
    shares = rng.binomial(weights, 0.3) / weights
    for y in (shares, shares.round(3), np.float32(shares.round(4))):
        assert infer(free("binomial"), X, y, sample_weight=weights).weight_kind == "counts"
