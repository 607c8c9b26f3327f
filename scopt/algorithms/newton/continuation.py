"""Newton's method along a path, where one Hessian H serves many problems.

For the squared loss H is exact, so each problem is d x d work, certificate included. For another smooth loss,

    correlation(w) = remainder(w) - H w

and the remainder changes slowly along the path. It is extrapolated from the last answers, and the quadratic model with
that remainder is solved exactly. One pass over the rows then usually certifies the result.
"""

from functools import partial

import numpy as np

from ..._types import Array
from ...penalty.penalty import Penalty
from ...penalty.quadratic import QuadraticModel
from ...problem import _passes
from ...problem.balance import side_factors
from ...problem.blocks import Block, PerBlock, Sums
from ...problem.data import Data
from ...problem.dual import Deferred, DualPoint
from ...problem.extrapolation import extrapolation_weights
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.repair import ROUNDING
from ...problem.start import gradient_alpha, start_from
from ..interface import Follower
from . import smooth
from .smooth import SmoothNewton

_GRAM_ACCURACY, _SHARE_OF_TOL = 1e-9, 1e-2  # the rounding that a gap from the Gram matrix may hold, relative
_FREE_SNAPSHOT = 2**26  # bytes of X that are copied even if every alpha together would take less
_NODES = 4  # of the extrapolation
_MOST_CHORD_STEPS, _SLOWEST_CHORD = 4, 0.2  # with the old Hessian, each lowering the gap by this factor
_PASS_CYCLES = 25  # per row, besides reading it


def make_follower(problem: Problem, n_points: int) -> Follower | None:
    data = problem.data
    if problem.loss.n_outputs > 1 or not data.is_smooth:
        return None
    affordable = data.is_local and data.local.whole.X.nbytes <= max(_FREE_SNAPSHOT, 8 * n_points * data.n_rows)
    return GramFollower(data) if problem.loss.quadratic and affordable else ChordFollower()


class GramFollower:
    def __init__(self, data: Data) -> None:
        self.snapshot = data.snapshot()
        self.model: QuadraticModel | None = None

    def follow(self, problem: Problem, place: float, monitor: Monitor, start: Certificate) -> Certificate | None:
        penalty = problem.penalty
        if self.model is None:
            newton = SmoothNewton(problem, start.model)
            assert newton.subproblem.hessian is not None
            self.origin, primal, self.correlation, _ = newton.point
            self.value = max(primal - penalty.value(self.origin), 0.0)
            self.model = QuadraticModel(newton.subproblem.hessian)
            monitor.epoch += 1  # the later problems read no rows
        model = self.model.minimise(penalty, self.origin, self.correlation, start.model)
        value, correlation, errors, error = self.model.evaluate(
            penalty, self.origin, self.correlation, self.value, model
        )
        scale = penalty.dual_scale(correlation, errors, 1.0) if penalty.lacks_l2 else 1.0
        if error <= min(_GRAM_ACCURACY, _SHARE_OF_TOL * monitor.budget.tol) * value and scale > 0:
            # alpha is the scaled residual, for which Fenchel's inequality is an equality.
            conjugates = scale * ((scale - 2) * value - float(np.vdot(correlation, model)))
            alpha = Deferred(self.snapshot, partial(_residual_alpha, self.snapshot, penalty, model, scale))
            certificate = problem.bound(model, value, DualPoint(alpha, scale * correlation, conjugates))
            if certificate.gap + error <= monitor.allowed(certificate.primal) and not problem.data.origin.is_coarse(
                model
            ):
                monitor.record(certificate)
                return None
        # Cancellation has spoilt it. Pay for passes over the rows, and expand about this point from now on.
        self.model = None
        return start_from(problem, model, None)


def _residual_alpha(data: Data, penalty: Penalty, model: Array, scale: float) -> PerBlock:
    problem = Problem(data, penalty)
    alpha = [scale * part for part in gradient_alpha(problem, model)]
    return problem.alpha_of(problem.certify(model, alpha)) if penalty.unbounded or penalty.fit_intercept else alpha


class ChordFollower:
    """Forms a new Hessian once the passes lost to the old one have cost as much."""

    def __init__(self) -> None:
        self.newton: SmoothNewton | None = None
        self.places: list[float] = []
        self.models: list[Array] = []
        self.correlations: list[Array] = []
        self.lost_passes = 0.0

    def follow(self, problem: Problem, place: float, monitor: Monitor, start: Certificate) -> Certificate | None:
        model = start.model
        if self.newton is not None:
            model, correlation = self._chord_steps(problem, place, monitor, start)
        if self.newton is None or monitor.outcome is None:
            self.newton, self.lost_passes = SmoothNewton(problem, model, self.newton), 0.0
            smooth.run(problem, start._replace(model=model), monitor, self.newton)
            model, _, correlation, _ = self.newton.point
        self.places, self.models = [*self.places[1 - _NODES :], place], [*self.models[1 - _NODES :], model]
        self.correlations = [*self.correlations[1 - _NODES :], correlation]
        return monitor.best if monitor.unfinished else None

    def _chord_steps(self, problem: Problem, place: float, monitor: Monitor, start: Certificate) -> tuple[Array, Array]:
        """(the last model, the loss's correlation there). The remainder is linear in both, so both are extrapolated."""
        assert self.newton is not None
        subproblem, weights = self.newton.subproblem, extrapolation_weights(self.places, place)
        subproblem.problem = problem
        model = sum(weight * known for weight, known in zip(weights[::-1], self.models[::-1]))
        correlation = sum(weight * known for weight, known in zip(weights[::-1], self.correlations[::-1]))
        last_gap, lowest = np.inf, problem.penalty.value(start.model) + start.mean_loss
        for _ in range(_MOST_CHORD_STEPS):
            model = subproblem.solve_beyond(model, correlation)
            monitor.epoch += 1
            certificate, correlation = _certify_gradient(problem, model)
            if not certificate.primal <= lowest * (1 + 1e-3):
                return start.model, correlation
            if monitor.record(certificate):
                break
            self.lost_passes += 1
            if certificate.gap > _SLOWEST_CHORD * last_gap or self.lost_passes > _hessian_in_passes(problem.data):
                break
            last_gap = certificate.gap
        return model, correlation


def _hessian_in_passes(data: Data) -> float:
    if not data.is_local:
        return 0.0
    cycles = data.local.whole.tiling.gram_cycles() + data.n_features**2 / data.n_rows
    return 1 + cycles / (_PASS_CYCLES + data.n_stored / data.n_rows)


def _certify_gradient(problem: Problem, model: Array) -> tuple[Certificate, Array]:
    """With alpha = -phi'(z). Its two signs are summed apart, so that it can be balanced without reading X again."""
    penalty, blocks = problem.penalty, problem.blocks
    alpha, (value, gradient, positive) = blocks.run(_gradient, None, model, penalty.fit_intercept)
    if penalty.unbounded or problem.data.origin.is_coarse(model):
        return problem.certify(model, alpha), gradient
    correlation, up, down = gradient, 1.0, 1.0
    if penalty.fit_intercept:
        up, down = side_factors(positive[-1, 0], max(positive[-1, 0] - gradient[-1, 0], 0.0))
        correlation = down * gradient + (up - down) * positive
    scale = penalty.dual_scale(correlation, None, ROUNDING) if penalty.lacks_l2 else 1.0
    alpha, (conjugates,) = blocks.run(_scale_sides, alpha, scale * up, scale * down, problem.data.is_local)
    return problem.bound(model, value, DualPoint(alpha, scale * correlation, conjugates), gradient), gradient


def _gradient(block: Block, state: None, model: Array, with_sides: bool) -> tuple[Array, Sums]:
    return _passes.gradient(block.tiling, block.loss, block.y, block.weights, model, with_sides)


def _scale_sides(block: Block, alpha: Array, up: float, down: float, in_place: bool) -> tuple[Array, Sums]:
    alpha = alpha if up == down == 1 else _passes.scale_sides(alpha, up, down, in_place)
    return alpha, (block.loss.sum_conjugates(block.y, block.weights, alpha),)
