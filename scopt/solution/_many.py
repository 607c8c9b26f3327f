"""The result of fitting many targets."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, overload

import numpy as np

from .._utils.types import Array
from ..inputs.features import read_for_prediction
from ..inputs.numbers import refuse_lazy
from ..matrix.by_rows.products import as_operator
from ..stopping import Record
from ._single import Solution, assemble


class BatchResults(NamedTuple):
    """One entry, or one row, for each of many fits. Pickles hold these, so the fields must keep their order."""

    coefs: Array
    intercepts: Array
    multipliers: Array  # of the bounds, and then of the sum
    primals: Array
    duals: Array
    converged: Array
    n_epochs: Array

    @classmethod
    def empty(cls, count: int, n_features: int) -> "BatchResults":
        return cls(
            coefs=np.empty((count, n_features)),
            intercepts=np.empty(count),
            multipliers=np.zeros((count, n_features + 1)),
            primals=np.empty(count),
            duals=np.empty(count),
            converged=np.zeros(count, bool),
            n_epochs=np.ones(count, np.int64),
        )

    def solution(
        self,
        number: int,
        shared: dict[str, Any],
        lam: float,
        l1: float,
        seconds: float,
        dual_coef: Callable[[], Array],
        algorithm: str = "newton",
    ) -> Solution:
        """The Solution of a fit that has passed in a batch."""
        n_epochs = int(self.n_epochs.item(number))
        return assemble(
            shared,
            coef=self.coefs[number],
            intercept=self.intercepts.item(number),
            dual_coef=dual_coef,
            multipliers=self.multipliers[number, :-1],
            sum_multiplier=None if shared["sum_to"] is None else self.multipliers.item(number, -1),
            history=[Record(n_epochs, seconds, self.primals.item(number), self.duals.item(number))],
            n_epochs=n_epochs,
            converged=True,
            algorithm=algorithm,
            lam=lam,
            l1=l1,
        )


class DataChanged(RuntimeError):
    def __str__(self) -> str:
        return "X or Y has changed since solve_many, so dual_coef can no longer be built"


class Solutions(Sequence[Solution]):
    """One `Solution` for each target, by position.

    `Solver.solve_many` makes these; the constructor is internal.

    For the squared loss a `Solution` is made when it is asked for, and its ``dual_coef`` when that is read. That needs
    X and Y, which are not copied: if they have changed since, reading it raises RuntimeError. A pickle holds
    every ``dual_coef`` in place of X and Y.

    Attributes
    ----------
    target_names : tuple or None
        The column names of Y, if it had any.

    Examples
    --------
    >>> from scopt import Solver
    >>> solutions = Solver("squared", signs=+1, lam=0).solve_many([[1, 0], [0, 1]], [[2, 1], [-2, 3]])
    >>> solutions.coefs
    array([[2., 0.],
           [1., 3.]])
    >>> solutions[1].converged
    True
    """

    def __init__(
        self,
        columns: BatchResults,
        shared: dict[str, Any],
        finished: dict[int, Solution],
        dual_coef: Callable[[int, BatchResults], Array] | None,
        seconds: float,
        target_names: tuple[Hashable, ...] | None,
    ) -> None:
        self._columns, self._shared, self._finished, self._dual_coef = columns, shared, finished, dual_coef
        self._seconds, self.target_names = seconds, target_names
        self._stored_dual_coefs: dict[int, Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        if self._dual_coef is None:
            return vars(self)
        stored = {}
        for number in sorted(set(range(len(self))) - set(self._finished)):
            with suppress(DataChanged):  # reading that one will raise, as it would have before
                stored[number] = self._dual_coef(number, self._columns)
        return vars(self) | {"_dual_coef": None, "_stored_dual_coefs": stored}

    @property
    def coefs(self) -> Array:
        """The coefficients, of shape (n_targets, n_features)."""
        return self._columns.coefs

    @property
    def intercepts(self) -> Array:
        """The intercepts, of shape (n_targets,)."""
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
        if chosen in self._finished:
            return self._finished[chosen]
        shared, dual_coef = self._shared, partial(self._build_dual_coef, chosen)
        return self._columns.solution(chosen, shared, shared["lam"], shared["l1"], self._seconds, dual_coef)

    def _build_dual_coef(self, number: int) -> Array:
        if self._dual_coef is not None:
            return self._dual_coef(number, self._columns)
        if number not in self._stored_dual_coefs:
            raise DataChanged
        return self._stored_dual_coefs[number]

    def decision_function(self, X: Any) -> Array:
        """Compute each target's scores.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.

        Returns
        -------
        ndarray of shape (n_rows, n_targets)
            The scores ``X w + b``.
        """
        refuse_lazy(X, "Solutions")
        matrix = read_for_prediction(X, self._shared["feature_names"], self.coefs.shape[1])
        scores = as_operator(matrix) @ self.coefs.T
        scores += self.intercepts
        return scores

    def predict(self, X: Any) -> Array:
        """Predict each target.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.

        Returns
        -------
        ndarray of shape (n_rows, n_targets)
            Values, or labels for a two-class loss.
        """
        scores, classes = self.decision_function(X), self._shared["classes"]
        return self._shared["loss"]._link.mean(scores) if classes is None else classes[(scores > 0).astype(np.intp)]
