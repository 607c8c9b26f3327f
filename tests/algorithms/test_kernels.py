"""The compiled pieces under Newton's method: the subproblem, the tiles and the vectorised loss."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

from scopt import ConvergenceWarning, Solver, losses
from scopt.algorithms.newton.subproblem import Subproblem
from scopt.inputs.features import read_features
from scopt.matrix.by_rows.tiles import Tiling
from scopt.penalty.box import LimitBox
from scopt.penalty.penalty import Penalty
from scopt.penalty.quadratic import QuadraticModel
from scopt.problem import _passes


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@given(
    seed=st.integers(0, 10**6),
    rank=st.sampled_from([2, 12, 60]),
    lam=st.sampled_from([0, 1e-10, 0.1]),
    l1=st.sampled_from([0, 0.3]),
)
def test_the_subproblem_finds_the_minimum_that_clarabel_does(seed, rank, lam, l1):
    rng, d = np.random.default_rng(seed), 25
    rows, units = rng.normal(size=(rank, d + 1)), np.r_[np.logspace(-6, 6, d), 1][:, None]
    lower, upper = -rng.choice([0, 1, np.inf], (d, 1)), rng.choice([0, 1, np.inf], (d, 1))
    model = QuadraticModel((rows * units.T).T @ (rows * units.T))
    penalty = Penalty(lam, l1, LimitBox(lower / units[:d], upper / units[:d]), True, units[:d] ** 2, units[:d].copy())
    start, x = np.zeros((d + 1, 1)), cp.Variable(d + 1)
    for _ in range(2):  # the second call updates the first one's factor
        target = rng.normal(size=rank)
        start = model.minimise(penalty, start, units * (rows.T @ (target - rows @ (units * start)[:, 0]))[:, None])
        objective = cp.sum_squares(rows @ x - target) / 2 + lam / 2 * cp.sum_squares(x[:d]) + l1 * cp.norm1(x[:d])
        box = [x[:d] >= lower[:, 0].clip(-1e4), x[:d] <= upper[:, 0].clip(None, 1e4)]
        best = cp.Problem(cp.Minimize(objective), box).solve(cp.CLARABEL)
        x.value = (units * start)[:, 0]
        assert objective.value <= best + 1e-6
        assert (penalty.box.lower <= start[:d]).all() and (start[:d] <= penalty.box.upper).all()


def table(kind, rng):
    n, d = {"narrow": (700, 3), "aligned": (300, 16), "odd": (131, 37), "wide": (300, 333)}.get(kind, (1001, 90))
    X = rng.normal(size=(n, d))
    if kind in ("dummies", "sparse"):
        X *= rng.random((n, d)) < np.where((np.arange(d) % 9 == 0) & (kind == "dummies"), 1, 0.04)
    return X


@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("kind", ["narrow", "aligned", "odd", "wide", "dummies", "sparse"])
def test_fused_passes_match_numpy(kind, layout, shifted):
    rng = np.random.default_rng(0)
    X = table(kind, rng).astype(np.float32).astype(float)
    (n, d), shift = X.shape, np.r_[2.0, np.zeros(X.shape[1] - 1)] * shifted
    matrix = read_features(layout(X)).matrix.shifted(shift if shifted else None)
    full, y, weights = np.c_[X - shift, np.ones(n)], rng.choice([-1.0, 1.0], n), rng.random(n) * (np.arange(n) % 7 > 0)
    tiling, kernel, held, hessian = Tiling(matrix), losses.Logistic()._kernel(2), None, 0
    for model in rng.normal(size=(2, d + 1, 1)) / np.sqrt(d):  # the second call gives the Hessian's change
        z = full @ model[:, 0]
        alpha, curvature = y * special.expit(-y * z), special.expit(z) * special.expit(-z)
        for tiles, with_hessian in [(Tiling(matrix), False), (tiling.for_gram(), True)]:
            value, correlation, change, kept = _passes.expand(
                tiles, kernel, y, weights, None, model, with_hessian, held
            )
            assert value == pytest.approx(weights @ np.logaddexp(0, -y * z), rel=1e-13)
            np.testing.assert_allclose(correlation[:, 0], full.T @ (weights * alpha), atol=1e-11)
        held, hessian = kept, hessian + change
        np.testing.assert_allclose(hessian, (full.T * weights * curvature) @ full, atol=1e-6 * hessian.max())


def test_vectorised_exp_and_log_keep_their_digits():
    kernel, one = losses.Logistic()._kernel(2), np.ones(1)
    for z in np.r_[0, np.geomspace(1e-12, 690, 300), -np.geomspace(1e-12, 690, 300)]:
        scores = np.full((1, 1), z)
        assert kernel.sum_values(one, one, scores) == pytest.approx(np.logaddexp(0, -z), rel=2e-15, abs=0)
        p = kernel.responses(one, scores, scores, 0.0)
        assert p[0, 0] == pytest.approx(special.expit(-z), rel=2e-15, abs=0)
        entropy = special.xlogy(p, p) + special.xlog1py(1 - p, -p)
        assert kernel.sum_conjugates(one, one, p) == pytest.approx(entropy[0, 0], rel=1e-14, abs=1e-296)


@pytest.mark.parametrize("box", [{}, {"signs": True}, {"signs": True, "l1": 0.01, "standardize": True}], ids=str)
@pytest.mark.parametrize("n_classes", [0, 3, 7, 34])
def test_vectorised_dual_steps_reach_the_optimum(n_classes, box):
    loss = losses.Softmax() if n_classes else losses.Squared()
    X, y, signs = reference.make_data(loss, n=80, d=39, n_classes=n_classes)
    X, signs = (X + 3 * (np.arange(39) < 2)).astype(np.float32), signs if box else None
    solver = Solver(loss, algorithm="sdca", lam=0.5, fit_intercept=True, **box | {"signs": signs})
    wide = sparse.csr_array(X)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    for rows in (X, X.astype(float), wide, sparse.csr_array(X.astype(float))):
        reference.check_certificate(solver.solve(rows, y), X.astype(float), y, signs=signs, fit_intercept=True)


@pytest.mark.skipif("SCOPT_SIMD" in os.environ, reason="this is the run with other instructions")
@pytest.mark.parametrize("instructions", ["portable", "avx2", "generic8"])
def test_other_instruction_sets(instructions):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-n0",
        "-p",
        "no:cacheprovider",
        __file__,
        str(Path(__file__).parents[1] / "matrix" / "test_columns.py"),
        "-k",
        "fused or vectorised",
    ]
    result = subprocess.run(command, env=os.environ | {"SCOPT_SIMD": instructions}, capture_output=True, text=True)
    assert result.returncode == 0 and "54 passed" in result.stdout, result.stdout


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", ["logistic", "squared", "smooth_hinge", "squared_hinge", "huber"])
def test_newton_keeps_four_numbers_a_row(loss, layout):
    X, y, signs = reference.make_data(losses.Logistic(), n=100_000, d=10)
    rows, weights = layout(X + 3 * (X != 0)), np.arange(100_000.0)
    for options in ({}, {"sample_weight": weights}):
        tracemalloc.start()
        Solver(loss, signs=signs, fit_intercept=True, algorithm="newton").solve(rows, y, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak <= 4 * 8 * len(y) + 100_000  # and the tiles


@pytest.mark.parametrize("standardised", [False, True])
@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Hinge(), losses.Squared()], ids=repr)
def test_a_dense_array_of_dummies(loss, standardised):
    rng = np.random.default_rng(0)
    X = np.c_[np.eye(150)[rng.integers(150, size=2000)], rng.normal(size=(2000, 2))]
    X = (X - X.mean(axis=0)) / X.std(axis=0) if standardised else X
    y = np.sign(X @ rng.normal(size=152) + rng.normal(size=2000))
    reference.check_certificate(Solver(loss, lam=0.01, fit_intercept=True).solve(X, y), X, y, fit_intercept=True)


def test_steps_on_a_sample_count_toward_the_budget(monkeypatch):
    X, y, _ = reference.make_data(losses.Logistic(), n=40_000, d=3)
    steps, solve = [], Subproblem.solve
    monkeypatch.setattr(Subproblem, "solve", lambda self, *a: steps.append(self.problem.data.n_rows) or solve(self, *a))
    with pytest.warns(ConvergenceWarning, match="max_epochs=6"):
        assert Solver("hinge", fit_intercept=True, max_epochs=6).solve(100 * X, y).n_epochs == len(steps) == 6
    assert steps[0] == 2500 < steps[-1]
