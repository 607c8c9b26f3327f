"""Standard errors against statsmodels, intervals against the published table, and tests against their own level."""

import pickle
import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from benchmarks.workloads import read_frame
from hypothesis import given
from hypothesis import strategies as st
from reference import make_data
from scipy import sparse, special, stats

from scopt import AdviceWarning, Solver, losses
from scopt.estimators import SignConstrainedClassifier, SignConstrainedRegressorCV
from scopt.inference import _sandwich, infer
from scopt.inference._intervals import bounded_interval
from scopt.plot import plot_coefficients
from scopt.resampling import bootstrap

LOG = sm.families.links.Log()
FAMILIES = {
    losses.Squared(): sm.families.Gaussian(),
    losses.Logistic(): sm.families.Binomial(),
    losses.Binomial(): sm.families.Binomial(),
    losses.Poisson(): sm.families.Poisson(),
    losses.NegativeBinomial(0.5): sm.families.NegativeBinomial(alpha=0.5),
    losses.Gamma(): sm.families.Gamma(LOG),
    losses.Tweedie(1.5): sm.families.Tweedie(LOG, 1.5),
}
N = 200
GROUPS, OFFSET = np.random.default_rng(0).integers(25, size=N), np.cos(np.arange(N)) / 2
each_loss = pytest.mark.parametrize("loss", FAMILIES, ids=repr)
pytestmark = pytest.mark.filterwarnings("ignore:.*not fully supported")


def free(loss="squared", **options):
    return Solver(loss, **{"lam": 0, "fit_intercept": True} | options)


def with_ones(X):
    return sm.add_constant(X, prepend=False)


def linear_data(truth, n=100, correlation=0.0, seed=0):
    rng = np.random.default_rng(seed)
    X = np.sqrt(correlation) * rng.normal(size=(n, 1)) + np.sqrt(1 - correlation) * rng.normal(size=(n, len(truth)))
    return X, X @ truth + rng.normal(size=n)


@each_loss
@pytest.mark.parametrize("kind", ["plain", "robust", "groups"])
@pytest.mark.parametrize("weights", [None, np.resize([0.5, 1.5, 2.25], N)], ids=["unweighted", "precisions"])
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_the_errors_are_those_of_statsmodels(loss, kind, weights):
    X, y, _ = make_data(loss, N, 4)
    X[:, 1] += 2000
    own = {"plain": {}, "robust": {"robust": True}, "groups": {"groups": GROUPS}}[kind]
    theirs = {
        "plain": {},
        "robust": {"cov_type": "HC1"},
        "groups": {"cov_type": "cluster", "cov_kwds": {"groups": GROUPS}},
    }[kind]
    if loss.name == "squared":
        peer = sm.WLS(y - OFFSET, with_ones(X), 1 if weights is None else weights).fit(**theirs)
    else:
        model = sm.GLM(y.clip(0), with_ones(X), FAMILIES[loss], offset=OFFSET, var_weights=weights)
        peer = model.fit(tol=1e-12, scale=None if weights is None else "X2", **theirs)
    own = own | {"weight_kind": "auto" if weights is None else "precisions"}
    for rows in (X, sparse.csr_array(X)):
        table = infer(free(loss, standardize=True), rows, y, sample_weight=weights, offset=OFFSET, **own).table()
        np.testing.assert_allclose(table["std_error"], peer.bse, rtol=2e-5)


@pytest.mark.parametrize(("loss", "n"), [(losses.Squared(), 12), (losses.Poisson(), 2000)], ids=str)
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_without_constraints_the_whole_table_is_the_textbook_s(loss, n, fit_intercept):
    X, y, _ = make_data(loss, n, 3)
    design = with_ones(X) if fit_intercept else X
    peer = (sm.OLS(y, design) if loss.name == "squared" else sm.GLM(y, design, FAMILIES[loss])).fit()
    result = infer(free(loss, fit_intercept=fit_intercept), X, y)
    table = result.table(0.9)[: design.shape[1]]
    assert list(table) == ["coefficient", "std_error", "lower", "upper", "p_value"] and result.kind == "confidence"
    np.testing.assert_allclose(table[["lower", "upper"]], peer.conf_int(0.1), rtol=1e-5)
    np.testing.assert_allclose(table["p_value"], peer.pvalues, rtol=1e-3, atol=1e-30)
    np.testing.assert_allclose(result.predict_interval(X, 0.9).T, peer.get_prediction().conf_int(alpha=0.1), rtol=1e-5)
    assert result.constraints_p_value == 1 and result.constraint_table().empty


@pytest.mark.parametrize("loss", [losses.Squared(), losses.Logistic(), losses.Poisson(), losses.Gamma()], ids=repr)
@pytest.mark.parametrize("kind", ["plain", "robust", "groups"])
def test_whole_weights_are_copies(loss, kind, monkeypatch):
    monkeypatch.setattr(_sandwich, "_NUMBERS_AT_ONCE", 64)  # so that groups straddle the parts
    (X, y, signs), counts = make_data(loss, N, 4), np.resize([1, 0, 3, 2], N)
    rows, solver = np.arange(N).repeat(counts), free(loss, signs=signs)
    short = infer(
        solver, X, y, sample_weight=counts, robust=kind == "robust", groups=GROUPS if kind == "groups" else None
    )
    monkeypatch.undo()
    long = infer(solver, X[rows], y[rows], robust=kind == "robust", groups=GROUPS[rows] if kind == "groups" else None)
    pd.testing.assert_frame_equal(short.table(), long.table(), rtol=1e-3, atol=1e-6)


def test_the_sandwich_takes_a_proportion_as_one_observation():
    X, y, _ = make_data(losses.Binomial(), N, 3)
    peer = sm.GLM(y, with_ones(X), sm.families.Binomial(), var_weights=np.full(N, 6)).fit(cov_type="HC0")
    result = infer(free("binomial"), X, y, sample_weight=np.full(N, 6), robust=True)
    np.testing.assert_allclose(result.table()["std_error"], peer.bse, rtol=1e-5)


def test_intervals_against_table_10_of_feldman_and_cousins():
    x, ones = np.array([-1.0, 0.0, 1.0, 2.0, 3.0]), np.ones(5)
    published = [[0, 0, 0, 0.35, 1.14], [1.10, 1.96, 2.96, 3.96, 4.96]]
    np.testing.assert_allclose(bounded_interval(x, ones, 0 * ones, np.inf * ones, 0.95, np.inf), published, atol=0.011)
    mirrored = bounded_interval(5 - 2 * x, 2 * ones, -np.inf * ones, 5 * ones, 0.95, np.inf)
    np.testing.assert_allclose((5 - mirrored[::-1]) / 2, published, atol=0.011)


@given(width=st.floats(0.1, 8), place=st.floats(0.001, 0.999), level=st.sampled_from([0.8, 0.95]))
def test_the_coverage_is_exact_between_two_bounds(width, place, level):
    x = place * width + special.ndtri((np.arange(1000) + 0.5) / 1000)
    lower, upper = bounded_interval(x, np.ones(1000), np.zeros(1000), np.full(1000, width), level, np.inf)
    assert np.mean((lower <= place * width) & (place * width <= upper)) == pytest.approx(level, abs=0.003)
    assert (lower >= 0).all() and (lower <= upper).all() and (upper <= width).all()


def test_binding_neighbours_spoil_the_bootstrap_and_not_infer():
    truth, solver, covered = np.eye(15)[0], free(signs=1), []
    for seed in range(150):
        lower, upper = infer(solver, *linear_data(truth, 150, 0.8, seed)).coef_interval()
        covered.append((lower <= truth) & (truth <= upper))
    assert np.mean(covered, axis=0)[0] > 0.91 and 0.93 < np.mean(covered) < 0.97
    with pytest.warns(AdviceWarning, match="unreliable.*column 0.*infer"):
        bootstrap(solver, *linear_data(truth, 150, 0.8), n_resamples=100)
    bootstrap(solver, *linear_data(truth, 150, 0.0), n_resamples=100)


def test_a_logistic_estimate_on_few_rows_is_corrected_for_its_bias():
    truth, centres, estimates, covered = np.eye(20)[0] * 2, [], [], []
    for seed in range(100):
        X, _ = linear_data(truth, 210, seed=seed)
        table = infer(free("logistic"), X, X @ truth + np.random.default_rng(seed + 999).logistic(size=210) > 0).table()
        covered.append(table["lower"].iloc[0] <= 2 <= table["upper"].iloc[0])
        centres.append(table[["lower", "upper"]].iloc[0].mean())
        estimates.append(table["coefficient"].iloc[0])
    assert np.mean(estimates) > 2.3 and np.mean(centres) == pytest.approx(2, abs=0.15)
    assert np.mean(covered) > 0.92 and "bias-corrected" in str(table)


def test_the_correction_leaves_a_strong_effect_significant():
    cars = read_frame("datasets", "mtcars")
    table = infer(free("logistic"), cars[["wt", "hp"]], cars["am"]).table()
    assert table["p_value"]["wt"] < 0.02 and table["upper"]["wt"] < 0


@pytest.mark.parametrize("unit", [1, 39.5])
def test_the_sizes_of_groups_are_precisions_of_their_means(unit):
    X, y = linear_data([1.0], 40)
    sizes = np.arange(20, 60)
    table = infer(free(), X, y, sample_weight=sizes / unit).table()
    np.testing.assert_allclose(table["std_error"], sm.WLS(y, with_ones(X), sizes).fit().bse)


def test_a_range_does_not_depend_on_the_units():
    X, y = linear_data([0.1, 0.15, 1])
    ends = [
        infer(
            free(constraints=["0 <= x0 <= x1", f"x0 + x1 <= {0.4 / unit}", "x2 >= 0"]), X * [unit, unit, 1 / unit], y
        ).coef_interval()
        * [unit, unit, 1 / unit]
        for unit in (1, 1e7)
    ]
    np.testing.assert_allclose(*ends, atol=1e-6)


def test_a_signed_coefficient_s_test_is_one_sided():
    X, y = linear_data([0.2, -0.2, 0.2, 0.2, 0.2])
    plain = infer(free(), X, y).table()["p_value"].to_numpy()
    table = infer(free(signs=[1, -1, -1, 0, 0], bounds=({4: 0.1}, None)), X, y).table()
    np.testing.assert_allclose(
        table["p_value"], [plain[0] / 2, plain[1] / 2, 1 - plain[2] / 2, plain[3], np.nan, plain[5]]
    )
    assert table["upper"].iloc[2] == 0 > table["lower"].iloc[2] and table["lower"].iloc[4] >= 0.1


def test_equalities_are_kept_and_tested():
    X, y = linear_data([0.5, 0.3, 0.4])
    design = with_ones(X)
    peer = sm.OLS(y - X[:, 2], with_ones(X[:, :2] - X[:, 2:])).fit()
    for options in ({"constraints": "2 x0 + 2 x1 + 2 x2 = 2"}, {"sum_to": 1}):
        result = infer(free(**options), X, y)
        np.testing.assert_allclose(result.table()["std_error"].iloc[[0, 1, 3]], peer.bse, rtol=1e-8)
        expected = sm.OLS(y, design).fit().f_test(([1, 1, 1, 0], 1)).pvalue
        assert [result.constraints_p_value, *result.constraint_table()["p_value"]] == pytest.approx(
            [expected] * 2, 1e-4
        )
    fixed = infer(free(constraints="intercept = 0.1", bounds=({0: 1}, {0: 1})), X + 500, y + 600).table()
    assert (
        fixed["std_error"].tolist()[::3] == pytest.approx([0, 0], abs=1e-9)
        and fixed["p_value"].isna().tolist()[::3] == [True] * 2
    )


def test_intervals_stay_in_the_range_that_the_constraints_imply():
    X, y = linear_data([0.0, 0.05, 0.9], n=20)
    table = infer(free(constraints=["0 <= x0 <= x1", "x1 + x2 = 1", "x2 >= x1", "intercept >= 0"]), X, y).table(0.9999)
    np.testing.assert_allclose(table[["lower", "upper"]][:3], [[0, 0.5], [0, 0.5], [0.5, 1]], atol=1e-12)
    assert table["lower"].min() == 0 and (table["lower"] <= table["coefficient"]).all()


def test_the_p_value_is_that_of_the_chi_bar_square():
    """With orthogonal columns the weights of the mixture are binomial."""
    X = np.linalg.qr(np.column_stack([np.ones(60), linear_data(np.zeros(5), 60)[0]]))[0][:, 1:]
    y = X @ [-2, -1.5, 0, 1, 3] + linear_data([0], 60, seed=1)[1]
    t = sm.OLS(y, with_ones(X)).fit().tvalues[:5]
    counts, statistic = np.arange(1, 6), np.square(t.clip(max=0)).sum()
    expected = stats.binom.pmf(counts, 5, 0.5) @ stats.f.sf(statistic / counts, counts, 54)
    result = infer(free(signs=1), X, y)
    assert result.constraints_p_value == pytest.approx(expected, rel=0.05)
    holm = sm.stats.multipletests(stats.t.cdf(t, 54), method="holm")[1]
    np.testing.assert_allclose(result.constraint_table()["p_value"], holm)
    assert result.constraint_table()["constraint"][0] == "x0 >= 0"
    assert infer(free(signs=np.sign(t)), X, y).constraints_p_value == 1


@pytest.mark.filterwarnings("ignore:A few groups")
def test_the_clustered_test_keeps_its_level_where_the_plain_one_fails():
    alarms, groups = [], np.arange(30).repeat(8)
    for seed in range(120):
        X, y = linear_data(np.zeros(4), 30, 0.5, seed)
        X, y = X[groups], y[groups] + 0.3 * np.random.default_rng(seed).normal(size=240)
        alarms.append([infer(free(signs=1), X, y, groups=own).constraints_p_value < 0.1 for own in (None, groups)])
    plain, clustered = np.mean(alarms, axis=0)
    assert plain > 0.4 and 0.03 < clustered < 0.17


@each_loss
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_a_wrong_sign_is_found(loss):
    X, y, _ = make_data(loss, 600, 4)
    signs = np.sign(free(loss).solve(X, y).coef)
    strongest = abs(free(loss).solve(X, y).coef).argmax()
    signs[strongest] *= -1
    for robust in (False, True):
        result = infer(free(loss, signs=signs), X, y, robust=robust)
        assert result.constraints_p_value < 1e-3 and result.constraint_table()["p_value"].idxmin() == strongest


def test_a_penalty_is_a_prior():
    X, y = linear_data([1, 0.5, 0], 40, 0.5)
    X, y = X * [1, 10, 100], 1000 * y
    result = infer(free(lam=0.3, standardize=True), X, y)
    gram = with_ones(X).T @ with_ones(X)
    covariance = np.linalg.inv(gram + np.diag([*(40 * 0.3 * X.var(axis=0)), 0]))
    dispersion = np.square(y - result.solution.predict(X)).sum() / (40 - np.trace(covariance @ gram))
    np.testing.assert_allclose(result.table()["std_error"], np.sqrt(dispersion * covariance.diagonal()), rtol=1e-6)
    assert result.kind == "credible" and "95% credible" in str(result.table())
    assert "95% credible interval" in [text.get_text() for text in plot_coefficients(result).get_legend().get_texts()]


def test_estimators_frames_and_pickles():
    X, y = linear_data([1, 0.5, 0], 200)
    frame, labels = pd.DataFrame(X.astype(np.float32), columns=list("abc")), np.where(y > 0.5, "bad", "good")
    tuned = SignConstrainedRegressorCV(signs={"c": 1}).fit(frame, y)
    result = pickle.loads(pickle.dumps(infer(tuned, frame[["c", "a", "b"]], y)))
    np.testing.assert_allclose(result.table()["coefficient"], [*tuned.coef_, tuned.intercept_], atol=1e-3)
    model = SignConstrainedClassifier("logistic", lam=0, positive_class="bad", class_weight="balanced").fit(
        frame, labels
    )
    result = infer(model, frame, labels)
    pd.testing.assert_frame_equal(result.table(), infer(model, frame, labels, robust=True).table())
    lower, upper = result.predict_interval(frame[["b", "c", "a"]])
    assert (lower < model.predict_proba(frame)[:, 0]).all() and (model.predict_proba(frame)[:, 0] < upper).all()


def test_refusals_name_the_cause_and_the_alternative():
    X, y = linear_data([1, 0.5, 0], 30)
    for solver, rows, message in [
        (free("absolute"), X, "absolute loss.*bootstrap"),
        (free("huber"), X, "huber loss.*loss='squared'"),
        (free("softmax"), X, "several scores"),
        (free(l1=0.1), X, "l1.*bootstrap"),
        (free(lam=1), np.tile(X, 11), "more columns than rows.*bootstrap"),
        (free(), linear_data(np.zeros(29), 30)[0], "too few rows"),
        (free(), np.column_stack([X, X[:, 0] + 2]), "dependent columns.*: 0, 3, the intercept.*lam above 0"),
        (free(), np.column_stack([X, 0 * y]), "dependent columns.*: 3\\."),
    ]:
        with pytest.raises(ValueError, match=message):
            infer(solver, rows, y)
    with pytest.raises((TypeError, ValueError), match="infer"):
        infer(free(), da.from_array(X), y)
    with pytest.raises(ValueError, match="at least two groups"):
        infer(free(), X, y, groups=np.zeros(30))
    with pytest.raises(ValueError, match="level"):
        infer(free(), X, y).table(95)


def test_an_equality_can_determine_dependent_columns():
    X, y = linear_data([1.0], 90)
    dummies = np.eye(3)[np.arange(90) % 3]
    result = infer(free(constraints="x1 + x2 + x3 = 0"), np.hstack([X, dummies]), y)
    peer = sm.OLS(y, with_ones(np.hstack([X, dummies[:, :2] - dummies[:, 2:]]))).fit()
    np.testing.assert_allclose(result.table()["std_error"].iloc[[0, 1, 2, 4]], peer.bse, rtol=1e-8)
    assert result.constraints_p_value > 0.9


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.filterwarnings("ignore:A few rows")
def test_separation_against_a_sign_contradicts_it(robust):
    X, _ = linear_data([0, 0], 40)
    with pytest.warns(AdviceWarning, match="Without the inequalities the data is separable"):
        result = infer(free("logistic", signs=1), X, X[:, 0] < 0, robust=robust)
    assert 0 == result.coef_interval()[0, 0] < result.coef_interval()[1, 0] < 1 and (
        robust or result.constraints_p_value < 1e-4
    )


def test_a_perfect_fit_and_a_rough_one():
    X, y = linear_data([1, -0.1, 0], 2000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        perfect = infer(free(signs=1), X, X @ [1, 2, 0])
        assert perfect.table()["std_error"].max() < 1e-12 and perfect.constraints_p_value > 0.05
    solver = free("logistic", signs=1)
    rough = infer(replace(solver, tol=0.1), X, y > 0)
    assert rough.constraints_p_value == pytest.approx(infer(solver, X, y > 0).constraints_p_value, rel=0.01)
