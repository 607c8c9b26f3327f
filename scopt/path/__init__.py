"""Fits over a range of `lam` or `l1`, each helped by those before it, and the choice among them by cross-validation."""

from ._functions import cross_validate_path, solve_path
from ._results import CrossValidatedPath, Path

__all__ = ["CrossValidatedPath", "Path", "cross_validate_path", "solve_path"]

for _name in __all__:  # pickles and the manual use the public home
    globals()[_name].__module__ = __name__
