"""Every loss and algorithm against Clarabel, SciPy, scikit-learn and glum."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import ALL, MULTICLASS, PAPER, check_brackets, check_certificate, make_data, optimum
from scipy import optimize, sparse
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.svm import LinearSVC

from scopt import ConvergenceWarning, Solver, losses

LAM = 0.05
ALGORITHMS = ["auto", "sdca", "newton", "pegasos"]
WEIGHTS = np.resize([1.0, 3.0, 0.5, 2.0, 0.0], 60)


@cache
def best(loss, fit_intercept, signed=True):
    X, y, signs = make_data(loss)
    return optimum(loss, X, y, LAM, signs=signs * signed, weights=WEIGHTS, fit_intercept=fit_intercept)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_reaches_the_optimum(loss, algorithm, fit_intercept, layout):
    X, y, signs = make_data(loss)
    solver = Solver(loss, signs=signs, lam=LAM, algorithm=algorithm, fit_intercept=fit_intercept)
    solution = solver.solve(layout(X), y, sample_weight=WEIGHTS)
    assert solution.converged and solution.gap <= (1e-2 if algorithm == "pegasos" else 1e-6) * solution.primal
    check_certificate(solution, X, y, signs=signs, weights=WEIGHTS, fit_intercept=fit_intercept)
    check_brackets(solution, best(loss, fit_intercept))


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("algorithm", ["sdca", "newton"])
@pytest.mark.parametrize("loss", MULTICLASS, ids=repr)
def test_multiclass_without_signs(loss, algorithm, fit_intercept):
    X, y, _ = make_data(loss)
    solution = Solver(loss, lam=LAM, algorithm=algorithm, fit_intercept=fit_intercept).solve(
        X, y, sample_weight=WEIGHTS
    )
    check_brackets(solution, best(loss, fit_intercept, signed=False))


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_gap_is_true_when_the_budget_runs_out(loss, algorithm, fit_intercept):
    X, y, signs = make_data(loss)
    solver = Solver(loss, signs=signs, lam=LAM, algorithm=algorithm, fit_intercept=fit_intercept, max_epochs=1, tol=0)
    with pytest.warns(ConvergenceWarning, match="raise max_epochs"):
        solution = solver.solve(X, y, sample_weight=WEIGHTS)
    assert not solution.converged and solution.n_epochs == 1
    check_certificate(solution, X, y, signs=signs, weights=WEIGHTS, fit_intercept=fit_intercept)
    check_brackets(solution, best(loss, fit_intercept))


@pytest.mark.parametrize("l1", [0, 0.03])
@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_bounds_and_l1(loss, l1):
    X, y, _ = make_data(loss)
    signs = [0, 0, 0, 1, -1, 0]
    bounds = (np.array([0.2, -0.3, -0.1, -1, -0.2, -np.inf]), np.array([0.5, -0.3, 0.1, 0.3, np.inf, np.inf]))
    posed = {"signs": signs, "bounds": bounds, "fit_intercept": True}
    target = optimum(loss, X, y, LAM, l1=l1, **posed)
    for algorithm in ("sdca", "newton"):
        solution = Solver(loss, lam=LAM, l1=l1, algorithm=algorithm, **posed).solve(X, y)
        check_certificate(solution, X, y, **posed)
        check_brackets(solution, target)
        assert (solution.coef[..., 1] == -0.3).all()


@pytest.mark.parametrize("algorithm", ["sdca", "newton"])
def test_l1_gives_exact_zeros(algorithm):
    X, y, _ = make_data(losses.Squared(), d=20)
    assert 0 < np.count_nonzero(Solver("squared", l1=0.5, algorithm=algorithm).solve(X, y).coef) < 12


@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_accelerated_sdca_on_wide_counts(loss):
    rng = np.random.default_rng(0)
    X = sparse.csr_array(rng.poisson(20 / np.arange(1, 5001), (120, 5000)))
    y = np.arange(120) % 4 if loss.task == "multiclass" else rng.choice([-1.0, 1.0], 120)
    posed = {"signs": rng.integers(-1, 2, 5000), "fit_intercept": True, "bounds": (-0.3, 0.3)}
    solution = Solver(loss, l1=1e-4, **posed).solve(X, y)
    assert solution.converged and solution.algorithm == "accelerated_sdca"
    check_certificate(solution, X, y, **posed)


@given(
    loss=st.sampled_from(ALL),
    algorithm=st.sampled_from(ALGORITHMS),
    n=st.integers(4, 30),
    d=st.integers(1, 40),
    lam=st.sampled_from([1e-6, 1e-2, 10]),
    epochs=st.integers(0, 12),
    fit_intercept=st.booleans(),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::scopt.ConvergenceWarning")
def test_certificate_holds_however_the_run_ends(loss, algorithm, n, d, lam, epochs, fit_intercept, seed):
    X, y, signs = make_data(loss, n, d, seed)
    solver = Solver(loss, signs=signs, lam=lam, algorithm=algorithm, max_epochs=epochs, fit_intercept=fit_intercept)
    check_certificate(solver.solve(X, y), X, y, signs=signs, fit_intercept=fit_intercept, rel=1e-7)


@pytest.mark.parametrize("algorithm", ["sdca", "newton"])
@pytest.mark.parametrize(
    ("loss", "peer"),
    [
        (losses.Logistic(), LogisticRegression(tol=1e-10)),
        (losses.Softmax(), LogisticRegression(tol=1e-10)),
        (losses.Squared(), Ridge()),
        (losses.Hinge(), LinearSVC(loss="hinge", fit_intercept=False, tol=1e-9, max_iter=10**6)),
        (losses.SquaredHinge(), LinearSVC(fit_intercept=False, tol=1e-10)),
        (losses.MaxHinge(), LinearSVC(multi_class="crammer_singer", fit_intercept=False, tol=1e-8, max_iter=10**6)),
    ],
    ids=lambda item: type(item).__name__,
)
def test_no_signs_agrees_with_scikit_learn(loss, peer, algorithm):
    X, y, _ = make_data(loss)
    solution = Solver(loss, tol=1e-12, algorithm=algorithm, fit_intercept=peer.fit_intercept).solve(X, y)
    peer.fit(X, y)
    np.testing.assert_allclose(solution.coef, peer.coef_.squeeze(), atol=1e-4)
    np.testing.assert_allclose(solution.intercept, np.squeeze(peer.intercept_), atol=1e-4)


@pytest.mark.parametrize("algorithm", ["sdca", "newton"])
def test_non_negative_squared_loss_agrees_with_nnls(algorithm):
    X, y, _ = make_data(losses.Squared())
    expected, _ = optimize.nnls(np.vstack([X, np.sqrt(60 * LAM) * np.eye(6)]), np.r_[y, np.zeros(6)])
    solution = Solver("squared", signs=1, lam=LAM, tol=1e-13, algorithm=algorithm).solve(X, y)
    np.testing.assert_allclose(solution.coef, expected, atol=1e-6)
    np.testing.assert_array_equal(solution.coef == 0, expected == 0)


def test_bounded_logistic_agrees_with_glum():
    from glum import GeneralizedLinearRegressor

    X, y, _ = make_data(losses.Logistic())
    lower, upper = np.full(6, -0.1), np.full(6, 0.3)
    peer = GeneralizedLinearRegressor(
        family="binomial", alpha=LAM, l1_ratio=0, lower_bounds=lower, upper_bounds=upper, gradient_tol=1e-10
    ).fit(X, y > 0)
    solution = Solver("logistic", lam=LAM, bounds=(lower, upper), fit_intercept=True, tol=1e-12).solve(X, y)
    np.testing.assert_allclose([*solution.coef, solution.intercept], [*peer.coef_, peer.intercept_], atol=1e-5)


def test_top_1_is_the_max_hinge():
    X, y, signs = make_data(losses.MaxHinge())
    top_1, max_hinge = (Solver(loss, signs=signs).solve(X, y) for loss in (losses.TopKHinge(1), "max_hinge"))
    np.testing.assert_array_equal(top_1.coef, max_hinge.coef)


def test_two_class_softmax_is_logistic_with_half_the_penalty():
    X, y, _ = make_data(losses.Logistic())
    softmax = Solver("softmax", lam=2 * LAM, tol=1e-12).solve(X, y)
    logistic = Solver("logistic", lam=LAM, tol=1e-12).solve(X, y)
    np.testing.assert_allclose(softmax.predict_proba(X), logistic.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize("algorithm", ["sdca", "newton"])
@pytest.mark.parametrize("loss", PAPER + MULTICLASS, ids=repr)
def test_integer_weights_are_repeated_rows(loss, algorithm):
    X, y, signs = make_data(loss)
    counts = np.resize([2, 1, 1, 3, 0], 60)
    solver = Solver(loss, signs=signs, algorithm=algorithm, fit_intercept=True, tol=1e-9)
    weighted = solver.solve(X, y, sample_weight=counts)
    repeated = solver.solve(X.repeat(counts, axis=0), y.repeat(counts))
    assert weighted.lam == repeated.lam and weighted.primal == pytest.approx(repeated.primal, rel=2e-9)
    np.testing.assert_allclose(weighted.coef, repeated.coef, atol=1e-3)


@pytest.mark.parametrize("loss", ["hinge", "softmax"])
def test_a_row_of_weight_zero_takes_its_label_with_it(loss):
    X, y, _ = make_data(losses.Hinge())
    solver = Solver(loss, fit_intercept=True)
    weighted = solver.solve(np.r_[X, X[:1]], np.r_[y, 7], sample_weight=np.r_[np.ones(60), 0])
    np.testing.assert_array_equal(weighted.classes, [-1, 1])
    assert weighted.primal == pytest.approx(solver.solve(X, y).primal, rel=2e-6)
