"""The objective's distance from the optimum against epochs: SC-SDCA and SC-Pegasos on the smoothed hinge."""

import lzma
import warnings
from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import data_file, make_parser, publish
from sklearn.datasets import load_svmlight_file
from sklearn.preprocessing import maxabs_scale
from tqdm import tqdm

from scopt import ConvergenceWarning, Solver
from scopt.losses import SmoothHinge

FILES = {"covtype": "covtype.binary.libsvm.xz", "w8a": "w8a.libsvm.xz", "phishing": "phishing.libsvm.xz"}
GAMMA, RESOLUTION = 0.01, 1e-11


def curve(solver, X, y, epochs, **settings):
    """{epoch: the objective of what the solver would return then}."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # tol=0 is meant to use the whole budget
        history = replace(solver, tol=0, max_epochs=epochs, **settings).solve(X, y).history
    return {record.epoch: record.primal for record in history}


def tail_average(solver, X, y, epochs):
    """The theorem's answer: after T epochs, the mean of the iterates since T/2. Each T needs a run of its own."""
    ends = sorted({max(round(share * epochs), 1) for share in (0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1)})
    return {
        end: curve(solver, X, y, end, algorithm="sdca", shrinking=False, average_from=end // 2)[end] for end in ends
    }


def sdca_as_printed(X, y, signs, epochs):
    """An independent check in plain NumPy, with the paper's own choices: independent draws of a row, and the step in
    closed form, sized by the longest row. Return the objective of the last iterate, and of the tail average."""
    X, y, n, rng = X.toarray(), np.where(y == y.max(), 1.0, -1.0), len(y), np.random.default_rng(0)
    rows, longest = X * y[:, None], np.square(X).sum(axis=1).max()
    alpha, (v, w, total) = np.zeros(n), np.zeros((3, X.shape[1]))

    def loss(shortfall):
        slope = np.clip(shortfall / GAMMA, 0, 1)
        return slope * (shortfall - GAMMA / 2 * slope)

    for step, i in enumerate(rng.integers(n, size=epochs * n)):
        shortfall = 1 - rows[i] @ w
        best = min(max(shortfall / GAMMA, 0), 1)
        if way := best - alpha[i]:
            gap = way * (shortfall - GAMMA / 2 * (best + alpha[i]))
            change = way * min((GAMMA / 2 + gap / way**2) / (GAMMA + longest), 1)
            alpha[i] += change
            v += change * rows[i]  # lam n is 1
            w = np.where(signs * v < 0, 0, v)
        if step >= epochs // 2 * n:
            total += w
    return [own @ own / (2 * n) + loss(1 - rows @ own).mean() for own in (w, total / ((epochs - epochs // 2) * n))]


METHODS = {
    "SDCA, last iterate": partial(curve, algorithm="sdca", shrinking=False),
    "SDCA, mean of the second half": tail_average,
    "SDCA, mean of all": partial(curve, algorithm="sdca", shrinking=False, average_from=0),
    "SDCA with shrinking, last iterate": partial(curve, algorithm="sdca"),
    "Pegasos, k=10": partial(curve, algorithm="pegasos", batch_size=10),
    "Pegasos, k=100": partial(curve, algorithm="pegasos", batch_size=100),
}

parser = make_parser(__doc__)
parser.add_argument("--epochs", type=int, default=100)
parser.add_argument("--data", nargs="+", choices=FILES, default=list(FILES))
options = parser.parse_args()
paths = {name: data_file(FILES[name]) for name in options.data}

figure, panels = plt.subplots(
    1, len(paths), figsize=(max(3.2 * len(paths), 9), 4.2), squeeze=False, layout="constrained"
)
final = {}
for ax, (name, path) in zip(panels[0], paths.items()):
    with lzma.open(path) as file:
        X, y = load_svmlight_file(file, zero_based=False)
    X = maxabs_scale(X) if name == "covtype" else X
    signs = np.sign(X.T @ (y - y.mean()))  # that of each feature's covariance with the label; every third is free
    signs[::3] = 0
    solver = Solver(SmoothHinge(GAMMA), signs=signs)  # lam is 1/n
    optimum = replace(solver, tol=1e-11).solve(X, y).dual

    curves = {method: run(solver, X, y, options.epochs) for method, run in tqdm(METHODS.items(), desc=name)}
    for method, objectives in curves.items():
        excess = np.maximum(np.subtract([*objectives.values()], optimum), RESOLUTION)
        ax.semilogy([*objectives], excess, label=method, marker="." if METHODS[method] is tail_average else None)
    last = {method: objectives[options.epochs] for method, objectives in curves.items()}
    last["Pegasos, k=10, after as many steps as k=100"] = curves["Pegasos, k=10"][options.epochs // 10]
    if name == "phishing":  # small enough for a loop in Python
        printed = sdca_as_printed(X, y, signs, options.epochs)
        last |= zip(("SDCA as printed, last iterate", "SDCA as printed, mean of the second half"), printed)
    final[name] = {method: max(objective - optimum, RESOLUTION) for method, objective in last.items()}
    ax.set(title=name, xlabel="epochs")
panels[0, 0].set_ylabel("objective minus optimum")
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)

heading = f"Objective minus optimum after {options.epochs} epochs (resolved down to 1e-11)\n"
publish("convergence", heading + pd.DataFrame(final).to_string(float_format="%.1e", na_rep=""), figure, options.out)
