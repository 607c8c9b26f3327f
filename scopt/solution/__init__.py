"""The result of a fit, its file and its summary."""

from ._many import Solutions
from ._single import Solution

__all__ = ["Solution"]

# Pickles and the manual use the public homes.
Solution.__module__ = __name__
Solutions.__module__ = "scopt.solutions"
