"""Poisson, Gamma and Tweedie, and offsets for every scalar loss."""

from dataclasses import replace

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import reference
from benchmarks.workloads import read_frame
from hypothesis import given
from hypothesis import strategies as st
from reference import EXTRA, LOG_LINK, PAPER, check_brackets, check_certificate, make_data, optimum
from scipy import sparse
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import KFold

from scopt import AdviceWarning, Solution, Solver, losses
from scopt.estimators import SignConstrainedClassifier, SignConstrainedRegressor
from scopt.path import cross_validate_path, solve_path

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
OFFSET, WEIGHTS = np.cos(np.arange(150.0)) + 2, np.resize([1.0, 3.0, 0.5, 2.0, 0.0], 150)
each_loss = pytest.mark.parametrize("loss", LOG_LINK, ids=repr)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("loss", PAPER + EXTRA + LOG_LINK, ids=repr)
def test_every_algorithm_with_an_offset(loss, fit_intercept):
    X, y, signs = make_data(loss, n=150)
    posed = {"signs": signs, "fit_intercept": fit_intercept}
    best = optimum(loss, X, y, 0.05, weights=WEIGHTS, offset=OFFSET, **posed)
    algorithms = ["auto", "sdca", "newton", "coordinate" if loss in LOG_LINK or loss.name == "logistic" else "pegasos"]
    for algorithm in algorithms:
        for rows in (X, sparse.csr_array(X)):
            solver = Solver(loss, lam=0.05, algorithm=algorithm, **posed)
            solution = solver.solve(rows, y, sample_weight=WEIGHTS, offset=OFFSET)
            assert solution.converged
            check_certificate(solution, X, y, weights=WEIGHTS, offset=OFFSET, **posed)
            check_brackets(solution, best)
            assert solver.solve(X, y, sample_weight=WEIGHTS, offset=OFFSET, warm_start=solution).n_epochs == 0


@given(
    loss=st.sampled_from([*LOG_LINK, losses.Tweedie(1.01)]),
    options=st.sampled_from(
        [{"lam": 0}, {"lam": 0, "l1": 0.05}, {"lam": 1e-4, "algorithm": "sdca"}, {"lam": 0.1, "standardize": True}]
    ),
    n=st.integers(8, 40),
    unit=st.sampled_from([0.01, 1, 100]),
    epochs=st.integers(0, 15),
    fit_intercept=st.booleans(),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::scopt.ConvergenceWarning", "ignore::scopt.AdviceWarning")
def test_the_dual_never_exceeds_the_optimum(loss, options, n, unit, epochs, fit_intercept, seed):
    X, y, signs = make_data(loss, n, 4, seed)
    solver = Solver(loss, signs=signs, fit_intercept=fit_intercept, **options)
    early = replace(solver, max_epochs=epochs).solve(X, unit * y, offset=OFFSET[:n])
    check_certificate(early, X, unit * y, signs=signs, fit_intercept=fit_intercept, offset=OFFSET[:n], rel=1e-7)
    assert early.dual <= replace(solver, algorithm="auto").solve(X, unit * y, offset=OFFSET[:n]).primal * (1 + 1e-9)


@given(
    loss=st.sampled_from(LOG_LINK),
    y=st.sampled_from([0.0, 1e-3, 1.0, 5e4]),
    z=st.floats(-300, 300),
    old=st.floats(-8, 8),
    q=st.sampled_from([1e-9, 1e-2, 3.0, 1e7]),
)
def test_the_dual_step_gains_nearly_all_that_it_can(loss, y, z, old, q):
    y, z = np.array([y or 1.0 * (loss.name == "gamma")]), np.array([[z]])
    kernel, old = loss._kernel(0), np.array([[old]])
    alpha = kernel.responses(y, old, old, 0.0)
    moved = kernel.responses(y, z, alpha, q)

    def cost(a):
        return reference.conjugate(loss, a[0], y)[0] + (a * z + q / 2 * (a - alpha) ** 2).item()

    rivals = [kernel.projected(y, alpha + share * (moved - alpha)) for share in (0.5, 0.9, 1.1, 2)]
    assert cost(alpha) - cost(moved) >= 0.95 * (cost(alpha) - min(map(cost, rivals))) - 1e-9 * abs(cost(alpha))


@each_loss
def test_lam_is_the_alpha_of_scikit_learn(loss):
    X, y, _ = make_data(loss)
    peer = TweedieRegressor(power=reference.power(loss), link="log", alpha=0.1, tol=1e-10, solver="newton-cholesky")
    solution = Solver(loss, lam=0.1, fit_intercept=True, tol=1e-12).solve(X, y)
    np.testing.assert_allclose(solution.predict(X), peer.fit(X, y).predict(X), rtol=1e-5)
    np.testing.assert_allclose(np.exp(solution.decision_function(X)), solution.predict(X))


def insurance():
    frame = read_frame("MASS", "Insurance")
    return pd.get_dummies(frame[["District", "Group", "Age"]].astype(str)), frame.Claims, np.log(frame.Holders)


def test_claims_with_exposure(tmp_path):
    X, y, offset = insurance()
    solution = Solver("poisson", lam=0, fit_intercept=True).solve(X, y, offset=offset)
    assert 2 * len(y) * solution.primal == pytest.approx(51.420, abs=1e-3)
    solution.save(tmp_path / "model")
    estimator = SignConstrainedRegressor("poisson", lam=0).fit(X, y, offset=offset)
    for model in (Solution.load(tmp_path / "model"), estimator):
        assert model.predict(X, offset=offset).sum() == pytest.approx(y.sum(), rel=1e-3)
        with pytest.warns(AdviceWarning, match="fitted with an offset, but got none"):
            np.testing.assert_array_equal(model.predict(X), model.predict(X, offset=0))
    assert estimator.score(X, y, offset=offset) > 0.99


def test_a_level_with_no_claims():
    X, y, offset = insurance()
    y = y.mask(X.District_4, 0)
    with pytest.warns(AdviceWarning, match="y = 0 are separable .* column 'District_4'"):
        solution = Solver("poisson", lam=0, fit_intercept=True).solve(X, y, offset=offset)
    assert solution.converged and solution.predict(X, offset=offset)[X.District_4].max() < 1e-2
    assert Solver("poisson", lam=0.1, fit_intercept=True).solve(X, y, offset=offset).converged


@pytest.mark.parametrize("lam", [0, None])
@pytest.mark.parametrize("loss", ["poisson", "tweedie"])
def test_counts_that_are_all_zero(loss, lam):
    X, y, offset = insurance()
    with pytest.warns(AdviceWarning, match="y is 0 in every row|y = 0 are separable"):
        solution = Solver(loss, lam=lam, fit_intercept=True).solve(X, 0 * y, offset=offset)
    assert solution.converged and solution.predict(X, offset=offset).max() < 1e-15
    assert Solver(loss, lam=0.1).solve(X, 0 * y).converged


@pytest.mark.parametrize("algorithm", ["auto", "newton", "coordinate"])
@each_loss
def test_scores_that_would_overflow(loss, algorithm):
    X, y, _ = make_data(loss, n=2000)
    X, y = np.column_stack([1e3 * X, np.arange(2000) == 5]), np.where(np.arange(2000) == 5, 1e12, 1e4 * y)
    for fit_intercept in (False, True):
        solution = Solver(loss, lam=1e-3, fit_intercept=fit_intercept, algorithm=algorithm).solve(X, y)
        assert solution.converged and np.isfinite(solution.predict(1e9 * X)).all()


def test_an_exposure_without_its_logarithm():
    X, y, offset = insurance()
    with pytest.warns(UserWarning) as caught:
        Solver("poisson", lam=1, fit_intercept=True).solve(X, y, offset=np.exp(offset))
    assert any("pass its logarithm" in str(each.message) for each in caught)
    with pytest.raises(ValueError, match=r"overflows.*offset"):
        Solver("poisson").solve(X, y, offset=np.exp(offset))


@each_loss
def test_wide_sparse_data(loss):
    rng = np.random.default_rng(0)
    X = sparse.random(400, 5000, 0.01, format="csr", random_state=0)
    y = rng.poisson(np.exp(X @ rng.normal(size=5000) / 4 + 1)) + (loss.name == "gamma")
    solution = Solver(loss, signs=1, fit_intercept=True).solve(X, y)
    assert "sdca" in solution.algorithm and solution.converged
    check_certificate(solution, X, y, signs=1, fit_intercept=True)


@pytest.mark.parametrize(("loss", "algorithm"), [("poisson", "auto"), ("tweedie", "sdca"), ("logistic", "auto")])
def test_dask(loss, algorithm):
    X, y, signs = make_data(losses.Logistic() if loss == "logistic" else losses.Poisson(), n=150)
    table = dd.from_pandas(pd.DataFrame(X).add_prefix("x").assign(o=OFFSET), 3)
    solver = Solver(loss, signs=signs, lam=0.1, fit_intercept=True, algorithm=algorithm)
    local = solver.solve(X, y, offset=OFFSET)
    for rows, offset in [(da.from_array(X, chunks=(80, -1)), OFFSET), (table.drop(columns="o"), table.o)]:
        assert solver.solve(rows, y, offset=offset).primal == pytest.approx(local.primal, rel=2e-6)
        for method in (local.predict, local.predict_proba if loss == "logistic" else local.decision_function):
            np.testing.assert_allclose(method(rows, offset=offset).compute(), method(X, offset=OFFSET))


@pytest.mark.parametrize("grid", [{"lams": 15}, {"l1s": 15}])
@pytest.mark.parametrize("loss", [*LOG_LINK[:3], losses.Logistic(), losses.Squared()], ids=repr)
def test_paths(loss, grid):
    X, y, signs = make_data(loss, n=150)
    path = solve_path(Solver(loss, signs=signs, fit_intercept=True), X, y, offset=OFFSET, **grid)
    assert "lams" in grid or (not path.coefs[0].any() and path.coefs[1].any())
    for solution in path.solutions:
        check_certificate(solution, X, y, signs=signs, fit_intercept=True, offset=OFFSET)


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance"])
def test_cross_validation_gives_the_held_out_rows_their_offset(scoring):
    X, y, _ = make_data(losses.Poisson(), n=150)
    solver = Solver("poisson", lam=0.1, fit_intercept=True, tol=1e-12)
    path = cross_validate_path(solver, X, y, lams=[0.1], offset=OFFSET, cv=KFold(2), scoring=scoring)
    predicted = solver.solve(X[75:], y[75:], offset=OFFSET[75:]).predict(X[:75], offset=OFFSET[:75])
    assert path.scores[0, 0] == pytest.approx(-mean_tweedie_deviance(y[:75], predicted, power=1), rel=1e-5)


def test_the_classifier_adds_the_offset_toward_the_positive_class():
    X, y, _ = make_data(losses.Logistic(), n=150)
    model = SignConstrainedClassifier(positive_class=-1).fit(X, y, offset=OFFSET)
    own = model.solutions_[0].predict_proba(X, offset=OFFSET)
    np.testing.assert_allclose(model.predict_proba(X, offset=OFFSET), own[:, ::-1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: Solver("poisson").solve(X, np.r_[y[:7], -1, y[8:]]), "at least 0 .* -1 at row 7"),
        (lambda X, y: Solver("gamma").solve(X, np.r_[y[:7] + 1, 0, y[8:] + 1]), "above 0 .* 0 at row 7"),
        (lambda X, y: losses.Tweedie(2.5), "power must be between 1 and 2"),
        (lambda X, y: Solver("poisson", algorithm="pegasos"), "log link needs algorithm="),
        (lambda X, y: Solver("poisson").solve(X, y, offset=np.r_[-np.inf, y[1:]]), "offset has an infinite .* row 0"),
        (lambda X, y: Solver("poisson").solve(X, y, offset=y[1:]), "offset has 59 values"),
        (lambda X, y: Solver("softmax").solve(X, y, offset=y), "offset needs a loss with one score"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call(*make_data(losses.Poisson())[:2])
