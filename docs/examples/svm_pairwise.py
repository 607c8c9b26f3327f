"""Predict what yeast proteins do from their alignment scores. The proteins and labels are stand-ins for the paper's."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import data_file, data_folder, make_parser, publish
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer, StandardScaler
from tqdm import tqdm

from scopt.pairwise import PairwiseClassifier, smith_waterman

PREPARATIONS = {
    "log, centred": make_pipeline(FunctionTransformer(np.log1p), StandardScaler(with_std=False), Normalizer()),
    "root, centred": make_pipeline(FunctionTransformer(np.sqrt), StandardScaler(with_std=False), Normalizer()),
    "raw": Normalizer(),
}


def alignment_scores(proteins, candidates, cache):
    """All pairs, from the first file that has these proteins; otherwise aligned now, and cached."""
    for path in filter(Path.exists, candidates):
        with np.load(path) as stored:
            places = pd.Index(stored["orf"]).get_indexer(proteins.orf)
            if (places >= 0).all():
                return stored["scores"][np.ix_(places, places)].astype(float)
    sequences, scores = proteins.sequence.tolist(), np.zeros((len(proteins), len(proteins)))
    for first in tqdm(range(0, len(sequences), 20), desc="aligning"):  # the matrix is symmetric
        scores[first : first + 20, first:] = smith_waterman(sequences[first : first + 20], sequences[first:])
    scores = np.maximum(scores, scores.T)
    cache.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(cache, scores=scores, orf=proteins.orf.to_numpy(dtype=str))
    return scores


def macro_roc(model, X, Y):
    both = np.ptp(Y, axis=0) > 0
    return roc_auc_score(Y[:, both], model.decision_function(X)[:, both])


parser = make_parser(__doc__)
parser.add_argument("--splits", type=int, default=10)
parser.add_argument("--proteins", type=int, help="use only this many")
parser.add_argument("--cache", type=Path, default=Path("yeast_sw.npz"))
parser.add_argument("--align", action="store_true", help="ignore the matrix in the data folder")
options = parser.parse_args()

proteins = pd.read_csv(data_file("yeast_proteins.tsv.xz"), sep="\t", keep_default_na=False, nrows=options.proteins)
labels = proteins.process.str.get_dummies("|")
labels = labels[labels.sum().nlargest(12).index]
stored = [options.cache] if options.align else [options.cache, data_folder() / "yeast_sw.npz"]
S, Y = alignment_scores(proteins, stored, options.cache), labels.to_numpy()

rocs, choices = {True: [], False: []}, []
halves = ShuffleSplit(options.splits, test_size=0.5, random_state=0).split(S)
for train, test in tqdm(halves, total=options.splits, desc="splits"):
    grid = {"preprocessor": list(PREPARATIONS.values()), "lam": np.array([10, 1, 0.1]) / len(train)}
    for constrained, results in rocs.items():
        # Each model chooses from the same grid, on a third of the training half.
        model = PairwiseClassifier(constrained=constrained, tol=1e-3)
        search = GridSearchCV(model, grid, scoring=macro_roc, cv=ShuffleSplit(1, test_size=1 / 3, random_state=0))
        scores = search.fit(S[np.ix_(train, train)], Y[train]).decision_function(S[np.ix_(test, train)])
        results.append(roc_auc_score(Y[test], scores, average=None))
        name = list(PREPARATIONS)[grid["preprocessor"].index(search.best_params_["preprocessor"])]
        lam = f"{search.best_params_['lam'] * len(train):g}/n"
        choices.append(("with signs" if constrained else "without", name, lam))

signed, free = np.array(rocs[True]), np.array(rocs[False])
gain = signed - free
table = pd.DataFrame({"with signs": signed.mean(0), "without": free.mean(0), "gain": gain.mean(0)}, labels.columns)
table.loc["mean"] = table.mean()
table["sd of gain"] = [*gain.std(axis=0), gain.mean(axis=1).std()]
chosen = pd.DataFrame(choices, columns=["model", "preparation", "lam"]).value_counts().sort_index().to_string()

figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
ax.errorbar(table["gain"], table.index, xerr=table["sd of gain"], fmt="o")
ax.axvline(0, color="black", linewidth=0.8)
ax.set(xlabel="ROC with signs minus without", title="Yeast (a stand-in): mean and sd over splits")
ax.invert_yaxis()
heading = f"Test ROC on {len(S)} yeast proteins (a stand-in), {options.splits} half splits"
text = f"{heading}\n{table.to_string(float_format='%.3f')}\n\nSettings chosen, in number of splits\n{chosen}"
publish("svm_pairwise", text, figure, options.out)
