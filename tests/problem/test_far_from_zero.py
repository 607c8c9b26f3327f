"""Columns and targets far from 0, and what rounding may excuse."""

from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
from reference import ALL, PAPER, check_certificate, make_data, value
from scipy import sparse

from scopt import ConvergenceWarning, Solver, losses
from scopt._fit.setup import Setup

OFFSETS = np.array([1.7e12, 0, -3e9, 2000, 0, 30])
LAYOUTS = {
    "dense": np.asarray,
    "csr": sparse.csr_array,
    "dask": lambda X: da.from_array(X, chunks=(25, -1)),
    "dask csr": lambda X: da.from_array(sparse.csr_matrix(X), chunks=(25, -1), asarray=False),
}


def exact_data(loss):
    """On a grid, so that adding an offset rounds nothing."""
    X, y, signs = make_data(loss)
    return np.round(64 * X) / 64, np.round(64 * y) / 64 if loss.task == "regression" else y, signs


def exact_objective(solution, X, y):
    """With the scores of the returned numbers in rational arithmetic."""
    coef, intercept = np.atleast_2d(solution.coef), np.atleast_1d(solution.intercept)
    exact = np.vectorize(Fraction, otypes=[object])
    z = exact(X) @ exact(coef.T) + exact(intercept)
    if solution.loss.task == "regression":
        z, y = z - exact(y)[:, None], 0 * y
    return value(solution.loss, z.astype(float).squeeze(), y).mean() + solution.lam / 2 * (coef**2).sum()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_an_offset_changes_only_the_intercept(loss, layout):
    X, y, signs = exact_data(loss)
    solver = Solver(loss, signs=signs, lam=0.05, fit_intercept=True, algorithm="newton")
    far_y = y + 1e9 if loss.task == "regression" else y
    near, far = solver.solve(X, y), solver.solve(LAYOUTS[layout](X + OFFSETS), far_y)
    assert far.converged and far.n_epochs <= near.n_epochs + 10
    assert far.primal == pytest.approx(near.primal, rel=2e-6)
    assert far.primal == pytest.approx(exact_objective(far, X + OFFSETS, far_y), rel=1e-11)
    np.testing.assert_allclose(far.coef, near.coef, atol=5e-3)
    assert solver.solve(X + OFFSETS, far_y, warm_start=far).n_epochs == 0


@pytest.mark.parametrize("layout", ["dense", "csr"])
@pytest.mark.parametrize("algorithm", ["auto", "sdca", "pegasos"])
@pytest.mark.parametrize("loss", PAPER, ids=repr)
def test_an_offset_slows_no_algorithm(loss, algorithm, layout):
    X, y, signs = exact_data(loss)
    solver = Solver(loss, signs=signs, lam=0.05, fit_intercept=True, algorithm=algorithm)
    near, far = solver.solve(X, y), solver.solve(LAYOUTS[layout](X + OFFSETS), y)
    assert far.converged and far.n_epochs <= 2 * near.n_epochs + 10


@pytest.mark.parametrize("layout", LAYOUTS)
def test_timestamps_in_milliseconds(layout):
    t, labels = 1.7e12 + 500 * np.arange(40.0)[:, None], np.arange(40) >= 20
    labels[[17, 22]] ^= True
    solution = Solver("logistic", signs=1, fit_intercept=True).solve(LAYOUTS[layout](t), labels)
    assert solution.primal == pytest.approx(0.142794, abs=1e-6) and solution.n_epochs < 20
    assert solution.coef[0] == pytest.approx(1.151e-3, rel=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("algorithm", ["sdca", "newton"])
@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Absolute(), losses.Softmax()], ids=repr)
def test_a_nearly_full_sparse_column(loss, algorithm, dtype):
    X, y, signs = exact_data(loss)
    X[:, :2] += [20, -15]
    X[[7, 30], 0] = X[30, 1] = 0
    solver = Solver(loss, signs=signs, lam=0.3, fit_intercept=True, algorithm=algorithm)
    check_certificate(solver.solve(sparse.csr_array(X.astype(dtype)), y), X, y, signs=signs, fit_intercept=True)


def test_rows_of_weight_zero_do_not_hide_an_offset():
    X, y, _ = exact_data(losses.Logistic())
    weights = np.arange(60) % 3 == 0
    solver = Solver("logistic", fit_intercept=True)
    far = solver.solve((X + OFFSETS) * weights[:, None], y, sample_weight=weights)
    assert far.primal == pytest.approx(solver.solve(X[weights], y[weights]).primal, rel=2e-6)


@pytest.mark.parametrize("loss", ["hinge", "smooth_hinge", "squared_hinge", "max_hinge"])
def test_a_tiny_objective_is_no_excuse(loss):
    t = np.linspace(1.7e18, 1.73e18, 40)[:, None]
    signs = [[-1], [1]] if loss == "max_hinge" else 1
    solution = Solver(loss, signs=signs, fit_intercept=True).solve(t, np.arange(40) >= 20)
    assert solution.converged and solution.gap <= 1e-6 * solution.primal
    assert abs(solution.coef).sum() == pytest.approx(2.6e-15, rel=1e-5)


@pytest.mark.parametrize("lam", [0, 1e-25])
@pytest.mark.parametrize("loss", ["squared", "absolute", "huber"])
def test_a_perfect_regression_converges(loss, lam):
    X = np.random.default_rng(0).normal(size=(120, 3))
    solution = Solver(loss, lam=lam, fit_intercept=True).solve(X, X @ [1, 2, -3] + 5)
    assert solution.converged
    np.testing.assert_allclose([*solution.coef, solution.intercept], [1, 2, -3, 5], rtol=1e-12)


def test_an_intercept_that_float64_cannot_hold_is_named():
    X, y, _ = make_data(losses.Squared())
    with pytest.warns(ConvergenceWarning, match="cannot hold the intercept .* y lies far from 0"):
        assert Solver("squared", fit_intercept=True).solve(X, y + 1e15).n_epochs < 100


@pytest.mark.parametrize("algorithm", ["auto", "newton", "sdca"])
def test_a_fit_that_cannot_progress_stops_soon_and_says_why(algorithm):
    t = np.column_stack([1.7e12 + 500 * np.arange(4000.0), np.full(4000, 1e9)])
    labels = np.arange(4000) + 500 * np.cos(np.arange(4000)) > 2000
    with pytest.warns(ConvergenceWarning, match="Column 0 lies far from 0.*fit_intercept=True"):
        assert Solver("hinge", algorithm=algorithm).solve(t, labels).n_epochs < 5000


@pytest.mark.parametrize("loss", [losses.Hinge(), losses.MaxHinge()], ids=repr)
def test_a_warm_start_from_before_the_offset(loss):
    X, y, signs = exact_data(loss)
    solver = Solver(loss, signs=signs, lam=0.01, fit_intercept=True)
    assert solver.solve(X + OFFSETS, y, warm_start=solver.solve(X, y)).converged


def test_only_full_and_far_sparse_columns_pay_for_a_shift():
    noise = np.random.default_rng(0).random(500)
    X = sparse.csr_array(np.column_stack([1e9 + noise, 3 + noise, noise > 0.08]))
    shift = Setup(Solver("squared", fit_intercept=True), X, noise, None).data.origin.shift
    assert shift.nonzero()[0].tolist() == [0]
