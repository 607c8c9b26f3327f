"""Switch off each of auto's optional routes in turn, and print the seconds with and without it.

A route stays in the package only while it saves a fifth of the time, and more than a few milliseconds, on at least two
data sets.
"""

import argparse
import math
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from benchmarks import measurements, workloads
from benchmarks.timing import best_time, in_child, machine, table
from scipy import sparse
from threadpoolctl import threadpool_limits

from scopt import ConvergenceWarning, Solver
from scopt._fit.setup import Setup
from scopt.algorithms.auto import conditions, costs, path_routes, routes, sdca_turns
from scopt.algorithms.interior import method as interior
from scopt.algorithms.sdca import driver as sdca
from scopt.algorithms.sdca.step_sizes import Style
from scopt.problem import data
from scopt.problem.blocks import Block

_LONGEST = 10  # times the seconds with the route


def workload(name: str, loss: str, **options: Any) -> Callable[[], Any]:
    return measurements.make_fit(name, loss, **options)


def on_table(name: str, loss: str, **options: Any) -> Callable[[], Any]:
    X, y, signs = workloads.load_table(name)
    return partial(Solver(loss, signs=signs, fit_intercept=True, **options).solve, X, y)


def task(kind: str, name: str) -> Callable[[], Any]:
    return partial(measurements.solve_task, measurements.table_task(kind, name))


def mixture(*shape: int) -> Callable[[], Any]:
    return partial(measurements.solve_task, measurements.mixture_task(*shape))


def flights(loss: str) -> Callable[[], Any]:
    """The delay on arrival of New York's flights in 2013, or for the hinge whether it was over a quarter of an hour."""
    columns = ["arr_delay", "dep_delay", "distance", "air_time", "hour", "month", "carrier", "origin"]
    frame = workloads.read_frame("nycflights13", "flights")[columns].dropna()
    y = frame.pop("arr_delay").to_numpy(float)
    X, y = np.ascontiguousarray(pd.get_dummies(frame).to_numpy(float)), 1.0 * (y > 15) if loss == "hinge" else y
    return partial(Solver(loss, signs=workloads.marginal_signs(X, y), fit_intercept=True).solve, X, y)


def lasso(name: str, loss: str, l1: float) -> Callable[[], Any]:
    X, y, _ = workloads.load_table(name) if name in workloads.TABLES else workloads.load(name)
    return partial(Solver(loss, lam=0, l1=l1, fit_intercept=True).solve, X, np.where(y == y.max(), 1.0, -1.0))


def as_array(name: str) -> Callable[[], Any]:
    X, y, signs = workloads.load(name)
    return partial(Solver("logistic", signs=signs).solve, X.toarray(), y)


def rescaled_words() -> Callable[[], Any]:
    """A thousand reviews, with each word's count multiplied by a factor from 1e-3 to 1e3."""
    X, y, signs = workloads.load("imdb_raw")
    X = X[::25] @ sparse.diags(10 ** np.random.default_rng(0).uniform(-3, 3, X.shape[1]))
    return partial(Solver("squared", signs=signs).solve, X.tocsr(), y[::25])


def wild_and_dense(n_rows: int, n_columns: int, loss: str) -> Callable[[], Any]:
    """Made-up normal rows, with column scales from 1e-4 to 1e4."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_columns))
    y = np.sign(X[:, :20].sum(axis=1) + rng.normal(size=n_rows))
    return partial(Solver(loss, signs=rng.integers(-1, 2, n_columns)).solve, X * 10 ** rng.uniform(-4, 4, n_columns), y)


def wild(n_rows: int, n_columns: int, loss: str) -> Callable[[], Any]:
    """Made-up sparse rows, with column scales from 1e-6 to 1e6."""
    rng = np.random.default_rng(0)
    X = sparse.random(n_rows, n_columns, 18 / min(n_columns, 6000), format="csr", random_state=rng)
    z = X @ rng.normal(size=n_columns)
    y = np.sign((z - z.mean()) / z.std() + rng.normal(size=n_rows))
    X = sparse.csr_matrix(X @ sparse.diags(10 ** rng.uniform(-6, 6, n_columns)))
    return partial(Solver(loss, signs=rng.integers(-1, 2, n_columns)).solve, X, y)


def awkward(description: str, loss: str) -> Callable[[], Any]:
    _, _, (X, y, signs), options = next(c for c in workloads.awkward() if description in c[0] and c[1] == loss)
    return partial(Solver(loss, signs=signs, **options).solve, X, y)


def returning(value: Any) -> Callable[..., Any]:
    return lambda *arguments, **options: value


def without_style(style: Style) -> Any:
    run = sdca.run

    def replaced(problem: Any, start: Any, monitor: Any, settings: Any, own: Any = None, give_up: Any = None) -> None:
        run(problem, start, monitor, settings, Style.NORMS if own is style else own, give_up)

    return patch.object(sdca, "run", replaced)


class Route(NamedTuple):
    name: str
    switch: Any  # a patch that turns it off
    fits: dict[str, tuple[Any, ...]]  # each a function that makes the fit, and its arguments


ROUTES = [
    Route(
        "Newton from a sample",
        patch.object(conditions, "sample_size", returning(0)),
        {
            "covtype, hinge": (workload, "covtype", "hinge"),
            "flights, hinge": (flights, "hinge"),
            "flights, absolute": (flights, "absolute"),
        },
    ),
    Route(
        "working sets of rows",
        patch.object(conditions, "suits_row_sets", returning(False)),
        {
            "covtype, hinge": (workload, "covtype", "hinge"),
            "flights, hinge": (flights, "hinge"),
            "flights, absolute": (flights, "absolute"),
        },
    ),
    Route(
        "interior points",
        patch.object(interior, "can_solve", returning(False)),
        {
            "ames, absolute": (awkward, "price, raw", "absolute"),
            "grants_other, hinge, lam 1e-6": (partial(on_table, lam=1e-6), "grants_other", "hinge"),
        },
    ),
    Route(
        "working sets of columns, l1",
        patch.object(routes, "_will_use_few_columns", returning(False)),
        {"imdb, elastic net": (task, "net 0.1", "imdb"), "grants_other, lasso path": (task, "path", "grants_other")},
    ),
    Route(
        "working sets of columns, lam=0",
        patch.object(routes, "_WIDE", math.inf),
        {
            "200 x 2000 mixture": (mixture, 200, 2000),
            "grants_other, hinge with l1": (lasso, "grants_other", "hinge", 3e-3),
        },
    ),
    Route(
        "plain SDCA first",
        patch.object(sdca_turns, "_WELL_CONDITIONED", -1),
        {"imdb, logistic": (workload, "imdb", "logistic"), "yeast, squared": (workload, "yeast", "squared")},
    ),
    Route(
        "SDCA's endgame",
        patch.object(sdca, "FIRST_EPOCH", math.inf),
        {
            "yeast, small lam, hinge": (workload, "yeast_small_lam", "hinge"),
            "raw imdb, absolute": (workload, "imdb_raw", "absolute"),
        },
    ),
    Route(
        "acceleration by squared norms",
        without_style(Style.SQUARES),
        {
            "wild 5000 x 6000, hinge": (wild, 5000, 6000, "hinge"),
            "wild 9000 x 9000, hinge": (wild, 9000, 9000, "hinge"),
        },
    ),
    Route(
        "acceleration of the largest columns",
        without_style(Style.OUTLIERS),
        {
            "wild 200 x 5000, logistic": (wild_and_dense, 200, 5000, "logistic"),
            "rescaled imdb, squared": (rescaled_words,),
        },
    ),
    Route(
        "conjugate gradients after SDCA",
        patch.object(conditions, "suits_conjugate_gradients", returning(False)),
        {
            "wild 5000 x 6000, logistic": (wild, 5000, 6000, "logistic"),
            "40,000 x 8,000, logistic": (awkward, "unpenalised", "logistic"),
        },
    ),
    Route(
        "coordinate descent on a set",
        patch.object(costs, "DESCENT_ENTRY", math.inf),
        {
            "imdb, elastic net": (task, "net 0.01", "imdb"),
            "news20, one class, lasso": (lasso, "news20", "squared", 1e-4),
        },
    ),
    Route(
        "one Hessian along a path",
        patch.object(path_routes, "ChordFollower", returning(None)),
        {
            "mlc_churn, lasso path": (task, "path", "mlc_churn"),
            "lending_club, lasso path": (task, "path", "lending_club"),
        },
    ),
    Route(
        "a path on one Gram matrix",
        patch.object(path_routes, "_can_copy_data", returning(False)),
        {"ames, lasso path": (task, "path", "ames"), "CPS1988, lasso path": (task, "path", "CPS1988")},
    ),
    Route(
        "many targets on one Gram matrix",
        patch.object(Setup, "shares_hessian", returning(False)),
        {"100 x 8, 5000 targets": (mixture, 100, 8, 5000), "800 x 30, 2000 targets": (mixture, 800, 30, 2000)},
    ),
    Route(
        "an array copied to CSR",
        patch.object(data, "_compressed", lambda X: X),
        {
            "grants_other, logistic": (on_table, "grants_other", "logistic"),
            "w8a as an array, logistic": (as_array, "w8a"),
        },
    ),
    Route(
        "dummies repacked for the Hessian",
        patch.object(Block, "repacked", returning(None)),
        {
            "covtype, logistic": (workload, "covtype", "logistic"),
            "lending_club, logistic": (task, "signs", "lending_club"),
        },
    ),
]


def seconds(fit: Callable[[], Any]) -> float:
    """The time of a fit that converges, or infinity."""
    try:
        first = best_time(fit, 1)[0]
        return first if first > 1 else min(first, best_time(fit)[0])
    except ConvergenceWarning:
        return math.inf


def measure(route: Route, label: str) -> list[str]:
    make, *arguments = route.fits[label]
    fit = make(*arguments)
    with_route = seconds(fit)
    with route.switch:
        limit = _LONGEST * min(with_route, 10) + 1
        without = in_child(partial(seconds, fit), limit)
    if without is None:
        return [route.name, label, f"{with_route:.3g}", f"over {limit:.3g}"]
    return [route.name, label, f"{with_route:.3g}", f"{without:.3g}" if without < math.inf else "does not converge"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression for the routes to measure")
    parser.add_argument("--out", type=Path, default=Path(), help="folder for routes.txt")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", ConvergenceWarning)
    rows = [["route", "problem", "with (s)", "without (s)"]]
    with threadpool_limits(1):
        for route in ROUTES:
            for label in route.fits if re.search(options.only, route.name) else ():
                rows.append(measure(route, label))
                print(*rows[-1], sep=" | ", flush=True)
    (options.out / "routes.txt").write_text(f"{table(rows)}\nMeasured on: {machine('numpy', 'scipy')}.\n")


if __name__ == "__main__":
    main()
