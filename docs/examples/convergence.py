"""The objective's distance from the optimum against epochs: SC-SDCA and SC-Pegasos on the smoothed hinge."""

import lzma
import warnings
from dataclasses import replace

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
METHODS = {
    "SDCA": {"algorithm": "sdca", "shrinking": False},
    "SDCA, shrinking": {"algorithm": "sdca"},
    "Pegasos, k=10": {"algorithm": "pegasos", "batch_size": 10},
    "Pegasos, k=100": {"algorithm": "pegasos", "batch_size": 100},
}

parser = make_parser(__doc__)
parser.add_argument("--epochs", type=int, default=100)
parser.add_argument("--data", nargs="+", choices=FILES, default=list(FILES))
options = parser.parse_args()
paths = {name: data_file(FILES[name]) for name in options.data}

figure, panels = plt.subplots(1, len(paths), figsize=(3.2 * len(paths), 3.6), squeeze=False, layout="constrained")
final = {}
for ax, (name, path) in zip(panels[0], paths.items()):
    with lzma.open(path) as file:
        X, y = load_svmlight_file(file, zero_based=False)
    X = maxabs_scale(X) if name == "covtype" else X
    signs = np.sign(X.T @ (y - y.mean()))  # that of each feature's covariance with the label; every third is free
    signs[::3] = 0
    solver = Solver(SmoothHinge(gamma=0.01), signs=signs)  # lam is 1/n
    optimum = replace(solver, tol=1e-11).solve(X, y).dual

    final[name] = {}
    for method, settings in tqdm(METHODS.items(), desc=name):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # tol=0 is meant to use the whole budget
            history = replace(solver, tol=0, max_epochs=options.epochs, **settings).solve(X, y).history
        excess = [max(record.primal - optimum, 1e-11) for record in history]
        ax.semilogy([record.epoch for record in history], excess, label=method)
        final[name][method] = excess[-1]
    ax.set(title=name, xlabel="epochs")
panels[0, 0].set_ylabel("objective minus optimum")
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)

heading = f"Objective minus optimum after {options.epochs} epochs (resolved down to 1e-11)\n"
publish("convergence", heading + pd.DataFrame(final).to_string(float_format="%.1e"), figure, options.out)
