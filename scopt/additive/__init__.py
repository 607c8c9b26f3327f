"""Additive models with known shapes, and scorecards, on a table as it was loaded. Needs the ``sklearn`` extra."""

from ._card.scorecard import Scorecard
from ._classifier import AdditiveClassifier
from ._regressor import AdditiveRegressor

__all__ = ["AdditiveClassifier", "AdditiveRegressor", "Scorecard"]

# Pickles and the manual use the public home.
AdditiveClassifier.__module__ = AdditiveRegressor.__module__ = Scorecard.__module__ = __name__
