"""Linear models whose coefficients obey known signs, with a duality gap that proves the answer."""

from importlib.machinery import PathFinder as _PathFinder

if _PathFinder.find_spec("scopt.matrix.rows", [f"{__path__[0]}/matrix"]) is None:
    raise ImportError(
        f"scopt's compiled modules are not built in {__path__[0]}. In the folder that holds setup.py, run "
        "`python -m pip install -e .` to build them in place. If scopt is installed already, start Python from "
        "another folder, so that this checkout does not hide it."
    )

from . import _old_pickles, losses
from ._utils.warnings import AdviceWarning
from .solution import Solution
from .solutions import Solutions
from .solver import Solver
from .stopping import ConvergenceWarning, Record

__version__ = "0.1.0"
__all__ = ["AdviceWarning", "ConvergenceWarning", "Record", "Solution", "Solutions", "Solver", "losses"]

_old_pickles.register()
