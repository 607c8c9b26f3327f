"""Many targets on one X. The squared loss solves them on one Gram matrix, and any that remain are fitted singly."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.progress import Counter
from .._utils.threads import map_in_threads
from .._utils.types import Array
from .._utils.warnings import warn
from ..algorithms.auto.path_routes import suits_gram_matrix
from ..algorithms.gram.many_targets import SharedGram
from ..inputs.features import Features, check_has_rows, read_features
from ..inputs.many_targets import Targets
from ..inputs.numbers import refuse_lazy
from ..inputs.targets import read_weights, warn_if_reordered
from ..losses._definitions import resolve_loss
from ..problem.gradient import certify_gradient
from ..problem.start import cold_start
from ..solution import Solution, Solutions
from ..solution._many import BatchResults, DataChanged
from .default_lam import check_default_lam, check_default_lam_of_many
from .diagnosis import Complaint, diagnose_one_of_many
from .options import Options, draw_seed
from .results import dual_coef_of, limits_by_class, shared_fields, solution_of
from .running import fit_problem
from .setup import Setup

_GROUP_NUMBERS = 2**16  # of Y at a time, so that they stay in the cache
_FEWEST_IN_GROUP = 32


class OneTargetAtATime:
    """Fits one target in the usual way. It holds the caller's X and Y, and no copies.

    Pickles of earlier releases hold these objects, so the attributes must keep their names.
    """

    def __init__(
        self, options: Options, features: Features, targets: Targets, weights: Array | None, classes: Array | None
    ) -> None:
        self.options, self.features, self.targets = options, features, targets
        self.weights, self.classes = weights, classes

    def setup(self, number: int) -> Setup:
        y = self.targets.columns(number, number + 1)[:, 0]
        if self.classes is not None:
            y = y == self.classes[1]
        return Setup(self.options, self.features, y, self.weights)

    def solve(self, number: int) -> tuple[Solution, Complaint | None]:
        setup = self.setup(number)
        fit = fit_problem(setup, setup.pose())
        return replace(solution_of(setup, fit), classes=self.classes), diagnose_one_of_many(setup, fit)

    def dual_coef(self, number: int, results: BatchResults) -> Array:
        """Build the alpha of a target that was solved on the Gram matrix."""
        try:
            setup = self.setup(number)
        except ValueError:
            raise DataChanged from None
        problem = setup.pose()
        model = problem.data.origin.from_user(np.append(results.coefs[number], results.intercepts[number])[:, None])
        certificate = certify_gradient(problem, model, repair=True)
        rounding = 1e-7 * certificate.primal + 1e-24 * cold_start(problem).primal
        if not abs(certificate.primal - results.primals[number]) <= rounding:
            raise DataChanged
        if results.duals[number] == 0:  # a perfect fit reports the dual of alpha = 0
            certificate = problem.bound(model, 0.0, None)
        return dual_coef_of(setup, certificate.point)


def solve_many(options: Options, X: Any, Y: Any, sample_weight: Any) -> Solutions:
    started, loss = time.perf_counter(), resolve_loss(options.loss)
    if loss.task == "multiclass":
        raise ValueError(f"solve_many needs a loss with one score for each row, not {loss.name}")
    if getattr(loss, "_is_estimated", False):
        raise ValueError(
            "solve_many does not take dispersion='auto', since its targets share one loss; fit them singly"
        )
    refuse_lazy(X, "solve_many")
    features = read_features(X, options.n_threads)
    n_rows = features.matrix.n_rows
    check_has_rows(n_rows)
    targets = Targets(Y, n_rows)
    weights = None if sample_weight is None else read_weights(sample_weight, n_rows).copy()
    warn_if_reordered(features.row_labels, Y=Y, sample_weight=sample_weight)
    features = features._replace(row_labels=None)
    classes = targets.classes(options.positive_class) if loss.task == "binary" else None

    # What the targets have in common is set up once, with a y that stands for any of them.
    each = replace(options, n_threads=1, verbose=False, positive_class=None if classes is None else True)
    common = Setup(each, features, np.ones(n_rows, float if classes is None else bool), weights)
    each = replace(common.resolved_options(0), random_state=draw_seed(options.random_state))
    singly = OneTargetAtATime(each, features, targets, weights, classes)

    results = BatchResults.empty(targets.count, features.matrix.n_features)
    size = max(_GROUP_NUMBERS // n_rows, _FEWEST_IN_GROUP)
    groups = [(first, min(first + size, targets.count)) for first in range(0, targets.count, size)]
    shares_gram = suits_gram_matrix(common.pose()) and common.shares_hessian(common.pose(), targets.count)
    with Counter(targets.count, options.verbose) as counter:
        if shares_gram:
            _solve_on_gram(common, targets, groups, results, counter, options.n_threads)
        else:
            for group in groups:
                targets.check(*group, loss)
        finished = _solve_the_rest(singly, results, counter, options.n_threads)
    if options.lam is None and not common.penalty.is_separable and options.callback is None:
        first = singly.setup(0)  # it stands for all
        check_default_lam(first, fit_problem(first, first.pose(), finished.get(0)), is_cold=False)

    shared = shared_fields(common)
    shared.update(classes=classes, bounds=limits_by_class(common.penalty.box), lam=common.lam, l1=options.l1)
    seconds = time.perf_counter() - started
    return Solutions(results, shared, finished, singly.dual_coef if shares_gram else None, seconds, targets.names)


def _solve_on_gram(
    common: Setup,
    targets: Targets,
    groups: list[tuple[int, int]],
    results: BatchResults,
    counter: Counter,
    n_threads: int,
) -> None:
    """Fill in `results`."""
    gram = SharedGram(common.pose(), common.options.standardize, common.tol)

    def solve(group: tuple[int, int]) -> None:
        rows = slice(*group)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                batch = gram.solve(targets.columns(*group))
        except FloatingPointError:
            return targets.check(*group, common.loss)
        results.coefs[rows], results.intercepts[rows] = batch.models[:, :-1] + 0.0, batch.models[:, -1]
        results.multipliers[rows], results.converged[rows] = batch.multipliers, batch.passed
        results.primals[rows], results.duals[rows] = batch.primals, batch.duals
        counter.advance(int(np.count_nonzero(batch.passed)))

    map_in_threads(solve, groups, n_threads)
    options, sample = common.options, slice(*groups[0])
    if (
        options.lam is None
        and common.penalty.is_separable
        and not options.standardize
        and results.converged[sample].all()
    ):
        gains = gram.null_objectives(targets.columns(*groups[0])) - results.primals[sample]
        check_default_lam_of_many(common.pose(), results.coefs[sample], gains)


def _solve_the_rest(
    singly: OneTargetAtATime, results: BatchResults, counter: Counter, n_threads: int
) -> dict[int, Solution]:
    """Fit the targets that have not converged in `results`, and fill those in too. They share one warning."""

    def solve(number: int) -> tuple[Solution, Complaint | None]:
        solution, complaint = singly.solve(number)
        results.coefs[number], results.intercepts[number] = solution.coef, solution.intercept
        results.primals[number], results.duals[number] = solution.primal, solution.dual
        results.converged[number], results.n_epochs[number] = solution.converged, solution.n_epochs
        counter.advance()
        return solution, complaint

    numbers = np.flatnonzero(~results.converged).tolist()
    outcomes = dict(zip(numbers, map_in_threads(solve, numbers, n_threads)))
    complaints = {number: complaint for number, (_, complaint) in outcomes.items() if complaint}
    if complaints:
        worst = min(complaints, key=lambda number: bool(results.converged[number]))
        warn(
            f"{len(complaints)} of {len(results.coefs)} targets need attention. "
            f"For target {singly.targets.label(worst)}: {complaints[worst].message}",
            complaints[worst].category,
        )
    return {number: solution for number, (solution, _) in outcomes.items()}
