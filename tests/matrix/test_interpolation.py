import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from scopt import Solver
from scopt.inputs.features import Features
from scopt.matrix.by_rows import products
from scopt.matrix.interpolated.interpolation import Interpolation
from scopt.matrix.interpolated.variables import Variable
from scopt.matrix.rows import interpolated


def make(seed, n_rows, n_curves, n_others, n_lattices=1):
    """The matrix, and the array that it stands for. Each variable has twelve nodes, of which some are 0 throughout."""
    rng, variables, parts = np.random.default_rng(seed), [], []
    for n_fractions in rng.permutation([1] * n_curves + [0] * n_others + [2] * n_lattices):
        B = rng.normal(size=(12, 4)) * (rng.random((12, 4)) < 0.6) * (rng.random((12, 1)) < 0.7)
        nodes = 4 * rng.integers(2, size=n_rows) + rng.integers(3, size=n_rows)
        fractions = tuple(rng.uniform(-0.3, 1.3, (n_fractions, n_rows)).clip(0, 1))
        f, g = (own[:, None] for own in (*fractions, np.zeros(n_rows), np.zeros(n_rows))[:2])
        parts.append(
            (1 - g) * ((1 - f) * B[nodes] + f * B[nodes + 1]) + g * ((1 - f) * B[nodes + 4] + f * B[nodes + 5])
        )
        is_sparse = not fractions and rng.random() < 0.5
        variables.append(Variable(nodes.astype(np.uint16), fractions, sparse.csr_array(B) if is_sparse else B, 4))
    return interpolated(Interpolation(variables)), np.hstack(parts)


@given(
    st.integers(0, 99),
    st.sampled_from([3, 256, 2500]),
    st.sampled_from([(0, 2, 0), (1, 0, 0), (3, 2, 2)]),
    st.booleans(),
)
def test_every_product_matches_the_array(seed, n_rows, counts, sliced):
    matrix, X = make(seed, n_rows, *counts)
    rng, rows = np.random.default_rng(seed), np.arange(n_rows)[::-1].copy()
    matrix, X = (matrix.slice(1, n_rows), X[1:]) if sliced else (pickle.loads(pickle.dumps(matrix.take(rows))), X[rows])
    weights, ones = rng.normal(size=len(X)) * (rng.random(len(X)) < 0.7), np.column_stack([X, np.ones(len(X))])
    for n_outputs in (1, 2):
        model, alpha = rng.normal(size=(ones.shape[1], n_outputs)), rng.normal(size=(len(X), n_outputs))
        np.testing.assert_allclose(products.scores(matrix, model), ones @ model, atol=1e-10)
        np.testing.assert_allclose(products.correlations(matrix, weights, alpha), ones.T * weights @ alpha, atol=1e-10)
    np.testing.assert_allclose(products.gram(matrix, weights), ones.T * weights @ ones, atol=1e-10)
    np.testing.assert_allclose(
        products.column_moments(matrix, weights, True), [weights @ X, weights @ X**2], atol=1e-10
    )
    np.testing.assert_allclose(products.row_squares(matrix), (X**2).sum(axis=1), atol=1e-10)


@pytest.mark.parametrize(
    ("loss", "options"),
    [
        ("logistic", {"algorithm": "newton"}),
        ("hinge", {"algorithm": "newton"}),
        ("hinge", {"algorithm": "sdca"}),
        ("logistic", {"algorithm": "coordinate", "l1": 0.01}),
    ],
)
def test_each_algorithm_fits_it_as_it_fits_the_array(loss, options):
    matrix, X = make(0, 300, 3, 2)
    y = X.sum(axis=1) + np.random.default_rng(0).normal(size=300) > X.sum() / 300
    solver = Solver(loss, signs=+1, lam=0.1, fit_intercept=True, **options)
    ours, plain = solver.solve(Features(matrix, (X**2).sum(), None), y), solver.solve(X, y)
    assert ours.primal == pytest.approx(plain.primal, rel=2e-6)


@pytest.mark.parametrize("n_fractions", [0, 1, 2])
def test_node_products_sum_the_rows_interpolation_weights(n_fractions):
    rng = np.random.default_rng(0)
    nodes, fractions, weights = rng.integers(3, size=50), rng.random((n_fractions, 50)), rng.normal(size=50)
    shares, expected = np.ones((50, 1)), np.zeros((12, 2**n_fractions, 2**n_fractions))
    for fraction in fractions[:, :, None]:
        shares = np.hstack([shares * (1 - fraction), shares * fraction])
    np.add.at(expected, nodes, weights[:, None, None] * shares[:, :, None] * shares[:, None])
    rows = Interpolation([Variable(nodes.astype(np.uint16), tuple(fractions), np.ones((12, 1)), 4)])
    np.testing.assert_allclose(rows.node_products(0, weights), expected, atol=1e-12)
