"""scikit-learn estimators over `scopt.Solver`. Needs the ``sklearn`` extra."""

from ._classifier import SignConstrainedClassifier
from ._named_pipeline import NamedPipeline
from ._regressor import SignConstrainedRegressor
from ._tuned import SignConstrainedClassifierCV, SignConstrainedRegressorCV

__all__ = [
    "NamedPipeline",
    "SignConstrainedClassifier",
    "SignConstrainedClassifierCV",
    "SignConstrainedRegressor",
    "SignConstrainedRegressorCV",
]

for _name in __all__:  # pickles and the manual use the public home
    globals()[_name].__module__ = __name__
