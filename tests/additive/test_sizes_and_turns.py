"""Each term's own penalty, and the shapes that turn."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression, minimize

from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.additive._basis.knots import with_knots_in_tails


def test_the_sizes_nearly_maximise_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    codes, spreads = rng.integers(30, size=(3, 300)), (2.0, 0.7, 0.4)
    y = sum(rng.normal(0, spread, 30)[own] for spread, own in zip(spreads, codes)) + rng.normal(size=300)
    kernels = np.array([*(own[:, None] == own for own in codes), np.eye(300)])

    def cost(logs):
        covariance = np.tensordot(np.exp(logs), kernels, 1) + 1e4  # the constant stands for the intercept
        return np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)

    *variances, noise = np.exp(minimize(cost, np.zeros(4), method="L-BFGS-B", tol=1e-6).x)
    model = AdditiveRegressor().fit(codes.T.astype(str).astype(object) + "L", y)
    strengths = model.path_.lams[len(model.path_.lams) // 2] * np.array(list(model.penalty_factor_.values()))
    np.testing.assert_allclose(strengths, noise / 300 / np.array(variances), rtol=0.2)


def weekly_sales():
    rng = np.random.default_rng(0)
    flags = pd.DataFrame(np.eye(156)[:, 3:153:6]).add_prefix("week ")
    spend = rng.uniform(20, 60, 156) * np.where(flags["week 7"], 3, 1)
    return flags.assign(spend=spend), 200 + 12 * np.sqrt(spend) + 100 * flags["week 7"] + rng.normal(0, 8, 156)


@pytest.mark.filterwarnings("ignore:A few values lie far")
def test_a_rare_control_is_not_crushed():
    X, y = weekly_sales()
    shapes = {"spend": "increasing concave"}

    def effect(**options):
        return np.ptp(AdditiveRegressor(shapes=shapes, **options).fit(X, y).contributions(X)["week 7"])

    assert effect(penalty_factor=1) < 60 and effect() > 80
    assert effect(lam=0.01, penalty_factor=dict.fromkeys(X.columns[:25], 0)) > 80


def test_a_factor_multiplies_the_penalty_of_its_column():
    x = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]] * 5)
    for factors in ({0: 3}, [3, 1], pd.Series({1: 1, 0: 3})):
        model = AdditiveRegressor(shapes="linear", lam=1, penalty_factor=factors, tol=1e-12).fit(x, x.sum(axis=1))
        assert model.importance().sort_index().tolist() == pytest.approx([1 / (1 + 3), 1 / (1 + 1)])


def test_factors_that_add_nothing_leave_the_others_alone():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=1500)})
    y = np.sin(3 * X.x) + rng.normal(size=1500)
    more = X.assign(**{name: pd.Categorical(rng.integers(150, size=1500)) for name in "ab"})
    plain, model = AdditiveRegressor().fit(X, y), AdditiveRegressor(penalty_factor={"b": 1e4}).fit(more, y)
    assert model.lam_ * model.penalty_factor_["x"] < 4 * plain.lam_ * plain.penalty_factor_["x"]
    assert model.penalty_factor_["a"] > 20 * model.penalty_factor_["x"] and model.penalty_factor_["b"] == 1e4


@pytest.mark.parametrize("bands", [False, True])
@pytest.mark.parametrize(("shape", "top"), [("peak", 3), ("valley", 6), ("peak", 0), ("valley", 8)])
def test_without_a_penalty_it_is_the_best_sequence_that_turns_once(shape, top, bands):
    x, sign = np.arange(9).repeat(6), 1 if shape == "peak" else -1
    y = -abs(x - top) / 3 + np.random.default_rng(top).normal(size=54)
    means = y.reshape(9, 6).mean(axis=1)
    fits = [
        np.r_[isotonic_regression(means[:k]).x, isotonic_regression(means[k:], increasing=False).x] for k in range(1, 9)
    ]
    best = min(np.sum((own[x] - y) ** 2) for own in fits)
    model = AdditiveRegressor(shapes=shape, bands=bands, lam=0).fit(x[:, None], sign * y)
    assert np.sum((model.predict(x[:, None]) - sign * y) ** 2) == pytest.approx(best, rel=1e-5)


def test_a_valley_is_found_beside_other_columns_and_in_ordered_levels():
    rng = np.random.default_rng(0)
    age, grade = rng.uniform(18, 90, 3000), rng.integers(5, size=3000)
    X = pd.DataFrame({"age": age, "grade": pd.Categorical.from_codes(grade, list("vwxyz"), True), "same": 1})
    y = abs(age - 45) / 10 - abs(grade - 3) + rng.logistic(size=3000) > 0
    model = AdditiveClassifier(shapes={"age": "valley", "grade": "peak", "same": "peak"}).fit(X, y)
    table = model.table()
    lowest = table.loc[table.effect_at_lower.idxmin()]
    assert abs(lowest.lower - 45) < 5 and table.band[table.query("variable == 'grade'").effect.idxmax()] == "y"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_tail_is_cut_while_it_has_rows(sign):
    values = np.sort(sign * np.random.default_rng(0).lognormal(size=30_000))
    knots = values[np.linspace(0, 29_999, 11).astype(int)]
    added = np.setdiff1d(with_knots_in_tails(knots, values, None, 300), knots)
    assert sorted(np.sum(sign * values > sign * knot) for knot in added) == pytest.approx([333, 1000], abs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_factor": {0: -1}}, "penalty_factor for column 0 of X must be finite"),
        ({"penalty_factor": {0: np.nan}}, "penalty_factor for column 0"),
        ({"penalty_factor": {0: "high"}}, "penalty_factor for column 0"),
        ({"penalty_factor": {5: 1}}, "penalty_factor has the column index 5"),
        ({"penalty_factor": [1, 2, 3]}, "one number for each of the 2 columns"),
        ({"shapes": "concave peak"}, "peak or valley alone"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AdditiveRegressor(**options).fit(np.random.default_rng(0).random((20, 2)), np.arange(20))
