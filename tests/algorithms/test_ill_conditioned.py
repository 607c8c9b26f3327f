"""Few rows of correlated columns, deconvolution, exact data, and the digits of least squares."""

import json

import numpy as np
import pandas as pd
import pytest
from benchmarks import workloads
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import check_brackets, check_certificate, optimum
from scipy import optimize, sparse

from scopt import ConvergenceWarning, Solver, losses
from scopt.matrix.band import find_band
from scopt.matrix.rows import Matrix

NNLS = Solver("squared", signs=+1, lam=0)


def as_matrix(X):
    X = sparse.csr_array(X)
    return Matrix(X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32), X.shape[1])


@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic", "huber", "softmax", "max_hinge"])
def test_spectra_take_few_epochs(loss):
    X, y, signs = workloads.spectra(80, 5000)
    if loss in ("softmax", "max_hinge"):
        y, signs = np.digitize(y, [-0.5, 0.5]), np.outer([-1, 0, 1], signs)
    y = {"poisson": np.exp(y / 2).round(), "logistic": np.sign(y)}.get(loss, y)
    solution = Solver(loss, signs=signs, fit_intercept=True).solve(X, y)
    assert solution.converged and solution.n_epochs < 150 and (solution.coef[signs != 0] == 0).any()
    check_certificate(solution, X, y, signs=signs, fit_intercept=True, rel=1e-6)


@pytest.mark.parametrize(
    ("shape", "options"),
    [((40, 2), {}), *(((6000, 1), each) for each in ({}, {"fit_intercept": True}, {"lam": 1e-9}, {"l1": 1e-5}))],
    ids=str,
)
def test_a_blur_is_undone_in_any_order_of_the_columns(shape, options):
    X, y, signs = workloads.blur(*shape)
    X = X[:, np.random.default_rng(0).permutation(X.shape[1])]
    solution = Solver("squared", **{"signs": signs, "lam": 0} | options).solve(X, y)
    assert solution.converged and solution.n_epochs < 100 and np.mean(solution.coef == 0) > 0.3
    check_certificate(solution, X, y, signs=signs, fit_intercept="fit_intercept" in options, rel=1e-6)


@pytest.mark.parametrize("loss", [losses.Squared(), losses.Absolute(), losses.Poisson()], ids=repr)
def test_a_band_with_a_dense_border_and_fixed_coefficients(loss):
    X, y, _ = workloads.blur(1200)
    X = sparse.csr_array(sparse.hstack([np.linspace(100, 101, 1200)[:, None], X]))
    y, upper = np.exp(y / 2).round(), np.where(np.arange(1201) % 50 == 7, 0, np.inf)
    posed = {"signs": np.minimum(np.arange(1201), 1), "bounds": (-np.inf, upper), "fit_intercept": True}
    weights = 1.0 + np.arange(1200) % 3
    solution = Solver(loss, lam=0, **posed).solve(X, y, sample_weight=weights)
    assert solution.converged and 8 < solution.n_epochs < 65
    check_brackets(solution, optimum(loss, X, y, lam=0, weights=weights, **posed))


@settings(deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 6), st.booleans())
def test_the_band_holds_every_product_of_two_columns(seed, reach, is_circular):
    rng, size = np.random.default_rng(seed), 200
    columns = np.arange(size)[:, None] + np.arange(reach + 1)
    X = np.zeros((size, size + reach))
    np.put_along_axis(X, columns % size if is_circular else columns, 1, axis=1)
    X = np.c_[X, np.ones(size)][:, rng.permutation(size + reach + 1)]
    band = find_band(as_matrix(X), 50)
    assert band.border.tolist() == [X.sum(axis=0).argmax()] and band.width <= 3 * reach
    first, second = np.nonzero(X[:, band.order].T @ X[:, band.order])
    assert (first - second).max() == band.width


def test_a_random_pattern_has_no_band():
    assert find_band(as_matrix(sparse.random(2000, 2000, 0.01, random_state=0)), 800) is None


@pytest.mark.parametrize("options", [{}, {"signs": 0}, {"fit_intercept": True}], ids=str)
def test_exact_decays_end_at_once(options):
    X, y, _ = workloads.decays(2000, 200)
    solution = Solver("squared", **{"signs": 1, "lam": 0} | options).solve(X, y)
    assert solution.converged and solution.n_epochs < 40
    assert abs(solution.predict(X) - y).max() < 1e-8 * y.max()


def test_an_exact_blur_is_recognised_too():
    X, _, _ = workloads.blur(6000)
    solution = NNLS.solve(X, X @ np.random.default_rng(0).normal(size=6000).clip(0))
    assert solution.converged and solution.n_epochs < 60 and solution.primal < 1e-18


def test_noise_above_rounding_is_not_taken_for_an_exact_fit():
    X, y, _ = workloads.decays(2000, 200)
    y = y + 1e-4 * np.random.default_rng(0).normal(size=2000)
    assert NNLS.solve(X, y).primal == pytest.approx(optimize.nnls(X, y, maxiter=10**4)[1] ** 2 / 4000, rel=2e-6)


def test_a_band_that_float64_cannot_certify_ends_soon():
    X, y, _ = workloads.blur(6000)
    with pytest.warns(ConvergenceWarning, match="stopped falling"):
        assert Solver("squared", lam=0).solve(X, y).n_epochs < 100


@pytest.mark.parametrize(
    "name", ["norris", "pontius", "noint1", "noint2", "longley", "filip", *(f"wampler{k}" for k in range(1, 6))]
)
def test_a_small_tol_gives_the_digits_of_qr(name, data_folder):
    exact = json.loads((data_folder / "nist" / "exact.json").read_text())[name]
    table = pd.read_csv(data_folder / "nist" / f"{name}.csv", dtype=float)
    y, X = table.pop("y").to_numpy(), table.to_numpy()
    X = X ** np.arange(1, exact["degree"] + 1) if X.shape[1] == 1 else X
    solver = Solver("squared", lam=0, fit_intercept=exact["intercept"], tol=1e-10)
    if name == "filip":
        with pytest.warns(ConvergenceWarning, match="nearly but not exactly dependent"):
            solver.solve(X, y)
        return
    solution, first = solver.solve(X, y), 0 if exact["intercept"] else 1
    Q, R = np.linalg.qr(np.c_[np.ones(len(y)), X][:, first:])
    answers = np.append(solution.intercept, solution.coef)[first:], np.linalg.solve(R, Q.T @ y)
    ours, theirs = (abs(answer / exact["coef"] - 1).max() for answer in answers)
    assert ours <= 10 * max(theirs, 1e-15)


def test_sdca_has_the_first_try_at_a_multiclass_kink():
    rng = np.random.default_rng(0)
    X = sparse.random(150, 900, 0.05, random_state=rng) @ sparse.diags(10 ** rng.uniform(-2, 3, 900))
    solution = Solver("top_k_hinge", signs=rng.integers(-1, 2, (3, 900)), lam=1e-6).solve(X, np.arange(150) % 3)
    assert solution.converged and "sdca" in solution.algorithm.split("+")[0]
