"""The lazy kernels against the paper's Algorithms 1 to 4 in plain NumPy, and the paper's two theorems."""

import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import MULTICLASS, PAPER, make_data, optimum
from scipy import optimize, sparse, special

from scopt import Solver, losses
from scopt._fit.setup import Setup
from scopt.algorithms.interface import Settings
from scopt.algorithms.pegasos.driver import make_stepper
from scopt.algorithms.sdca.driver import Ascent
from scopt.problem.start import cold_start

pytestmark = pytest.mark.filterwarnings("ignore::scopt.ConvergenceWarning")


def pose(loss, X, y, signs, lam):
    solver = Solver(loss, signs=signs, lam=lam)
    problem = Setup(solver, X, y, None).pose()
    return problem, cold_start(problem)


def correct(w, signs):
    return w + signs * np.maximum(-signs * w, 0)


def coefficients(model):
    return model[:-1].T.squeeze()


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("lam", "k", "epochs"), [(0.1, 1, 5), (0.1, 7, 20), (1e-9, 3, 20), (0.01, 1, 300)])
@pytest.mark.parametrize("loss", PAPER + MULTICLASS[:3], ids=repr)
def test_pegasos(loss, lam, k, epochs, layout):
    X, y, signs = make_data(loss, n=21)
    if loss.name in ("max_hinge", "top_k_hinge"):
        X = X + 0.01 * np.cos(np.arange(X.size)).reshape(X.shape)  # exact ties would be broken by rounding
    stepper = make_stepper(*pose(loss, layout(X), y, signs, lam), Settings(3, False, None, k, 0))
    w, total, t = np.zeros(signs.shape), 0, 0
    radius = np.sqrt(reference.value(loss, X @ w.T, y).mean() / lam)
    for _ in range(epochs):
        stepper.run(1)
        for batch in stepper.order.reshape(-1, k):
            t, total = t + 1, total + w
            push = sum(np.multiply.outer(reference.descent(loss, w @ X[i], y[i]), X[i]) for i in batch)
            w = correct((t - 1) / t * w + push / (k * lam * t), signs)
            w *= radius / max(np.linalg.norm(w), radius)
    np.testing.assert_allclose(coefficients(stepper.averages()[0]), total / t, atol=1e-8 * radius)


def exact_step(loss, y, z, alpha, q):
    if loss.name == "squared":
        return alpha + (y - z - alpha) / (1 + q)
    if loss.name == "absolute":
        return np.clip(alpha + (y - z) / q, -1, 1)
    gamma = getattr(loss, "gamma", 0)
    return y * np.clip(y * alpha + (1 - y * z - gamma * y * alpha) / (gamma + q), 0, 1)


def entropic_step(loss, y, z, alpha, q):
    """The exact maximiser: the root of x = z + q (alpha(x) - alpha) in the scores, found by SciPy."""
    if loss.name == "logistic":
        x = optimize.brentq(lambda x: x - z - q * (reference.descent(loss, x, y) - alpha), z - q - 1, z + q + 1)
    else:
        true = np.eye(len(z))[y]
        x = optimize.minimize(
            lambda x: q * (special.logsumexp(x) - x @ (true - alpha)) + (x - z) @ (x - z) / 2,
            z,
            jac=lambda x: x - z - q * (reference.descent(loss, x, y) - alpha),
            tol=1e-12,
        ).x
    return reference.descent(loss, x, y)


def step_gain(loss, y, z, alpha, q, new):
    before, after = (-reference.conjugate(loss, np.array([a]), np.array([y]))[0] - np.sum(a * z) for a in (alpha, new))
    return after - before - q / 2 * np.sum((new - alpha) ** 2)


def block_step(loss, y, z, alpha, q):
    new, k, wrong = cp.Variable(len(z)), getattr(loss, "k", 1), np.arange(len(z)) != y
    p = -new[wrong]
    domain = [cp.sum(new) == 0, new[y] <= 1, p >= 0, k * p <= 1, (k - 1) * p <= new[y]]
    gain = new[y] - new @ z - q / 2 * cp.sum_squares(new - alpha)
    cp.Problem(cp.Maximize(gain), domain).solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
    return new.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("lam", "epochs", "layout"), [(0.1, 4, np.asarray), (1e-9, 4, sparse.csr_array), (0.01, 300, sparse.csr_array)]
)
@pytest.mark.parametrize("loss", PAPER + MULTICLASS, ids=repr)
def test_sdca_and_its_tail_average(loss, lam, epochs, layout):
    step, accuracy, entropic = exact_step, 1e-8, loss.name in ("logistic", "softmax")
    if loss in MULTICLASS[1:]:  # a quadratic programme per step is slow, and too coarse for a tiny lam
        step, accuracy, epochs, lam = block_step, 1e-5, 2, max(lam, 0.003)
    X, y, signs = make_data(loss, n=15)
    ascent = Ascent(*pose(loss, layout(X), y, signs, lam), seed=3, shrinking=False)
    v, alpha, tail = np.zeros(signs.shape), np.zeros((15, *signs.shape[:-1])), []
    for epoch in range(epochs):
        if epoch == epochs // 2:
            ascent.iterate.start_averaging()
            tail = []
        ascent.sweeper.run(15, -np.inf)
        for i in ascent.rows.order:
            tail.append(w := correct(v, signs))
            row = loss, y[i], w @ X[i], alpha[i], X[i] @ X[i] / (lam * 15)
            new = ascent.alpha[i].squeeze().copy() if entropic else step(*row)
            if entropic and epoch < 4:  # no closed form: the kernel's step must gain nearly as much as the best one
                assert step_gain(*row, new) >= 0.9 * step_gain(*row, entropic_step(*row)) - 1e-12
            v += np.multiply.outer(new - alpha[i], X[i]) / (lam * 15)
            alpha[i] = new
    tolerance = accuracy * max(abs(v).max(), 1) * (100 if lam < 1e-6 else 1)
    np.testing.assert_allclose(ascent.alpha.squeeze(), alpha, atol=accuracy)
    np.testing.assert_allclose(coefficients(ascent.iterate.model()), correct(v, signs), atol=tolerance)
    np.testing.assert_allclose(coefficients(ascent.iterate.answer()), np.mean(tail, axis=0), atol=tolerance)


def theorem_setting(loss):
    X, y, signs = make_data(loss, n=40)
    X /= np.linalg.norm(X, axis=1).max()  # R = 1
    lam, r_loss = 0.05, reference.value(loss, 0 * y, y).mean()

    best = optimum(loss, X, y, lam, signs=signs)

    def mean_excess(**options):
        fits = (
            Solver(loss, signs=signs, lam=lam, tol=0, random_state=seed, **options).solve(X, y) for seed in range(8)
        )
        return np.mean([fit.primal for fit in fits]) - best

    return 40, lam, r_loss, mean_excess, r_loss - best


@pytest.mark.parametrize("loss", [losses.Hinge(), losses.Absolute(), losses.Logistic()], ids=repr)
def test_theorem_1(loss, epochs=1000):
    n, lam, r_loss, mean_excess, excess_at_zero = theorem_setting(loss)
    bound = (np.sqrt(r_loss * lam) + 1) ** 2 * (1 + np.log(n * epochs)) / (lam * n * epochs)
    assert mean_excess(algorithm="pegasos", max_epochs=epochs) <= bound < excess_at_zero / 2


@pytest.mark.parametrize("loss", PAPER, ids=repr)
def test_theorem_2(loss):
    n, lam, r_loss, mean_excess, excess_at_zero = theorem_setting(loss)
    if gamma := {"smooth_hinge": 0.3, "logistic": 4, "squared": 1}.get(loss.name):
        epsilon, tail, rate = 1e-6, n, n + 1 / (lam * gamma)
        head = rate * np.log(rate * r_loss / (tail * epsilon))
    else:
        epsilon, G = 0.02, 1 if loss.name == "hinge" else 4
        head = 4 * G / (lam * epsilon) + max(0, np.ceil(n * np.log(2 * lam * n * r_loss / G)))
        tail = max(n, G / (lam * epsilon))
    first, more = int(np.ceil(head / n)), int(np.ceil(tail / n))
    assert mean_excess(algorithm="sdca", shrinking=False, average_from=first, max_epochs=first + more) <= epsilon
    assert epsilon < excess_at_zero / 2
