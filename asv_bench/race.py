"""Race scopt against the fastest peer on every workload; print the table and draw it. The method is in the manual."""

import argparse
import importlib
import re
import statistics
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from benchmarks import measurements, peers, workloads
from benchmarks.peers import Peer, Task
from benchmarks.timing import best_time, in_child, machine, table
from scipy import sparse
from threadpoolctl import threadpool_limits

from scopt import ConvergenceWarning, Solver
from scopt._fit.setup import Setup
from scopt.algorithms.sdca.driver import Ascent
from scopt.problem.start import cold_start

LARGEST_IN_MEAN = 30  # for smooth losses, so that one peer's failure cannot carry a mean
_PACKAGES = (
    "numpy",
    "scipy",
    "scikit-learn",
    "glum",
    "clarabel",
    "skglm",
    "celer",
    "python-glmnet",
    "cyanure",
    "snapml",
)
SWEEPS, SMALL_FITS, ILL_CONDITIONED = "one SDCA sweep", "small fits", "ill-conditioned"


class Entry(NamedTuple):
    label: str
    task: Callable[[], Task]
    peers: Sequence[Peer]


class Race(NamedTuple):
    title: str
    entries: Sequence[Entry]
    smooth: bool = True


def on_workloads(
    entrants: dict[str, Sequence[Peer]], names: Sequence[str], signed: bool = True, intercept: bool = False
) -> list[Entry]:
    def task(loss: str, name: str) -> Task:
        X, y, signs = workloads.load(name)
        return Task(loss, X, y, signs if signed else None, intercept)

    return [Entry(f"{loss}, {name}", partial(task, loss, name), entrants[loss]) for loss in entrants for name in names]


def on_tables(kinds: Sequence[str], tables: Sequence[str], entrants: Sequence[Peer], *others: str) -> list[Entry]:
    names = [*(table + suffix for table in tables for suffix in ("", "_std")), *others]
    return [
        Entry(f"{kind}, {name}" if len(kinds) > 1 else name, partial(measurements.table_task, kind, name), entrants)
        for kind in kinds
        for name in names
    ]


def made_up(shapes: Sequence[tuple[int, ...]], peer: Peer) -> list[Entry]:
    return [Entry(" x ".join(map(str, shape)), partial(measurements.mixture_task, *shape), [peer]) for shape in shapes]


def with_constraints(smooth: bool, peer: Peer) -> list[Entry]:
    return [Entry(name, partial(measurements.constrained_task, name, smooth), [peer]) for name in workloads.ORDERED]


def ill_conditioned() -> list[Entry]:
    others = {"spectra": [peers.LBFGSB], "blurred": [peers.LBFGSB], "exact": [peers.PLAIN_NNLS, peers.LBFGSB]}
    return [
        Entry(name, task, [peers.CLARABEL_SQUARES, *others.get(name.split()[0].rstrip(","), [])])
        for name, task in measurements.ILL_CONDITIONED.items()
    ]


_SQUARED_PEERS = [peers.NNLS, peers.LBFGSB, peers.LSQ_LINEAR, peers.GLUM]
_LOGISTIC_PEERS = [peers.LIBLINEAR_DUAL, peers.LIBLINEAR_PRIMAL, peers.NEWTON_CHOLESKY, peers.SKLEARN_LBFGS]
_LOGISTIC_PEERS += [peers.CYANURE, peers.SNAP_DUAL, peers.SNAP_PRIMAL, peers.NEWTON_CG, peers.SAG, peers.SAGA]
_UNSIGNED = {"hinge": [peers.LIBLINEAR_HINGE, peers.SNAP_DUAL], "logistic": _LOGISTIC_PEERS}
_SMOOTH = {"smooth_hinge": [peers.LBFGSB], "logistic": [peers.LBFGSB, peers.GLUM], "squared": _SQUARED_PEERS}
_SHARP = {"sharp_hinge": [peers.LBFGSB]}
RACES = [
    Race("tables, logistic", on_tables(["signs"], workloads.LABELLED, [peers.GLUM, peers.LBFGSB])),
    Race("tables, squared", on_tables(["signs"], workloads.NUMERIC, [peers.NNLS])),
    Race("tables, elastic net", on_tables(["net 0.1", "net 0.01"], list(workloads.TABLES), peers.ELASTIC_NETS, "imdb")),
    Race("tables, lasso path", on_tables(["path"], list(workloads.TABLES), [peers.GLMNET], "imdb")),
    Race(
        "tables, log link",
        [Entry(name, partial(measurements.pricing_task, name), [peers.GLUM]) for name in workloads.PRICING],
    ),
    Race("constraints, smooth", with_constraints(True, peers.CLARABEL_CONSTRAINED)),
    Race("constraints, a kink", with_constraints(False, peers.CLARABEL_CONSTRAINED), smooth=False),
    Race("constraints, against glum", with_constraints(True, peers.GLUM_CONSTRAINED)),
    Race("mixtures", made_up([(30, 40), (500, 20), (200, 2000)], peers.CLARABEL_SQUARES)),
    Race(ILL_CONDITIONED, ill_conditioned()),
    Race("many targets", made_up([(100, 8, 5000), (800, 30, 2000)], peers.NNLS_LOOP)),
    Race("large, smooth losses", on_workloads(_SMOOTH, workloads.BINARY)),
    Race("large, smooth, intercept", on_workloads(_SMOOTH, workloads.BINARY, intercept=True)),
    Race("large, gamma 0.01", on_workloads(_SHARP, workloads.BINARY)),
    Race("large, gamma 0.01, intercept", on_workloads(_SHARP, workloads.BINARY, intercept=True)),
    Race(
        "large, losses with a kink",
        on_workloads({"hinge": [peers.CLARABEL], "absolute": [peers.CLARABEL]}, workloads.BINARY),
        smooth=False,
    ),
    Race("large, no signs", on_workloads(_UNSIGNED, [*workloads.BINARY, "pixels"], signed=False)),
    Race("multiclass, signs", on_workloads({"softmax": [peers.LBFGSB]}, workloads.MULTICLASS)),
    Race(
        "multiclass, no signs",
        on_workloads({"max_hinge": [peers.CRAMMER_SINGER]}, workloads.MULTICLASS, signed=False),
        smooth=False,
    ),
]


class Row(NamedTuple):
    race: str
    label: str
    ours: float
    peer: str
    theirs: float | None  # None if no peer finished


def qualify(peer: Peer, task: Task, cap: float) -> tuple[float, Callable[[], np.ndarray]] | None:
    """Find the peer's loosest sufficient tolerance and best layout. Trials are forked, so that they can be capped."""
    best, tolerances = None, peer.tolerances
    for layout in peer.layouts:
        X = peers.convert(task.X, layout)
        if X is None:
            continue
        X = X if peer.prepare is None else peer.prepare(task, X)
        for tol in tolerances:
            fit = partial(peer.fit, task, X, tol)

            def trial(fit: Callable[[], np.ndarray] = fit) -> tuple[float, bool]:
                seconds, coef = best_time(fit, 1)
                reached = bool(np.all(task.objective(coef) <= task.goal))
                return min(seconds, best_time(fit)[0]) if reached and seconds < 0.3 else seconds, reached

            outcome = in_child(trial, cap + 1)
            if outcome is None:
                break
            if outcome[1]:
                tolerances, cap = [tol], min(cap, 2 * outcome[0])
                best = (outcome[0], fit) if best is None or outcome[0] < best[0] else best
                break
    return best


def run_row(race: Race, entry: Entry, cap: float) -> Row:
    task = entry.task()
    accuracy = measurements.PATH_TOL if np.ndim(task.l1) else 1e-6
    task.goal = task.objective(measurements.solve_task(task, accuracy / 100)) * (1 + accuracy)
    if task.loss == "squared":  # an exact fit need only reach the rounding error of the sum of squares of y
        task.goal = np.maximum(task.goal, np.finfo(float).eps * task.y.var(axis=0) / 2)
    ours, model = best_time(partial(measurements.solve_task, task))
    if not np.all(task.objective(model) <= task.goal):
        raise RuntimeError(f"scopt missed the goal on {race.title}: {entry.label}")

    qualified, limit = [], cap
    for peer in entry.peers:
        if found := qualify(peer, task, limit):
            qualified.append((*found, peer.name))
            limit = min(limit, 2 * found[0])
    row = Row(race.title, entry.label, ours, f"none within {cap:g} s", None)
    if not qualified:
        return row
    fastest = min(seconds for seconds, _, _ in qualified)
    theirs, winner = min(
        (min(seconds, best_time(fit, 3 if seconds < 1 else 1)[0]) if seconds < 5 else seconds, who)
        for seconds, fit, who in qualified
        if seconds < 1.3 * fastest
    )
    return row._replace(peer=winner, theirs=theirs)


def small_rows() -> Iterator[Row]:
    """Like with like: the same problem, to the same objective, and each side through its own checked interface."""
    rng = np.random.default_rng(0)
    y, X = np.tile([-1.0, 1.0], 5), rng.normal(size=(1000, 8))
    tasks = [Task("hinge", rows + 0.3 * y[:, None], y, None) for rows in rng.normal(size=(200, 10, 10))]
    for task in tasks:
        task.goal = task.objective(measurements.solve_task(task, 1e-8)) * (1 + 1e-6)
    peer = peers.LIBLINEAR_HINGE
    loosest = [
        next(t for t in peer.tolerances if task.objective(peer.fit(task, task.X, t)) <= task.goal) for task in tasks
    ]
    ours, _ = best_time(lambda: [Solver("hinge").solve(task.X, y).gap for task in tasks])
    theirs, _ = best_time(lambda: [peer.fit(task, task.X, tol) for task, tol in zip(tasks, loosest)])
    yield Row(SMALL_FITS, "hinge, 10 x 10", ours / len(tasks), "LinearSVC", theirs / len(tasks))

    y = X @ rng.normal(size=8) + rng.normal(size=1000)
    entry = Entry(
        "squared, 1,000 x 8", lambda: Task("squared", X, y, workloads.marginal_signs(X, y), True), [peers.NNLS]
    )
    yield run_row(Race(SMALL_FITS, [entry]), entry, 1)


def sweep_row(name: str) -> Row:
    """The best of the first three sweeps from a cold start, shuffle included and without shrinking."""
    X, y, signs = workloads.load(name)
    problem = Setup(measurements.make_solver("sharp_hinge", signs), X, y, None).pose()
    sweeper = Ascent(problem, cold_start(problem), seed=0, shrinking=False).sweeper
    ours, _ = min(best_time(lambda: sweeper.run(len(y), -np.inf), 1) for _ in range(3))
    w = np.ones(X.shape[1])
    return Row(SWEEPS, f"sharp_hinge, {name}", ours, "X @ w", best_time(lambda: X @ w)[0])


def rows(pattern: str, cap: float) -> Iterator[Row]:
    for race in RACES:
        yield from (
            run_row(race, each, cap) for each in race.entries if re.search(pattern, f"{race.title}: {each.label}")
        )
    if re.search(pattern, SMALL_FITS):
        yield from small_rows()
    yield from (sweep_row(name) for name in workloads.BINARY if re.search(pattern, f"{SWEEPS}: {name}"))


def speed_ups(results: list[Row]) -> dict[str, tuple[list[float], float]]:
    """By race: each finished row's ratio, and their geometric mean."""
    largest = {race.title: LARGEST_IN_MEAN for race in RACES if race.smooth}
    ratios: dict[str, list[float]] = {}
    for row in results:
        if row.theirs:
            ratios.setdefault(row.race, []).append(row.theirs / row.ours)
    return {
        title: (own, statistics.geometric_mean(np.minimum(own, largest.get(title, np.inf))))
        for title, own in ratios.items()
    }


def report(results: list[Row]) -> str:
    summary = [["race", "rows", "lowest", "geometric mean"]]
    for title, (ratios, mean) in speed_ups(results).items():
        summary.append([title, str(len(ratios)), f"{min(ratios):.3g}x", f"{mean:.3g}x"])
    detail = [["race", "loss, data", "scopt (s)", "fastest peer", "peer (s)", "speed-up"]]
    for row in results:
        theirs = [f"{row.theirs:.3g}", f"{row.theirs / row.ours:.3g}x"] if row.theirs else ["", ""]
        detail.append([row.race, row.label, f"{row.ours:.3g}", row.peer, *theirs])
    real = all(map(workloads.is_real, workloads.BINARY + workloads.MULTICLASS))
    real = real and any(row.race != ILL_CONDITIONED for row in results)
    hardware = machine(*_PACKAGES)
    return f"{table(summary)}\n{table(detail)}\nMeasured on {'public' if real else 'made-up'} data: {hardware}.\n"


def draw(results: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    races = {title: figures for title, figures in speed_ups(results).items() if title != SWEEPS}
    figure = Figure(figsize=(8, 1.2 + 0.36 * len(races)), layout="constrained")
    axes = figure.subplots()
    for place, (ratios, mean) in enumerate(races.values()):
        first = place == 0
        axes.barh(place, mean - 1, left=1, color="C0", alpha=0.35, label="geometric mean" if first else None)
        axes.plot(ratios, [place] * len(ratios), "o", color="C0", markersize=4, label="one row" if first else None)
    axes.set_yticks(range(len(races)), [f"{title}: {mean:.3g}x" for title, (_, mean) in races.items()])
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="times faster than the fastest peer", ylim=(len(races) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}x")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def load_peers() -> None:
    """Import and compile them now, so that no trial pays for it and the thread limit covers them."""
    for module in ("clarabel", "glmnet", "glum", "sklearn.svm", "cyanure.estimators", "snapml"):
        importlib.import_module(module)
    X = np.random.default_rng(0).random((50, 5))
    task = Task("squared", X, X.sum(axis=1), np.ones(5), True, 0.01)
    for peer in peers.ELASTIC_NETS:
        for rows in (np.asfortranarray(X), sparse.csc_matrix(X))[: len(peer.layouts)]:
            peer.fit(task, rows, 1e-4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression for the rows to run, such as 'logistic, w8a'")
    parser.add_argument("--cap", type=float, default=60, help="seconds that one fit of a peer may take")
    parser.add_argument("--out", type=Path, default=Path(), help="folder for race.txt and race.png")
    options = parser.parse_args()
    load_peers()
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", ConvergenceWarning)
    results = []
    with threadpool_limits(1):
        for row in rows(options.only, options.cap):
            print(
                f"{row.race}: {row.label}: {row.ours:.3g} s; {row.peer} {(row.theirs or 0) / row.ours:.3g}x", flush=True
            )
            results.append(row)
    text = report(results)
    print("\n" + text)
    (options.out / "race.txt").write_text(text)
    draw(results, options.out / "race.png")


if __name__ == "__main__":
    main()
