"""Claim frequency on 678,013 French motor policies, with pairs, beside the published results on the same test rows."""

import numpy as np
import pandas as pd
from common import data_file, make_parser, publish
from sklearn.metrics import mean_poisson_deviance

from scopt.additive import AdditiveRegressor
from scopt.plot import plot_effects

PUBLISHED = {
    "GLM (Noll, Salzmann and Wüthrich)": 32.17123,
    "GAM (Schelldorfer and Wüthrich)": 32.07597,
    "GAM with interaction networks (the same)": 31.49574,
    "neural network (Noll, Salzmann and Wüthrich)": 31.45327,
    "boosting (the same)": 31.29794,
}
options = make_parser(__doc__).parse_args()

# From the file on.
policies = pd.read_csv(data_file("freMTPL2freq.csv.xz"))
X, claims = policies.loc[:, "Area":"Region"], policies["ClaimNb"].clip(upper=4)
offset, learn = np.log(policies["Exposure"].clip(upper=1)), policies["learn"] == 1


def fit_and_score(X, interactions):
    model = AdditiveRegressor("poisson", shapes={"BonusMalus": "increasing"}, interactions=interactions)
    model.fit(X[learn], claims[learn], offset=offset[learn])
    return model, 100 * mean_poisson_deviance(claims[~learn], model.predict(X[~learn], offset=offset[~learn]))


model, deviance = fit_and_score(X, "auto")
figure = plot_effects(model, variables=model.importance().index[:6])[0].figure
# Two free factors can be joined in one column, and a pair with that column then spans three variables.
joined = X.assign(VehBrand=X["VehBrand"] + " " + X["VehGas"])
# Up to here.

deviances = {
    "scopt, no pairs": fit_and_score(X, None)[1],
    f"scopt, {len(model.interactions_)} pairs": deviance,
    "scopt, pairs, with brand and fuel joined": fit_and_score(joined, "auto")[1],
}
results = pd.Series(PUBLISHED | deviances).sort_values(ascending=False)
publish("claim_pairs", f"Test deviance, times 100\n\n{results.round(2).to_string()}", figure, options.out)
