"""Measurements that both asv and report.py use."""

import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from scopt import ConvergenceWarning, Solver
from scopt.losses import SmoothHinge
from scopt.path import solve_path

from . import workloads
from .peers import GAMMAS, Task
from .timing import best_time
from .workloads import LABELLED, PRICING, TABLES, Workload, load, load_constrained, load_pricing, load_table, mixture

PAPER_LOSSES = ("hinge", "sharp_hinge", "logistic", "squared", "absolute")
HARD = ("phishing", "w8a", "covtype", "covtype_raw", "imdb", "imdb_raw", "yeast", "yeast_small_lam")
PATH_TOL = 1e-4


def make_solver(loss: str, signs: Any, **options: Any) -> Solver:
    return Solver(SmoothHinge(GAMMAS[loss]) if loss in GAMMAS else loss, signs=signs, **options)


def make_fit(name: str, loss: str, **options: Any) -> Callable[[], Any]:
    X, y, signs = load(name.removesuffix("_small_lam"))
    solver = make_solver(loss, signs, lam=(0.01 if name.endswith("_small_lam") else 1) / len(y), **options)
    return lambda: solver.solve(X, y)


def extra_memory(function: Callable[[], Any]) -> int:
    """The peak of the bytes that a call allocates."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def stacked(name: str, copies: int) -> Workload:
    """Copies of the rows. Fit with the original lam, so that the problem grows but its answer stays."""
    X, y, signs = load_table(name) if name in TABLES else load(name)
    X = sparse.vstack([X] * copies, format="csr") if sparse.issparse(X) else np.vstack([X] * copies)
    return Workload(X, np.tile(y, copies), signs)


def padding_ratio(algorithm: str) -> float:
    """The time of ten epochs on w8a padded to 30,000 columns, over that on w8a."""
    X, y, signs = load("w8a")
    padded = sparse.csr_matrix((X.data, X.indices, X.indptr), (X.shape[0], 30_000))
    solver = make_solver("sharp_hinge", signs, algorithm=algorithm, tol=0, max_epochs=10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        wide = best_time(lambda: replace(solver, signs=np.resize(signs, 30_000)).solve(padded, y), 5)[0]
        return wide / best_time(lambda: solver.solve(X, y), 5)[0]


def thread_gain() -> float:
    one, two = (best_time(make_fit("covtype", "logistic", n_threads=count), 7)[0] for count in (1, 2))
    return one / two


def path_gain(name: str, loss: str, count: int = 100) -> float:
    """Cold fits over a path of lam. Real tables get an intercept."""
    is_table = name.removesuffix("_std") in TABLES
    X, y, signs = load_table(name) if is_table else load(name)
    solver = make_solver(loss, signs, fit_intercept=is_table)
    warm, path = best_time(lambda: solve_path(solver, X, y, lams=count))
    return best_time(lambda: [replace(solver, lam=lam).solve(X, y).gap for lam in path.lams], 1)[0] / warm


def table_task(kind: str, name: str) -> Task:
    """With an intercept. `kind` is "signs", "path", or "net" and a share of the largest useful l1: "net 0.1"."""
    X, y, signs = load(name) if name == "imdb" else load_table(name)
    loss = "logistic" if name.removesuffix("_std") in (*LABELLED, "imdb") else "squared"
    if kind == "signs":
        return Task(loss, X, y, signs, True)
    if kind == "path":
        solver = make_solver(loss, signs, lam=0, fit_intercept=True)
        largest = solve_path(solver, X, y, l1s=1).l1s[0]
        return Task(loss, X, y, signs, True, largest * np.geomspace(1, 1e-4 if len(y) > X.shape[1] else 1e-2, 100), 0.0)
    largest = (X.T @ (y - y.mean())).max() / len(y)
    return Task("squared", X, y, np.ones(X.shape[1]), True, float(kind.split()[1]) * largest)


def pricing_task(name: str) -> Task:
    workload, offset = load_pricing(name)
    return Task(PRICING[name][0], *workload, True, offset=offset)


def constrained_task(name: str, smooth: bool) -> Task:
    workload, rows = load_constrained(name)
    smooth_loss, kink = ("logistic", "hinge") if name in LABELLED else ("squared", "absolute")
    return Task(smooth_loss if smooth else kink, *workload, True, rows=rows)


def mixture_task(n: int, d: int, n_targets: int = 1) -> Task:
    """Without a penalty. One target's weights sum to 1; those of many are only kept from falling below 0."""
    return Task("squared", *mixture(n, d, n_targets), np.ones(d), lam=0.0, sum_to=1.0 if n_targets == 1 else None)


ILL_CONDITIONED = {
    "spectra, 200 x 5,000": lambda: Task("squared", *workloads.spectra(200, 5000), True),
    "blurred signal, 6,000": lambda: Task("squared", *workloads.blur(6000), lam=0.0),
    "blurred image, 72 x 72": lambda: Task("squared", *workloads.blur(72, 2), lam=0.0),
    "exact decays, 2,000 x 200": lambda: Task("squared", *workloads.decays(2000, 200), lam=0.0),
    "zero-sum lasso, 100 x 6,000": lambda: Task(
        "squared", *workloads.compositions(100, 6000), True, l1=1.0, lam=0.0, sum_to=0.0
    ),
}


def solve_task(task: Task, tol: float | None = None) -> np.ndarray:
    """scopt's answer in the form of a peer's. A path asks for 1e-4 of each point, and all else takes the default."""
    options = {"fit_intercept": task.intercept, "lam": task.lam, "sum_to": task.sum_to, "constraints": task.rows}
    if task.y.ndim == 2:
        return make_solver(task.loss, task.signs, tol=tol, **options).solve_many(task.X, task.y).coefs
    if np.ndim(task.l1):
        solver = make_solver(task.loss, task.signs, tol=tol or PATH_TOL, **options)
        path = solve_path(solver, task.X, task.y, l1s=task.l1)
        return np.column_stack([path.coefs, [solution.intercept for solution in path.solutions]])
    solution = make_solver(task.loss, task.signs, l1=task.l1, tol=tol, **options).solve(
        task.X, task.y, offset=task.offset
    )
    return task.model(solution.coef, solution.intercept)
