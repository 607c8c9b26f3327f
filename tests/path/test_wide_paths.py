"""Paths of l1 by the active-set method, against single fits and an independent certificate."""

import tracemalloc
import warnings
from dataclasses import replace
from fractions import Fraction
from operator import mul

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import check_certificate
from scipy import sparse

from scopt import AdviceWarning, ConvergenceWarning, Solver, losses
from scopt.algorithms.active_set import path as active_set
from scopt.algorithms.active_set import stretch
from scopt.algorithms.auto import path_routes
from scopt.path import cross_validate_path, solve_path

LAYOUTS = {
    "dense": np.asarray,
    "float32": lambda X: X.astype(np.float32),
    "sparse": lambda X: sparse.csr_array(X * (abs(X) > 0.8)),
    "some far from 0": lambda X: X + 1e4 * (np.arange(X.shape[1]) % 20 == 0),
    "all far from 0": lambda X: X + 100,
    "Fortran": np.asfortranarray,
    "Fortran float32": lambda X: np.asfortranarray(X, np.float32),
    "Fortran, far from 0": lambda X: np.asfortranarray(X + 100),
    "CSC": lambda X: sparse.csc_array(X * (abs(X) > 0.8)),
    "CSC, some far from 0": lambda X: sparse.csc_array(X * (abs(X) > 0.8) + 1e4 * (np.arange(X.shape[1]) % 20 == 0)),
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

    def recording(*arguments):
        batch, last = solve(*arguments)
        found.append(batch)
        return batch, last

    monkeypatch.setattr(active_set, "solve_path", recording)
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
    monkeypatch.setattr(active_set, "USUAL_DRIFT", 0.0)
    X, y, _ = wide(1, "logistic")
    path = solve_path(Solver("logistic", lam=0), X, y, l1s=30)
    assert batches[0].passed[:-1].all() and len(batches[0].passed) == 30
    for solution in path.solutions:
        check_certificate(solution, X, y, signs=np.zeros(150))


def test_other_methods_finish_what_it_leaves(batches, monkeypatch):
    monkeypatch.setattr(active_set, "_MOST_STEPS", 0)
    X, y, _ = wide(2, "logistic")
    path = solve_path(Solver("logistic", lam=0.001, fit_intercept=True), X, y, l1s=30)
    assert len(batches[0].passed) < 30 and all(solution.converged for solution in path.solutions)


def is_finished(batch, n_points=100):
    """The last point is always handed on, for the advice."""
    return len(batch.passed) == n_points and batch.passed[:-1].all()


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize("lines", ["estimated", "trusted blindly"])
def test_points_between_solved_ones_have_true_gaps_and_exact_bounds(loss, lines, batches, monkeypatch):
    if lines == "trusted blindly":
        monkeypatch.setattr(stretch.Walker, "_excess", lambda *arguments: 0.0)
    X, y, rng = wide(3, loss, 60, 300)
    signs, bounds = rng.integers(-1, 2, 300), (-0.3, 0.7)
    path = solve_path(Solver(loss, signs=signs, bounds=bounds, lam=0, tol=1e-4, fit_intercept=True), X, y, l1s=100)
    assert is_finished(batches[0]) and np.count_nonzero(batches[0].n_epochs) < 85
    assert not ((path.coefs != 0.7) & (abs(path.coefs - 0.7) < 1e-12)).any()
    for solution in path.solutions:
        assert solution.gap <= 1e-4 * solution.primal
        check_certificate(solution, X, y, signs=signs, bounds=bounds, fit_intercept=True)


@pytest.mark.parametrize("layout", ["dense", "CSC"])
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_unpenalised_columns_stay_on_this_method(loss, layout, batches):
    X, y, _ = wide(4, loss, 120, 400)
    X, signs = LAYOUTS[layout](X), np.r_[np.zeros(8), 1, -1, 1, -1, np.zeros(388)]
    factors = ~np.isin(np.arange(400), [1, 5, 6, 7, 8, 9, 10, 11])  # among them are two copies, and a column of zeros
    solver = Solver(loss, signs=signs, penalty_factor=factors, lam=0, fit_intercept=True)
    path = solve_path(solver, X, y, l1s=100)
    assert is_finished(batches[0])
    for solution in path.solutions[::9]:
        alone = replace(solver, l1=solution.l1).solve(X, y)
        assert solution.dual <= alone.primal * (1 + 1e-10) and alone.dual <= solution.primal * (1 + 1e-10)
        check_certificate(solution, X, y, signs=signs, fit_intercept=True)


def test_an_unpenalised_column_that_separates_is_reported():
    X, y, _ = wide(4, "logistic")
    X[:, 0] = (y > 0) * (np.arange(40) < 10)
    with pytest.warns((AdviceWarning, ConvergenceWarning), match="separable"):
        solve_path(Solver("logistic", penalty_factor=np.arange(150) > 0, lam=0), np.asfortranarray(X), y, l1s=10)


@pytest.mark.parametrize("loss, n_rows, most_steps", [("squared", 60, 300), ("poisson", 150, 700)])
def test_a_face_that_is_nearly_singular_does_not_stall(loss, n_rows, most_steps, batches):
    """Fixing at once all that Newton's direction carries past 0 threw out half the face in every step."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 3000)) + rng.normal(size=(n_rows, 8)) @ rng.normal(size=(8, 3000)) / 2
    y = rng.poisson(np.exp(X[:, :30].sum(axis=1) / 20))
    solve_path(Solver(loss, lam=0, tol=1e-4, fit_intercept=True), X, y, l1s=100)
    assert is_finished(batches[0]) and batches[0].n_epochs.sum() < most_steps and batches[0].n_epochs.max() < 25


@pytest.mark.parametrize("kind", ["ordinary", "huge", "tiny", "nearly dependent"])
def test_a_large_face_is_solved_where_float32_is_not_enough(kind, batches):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(250, 300))
    y = X @ rng.normal(size=300)
    X = {"huge": X * 1e25, "tiny": X * 1e-25, "nearly dependent": X * 1e-3 + X[:, :1]}.get(kind, X)
    X = X * rng.choice([-1, 1], 300)
    l1s = abs(X.T @ y).max() / 250 * np.geomspace(1, 1e-3 if kind != "nearly dependent" else 1e-5, 30)
    path = solve_path(Solver("squared", lam=0), X, y, l1s=l1s)
    assert is_finished(batches[0], 30) and np.count_nonzero(path.coefs[-1]) > 150 and batches[0].n_epochs.sum() < 250


@pytest.mark.parametrize("kind", ["array", "float32", "frame", "CSC"])
def test_columns_are_read_where_they_are(kind):
    X, y, _ = wide(0, "logistic", 400, 6000)
    X = np.asfortranarray(X + 3 * (np.arange(6000) % 2), np.float32 if kind == "float32" else float)
    given = {"frame": lambda: pd.DataFrame(X, copy=False), "CSC": lambda: sparse.csc_array(X)}.get(kind, lambda: X)()
    solver = Solver("logistic", lam=0, penalty_factor=np.arange(6000) != 9, fit_intercept=True, standardize=True)
    tracemalloc.start()
    path = solve_path(solver, given, y, l1s=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.9 * (X.nbytes + (given.indices.nbytes if kind == "CSC" else 0))
    for one, other in zip(path.solutions, solve_path(solver, np.ascontiguousarray(X), y, l1s=10).solutions):
        assert one.primal == pytest.approx(other.primal, rel=2e-6)


@pytest.mark.parametrize("layout", ["Fortran", "CSC"])
@pytest.mark.parametrize(
    "loss, options",
    [("logistic", {}), ("hinge", {}), ("softmax", {}), ("logistic", {"algorithm": "sdca"}), ("squared", {"sum_to": 1})],
)
def test_the_layout_changes_no_cross_validation(loss, options, layout):
    X, y, _ = wide(5, "logistic", 45, 60)
    X, y = LAYOUTS[layout](X), np.arange(45) % 3 if loss == "softmax" else y
    solver, l1s = Solver(loss, lam=0.1, fit_intercept=True, tol=1e-9, random_state=0, **options), [0.1, 0.03, 0.01, 0]
    folds = [(np.r_[0:30, 0:5], np.r_[30:45]), (np.r_[44:14:-1], np.r_[0:15])]  # repeated rows, and falling ones
    by_rows = X.tocsr() if layout == "CSC" else np.ascontiguousarray(X)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AdviceWarning)
        one, other = (cross_validate_path(solver, own, y, l1s=l1s, cv=folds) for own in (X, by_rows))
    assert one.scores == pytest.approx(other.scores, abs=1e-3) and one.coefs == pytest.approx(other.coefs, abs=1e-3)


def test_bad_columns_get_the_usual_errors_and_repeated_entries_are_summed():
    X, y, _ = wide(0, "squared")
    solver, by_columns = Solver("squared", lam=0), sparse.csc_array(X)
    halves = sparse.csc_array((by_columns.data.repeat(2) / 2, by_columns.indices.repeat(2), 2 * by_columns.indptr))
    assert solve_path(solver, halves, y, l1s=5).coefs == pytest.approx(solve_path(solver, X, y, l1s=5).coefs, abs=1e-3)
    assert halves.nnz == 2 * by_columns.nnz
    by_columns.indices[3] = 40
    with pytest.raises(ValueError, match="corrupt"):
        solve_path(solver, by_columns, y, l1s=5)
    X[7, 2] = np.nan
    with pytest.raises(ValueError, match=r"NaN .* at row 7, column 2"):
        solve_path(solver, np.asfortranarray(X), y, l1s=5)


@pytest.mark.parametrize("layout", ["dense", "Fortran", "sparse", "CSC"])
def test_threads_share_large_steps(layout, batches):
    rng = np.random.default_rng(0)
    X = LAYOUTS[layout](rng.normal(size=(12_000, 320)))
    y = X @ rng.normal(size=320) + rng.normal(size=12_000)
    one, three = (solve_path(Solver("squared", lam=0, n_threads=count), X, y, l1s=[1, 0.3, 0.01]) for count in (1, 3))
    assert (
        all(is_finished(batch, 3) for batch in batches) and batches[1].n_epochs.sum() <= batches[0].n_epochs.sum() + 2
    )
    assert three.coefs == pytest.approx(one.coefs, abs=1e-4)


@pytest.mark.parametrize("layout", ["Fortran", "CSC"])
@pytest.mark.parametrize("n_columns, l1s", [(30, 4), (400, [0.05, 0.02, 0])])
def test_threads_can_take_over_a_path_that_began_by_columns(n_columns, l1s, layout):
    """A copy by rows has a block for each thread, and the alphas from before it had one for all."""
    X, y, _ = wide(0, "logistic", 600_000 // n_columns, n_columns)
    X = LAYOUTS[layout](X)
    solutions = solve_path(Solver("logistic", lam=0.01, n_threads=2), X, y, l1s=l1s).solutions
    for solution in solutions:
        check_certificate(solution, X, y, signs=np.zeros(n_columns))


def test_a_failed_attempt_leaves_no_multiplier_behind(monkeypatch):
    """The first attempt at the first stretch is made to fail, with multipliers in every column."""
    certify, tried = active_set._Path._certify, set()

    def failing_once(self, first, solved):
        certify(self, first, solved)
        if not tried:
            tried.add(first)
            self.batch.passed[first], self.batch.multipliers[first : solved[-1] + 1] = False, 1.0

    monkeypatch.setattr(active_set._Path, "_certify", failing_once)
    monkeypatch.setattr(path_routes, "_can_copy_data", lambda *arguments: False)
    X, y, rng = wide(1, "squared", 60, 400)
    signs = rng.choice([-1, 1], 400)
    for solution in solve_path(Solver("squared", signs=signs, lam=0), X, y, l1s=40).solutions:
        pushes = -signs * (X.T @ solution.dual_coef) / 60
        assert solution.multipliers == pytest.approx(np.maximum(pushes - solution.l1, 0), abs=1e-9)


def test_the_last_point_counts_its_steps_and_time_can_run_out():
    X, y, _ = wide(0, "logistic", 60, 2000)
    assert solve_path(Solver("logistic", lam=0), X, y, l1s=[0.3, 0.01]).solutions[-1].n_epochs > 0
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert not solve_path(Solver("logistic", lam=0, max_time=1e-9), X, y, l1s=30).solutions[-1].converged


@pytest.mark.parametrize("layout", ["dense", "sparse"])
@pytest.mark.parametrize("loss, options", [("squared", {}), ("logistic", {}), ("hinge", {"lam": 0.1})])
def test_threads_certify_a_working_set_on_all_the_rows(loss, options, layout):
    """The small copy of a working set has one block, and its alpha once met only the first block of the whole."""
    X = np.random.default_rng(0).normal(size=(101, 6000))
    y = X[:, :5].sum(axis=1) if loss == "squared" else np.sign(X[:, :5].sum(axis=1))
    X, solver = LAYOUTS[layout](X), Solver(loss, **{"lam": 0} | options, l1=0.05, fit_intercept=True, n_threads=2)
    for solution in (solver.solve(X, y), solve_path(solver, X, y, l1s=1).solutions[0]):
        assert solution.converged and solution.dual_coef.shape == (101,)
        check_certificate(solution, X, y, signs=np.zeros(6000), fit_intercept=True)


@pytest.mark.parametrize("on_gram_matrix", [False, True])
def test_a_point_is_certified_with_the_intercept_that_float64_can_hold(batches, on_gram_matrix, monkeypatch):
    """The columns lie so far from 0 that rounding the intercept moves every score."""
    X, y, _ = wide(0, "squared", 20, 30)
    X = X + 1e13
    monkeypatch.setattr(path_routes, "_can_copy_data", lambda *arguments: on_gram_matrix)
    path = solve_path(Solver("squared", lam=0, fit_intercept=True), X, y, l1s=6)
    assert bool(batches) != on_gram_matrix
    for solution in path.solutions:
        coef = list(map(Fraction, solution.coef))
        z = [sum(map(mul, map(Fraction, row), coef)) + Fraction(solution.intercept) for row in X]
        squares = sum((score - Fraction(target)) ** 2 for score, target in zip(z, y))
        assert float(squares) / 40 + solution.l1 * abs(solution.coef).sum() == pytest.approx(solution.primal, rel=1e-9)


@pytest.mark.parametrize("last_l1", [0.01, 0])
def test_each_point_names_the_method_that_solved_it(batches, last_l1):
    X, y, _ = wide(0, "logistic")
    path = solve_path(Solver("logistic", lam=0.01), np.asfortranarray(X), y, l1s=[0.2, 0.1, 0.05, 0.02, last_l1])
    assert [solution.algorithm == "active_set" for solution in path.solutions] == [True] * 4 + [last_l1 > 0]
