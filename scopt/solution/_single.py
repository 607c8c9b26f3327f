"""The result of a fit."""

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, TextIO

import numpy as np

from .._utils.checks import check_flag, check_integer
from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.features import read_for_prediction
from ..inputs.frames import row_labels
from ..inputs.numbers import is_lazy
from ..inputs.targets import read_offset, warn_if_reordered
from ..matrix.by_rows.products import scores
from ..stopping import Record
from . import _storage, _summary
from ._fields import SolutionFields


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(SolutionFields):
    """A fitted model and its certificate.

    `Solver.solve` and `Solution.load` make these; the constructor is internal.

    Attributes
    ----------
    coef : ndarray of shape (n_features,), or (n_classes, n_features) for a multiclass loss
        Obeys the signs and bounds exactly. For two classes, a positive coefficient pushes toward ``classes[1]``.
    intercept : float, or ndarray of shape (n_classes,)
        0 unless it was fitted.
    dual_coef : ndarray of shape (n_rows,) or (n_rows, n_classes)
        The paper's alpha. A Dask array if X was one, and None if the solution was saved without it.
    classes : ndarray or None
        The sorted labels, except that a `positive_class` comes last. None for regression.
    feature_names : tuple or None
        The column names of X, if it had any.
    primal : float
        The objective at `coef` and `intercept`.
    dual : float
        The dual objective at `dual_coef`. No model has a lower objective.
    converged : bool
        Whether the gap reached the tolerance.
    n_epochs : int
        Epochs used.
    algorithm : str
        What ran: "sdca", "accelerated_sdca", "pegasos", "newton", "coordinate", "backfitting", on a path "active_set",
        or on Dask "cocoa". A change-over is joined by a plus sign, as in "sdca+newton". It is "none" if "auto" stopped
        at its starting point.
    history : list of Record
        One record for each time that the gap was computed, ending with this solution's. That is every epoch with a
        callback, ``verbose=True`` or ``tol=0``, and otherwise as seldom as possible.
    loss : scopt.losses.Loss
        The loss that was minimised.
    lam, l1 : float
        The weights of the penalties.
    bounds : (ndarray, ndarray)
        The lower and upper limit of each coefficient, signs included.
    multipliers : ndarray, shaped like `coef`
        The Lagrange multiplier of each sign or bound: how fast the objective would fall, per unit of the coefficient,
        if its limit gave way. Above 0 only where it binds. `constraint_table` has those of linear constraints.
    penalty_factor : ndarray shaped like `coef`, or None
        None if none was given.
    standardize : bool
        Whether `lam`, `l1`, the objective and `dual_coef` are those of the standardised problem.
    sum_to, sum_multiplier : float or None
        The sum that the coefficients were held to, and its Lagrange multiplier: how fast the objective would fall as
        that sum rose.
    uses_offset : bool
        Whether it was fitted with an offset.
    tol : float or None
        The tolerance that was asked for; None in a file of format version 1.

    Examples
    --------
    >>> from scopt import Solver
    >>> solution = Solver("squared", signs=+1, lam=0).solve([[1, 0], [0, 1]], [2, -2])
    >>> solution.coef, solution.multipliers, solution.converged
    (array([2., 0.]), array([0., 1.]), True)
    """

    def __repr__(self) -> str:
        classes = f"classes={len(self.coef)}, " if self.coef.ndim == 2 else ""
        return (
            f"Solution(loss={self.loss.name!r}, {classes}features={self.coef.shape[-1]}, "
            f"binding={np.count_nonzero(self.multipliers)}, primal={self.primal:.6g}, gap={self.gap:.1e}, "
            f"converged={self.converged})"
        )

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """Compute the scores ``X w + b + offset``.

        Parameters
        ----------
        X : array-like, sparse matrix, data frame or Dask collection of shape (n_rows, n_features)
            The rows. If the model and X both have column names, columns are found by name and any others are ignored.
            Dask input gives a lazy result.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows,), or (n_rows, n_classes) for a multiclass loss
            The scores. With two classes, a positive one means ``classes[1]``.
        """
        return self._apply(X, offset, np.asarray)

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """Predict each row's label or value.

        Parameters
        ----------
        X : array-like, sparse matrix, data frame or Dask collection
            As in `decision_function`.
        offset : array-like of shape (n_rows,) or number, optional
            As in `decision_function`.

        Returns
        -------
        ndarray of shape (n_rows,)
            Labels, or numbers for a regression loss. Under a log link, or the binomial loss, they are means.
        """
        return self._apply(X, offset, self.loss._link.mean if self.classes is None else partial(_labels, self.classes))

    def predict_proba(self, X: Any, *, offset: Any = None) -> Array:
        """Predict the probability of each class. For the logistic and softmax losses only.

        Parameters
        ----------
        X : array-like, sparse matrix, data frame or Dask collection
            As in `decision_function`.
        offset : array-like of shape (n_rows,) or number, optional
            As in `decision_function`.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            In the order of `classes`.
        """
        if self.loss._link.probabilities is None:
            raise ValueError(
                f"predict_proba needs the logistic or softmax loss, but this model has {self.loss.name}; "
                "use decision_function for scores"
            )
        return self._apply(X, offset, self.loss._link.probabilities)

    def predict_top_k(self, X: Any, k: int | None = None, *, offset: Any = None) -> Array:
        """Find the k labels with the highest scores.

        Parameters
        ----------
        X : array-like, sparse matrix, data frame or Dask collection
            As in `decision_function`.
        k : int, optional
            The default is that of the top-k hinge, and 2 for other losses.
        offset : array-like of shape (n_rows,) or number, optional
            As in `decision_function`.

        Returns
        -------
        ndarray of shape (n_rows, k)
            The labels, best first.
        """
        if self.classes is None:
            raise ValueError(f"predict_top_k needs a classification loss, but this model has {self.loss.name}")
        k = getattr(self.loss, "k", 2) if k is None else check_integer("k", k, 1)
        if k > len(self.classes):
            raise ValueError(f"k={k} is more than the number of classes, {len(self.classes)}")
        return self._apply(X, offset, partial(_top_labels, self.classes, k))

    def summary(self, *, max_rows: int | None = 20, file: TextIO | None = None) -> None:
        """Print each feature's sign and coefficient, whether its constraint binds, and its Lagrange multiplier.

        The signs that the data pushes against hardest come first, then the largest coefficients. If the table is cut
        short, coefficients that are not 0 are sure of half of it. Any linear constraints follow in a second table.

        Parameters
        ----------
        max_rows : int or None
            Cut each table short after this many rows; None shows all.
        file : text file, optional
            Print there instead of on standard output.
        """
        max_rows = None if max_rows is None else check_integer("max_rows", max_rows, 1)
        print(_summary.describe(self, max_rows), file=file)

    def table(self) -> Any:
        """Tabulate the coefficients and their constraints. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each feature, in the columns' order, and then one for the intercept. A multiclass model has these
            rows for each class. The columns are ``coefficient``, ``constraint``, ``binds`` and ``multiplier``, and
            ``penalty_factor`` if there are any. They speak of signs and bounds. A coefficient that has neither, but is
            in a linear constraint, is marked "tied": see `constraint_table`.
        """
        return _summary.as_frame(self)

    def constraint_table(self) -> Any:
        """Tabulate the linear constraints: those of `constraints`, and then `sum_to`. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each link of a chain and each row of a matrix, in the order given, with these columns:

            ``constraint``
                Its text.
            ``value``, ``lower``, ``upper``
                The sum of its terms, with all of them moved to the first side that has any, and the limits on that.
            ``binds``
                Whether it holds the model back. An equality always counts as binding.
            ``multiplier``
                How fast the objective would fall as the limit gave way. For an equality, that is as the limit rose, so
                it can be negative. Rows that imply each other share their multipliers in an arbitrary way.

        Examples
        --------
        >>> from scopt import Solver
        >>> solution = Solver("squared", lam=0, constraints="x0 <= x1 <= 5").solve([[1, 0], [0, 1]], [3, 1])
        >>> solution.constraint_table().round(6)
          constraint  value  lower  upper  binds  multiplier
        0   x0 <= x1    0.0   -inf    0.0   True         0.5
        1    x1 <= 5    2.0   -inf    5.0  False         0.0
        """
        return _summary.constraints_as_frame(self)

    def _repr_html_(self) -> str:
        return _summary.as_html(self)

    def save(self, path: str | os.PathLike[str], *, dual_coef: bool = True) -> None:
        """Write the solution, atomically, as one versioned ``.npz`` with no pickle in it.

        Parameters
        ----------
        path : str or path-like
            The file. No suffix is added.
        dual_coef : bool
            Whether to keep `dual_coef`. **It gives away the label or the residual of every training row,** so pass
            False for a file that is to be shared. Only a warm start and your own check of the gap use it.
        """
        _storage.save(self._content(dual_coef), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Solution":
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        Solution
            The solution as it was saved.

        Raises
        ------
        ValueError
            If the file is truncated, of another kind, or from a newer release.
        """
        return cls(**_storage.load(path))

    def _content(self, with_dual_coef: bool) -> dict[str, Any]:
        """The fields for a file. A `dual_coef` that is not wanted is not built."""
        left_out = set() if check_flag("dual_coef", with_dual_coef) else {"dual_coef"}
        return {field.name: None if field.name in left_out else getattr(self, field.name) for field in fields(self)}

    def _model(self) -> Array:
        coef = np.atleast_2d(self.coef)
        model = np.empty((coef.shape[1] + 1, coef.shape[0]))
        model[:-1], model[-1] = coef.T, self.intercept
        return model

    def _apply(self, X: Any, offset: Any, finish: Callable[[Array], Array]) -> Array:
        self._check_offset(X, offset)
        predict = partial(_predict, self._model(), self.feature_names, finish if offset is None else np.asarray)
        if is_lazy(X):
            from ..distributed.prediction import finish_with_offset, map_rows

            lazy = map_rows(predict, X, self.feature_names)
            return lazy if offset is None else finish_with_offset(lazy, offset, finish)
        result = predict(X)
        return result if offset is None else finish(result + read_offset(offset, len(result)))

    def _check_offset(self, X: Any, offset: Any) -> None:
        if offset is None:
            if self.uses_offset:
                warn("This model was fitted with an offset, but got none; pass offset=, or offset=0 if you mean none.")
        elif self.coef.ndim == 2:
            raise ValueError(f"offset needs a loss with one score for each row, not {self.loss.name}")
        else:
            warn_if_reordered(row_labels(X), offset=offset)


def assemble(
    shared: dict[str, Any],
    *,
    coef: Array,
    intercept: float | Array,
    dual_coef: Array | Callable[[], Array],
    multipliers: Array,
    sum_multiplier: float | None,
    history: list[Record],
    n_epochs: int,
    converged: bool,
    algorithm: str,
    lam: float,
    l1: float,
    constraint_multipliers: Array | None = None,
) -> Solution:
    """Make the Solution of a fit. `shared` holds the other fields, and the history ends with this fit's P and D.

    `dual_coef` and the shared `bounds` can be large and are seldom read, so each may be a function that builds it.
    """
    state = {
        **shared,
        "coef": coef,
        "intercept": intercept,
        "_build_dual_coef" if callable(dual_coef) else "dual_coef": dual_coef,
        "multipliers": multipliers,
        "sum_multiplier": sum_multiplier,
        "_constraint_multipliers": constraint_multipliers,
        "history": history,
        "primal": history[-1].primal,
        "dual": history[-1].dual,
        "n_epochs": n_epochs,
        "converged": converged,
        "algorithm": algorithm,
        "lam": lam,
        "l1": l1,
    }
    if callable(state["bounds"]):
        state["_build_bounds"] = state.pop("bounds")
    solution = object.__new__(Solution)
    object.__setattr__(solution, "__dict__", state)
    return solution


def by_class(table: Array) -> Array:
    """View a table of shape (n_features, n_outputs) in the shape of `Solution.coef`."""
    return table[:, 0] if table.shape[1] == 1 else table.T


def _predict(model: Array, names: tuple[Hashable, ...] | None, finish: Callable[[Array], Array], X: Any) -> Array:
    matrix = read_for_prediction(X, names, len(model) - 1)
    z = scores(matrix, model)
    return finish(z[:, 0] if z.shape[1] == 1 else z)


def _labels(classes: Array, z: Array) -> Array:
    return classes[(z > 0).astype(np.intp) if z.ndim == 1 else z.argmax(axis=1)]


def _top_labels(classes: Array, k: int, z: Array) -> Array:
    z = np.column_stack([-z, z]) if z.ndim == 1 else z
    return classes[np.argsort(-z, axis=1, kind="stable")[:, :k]]
