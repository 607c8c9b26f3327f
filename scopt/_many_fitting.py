"""Many targets on one X."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from . import _advice
from ._fitting import Fitting
from ._options import Options
from ._progress import Counter
from ._threads import map_in_threads
from ._types import Array
from ._warnings import AdviceWarning, warn
from .algorithms.newton.many_targets import SharedGram
from .inputs.features import Features, check_has_rows, read_features
from .inputs.many_targets import Targets
from .inputs.numbers import refuse_lazy
from .inputs.targets import read_weights, warn_if_reordered
from .losses._definitions import resolve_loss
from .problem.gradient import certify_gradient
from .problem.start import cold_start
from .solution import Solution
from .solutions import Columns, Solutions
from .stopping import ConvergenceWarning

_GROUP_NUMBERS, _FEWEST_IN_GROUP = 2**16, 32  # of Y at a time, so that they stay in the cache


class _Single:
    """Fits one target in the usual way. It holds the caller's X and Y, and no copies."""

    def __init__(self, options: Options, features: Features, targets: Targets, weights: Array | None) -> None:
        self.features, self.targets, self.weights, self.classes = features, targets, weights, None
        if resolve_loss(options.loss).task == "binary":
            self.classes = targets.classes(options.positive_class)
        self.options = replace(
            options, n_threads=1, verbose=False, positive_class=None if self.classes is None else True
        )

    def fitting(self, number: int | None) -> Fitting:
        """For None, one with a y that stands for any."""
        y = np.ones(self.features.matrix.n_rows) if number is None else self.targets.columns(number, number + 1)[:, 0]
        return Fitting(self.options, self.features, y if self.classes is None else y == self.classes[1], self.weights)

    def solve(self, number: int) -> tuple[Solution, str | None]:
        fitting = self.fitting(number)
        fitting.shared_fields["classes"] = self.classes
        return fitting.solve_quietly()

    def dual_coef(self, number: int, columns: Columns) -> Array:
        changed = RuntimeError("X or Y has changed since solve_many, so dual_coef can no longer be built")
        try:
            fitting = self.fitting(number)
        except ValueError:
            raise changed from None
        problem = fitting.pose()
        model = problem.data.origin.from_user(np.append(columns.coefs[number], columns.intercepts[number])[:, None])
        certificate = certify_gradient(problem, model, repair=True)
        if (
            not abs(certificate.primal - columns.primals[number])
            <= 1e-7 * certificate.primal + 1e-24 * cold_start(problem).primal
        ):
            raise changed
        return fitting.dual_coef(certificate.point if columns.duals[number] else problem.bound(model, 0.0, None).point)


def solve_many(options: Options, X: Any, Y: Any, sample_weight: Any) -> Solutions:
    started, loss = time.perf_counter(), resolve_loss(options.loss)
    if loss.task == "multiclass":
        raise ValueError(f"solve_many needs a loss with one score for each row, not {loss.name}")
    refuse_lazy(X, "solve_many")
    features = read_features(X, options.n_threads)
    n_rows, n_features = features.matrix.n_rows, features.matrix.n_features
    check_has_rows(n_rows)
    targets = Targets(Y, n_rows)
    weights = None if sample_weight is None else read_weights(sample_weight, n_rows).copy()
    warn_if_reordered(features.row_labels, Y=Y, sample_weight=sample_weight)

    # The tables are read once, here, and each target gets them as arrays.
    single = _Single(options, features._replace(row_labels=None), targets, weights)
    common, count = single.fitting(None), targets.count
    single.options = replace(common.with_tables(0), random_state=common.seed())
    columns = Columns(
        np.empty((count, n_features)),
        np.empty(count),
        np.zeros((count, n_features + 1)),
        np.empty(count),
        np.empty(count),
        np.zeros(count, bool),
        np.ones(count, np.int64),
    )
    size = max(_GROUP_NUMBERS // n_rows, _FEWEST_IN_GROUP)
    groups = [(first, min(first + size, count)) for first in range(0, count, size)]
    shares_gram = common.can_share_hessian(count)
    with Counter(count, options.verbose) as counter:
        if shares_gram:
            _solve_on_gram(common, targets, groups, columns, counter, options.n_threads)
        else:
            for group in groups:
                targets.check(*group, loss)
        finished = _solve_singly(single, columns, counter, options.n_threads)
    shared = common.shared_fields | {"classes": single.classes, "lam": common.lam, "l1": options.l1}
    seconds = time.perf_counter() - started
    return Solutions(columns, shared, finished, single.dual_coef if shares_gram else None, seconds, targets.names)


def _solve_on_gram(
    common: Fitting, targets: Targets, groups: list[tuple[int, int]], columns: Columns, counter: Counter, n_threads: int
) -> None:
    gram = SharedGram(common.pose(), common.options.standardize, common.tol)

    def solve(group: tuple[int, int]) -> None:
        rows = slice(*group)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                models, *answers = gram.solve(targets.columns(*group))
        except FloatingPointError:
            return targets.check(*group, common.loss)
        columns.coefs[rows], columns.intercepts[rows] = models[:, :-1] + 0.0, models[:, -1]
        columns.multipliers[rows], columns.primals[rows], columns.duals[rows], columns.converged[rows] = answers
        counter.advance(int(np.count_nonzero(answers[-1])))

    map_in_threads(solve, groups, n_threads)
    options, sample = common.options, slice(*groups[0])
    if options.lam is None and not options.standardize and columns.converged[sample].all():
        gains = gram.null_objectives(targets.columns(*groups[0])) - columns.primals[sample]
        _advice.check_default_lam_of_many(common.pose(), columns.coefs[sample], gains)


def _solve_singly(single: _Single, columns: Columns, counter: Counter, n_threads: int) -> dict[int, Solution]:
    def solve(number: int) -> tuple[Solution, str | None]:
        solution, message = single.solve(number)
        columns.coefs[number], columns.intercepts[number] = solution.coef, solution.intercept
        columns.primals[number], columns.duals[number] = solution.primal, solution.dual
        columns.converged[number], columns.n_epochs[number] = solution.converged, solution.n_epochs
        counter.advance()
        return solution, message

    numbers = np.flatnonzero(~columns.converged).tolist()
    results = dict(zip(numbers, map_in_threads(solve, numbers, n_threads)))
    troubled = [number for number, (_, message) in results.items() if message]
    if troubled:
        first = min(troubled, key=lambda number: bool(columns.converged[number]))
        warn(
            f"{len(troubled)} of {len(columns.coefs)} targets need attention. "
            f"For target {single.targets.label(first)}: {results[first][1]}",
            AdviceWarning if columns.converged[first] else ConvergenceWarning,
        )
    return {number: solution for number, (solution, _) in results.items()}
