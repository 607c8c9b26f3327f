"""Plots. Each draws on `ax`, or on a new figure, and returns the axes. Needs the ``plot`` extra.

Where a plot takes a solution or a path, it also takes a fitted estimator that has one.
"""

from ._coefficients import plot_coefficients
from ._effects import plot_effects
from ._gap import plot_gap
from ._path import plot_path

__all__ = ["plot_coefficients", "plot_effects", "plot_gap", "plot_path"]

for _name in __all__:  # the manual uses the public home
    globals()[_name].__module__ = __name__
