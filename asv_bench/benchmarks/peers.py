"""Other ways to fit the same models, and a NumPy objective that judges all of them alike."""

import importlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, special

GAMMAS = {"smooth_hinge": 1.0, "sharp_hinge": 0.01}  # of the two smoothed hinges
_MOST_DENSE_ENTRIES = 40_000_000
_MOST_VIOLATION = 1e-5  # of a linear constraint by a peer, relative to the largest coefficient


@dataclass
class Task:
    """A peer returns the coefficients, with the intercept last if there is one; for a path or for many targets,
    one such row for each."""

    loss: str
    X: Any
    y: np.ndarray
    signs: np.ndarray | None
    intercept: bool = False
    l1: Any = 0.0  # an array for a path
    lam: float = math.nan
    offset: Any = None
    sum_to: float | None = None
    rows: Any = None  # a LinearConstraint
    goal: Any = -np.inf  # the objective to reach

    def __post_init__(self) -> None:
        self.lam = 1 / len(self.y) if math.isnan(self.lam) else self.lam

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return np.where(self.signs > 0, 0, -np.inf), np.where(self.signs < 0, 0, np.inf)

    @property
    def inequalities(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signs and the rows as A w <= b, and which of them are equalities."""
        A, low, high = self.rows.A, self.rows.lb, self.rows.ub
        above, below = high < np.inf, (low > -np.inf) & (low < high)
        signs = -np.diag(self.signs)[self.signs != 0]
        b = np.concatenate([high[above], -low[below], np.zeros(len(signs))])
        return (
            np.vstack([A[above], -A[below], signs]),
            b,
            np.isin(np.arange(len(b)), np.flatnonzero((low == high)[above])),
        )

    def objective(self, model: np.ndarray) -> Any:
        if np.ndim(self.l1):
            rows = [*model, *[model[-1]] * (len(self.l1) - len(model))]  # a peer may end its path early
            return np.array([replace(self, l1=l1).objective(row) for l1, row in zip(self.l1, rows)])
        if self.y.ndim == 2:
            return np.square(self.X @ model.clip(0).T - self.y).mean(axis=0) / 2
        coef, intercept = (model[:-1], model[-1]) if self.intercept else (model, 0.0)
        if self.signs is not None:
            coef = np.clip(coef, *self.box)
        if self.sum_to is not None:
            coef = coef + (self.sum_to - coef.sum()) * abs(coef) / abs(coef).sum()
        if self.rows is not None and np.min(self.rows.residual(coef)) < -_MOST_VIOLATION * abs(coef).max():
            return np.inf
        intercept = intercept if self.offset is None else intercept + self.offset
        y = np.unique(self.y, return_inverse=True)[1] if coef.ndim == 2 else self.y
        penalty = self.lam / 2 * np.sum(coef**2) + self.l1 * np.sum(abs(coef))
        return _loss_and_slope(self.loss, self.X @ coef.T + intercept, y)[0] / len(y) + penalty

    def model(self, coef: Any, intercept: Any) -> np.ndarray:
        return np.concatenate([np.ravel(coef), np.ravel(intercept)]) if self.intercept else np.squeeze(coef)


def _loss_and_slope(loss: str, z: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray | None]:
    if loss in GAMMAS:
        shortfall = 1 - y * z
        slope = np.clip(shortfall / GAMMAS[loss], 0, 1)
        return slope @ (shortfall - GAMMAS[loss] / 2 * slope), -y * slope
    if loss == "logistic":
        margin = y * z
        return np.sum(np.log1p(np.exp(-np.abs(z))) - np.minimum(margin, 0)), -y * special.expit(-margin)
    if loss == "squared":
        residual = z - y
        return residual @ residual / 2, residual
    if loss == "poisson":
        return np.sum(np.exp(z) - y - y * z + special.xlogy(y, y)), None
    if loss == "gamma":
        return np.sum(y * np.exp(-z) + z - np.log(y) - 1), None
    if loss == "tweedie":  # of power 1.5
        return np.sum(2 * np.exp(z / 2) + 2 * y * np.exp(-z / 2) - 4 * np.sqrt(y)), None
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
    prepare: Callable[[Task, Any], Any] | None = None  # untimed; its result takes the place of X


def fit_lbfgsb(task: Task, X: Any, tol: float) -> np.ndarray:
    """Stopped at the first iterate that reaches the goal, which no tolerance of its own could beat."""
    shape, n = task.signs.T.shape, len(task.y)
    y = np.unique(task.y, return_inverse=True)[1] if task.signs.ndim == 2 else task.y

    def value_and_gradient(model: np.ndarray) -> tuple[float, np.ndarray]:
        w = model[: task.signs.size]
        z = X @ w.reshape(shape)
        total, slope = _loss_and_slope(task.loss, z + model[-1] if task.intercept else z, y)
        gradient = (X.T @ slope).ravel() / n + task.lam * w
        return total / n + task.lam / 2 * (w @ w), np.append(gradient, slope.sum() / n) if task.intercept else gradient

    def stop_at_goal(intermediate_result: optimize.OptimizeResult) -> None:
        if intermediate_result.fun <= task.goal:
            raise StopIteration

    result = optimize.minimize(
        value_and_gradient,
        np.zeros(task.signs.size + task.intercept),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*(task.model(side.T.ravel(), end) for side, end in zip(task.box, (-np.inf, np.inf)))),
        callback=stop_at_goal,
        options={"ftol": tol, "gtol": tol, "maxiter": 10**6, "maxfun": 10**6},
    )
    return result.x if task.intercept else result.x.reshape(shape).T


def fit_glum(task: Task, X: Any, tol: float) -> np.ndarray:
    from glum import GeneralizedLinearRegressor

    limits = dict(zip(("lower_bounds", "upper_bounds"), task.box))
    if task.rows is not None:  # it takes neither bounds nor equalities with them
        A, b, is_equality = task.inequalities
        limits = {"A_ineq": np.vstack([A, -A[is_equality]]), "b_ineq": np.append(b, -b[is_equality]), "max_iter": 10**4}
    model = GeneralizedLinearRegressor(
        family={"logistic": "binomial", "squared": "normal", "tweedie": "tweedie (1.5)"}.get(task.loss, task.loss),
        alpha=task.lam,
        l1_ratio=0,
        fit_intercept=task.intercept,
        gradient_tol=tol,
        **limits,
    )
    model.fit(X, (task.y > 0).astype(float) if task.loss == "logistic" else task.y, offset=task.offset)
    return task.model(model.coef_, model.intercept_)


def _on_gram_factor(solve: Callable[..., np.ndarray]) -> Callable[[Task, Any, float], np.ndarray]:
    """`solve(R, t, signs, tol)` minimises |R w - t|^2: the objective up to constants, with the free features first."""

    def fit(task: Task, X: Any, tol: float) -> np.ndarray:
        if X.shape[1] ** 2 > _MOST_DENSE_ENTRIES:
            raise MemoryError("the Gram matrix is too large")
        order, n = np.argsort(task.signs != 0, kind="stable"), len(task.y)
        gram, target = X.T @ X, X.T @ task.y
        gram = gram.toarray() if sparse.issparse(gram) else gram
        if task.intercept:  # centring the Gram matrix is quicker than centring X
            means, mean_y = np.ones(n) @ X / n, task.y.mean()
            gram, target = gram - n * np.outer(means, means), target - n * mean_y * means
        factor = linalg.cholesky(gram[np.ix_(order, order)] + n * task.lam * np.eye(len(gram)))
        target = linalg.solve_triangular(factor, target[order], trans="T")
        coef = solve(factor, target, task.signs[order], tol)[np.argsort(order)]
        return task.model(coef, mean_y - means @ coef if task.intercept else 0)

    return fit


def _nnls(factor: np.ndarray, target: np.ndarray, signs: np.ndarray, tol: float) -> np.ndarray:
    free = np.count_nonzero(signs == 0)
    signed = signs[free:] * optimize.nnls(factor[free:, free:] * signs[free:], target[free:])[0]
    unsigned = linalg.solve_triangular(factor[:free, :free], target[:free] - factor[:free, free:] @ signed)
    return np.concatenate([unsigned, signed])


def _lsq_linear(factor: np.ndarray, target: np.ndarray, signs: np.ndarray, tol: float) -> np.ndarray:
    box = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
    return optimize.lsq_linear(factor, target, box, tol=tol).x


def fit_nnls_loop(task: Task, X: Any, tol: float) -> np.ndarray:
    return np.array([optimize.nnls(X, y)[0] for y in task.y.T])


def pose_squares_for_clarabel(task: Task, X: Any) -> tuple[Any, ...]:
    """Over w, any intercept, the residuals, and under an L1 penalty a bound t on each |w|."""
    import clarabel

    (n, d), n_bounds = X.shape, X.shape[1] * bool(task.l1)
    variables = sparse.eye_array(d + task.intercept + n + n_bounds, format="csr")
    w, residuals, t = variables[:d], variables[d + task.intercept :][:n], variables[d + task.intercept + n :]
    scores = sparse.csr_array(X) @ w + (variables[[d] * n] if task.intercept else 0 * residuals)
    totals = [] if task.sum_to is None else [task.sum_to]
    equalities = sparse.vstack([scores - residuals, sparse.csr_array(np.ones((len(totals), d))) @ w])
    signs = (-sparse.diags_array(1.0 * task.signs) @ w)[np.flatnonzero(task.signs)]
    inequalities = sparse.vstack([signs, w[:n_bounds] - t, -w[:n_bounds] - t])
    A, P = sparse.vstack([equalities, inequalities]), n * task.lam * w.T @ w + residuals.T @ residuals
    cones = [clarabel.ZeroConeT(equalities.shape[0]), clarabel.NonnegativeConeT(inequalities.shape[0])]
    b = np.r_[task.y, totals, np.zeros(inequalities.shape[0])]
    return sparse.csc_matrix(P), n * task.l1 * np.ones(n_bounds) @ t, sparse.csc_matrix(A), b, cones


def pose_for_clarabel(task: Task, X: Any) -> tuple[Any, ...]:
    """In Clarabel's own form, over w and each row's loss t: minimise x.P.x / 2 + q.x subject to A x <= b."""
    import clarabel

    (n, d), X, signed = X.shape, sparse.csr_array(X), np.flatnonzero(task.signs)
    rows = sparse.eye_array(n)
    signs = sparse.csr_array((-task.signs[signed], (np.arange(len(signed)), signed)), (len(signed), d))
    if task.loss == "hinge":
        blocks, b = [[-X.multiply(task.y[:, None]), -rows], [None, -rows]], [-np.ones(n), np.zeros(n)]
    else:
        blocks, b = [[X, -rows], [-X, -rows]], [task.y, -task.y]
    A, b = sparse.block_array([*blocks, [signs, None]], format="csc"), np.concatenate([*b, np.zeros(len(signed))])
    P = sparse.diags_array(np.r_[np.full(d, n * task.lam), np.zeros(n)], format="csc")
    return (
        sparse.csc_matrix(P),
        np.r_[np.zeros(d), np.ones(n)],
        sparse.csc_matrix(A),
        b,
        [clarabel.NonnegativeConeT(len(b))],
    )


def pose_constrained_for_clarabel(task: Task, X: Any) -> tuple[Any, ...]:
    """Over w, the intercept and one t for each row, which is its loss or else its residual."""
    import clarabel

    (n, d), (G, h, is_equality) = X.shape, task.inequalities
    Z, G = sparse.csr_array(np.column_stack([X, np.ones(n)])), sparse.csr_array(np.column_stack([G, 0 * h]))
    rows, zeros, ones = sparse.eye_array(n), np.zeros(n), np.ones(n)
    margins, quadratic, linear = Z.multiply(task.y[:, None]), zeros, ones
    if task.loss == "squared":
        A, b, cones = sparse.hstack([Z, -rows]), task.y, [clarabel.ZeroConeT(n)]
        quadratic, linear = ones, zeros
    elif task.loss == "logistic":  # exp(-t) <= u, exp(-margin - t) <= 1 - u, with one more variable u for each row
        none = sparse.csr_array((n, n))
        parts = [
            [None, rows, None],
            [None, none, None],
            [None, None, -rows],
            [margins, rows, None],
            [None, none, None],
            [None, None, rows],
        ]
        by_row = np.arange(6 * n).reshape(6, n).T.ravel()
        A, b = sparse.block_array(parts, format="csr")[by_row], np.tile([0.0, 1, 0, 0, 1, 1], n)
        cones, quadratic, linear = [clarabel.ExponentialConeT()] * (2 * n), np.zeros(2 * n), np.append(ones, zeros)
    elif task.loss == "hinge":
        A, b = sparse.block_array([[-margins, -rows], [None, -rows]]), np.append(-ones, zeros)
        cones = [clarabel.NonnegativeConeT(2 * n)]
    else:
        A, b = sparse.block_array([[Z, -rows], [-Z, -rows]]), np.append(task.y, -task.y)
        cones = [clarabel.NonnegativeConeT(2 * n)]
    order = np.argsort(~is_equality, kind="stable")
    A = sparse.vstack([A, sparse.hstack([G[order], sparse.csr_array((len(h), len(linear)))])])
    cones += [clarabel.ZeroConeT(int(is_equality.sum())), clarabel.NonnegativeConeT(int((~is_equality).sum()))]
    P = sparse.diags_array(np.r_[np.full(d, n * task.lam), 0, quadratic])
    return sparse.csc_matrix(P), np.r_[np.zeros(d + 1), linear], sparse.csc_matrix(A), np.append(b, h[order]), cones


def fit_clarabel(task: Task, posed: tuple[Any, ...], tol: float) -> np.ndarray:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    solution = clarabel.DefaultSolver(*posed, settings).solve()
    return np.array(solution.x[: task.X.shape[1] + task.intercept])


def _elastic_net(library: str, **options: Any) -> Callable[[Task, Any, float], np.ndarray]:
    def fit(task: Task, X: Any, tol: float) -> np.ndarray:
        strength = task.l1 + task.lam
        kind = importlib.import_module(library).ElasticNet
        model = kind(alpha=strength, l1_ratio=task.l1 / strength, positive=True, tol=tol, **options).fit(X, task.y)
        return task.model(model.coef_, model.intercept_)

    return fit


def fit_glmnet(task: Task, X: Any, tol: float) -> np.ndarray:
    """A lasso path. Its wrapper's own cross-validation is switched off."""
    import glmnet

    lower, upper = task.box
    model = (glmnet.LogitNet if task.loss == "logistic" else glmnet.ElasticNet)(
        alpha=1,
        lambda_path=task.l1.copy(),
        standardize=False,
        lower_limits=lower,
        upper_limits=upper,
        n_splits=0,
        tol=tol,
        max_iter=10**8,
    ).fit(X, task.y)
    return np.column_stack([model.coef_path_.reshape(X.shape[1], -1).T, model.intercept_path_.ravel()])


def fit_cyanure(task: Task, X: Any, tol: float) -> np.ndarray:
    from cyanure.estimators import Classifier

    options = {"fit_intercept": False, "max_iter": 10**5, "n_threads": 1, "verbose": False}
    return Classifier(task.loss, lambda_1=task.lam, tol=tol, **options).fit(X, task.y).coef_.ravel()


def _snap_ml(**options: Any) -> Callable[[Task, Any, float], np.ndarray]:
    def fit(task: Task, X: Any, tol: float) -> np.ndarray:
        import snapml

        kind = snapml.LogisticRegression if task.loss == "logistic" else snapml.SupportVectorMachine
        model = kind(regularizer=len(task.y) * task.lam, tol=tol, max_iter=10**5, random_state=0, **options)
        model.fit(X, task.y)
        return model.coef_.ravel().astype(float)

    return fit


def _in_float32(task: Task, X: Any) -> Any:
    """Snap ML's own type."""
    return X.astype(np.float32)


def _scikit_learn(**options: Any) -> Callable[[Task, Any, float], np.ndarray]:
    def fit(task: Task, X: Any, tol: float) -> np.ndarray:
        from sklearn.linear_model import LogisticRegression
        from sklearn.svm import LinearSVC

        kind = LogisticRegression if task.loss == "logistic" else LinearSVC
        C = 1 / (len(task.y) * task.lam)
        model = kind(C=C, tol=tol, fit_intercept=False, max_iter=10**7, random_state=0, **options)
        return model.fit(X, task.y).coef_.squeeze()

    return fit


_LADDER = [10.0**-power for power in range(13)]
_ROWS = ("csr", "dense")

LBFGSB = Peer("L-BFGS-B", fit_lbfgsb, [0.0], ("csr", "csc", "dense", "fortran"))
GLUM = Peer("glum", fit_glum, _LADDER[1:], ("fortran", "csc", "dense"))
NNLS = Peer("nnls", _on_gram_factor(_nnls), [0.0], _ROWS)
LSQ_LINEAR = Peer("lsq_linear", _on_gram_factor(_lsq_linear), _LADDER[3:], _ROWS)
CLARABEL = Peer("Clarabel", fit_clarabel, _LADDER[5:10], ("any",), pose_for_clarabel)
CLARABEL_SQUARES = CLARABEL._replace(prepare=pose_squares_for_clarabel)
PLAIN_NNLS = Peer("nnls", lambda task, X, tol: optimize.nnls(X, task.y, maxiter=10**6)[0], [0.0], ("dense",))
CLARABEL_CONSTRAINED = CLARABEL._replace(prepare=pose_constrained_for_clarabel)
GLUM_CONSTRAINED = GLUM._replace(name="glum A_ineq", tolerances=_LADDER[3::2], layouts=("fortran",))
NNLS_LOOP = Peer("nnls, in a loop", fit_nnls_loop, [0.0], ("dense",))
LIBLINEAR_HINGE = Peer("LIBLINEAR dual", _scikit_learn(loss="hinge", dual=True), _LADDER, _ROWS)
LIBLINEAR_PRIMAL = Peer("LIBLINEAR primal", _scikit_learn(solver="liblinear"), _LADDER[1:], _ROWS)
LIBLINEAR_DUAL = Peer("LIBLINEAR dual", _scikit_learn(solver="liblinear", dual=True), _LADDER, _ROWS)
NEWTON_CHOLESKY = Peer("newton-cholesky", _scikit_learn(solver="newton-cholesky"), _LADDER[1:], _ROWS)
SKLEARN_LBFGS = Peer("scikit-learn lbfgs", _scikit_learn(solver="lbfgs"), _LADDER[1:], ("csr", "csc", "dense"))
NEWTON_CG = Peer("newton-cg", _scikit_learn(solver="newton-cg"), _LADDER[1:], _ROWS)
SAG = Peer("sag", _scikit_learn(solver="sag"), _LADDER[1:], _ROWS)
SAGA = Peer("saga", _scikit_learn(solver="saga"), _LADDER[1:], _ROWS)
CYANURE = Peer("Cyanure", fit_cyanure, _LADDER[1:], _ROWS)
SNAP_DUAL = Peer("Snap ML dual", _snap_ml(), _LADDER[1:9], _ROWS, _in_float32)
SNAP_PRIMAL = Peer("Snap ML primal", _snap_ml(dual=False), _LADDER[1:9], ("csc", "fortran"), _in_float32)
CRAMMER_SINGER = Peer("LinearSVC", _scikit_learn(multi_class="crammer_singer"), _LADDER, ("any",))
_COLUMNS = ("fortran", "csc")
ELASTIC_NETS = [
    Peer("scikit-learn", _elastic_net("sklearn.linear_model", max_iter=10**6), _LADDER[1:], _COLUMNS),
    Peer(
        "scikit-learn, Gram",
        _elastic_net("sklearn.linear_model", max_iter=10**6, precompute=True),
        _LADDER[1:],
        ("dense",),
    ),
    Peer("skglm", _elastic_net("skglm"), [10.0**-power for power in range(-6, 13)], _COLUMNS),
    Peer("celer", _elastic_net("celer"), _LADDER[1:], _COLUMNS),
]
GLMNET = Peer("glmnet", fit_glmnet, _LADDER[4:], _COLUMNS)
