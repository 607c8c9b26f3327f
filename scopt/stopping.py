"""What a fit reports about its progress."""

from typing import NamedTuple

__all__ = ["ConvergenceWarning", "Record"]


class ConvergenceWarning(UserWarning):
    """The fit stopped before its gap reached `tol`.

    The solution still obeys its constraints, and its gap is true.

    Examples
    --------
    >>> import warnings
    >>> from scopt import Solver
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     solution = Solver(max_epochs=0).solve([[1], [-2]], [1, 0])
    >>> caught[0].category.__name__, solution.converged
    ('ConvergenceWarning', False)
    """


class Record(NamedTuple):
    """One entry of `Solution.history`, and the argument of a callback.

    Attributes
    ----------
    epoch : int
        Epochs done. Record 0 is the starting point.
    seconds : float
        Time since `Solver.solve` was called.
    primal : float
        The objective: an upper bound on the optimum.
    dual : float
        The dual objective: a lower bound on the optimum.

    Examples
    --------
    >>> from scopt import Solver
    >>> first = Solver("squared", lam=1).solve([[1], [-1]], [2, -2]).history[0]
    >>> first.epoch, first.primal, first.gap
    (0, 2.0, 2.0)
    """

    epoch: int
    seconds: float
    primal: float
    dual: float

    @property
    def gap(self) -> float:
        """The duality gap, ``primal - dual``."""
        return self.primal - self.dual
