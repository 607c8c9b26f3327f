"""Print the manual's tables other than the race's, and write each to NAME.txt."""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import wide_paths
from benchmarks import measurements, workloads
from benchmarks.timing import best_time, table
from scipy import sparse
from threadpoolctl import threadpool_limits

from scopt.estimators import SignConstrainedClassifier
from scopt.path import solve_path


def defaults() -> list[list[str]]:
    def cell(name: str, loss: str, fit_intercept: bool) -> str:
        fit = measurements.make_fit(name, loss, fit_intercept=fit_intercept)
        seconds, solution = best_time(fit, 1)
        seconds = min(seconds, best_time(fit, 2)[0]) if seconds < 1 else seconds
        return f"{seconds:.2g}" if solution.converged else "failed"

    losses = measurements.PAPER_LOSSES
    rows = [[name, *(f"{cell(name, a, False)} / {cell(name, a, True)}" for a in losses)] for name in measurements.HARD]
    return [["data", *losses], *rows]


def scaling() -> list[list[str]]:
    rows = [["method", "data, loss", "copies", "X (MB)", "seconds", "peak beyond X (MB)"]]
    for method, name, loss, options, sizes in [
        ("Newton", "covtype", "logistic", {}, (1, 10)),
        ("sets of rows", "covtype", "hinge", {}, (1, 10)),
        ("interior points", "ames", "absolute", {"algorithm": "newton", "standardize": True}, (1, 10)),
        ("products", "imdb", "logistic", {"algorithm": "newton"}, (1, 10)),
        ("SDCA", "imdb", "logistic", {}, (1, 10)),
        ("SDCA, two threads", "imdb", "logistic", {"n_threads": 2}, (1, 10)),
        ("SDCA", "news20", "softmax", {}, (1,)),
    ]:
        for copies in sizes:
            X, y, signs = measurements.stacked(name, copies)
            fit = partial(measurements.make_solver(loss, signs, lam=copies / len(y), **options).solve, X, y)
            size = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes if sparse.issparse(X) else X.nbytes
            figures = f"{size / 1e6:.0f}", f"{best_time(fit, 2)[0]:.2g}", f"{measurements.extra_memory(fit) / 1e6:.0f}"
            rows.append([method, f"{name}, {loss}", str(copies), *figures])
    return rows


def awkward() -> list[list[str]]:
    rows = [["problem", "loss", "algorithm", "epochs", "seconds"]]
    for name, loss, (X, y, signs), options in workloads.awkward():
        seconds, solution = best_time(partial(measurements.make_solver(loss, signs, **options).solve, X, y), 1)
        outcome = f"{seconds:.2g}" if solution.converged else "failed"
        rows.append([name, loss, solution.algorithm, str(solution.n_epochs), outcome])
    return rows


def threads() -> list[list[str]]:
    def stacked(name: str, loss: str, free_every: int = 3) -> Callable[[int], object]:
        X, y, _ = measurements.stacked(name, 4)
        signs = np.sign(X.T @ (y - y.mean())) * (np.arange(X.shape[1]) % free_every > 0)
        return lambda count: measurements.make_solver(loss, signs, n_threads=count, random_state=0).solve(X, y)

    def one_vs_rest() -> Callable[[int], object]:
        X, y, signs = workloads.load("news20")
        return lambda count: SignConstrainedClassifier(signs=signs, n_threads=count).fit(X, y)

    def lasso_path(name: str) -> Callable[[int], object]:
        _, task = next(wide_paths.tasks([name]))
        solver = partial(measurements.make_solver, task.loss, None, lam=0, fit_intercept=True, tol=wide_paths.TOL)
        return lambda count: solve_path(solver(n_threads=count), task.X, task.y, l1s=100)

    cases = [("imdb", "hinge"), ("imdb", "logistic"), ("w8a", "logistic"), ("lending_club", "logistic")]
    makers = {f"{name} x 4, {loss}": partial(stacked, name, loss) for name, loss in [*cases, ("covtype", "hinge")]}
    makers["imdb x 4, hinge, every fourth column free"] = partial(stacked, "imdb", "hinge", 4)
    makers["news20, logistic, one-vs-rest"] = one_vs_rest
    makers |= {
        f"{name}, lasso path": partial(lasso_path, name) for name in ("500 x 20,000", "3,000 x 10,000 genotypes")
    }
    rows = [["fit", "one thread (s)", "two threads (s)", "gain", "gain of separate fits"]]
    with ThreadPoolExecutor(2) as pool:
        for name, make in makers.items():
            fit = make()
            runs = partial(fit, 1), partial(fit, 2), lambda fit=fit: list(pool.map(fit, (1, 1)))
            one, two, separate = map(min, zip(*([best_time(run, 1)[0] for run in runs] for _ in range(3))))
            rows.append([name, f"{one:.2g}", f"{two:.2g}", f"{one / two:.2f}x", f"{2 * one / separate:.2f}x"])
    return rows


def ratios() -> list[list[str]]:
    fit = measurements.make_fit("covtype", "logistic")
    with ThreadPoolExecutor(2) as pool:
        together = best_time(lambda: [job.result() for job in [pool.submit(fit), pool.submit(fit)]], 5)[0]
    figures = [
        ("SDCA epoch, w8a padded to 30,000 columns over w8a", measurements.padding_ratio("sdca")),
        ("Pegasos epoch, likewise", measurements.padding_ratio("pegasos")),
        ("gain from two logistic fits of covtype in two Python threads", 2 * best_time(fit, 5)[0] / together),
    ]
    return [["ratio", "measured"], *([what, f"{value:.2f}"] for what, value in figures)]


def paths() -> list[list[str]]:
    def cells(name: str, losses: tuple[str, ...]) -> list[str]:
        return [f"{measurements.path_gain(name, loss):.1f}x" if loss else "" for loss in losses]

    rows = [[name, *cells(name, ("logistic", "squared", ""))] for name in workloads.LABELLED]
    rows += [[name, *cells(name, ("", "squared", ""))] for name in workloads.NUMERIC]
    rows += [[name, *cells(name, ("logistic", "squared", "hinge"))] for name in ("phishing", "w8a", "yeast")]
    return [["data", "logistic", "squared", "hinge"], *rows]


def main() -> None:
    reports = {report.__name__: report for report in (defaults, awkward, scaling, threads, ratios, paths)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=reports, default=list(reports))
    parser.add_argument("--out", type=Path, default=Path())
    options = parser.parse_args()
    if not workloads.is_real("covtype"):
        print("SCOPT_DATA has no public data, so these figures are for made-up data.")
    for name in options.only:
        with threadpool_limits(1):
            text = table(reports[name]())
        print(text, flush=True)
        (options.out / f"{name}.txt").write_text(text)


if __name__ == "__main__":
    main()
