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

from .peers import GAMMA
from .timing import best_time
from .workloads import Workload, load

PAPER_LOSSES = ("hinge", "smooth_hinge", "logistic", "squared", "absolute")
HARD = ("phishing", "w8a", "covtype", "covtype_raw", "imdb", "imdb_raw", "yeast", "yeast_small_lam")


def make_solver(loss: str, signs: Any, **options: Any) -> Solver:
    return Solver(SmoothHinge(GAMMA) if loss == "smooth_hinge" else loss, signs=signs, **options)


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
    X, y, signs = load(name)
    return Workload(sparse.vstack([X] * copies, format="csr"), np.tile(y, copies), signs)


def padding_ratio(algorithm: str) -> float:
    """The time of ten epochs on w8a padded to 30,000 columns, over that on w8a."""
    X, y, signs = load("w8a")
    padded = sparse.csr_matrix((X.data, X.indices, X.indptr), (X.shape[0], 30_000))
    solver = make_solver("smooth_hinge", signs, algorithm=algorithm, tol=0, max_epochs=10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        wide = best_time(lambda: replace(solver, signs=np.resize(signs, 30_000)).solve(padded, y), 5)[0]
        return wide / best_time(lambda: solver.solve(X, y), 5)[0]


def thread_gain() -> float:
    one, two = (best_time(make_fit("covtype", "logistic", n_threads=count), 7)[0] for count in (1, 2))
    return one / two


def path_gain(name: str, loss: str, count: int) -> float:
    X, y, signs = load(name)
    solver = make_solver(loss, signs)
    warm, path = best_time(lambda: solve_path(solver, X, y, lams=count), 1)
    return best_time(lambda: [replace(solver, lam=lam).solve(X, y).gap for lam in path.lams], 1)[0] / warm
