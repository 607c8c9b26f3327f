"""Robust errors: their units, the jackknife, and rows or groups with much leverage."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from benchmarks.workloads import read_frame
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

from scopt import AdviceWarning, Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.inference import _sandwich, infer


def free(loss="squared", **options):
    return Solver(loss, lam=0, fit_intercept=True, **options)


def in_groups(n_groups, n_treated, seed, size=10):
    rng, groups = np.random.default_rng(seed), np.arange(n_groups).repeat(size)
    X = np.c_[groups < n_treated, rng.normal(size=len(groups))]
    return X, rng.normal(size=n_groups)[groups] + rng.normal(size=len(groups)), groups


@pytest.mark.filterwarnings("ignore:A few")
@pytest.mark.parametrize("robust", [True, "jackknife"])
def test_robust_results_do_not_depend_on_the_scale_of_y(robust):
    states = read_frame("AER", "Fatalities")
    X, rates = states[["beertax", "unemp"]], states.fatal / states["pop"]
    solver = free("poisson", signs={"beertax": -1})
    results = [infer(solver, X, rates * unit, groups=states.state, robust=robust) for unit in (1, 1e4)]
    pd.testing.assert_frame_equal(*(result.table()[:2] for result in results), rtol=1e-4, atol=1e-9)
    assert results[0].constraints_p_value == pytest.approx(results[1].constraints_p_value, rel=1e-3)
    if robust is True:
        interval = infer(free("poisson"), X, rates, groups=states.state).coef_interval()[:, 0]
        np.testing.assert_allclose(interval, [0.06, 0.26], atol=0.01)


@pytest.mark.parametrize("kind", ["logistic", "binomial", "additive", "rates"])
def test_nor_on_that_of_the_weights(kind):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(400, 2)), rng.uniform(1, 2, 400)
    y = rng.beta(2, 2, 400) if kind in ("binomial", "rates") else X[:, 0] > rng.logistic(size=400)
    solver = {"additive": AdditiveClassifier(lam=0.01), "rates": AdditiveRegressor("poisson", lam=0.01, min_count=1)}
    solver = solver.get(kind) or free(kind)

    def ends(weights):
        fitted = solver if isinstance(solver, Solver) else solver.fit(X, y, weights)
        return infer(fitted, X, y, sample_weight=weights, robust=True).predict_interval(X[:5])

    np.testing.assert_allclose(ends(weights / weights.sum()), ends(1000 * weights), rtol=2e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([None, 6, 20]), st.sampled_from([np.asarray, sparse.csr_array]))
def test_the_jackknife_is_that_of_refits_with_bell_and_mccaffreys_degrees(seed, n_groups, layout):
    rng = np.random.default_rng(seed)
    X, y, weights = rng.lognormal(size=(50, 2)) + np.array([0, 30]), rng.normal(size=50), rng.uniform(1, 3, 50)
    groups = None if n_groups is None else rng.integers(n_groups, size=50)
    result = infer(free(), layout(X), y, sample_weight=weights, groups=groups, robust="jackknife")
    units = np.arange(50) if groups is None else groups
    A, b = np.sqrt(weights)[:, None] * np.c_[X, np.ones(50)], np.sqrt(weights) * y
    inverse, members = linalg.pinv(A), [units == unit for unit in np.unique(units)]
    moves = np.array([linalg.lstsq(A[~each], b[~each])[0] for each in members]) - inverse @ b
    np.testing.assert_allclose(result.covariance, moves.T @ moves, rtol=1e-6)

    residual_maker = np.eye(50) - A @ inverse
    loadings = [
        residual_maker[:, each] @ linalg.solve(residual_maker[each][:, each], inverse[0, each]) for each in members
    ]
    spectrum = np.linalg.eigvalsh(np.array(loadings) @ np.array(loadings).T)
    degrees = min(spectrum.sum() ** 2 / np.sum(spectrum**2), len(members) - 1)
    half_width = stats.t(degrees).ppf(0.975) * np.linalg.norm(moves[:, 0])
    assert np.ptp(result.coef_interval()[:, 0]) == pytest.approx(2 * half_width, rel=1e-6)


def test_the_degrees_of_a_large_problem_are_nearly_the_exact_ones(monkeypatch):
    X, y, groups = in_groups(40, 4, 0)
    exact = infer(free(), X, y, groups=groups, robust="jackknife").coef_interval()
    monkeypatch.setattr(_sandwich, "_MOST_EXACT_WORK", 0)
    np.testing.assert_allclose(infer(free(), X, y, groups=groups, robust="jackknife").coef_interval(), exact, rtol=0.05)


def test_a_count_is_so_many_rows_to_the_jackknife():
    rng = np.random.default_rng(0)
    X, y, counts = rng.normal(size=(30, 2)), rng.poisson(2, 30), rng.integers(1, 4, 30)
    options = {"robust": "jackknife", "weight_kind": "counts"}
    weighted = infer(free("poisson"), X, y, sample_weight=counts, **options)
    repeated = infer(free("poisson"), X.repeat(counts, axis=0), y.repeat(counts), **options)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(weighted)).table(), repeated.table(), rtol=1e-5)


def test_the_jackknife_covers_with_three_treated_groups_where_the_sandwich_warns():
    def covers(seed):
        X, y, groups = in_groups(40, 3, seed, 4)
        return np.prod(infer(free(), X, y, groups=groups, robust="jackknife").coef_interval()[:, 0]) < 0

    assert np.mean([covers(seed) for seed in range(300)]) > 0.93
    X, y, groups = in_groups(40, 3, 0)
    with pytest.warns(AdviceWarning, match="few groups have most of the leverage on 0.*jackknife"):
        infer(free(), X, y, groups=groups)


def test_six_equal_groups_get_no_warning(recwarn):
    X, y, groups = in_groups(6, 0, 0, 50)
    infer(free(), X[:, 1:], y, groups=groups)
    assert not recwarn


@pytest.mark.parametrize("robust", [True, "jackknife"])
@pytest.mark.parametrize("unit", ["row", "group"])
def test_a_coefficient_that_one_unit_decides_has_no_p_value(robust, unit):
    X, y, groups = in_groups(40, 1, 0, 10 if unit == "group" else 1)
    with pytest.warns(AdviceWarning, match=f"A single {unit} decides the coefficient of 0,"):
        result = infer(free(signs=[1, 0]), X, y, groups=groups if unit == "group" else None, robust=robust)
    table = result.table()
    assert table.p_value.isna().tolist() == [True, False, False]
    assert np.isnan([result.constraints_p_value, *result.constraint_table().p_value]).all()
    assert (table.upper.iloc[0] == np.inf) == (robust == "jackknife") == np.isnan(result.covariance[0, 0])


def test_fixed_effects_nested_in_the_groups_do_not_inflate_the_jackknife():
    X, y, groups = in_groups(30, 0, 0, 2)
    x, dummies = X[:, 1:], np.eye(30)[groups, 1:]
    with pytest.warns(AdviceWarning, match="A single group decides"):
        table = infer(free(), np.c_[x, dummies], y, groups=groups, robust="jackknife").table()
    differences = sm.OLS(np.diff(y)[::2], np.diff(x[:, 0])[::2]).fit(cov_type="HC3")
    assert table.std_error.iloc[0] == pytest.approx(differences.bse[0]) and table.p_value.iloc[0] > 0


def test_additive_bands_take_the_jackknife():
    X, y, groups = in_groups(40, 20, 0)
    model = AdditiveRegressor().fit(X, y + X[:, 0], groups=groups)
    sandwich, jackknife = (infer(model, X, y + X[:, 0], groups=groups, robust=r).table() for r in (True, "jackknife"))
    np.testing.assert_allclose(jackknife.std_error, sandwich.std_error, rtol=0.15)


def test_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match="robust must be True, False or 'jackknife', not 'HC3'"):
        infer(free(), np.eye(3), [1, 2, 3], robust="HC3")
