"""The methods that only large problems reach: products with the Hessian, interior points, sets of rows, threads."""

import threading
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import MULTICLASS, check_brackets, check_certificate, make_data, optimum
from scipy import optimize, sparse

from scopt import ConvergenceWarning, Solver, losses
from scopt._fit.results import solution_of
from scopt._fit.running import conclude, make_monitor
from scopt._fit.setup import Setup
from scopt._utils.threads import map_in_threads
from scopt.algorithms.auto import newton_routes as newton
from scopt.algorithms.interior import method as interior
from scopt.algorithms.interior.loss_terms import ClassTerms, ScalarTerms, times
from scopt.algorithms.newton.line_search import GRID, find_length_on_grids
from scopt.algorithms.newton.rows import sets as row_sets
from scopt.algorithms.sdca import driver as sdca
from scopt.algorithms.sdca import endgame
from scopt.estimators import SignConstrainedClassifier
from scopt.path import solve_path
from scopt.penalty.box import LimitBox
from scopt.penalty.conjugate_gradients import ConjugateGradients
from scopt.penalty.penalty import Penalty
from scopt.penalty.quadratic import QuadraticModel
from scopt.problem.start import cold_start

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
KINKED = [losses.Hinge(), losses.SmoothHinge(0.01), losses.Absolute(), losses.Quantile(0.8)]
SMOOTH = [losses.Logistic(), losses.Squared(), losses.Huber(2.0), losses.Poisson(), losses.Softmax()]
PENALTIES = [
    {"lam": 0.01},
    {"lam": 1e-8, "bounds": (-0.5, 0.8)},
    {"lam": 0.0, "l1": 0.01},
    {"lam": 0.02, "l1": 0.01, "penalty_factor": "some"},
]


def solve_by(method, solver, X, y, weights=None, offset=None):
    """With this method alone, which no other may rescue."""
    setup = Setup(solver, X, y, weights, offset)
    problem = setup.pose()
    monitor = make_monitor(setup, problem)
    if not monitor.record(start := cold_start(problem)):
        method(problem, start, monitor)
    return solution_of(setup, conclude(setup, monitor))


def check_against_clarabel(method, loss, options, n, d, layout, fit_intercept):
    X, y, signs = make_data(loss, n, d)
    weights = np.arange(n) % 4 / 2
    if "penalty_factor" in options:
        options = options | {"penalty_factor": np.minimum(np.arange(d), 3) / 2}
    solver = Solver(loss, signs=signs, fit_intercept=fit_intercept, **options)
    posed = {"signs": signs, "weights": weights, "fit_intercept": fit_intercept, "bounds": options.get("bounds")}
    offset = None if loss.task == "multiclass" else np.cos(np.arange(n)) / 3
    posed |= {} if offset is None else {"offset": offset}
    solution = solve_by(method, solver, layout(X), y, weights, offset)
    assert solution.converged
    check_certificate(solution, X, y, rel=1e-7, **posed)
    if solution.primal > 1e-5:  # beyond Clarabel's own accuracy
        check_brackets(solution, optimum(loss, X, y, **posed | options))
    return solution


@pytest.mark.parametrize(("layout", "fit_intercept"), [(np.asarray, True), (sparse.csr_array, False)])
@pytest.mark.parametrize("options", PENALTIES, ids=str)
@pytest.mark.parametrize("loss", SMOOTH, ids=repr)
def test_products_with_the_hessian(loss, options, layout, fit_intercept):
    check_against_clarabel(newton.run_matrix_free, loss, options, 150, 12, layout, fit_intercept)


@pytest.mark.parametrize(("layout", "fit_intercept"), [(np.asarray, True), (sparse.csr_array, False)])
@pytest.mark.parametrize(("n", "d"), [(150, 12), (40, 60)])
@pytest.mark.parametrize("options", PENALTIES, ids=str)
@pytest.mark.parametrize("loss", KINKED, ids=repr)
def test_interior_points(loss, options, n, d, layout, fit_intercept):
    def method(problem, start, monitor):
        interior.run(problem, monitor)

    solution = check_against_clarabel(method, loss, options, n, d, layout, fit_intercept)
    assert solution.n_epochs < 45
    assert not ((abs(solution.coef) < 1e-9) & (solution.coef != 0)).any()


@pytest.mark.parametrize(("layout", "fit_intercept"), [(np.asarray, True), (sparse.csr_array, False)])
@pytest.mark.parametrize("options", PENALTIES, ids=str)
@pytest.mark.parametrize("loss", [*SMOOTH, losses.Gamma(), losses.Binomial(), *MULTICLASS[1:]], ids=repr)
def test_interior_points_for_every_loss_on_few_rows(loss, options, layout, fit_intercept):
    def method(problem, start, monitor):
        interior.run(problem, monitor)

    assert check_against_clarabel(method, loss, options, 40, 60, layout, fit_intercept).n_epochs < 65


@pytest.mark.parametrize("loss", [losses.Softmax(), losses.Poisson()], ids=repr)
def test_the_stiffness_is_the_inverse_of_the_curvature(loss):
    X, y, _ = make_data(loss, 10, 3)
    data = Setup(Solver(loss), X, y).data
    rows = (ClassTerms if loss.task == "multiclass" else ScalarTerms)(data)
    z, move = np.random.default_rng(0).normal(size=(2, rows.count))
    (before, stiffness), (after, _) = rows.linearise(z), rows.linearise(z + 1e-7 * move)
    np.testing.assert_allclose(times(stiffness, before - after), 1e-7 * move, atol=1e-12)


@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.3]), st.integers(1, 3))
def test_conjugate_gradients_agree_with_the_factor(seed, l1, n_outputs):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 8), n_outputs
    root = rng.normal(size=(40, shape[0] * n_outputs)) * 10 ** rng.uniform(-1, 1, shape[0] * n_outputs)
    hessian, correlation = root.T @ root / 40, rng.normal(size=shape)
    lower, upper = rng.choice([-np.inf, -0.5, 0], shape)[:-1], rng.choice([np.inf, 0.5, 0], shape)[:-1]
    penalty = Penalty(0.1, l1, LimitBox(lower, upper), True)
    model = penalty.project(rng.normal(size=shape))
    method = ConjugateGradients(lambda v: (hessian @ v.ravel()).reshape(shape), hessian.diagonal().reshape(shape))
    expected = QuadraticModel(hessian).minimise(penalty, model, correlation)
    np.testing.assert_allclose(method.minimise(penalty, model, correlation, 1e-22, 5000), expected, atol=1e-6)


@given(st.floats(-12, -0.01), st.floats(1, 20))
def test_a_length_from_grids_is_near_the_minimum(exponent, power):
    def slopes(lengths):
        return [(length / 10**exponent) ** power - 1 for length in lengths]

    assert 0.7 < find_length_on_grids(slopes, slopes([*GRID, 1.0])) / 10**exponent <= 1 + 1e-9


def wide_sparse(n, d, per_row):
    rng = np.random.default_rng(0)
    X = sparse.random(n, d, per_row / d, format="csr", random_state=rng)
    z = X @ rng.normal(size=d)
    return X, (z - z.mean()) / z.std() + rng.normal(size=n), rng.integers(-1, 2, d), rng


def test_wild_scales_beyond_the_largest_hessian():
    X, z, signs, rng = wide_sparse(3500, 4200, 15)
    X = X @ sparse.diags(10 ** rng.uniform(-6, 6, 4200))
    for algorithm in ("auto", "newton"):
        solution = Solver("logistic", signs=signs, fit_intercept=True, algorithm=algorithm).solve(X, np.sign(z))
        assert "newton" in solution.algorithm and solution.n_epochs < 1500
        check_certificate(solution, X, np.sign(z), signs=signs, fit_intercept=True, rel=1e-7)


def test_a_tiny_lam_and_a_kink_beyond_the_largest_hessian():
    X, z, signs, _ = wide_sparse(700, 4200, 6)
    X = sparse.vstack([X, X[:300] + X[300:600]], format="csr")  # these rows cannot be fitted as well
    y = np.append(z, z[:300])
    solution = Solver("absolute", signs=signs, lam=1e-10).solve(X, y)
    check_certificate(solution, X, y, signs=signs, rel=1e-7)
    assert solution.converged


def test_more_unpenalised_columns_than_the_largest_hessian():
    X, y, _, _ = wide_sparse(20_000, 4300, 8)
    solution = Solver("squared", lam=0, algorithm="newton").solve(X, y)
    residual = y - X @ sparse.linalg.lsqr(X, y, atol=1e-12, btol=1e-12)[0]
    assert solution.dual <= np.mean(residual**2) / 2 * (1 + 1e-10) and solution.converged
    assert (abs(X.T @ solution.dual_coef) <= 1e-12 * (X.T @ abs(solution.dual_coef))).all()


def test_products_keep_to_the_budget_and_serve_paths():
    X, y, signs, _ = wide_sparse(500, 4200, 15)
    solver = Solver("squared", signs=signs, lam=1e-7, algorithm="newton")
    for budget in (1, 2, 7, 30):
        with pytest.warns(ConvergenceWarning, match="max_epochs"):
            assert replace(solver, max_epochs=budget).solve(X, y).n_epochs == budget
    for solution in solve_path(solver, X, y, lams=[0.1, 0.01]).solutions:
        check_certificate(solution, X, y, signs=signs)


def test_least_absolute_deviations_match_a_linear_programme():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(900, 10)) * 100 + 2000, np.eye(120)[rng.integers(120, size=900)]]
    y = X @ rng.normal(size=130) + rng.standard_t(2, 900)
    solution = Solver("absolute", lam=0, fit_intercept=True).solve(X, y)
    dual = optimize.linprog(-y, A_eq=np.c_[X - X.mean(axis=0), np.ones(900)].T, b_eq=np.zeros(131), bounds=(-1, 1))
    assert solution.primal == pytest.approx(-dual.fun / 900, rel=1e-6) and solution.n_epochs < 30


@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("layout", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("options", PENALTIES[:3], ids=str)
@pytest.mark.parametrize("loss", KINKED, ids=repr)
def test_sets_of_rows(loss, options, layout, n_threads, monkeypatch):
    n = 30_000
    X, y, signs = make_data(loss, n, 8)
    X[:, 0] += 1000
    X[:, 2] *= 100
    X[:, 1] = np.arange(n) < 5  # a column that the sample all but lacks
    X = layout(X)
    posed = {"signs": signs, "fit_intercept": True, "bounds": options.get("bounds")}
    weights, offset = np.arange(n) % 4 / 2, np.cos(np.arange(n)) / 3
    solver = Solver(loss, n_threads=n_threads, **posed | options)
    sets, fold = [], row_sets._fold
    monkeypatch.setattr(row_sets, "_fold", lambda *arguments: sets.append(1) or fold(*arguments))
    solution = solver.solve(X, y, sample_weight=weights, offset=offset)
    assert sets and solution.converged
    check_certificate(solution, X.astype(float), y, weights=weights, offset=offset, rel=1e-7, **posed)


def test_a_sum_survives_sets_of_rows():
    X, y, _ = make_data(losses.Absolute(), 30_000, 8)
    solution = Solver("absolute", signs=1, sum_to=1).solve(X, y)
    check_certificate(solution, X, y, signs=1, rel=1e-7)
    assert not interior.can_solve(Setup(Solver("absolute", sum_to=1), X, y, None).pose())


@pytest.mark.parametrize("n_threads", [2, 3, 7])
@pytest.mark.parametrize("kind", ["sparse", "correlated"])
@pytest.mark.parametrize("loss", [losses.Hinge(), losses.Squared(), losses.Softmax()], ids=repr)
def test_sweeps_in_threads(loss, kind, n_threads):
    X, y, signs = make_data(loss, 12_000, 100)
    X = sparse.csr_array(X * (abs(X) > 0.6)) if kind == "sparse" else X + 3 * X[:, :1]
    lam = 3 * np.mean(X**2) * 100 / 12_000
    solver = Solver(loss, signs=signs, lam=lam, algorithm="sdca", fit_intercept=kind == "sparse")
    alone, (first, second) = solver.solve(X, y), (replace(solver, n_threads=n_threads).solve(X, y) for _ in range(2))
    np.testing.assert_array_equal(first.coef, second.coef)
    np.testing.assert_array_equal(first.dual_coef, second.dual_coef)
    assert not np.allclose(first.coef, alone.coef, rtol=1e-9, atol=0)  # so the threads did take the steps
    check_certificate(first, X, y, signs=signs, fit_intercept=kind == "sparse")
    assert first.n_epochs <= n_threads * alone.n_epochs + 3


@pytest.mark.parametrize("seed", [lambda: 0, lambda: np.random.default_rng(0)])
def test_one_vs_rest_in_threads(seed):
    X, y, _ = make_data(losses.Softmax(), 200)
    fits = [SignConstrainedClassifier(algorithm="sdca", n_threads=count, random_state=seed()) for count in (1, 3)]
    np.testing.assert_array_equal(*(fit.fit(X, y).coef_ for fit in fits))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits[1].set_params(max_epochs=1).fit(X, y)
    assert [warning.filename for warning in caught] == [__file__] * 4


def test_columns_that_mimic_the_intercept_cost_few_epochs():
    rng = np.random.default_rng(0)
    X = sparse.csr_array(np.eye(3)[rng.integers(3, size=(5000, 25))].reshape(5000, -1) / 5)
    y = np.sign(X @ rng.normal(size=75) * 3 + rng.logistic(size=5000))
    without, with_it = (Solver("logistic", algorithm="sdca", fit_intercept=flag).solve(X, y) for flag in (False, True))
    assert with_it.n_epochs <= without.n_epochs + 2


def test_nearly_equal_rows_with_other_targets(monkeypatch):
    X, y, _, _ = wide_sparse(3000, 12_000, 40)
    X = sparse.vstack([X, X[:3] + 0.01 * X[3:6]], format="csr")
    y = np.append(y, y[:3] + 0.01 * y[3:6] + 0.001)
    solver = Solver("absolute", tol=1e-8)
    solution = solver.solve(X, y)
    check_certificate(solution, X, y)
    monkeypatch.setattr(sdca, "FIRST_EPOCH", np.inf)
    assert endgame.FIRST_EPOCH < solution.n_epochs < 0.85 * solver.solve(X, y).n_epochs


def test_softmax_takes_few_copies_of_its_coefficients():
    X, _, _, rng = wide_sparse(1000, 30_000, 20)
    y, signs = np.arange(1000) % 10, rng.integers(-1, 2, (10, 30_000)).astype(float)
    tracemalloc.start()
    solution = Solver("softmax", signs=signs, lam=0.1).solve(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * solution.coef.nbytes
    np.testing.assert_array_equal(solution.bounds, [np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)])
    assert solution.bounds[0].dtype == np.float64


@pytest.mark.parametrize("loss", [losses.Huber(0.02), losses.Absolute(), losses.Hinge()], ids=repr)
def test_perfect_fits_with_many_columns(loss):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(26, 128))[rng.integers(26, size=130)]
    y = X @ rng.normal(size=128)
    solution = Solver(loss, lam=0, fit_intercept=True).solve(X, np.sign(y) if loss.task == "binary" else y)
    assert solution.converged and solution.primal < 1e-12 and solution.n_epochs < 70


def test_an_error_in_one_thread_ends_the_other_fits():
    X, y, _ = make_data(losses.Hinge())
    running = threading.Event()

    def fit(number):
        if number == 0 and running.wait(10):
            raise KeyboardInterrupt
        Solver("hinge", algorithm="sdca", tol=0, max_epochs=10**12, callback=lambda _: running.set()).solve(X, y)

    with pytest.raises(KeyboardInterrupt):
        map_in_threads(fit, range(2), 2)


@pytest.mark.parametrize("signs", [1, None])
@pytest.mark.parametrize("loss", ["squared", "squared_hinge"])
def test_wide_newton_where_products_crawl(loss, signs):
    X, z, _, _ = wide_sparse(500, 4200, 21)
    options = {"signs": signs, "lam": 1e-7, "penalty_factor": np.arange(4200) > 2, "fit_intercept": True}
    solution = Solver(loss, algorithm="newton", **options).solve(X, np.sign(z))
    check_certificate(solution, X, np.sign(z), signs=signs, fit_intercept=True, rel=1e-7)


def test_sdca_keeps_a_wide_problem_while_it_gains():
    X, y, _, _ = wide_sparse(1500, 4200, 21)
    solution = Solver("squared", lam=1e-4, l1=1e-4, signs=1, standardize=True, fit_intercept=True).solve(X, y)
    assert solution.algorithm == "accelerated_sdca" and solution.n_epochs > 300


@pytest.mark.parametrize("seed", range(20))
def test_balancing_keeps_rows_without_weight_in_the_domain(seed):
    X, y, _ = make_data(losses.Softmax(), seed=seed)
    weights = np.r_[np.ones(40), np.zeros(20)]
    solution = Solver("softmax", algorithm="sdca", fit_intercept=True, tol=0.01).solve(X, y, sample_weight=weights)
    check_certificate(solution, X, y, weights=weights, fit_intercept=True)


def test_rows_piled_at_the_kink_are_not_folded(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(2, size=(40_000, 5)), rng.normal(size=(40_000, 3))]
    y = (rng.random(40_000) < 0.2 + 0.1 * X[:, 0]).astype(float)  # the best fit is 0, which most rows lie on
    monkeypatch.setattr(row_sets, "_fold", None)
    assert Solver("absolute", fit_intercept=True).solve(100 * X, y).primal == pytest.approx(y.mean(), rel=1e-6)
