"""Fit on a two-worker Dask cluster on this machine: rounds, traffic, time and memory. Linux only.

Both the cluster and the single process hold the data in memory before the clock starts.
"""

import argparse
import pickle
import re
import tempfile
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
from benchmarks import measurements
from benchmarks.timing import best_time, in_child, table
from distributed import Client, LocalCluster, wait
from scipy import sparse

from scopt.distributed.blocks import DaskBlocks

CASES = [
    ("covtype", 10, 10, "logistic"),
    ("covtype", 10, 10, "sharp_hinge"),
    ("imdb", 1, 2, "logistic"),
    ("imdb", 1, 2, "hinge"),
]


def peak_megabytes() -> float:
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def write_blocks(folder: Path, name: str, copies: int, count: int, loss: str) -> tuple:
    """Also times the same fit in memory. Returns (shapes, solver, that time, its objective)."""
    X, y, signs = measurements.stacked(name, copies)
    pieces = np.array_split(np.random.default_rng(0).permutation(len(y)), count)
    for number, rows in enumerate(pieces):
        sparse.save_npz(folder / f"X{number}.npz", X[rows], compressed=False)
        np.save(folder / f"y{number}.npy", y[rows])
    solver = measurements.make_solver(loss, signs, lam=copies / len(y))
    seconds, solution = best_time(partial(solver.solve, X, y), 2)
    return [(len(rows), X.shape[1]) for rows in pieces], solver, seconds, solution.primal


def measure(folder: Path, shapes: list[tuple[int, int]], solver, alone: float, objective: float) -> dict[str, str]:
    def lazy(read, pattern: str, shapes: list, meta):
        paths = (str(folder / pattern.format(number)) for number in range(len(shapes)))
        return da.concatenate([da.from_delayed(dask.delayed(read)(p), s, meta=meta) for p, s in zip(paths, shapes)])

    def load(*arrays):
        wait(held := dask.persist(*arrays))
        return held

    X = lazy(sparse.load_npz, "X{}.npz", shapes, sparse.csr_matrix((0, 0)))
    y = lazy(np.load, "y{}.npy", [shape[:1] for shape in shapes], np.empty(0))

    def counted(method):
        return lambda *arguments: rounds.append(loopback_bytes()) or method(*arguments)

    rounds = []
    for name in ("run", "total", "gather"):
        setattr(DaskBlocks, name, counted(getattr(DaskBlocks, name)))
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        client.run(pickle.loads, pickle.dumps(solver))  # imports scopt, which is not what is being timed
        loading, (X, y) = best_time(lambda: load(X, y), 1)
        idle, sent = peak_megabytes(), loopback_bytes()
        seconds, solution = best_time(partial(solver.solve, X, y), 1)
        traffic, total, peak = np.diff([*rounds, loopback_bytes()]), loopback_bytes() - sent, peak_megabytes()
        workers = client.run(peak_megabytes).values()
        seconds = min(seconds, best_time(partial(solver.solve, X, y), 1)[0])
    assert solution.converged and abs(solution.primal - objective) <= 1e-6 * objective
    return {
        "rows": f"{X.shape[0]:,}",
        "blocks": str(len(shapes)),
        "files (MB)": f"{sum(path.stat().st_size for path in folder.glob('*.np?')) / 1e6:.0f}",
        "algorithm": solution.algorithm,
        "epochs": str(solution.n_epochs),
        "rounds": str(len(traffic)),
        "median traffic per round (kB)": f"{np.median(traffic) / 1e3:.0f}",
        "all traffic (MB)": f"{total / 1e6:.0f}",
        "seconds to read the files": f"{loading:.3g}",
        "seconds to fit": f"{seconds:.3g}",
        "seconds in one process": f"{alone:.3g}",
        "peak per worker (MB)": ", ".join(f"{own:.0f}" for own in workers),
        "client and scheduler, before and peak (MB)": f"{idle:.0f}, {peak:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path())
    options, columns = parser.parse_args(), {}
    for name, copies, count, loss in CASES:
        with tempfile.TemporaryDirectory() as folder:  # each stage has a process of its own, and so its own peak
            written = in_child(partial(write_blocks, Path(folder), name, copies, count, loss), 1800)
            columns[f"{name} x {copies}, {loss}"] = in_child(partial(measure, Path(folder), *written), 1800)
    rows = [[key, *(column[key] for column in columns.values())] for key in next(iter(columns.values()))]
    text = table([["measure", *columns], *rows])
    print(text)
    (options.out / "cluster.txt").write_text(text)


if __name__ == "__main__":
    main()
