"""Coefficients that add up to a given number."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from benchmarks import workloads
from hypothesis import given
from hypothesis import strategies as st
from reference import EXTRA, LOG_LINK, PAPER, check_certificate, make_data, optimum
from scipy import sparse

from scopt import AdviceWarning, Solver, losses
from scopt.estimators import SignConstrainedRegressor, SignConstrainedRegressorCV
from scopt.path import cross_validate_path, solve_path

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SCALAR = PAPER + EXTRA + LOG_LINK[:3]
BOXES = {
    "simplex": {"signs": 1, "sum_to": 1},
    "free": {"sum_to": -2},
    "capped": {"bounds": (0.01, 0.3), "sum_to": 1},
    "mixed": {"signs": np.array([1, -1, 0, 0, 1, -1]), "bounds": (-np.inf, 0.8), "sum_to": 0},
}
PENALTIES = [{"lam": 0}, {"lam": 0.05}, {"lam": 0, "l1": 0.03}, {"lam": 0.1, "penalty_factor": [0, 0, 1, 1, 2, 0]}]


def check(solution, X, y, box, penalty, fit_intercept=False):
    lower, upper = solution.bounds
    assert (lower <= solution.coef).all() and (solution.coef <= upper).all()
    assert abs(solution.coef.sum() - box["sum_to"]) <= 1e-14 * abs(solution.coef).sum()
    best = optimum(solution.loss, X, y, fit_intercept=fit_intercept, **box, **penalty)
    assert solution.dual <= best * (1 + 1e-7) + 1e-9 and best <= solution.primal * (1 + 1e-6) + 1e-8


@pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)
@pytest.mark.parametrize("loss", SCALAR, ids=repr)
def test_against_clarabel(loss, box):
    X, y, _ = make_data(loss, n=100)
    for number, penalty in enumerate(PENALTIES):
        rows, fit_intercept = sparse.csr_array(X) if number % 2 else X, number < 2
        solution = Solver(loss, fit_intercept=fit_intercept, **box, **penalty).solve(rows, y)
        assert solution.converged and solution.gap <= 1e-6 * solution.primal
        check(solution, X, y, box, penalty, fit_intercept)


@given(
    loss=st.sampled_from(SCALAR),
    box=st.sampled_from(list(BOXES.values())),
    penalty=st.sampled_from(PENALTIES),
    n=st.integers(3, 30),
    epochs=st.integers(0, 12),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::scopt.ConvergenceWarning", "ignore::scopt.AdviceWarning")
def test_the_sum_and_the_gap_hold_however_the_run_ends(loss, box, penalty, n, epochs, seed):
    X, y, _ = make_data(loss, n, 6, seed)
    X[:, 5] = X[:, 0]
    check(Solver(loss, max_epochs=epochs, **box, **penalty).solve(X, y), X, y, box, penalty)


@pytest.mark.parametrize("lam", [0, 1e-3])
@pytest.mark.parametrize(("n", "d"), [(30, 40), (60, 700), (25, 4500)])
@pytest.mark.parametrize("loss", [losses.Squared(), losses.Absolute(), losses.Logistic()], ids=repr)
def test_more_columns_than_rows(loss, n, d, lam):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3)) @ rng.normal(size=(3, d)) + 0.2 * rng.normal(size=(n, d))
    y = X[:, :3] @ [0.5, 0.3, 0.2] + rng.normal(size=n)
    y = np.sign(y) if loss.task == "binary" else y
    solution = Solver(loss, lam=lam, **BOXES["simplex"]).solve(X, y)
    assert solution.converged and solution.gap <= 1e-6 * solution.primal
    if d < 1000 or loss.task == "regression":  # Clarabel fails on the widest logistic problem
        check(solution, X, y, BOXES["simplex"], {"lam": lam})


@pytest.mark.parametrize("d", [8, 100])
def test_an_exact_mixture_is_recovered(d):
    X, truth = np.random.default_rng(0).random((50, d)), np.r_[0.5, 0.3, 0.2, np.zeros(d - 3)]
    solution = SignConstrainedRegressor(lam=0, fit_intercept=False, **BOXES["simplex"]).fit(X, X @ truth)
    np.testing.assert_allclose(solution.coef_, truth, atol=1e-10)


@pytest.mark.parametrize("standardize", [False, True])
def test_the_multipliers_are_the_gains_from_giving_way(standardize, capsys):
    X, y, _ = make_data(losses.Squared())
    X = X * np.logspace(-1, 1, 6)
    solver = Solver("squared", bounds=(0, None), sum_to=1, lam=0.05, fit_intercept=True, standardize=standardize)
    solution = solver.solve(X, y)
    check_certificate(solution, X, y, signs=1, fit_intercept=True)
    others = [replace(solver, sum_to=1 + 1e-7), *(replace(solver, bounds=(-1e-7 * unit, None)) for unit in np.eye(6))]
    gains = [(solution.primal - other.solve(X, y).primal) / 1e-7 for other in others]
    np.testing.assert_allclose([solution.sum_multiplier, *solution.multipliers], gains, atol=1e-4)
    solution.summary()
    assert f"sum to 1, with the multiplier {solution.sum_multiplier:.3g}" in capsys.readouterr().out


@pytest.mark.parametrize("loss", [losses.Squared(), losses.Logistic(), losses.Hinge()], ids=repr)
def test_paths_warm_starts_and_dask(loss):
    X, y, _ = make_data(loss)
    solver = Solver(loss, fit_intercept=True, lam=0.01, **BOXES["simplex"])
    cold = solver.solve(X, y)
    others = [
        cross_validate_path(solver, X, y, lams=np.geomspace(0.01, 1, 12)).solutions[-1],
        solver.solve(X, y, warm_start=Solver(loss, lam=1).solve(X, y)),
        solver.solve(da.from_array(X, chunks=(30, -1)), y),
    ]
    for other in others:
        assert other.primal == pytest.approx(cold.primal, rel=2e-6) and other.coef.sum() == pytest.approx(1, abs=1e-14)
        assert other.sum_multiplier == pytest.approx(cold.sum_multiplier, abs=5e-3)


def test_a_sum_at_the_very_edge_of_the_box():
    X, y, _ = make_data(losses.Squared(), d=10)
    assert Solver("squared", bounds=(0, 0.1), sum_to=1, lam=0).solve(X, y).coef == pytest.approx(0.1, abs=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: Solver("squared", signs=1, sum_to=-1).solve(X, y), "out of reach.* between 0 and inf"),
        (lambda X, y: Solver("squared", bounds=(0, 0.1), sum_to=1).solve(X, y), "out of reach.* between 0 and 0.6"),
        (lambda X, y: Solver("squared", sum_to=np.nan), "must be finite"),
        (lambda X, y: Solver("softmax", sum_to=1), "one score"),
        (lambda X, y: solve_path(Solver("squared", signs=1, sum_to=1), X, y, l1s=5), "l1s changes nothing"),
        *[
            (lambda X, y, a=a: Solver(sum_to=1, algorithm=a), "'auto' or 'newton'")
            for a in ("sdca", "pegasos", "coordinate")
        ],
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=f"sum_to.*{message}"):
        call(*make_data(losses.Squared())[:2])


def small_mixture(n_rows=200):
    rng = np.random.default_rng(0)
    X, weights = 0.01 * rng.normal(size=(n_rows, 20)), np.r_[0.5, 0.3, 0.2, np.zeros(17)]
    return X, X @ weights + 1e-4 * rng.normal(size=n_rows), weights


@pytest.mark.parametrize("n_rows", [60, 1000])
def test_a_default_lam_that_flattens_a_mixture_gets_a_warning(n_rows):
    X, y, weights = small_mixture(n_rows)
    solver = Solver("squared", signs=+1, sum_to=1)
    for fit in (
        lambda: solver.solve(X, y),
        lambda: solver.solve_many(X, np.c_[y, y]),
        lambda: replace(solver, standardize=True).solve(X + 100, y + 100),
    ):
        with pytest.warns(AdviceWarning, match="default lam=.* toward equal weights"):
            fit()
    np.testing.assert_allclose(solver.solve(1000 * X, 1000 * y).coef, weights, atol=0.01)
    solver.solve(X, np.random.default_rng(1).normal(size=n_rows))  # equal weights are as good as any here


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("level", [100, 10 * np.sin(np.arange(200))], ids=["constant", "by row"])
def test_a_level_that_cancels_does_not_change_the_tuned_mixture(level, fit_intercept, loss):
    X, y, weights = small_mixture()
    model = SignConstrainedRegressorCV(loss, signs=+1, sum_to=1, fit_intercept=fit_intercept)
    np.testing.assert_allclose(model.fit((X.T + level).T, y + level).coef_, weights, atol=0.01)


def test_the_zero_sum_lasso_leaves_zero():
    X, y, _ = workloads.compositions(100, 6000)
    solution = Solver("squared", sum_to=0, l1=1, lam=0, fit_intercept=True).solve(X, y)
    assert solution.converged and np.flatnonzero(solution.coef).tolist() == [0, 1]
    ratio = Solver("squared", l1=2, lam=0, fit_intercept=True).solve(X[:, :1] - X[:, 1:2], y)
    assert solution.primal == pytest.approx(ratio.primal, rel=2e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"standardize": True}, {"signs": np.resize([1, -1, 0], 600)}, {"loss": "logistic"}, {"sum_to": 1}],
    ids=lambda options: ",".join(options),
)
def test_a_path_begins_where_the_first_pair_enters(options):
    X, y, _ = workloads.compositions(50, 600)
    options = {"loss": "squared", "sum_to": 0, "lam": 0, "fit_intercept": True, "tol": 1e-9} | options
    X, y = X * np.linspace(1, 3, 600), y > 0 if options["loss"] == "logistic" else y
    path = solve_path(Solver(**options), X, y, l1s=10)
    norms = [abs(Solver(l1=share * path.l1s[0], **options).solve(X, y).coef).sum() for share in (1.01, 0.97)]
    assert norms[0] == pytest.approx(options["sum_to"], abs=1e-9) and norms[1] > norms[0] + 1e-4
    assert all(solution.converged for solution in path.solutions) and np.count_nonzero(path.coefs[-1]) <= 51
