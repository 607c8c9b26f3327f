"""What a fit reports about its progress."""

from typing import NamedTuple

__all__ = ["ConvergenceWarning", "Record"]


class ConvergenceWarning(UserWarning):
    """The fit stopped before its gap reached `tol`. The solution still obeys its constraints, and its gap is true."""


class Record(NamedTuple):
    """One entry of `Solution.history`, and the argument of a callback."""

    epoch: int
    """Epochs done. Record 0 is the starting point."""
    seconds: float
    """Time since `Solver.solve` was called."""
    primal: float
    """The objective: an upper bound on the optimum."""
    dual: float
    """The dual objective: a lower bound on the optimum."""

    @property
    def gap(self) -> float:
        """``primal - dual``."""
        return self.primal - self.dual
