"""Additive models with known shapes, and scorecards, on a table as it was loaded. Needs the ``sklearn`` extra.

A tuned fit goes from the table to the model in these steps. ``_base.Additive._fit`` starts them.

1. ``_input`` reads the rows into a ``Training``, and the options into ``ModelOptions``.
2. ``_basis.design`` gives each column a fine grid, and on some of its knots a term whose shape is a set of signs.
3. ``_search.tuning`` sets up the folds, and ``_search.turns`` decides where each peak and valley turns.
4. ``_search.stages`` learns each term's penalty and knots and adds pairs in batches, on all the rows and in each fold.
5. ``_search.stage_choice`` keeps as many batches as the folds' held-out losses support.
6. ``_search.tuning`` cross-validates one multiple of all the penalties, and the solver certifies the best.
7. The design turns that solution into a frozen ``_model.model.AdditiveModel``, to which ``_explain`` adds its sums.

Predictions, tables, plots, exports, intervals and ``_card`` then read only that value.
"""

from ._classifier import AdditiveClassifier
from ._regressor import AdditiveRegressor
from ._scorecard import Scorecard

__all__ = ["AdditiveClassifier", "AdditiveRegressor", "Scorecard"]

# Pickles and the manual use the public home.
AdditiveClassifier.__module__ = AdditiveRegressor.__module__ = Scorecard.__module__ = __name__
