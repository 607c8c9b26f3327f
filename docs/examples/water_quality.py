"""Predict E. coli in streams from ten samples. FecalWater is a stand-in for the paper's river data."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import data_file, make_parser, publish
from scipy.stats import rankdata
from tqdm import trange

from scopt import Solver

SIGNS = {"w_t": +1, "cond": +1, "turb": +1, "ph_above": -1, "ph_below": -1, "do": -1, "flow": -1}
SOLVERS = Solver("hinge", signs=[*SIGNS.values(), 0]), Solver("hinge")  # the last column is a constant


def roc(positive, scores):
    """The chance that a positive outranks a negative. Ties count half."""
    return (rankdata(scores)[positive].mean() - (positive.sum() + 1) / 2) / (~positive).sum()


def prbep(positive, scores):
    """The precision among as many top scores as there are positives. Ties at the cut share its places."""
    count = positive.sum()
    cut = np.sort(scores)[-count]
    return (positive[scores > cut].sum() + (count - (scores > cut).sum()) * positive[scores == cut].mean()) / count


def experiment(X, positive, draws, title):
    """Shape (draws, measure, model)."""
    rng, results = np.random.default_rng(0), []
    for _ in trange(draws, desc=title):
        train, test = np.split(rng.permutation(len(X)), [10])
        spread = np.where(np.ptp(X[train], axis=0) > 0, X[train].std(axis=0), 1)
        scaled = np.column_stack([(X - X[train].mean(axis=0)) / spread, np.ones(len(X))])
        y = np.where(positive[train], 1, -1)  # -1 and +1 also serve when all ten are alike
        scores = [solver.solve(scaled[train], y).decision_function(scaled[test]) for solver in SOLVERS]
        results.append([[measure(positive[test], each) for each in scores] for measure in (roc, prbep)])
    return np.array(results)


parser = make_parser(__doc__)
parser.add_argument("--draws", type=int, default=10_000)
options = parser.parse_args()

water = pd.read_csv(data_file("FecalWater.csv.xz"))
water = water.assign(ph_above=(water.ph - 7).clip(lower=0), ph_below=(7 - water.ph).clip(lower=0))
water = water[[*SIGNS, "ecoli"]].dropna()

figure, panels = plt.subplots(2, 2, figsize=(8, 5), sharex=True, layout="constrained")
rows = []
for axes, (name, level) in zip(panels, {"median": water.ecoli.median(), "500 MPN/100 mL": np.log10(500)}.items()):
    positive = (water.ecoli > level).to_numpy()
    results = experiment(water[list(SIGNS)].to_numpy(), positive, options.draws, name)
    for ax, measure, (signed, free) in zip(axes, ("ROC", "PRBEP"), results.transpose(1, 2, 0)):
        gain = signed - free
        rows.append([name, positive.sum(), measure, signed.mean(), free.mean(), (gain > 0).sum(), (gain < 0).sum()])
        ax.hist(gain, bins=np.arange(-0.525, 0.53, 0.05))
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set(title=f"{measure}, threshold: {name}", ylabel="draws")
figure.supxlabel("with signs minus without (FecalWater, a stand-in)")

table = pd.DataFrame(rows, columns=["threshold", "positives", "measure", "with signs", "without", "better", "worse"])
heading = f"FecalWater (a stand-in): {len(water)} complete rows, {options.draws} draws of 10\n"
publish("water_quality", heading + table.to_string(index=False, float_format="%.3f"), figure, options.out)
