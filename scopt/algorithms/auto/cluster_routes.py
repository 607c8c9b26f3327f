"""The choice on a cluster, where each round of messages costs more than the arithmetic.

Newton's method needs the fewest rounds, but sends a Hessian. Conjugate gradients and CoCoA+ send only vectors, and
CoCoA+ needs the most rounds.
"""

import math

from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ..sdca import cocoa
from . import conditions, newton_routes, sdca_turns, working_set_routes

_MOST_COEFFICIENTS_TO_SEND = 1024  # each block's Hessian then takes 8 MB
_MOST_ROUNDS = 1000  # for one method, where another could take over


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    has_l2 = problem.penalty.lam > 0
    if not conditions.can_form_hessian(problem):
        if has_l2:
            _run_without_hessian(problem, start, monitor, settings, math.inf)
        else:
            working_set_routes.run_with(_run_on_working_set, problem, start, monitor, settings)
        return
    if has_l2 and problem.penalty.is_separable and conditions.n_coefficients(problem) > _MOST_COEFFICIENTS_TO_SEND:
        _run_without_hessian(problem, start, monitor, settings, _MOST_ROUNDS)
    if monitor.unfinished:
        newton_routes.run_from_sample(problem, monitor.best, monitor, settings)


def _run_without_hessian(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, most_rounds: float
) -> None:
    until = monitor.epoch + most_rounds
    if conditions.suits_conjugate_gradients(problem):
        newton_routes.run_matrix_free(problem, start, monitor, monitor.epoch + _MOST_ROUNDS)
    if monitor.unfinished and monitor.epoch < until:
        point = sdca_turns.point_to_resume(problem, start, monitor)
        cocoa.run(problem, point, monitor, settings, give_up=lambda _: monitor.epoch > until)


def _run_on_working_set(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    if conditions.can_form_hessian(problem):
        newton_routes.run(problem, start, monitor, settings)
    else:
        _run_without_hessian(problem, start, monitor, settings, math.inf)
