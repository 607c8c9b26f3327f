"""scikit-learn estimators over `scopt.Solver`. Needs the ``sklearn`` extra."""

from ._estimators import SignConstrainedClassifier, SignConstrainedRegressor
from ._named_pipeline import NamedPipeline
from ._tuned_estimators import SignConstrainedClassifierCV, SignConstrainedRegressorCV

__all__ = [
    "NamedPipeline",
    "SignConstrainedClassifier",
    "SignConstrainedClassifierCV",
    "SignConstrainedRegressor",
    "SignConstrainedRegressorCV",
]

for _name in __all__:  # pickles and the manual use the public home
    globals()[_name].__module__ = __name__
