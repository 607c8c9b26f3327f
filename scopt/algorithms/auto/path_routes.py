"""How the points of a path help each other.

The squared loss solves them all on one Gram matrix. Another smooth loss reuses one Hessian for many points. If neither
pays, each point starts from an extrapolation of the answers before it.
"""

import math

from ..._utils.types import Array
from ...problem.extrapolation import combine, extrapolation_weights
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import start_from
from ..coordinate.working_sets import WorkingSet
from ..gram import path as gram_path
from ..interface import Batch
from ..newton.continuation import ChordFollower
from . import conditions, costs

_ALWAYS_COPIED_BYTES = 2**26
_LONGEST_EXTRAPOLATION = 1.0  # in the logarithm of the penalty
_PLACE_OF_NO_PENALTY = -1e3  # stands for the logarithm of 0


def can_share_hessian(problem: Problem, n_problems: int) -> bool:
    return problem.loss.n_outputs == 1 and problem.data.is_smooth and conditions.can_form_hessian(problem)


def shared_hessian_pays(problem: Problem, n_problems: int) -> bool:
    if not (problem.data.is_local and can_share_hessian(problem, n_problems)) or conditions.backfitting_groups(problem):
        return False
    return costs.newton_on_path(problem, n_problems) <= costs.others_on_path(problem)


def suits_gram_matrix(problem: Problem) -> bool:
    """Whether a problem can be solved and certified without the rows. General constraints need them for that."""
    return problem.loss.quadratic and problem.penalty.linear is None


def _can_copy_data(problem: Problem, n_points: int) -> bool:
    """A Gram matrix gives no alpha, so a copy of X is kept to build it later. That must be small, or smaller than the
    alphas of all the points."""
    data = problem.data
    return data.is_local and data.local.whole.X.nbytes <= max(_ALWAYS_COPIED_BYTES, 8 * n_points * data.n_rows)


class PathRoute:
    """`problem` is a typical point of the path. Points that have passed in `batch` need no further work."""

    def __init__(self, problem: Problem, lams: Array, l1s: Array, tol: float, shares_hessian: bool) -> None:
        self.places = _places(lams, l1s)
        self.working_set = WorkingSet()
        self.batch: Batch | None = None
        self.follower: ChordFollower | None = None
        if shares_hessian and suits_gram_matrix(problem) and _can_copy_data(problem, len(lams)):
            self.batch = gram_path.solve_path(problem, lams, l1s, tol)
        elif shares_hessian:
            self.follower = ChordFollower(problem.data, len(lams))

    def start(self, number: int, problem: Problem, monitor: Monitor, answers: list[Certificate]) -> Certificate | None:
        """Return a start for this point, given the last few answers, of which there must be one or a batch.

        Return None if the point has been solved along the way, and the monitor has its outcome.
        """
        if self.batch is not None:  # cancellation spoilt this point's gap, so it needs passes over the rows
            return start_from(problem, self.batch.models[number, :, None].copy(), None)
        if self.follower is not None:
            return self.follower.follow(problem, self.places[number], monitor, answers[-1])
        return self._extrapolate(problem, self.places[max(number - 3, 0) : number + 1], answers)

    def _extrapolate(self, problem: Problem, places: list[float], answers: list[Certificate]) -> Certificate:
        """Follow a parabola through the last answers where the path is smooth, and otherwise a line."""
        if abs(places[-1] - places[-2]) > _LONGEST_EXTRAPOLATION:
            count = 1
        elif problem.data.is_smooth and not problem.penalty.l1:
            count = min(3, len(answers))
        else:
            count = min(2, len(answers))
        weights = extrapolation_weights(places[-1 - count : -1], places[-1])
        model = combine(weights, [answer.model for answer in answers])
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
