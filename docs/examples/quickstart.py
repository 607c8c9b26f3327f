"""Train on ten patients of scikit-learn's diabetes data, with and without signs, and compare the test ROC."""

import argparse

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.metrics import roc_auc_score

from scopt import Solver

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--draws", type=int, default=1000)
draws = parser.parse_args().draws

X, progression = load_diabetes(return_X_y=True, as_frame=True)
y = np.where(progression > progression.median(), 1, -1)

# +1 means "never lowers the risk". HDL cholesterol (s3) is protective; sex and the constant are left free.
signs = dict.fromkeys(X.columns, +1) | {"sex": 0, "s3": -1}
X = ((X - X.mean()) / X.std()).assign(constant=1.0)
solvers = {"with signs": Solver(loss="hinge", signs=signs), "without signs": Solver(loss="hinge")}

rng = np.random.default_rng(0)
scores = {name: [] for name in solvers}
for _ in range(draws):
    train, test = np.split(rng.permutation(len(y)), [10])
    for name, solver in solvers.items():
        solution = solver.solve(X.iloc[train], y[train])
        scores[name].append(roc_auc_score(y[test], solution.decision_function(X)[test]))

print(f"Mean test ROC over {draws} draws of 10 training samples")
for name, values in scores.items():
    print(f"  {name:14} {np.mean(values):.3f}")
