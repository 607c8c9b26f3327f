"""How the points of a path help each other.

The squared loss solves them all on one Gram matrix. A path of l1 for any other smooth loss, or on a wide table, keeps
one active set. Another path for a smooth loss reuses one Hessian for many points, which is the chord method. If none of
that pays, each point starts from an extrapolation of the answers before it.
"""

import math
from enum import Enum, auto

import numpy as np

from ..._utils.types import Array
from ...problem.extrapolation import combine, extrapolation_weights
from ...problem.gradient import certify_gradient
from ...problem.monitor import Budget, Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import cold_start, start_from
from ..active_set import path as active_set
from ..gram import path as gram_path
from ..interface import Algorithm, Batch, Start
from ..newton.continuation import ChordFollower
from . import additive_routes, conditions, costs

_ALWAYS_COPIED_BYTES = 2**30
_TALL = 10  # rows for each column
_CHEAP_GRAM_ROW = 1500  # cycles
_LONGEST_EXTRAPOLATION = 1.0  # in the logarithm of the penalty
_PLACE_OF_NO_PENALTY = -1e3  # stands for the logarithm of 0


class Method(Enum):
    GRAM_MATRIX = auto()
    ACTIVE_SET = auto()
    CHORDS = auto()
    ONE_BY_ONE = auto()

    @property
    def needs_rows(self) -> bool:
        """Only the active set can read a matrix that is stored by columns."""
        return self is not Method.ACTIVE_SET


def can_share_hessian(problem: Problem, n_problems: int) -> bool:
    return problem.loss.n_outputs == 1 and problem.data.is_smooth and conditions.can_form_hessian(problem)


def shared_hessian_pays(problem: Problem, n_problems: int) -> bool:
    if not (problem.data.is_local and can_share_hessian(problem, n_problems)):
        return False
    if additive_routes.is_narrow_basis(problem):
        return True
    return costs.newton_on_path(problem, n_problems) <= costs.others_on_path(problem)


def suits_gram_matrix(problem: Problem) -> bool:
    """Whether a problem can be solved and certified without the rows. General constraints need them for that."""
    return problem.loss.quadratic and problem.penalty.linear is None


def _can_copy_data(problem: Problem, n_points: int) -> bool:
    """A Gram matrix gives no alpha, so a copy of X is kept to build it later. That must not be vast, unless the alphas
    of all the points would be larger."""
    data = problem.data
    if not data.is_local:
        return False
    return data.is_private or data.local.whole.X.nbytes <= max(_ALWAYS_COPIED_BYTES, 8 * n_points * data.n_rows)


def can_follow_active_set(problem: Problem) -> bool:
    """Whether the active-set method can both solve and certify this problem, which has an l1."""
    data, penalty = problem.data, problem.penalty
    if not (data.is_local and data.is_smooth and problem.loss.n_outputs == 1 and penalty.is_separable):
        return False
    X = data.local.whole.X
    return X.interpolation is None and X.n_rows < 2**31


def _is_tall_and_narrow(problem: Problem) -> bool:
    """Evaluating the loss then costs more than reading X, and the chord method evaluates it only once for most
    points."""
    data = problem.data
    return data.n_rows >= _TALL * data.n_features and data.local.whole.tiling.gram_cycles() < _CHEAP_GRAM_ROW


def choose_method(
    problem: Problem, l1s: Array, algorithm: Algorithm, may_solve_together: bool, first: Start | None
) -> Method:
    """`problem` is a typical point of the path."""
    if len(l1s) == 1 or not may_solve_together:
        return Method.ONE_BY_ONE
    if additive_routes.backfitting_groups(problem, None if first is None else first.hessian):
        return Method.ONE_BY_ONE
    shares_hessian = algorithm.shares_hessian(problem, len(l1s))
    if shares_hessian and suits_gram_matrix(problem) and _can_copy_data(problem, len(l1s)):
        return Method.GRAM_MATRIX
    is_path_of_l1 = l1s[0] > l1s[-1] and l1s[-2] > 0
    prefers_chords = shares_hessian and _is_tall_and_narrow(problem)
    if algorithm.name == "auto" and is_path_of_l1 and can_follow_active_set(problem) and not prefers_chords:
        return Method.ACTIVE_SET
    return Method.CHORDS if shares_hessian else Method.ONE_BY_ONE


class PathRoute:
    """`problem` is a typical point of the path. Points that have passed in `batch` need no further work."""

    def __init__(
        self, method: Method, problem: Problem, lams: Array, l1s: Array, budget: Budget, first: Start | None
    ) -> None:
        self.places = _places(lams, l1s)
        self.batch: Batch | None = None
        self.follower: ChordFollower | None = None
        self.last: Certificate | None = None  # of the batch's last point, if that is solved
        if method is Method.GRAM_MATRIX:
            self.batch = gram_path.solve_path(problem, lams, l1s, budget.tol)
        elif method is Method.ACTIVE_SET:
            model, points = cold_start(problem).model if first is None else first.model, l1s > 0
            self.batch, self.last = active_set.solve_path(problem, lams[points], l1s[points], model, budget)
            self.batch.passed[-1] = False  # the advice on a path needs one point as a fit of its own
        elif method is Method.CHORDS:
            self.follower = ChordFollower(problem.data, len(lams))

    def is_solved(self, number: int) -> bool:
        """Whether this point's start is already its answer."""
        return self.last is not None and self.batch is not None and number == len(self.batch.models) - 1

    def start(self, number: int, problem: Problem, monitor: Monitor, answers: list[Certificate]) -> Certificate | None:
        """Return a start for this point, given the answers to the last few, of which there must be one or a batch.

        Return None if the point has been solved along the way, and the monitor has its outcome.
        """
        if self.batch is not None and (number < len(self.batch.models) or not answers):
            monitor.begin(self.batch.algorithm)
            if self.is_solved(number):
                monitor.epoch = int(self.batch.n_epochs[number])
                return self.last
            number = min(number, len(self.batch.models) - 1)
            return certify_gradient(problem, self.batch.models[number, :, None].copy(), repair=True)
        if self.follower is not None:
            return self.follower.follow(problem, self.places[number], monitor, answers[-1])
        return self._extrapolate(problem, self.places[max(number - 3, 0) : number + 1], answers)

    def _extrapolate(self, problem: Problem, places: list[float], answers: list[Certificate]) -> Certificate:
        """Follow a parabola through the last answers where the path is smooth, and otherwise a line."""
        # Restoring a sum after an extrapolation would move every coefficient off 0.
        is_sparse_sum = problem.penalty.l1 and problem.penalty.sum_to is not None
        if is_sparse_sum or abs(places[-1] - places[-2]) > _LONGEST_EXTRAPOLATION:
            count = 1
        elif problem.data.is_smooth and not problem.penalty.l1:
            count = min(3, len(answers))
        else:
            count = min(2, len(answers))
        weights = extrapolation_weights(places[-1 - count : -1], places[-1])
        model = combine(weights, [answer.model for answer in answers])
        if len(weights) > 1:  # rounding must not lift a coefficient off its bound
            model = np.where(answers[-1].model == answers[-2].model, answers[-1].model, model)
        if problem.penalty.l1:  # a coefficient does not cross 0, but stops there at a corner of the path
            model[:-1] *= model[:-1] * answers[-1].model[:-1] > 0
        alpha = problem.alpha_of(answers[-1])
        if len(weights) > 1:
            alphas = [problem.blocks.join(problem.alpha_of(answer)) for answer in answers[-len(weights) :]]
            alpha = problem.blocks.split(combine(weights, alphas))
        return start_from(problem, problem.penalty.project(model), alpha)


def _places(lams: Array, l1s: Array) -> list[float]:
    """Each point's position on the scale along which its answer is most nearly a polynomial."""
    if lams[0] == lams[-1]:  # a lasso's path is piecewise linear in l1
        return (l1s / (l1s[0] or 1.0)).tolist()
    strengths = lams if l1s[0] == l1s[-1] else lams + l1s
    return [math.log(strength) if strength else _PLACE_OF_NO_PENALTY for strength in strengths.tolist()]
