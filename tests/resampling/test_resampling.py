import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import nnls

from scopt import AdviceWarning, ConvergenceWarning, Solver
from scopt.estimators import SignConstrainedClassifierCV, SignConstrainedRegressor
from scopt.resampling import bootstrap

RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 3))
Y = X @ [1, -1, 0] + RNG.normal(size=150)
SOLVER = Solver("squared", signs=+1, lam=0)


def test_it_agrees_with_resampled_rows_and_scipy():
    result, rng = bootstrap(SOLVER, X, Y, n_resamples=1500), np.random.default_rng(1)
    theirs = np.array([nnls(X[rows], Y[rows])[0] for rows in rng.integers(150, size=(5000, 150))])
    np.testing.assert_allclose(result.coef_interval(0.9), np.quantile(theirs, [0.05, 0.95], axis=0), atol=0.02)
    np.testing.assert_allclose(result.binding_share, (theirs == 0).mean(axis=0), atol=0.05)
    np.testing.assert_allclose(
        result.predict_interval(X[:4]), np.quantile(X[:4] @ theirs.T, [0.025, 0.975], 1), atol=0.06
    )


def test_groups_are_drawn_whole():
    groups = np.repeat(np.arange(150), 9)
    options = {"n_resamples": 200, "weight_kind": "counts"}
    by_row, by_group = (bootstrap(SOLVER, X[groups], Y[groups], groups=g, **options) for g in (None, groups))
    assert by_group.coefs[:, 0].std() / by_row.coefs[:, 0].std() == pytest.approx(3, rel=0.25)


def test_threads_and_sparse_input_change_nothing(capsys):
    solver = Solver("logistic", signs=+1, fit_intercept=True, standardize=True, tol=1e-12, verbose=True)
    one = bootstrap(solver, X, Y > 0, n_resamples=20)
    two = bootstrap(solver, sparse.csr_array(X), Y > 0, n_resamples=20, n_jobs=2)
    np.testing.assert_allclose(one.coefs, two.coefs, atol=1e-5)
    assert "20/20" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("loss", "y", "method"),
    [
        ("logistic", np.where(Y > 0, "yes", "no"), lambda fit: fit.predict_proba(X)[:, 1]),
        ("softmax", np.digitize(Y, [-1, 1]), lambda fit: fit.predict_proba(X)),
        ("hinge", Y > 0, lambda fit: fit.decision_function(X)),
        ("poisson", np.exp(Y / 2).round(), lambda fit: fit.predict(X)),
    ],
)
def test_intervals_surround_the_model_s_own_value(loss, y, method):
    result = bootstrap(Solver(loss, fit_intercept=True), X, y, n_resamples=60)
    lower, upper = result.predict_interval(X)
    assert (lower < method(result.solution)).all() and (method(result.solution) < upper).all()
    table = result.table()
    assert ((table.lower <= table.coefficient) & (table.coefficient <= table.upper)).all()


def test_weights_offsets_and_names():
    frame, offset, weights = pd.DataFrame(X, columns=list("abc")), 5 * X[:, 2], np.arange(150) < 100
    solver = Solver("squared", signs={"b": +1}, fit_intercept=True)
    result = bootstrap(solver, frame, np.where(weights, Y, 1e6) + offset, sample_weight=weights, offset=offset)
    plain = bootstrap(solver, frame[:100], Y[:100])
    np.testing.assert_allclose(result.coefs, plain.coefs, atol=1e-3)
    np.testing.assert_allclose(
        result.predict_interval(frame[list("cab")], offset=offset), plain.predict_interval(frame) + offset, atol=1e-2
    )
    assert result.table().binding_share.to_dict() == {"a": 0, "b": 1, "c": 0, "intercept": 0}


def test_every_resample_holds_a_rare_class():
    result = bootstrap(Solver("logistic", fit_intercept=True), X[:20], np.arange(20) == 0, n_resamples=50)
    assert result.intercepts.min() > -8


def test_unfinished_resamples_are_counted():
    with pytest.warns(ConvergenceWarning) as caught:
        bootstrap(Solver("hinge", algorithm="sdca", max_epochs=1), X, Y > 0, n_resamples=5)
    assert len(caught) == 2 and "5 of 5 resamples" in str(caught[1].message)


@pytest.mark.parametrize(
    "options", [{"n_resamples": 1}, {"groups": np.zeros(150)}, {"groups": [1, 2]}, {"n_jobs": 0}, {"random_state": "a"}]
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        bootstrap(SOLVER, X, Y, **options)


def test_an_estimator_brings_its_penalty_class_weights_and_columns():
    frame = pd.DataFrame(X, columns=list("abc"))
    model = SignConstrainedClassifierCV(signs=[1, 1, 0], class_weight="balanced").fit(frame, Y > 1.3)
    result = bootstrap(model, frame[list("cba")], Y > 1.3, n_resamples=5)
    np.testing.assert_allclose(result.table().coefficient, [*model.coef_[0], *model.intercept_], atol=2e-3)


def test_the_sizes_of_the_weights_count_in_every_resample():
    slopes, weights = np.resize([1.0, 3.0], 150), np.resize([0.9, 0.1], 150)
    result = bootstrap(SOLVER, np.ones((150, 1)), slopes, sample_weight=weights, n_resamples=200)
    assert result.coefs.mean() == pytest.approx(1.2, abs=0.01)  # it would be 2 with equal weights


def test_every_resample_has_the_lam_of_all_the_rows():
    """The default is one over the sum of the weights, and here that sum varies a great deal."""
    weights = np.where(np.arange(150) < 2, 30.5, 0.01)
    default, given = (
        bootstrap(Solver("squared", lam=lam, standardize=True), X, Y, sample_weight=weights, n_resamples=30)
        for lam in (None, 1 / weights.sum())
    )
    np.testing.assert_allclose(default.coefs, given.coefs, rtol=1e-9)


def rare_dummy(n_other=0):
    """A dummy with the effect 10 on 3 of 60 rows, and perhaps others without any, each on one row."""
    rng = np.random.default_rng(0)
    rows = np.c_[np.arange(60) < 3, rng.normal(size=60), np.eye(60)[:, 10 : 10 + n_other]]
    return rows, 10 * rows[:, 0] + rows[:, 1] + rng.normal(size=60)


@pytest.mark.parametrize("n_other", [0, 20])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_resample_without_a_rare_dummy_does_not_count_as_0(is_reversed, layout, n_other):
    rows, y = rare_dummy(n_other)
    rows[:, 0] = 1 - rows[:, 0] if is_reversed else rows[:, 0]
    result = bootstrap(Solver("squared", lam=0, fit_intercept=True), layout(rows), y, n_resamples=300)
    lower, upper = np.sort(abs(result.coef_interval()[:, 0]))
    assert 8 < lower < 10 < upper < 12
    np.testing.assert_allclose(result.predict_interval(layout(rows[:1]))[:, 0], 10 + rows[0, 1], atol=2)


def test_nor_does_one_without_the_level_that_was_left_out():
    rows, y = rare_dummy()
    levels = np.c_[np.arange(60) >= 30, (np.arange(60) >= 3) & (np.arange(60) < 30), rows[:, 1]]
    result = bootstrap(Solver("squared", lam=0, fit_intercept=True), levels, y, n_resamples=300)
    np.testing.assert_allclose(result.coef_interval()[:, :2], -10, atol=2.5)


def test_an_estimator_s_offset_and_weights_are_not_silently_dropped():
    model = SignConstrainedRegressor().fit(X, Y, offset=X[:, 0])
    with pytest.raises(ValueError, match="fitted with an offset"):
        bootstrap(model, X, Y)
    assert bootstrap(model, X, Y, offset=X[:, 0], n_resamples=2).solution.coef == pytest.approx(model.coef_, abs=1e-3)
    with pytest.warns(AdviceWarning, match="fitted with sample_weight"):
        bootstrap(model.fit(X, Y, abs(X[:, 0])), X, Y, n_resamples=2)


def test_more_resamples_than_memory_holds_are_refused():
    with pytest.raises(ValueError, match="n_resamples must be at most 1,000,000"):
        bootstrap(SOLVER, X, Y, n_resamples=10**9)
    with pytest.raises(ValueError, match="n_resamples=1,000,000 is too many for 5,000 coefficients"):
        bootstrap(SOLVER, sparse.eye(150, 5000), Y, n_resamples=10**6)


def test_a_resample_that_lacks_the_one_rare_dummy_is_drawn_again_and_borrows_nothing():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=60), np.arange(60) < 2])
    result = bootstrap(Solver("squared", lam=0, fit_intercept=True), X, rng.normal(size=60), n_resamples=60)
    assert len(np.unique(result.coefs[:, 1])) == 60
