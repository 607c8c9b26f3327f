"""Print the manual's tables other than the race's, and write each to NAME.txt."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks import measurements, workloads
from benchmarks.timing import best_time, table
from threadpoolctl import threadpool_limits


def defaults() -> list[list[str]]:
    def cell(name: str, loss: str, fit_intercept: bool) -> str:
        seconds, solution = best_time(measurements.make_fit(name, loss, fit_intercept=fit_intercept), 1)
        return f"{seconds:.2g}" if solution.converged else "failed"

    losses = measurements.PAPER_LOSSES
    rows = [[name, *(f"{cell(name, a, False)} / {cell(name, a, True)}" for a in losses)] for name in measurements.HARD]
    return [["data", *losses], *rows]


def scaling() -> list[list[str]]:
    rows = [["data", "copies", "non-zeros", "X (MB)", "seconds", "peak beyond X (MB)"]]
    for name, loss, sizes in [
        ("covtype", "logistic", (1, 3, 10)),
        ("imdb", "logistic", (1, 3, 10)),
        ("news20", "softmax", (1,)),
    ]:
        for copies in sizes:
            X, y, signs = measurements.stacked(name, copies)
            fit = partial(measurements.make_solver(loss, signs, lam=copies / len(y)).solve, X, y)
            size, extra = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes, measurements.extra_memory(fit)
            figures = f"{X.nnz:,}", f"{size / 1e6:.0f}", f"{best_time(fit)[0]:.2g}", f"{extra / 1e6:.0f}"
            rows.append([f"{name}, {loss}", str(copies), *figures])
    return rows


def ratios() -> list[list[str]]:
    fit = measurements.make_fit("covtype", "logistic")
    with ThreadPoolExecutor(2) as pool:
        together = best_time(lambda: [job.result() for job in [pool.submit(fit), pool.submit(fit)]], 5)[0]
    figures = [
        ("SDCA epoch, w8a padded to 30,000 columns over w8a", measurements.padding_ratio("sdca")),
        ("Pegasos epoch, likewise", measurements.padding_ratio("pegasos")),
        ("gain from n_threads=2, covtype logistic", measurements.thread_gain()),
        ("gain from two such fits in two Python threads", 2 * best_time(fit, 5)[0] / together),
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
    reports = {report.__name__: report for report in (defaults, scaling, ratios, paths)}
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
