"""A solver's options applied to one data set. `Solver.solve` fits once through this, and a path many times."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from . import _advice, _diagnosis
from ._options import Options, draw_seed
from ._progress import Observer
from ._types import Array
from ._warnings import AdviceWarning, warn
from .algorithms.interface import Batch, Follower, Option, Settings
from .algorithms.registry import check_options, find_algorithm
from .inputs.box import check_sum, read_box, read_penalty_factors
from .inputs.dataset import Description, read_dataset
from .inputs.numbers import is_lazy
from .inputs.tables import Layout
from .losses._definitions import resolve_loss
from .losses._kernel import Kernel
from .penalty.penalty import Penalty
from .problem.blocks import Block, Blocks, LocalBlocks, PerBlock
from .problem.data import Data
from .problem.dual import Deferred, DualPoint
from .problem.gradient import rebuild_alpha
from .problem.monitor import Budget, Monitor, Outcome
from .problem.problem import Certificate, Problem
from .problem.start import cold_start, warm_start
from .solution import Solution
from .stopping import ConvergenceWarning, Record

_DEFAULT_EPOCHS, _DEFAULT_STEPS = 10_000, 10**7
_LARGEST_CURVATURE = 1e290


class Fitting:
    """Reads and checks everything once."""

    def __init__(self, options: Options, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> None:
        self.options, self.loss = options, resolve_loss(options.loss)
        self.algorithm = find_algorithm(options.algorithm)
        blocks, self.description = self._read(X, y, sample_weight, offset)
        about = self.description
        layout = Layout(about.feature_names, about.n_features, about.classes if about.kernel.n_outputs > 1 else None)
        self.signs, lower, upper = read_box(options.signs, options.bounds, layout)
        check_sum(options.sum_to, lower, upper)
        if about.kernel.n_outputs > 1 and options.bounds is None:  # each table is as large as the model
            self.signs = self.signs.astype(np.int8)
            lower, upper = -(self.signs <= 0).view(np.int8), (self.signs >= 0).view(np.int8)
        self.factors = read_penalty_factors(options.penalty_factor, layout)
        if self.factors is not None and not self.factors.all():
            check_options(self.algorithm, [Option.UNPENALISED_COLUMNS])
        if about.kernel.n_outputs > 1 or not about.kernel.gamma:
            check_options(self.algorithm, [Option.ROUGH_LOSS])

        self.data = Data(blocks, about, self.loss, options.fit_intercept, options.standardize)
        self.lam = 1 / about.total_weight if options.lam is None else options.lam
        self.penalty = Penalty(
            self.lam, options.l1, lower, upper, options.fit_intercept, *self._penalty_factors(), options.sum_to
        )
        self.tol = self.algorithm.default_tol if options.tol is None else options.tol
        self.max_epochs = _DEFAULT_EPOCHS if options.max_epochs is None else options.max_epochs
        if options.max_epochs is None and self.algorithm.stochastic and self.tol:
            self.max_epochs = max(_DEFAULT_EPOCHS, _DEFAULT_STEPS // about.n_rows)
        self.shared_fields: dict[str, Any] = {
            "classes": about.classes,
            "feature_names": about.feature_names,
            "loss": self.loss,
            "penalty_factor": None if self.factors is None else _by_class(self.factors),
            "standardize": options.standardize,
            "sum_to": options.sum_to,
            "tol": self.tol,
            "uses_offset": offset is not None,
        }
        limits = partial(_limits_by_class, self.penalty)
        self.shared_fields |= {"_build_bounds": limits} if lower.itemsize == 1 else {"bounds": limits()}

    def _read(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Blocks, Description]:
        options = self.options
        if offset is not None and self.loss.task == "multiclass":
            raise ValueError(f"offset needs a loss with one score for each row, not {self.loss.name}")
        if not is_lazy(X):
            dataset = read_dataset(X, y, sample_weight, offset, self.loss, options.positive_class, options.n_threads)
            whole = Block(dataset.X, dataset.description.kernel, dataset.y, dataset.weights, dataset.offset)
            return LocalBlocks(whole, options.n_threads), dataset.description
        check_options(self.algorithm, [Option.DASK])
        if options.average_from is not None or options.n_threads > 1:
            raise ValueError(
                "average_from and n_threads are not supported on Dask input; leave them out, or pass X.compute()"
            )
        from .distributed.reading import read_dask_dataset

        return read_dask_dataset(X, y, sample_weight, offset, self.loss, options.positive_class)

    def _penalty_factors(self) -> tuple[Array | None, Array | None]:
        """Of the L2 and of the L1 term. Standardising a column by its scale is penalising w * scale."""
        if not self.options.standardize:
            return self.factors, self.factors
        # A basis sets the sizes of its own columns. A fold that lacks an outlier must not penalise them any less.
        is_basis = self.data.is_local and self.data.local.whole.X.interpolation is not None
        variances = np.ones(self.data.n_features) if is_basis else self.data.column_variances
        scales = np.sqrt(np.where(variances > 0, variances, 1.0))[:, None] / self.data.y_unit
        factors = np.ones(self.signs.shape) if self.factors is None else self.factors
        with np.errstate(over="ignore"):
            if not 1e-140 < scales.min() <= scales.max() < 1e140:
                raise ValueError("standardize cannot scale a column of X: its spread and y's are too far from 1")
            return factors * scales**2, factors * scales

    def with_tables(self, outputs: Any) -> Options:
        """The options with signs, bounds and factors as plain arrays, for these outputs. They need no names."""
        lower, upper = (side.T[outputs] for side in self.penalty.limits())
        return replace(
            self.options,
            signs=self.signs.T[outputs],
            bounds=None if self.options.bounds is None else (lower, upper),
            penalty_factor=None if self.factors is None else self.factors.T[outputs],
        )

    def follower(self, problem: Problem, n_problems: int) -> Follower | None:
        """For so many problems like this one, unless someone wants to watch or to limit each step."""
        if self.algorithm.follower is None or self.options.callback is not None or not (self.tol and self.max_epochs):
            return None
        return self.algorithm.follower(problem, n_problems)

    def can_share_hessian(self, n_problems: int) -> bool:
        return self.data.loss.quadratic and self.follower(self.pose(), n_problems) is not None

    def can_take(self, lams: Array) -> bool:
        return bool(lams.all()) or Option.NO_L2 not in self.algorithm.refuses

    def check_strengths(self, lams: Array, l1s: Array) -> None:
        check_options(self.algorithm, [Option.NO_L2] * (not lams.all()) + [Option.L1] * bool(l1s.any()))
        self.pose(float(lams.min(initial=1.0, where=lams > 0)), 0.0)

    def pose(self, lam: float | None = None, l1: float | None = None) -> Problem:
        """The problem, with other strengths if they are given."""
        penalty = self.penalty
        if lam is not None and l1 is not None:
            penalty = penalty.with_strength(lam, l1)
        problem = Problem(self.data, penalty)
        size = self.description.sum_of_squares / self.description.n_rows
        if penalty.lam and not penalty.lam * _LARGEST_CURVATURE > (1 if self.options.standardize else max(size, 1)):
            raise ValueError(
                f"lam={penalty.lam:g} is too small for the scale of X: |x|^2 / lam overflows; "
                "raise lam, set it to 0, or rescale X"
            )
        if self.algorithm.check is not None:
            self.algorithm.check(problem)
        return problem

    def seed(self) -> int:
        return draw_seed(self.options.random_state)

    def settings(self, seed: int, epochs_done: int = 0) -> Settings:
        options, batch_size = self.options, min(self.options.batch_size or 1, self.description.n_rows)
        return Settings(seed, options.shrinking, options.average_from, batch_size, epochs_done)

    def monitor(self, problem: Problem, started: float, observer: Observer | None) -> Monitor:
        deadline = math.inf if self.options.max_time is None else started + self.options.max_time
        return Monitor(problem, Budget(self.tol, self.max_epochs, deadline), started, observer)

    def solve(self, earlier: Solution | None = None, started: float | None = None) -> Solution:
        """One fit with the solver's own strengths, and any advice that it calls for."""
        options, problem = self.options, self.pose()
        first = cold_start(problem) if earlier is None else warm_start(problem, *self._unpack(earlier))
        settings = self.settings(self.seed(), 0 if earlier is None else max(earlier.n_epochs, 1))
        observer = (
            Observer(options.callback, options.verbose) if options.callback is not None or options.verbose else None
        )
        monitor = self.monitor(problem, started or time.perf_counter(), observer)
        try:
            answer = self.run(first, monitor, settings)
        finally:
            if observer is not None:
                observer.close()
        solution = self.solution(answer, monitor)
        self.report(answer, monitor)
        self.advise(answer, problem)
        if options.lam is None and not options.standardize and monitor.outcome is Outcome.CONVERGED:
            _advice.check_default_lam(problem, answer, first if earlier is None else None)
        return solution

    def solve_quietly(self, earlier: Solution | None = None) -> tuple[Solution, str | None]:
        """One of many fits: (the solution, what would be said of its convergence)."""
        problem, callback = self.pose(), self.options.callback
        first = cold_start(problem) if earlier is None else warm_start(problem, *self._unpack(earlier))
        monitor = self.monitor(problem, time.perf_counter(), None if callback is None else Observer(callback, False))
        answer = self.run(
            first, monitor, self.settings(self.seed(), 0 if earlier is None else max(earlier.n_epochs, 1))
        )
        silent = monitor.outcome is Outcome.CONVERGED and self.data.is_one_sided
        message = (
            None if silent else _diagnosis.explain(answer, monitor, self.algorithm, self.description.feature_names)
        )
        return self.solution(answer, monitor), message

    def run(self, first: Certificate, monitor: Monitor, settings: Settings) -> Certificate:
        if not first.primal < np.inf:
            raise ValueError(
                "the objective overflows at the starting point; rescale X, y, offset, bounds or warm_start"
            )
        if not monitor.record(first):
            self.algorithm.run(monitor.problem, first, monitor, settings)
        return monitor.conclude(prefer_last=self.algorithm.as_published)

    def report(self, answer: Certificate, monitor: Monitor) -> None:
        """Warn if the fit did not converge, or has no optimum to converge to."""
        if message := _diagnosis.explain(answer, monitor, self.algorithm, self.description.feature_names):
            warn(message, AdviceWarning if monitor.outcome is Outcome.CONVERGED else ConvergenceWarning)

    def advise(self, answer: Certificate, problem: Problem) -> None:
        if self.data.has_offset:
            _advice.check_offset(problem)
        if self.loss.task == "binary" and self.options.positive_class is None:
            _advice.check_positive_class(problem, answer, self.description)

    def dual_coef(self, point: DualPoint) -> Any:
        """The array, or a function that builds it and holds on to none of the caller's."""
        data, kernel = self.data, self.description.kernel
        if isinstance(point.alpha, Deferred) and point.alpha.source is not None:
            source, build = point.alpha.source, point.alpha.build
            return lambda: _for_user(source, kernel, build())
        return _for_user(data, kernel, point.rows(data.blocks))

    def solution(self, answer: Certificate, monitor: Monitor) -> Solution:
        penalty, record = monitor.problem.penalty, monitor.history[-1]
        intercept = self.data.origin.user_intercept(answer.model)
        own = {
            "coef": np.add(_by_class(answer.model[:-1]), 0.0, order="C"),  # no -0.0
            "intercept": float(intercept[0]) + 0.0 if len(intercept) == 1 else intercept + 0.0,
            "multipliers": _by_class(penalty.multipliers(answer.model, answer.point.correlation)),
            "sum_multiplier": penalty.sum_multiplier(answer.model, answer.point.correlation),
            "primal": record.primal,
            "dual": record.dual,
            "converged": monitor.outcome is Outcome.CONVERGED,
            "n_epochs": monitor.epoch,
            "algorithm": "+".join(monitor.algorithms) or self.algorithm.name_if_idle or self.algorithm.name,
            "history": monitor.history,
            "lam": penalty.lam,
            "l1": penalty.l1,
        }
        return Solution._assemble(self.shared_fields, own, self.dual_coef(answer.point))

    def batch_solutions(self, batch: Batch, lams: Array, l1s: Array, seconds: float) -> list[Solution | None]:
        """None where a row has not passed. The one Hessian counts as an epoch of the first."""
        models, origin, kernel = batch.models, self.data.origin, self.description.kernel
        if origin.is_coarse(
            side_by_side := models.T.copy()
        ):  # each needs a certificate of the intercept that float64 can hold
            return [None] * len(models)
        intercepts, penalty, source = origin.user_intercept(side_by_side) + 0.0, self.penalty, batch.source

        def dual_coef(number: int, lam: float, l1: float) -> Array:
            return _for_user(
                source, kernel, rebuild_alpha(source, penalty.with_strength(lam, l1), models[number, :, None])
            )

        shared = self.shared_fields | {"converged": True, "algorithm": "newton"}
        columns = intercepts, batch.primals, np.minimum(batch.duals, batch.primals), lams, l1s, batch.passed
        rows = zip(models[:, :-1] + 0.0, batch.multipliers[:, :-1], *(column.tolist() for column in columns))
        solutions: list[Solution | None] = []
        for number, (coef, multipliers, intercept, primal, dual, lam, l1, passed) in enumerate(rows):
            own = {"coef": coef, "intercept": intercept, "multipliers": multipliers, "primal": primal, "dual": dual}
            if penalty.sum_to is not None:
                own["sum_multiplier"] = float(batch.multipliers[number, -1])
            epochs = int(number == 0)
            own.update(lam=lam, l1=l1, n_epochs=epochs, history=[Record(epochs, seconds, primal, dual)])
            solutions.append(Solution._assemble(shared, own, partial(dual_coef, number, lam, l1)) if passed else None)
        return solutions

    def _unpack(self, earlier: Solution) -> tuple[Array, Any]:
        """A warm start's model, and its alpha if that fits these rows and is still to be had."""
        if not isinstance(earlier, Solution):
            raise TypeError(f"warm_start must be a Solution, not {type(earlier).__name__}")
        about, model = self.description, earlier._model()
        if earlier.coef.shape != (expected := _by_class(self.signs).shape):
            raise ValueError(
                f"warm_start has coefficients of shape {earlier.coef.shape}, but this problem needs {expected}"
            )
        if not np.isfinite(model).all():
            raise ValueError("warm_start has coefficients that are NaN or infinite")
        old_names, new_names = earlier.feature_names, about.feature_names
        if old_names and new_names and old_names != new_names:
            if set(old_names) != set(new_names):
                raise ValueError("warm_start was fitted on other column names than those of X")
            position = {name: index for index, name in enumerate(old_names)}
            model = model[[*(position[name] for name in new_names), -1]]

        alpha: Any = earlier.dual_coef
        if is_lazy(alpha):
            from .distributed.blocks import is_available

            alpha = alpha if is_available(alpha) else ()
        factor = 1 / self.data.y_unit if earlier.standardize else 1.0
        old, new = earlier.classes, about.classes
        if self.loss.task == "binary" and old is not None and new is not None and old.tolist() == new.tolist()[::-1]:
            model, factor = -model, -1.0  # the other class was the positive one
        usable = len(alpha) == about.n_rows
        return self.data.origin.from_user(model), factor * alpha.reshape(about.n_rows, -1) if usable else None


def _by_class(table: Array) -> Array:
    """From (n_features, n_outputs) to the shape of `Solution.coef`, without a copy."""
    return table[:, 0] if table.shape[1] == 1 else table.T


def _limits_by_class(penalty: Penalty) -> tuple[Array, ...]:
    return tuple(map(_by_class, penalty.limits()))


def _for_user(data: Data, kernel: Kernel, alpha: PerBlock) -> Any:
    """The user's alpha is that of the standardised y."""
    if data.y_unit != 1:
        alpha, _ = data.blocks.run(_in_units_of_one, alpha, kernel, data.y_unit)
    joined = data.blocks.join(alpha)
    return joined[:, 0] if kernel.n_outputs == 1 else joined


def _in_units_of_one(block: Block, alpha: Array, kernel: Kernel, y_unit: float) -> tuple[Array, tuple[()]]:
    return kernel.projected(block.y, alpha * y_unit), ()
