"""Race scopt against the fastest peer on every workload; print the table and draw it. The method is in the manual."""

import argparse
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
from threadpoolctl import threadpool_limits

from scopt import ConvergenceWarning, Solver
from scopt.algorithms.sdca.driver import Ascent
from scopt.problem.start import cold_start


class Race(NamedTuple):
    title: str
    signed: bool
    entrants: dict[str, Sequence[Peer]]  # by loss
    workloads: Sequence[str]
    target: str


RACES = [
    Race(
        "signs, smooth losses",
        True,
        {
            "smooth_hinge": [peers.LBFGSB],
            "logistic": [peers.LBFGSB, peers.GLUM],
            "squared": [peers.NNLS, peers.LBFGSB, peers.LSQ_LINEAR, peers.GLUM],
        },
        workloads.BINARY,
        "every row 2x, mean 8x",
    ),
    Race(
        "signs, losses with a kink",
        True,
        {"hinge": [peers.CLARABEL], "absolute": [peers.CLARABEL]},
        workloads.BINARY,
        "every row 20x, mean 50x",
    ),
    Race(
        "no signs",
        False,
        {
            "hinge": [peers.LIBLINEAR_HINGE],
            "logistic": [peers.LIBLINEAR_DUAL, peers.LIBLINEAR_PRIMAL, peers.NEWTON_CHOLESKY],
        },
        workloads.BINARY,
        "every row 1x, mean 2x",
    ),
    Race("multiclass, signs", True, {"softmax": [peers.LBFGSB]}, workloads.MULTICLASS, "dna 3x, news20 8x"),
    Race("multiclass, no signs", False, {"max_hinge": [peers.CRAMMER_SINGER]}, workloads.MULTICLASS, "every row 2x"),
]


class Row(NamedTuple):
    race: str
    label: str
    ours: float
    peer: str
    theirs: float | None  # None if no peer finished
    target: str


def qualify(peer: Peer, task: Task, cap: float) -> tuple[float, Callable[[], np.ndarray]] | None:
    """Find the peer's loosest sufficient tolerance and best layout. Trials are forked, so that they can be capped."""
    best, tolerances = None, peer.tolerances
    for layout in peer.layouts:
        X = peers.convert(task.X, layout)
        for tol in tolerances if X is not None else ():
            fit = partial(peer.fit, task, X, tol)

            def trial(fit: Callable[[], np.ndarray] = fit) -> tuple[float, float]:
                seconds, coef = best_time(fit, 1)
                return min(seconds, best_time(fit)[0]) if seconds < 0.3 else seconds, task.objective(coef)

            outcome = in_child(trial, cap + 1)
            if outcome is None:
                break
            if outcome[1] <= task.goal:
                tolerances, cap = [tol], min(cap, 2 * outcome[0])
                best = (outcome[0], fit) if best is None or outcome[0] < best[0] else best
                break
    return best


def run_row(race: Race, loss: str, name: str, cap: float) -> Row:
    X, y, signs = workloads.load(name)
    task = Task(loss, X, y, signs if race.signed else None)
    solver = partial(measurements.make_solver, loss, task.signs)
    task.goal = task.objective(solver(tol=1e-8).solve(X, y).coef) * (1 + 1e-6)
    ours, solution = best_time(lambda: solver().solve(X, y))
    if not (solution.converged and task.objective(solution.coef) <= task.goal):
        raise RuntimeError(f"scopt missed the goal on {name} with the {loss} loss")

    qualified, limit = [], cap
    for peer in race.entrants[loss]:
        if found := qualify(peer, task, limit):
            qualified.append((*found, peer.name))
            limit = min(limit, 2 * found[0])
    row = Row(race.title, f"{loss}, {name}", ours, f"none within {cap:g} s", None, race.target)
    if not qualified:
        return row
    fastest = min(seconds for seconds, _, _ in qualified)
    theirs, winner = min((best_time(fit)[0], who) for seconds, fit, who in qualified if seconds < 1.3 * fastest)
    return row._replace(peer=winner, theirs=theirs)


def tiny_row() -> Row:
    """Both sides use their default tolerance; LinearSVC's is the looser."""
    from sklearn.svm import LinearSVC

    rng = np.random.default_rng(0)
    y = np.tile([-1.0, 1.0], 5)
    tables = rng.normal(size=(10_000, 10, 10)) + 0.3 * y[:, None]
    signs = np.ones(10)
    ours, _ = best_time(lambda: [Solver("hinge", signs=signs).solve(X, y).gap for X in tables])
    theirs, _ = best_time(lambda: [LinearSVC(loss="hinge", fit_intercept=False).fit(X, y).coef_ for X in tables])
    return Row("10,000 small fits", "hinge, 10 x 10", ours, "LinearSVC", theirs, "3x")


def sweep_row(name: str) -> Row:
    """The best of the first three sweeps from a cold start, shuffle included and without shrinking."""
    X, y, signs = workloads.load(name)
    solver = measurements.make_solver("smooth_hinge", signs)
    problem = solver._pose(solver._read(X, y, None))
    sweeper = Ascent(problem, cold_start(problem), seed=0, shrinking=False).sweeper
    ours, _ = best_time(lambda: sweeper.run(len(y), -np.inf))
    w = np.ones(X.shape[1])
    return Row("one SDCA sweep", f"smooth_hinge, {name}", ours, "X @ w", best_time(lambda: X @ w)[0], "every row 0.33x")


def rows(pattern: str, cap: float) -> Iterator[Row]:
    for race in RACES:
        for loss in race.entrants:
            yield from (
                run_row(race, loss, name, cap)
                for name in race.workloads
                if re.search(pattern, f"{race.title}: {loss}, {name}")
            )
    if re.search(pattern, "10,000 small fits"):
        yield tiny_row()
    yield from (sweep_row(name) for name in workloads.BINARY if re.search(pattern, f"one SDCA sweep: {name}"))


def report(results: list[Row]) -> str:
    summary = [["race", "target", "lowest", "geometric mean"]]
    for title, target in {row.race: row.target for row in results}.items():
        if ratios := [row.theirs / row.ours for row in results if row.race == title and row.theirs]:
            summary.append([title, target, f"{min(ratios):.3g}x", f"{statistics.geometric_mean(ratios):.3g}x"])
    detail = [["race", "loss, data", "scopt (s)", "fastest peer", "peer (s)", "speed-up"]]
    for row in results:
        theirs = [f"{row.theirs:.3g}", f"{row.theirs / row.ours:.3g}x"] if row.theirs else ["", ""]
        detail.append([row.race, row.label, f"{row.ours:.3g}", row.peer, *theirs])
    real = all(map(workloads.is_real, workloads.BINARY + workloads.MULTICLASS))
    hardware = machine("numpy", "scipy", "scikit-learn", "glum", "cvxpy", "clarabel")
    return f"{table(summary)}\n{table(detail)}\nMeasured on {'public' if real else 'made-up'} data: {hardware}.\n"


def draw(results: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    finished = [row for row in results if row.theirs and row.race != "one SDCA sweep"]
    figure = Figure(figsize=(8, 1.5 + 0.2 * len(finished)), layout="constrained")
    axes = figure.subplots()
    for title in dict.fromkeys(row.race for row in finished):
        ratios = {place: row.theirs / row.ours for place, row in enumerate(finished) if row.race == title}
        axes.barh(list(ratios), np.array(list(ratios.values())) - 1, left=1, label=title)
        for place, ratio in ratios.items():
            axes.text(1.04 * max(ratio, 1), place, f"{ratio:.3g}x {finished[place].peer}", size=7, va="center")
    axes.set_yticks(range(len(finished)), [row.label for row in finished], size=8)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="times faster than the fastest peer", ylim=(len(finished), -1))
    axes.set_xlim(right=3 * axes.get_xlim()[1])
    axes.xaxis.set_major_formatter("{x:g}x")
    figure.legend(loc="outside upper center", ncols=3, fontsize=8, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression for the rows to run, such as 'logistic, w8a'")
    parser.add_argument("--cap", type=float, default=60, help="seconds that one fit of a peer may take")
    parser.add_argument("--out", type=Path, default=Path(), help="folder for race.txt and race.png")
    options = parser.parse_args()
    import cvxpy  # noqa: F401 (loaded now, so that no trial pays for it and the thread limit covers it)
    import glum  # noqa: F401
    import sklearn.svm  # noqa: F401

    warnings.simplefilter("ignore")
    warnings.simplefilter("error", ConvergenceWarning)
    results = []
    with threadpool_limits(1):
        for row in rows(options.only, options.cap):
            print(f"{row.race}: {row.label}: {row.ours:.3g} s; {row.peer} {row.theirs or ''}", flush=True)
            results.append(row)
    text = report(results)
    print("\n" + text)
    (options.out / "race.txt").write_text(text)
    draw(results, options.out / "race.png")


if __name__ == "__main__":
    main()
