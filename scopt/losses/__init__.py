"""The losses. Pass one to `scopt.Solver`, or pass its name to accept its defaults.

In the formulas, z is the score ``x.w + b``. For a binary loss, y is +1 for ``classes[1]`` and -1 for ``classes[0]``.
"""

from ._definitions import (
    Absolute,
    Binomial,
    Gamma,
    Hinge,
    Huber,
    Logistic,
    Loss,
    MaxHinge,
    NegativeBinomial,
    Poisson,
    Quantile,
    SmoothHinge,
    Softmax,
    Squared,
    SquaredHinge,
    TopKHinge,
    Tweedie,
)

__all__ = [
    "Absolute",
    "Binomial",
    "Gamma",
    "Hinge",
    "Huber",
    "Logistic",
    "Loss",
    "MaxHinge",
    "NegativeBinomial",
    "Poisson",
    "Quantile",
    "SmoothHinge",
    "Softmax",
    "Squared",
    "SquaredHinge",
    "TopKHinge",
    "Tweedie",
]

for _name in __all__:  # pickles and the manual use the public home
    globals()[_name].__module__ = __name__
