"""What follows a table: the test for a trend, contrasts, ratios, and the tests of an additive model's terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from benchmarks.workloads import read_frame
from scipy import sparse, stats

from scopt import Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.inference import infer

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(400, 3)), columns=["low", "mid", "high"])
Y = FRAME @ [0.1, 0.2, 0.3] + RNG.normal(size=400)
WITH_ONES = sm.add_constant(FRAME, prepend=False)


def free(loss="squared", **options):
    return Solver(loss, lam=0, fit_intercept=True, **options)


def test_the_trend_of_plant_growth_is_bartholomews():
    plants = read_frame("datasets", "PlantGrowth")
    X = pd.get_dummies(plants.group, dtype=float)
    result = infer(Solver("squared", lam=0, constraints="trt1 <= ctrl <= trt2"), X, plants.weight)
    statistic = 2 * smf.ols("weight ~ group", plants).fit().fvalue  # the means are in order
    expected = stats.f(1, 27).sf(statistic) / 2 + stats.f(2, 27).sf(statistic / 2) / 6
    assert result.trend_p_value == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("robust", [False, True])
def test_the_trend_of_one_sign_is_its_one_sided_test(robust):
    result = infer(free(signs={"low": 1}), FRAME, Y, robust=robust)
    assert result.trend_p_value == pytest.approx(result.table().p_value["low"], rel=1e-4)
    assert infer(free(signs={"high": -1}), FRAME, Y).trend_p_value == 1


@pytest.mark.parametrize("limits", [{}, {"bounds": (0, 1)}, {"constraints": "0 <= low <= 1"}], ids=str)
def test_without_a_direction_there_is_no_trend(limits):
    assert np.isnan(infer(free(**limits), FRAME, Y).trend_p_value)


def test_the_trend_test_holds_its_level():
    rng, solver = np.random.default_rng(0), free("logistic", signs=1)
    X = rng.normal(size=(100, 3)) + rng.normal(size=(100, 1))
    p_values = np.array([infer(solver, X, rng.random(100) < 0.5).trend_p_value for _ in range(200)])
    assert 0.02 < np.mean(p_values < 0.05) < 0.085


def test_contrasts_and_the_covariance_are_those_of_statsmodels():
    result, peer = infer(free(), FRAME, Y), sm.OLS(Y, WITH_ONES).fit()
    np.testing.assert_allclose(result.covariance, peer.cov_params())
    rows, nulls = np.array([[-1, 0, 1, 0], [0, 2, 0, 1]]), np.array([0, 0.5])
    test, table = peer.t_test((rows, nulls)), result.contrast(["high - low", "2 mid + intercept = 0.5"], 0.9)
    expected = np.c_[test.effect - nulls, test.sd, test.conf_int(0.1) - nulls[:, None], test.pvalue]
    np.testing.assert_allclose(table, expected, rtol=1e-6)
    assert list(table) == list(result.table()) and table.index[0] == "high - low"
    for matrix in (rows[0], rows[:1, :3], sparse.csr_array(rows[:1])):
        np.testing.assert_allclose(result.contrast(matrix, 0.9), table[:1])
    assert result.contrast(rows).index.tolist() == ["-low + high", "2 mid + intercept"]


def test_a_contrast_keeps_to_the_range_that_the_constraints_imply():
    result = infer(free(signs={"low": 1}, constraints="low <= mid <= high"), FRAME, -Y)
    table, plain = result.contrast("high - low"), infer(free(), FRAME, -Y).contrast("high - low")
    assert table.lower.item() == 0 and table.p_value.item() == pytest.approx(1 - plain.p_value.item() / 2)
    np.testing.assert_allclose(result.contrast(np.eye(4)), result.table(), atol=1e-9)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("hgih - low", "contrasts names 'hgih'"),
        ([1, 2], "a column for each of the 3"),
        ({"low": 1}, "must be a formula"),
    ],
)
def test_bad_contrasts(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        infer(free(), FRAME, Y).contrast(given)


def test_ratios():
    result, peer = infer(free("logistic"), FRAME, Y > 0), sm.Logit(Y > 0, WITH_ONES).fit(disp=0)
    np.testing.assert_allclose(
        result.table(ratios=True), np.c_[np.exp(np.c_[peer.params, peer.conf_int()]), peer.pvalues], atol=1e-3
    )
    assert result.contrast("high", ratios=True).ratio.item() == result.table(ratios=True).ratio["high"]
    bands = infer(AdditiveClassifier().fit(FRAME, Y > 0), FRAME, Y > 0).table(ratios=True)
    assert bands.odds_ratio.between(bands.ratio_low, bands.ratio_high).all()
    with pytest.raises(ValueError, match="ratios needs a log or a logit link"):
        infer(free(), FRAME, Y).table(ratios=True)


@pytest.mark.parametrize("robust", [False, True])
def test_linear_terms_give_the_ordinary_regression_table(robust):
    X = FRAME.assign(low=1000 + 30 * FRAME.low, job=np.resize([*"abcd"], 400))
    table = infer(AdditiveRegressor(shapes="linear", lam=0).fit(X, Y), X, Y, robust=robust).term_table()
    peer = smf.ols("y ~ low + mid + high + job", X.assign(y=Y)).fit(
        cov_type="HC1" if robust else "nonrobust", use_t=True
    )
    expected = np.c_[peer.params, peer.bse, peer.conf_int()][-3:]
    np.testing.assert_allclose(table.loc[:"high", "slope":], expected, rtol=1e-5)
    np.testing.assert_allclose(table.degrees_of_freedom, [1, 1, 1, 3])
    np.testing.assert_allclose(table.p_value, [*peer.pvalues[-3:], peer.f_test(np.eye(7)[1:4]).pvalue], rtol=1e-5)
    assert table.loc["job", "slope":].isna().all()


def test_a_column_of_text_that_is_named_linear_is_still_refused():
    with pytest.raises(ValueError, match="holds levels"):
        AdditiveRegressor(shapes={"job": "linear"}).fit(FRAME.assign(job=np.resize([*"abcd"], 400)), Y)


def test_the_terms_of_a_tuned_model_hold_their_level_and_have_power():
    tables = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-1, 1, (300, 6))
        y = np.sin(3 * X[:, 0]) + rng.normal(size=300)
        tables.append(infer(AdditiveRegressor(interactions=[(1, 2)]).fit(X, y), X, y).term_table())
    p_values, degrees = (np.array([table[name] for table in tables]) for name in ("p_value", "degrees_of_freedom"))
    assert p_values[:, 0].max() < 1e-6 and 0.02 < np.mean(p_values[:, 1:] < 0.05) < 0.09
    assert degrees[:, 0].mean() > 2 * degrees[:, 3:6].mean()


def test_a_chosen_pair_pays_for_its_choice():
    y = Y + 0.15 * FRAME.low * FRAME.mid
    chosen = AdditiveRegressor(lam=0.05, interactions=1).fit(FRAME, y)
    listed = AdditiveRegressor(lam=0.05, interactions=chosen.interactions_).fit(FRAME, y)
    first, second = (infer(model, FRAME, y).term_table().p_value.iloc[-1] for model in (chosen, listed))
    assert first == pytest.approx(3 * second, rel=1e-3)


def test_each_kind_of_model_is_sent_to_its_own_table():
    with pytest.raises(ValueError, match="term_table is for additive models"):
        infer(free(), FRAME, Y).term_table()
    with pytest.raises(ValueError, match="contrast is for linear models"):
        infer(AdditiveRegressor(lam=1).fit(FRAME, Y), FRAME, Y).contrast("low")


@pytest.mark.parametrize(
    "vast", [{"bounds": (-1e20, 1e20)}, {"bounds": (None, [None, 100, 1e20])}, {"constraints": "mid <= 1e20"}], ids=str
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_vast_limit_states_no_hypothesis(vast, sign):
    plain, limited = (infer(free(signs={"low": sign}, **limits), FRAME, Y) for limits in ({}, vast))
    assert limited.trend_p_value == pytest.approx(plain.trend_p_value, rel=1e-4)
    assert limited.constraints_p_value == pytest.approx(plain.constraints_p_value, rel=1e-4)


def test_semicolons_separate_contrasts():
    assert infer(free(), FRAME, Y).contrast("low; mid >= high").index.tolist() == ["low", "mid >= high"]
