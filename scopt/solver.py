"""Options in, certified result out."""

import time
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from ._checks import check_flag, check_integer, check_number
from ._progress import Observer
from ._types import Array
from .algorithms import auto
from .algorithms.newton import driver as newton
from .algorithms.pegasos import driver as pegasos
from .algorithms.sdca import cocoa
from .algorithms.sdca import driver as sdca
from .algorithms.settings import Settings
from .inputs.box import check_pair, read_tables
from .inputs.numbers import is_lazy
from .losses._definitions import Loss, resolve_loss
from .penalty.penalty import Penalty
from .problem import start
from .problem.blocks import LocalBlocks
from .problem.dataset import Dataset, read_dataset
from .problem.monitor import Monitor
from .problem.problem import Certificate, Problem
from .solution import Solution
from .stopping import ConvergenceWarning, Record

__all__ = ["Solver"]

_DRIVERS: dict[str, Callable[[Problem, Certificate, Monitor, Settings], None]] = {
    "auto": auto.run,
    "sdca": sdca.run,
    "pegasos": pegasos.run,
    "newton": newton.run,
}


@dataclass(frozen=True, eq=False, repr=False)
class Solver:
    """Fits a linear model whose coefficients obey known signs, and proves the answer with a duality gap.

    It minimises ``lam/2 |w|^2 + l1 |w|_1 + (the weighted mean loss of X w + b)`` subject to ``signs * w >= 0`` and
    `bounds`. A Solver holds options only and is immutable, so it can be reused, pickled and shared between threads.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        Two classes: "hinge", "smooth_hinge", "squared_hinge", "logistic". Regression: "squared", "absolute", "huber",
        "quantile". Any number of classes: "softmax", "max_hinge", "top_k_hinge".
    signs : array-like, number, mapping or Series, optional
        +1 (never negative), -1 (never positive) or 0 (free) for each feature, or one number for all. A mapping takes
        column names or indices, a Series is aligned by name, and the columns that they leave out are free.
        **With a two-class loss, +1 pushes toward** ``classes[1]``, the label that sorts last. A multiclass loss signs
        each class's own score, and also takes shape (n_classes, n_features) or ``{class: {feature: sign}}``.
    lam : float, optional
        The weight of the L2 penalty, above 0. The default is ``1 / sum(sample_weight)``, which is 1 / n_rows.
    algorithm : {"auto", "sdca", "pegasos", "newton"}
        "auto" chooses from the shape, loss and scaling, and changes over when the gap stalls. "newton" takes at most
        4096 coefficients.
    tol : float, optional
        Stop when ``gap <= tol * primal``. The default is 1e-6, or 1e-2 for Pegasos; 0 runs the whole budget.
    max_epochs : int, optional
        The budget in epochs: n_rows stochastic steps, or one Newton step. The default is 10,000, or ten million
        stochastic steps if that is more, unless `tol` is 0 or `algorithm` is "newton".
    max_time : float, optional
        The budget in seconds, looked at between epochs.
    batch_size : int, optional
        The rows in each of Pegasos's mini-batches. The default is 1, and at most all rows are used.
    fit_intercept : bool
        Add an intercept, which is free in sign and not penalised.
    bounds : (lower, upper), optional
        Limits on the coefficients, each given as `signs` is, or None. Not for Pegasos.
    l1 : float
        The weight of the L1 penalty. Not for Pegasos.
    shrinking : bool
        Let SDCA set aside the rows that rest at a dual bound. The gap always covers all rows.
    average_from : int, optional
        Return the mean of SDCA's iterates after this many epochs (the paper's T0 over n_rows) instead of the last.
        Needs ``algorithm="sdca"``.
    n_threads : int
        Threads for the passes over all rows: gap, gradient and Hessian. A given count gives a reproducible result.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        Seeds the order of the rows. The same integer gives the same result; None gives a fresh order.
    callback : callable, optional
        Called with a `Record` after every epoch. A true return value stops the run.
    verbose : bool
        Show progress and the gap on standard error: a bar if tqdm is installed, and plain lines otherwise.

    Examples
    --------
    >>> from scopt import Solver
    >>> solution = Solver(loss="squared", signs=[+1, +1], lam=0.5).solve([[1, 0], [0, 1]], [2, -2])
    >>> solution.coef.round(3)
    array([1., 0.])
    """

    loss: str | Loss = "smooth_hinge"
    _: KW_ONLY
    signs: Any = None
    lam: float | None = None
    algorithm: str = "auto"
    tol: float | None = None
    max_epochs: int | None = None
    max_time: float | None = None
    batch_size: int | None = None
    fit_intercept: bool = False
    bounds: Any = None
    l1: float = 0.0
    shrinking: bool = True
    average_from: int | None = None
    n_threads: int = 1
    random_state: int | np.random.Generator | np.random.RandomState | None = 0
    callback: Callable[[Record], Any] | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        resolve_loss(self.loss)
        if not isinstance(self.algorithm, str) or self.algorithm not in _DRIVERS:
            raise ValueError(f"unknown algorithm {self.algorithm!r}; choose one of: {', '.join(_DRIVERS)}")
        checked: dict[str, Any] = {
            "l1": check_number("l1", self.l1, zero=True),
            "n_threads": check_integer("n_threads", self.n_threads, 1),
            "fit_intercept": check_flag("fit_intercept", self.fit_intercept),
            "shrinking": check_flag("shrinking", self.shrinking),
            "verbose": check_flag("verbose", self.verbose),
        }
        for name, zero in (("lam", False), ("tol", True), ("max_time", True)):
            if getattr(self, name) is not None:
                checked[name] = check_number(name, getattr(self, name), zero=zero)
        for name, least in (("max_epochs", 0), ("batch_size", 1), ("average_from", 0)):
            if getattr(self, name) is not None:
                checked[name] = check_integer(name, getattr(self, name), least)
        if not isinstance(self.random_state, np.random.Generator | np.random.RandomState | None):
            checked["random_state"] = check_integer("random_state", self.random_state, 0)
        self.__dict__.update(checked)

        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {self.callback!r}")
        if self.bounds is not None:
            check_pair(self.bounds)
        if self.algorithm == "pegasos" and (self.bounds is not None or self.l1):
            raise ValueError(
                "algorithm='pegasos' supports neither bounds nor l1, which its lazy scaling cannot carry; "
                "use 'auto', 'sdca' or 'newton'"
            )
        if self.average_from is not None and self.algorithm != "sdca":
            raise ValueError(f"average_from needs algorithm='sdca', not {self.algorithm!r}")

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        shown = (
            f"{field.name}={value!r}"
            for field, value in values
            if field.name == "loss" or type(value) is not type(field.default) or value != field.default
        )
        with np.printoptions(threshold=10):
            return f"Solver({', '.join(shown)})"

    def solve(self, X: Any, y: Any, *, sample_weight: Any = None, warm_start: Solution | None = None) -> Solution:
        """Fit the model. No argument is changed.

        Parameters
        ----------
        X : array-like, sparse matrix, data frame or Dask collection of shape (n_rows, n_features)
            CSR and C-ordered arrays of float32 or float64 are read in place; anything else is converted once.
        y : array-like of shape (n_rows,)
            Labels of any one kind, or numbers for a regression loss.
        sample_weight : array-like of shape (n_rows,), optional
            Non-negative. An integer weight equals that many copies of the row.
        warm_start : Solution, optional
            An earlier fit with the same features and classes. Its options and rows may differ.

        Returns
        -------
        Solution
            Its coefficients obey the constraints exactly and its gap is true, however the run ended.

        Warns
        -----
        ConvergenceWarning
            If a budget ran out, or float64 cannot certify `tol`.
        """
        started = time.perf_counter()
        return self._fit(self._read(X, y, sample_weight), warm_start, started)

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        if not is_lazy(X):
            return read_dataset(X, y, sample_weight, resolve_loss(self.loss), self.n_threads)
        if self.algorithm == "pegasos" or self.average_from is not None or self.n_threads > 1:
            raise ValueError(
                "algorithm='pegasos', average_from and n_threads are not supported on Dask input; "
                "leave them out, or pass X.compute()"
            )
        from .distributed.reading import read_dask_dataset

        return read_dask_dataset(X, y, sample_weight, resolve_loss(self.loss))

    def _pose(self, data: Dataset) -> Problem:
        loss, n_features = resolve_loss(self.loss), data.shape[1]
        if self.algorithm == "newton":
            newton.check_size(n_features, data.kernel.n_outputs)
        classes = data.classes if loss.task == "multiclass" else None
        _, *box = read_tables(self.signs, self.bounds, data.feature_names, n_features, classes)
        penalty = Penalty(self.lam or 1 / data.total_weight, self.l1, *box)
        return Problem(
            data.blocks, data.kernel, penalty, self.fit_intercept, loss.task == "regression", data.statistics
        )

    def _fit(self, data: Dataset, warm_start: Solution | None, started: float) -> Solution:
        problem = self._pose(data)
        if warm_start is None:
            first, epochs_done = start.cold_start(problem), 0
        else:
            first, epochs_done = start.warm_start(problem, *_unpack(warm_start, data)), max(warm_start.n_epochs, 1)
        if not first.primal < np.inf:
            raise ValueError("the objective overflows at the starting point; rescale X, y, bounds or warm_start")
        tol = (1e-2 if self.algorithm == "pegasos" else 1e-6) if self.tol is None else self.tol
        max_epochs = self.max_epochs
        if max_epochs is None:
            max_epochs = 10_000 if self.algorithm == "newton" or tol == 0 else max(10_000, 10**7 // data.shape[0])
        batch_size = min(self.batch_size or 1, data.shape[0])
        settings = Settings(self._seed(), self.shrinking, self.average_from, batch_size, epochs_done)

        observer = Observer(self.callback, self.verbose) if self.callback is not None or self.verbose else None
        monitor = Monitor(tol, problem.rounding_floor, max_epochs, self.max_time, started, observer)
        try:
            if not monitor.record(first):
                on_dask = not isinstance(problem.blocks, LocalBlocks)
                driver = cocoa.run if on_dask and self.algorithm == "sdca" else _DRIVERS[self.algorithm]
                driver(problem, first, monitor, settings)
        finally:
            if observer is not None:
                observer.close()

        # The paper's two algorithms return the iterate that the paper defines; the others, their best.
        answer = monitor.conclude(prefer_last=self.algorithm in ("sdca", "pegasos"))
        if complaint := monitor.complaint(answer, self.algorithm):
            warnings.warn(complaint, ConvergenceWarning, stacklevel=3)
        return self._solution(data, problem, answer, monitor)

    def _seed(self) -> int:
        if isinstance(self.random_state, int):
            return self.random_state % 2**64
        return int.from_bytes((self.random_state or np.random.default_rng()).bytes(8), "little")

    def _solution(self, data: Dataset, problem: Problem, answer: Certificate, monitor: Monitor) -> Solution:
        scalar = problem.loss.n_outputs == 1

        def by_class(table: Array) -> Array:
            return table[:, 0] if scalar else np.ascontiguousarray(table.T)

        model, alpha, record = answer.model + 0.0, problem.blocks.join(answer.alpha), monitor.history[-1]  # no -0.0
        return Solution(
            coef=by_class(model[:-1]),
            intercept=float(model[-1, 0]) if scalar else model[-1].copy(),
            dual_coef=alpha[:, 0] if scalar else alpha,
            classes=data.classes,
            feature_names=data.feature_names,
            primal=record.primal,
            dual=record.dual,
            converged=monitor.reason == "converged",
            n_epochs=monitor.epoch,
            algorithm="+".join(monitor.algorithms) or ("none" if self.algorithm == "auto" else self.algorithm),
            history=monitor.history,
            loss=resolve_loss(self.loss),
            lam=problem.penalty.lam,
            l1=self.l1,
            bounds=(by_class(problem.penalty.lower), by_class(problem.penalty.upper)),
            multipliers=by_class(problem.penalty.multipliers(model, answer.pull)),
        )


def _unpack(earlier: Solution, data: Dataset) -> tuple[Array, Any]:
    """A warm start's model, and its alpha if that fits these rows."""
    if not isinstance(earlier, Solution):
        raise TypeError(f"warm_start must be a Solution, not {type(earlier).__name__}")
    (n, d), n_outputs = data.shape, data.kernel.n_outputs
    expected = (d,) if n_outputs == 1 else (n_outputs, d)
    if earlier.coef.shape != expected:
        raise ValueError(
            f"warm_start has coefficients of shape {earlier.coef.shape}, but this problem needs {expected}"
        )
    model = earlier._model()
    if not np.isfinite(model).all():
        raise ValueError("warm_start has coefficients that are NaN or infinite")
    old_names, new_names = earlier.feature_names, data.feature_names
    if old_names and new_names and old_names != new_names:
        if set(old_names) != set(new_names):
            raise ValueError("warm_start was fitted on other column names than those of X")
        position = {name: index for index, name in enumerate(old_names)}
        model = model[[*(position[name] for name in new_names), d]]
    return model, earlier.dual_coef.reshape(n, n_outputs) if len(earlier.dual_coef) == n else None
