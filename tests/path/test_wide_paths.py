"""Paths of l1 by the active-set method, against single fits and an independent certificate."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import check_certificate
from scipy import sparse

from scopt import Solver, losses
from scopt.algorithms.active_set import path as active_set
from scopt.algorithms.auto import path_routes
from scopt.path import solve_path

LAYOUTS = {
    "dense": np.asarray,
    "float32": lambda X: X.astype(np.float32),
    "sparse": lambda X: sparse.csr_array(X * (abs(X) > 0.8)),
    "some far from 0": lambda X: X + 1e4 * (np.arange(X.shape[1]) % 20 == 0),
    "all far from 0": lambda X: X + 100,
}


def wide(seed, loss, n_rows=40, n_columns=150):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns)) + rng.normal(size=(n_rows, 1)) / 2
    X[:, 5], X[:, 6] = X[:, 1], 0
    z = X[:, :4] @ [1, -1, 0.5, 2] + rng.normal(size=n_rows) / 2
    y = {"logistic": np.sign(z), "squared_hinge": np.sign(z), "poisson": rng.poisson(np.exp(z / 3))}.get(loss, z)
    return X, y.astype(float), rng


@pytest.fixture
def batches(monkeypatch):
    """What the method has returned."""
    found, solve = [], active_set.solve_path
    monkeypatch.setattr(active_set, "solve_path", lambda *arguments: found.append(solve(*arguments)) or found[-1])
    monkeypatch.setattr(path_routes, "_can_copy_data", lambda *arguments: False)
    return found


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    loss=st.sampled_from(["squared", "logistic", "poisson", "huber", losses.Huber(3), "squared_hinge"]),
    layout=st.sampled_from(list(LAYOUTS)),
    lam=st.sampled_from([0, 0.01]),
    box=st.sampled_from(["free", "signs", "bounds"]),
    is_weighted=st.booleans(),
)
def test_every_point_has_its_own_true_gap(seed, loss, layout, lam, box, is_weighted):
    X, y, rng = wide(seed, loss)
    X, fit_intercept = LAYOUTS[layout](X), "far" in layout or seed % 2 == 0
    signs, weights = rng.integers(-1, 2, 150) * (box == "signs"), rng.integers(3, size=40) if is_weighted else None
    bounds = (np.r_[0.1, np.full(149, -0.2)], 0.3) if box == "bounds" else None
    factors = rng.uniform(0.5, 2, 150) if is_weighted else None
    solver = Solver(loss, signs=signs, bounds=bounds, lam=lam, penalty_factor=factors, fit_intercept=fit_intercept)
    path = solve_path(solver, X, y, l1s=25, sample_weight=weights)
    assert all(solution.converged for solution in path.solutions)
    for solution in path.solutions[3::7]:
        alone = replace(solver, l1=solution.l1, tol=1e-9).solve(X, y, sample_weight=weights)
        assert solution.dual <= alone.primal * (1 + 1e-10) and alone.dual <= solution.primal * (1 + 1e-10)
        assert solution.multipliers == pytest.approx(alone.multipliers, abs=0.03)
        if "far" not in layout:
            check_certificate(solution, X, y, signs=signs, bounds=bounds, weights=weights, fit_intercept=fit_intercept)


@pytest.mark.parametrize("layout", ["dense", "sparse", "some far from 0"])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_the_method_finishes_the_path_itself_in_a_few_steps_a_point(loss, layout, batches):
    X, y, _ = wide(0, loss, 150, 2000)
    solve_path(Solver(loss, lam=0, fit_intercept=True, n_threads=2), LAYOUTS[layout](X), y, l1s=100)
    (batch,) = batches
    assert (
        len(batch.passed) == 100
        and batch.passed[:-1].all()
        and batch.n_epochs.sum() < (250 if loss == "squared" else 700)
    )


def test_a_column_that_was_not_watched_is_found(batches, monkeypatch):
    monkeypatch.setattr(active_set, "_DRIFT", 0.0)
    X, y, _ = wide(1, "logistic")
    path = solve_path(Solver("logistic", lam=0), X, y, l1s=30)
    assert batches[0].passed[:-1].all() and len(batches[0].passed) == 30
    for solution in path.solutions:
        check_certificate(solution, X, y, signs=np.zeros(150))


def test_other_methods_finish_what_it_leaves(batches, monkeypatch):
    monkeypatch.setattr(active_set, "_MOST_STEPS", 1)
    X, y, _ = wide(2, "logistic")
    path = solve_path(Solver("logistic", lam=0.001, fit_intercept=True), X, y, l1s=30)
    assert len(batches[0].passed) < 30 and all(solution.converged for solution in path.solutions)
