"""The result of fitting many targets."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, overload

import numpy as np

from ._types import Array
from .inputs.features import read_for_prediction
from .inputs.numbers import refuse_lazy
from .matrix.products import as_operator
from .solution import Solution
from .stopping import Record

__all__ = ["Solutions"]


class Columns(NamedTuple):
    """One entry, or one row, for each target."""

    coefs: Array
    intercepts: Array
    multipliers: Array  # the last is that of the sum
    primals: Array
    duals: Array
    converged: Array
    n_epochs: Array


class Solutions(Sequence[Solution]):
    """One `Solution` for each target, by position. `Solver.solve_many` makes these; the constructor is internal.

    For the squared loss a `Solution` is made when it is asked for, and its ``dual_coef`` when that is read. That needs
    X and Y, which are not copied: if they have changed since, reading it raises RuntimeError.

    Attributes
    ----------
    target_names : tuple or None
        The column names of Y, if it had any.
    """

    def __init__(
        self,
        columns: Columns,
        shared: dict[str, Any],
        finished: dict[int, Solution],
        dual_coef: Callable[[int, Columns], Array] | None,
        seconds: float,
        target_names: tuple[Hashable, ...] | None,
    ) -> None:
        self._columns, self._shared, self._finished, self._dual_coef = columns, shared, finished, dual_coef
        self._seconds, self.target_names = seconds, target_names

    @property
    def coefs(self) -> Array:
        """Of shape (n_targets, n_features)."""
        return self._columns.coefs

    @property
    def intercepts(self) -> Array:
        """Of shape (n_targets,)."""
        return self._columns.intercepts

    @property
    def gaps(self) -> Array:
        """Each target's duality gap."""
        return self._columns.primals - self._columns.duals

    @property
    def converged(self) -> Array:
        """Whether each target's gap reached the tolerance."""
        return self._columns.converged

    def __len__(self) -> int:
        return len(self.coefs)

    def __repr__(self) -> str:
        return (
            f"Solutions(loss={self._shared['loss'].name!r}, targets={len(self)}, features={self.coefs.shape[1]}, "
            f"converged={np.count_nonzero(self.converged)})"
        )

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[number] for number in chosen]
        if chosen in self._finished or self._dual_coef is None:
            return self._finished[chosen]
        coef, intercept, multipliers, primal, dual, _, _ = (column[chosen] for column in self._columns)
        own = {"coef": coef, "intercept": float(intercept), "primal": float(primal), "dual": float(dual)}
        own |= {"multipliers": multipliers[:-1], "converged": True, "n_epochs": 1, "algorithm": "newton"}
        own["history"] = [Record(1, self._seconds, float(primal), float(dual))]
        own["sum_multiplier"] = None if self._shared["sum_to"] is None else float(multipliers[-1])
        return Solution._assemble(self._shared, own, partial(self._dual_coef, chosen, self._columns))

    def decision_function(self, X: Any) -> Array:
        """The scores, of shape (n_rows, n_targets). Columns are found by name, as in `Solution.decision_function`."""
        refuse_lazy(X, "Solutions")
        matrix = read_for_prediction(X, self._shared["feature_names"], self.coefs.shape[1])
        scores = as_operator(matrix) @ self.coefs.T
        scores += self.intercepts
        return scores

    def predict(self, X: Any) -> Array:
        """Each row's value or label for each target, of shape (n_rows, n_targets)."""
        scores, classes = self.decision_function(X), self._shared["classes"]
        return self._shared["loss"]._link.mean(scores) if classes is None else classes[(scores > 0).astype(np.intp)]
