"""The binomial loss for proportions, and the negative binomial for counts."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from reference import BINOMIALS, check_brackets, check_certificate, make_data, optimum
from scipy import sparse, special

from scopt import AdviceWarning, ConvergenceWarning, Solution, Solver, losses
from scopt.additive import AdditiveRegressor
from scopt.estimators import SignConstrainedClassifierCV, SignConstrainedRegressorCV
from scopt.path import cross_validate_path
from scopt.resampling import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
OFFSET, WEIGHTS = np.cos(np.arange(150.0)), np.resize([1.0, 3.0, 5.0, 2.0, 12.0], 150)
each_loss = pytest.mark.parametrize("loss", BINOMIALS, ids=repr)


@each_loss
def test_against_statsmodels(loss):
    X, y, _ = make_data(loss, n=150)
    family = sm.families.Binomial() if loss.name == "binomial" else sm.families.NegativeBinomial(alpha=loss.dispersion)
    peer = sm.GLM(y, sm.add_constant(X, prepend=False), family, offset=OFFSET, var_weights=WEIGHTS).fit(tol=1e-13)
    solution = Solver(loss, lam=0, fit_intercept=True, tol=1e-13).solve(X, y, sample_weight=WEIGHTS, offset=OFFSET)
    np.testing.assert_allclose([*solution.coef, solution.intercept], peer.params, atol=1e-6)
    np.testing.assert_allclose(solution.predict(X, offset=OFFSET), peer.fittedvalues, rtol=1e-5)
    assert 2 * solution.primal * WEIGHTS.sum() == pytest.approx(peer.deviance, rel=1e-9)


@each_loss
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_every_algorithm(loss, fit_intercept):
    X, y, signs = make_data(loss, n=150)
    posed = {"signs": signs, "fit_intercept": fit_intercept}
    best = optimum(loss, X, y, 0.05, weights=WEIGHTS, offset=OFFSET, **posed)
    runs = [
        ("auto", da.from_array(X, chunks=(80, -1))),
        ("sdca", sparse.csr_array(X)),
        ("newton", X),
        ("coordinate", X),
    ]
    for algorithm, rows in runs + [("pegasos", X)] * (loss.name == "binomial"):
        solver = Solver(loss, lam=0.05, algorithm=algorithm, **posed)
        solution = solver.solve(rows, y, sample_weight=WEIGHTS, offset=OFFSET)
        assert solution.converged
        check_certificate(solution, X, y, weights=WEIGHTS, offset=OFFSET, **posed)
        check_brackets(solution, best)


@given(
    loss=st.sampled_from(BINOMIALS),
    options=st.sampled_from(
        [{"lam": 0}, {"lam": 0, "l1": 0.05}, {"lam": 1e-4, "algorithm": "sdca"}, {"standardize": True}]
    ),
    epochs=st.integers(0, 15),
    fit_intercept=st.booleans(),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::scopt.ConvergenceWarning", "ignore::scopt.AdviceWarning")
def test_the_gap_is_true_at_any_stop(loss, options, epochs, fit_intercept, seed):
    X, y, signs = make_data(loss, 30, 4, seed)
    solution = Solver(loss, signs=signs, fit_intercept=fit_intercept, max_epochs=epochs, **options).solve(X, y)
    check_certificate(solution, X, y, signs=signs, fit_intercept=fit_intercept, rel=1e-8)


@pytest.mark.parametrize("dispersion", [1e-9, 1e-3, 1.0, 100.0])
@pytest.mark.parametrize("mean", [0.05, 1e6])
def test_counts_of_any_size(dispersion, mean):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 3))
    y = rng.poisson(mean * np.exp(X @ [0.5, -0.5, 0]) * rng.gamma(4, 0.25, 400))
    solution = Solver(losses.NegativeBinomial(dispersion), lam=0, fit_intercept=True, tol=1e-9).solve(X, y)
    mu = solution.predict(X)
    residuals = (y - mu) / (1 + dispersion * mu)
    assert solution.converged and abs(residuals @ X).max() < 1e-3 * abs(residuals).sum()


def dose_table(seed=0):
    rng = np.random.default_rng(seed)
    X, trials = rng.normal(size=(20, 8)), rng.integers(10, 30, 20)
    successes = rng.binomial(trials, special.expit(0.4 * X[:, 0]))
    outcomes = np.concatenate([np.arange(count) < own for own, count in zip(successes, trials)])
    return X, successes / trials, trials, X.repeat(trials, axis=0), outcomes


def test_trials_are_resampled_as_if_each_were_a_row():
    X, y, trials, long_X, outcomes = dose_table()
    short = bootstrap(Solver("binomial", lam=0.01), X, y, sample_weight=trials, n_resamples=300)
    long = bootstrap(Solver("logistic", lam=0.01), long_X, outcomes, n_resamples=300)
    np.testing.assert_allclose(short.solution.coef, long.solution.coef, atol=1e-3)
    np.testing.assert_allclose(short.coefs.std(axis=0), long.coefs.std(axis=0), rtol=0.25)


def test_trials_are_held_out_as_if_each_were_a_row():
    """Were a row's proportion on both sides of a fold, a weaker penalty would always score better."""
    short, long, lams = np.zeros(2), np.zeros(2), [0.1, 1e-4]
    for seed in range(12):
        X, y, trials, long_X, outcomes = dose_table(seed)
        model = SignConstrainedRegressorCV("binomial", lams=lams).fit(X, y, sample_weight=trials)
        short += model.path_.scores.mean(axis=0)
        long += SignConstrainedClassifierCV("logistic", lams=lams).fit(long_X, outcomes).path_.scores.mean(axis=0)
    assert long[0] > long[1] and short[0] - short[1] == pytest.approx(long[0] - long[1], rel=0.4)


@each_loss
def test_paths_additive_models_and_files(loss, tmp_path):
    X, y, _ = make_data(loss, n=150)
    y = y.clip(max=20)
    path = cross_validate_path(Solver(loss, fit_intercept=True), X, y, lams=[1e3, 0.01, 0], cv=3)
    assert path.best_solution.lam < 1
    assert -path.scores[:, 0].mean() == pytest.approx(2 * path.solutions[0].primal, rel=0.1)
    path.best_solution.save(tmp_path / "model.npz")
    assert Solution.load(tmp_path / "model.npz").loss == loss
    model = AdditiveRegressor(loss=loss).fit(pd.DataFrame(X), y, sample_weight=WEIGHTS)
    assert model.predict(pd.DataFrame(X)).min() > 0 and np.corrcoef(model.predict(pd.DataFrame(X)), y)[0, 1] > 0.5


def test_what_is_refused_or_warned_of():
    X = np.arange(4.0)[:, None]
    with pytest.raises(ValueError, match="proportion between 0 and 1, with the number of trials as its weight"):
        Solver("binomial").solve(X, [0, 1, 3, 5])
    with pytest.raises(ValueError, match="at least 0"):
        Solver("negative_binomial").solve(X, [0, 1, -3, 5])
    for dispersion in (0, -1, np.inf, np.nan):
        with pytest.raises(ValueError, match="dispersion"):
            losses.NegativeBinomial(dispersion=dispersion)
    with pytest.warns((AdviceWarning, ConvergenceWarning), match="y = 0 or 1 are separable"):
        Solver("binomial", lam=0, fit_intercept=True).solve(X, [0, 0.5, 1, 1])
    with pytest.warns(AdviceWarning, match="y is 1 in every row"):
        Solver("binomial", fit_intercept=True).solve(X, np.ones(4))
    assert Solver("binomial", lam=0, fit_intercept=True).solve(X, [0, 0.5, 0.6, 1]).converged
