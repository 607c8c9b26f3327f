"""Additive models with known shapes, on a table as it was loaded. Needs the ``sklearn`` extra."""

from ._classifier import AdditiveClassifier
from ._regressor import AdditiveRegressor

__all__ = ["AdditiveClassifier", "AdditiveRegressor"]

AdditiveClassifier.__module__ = AdditiveRegressor.__module__ = __name__  # pickles and the manual use the public home
