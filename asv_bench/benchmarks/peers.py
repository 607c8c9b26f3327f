"""Other ways to fit the same models, and a NumPy objective that judges all of them alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, special

GAMMA = 0.01  # of the smoothed hinge
_MOST_DENSE_ENTRIES = 40_000_000


@dataclass
class Task:
    loss: str
    X: Any
    y: np.ndarray
    signs: np.ndarray | None
    goal: float = -np.inf  # the objective to reach

    @property
    def lam(self) -> float:
        return 1 / len(self.y)

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return np.where(self.signs > 0, 0, -np.inf), np.where(self.signs < 0, 0, np.inf)

    def objective(self, coef: np.ndarray) -> float:
        if self.signs is not None:
            coef = np.clip(coef, *self.box)
        y = np.unique(self.y, return_inverse=True)[1] if coef.ndim == 2 else self.y
        return _loss_and_slope(self.loss, self.X @ coef.T, y)[0] / len(y) + self.lam / 2 * np.sum(coef**2)


def _loss_and_slope(loss: str, z: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray | None]:
    if loss == "smooth_hinge":
        shortfall = 1 - y * z
        slope = np.clip(shortfall / GAMMA, 0, 1)
        return slope @ (shortfall - GAMMA / 2 * slope), -y * slope
    if loss == "logistic":
        margin = y * z
        return np.sum(np.log1p(np.exp(-np.abs(z))) - np.minimum(margin, 0)), -y * special.expit(-margin)
    if loss == "squared":
        residual = z - y
        return residual @ residual / 2, residual
    if loss in ("hinge", "absolute"):
        return np.sum(np.maximum(1 - y * z, 0) if loss == "hinge" else np.abs(z - y)), None
    true = np.arange(len(y)), y
    z = z - z[true][:, None]
    if loss == "max_hinge":
        z[true] = -1
        return np.sum(z.max(axis=1) + 1), None
    top = z.max(axis=1, keepdims=True)
    slope = np.exp(z - top)
    total = slope.sum(axis=1, keepdims=True)
    slope /= total
    slope[true] -= 1
    return np.sum(top + np.log(total)), slope


def convert(X: Any, layout: str) -> Any:
    """X as "csr", "csc", "dense" or "fortran", or as it is for "any"; None where that makes no sense."""
    if layout == "any":
        return X
    if layout in ("csr", "csc"):
        return X.asformat(layout) if sparse.issparse(X) else None
    if X.shape[0] * X.shape[1] > _MOST_DENSE_ENTRIES:
        return None
    return np.asarray(X.toarray() if sparse.issparse(X) else X, order="F" if layout == "fortran" else "C")


class Peer(NamedTuple):
    name: str
    fit: Callable[[Task, Any, float], np.ndarray]
    tolerances: Sequence[float]  # loosest first
    layouts: Sequence[str]


def fit_lbfgsb(task: Task, X: Any, tol: float) -> np.ndarray:
    """Stopped at the first iterate that reaches the goal, which no tolerance of its own could beat."""
    shape, n = task.signs.T.shape, len(task.y)
    y = np.unique(task.y, return_inverse=True)[1] if task.signs.ndim == 2 else task.y

    def value_and_gradient(w: np.ndarray) -> tuple[float, np.ndarray]:
        total, slope = _loss_and_slope(task.loss, X @ w.reshape(shape), y)
        return total / n + task.lam / 2 * (w @ w), (X.T @ slope).ravel() / n + task.lam * w

    def stop_at_goal(intermediate_result: optimize.OptimizeResult) -> None:
        if intermediate_result.fun <= task.goal:
            raise StopIteration

    result = optimize.minimize(
        value_and_gradient,
        np.zeros(task.signs.size),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*(side.T.ravel() for side in task.box)),
        callback=stop_at_goal,
        options={"ftol": tol, "gtol": tol, "maxiter": 10**6, "maxfun": 10**6},
    )
    return result.x.reshape(shape).T


def fit_glum(task: Task, X: Any, tol: float) -> np.ndarray:
    from glum import GeneralizedLinearRegressor

    lower, upper = task.box
    model = GeneralizedLinearRegressor(
        family="binomial" if task.loss == "logistic" else "normal",
        alpha=task.lam,
        l1_ratio=0,
        fit_intercept=False,
        lower_bounds=lower,
        upper_bounds=upper,
        gradient_tol=tol,
    )
    return model.fit(X, (task.y > 0).astype(float) if task.loss == "logistic" else task.y).coef_


def _gram_factor(task: Task, X: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(R, t, order) with |R w[order] - t|^2 equal to the objective up to constants, and the free features first."""
    if X.shape[1] ** 2 > _MOST_DENSE_ENTRIES:
        raise MemoryError("the Gram matrix is too large")
    order = np.argsort(task.signs != 0, kind="stable")
    gram = X.T @ X
    gram = (gram.toarray() if sparse.issparse(gram) else gram)[np.ix_(order, order)]
    factor = linalg.cholesky(gram + len(task.y) * task.lam * np.eye(len(gram)))
    return factor, linalg.solve_triangular(factor, (X.T @ task.y)[order], trans="T"), order


def fit_nnls(task: Task, X: Any, tol: float) -> np.ndarray:
    factor, target, order = _gram_factor(task, X)
    free = np.count_nonzero(task.signs == 0)
    signs = task.signs[order][free:]
    signed = signs * optimize.nnls(factor[free:, free:] * signs, target[free:])[0]
    unsigned = linalg.solve_triangular(factor[:free, :free], target[:free] - factor[:free, free:] @ signed)
    return np.concatenate([unsigned, signed])[np.argsort(order)]


def fit_lsq_linear(task: Task, X: Any, tol: float) -> np.ndarray:
    factor, target, order = _gram_factor(task, X)
    return optimize.lsq_linear(factor, target, [side[order] for side in task.box], tol=tol).x[np.argsort(order)]


def fit_clarabel(task: Task, X: Any, tol: float) -> np.ndarray:
    import cvxpy as cp

    w, signed = cp.Variable(X.shape[1]), np.flatnonzero(task.signs)
    losses = cp.pos(1 - cp.multiply(task.y, X @ w)) if task.loss == "hinge" else cp.abs(X @ w - task.y)
    objective = cp.sum(losses) + len(task.y) * task.lam / 2 * cp.sum_squares(w)
    problem = cp.Problem(cp.Minimize(objective), [cp.multiply(task.signs[signed], w[signed]) >= 0])
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol, max_threads=1)
    return w.value


def _scikit_learn(**options: Any) -> Callable[[Task, Any, float], np.ndarray]:
    def fit(task: Task, X: Any, tol: float) -> np.ndarray:
        from sklearn.linear_model import LogisticRegression
        from sklearn.svm import LinearSVC

        kind = LogisticRegression if task.loss == "logistic" else LinearSVC
        C = 1 / (len(task.y) * task.lam)
        model = kind(C=C, tol=tol, fit_intercept=False, max_iter=10**7, random_state=0, **options)
        return model.fit(X, task.y).coef_.squeeze()

    return fit


_LADDER = [10.0**-power for power in range(10)]
_ROWS = ("csr", "dense")

LBFGSB = Peer("L-BFGS-B", fit_lbfgsb, [0.0], ("csr", "csc", "dense", "fortran"))
GLUM = Peer("glum", fit_glum, _LADDER[1:], ("fortran", "csc", "dense"))
NNLS = Peer("nnls", fit_nnls, [0.0], _ROWS)
LSQ_LINEAR = Peer("lsq_linear", fit_lsq_linear, _LADDER[3:], _ROWS)
CLARABEL = Peer("Clarabel", fit_clarabel, _LADDER[5:], ("any",))
LIBLINEAR_HINGE = Peer("LIBLINEAR dual", _scikit_learn(loss="hinge", dual=True), _LADDER, _ROWS)
LIBLINEAR_PRIMAL = Peer("LIBLINEAR primal", _scikit_learn(solver="liblinear"), _LADDER[1:], _ROWS)
LIBLINEAR_DUAL = Peer("LIBLINEAR dual", _scikit_learn(solver="liblinear", dual=True), _LADDER, _ROWS)
NEWTON_CHOLESKY = Peer("newton-cholesky", _scikit_learn(solver="newton-cholesky"), _LADDER[1:], _ROWS)
CRAMMER_SINGER = Peer("LinearSVC", _scikit_learn(multi_class="crammer_singer"), _LADDER, ("any",))
