"""Independent statements of the problem, in NumPy and CVXPY, and made-up data. Nothing here calls scopt's kernels."""

import cvxpy as cp
import numpy as np
from scipy import sparse, special

from scopt import losses

PAPER = [losses.Hinge(), losses.SmoothHinge(0.3), losses.Logistic(), losses.Squared(), losses.Absolute()]
EXTRA = [losses.SquaredHinge(), losses.Huber(0.7), losses.Quantile(0.8)]
MULTICLASS = [losses.Softmax(), losses.MaxHinge(), losses.TopKHinge(2), losses.TopKHinge(3)]
LOG_LINK = [losses.Poisson(), losses.Gamma(), losses.Tweedie(1.5), losses.Tweedie(1.9)]
BINOMIALS = [losses.Binomial(), losses.NegativeBinomial(0.5), losses.NegativeBinomial(8.0)]
ALL = PAPER + EXTRA + MULTICLASS


def power(loss):
    return {"poisson": 1, "gamma": 2}.get(loss.name, getattr(loss, "power", None))


def make_data(loss, n=60, d=6, seed=0, n_classes=4):
    """(X, y, signs), where about a third of the signs contradict the truth."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.7)
    truth = rng.normal(size=(n_classes if loss.task == "multiclass" else 1, d))
    z = X @ truth.T + 0.4 + rng.normal(size=(n, len(truth)))
    signs = np.sign(truth) * np.resize([1, -1, 0, 1, 1], truth.shape)
    if loss.name == "binomial":
        return X, rng.binomial(6, special.expit(z[:, 0])) / 6, signs[0]
    if loss.name == "negative_binomial":
        return X, 1.0 * rng.poisson(np.exp(z[:, 0] / 2)), signs[0]
    if power(loss):
        counts = rng.poisson(np.exp(z[:, 0] / 2)) + (power(loss) == 2)
        return X, counts * (1.0 if power(loss) == 1 else rng.gamma(3, size=n)), signs[0]
    if loss.task == "multiclass":
        return X, np.r_[np.arange(n_classes), z.argmax(axis=1)[n_classes:]], signs
    return X, z[:, 0] if loss.task == "regression" else np.where(z[:, 0] > 0, 1.0, -1.0), signs[0]


def value(loss, z, y):
    if loss.task == "multiclass":
        true = np.eye(z.shape[1])[y]
        relative = z - z[true == 1][:, None]
        if loss.name == "softmax":
            return special.logsumexp(relative, axis=1)
        return np.maximum(np.sort(relative + 1 - true)[:, -getattr(loss, "k", 1) :].mean(axis=1), 0)
    if p := power(loss):
        if p == 1:
            return np.exp(z) - y - y * z + special.xlogy(y, y)
        if p == 2:
            return y * np.exp(-z) + z - np.log(y) - 1
        return np.exp((2 - p) * z) / (2 - p) - y * np.exp((1 - p) * z) / (1 - p) + y ** (2 - p) / (1 - p) / (2 - p)
    if loss.name == "binomial":
        return np.logaddexp(0, z) - y * z - special.entr(y) - special.entr(1 - y)
    if loss.name == "negative_binomial":
        size = 1 / loss.dispersion
        return special.xlogy(y, y) - y * z + (y + size) * (np.logaddexp(z, np.log(size)) - np.log(y + size))
    short, r = np.maximum(1 - y * z, 0), y - z
    return {
        "hinge": lambda: short,
        "smooth_hinge": lambda: special.huber(loss.gamma, short) / loss.gamma,
        "squared_hinge": lambda: short**2,
        "logistic": lambda: np.logaddexp(0, -y * z),
        "squared": lambda: r**2 / 2,
        "absolute": lambda: abs(r),
        "huber": lambda: special.huber(loss.delta, r),
        "quantile": lambda: np.maximum(loss.quantile * r, (loss.quantile - 1) * r),
    }[loss.name]()


def conjugate(loss, alpha, y):
    """phi*(-alpha). Fails if alpha is outside its domain."""
    if loss.task == "multiclass":
        true = np.eye(alpha.shape[1])[y]
        p, k = -alpha * (1 - true), getattr(loss, "k", 1)
        r = p.sum(axis=1)
        assert p.min() >= 0 and r.max() <= 1 + 1e-12 and abs(alpha.sum(axis=1)).max() < 1e-12
        if loss.name == "softmax":
            return -special.entr(np.maximum(true - alpha, 0)).sum(axis=1)
        assert (k * p <= 1 + 1e-12).all() and ((k - 1) * p <= r[:, None] + 1e-12).all()
        return -r
    if p := power(loss):
        assert (alpha <= y)[(y == 0) | (p == 1)].all() and (p < 2 or alpha.min() >= -1)
        return _conjugate_by_bisection(loss, alpha, y, lambda z: y * np.exp((1 - p) * z) - np.exp((2 - p) * z))
    if loss.name == "binomial":
        assert (alpha <= y).all() and (alpha >= y - 1).all()
        return _conjugate_by_bisection(loss, alpha, y, lambda z: y - special.expit(z))
    if loss.name == "negative_binomial":
        size = 1 / loss.dispersion
        assert (alpha <= y).all() and (alpha >= -size).all()
        return _conjugate_by_bisection(loss, alpha, y, lambda z: y - (y + size) * special.expit(z - np.log(size)))
    lower, upper, gamma = {
        "squared_hinge": lambda: (0, np.inf, 0.5),
        "squared": lambda: (-np.inf, np.inf, 1),
        "absolute": lambda: (-1, 1, 0),
        "huber": lambda: (-loss.delta, loss.delta, 1),
        "quantile": lambda: (loss.quantile - 1, loss.quantile, 0),
    }.get(loss.name, lambda: (0, 1, getattr(loss, "gamma", 0)))()
    a = alpha * y if loss.task == "binary" else alpha
    assert lower <= a.min() and a.max() <= upper
    return -special.entr(a) - special.entr(1 - a) if loss.name == "logistic" else gamma * alpha**2 / 2 - alpha * y


def _conjugate_by_bisection(loss, alpha, y, minus_slope):
    """From the definition, in place of any formula."""
    low, high = np.full(len(y), -600.0), np.full(len(y), 600.0)
    for _ in range(70):
        z = (low + high) / 2
        rises = minus_slope(z) > alpha
        low, high = np.where(rises, z, low), np.where(rises, high, z)
    return -alpha * z - value(loss, z, y)


def descent(loss, z, y):
    """A negative subgradient at one row, for the paper's losses."""
    if loss.task == "multiclass":
        true = np.eye(len(z))[y]
        if loss.name == "softmax":
            return true - special.softmax(z)
        u, k = z - z[y] + 1 - true, getattr(loss, "k", 1)
        top = np.argsort(-u, kind="stable")[:k]
        return (true - np.eye(len(z))[top].mean(axis=0)) * (u[top].sum() > 0)
    return {
        "hinge": lambda: y * (y * z < 1),
        "smooth_hinge": lambda: y * np.clip((1 - y * z) / loss.gamma, 0, 1),
        "logistic": lambda: y * special.expit(-y * z),
        "squared": lambda: y - z,
        "absolute": lambda: np.sign(y - z),
    }[loss.name]()


def box(shape, signs, bounds):
    signs = np.broadcast_to(0 if signs is None else signs, shape)
    lower, upper = bounds or (-np.inf, np.inf)
    return np.maximum(np.where(signs > 0, 0, -np.inf), lower), np.minimum(np.where(signs < 0, 0, np.inf), upper)


def scales(X, y, loss, weights, fit_intercept):
    """What standardize=True divides the columns and y by."""

    def spread(values):
        centre = weights @ values if fit_intercept else 0
        result = np.sqrt(weights @ (values - centre) ** 2)
        return np.where(result > 1e-14 * abs(centre), result, 1.0)

    return spread(X), float(spread(y)) if loss.name in ("squared", "absolute", "huber", "quantile") else 1.0


def check_certificate(
    solution, X, y, *, signs=None, bounds=None, weights=None, fit_intercept=False, offset=0.0, rel=1e-9, rows=None
):
    """The constraints hold exactly, alpha is feasible, and primal, dual and gap are those of the returned arrays.

    `rows` are the linear constraints (A, low, high), where the last column of A is the intercept's.
    """
    loss, w, b, alpha = solution.loss, solution.coef, solution.intercept, np.asarray(solution.dual_coef)
    X = X.toarray() if sparse.issparse(X) and (solution.standardize or not solution.lam) else X
    weights = np.ones(len(y)) if weights is None else weights
    weights = weights / weights.sum()
    lower, upper = box(w.shape, signs, bounds)
    assert (lower <= w).all() and (w <= upper).all()
    if solution.standardize:
        x_unit, y_unit = scales(X, y, loss, weights, fit_intercept)
        X, b, (w, lower, upper) = X / x_unit, b / y_unit, (array * x_unit / y_unit for array in (w, lower, upper))
        y = y / y_unit if loss.task == "regression" else y
    factors = np.ones(w.shape) if solution.penalty_factor is None else solution.penalty_factor
    l2, l1 = solution.lam * factors, solution.l1 * factors

    def penalty(w):
        return (l2 / 2 * w**2 + l1 * abs(w)).sum()

    primal = penalty(w) + weights @ value(loss, X @ w.T + b + offset, y)
    u = (alpha.T * weights) @ X
    linear = weights @ (alpha * offset) if np.any(offset) else 0.0
    imbalance, pull_sizes = weights @ alpha, 0.0
    if rows is not None:
        (A, low, high), mu = rows, solution._constraint_multipliers
        check_rows(solution, *rows)
        units = y_unit / np.append(x_unit, 1) if solution.standardize else np.ones(A.shape[1])
        pull, pull_sizes = mu @ A * units, (abs(mu) @ abs(A) * units)[:-1]
        u, imbalance = u - pull[:-1], imbalance - pull[-1]
        linear += mu[mu > 0] @ high[mu > 0] + mu[mu < 0] @ low[mu < 0]
    if solution.sum_to is not None:  # with the reported multiplier, which at the optimum is the best one
        assert (
            abs(solution.coef.sum() - solution.sum_to) <= (1e-14 if rows is None else 1e-12) * abs(solution.coef).sum()
        )
        nu = solution.sum_multiplier
        u, linear = u - nu * (y_unit / x_unit if solution.standardize else 1), linear + nu * solution.sum_to
    excess = np.maximum(abs(u) - l1, 0)
    best = np.clip(np.sign(u) * np.divide(excess, l2, out=np.where(excess > 0, np.inf, 0), where=l2 > 0), lower, upper)
    if (unlimited := np.isinf(best)).any():  # allowed only at the level of rounding
        assert (excess <= 1e-10 * ((abs(alpha.T) * weights) @ abs(X) + pull_sizes) + 1e-300)[unlimited].all()
        best = np.where(unlimited, w, best)
    dual = penalty(best) - (u * best).sum() - weights @ conjugate(loss, alpha, y) - linear
    if fit_intercept:
        assert abs(imbalance).max() <= 1e-12 * abs(alpha).max()
    else:
        assert not np.any(solution.intercept)
    np.testing.assert_allclose([solution.primal, solution.dual], [primal, dual], rtol=rel, atol=1e-13)
    assert dual <= primal * (1 + rel) + 1e-13  # of these, since the solution's own dual is clamped to its primal
    assert solution.gap == solution.primal - solution.dual


def check_rows(solution, A, low, high):
    model = np.append(solution.coef, solution.intercept)
    rounding = 1e-11 * abs(A).sum(axis=1) * abs(model).max()
    assert (low - rounding <= A @ model).all() and (A @ model <= high + rounding).all()


def _cvxpy_losses(loss, z, y):
    if loss.task == "multiclass":
        true = np.eye(z.shape[1])[y]
        relative = z - cp.sum(cp.multiply(z, true), axis=1, keepdims=True) @ np.ones((1, z.shape[1]))
        if loss.name == "softmax":
            return cp.log_sum_exp(relative, axis=1)
        k, level = getattr(loss, "k", 1), cp.Variable((len(y), 1))  # the sum of the k largest, as a minimum
        excess = cp.pos(relative + 1 - true - level @ np.ones((1, z.shape[1])))
        return cp.pos(level[:, 0] + cp.sum(excess, axis=1) / k)
    if p := power(loss):
        rising = z if p == 2 else cp.exp((2 - p) * z) / (2 - p)
        return rising + cp.multiply(y, -z if p == 1 else cp.exp((1 - p) * z) / (p - 1))
    if loss.name == "binomial":
        return cp.logistic(z) - cp.multiply(y, z)
    if loss.name == "negative_binomial":
        return cp.multiply(y + 1 / loss.dispersion, cp.logistic(z + np.log(loss.dispersion))) - cp.multiply(y, z)
    short, r = cp.pos(1 - cp.multiply(y, z)), y - z
    return {
        "hinge": lambda: short,
        "smooth_hinge": lambda: cp.huber(short, loss.gamma) / (2 * loss.gamma),
        "squared_hinge": lambda: cp.square(short),
        "logistic": lambda: cp.logistic(-cp.multiply(y, z)),
        "squared": lambda: cp.square(r) / 2,
        "absolute": lambda: cp.abs(r),
        "huber": lambda: cp.huber(r, loss.delta) / 2,
        "quantile": lambda: cp.maximum(loss.quantile * r, (loss.quantile - 1) * r),
    }[loss.name]()


def optimum(
    loss,
    X,
    y,
    lam,
    *,
    signs=None,
    bounds=None,
    l1=0.0,
    weights=None,
    fit_intercept=False,
    penalty_factor=1.0,
    standardize=False,
    offset=0.0,
    sum_to=None,
    rows=None,
):
    """The objective at Clarabel's answer, made feasible: never below the optimum, and normally within 1e-8 of it."""
    X = X.toarray() if sparse.issparse(X) else X
    outputs = (y.max() + 1,) if loss.task == "multiclass" else ()
    weights = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    lower, upper = box((*outputs, X.shape[1]), signs, bounds)
    x_unit, y_unit = np.ones(X.shape[1]), 1.0
    if standardize:
        x_unit, y_unit = scales(X, y, loss, weights, fit_intercept)
        X, lower, upper = X / x_unit, lower * x_unit / y_unit, upper * x_unit / y_unit
        y = y / y_unit if loss.task == "regression" else y
    X = X - np.median(X, axis=0) * (fit_intercept and rows is None)
    l2, l1 = (strength * np.broadcast_to(penalty_factor, lower.shape) for strength in (lam, l1))
    squares = (X**2).mean(axis=0) + l2
    scale = 1 / np.sqrt(np.where(squares > 0, squares, 1))  # Clarabel needs tame columns
    u, b = cp.Variable(lower.shape), cp.Variable((1, *outputs))
    w = cp.multiply(u, scale)
    z = X @ w.T + (np.ones((len(y), 1)) @ b if fit_intercept else 0) + offset
    objective = weights @ _cvxpy_losses(loss, z, y)
    objective += cp.sum_squares(cp.multiply(np.sqrt(l2 / 2), w)) if lam else 0
    objective += cp.sum(cp.abs(cp.multiply(l1, w))) if l1.any() else 0
    low, high = np.isfinite(lower), np.isfinite(upper)
    constraints = [u[low] >= (lower / scale)[low]] if low.any() else []
    constraints += [u[high] <= (upper / scale)[high]] if high.any() else []
    constraints += [] if sum_to is None else [cp.sum(cp.multiply(w, y_unit / x_unit)) == sum_to]
    if rows is not None:
        A, low, high = rows
        values = y_unit * (A[:, :-1] / x_unit @ w + A[:, -1:] @ b * fit_intercept)
        is_equal = low == high
        above, below = np.isfinite(high) & ~is_equal, np.isfinite(low) & ~is_equal
        constraints += [values[is_equal] == low[is_equal]] if is_equal.any() else []
        constraints += [values[above] <= high[above]] if above.any() else []
        constraints += [values[below] >= low[below]] if below.any() else []
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(cp.CLARABEL, canon_backend="SCIPY", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    coef = np.clip(w.value, lower, upper)
    z = X @ coef.T + (b.value[0] if fit_intercept else 0) + offset
    return weights @ value(loss, z, y) + (l2 / 2 * coef**2 + l1 * abs(coef)).sum()


def check_brackets(solution, best):
    assert solution.dual <= best * (1 + 1e-10)
    assert best <= solution.primal * (1 + 2e-7)
