"""Products with a matrix in each layout, against NumPy. test_kernels.py repeats these with other instructions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from scopt import Solver
from scopt.inputs.features import read_in_own_layout
from scopt.matrix.by_columns.columns import take_columns
from scopt.matrix.by_rows import products
from scopt.matrix.by_rows.many import correlate_many
from scopt.matrix.threads import Team
from scopt.path import solve_path


def with_long_indices(X):
    X = sparse.csc_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sparse.csr_array, sparse.csc_array, with_long_indices]


@settings(max_examples=60)
@given(
    shape=st.sampled_from([(2, 2), (37, 11), (5, 1600), (2100, 7)]),
    layout=st.sampled_from(LAYOUTS),
    dtype=st.sampled_from([np.float32, np.float64]),
    is_shifted=st.booleans(),
    count=st.sampled_from([1, 8, 9, 19]),
)
def test_vectorised_products_in_each_layout(shape, layout, dtype, is_shifted, count):
    rng, (n, d) = np.random.default_rng(count), shape
    values = (rng.normal(size=shape) * (rng.random(shape) < 0.6)).astype(dtype)
    shift = rng.normal(size=d) * (np.arange(d) % 7 == 1) if is_shifted else None
    X, plain = read_in_own_layout(layout(values)).matrix.shifted(shift), values - (shift if is_shifted else np.zeros(d))
    full, factors, model = np.c_[plain, np.ones(n)], rng.normal(size=(count, n)), rng.normal(size=(d + 1, 1))
    weights, alpha, rows, columns = rng.random(n), factors[0][:, None], rng.integers(n, size=4), rng.permutation(d)[:3]
    for found, expected in [
        (correlate_many(X, factors, Team(X, 1)), factors @ full),
        (products.scores(X, model), full @ model),
        (products.correlations(X, weights, alpha), full.T @ (weights[:, None] * alpha)),
        (products.absolute_correlations(X, weights, alpha), abs(full).T @ abs(weights[:, None] * alpha)),
        (products.column_moments(X, weights, True), [weights @ plain, weights @ plain**2]),
        (products.as_operator(take_columns(X, columns)) @ np.eye(len(columns)), plain[:, columns]),
        (products.scores(X.take(rows), model), full[rows] @ model),
        (products.row_squares(X), (plain**2).sum(axis=1)),  # from the copy by rows
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("layout", [np.asfortranarray, sparse.csr_array])
def test_vectorised_products_of_columns_give_newtons_step(layout, dtype):
    """On the squared loss, a wrong product would still converge, but not in so few steps."""
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(1101, 130)) * (rng.random((1101, 130)) < 0.5)).astype(dtype)
    X[:, ::3] += 50
    weights, y = rng.random(1101), X @ rng.choice([-1.0, 1.0], 130)
    solver = Solver("squared", lam=0, fit_intercept=True, tol=1e-7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scopt.algorithms.auto.path_routes._can_copy_data", lambda *arguments: False)
        patch.setattr("scopt.algorithms.auto.path_routes._is_tall_and_narrow", lambda problem: False)
        path = solve_path(solver, layout(X), y, l1s=[0.1, 0.05, 0.025, 0.012, 0.006], sample_weight=weights)
    assert (path.coefs[2] != 0).all() and max(solution.n_epochs for solution in path.solutions[2:]) <= 2
    assert path.solutions[0].n_epochs <= 12 and all(solution.converged for solution in path.solutions)
