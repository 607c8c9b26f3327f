"""Predict E. coli in streams from ten samples. FecalWater is a stand-in for the paper's river data."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import data_file, make_parser, publish
from joblib import Parallel, delayed
from scipy.stats import rankdata
from sklearn.base import clone
from tqdm import tqdm

from scopt import AdviceWarning, Solver
from scopt.estimators import SignConstrainedClassifierCV

SIGNS = {"w_t": +1, "cond": +1, "turb": +1, "ph_above": -1, "ph_below": -1, "do": -1, "flow": -1}
SOLVERS = Solver("hinge", signs=[*SIGNS.values(), 0]), Solver("hinge")  # the last column is a constant
TUNED = SignConstrainedClassifierCV(signs=[*SIGNS.values()]), SignConstrainedClassifierCV()


def roc(positive, scores):
    """The chance that a positive outranks a negative. Ties count half."""
    return (rankdata(scores)[positive].mean() - (positive.sum() + 1) / 2) / (~positive).sum()


def prbep(positive, scores):
    """The precision among as many top scores as there are positives. Ties at the cut share its places."""
    count = positive.sum()
    cut = np.sort(scores)[-count]
    return (positive[scores > cut].sum() + (count - (scores > cut).sum()) * positive[scores == cut].mean()) / count


def paper_scores(X, positive, train, test):
    """With signs and without."""
    spread = np.where(np.ptp(X[train], axis=0) > 0, X[train].std(axis=0), 1)
    scaled = np.column_stack([(X - X[train].mean(axis=0)) / spread, np.ones(len(X))])
    y = np.where(positive[train], 1, -1)  # -1 and +1 also serve when all ten are alike
    return [solver.solve(scaled[train], y).decision_function(scaled[test]) for solver in SOLVERS]


def tuned_scores(X, positive, train, test):
    """Likewise, from the raw columns. A classifier refuses ten rows that are all alike; that draw ranks nothing."""
    if np.ptp(positive[train].astype(int)) == 0:
        return np.zeros((2, len(test)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AdviceWarning)  # ten rows often seem to contradict the signs
        return [model.fit(X[train], positive[train]).decision_function(X[test]) for model in map(clone, TUNED)]


def one_draw(protocol, X, positive, order):
    """Shape (measure, model)."""
    train, test = np.split(order, [10])
    scores = protocol(X, positive, train, test)
    return [[measure(positive[test], each) for each in scores] for measure in (roc, prbep)]


def experiment(protocol, X, positive, draws, title):
    """Shape (measure, model, draw). Every call has the same draws."""
    rng = np.random.default_rng(0)
    tasks = (delayed(one_draw)(protocol, X, positive, rng.permutation(len(X))) for _ in range(draws))
    return np.transpose(list(tqdm(Parallel(options.jobs, return_as="generator")(tasks), title, draws)), (1, 2, 0))


parser = make_parser(__doc__)
parser.add_argument("--draws", type=int, default=10_000)
parser.add_argument("--tuned-draws", type=int, default=500, help="for the cross-validated classifier, which is slower")
parser.add_argument("--jobs", type=int, default=-1, help="processes")
options = parser.parse_args()

water = pd.read_csv(data_file("FecalWater.csv.xz"))
water = water.assign(ph_above=(water.ph - 7).clip(lower=0), ph_below=(7 - water.ph).clip(lower=0))
water = water[[*SIGNS, "ecoli"]].dropna()

figure, panels = plt.subplots(2, 2, figsize=(9, 5.2), sharex=True, layout="constrained")
rows = []
for axes, (name, level) in zip(panels, {"median": water.ecoli.median(), "500 MPN/100 mL": np.log10(500)}.items()):
    positive = (water.ecoli > level).to_numpy()
    X, few = water[list(SIGNS)].to_numpy(), min(options.draws, options.tuned_draws)
    paper = experiment(paper_scores, X, positive, options.draws, name)
    tuned = experiment(tuned_scores, X, positive, few, f"{name}, cross-validated")
    for ax, measure, own_paper, own_tuned in zip(axes, ("ROC", "PRBEP"), paper, tuned):
        results = [("hinge", own_paper), *[("hinge", own_paper[:, :few])] * (few < options.draws), ("CV", own_tuned)]
        for model, (signed, free) in results:
            counts = (signed > free).sum(), (signed < free).sum()
            rows.append([name, measure, model, len(signed), signed.mean(), free.mean(), *counts])
        for model, (signed, free) in (("hinge, as in the paper", own_paper), ("cross-validated", own_tuned)):
            shares = np.full(len(signed), 1 / len(signed))
            ax.hist(signed - free, np.arange(-0.525, 0.53, 0.05), weights=shares, histtype="step", label=model)
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set(title=f"{measure}, threshold: {name} ({positive.sum()} above)", ylabel="share of draws")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
figure.supxlabel("with signs minus without (FecalWater, a stand-in)")

table = pd.DataFrame(
    rows, columns=["threshold", "measure", "model", "draws", "with signs", "without", "better", "worse"]
)
heading = f"FecalWater (a stand-in): {len(water)} complete rows, ten of them in each draw\n"
publish("water_quality", heading + table.to_string(index=False, float_format="%.3f"), figure, options.out)
