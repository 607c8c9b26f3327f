"""Separation, overdispersion, a penalty that nobody chose, and what the data cannot determine."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from benchmarks.workloads import read_frame
from matplotlib.figure import Figure
from scipy import optimize, sparse, special, stats

from scopt import AdviceWarning, Solution, Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.estimators import SignConstrainedRegressor, SignConstrainedRegressorCV
from scopt.inference import infer
from scopt.losses import NegativeBinomial
from scopt.path import solve_path
from scopt.plot import plot_coefficients, plot_effects
from scopt.resampling import bootstrap

ARMS = np.repeat([[1.0], [0.0]], 30, axis=0)
EVENTS = np.arange(60) >= 48
QUINE = read_frame("MASS", "quine")
PUPILS = pd.get_dummies(QUINE[["Eth", "Sex", "Age", "Lrn"]], drop_first=True, dtype=float)
AUTO = NegativeBinomial("auto")


def free(loss="squared", **options):
    return Solver(loss, lam=0, fit_intercept=True, **options)


def separated(*arguments, **options):
    with pytest.warns(AdviceWarning, match="separable"):
        return infer(*arguments, **options)


def firths_profile(slope):
    """For the two arms, the determinant is the product of their informations."""

    def cost(intercept):
        p = special.expit([intercept + slope, intercept])
        return -np.sum((np.array([0, 12]) + 0.5) * np.log(p) + (np.array([30, 18]) + 0.5) * np.log1p(-p))

    return 2 * optimize.minimize_scalar(cost, (-1, 0)).fun


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_an_arm_without_events_gets_firths_profile(layout):
    result = separated(free("logistic"), layout(ARMS), EVENTS)
    table, least = result.table(), firths_profile(np.log(0.5 / 30.5 / (12.5 / 18.5)))
    assert table.p_value.iloc[0] == pytest.approx(stats.chi2(1).sf(firths_profile(0) - least), rel=0.1)
    assert firths_profile(table.upper.iloc[0]) - least == pytest.approx(3.84, abs=0.1)
    assert table.lower.iloc[0] == -np.inf and "Firth" in table.columns.name
    assert result.contrast("-2 x0").lower.item() == pytest.approx(-2 * table.upper.iloc[0])


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("robust", [False, True])
def test_the_constraints_are_tested_alike(loss, robust):
    wrong = separated(free(loss, constraints="x0 - x1 >= 0"), np.c_[ARMS, np.arange(60) % 2], EVENTS, robust=robust)
    assert wrong.constraint_table().p_value.item() < 0.01 and wrong.constraints_p_value < 0.02
    right = separated(free(loss, signs=-1), ARMS, EVENTS, robust=robust)
    assert right.table().p_value.iloc[0] < 0.002 and right.trend_p_value < 0.002 and right.constraints_p_value == 1


def test_a_separated_dummy_leaves_the_other_robust_errors_alone():
    rng = np.random.default_rng(0)
    x, is_safe = rng.normal(size=400), np.arange(400) % 20 == 0
    y = (x > rng.logistic(size=400)) & ~is_safe
    table = separated(free("logistic"), np.c_[x, is_safe], y, robust=True).table()
    peer = sm.Logit(y[~is_safe], sm.add_constant(x[~is_safe], prepend=False)).fit(cov_type="HC0", disp=0)
    np.testing.assert_allclose(table.std_error.iloc[[0, 2]], peer.bse, rtol=0.03)


def test_overdispersion_is_reported_with_a_warning():
    peer = sm.GLM(QUINE.Days, sm.add_constant(PUPILS), sm.families.Poisson()).fit(scale="X2")
    with pytest.warns(AdviceWarning, match=r"overdispersed.* 13\.2 times.*dispersion='auto'"):
        assert infer(free("poisson"), PUPILS, QUINE.Days).dispersion == pytest.approx(peer.scale)
    assert infer(free("poisson"), PUPILS, QUINE.Days, robust="jackknife").table().p_value["Sex_M"] > 0.25


@pytest.mark.parametrize("mean", [0.02, 5])
def test_true_counts_get_no_such_warning(mean, recwarn):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(1000, 1))
        infer(free("poisson"), X, rng.poisson(mean * np.exp(X[:, 0])))
    assert not recwarn


@pytest.mark.parametrize(
    "convert", [np.asarray, np.float32, sparse.csr_array, lambda X: da.from_array(X.values, (50, 6))]
)
def test_the_negative_binomial_estimates_its_dispersion(convert, tmp_path):
    peer = sm.NegativeBinomial(QUINE.Days, sm.add_constant(PUPILS, prepend=False)).fit(method="newton", disp=0)
    solution = free(AUTO, tol=1e-12).solve(convert(PUPILS), QUINE.Days.to_numpy())
    np.testing.assert_allclose([*solution.coef, solution.intercept, solution.loss.dispersion], peer.params, atol=2e-4)
    solution.save(tmp_path / "fit")
    assert Solution.load(tmp_path / "fit").loss == solution.loss


def test_everything_that_fits_takes_that_loss_or_refuses_it():
    X, y = PUPILS, QUINE.Days
    solutions = [
        infer(free(AUTO), X, y).solution,
        bootstrap(free(AUTO), X, y, n_resamples=3).solution,
        free(AUTO).solve(X, y, sample_weight=np.full(len(y), 0.1), offset=np.ones(len(y))),
        solve_path(free(AUTO), X, y, l1s=3).solutions[-1],
        *(kind(AUTO).fit(X, y).solutions_[0] for kind in (SignConstrainedRegressor, SignConstrainedRegressorCV)),
        infer(AdditiveRegressor(AUTO).fit(X, y), X, y).solution,
    ]
    assert [solution.loss.dispersion for solution in solutions] == pytest.approx([0.785] * 7, abs=0.03)
    assert free(AUTO).solve(X, np.resize([2, 3], len(y))).loss.dispersion < 1e-5
    with pytest.raises(ValueError, match="solve_many does not take dispersion='auto'"):
        free(AUTO).solve_many(X, np.c_[y, y])
    with pytest.raises(ValueError, match="needs whole counts"):
        free(AUTO).solve(X, y / 7)


@pytest.mark.filterwarnings("ignore:The default lam=")
def test_a_default_penalty_that_moves_a_coefficient_gets_a_warning():
    rng = np.random.default_rng(0)
    x, noise = 0.2 * rng.normal(size=(100, 1)), rng.normal(size=100)
    y = 5 * x[:, 0] + noise
    for solver in (Solver("squared"), SignConstrainedRegressor().fit(x, y)):
        with pytest.warns(AdviceWarning, match="default lam is a penalty"):
            infer(solver, x, y)
    assert infer(Solver("squared", lam=0.01), x, y).kind == infer(Solver("squared"), 5 * x, y).kind == "credible"


def test_a_band_far_beyond_the_training_range_gets_a_warning():
    rng = np.random.default_rng(0)
    X = rng.random((200, 2))
    y = X.sum(axis=1) + rng.normal(size=200)
    result = infer(AdditiveRegressor(shapes={1: "linear"}).fit(X, y), X, y)
    result.predict_interval([[1.1, 50], [np.nan, 0]])
    with pytest.warns(AdviceWarning, match="column 0 of X is far beyond.*goes on flat"):
        result.predict_interval([[3, 0.5]])


def test_an_equality_that_only_identifies_is_not_tested():
    rng = np.random.default_rng(0)
    X = np.eye(3)[np.arange(90) % 3]
    y = X @ [1, -0.3, 0.4] + rng.normal(size=90)
    result = infer(free(constraints=["x0 + x1 + x2 = 0", "x1 >= 0"]), X, y)
    table, peer = result.constraint_table(), sm.OLS(y, np.c_[X[:, :2] - X[:, 2:], np.ones(90)]).fit()
    assert table.value[0] == pytest.approx(0, abs=1e-9) and table.iloc[0, 2:].isna().all()
    assert table.iloc[1, 1:].tolist() == pytest.approx([peer.params[1], peer.bse[1], peer.pvalues[1] / 2], rel=1e-5)
    assert result.constraints_p_value == pytest.approx(peer.pvalues[1] / 2, rel=1e-4)


def test_whatever_runs_off_has_an_open_end():
    result = separated(free("logistic"), ARMS, EVENTS, groups=np.arange(60) % 4, robust="jackknife")
    assert np.isinf(result.contrast(["x0", "x0 + intercept", "intercept"]).lower).tolist() == [True, True, False]
    assert result.predict_interval([[1]])[0, 0] == 0
    with pytest.warns(AdviceWarning, match="separable"):
        model = AdditiveClassifier(shapes="linear", lam=0).fit(ARMS, EVENTS)
    slope = separated(model, ARMS, EVENTS).term_table().iloc[0]
    assert slope.lower == -np.inf and slope.upper < 0


def test_two_events_are_no_trend():
    assert separated(free("logistic", signs=-1), ARMS, np.arange(60) >= 58).trend_p_value > 0.05


def test_an_open_interval_is_drawn_to_the_frame():
    result = separated(free("logistic"), ARMS, EVENTS)
    ax = plot_coefficients(result, ax=Figure().subplots())
    (line,) = ax.collections[-1].get_segments()
    assert line[:, 0].tolist() == [ax.get_xlim()[0], result.coef_interval()[1, 0]]
    arms = pd.DataFrame({"arm": np.where(ARMS[:, 0], "treated", "control")})
    with pytest.warns(AdviceWarning, match="separable"):
        model = AdditiveClassifier(lam=0).fit(arms, EVENTS)
    (ax,) = plot_effects(separated(model, arms, EVENTS))
    lines = np.array(ax.collections[-1].get_segments())
    assert lines.shape == (2, 2, 2) and abs(lines[:, :, 1]).max() > model.table().effect.abs().max()
