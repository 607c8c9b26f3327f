"""The mathematics of linear constraints, against Clarabel and against the gap's own definition."""

import warnings

import dask.array as da
import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from reference import BINOMIALS, EXTRA, LOG_LINK, PAPER, check_certificate, check_rows, make_data, optimum
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint

from scopt import AdviceWarning, Solver, losses
from scopt._fit.setup import Setup
from scopt.algorithms.interior import method as interior
from scopt.problem.monitor import Budget, Monitor
from scopt.problem.start import cold_start

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SCALAR = PAPER + EXTRA + LOG_LINK[:3] + BINOMIALS[:2]
TEXTS = ["x0 <= x1 <= x2", "x3 + 2 x4 - x5 = 0.5", "-0.2 <= x0 + x5 <= 0.3"]
ROWS = (
    np.array([[1, -1, 0, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0, 0], [0, 0, 0, 1, 2, -1, 0], *[[1, 0, 0, 0, 0, 1, 0]] * 2]),
    np.array([-np.inf, -np.inf, 0.5, -0.2, -np.inf]),
    np.array([0, 0, 0.5, np.inf, 0.3]),
)
PENALTIES = [
    {"lam": 0},
    {"lam": 0.05},
    {"lam": 0, "l1": 0.03},
    {"lam": 0.1, "l1": 0.01, "standardize": True},
    {"lam": 0.1, "penalty_factor": [0, 0, 1, 1, 2, 0]},
]


def check_against(solution, best):
    assert solution.dual <= best * (1 + 1e-7) + 1e-9 and best <= solution.primal * (1 + 1e-6) + 1e-8


def as_constraints(A, low, high):
    """A matrix for the rows that come before any which touches the intercept, and strings for the others."""
    first = int(np.append(A[:, -1], 1).nonzero()[0][0])
    constraints = [LinearConstraint(A[:first, :-1], low[:first], high[:first])] if first else []
    names = [*(f"x{column}" for column in range(A.shape[1] - 1)), "intercept"]
    for row, least, most in zip(A[first:].tolist(), low[first:].tolist(), high[first:].tolist()):
        terms = " + ".join(f"{factor!r} * {name}" for factor, name in zip(row, names))
        constraints.append(f"{terms} {'=' if least == most else '<='} {most!r}")
    return constraints


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("loss", SCALAR, ids=repr)
def test_every_loss_and_penalty(loss, penalty):
    X, y, _ = make_data(loss, n=120)
    weights, offset = (
        np.resize([1.0, 3.0, 0.5, 0.0], 120),
        0 if "standardize" in penalty else np.cos(np.arange(120)) / 3,
    )
    posed = {"signs": np.array([0, 0, 1, -1, 0, 0]), "bounds": (-2, 3), "fit_intercept": True}
    best = optimum(loss, X, y, weights=weights, offset=offset, rows=ROWS, **posed, **penalty)
    solver = Solver(loss, constraints=TEXTS, **posed, **penalty)
    for rows in (X, sparse.csr_array(X)):
        solution = solver.solve(rows, y, sample_weight=weights, offset=offset)
        assert solution.converged
        check_certificate(solution, X, y, weights=weights, offset=offset, rows=ROWS, **posed)
        check_against(solution, best)
    assert solver.solve(X, y, sample_weight=weights, offset=offset, warm_start=solution).n_epochs <= 1


def awkward_rows(rng, signs, fit_intercept):
    """Rows that one point obeys, many of them with no room to spare. Some repeat, oppose or add up to others."""
    d = len(signs)
    point = np.append(np.where(signs, signs * rng.integers(0, 3, d), rng.integers(-2, 3, d)) / 4, 0.25)
    A = rng.integers(-2, 3, (rng.integers(1, 2 * d), d + 1)) * (rng.random((1, d + 1)) < 0.85) * 1.0
    A[:, -1] *= fit_intercept * (rng.random(len(A)) < 0.3)
    A = np.vstack([A, A[0], -A[-1], A[0] + A[-1]])
    A = A[np.argsort(A[:, -1] != 0, kind="stable")] * 2.0 ** rng.integers(-8, 9, (len(A), 1))
    kinds, room = rng.choice(4, len(A), p=[0.15, 0.4, 0.3, 0.15]), abs(A).sum(axis=1) / 8
    kinds[(A[:, -1] != 0) & (kinds == 3)] = 1
    high = A @ point + np.where(kinds >= 2, room, 0)
    return A, np.select([kinds == 0, kinds == 3], [high, A @ point], -np.inf), high


@settings(max_examples=80)
@example(loss=losses.Logistic(), penalty=PENALTIES[2], n=30, epochs=None, fit_intercept=False, seed=202)
@given(
    loss=st.sampled_from(SCALAR),
    penalty=st.sampled_from([*PENALTIES, {"lam": 1e-4}]),
    n=st.sampled_from([5, 30, 80]),
    epochs=st.sampled_from([0, 1, 3, None, None]),
    fit_intercept=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_redundant_and_degenerate_rows_and_early_stops(loss, penalty, n, epochs, fit_intercept, seed):
    X, y, signs = make_data(loss, n, seed=seed)
    assume(np.ptp(y) > 0 and X.any(axis=0).all())
    rows = awkward_rows(np.random.default_rng(seed), signs, fit_intercept)
    assume(rows[0].any())
    posed = {"signs": signs, "fit_intercept": fit_intercept}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = Solver(loss, constraints=as_constraints(*rows), max_epochs=epochs, **posed, **penalty).solve(X, y)
    check_rows(solution, *rows)
    assume(not any("separable" in str(each.message) for each in caught) and solution.primal > 1e-9)
    assert solution.converged or epochs is not None
    check_certificate(solution, X, y, rows=rows, rel=1e-7, **posed)
    check_against(solution, optimum(loss, X, y, rows=rows, **posed, **penalty))


def test_an_order_on_the_identity_is_isotonic_regression():
    y = np.linspace(0, 3, 300) + np.random.default_rng(0).normal(size=300)
    order = LinearConstraint(sparse.csr_array(np.diff(np.eye(300), axis=0)), 0, np.inf)
    solution = Solver("squared", lam=0, constraints=order, tol=1e-12).solve(sparse.eye_array(300), y)
    np.testing.assert_allclose(solution.coef, optimize.isotonic_regression(y).x, atol=1e-9)


def test_a_multiplier_is_the_slope_of_the_optimum():
    X, y, _ = make_data(losses.Squared())

    def fit(limits):
        rows = [f"x0 - 3 x1 >= {limits[0]}", f"x2 + x3 = {limits[1]}", f"100 intercept <= {limits[2]}"]
        solver = Solver("squared", lam=0.1, constraints=rows, fit_intercept=True, standardize=True, tol=1e-13)
        return solver.solve(X, y)

    limits = np.array([4.0, 3.0, -50.0])
    table = fit(limits).constraint_table()
    falls = [(fit(limits - step).primal - fit(limits + step).primal) / 2e-3 for step in np.diag([-1e-3, 1e-3, 1e-3])]
    assert table["binds"].all() and table["multiplier"][1] < 0
    np.testing.assert_allclose(table["multiplier"], falls, rtol=1e-5)


def test_sum_to_is_the_case_of_one_row_of_ones():
    X, y, _ = make_data(losses.Huber())
    options = {"signs": 1, "lam": 0.01, "tol": 1e-12}
    plain = Solver("huber", sum_to=2, **options).solve(X, y)
    written = Solver("huber", constraints=LinearConstraint(np.ones(6), 2, 2), **options).solve(X, y)
    doubled = Solver("huber", constraints=LinearConstraint(np.full(6, 2), 4, 4), **options).solve(X, y)
    both = Solver("huber", sum_to=2, constraints="x0 <= 50", **options).solve(X, y)
    np.testing.assert_array_equal(written.coef, plain.coef)
    for solution, factor in ((plain, 1), (written, 1), (doubled, 2), (both, 1)):
        np.testing.assert_allclose(solution.coef, plain.coef, atol=1e-6)
        assert factor * solution.constraint_table()["multiplier"].iloc[-1] == pytest.approx(plain.sum_multiplier, 1e-4)
    assert both.constraint_table()["constraint"].tolist() == ["x0 <= 50", "sum_to=2"]


@pytest.mark.parametrize("loss", [losses.Squared(), losses.Absolute(), losses.Logistic()], ids=repr)
def test_the_intercept_is_that_of_the_columns_as_given(loss):
    X, y, _ = make_data(loss, n=200)
    X, rows = X + np.array([0, 500, 0, -300, 0, 0]), (np.eye(7)[-1:], np.array([0.3]), np.array([np.inf]))
    for limit, side in ((0.3, 1), (0.3, -1)):
        text = f"intercept {'>=' if side > 0 else '<='} {limit}"
        solution = Solver(loss, lam=1e-3, fit_intercept=True, constraints=text).solve(X, y)
        assert side * solution.intercept >= side * limit
        own = rows if side > 0 else (rows[0], -rows[2], rows[1])
        check_certificate(solution, X, y, fit_intercept=True, rows=own, rel=1e-7)
        check_against(solution, optimum(loss, X, y, 1e-3, fit_intercept=True, rows=own))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("loss", [losses.Hinge(), losses.Quantile(0.8)], ids=repr)
def test_interior_points_alone_end_exactly_on_the_rows_that_bind(loss, seed):
    X, y, signs = make_data(loss, 200, seed=seed)
    A, low, high = rows = awkward_rows(np.random.default_rng(seed), signs, True) if seed % 2 else ROWS
    posed = {"signs": signs * (seed % 2), "fit_intercept": True}
    problem = Setup(
        Solver(loss, lam=1e-3, constraints=as_constraints(*rows) if seed % 2 else TEXTS, **posed), X, y
    ).pose()
    monitor = Monitor(problem, Budget(1e-6, 100), 0.0)
    monitor.record(cold_start(problem))
    interior.run(problem, monitor)
    assert monitor.best.relative_gap <= 1e-6
    assert monitor.best.primal == pytest.approx(optimum(loss, X, y, 1e-3, rows=rows, **posed), rel=1e-6)
    values = A @ monitor.best.model[:, 0]
    room = np.minimum(high - values, values - low) / abs(A).sum(axis=1).clip(1e-9)
    assert ((abs(room) < 1e-12) | (room > 1e-5)).all()


def wide_problem(loss, n, d):
    rng = np.random.default_rng(1)
    X = sparse.hstack([rng.normal(size=(n, 6)), sparse.random_array((n, d - 6), density=0.004, rng=rng)], format="csr")
    z = X @ np.append([2, 1, 0, -1, 1, 1], rng.normal(size=d - 6)) + rng.normal(size=n)
    A = np.hstack([ROWS[0][:, :-1], np.zeros((5, d - 5))])
    return X, z if loss.task == "regression" else np.sign(z), (A, *ROWS[1:])


@pytest.mark.parametrize("penalty", [{"lam": 1e-2}, {"lam": 1e-2, "l1": 1e-3}, {"lam": 0, "l1": 3e-3}], ids=str)
@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Hinge(), losses.Squared()], ids=repr)
def test_other_columns_may_be_too_many_for_a_hessian(loss, penalty):
    X, y, rows = wide_problem(loss, 500, 8000)
    solution = Solver(loss, constraints=TEXTS, fit_intercept=True, **penalty).solve(X, y)
    assert solution.converged
    check_certificate(solution, X, y, fit_intercept=True, rows=rows, rel=1e-8)


@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Absolute()], ids=repr)
def test_sdca_moves_a_constrained_intercept(loss):
    X, y, (A, low, high) = wide_problem(loss, 500, 8000)
    rows = np.vstack([A, np.eye(1, 8001, 8000) - np.eye(1, 8001)]), np.append(low, 2), np.append(high, np.inf)
    solution = Solver(loss, lam=0.01, constraints=[*TEXTS, "intercept - x0 >= 2"], fit_intercept=True).solve(X, y)
    assert solution.converged and "sdca" in solution.algorithm and solution.constraint_table()["binds"].iloc[-1]
    check_certificate(solution, X, y, fit_intercept=True, rows=rows, rel=1e-8)


@pytest.mark.parametrize(("loss", "d"), [(losses.Logistic(), 10), (losses.Absolute(), 10), (losses.Squared(), 5000)])
def test_dask(loss, d):
    X, y, rows = wide_problem(loss, 400, d)
    lazy = da.from_array(sparse.csr_matrix(X), chunks=(200, -1), asarray=False)
    solution = Solver(loss, lam=0.1, constraints=TEXTS, fit_intercept=True).solve(lazy, da.from_array(y, chunks=200))
    assert solution.converged
    check_certificate(solution, X, y, fit_intercept=True, rows=rows, rel=1e-8)


def test_a_constraint_can_end_separation_or_leave_it():
    X, y = np.array([[1.0, 0], [2, 1], [-1, 1], [-2, 0], [1, -1], [-1, -1]]), [1, 1, 0, 0, 1, 0]
    assert Solver("logistic", lam=0, constraints="x0 + x1 <= 2 >= x0 - x1").solve(X, y).coef[0] == pytest.approx(2)
    with pytest.warns((AdviceWarning, UserWarning), match="separable"):
        Solver("logistic", lam=0, constraints="x0 >= x1").solve(X, y)
