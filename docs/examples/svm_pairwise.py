"""Predict what yeast proteins do from their alignment scores. The proteins and labels are stand-ins for the paper's."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import data_file, data_folder, make_parser, publish
from joblib import Parallel, delayed
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.preprocessing import Normalizer, normalize
from tqdm import tqdm

from scopt.pairwise import PairwiseClassifier, evalue_similarity, smith_waterman

LAMS_TIMES_N = 10, 1, 0.1, 0.01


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


def one_split(S, Y, train, test, constrained):
    """(each task's test ROC, n times the lam chosen, the share of the squared coefficients that has the wrong sign)."""
    model = PairwiseClassifier(constrained=constrained, preprocessor=Normalizer(), fit_intercept=False, tol=1e-3)
    grid, third = {"lam": np.divide(LAMS_TIMES_N, len(train))}, ShuffleSplit(1, test_size=1 / 3, random_state=0)
    search = GridSearchCV(model, grid, scoring=macro_roc, cv=third).fit(S[np.ix_(train, train)], Y[train])
    rocs = roc_auc_score(Y[test], search.decision_function(S[np.ix_(test, train)]), average=None)
    agreement = search.best_estimator_.coef_ * (2 * Y[train].T - 1)
    return rocs, LAMS_TIMES_N[search.best_index_], np.square(agreement.clip(max=0)).sum() / np.square(agreement).sum()


def experiment(name, S, Y, splits, tasks):
    """(the table of ROCs, lines about the whole)."""
    fits = (delayed(one_split)(S, Y, *split, constrained) for split in splits for constrained in (True, False))
    results = Parallel(options.jobs, prefer="threads", return_as="generator")(fits)
    rocs, lams, wrong = map(np.array, zip(*tqdm(results, name, 2 * len(splits))))
    signed, free = rocs[::2], rocs[1::2]
    gain, train = signed - free, splits[0][0]
    table = pd.DataFrame({"with signs": signed.mean(0), "without": free.mean(0), "gain": gain.mean(0)}, tasks)
    table.loc["mean"] = table.mean()
    table["sd of gain"] = [*gain.std(axis=0), gain.mean(axis=1).std()]
    return table, {
        "tasks where signs gain, on average": f"{(gain.mean(axis=0) > 0).sum()} of {len(tasks)}",
        "splits where signs gain, on average": f"{(gain.mean(axis=1) > 0).sum()} of {len(splits)}",
        "n lam chosen with signs (splits)": tally(lams[::2]),
        "n lam chosen without (splits)": tally(lams[1::2]),
        "own similarity over the row's norm, median": f"{np.median(normalize(S[np.ix_(train, train)]).diagonal()):.2f}",
        "wrong-signed share of the free model's |w|^2": f"{wrong[1::2].mean():.3f}",
    }


def tally(values):
    return ", ".join(f"{value:g} ({count})" for value, count in zip(*np.unique(values, return_counts=True)))


parser = make_parser(__doc__)
parser.add_argument("--splits", type=int, default=10)
parser.add_argument("--proteins", type=int, help="use only this many")
parser.add_argument("--cache", type=Path, default=Path("yeast_sw.npz"))
parser.add_argument("--align", action="store_true", help="ignore the matrix in the data folder")
parser.add_argument("--jobs", type=int, default=-1, help="threads")
options = parser.parse_args()

proteins = pd.read_csv(data_file("yeast_proteins.tsv.xz"), sep="\t", keep_default_na=False, nrows=options.proteins)
labels = proteins.process.str.get_dummies("|")
labels = labels[labels.sum().nlargest(12).index]
stored = [options.cache] if options.align else [options.cache, data_folder() / "yeast_sw.npz"]
raw = alignment_scores(proteins, stored, options.cache)
similarities = {"raw scores": raw, "E-values": evalue_similarity(proteins.sequence, proteins.sequence, scores=raw)}
halves = list(ShuffleSplit(options.splits, test_size=0.5, random_state=20171012).split(raw))

figure, ax = plt.subplots(figsize=(8, 4.8), layout="constrained")
parts, notes = [f"Test ROC on {len(raw)} yeast proteins (a stand-in), {options.splits} half splits"], {}
for shift, (name, S) in zip((-0.15, 0.15), similarities.items()):
    table, notes[name] = experiment(name, S, labels.to_numpy(), halves, labels.columns)
    parts.append(table.rename_axis(columns=name).to_string(float_format="%.3f"))
    ax.errorbar(table["gain"], np.arange(len(table)) + shift, xerr=table["sd of gain"], fmt="o", label=name)
ax.axvline(0, color="black", linewidth=0.8)
ax.set_yticks(range(len(table)), table.index)
ax.set(xlabel="ROC with signs minus without", title="Yeast (a stand-in): mean and sd over splits")
ax.invert_yaxis()
figure.legend(loc="outside lower right", ncols=2, frameon=False)
publish("svm_pairwise", "\n\n".join([*parts, pd.DataFrame(notes).to_string()]), figure, options.out)
