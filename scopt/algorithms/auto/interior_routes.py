"""When interior points replace the other second-order methods, because their factor is small or banded."""

import math

from ...matrix.band import Band, find_band
from ...problem.monitor import Monitor, Outcome
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ..interior import method as interior
from ..interior.normal_equations import MOST_UNKNOWNS
from . import conditions, costs, newton_routes, sdca_turns

_MARGIN = 1.5  # Newton's method is the more exact, and gains from a good start, so it is kept up to this ratio of costs
_GAIN_OF_GOOD_START = 3.0  # a good start makes Newton's method about this many times quicker
_PASSES_FOR_BAND = 100  # a band is sought only if the other methods are expected to cost more
_FEW_ROWS = 550  # with this many rows, SDCA may try for as long as interior points would take
_LONGEST_TRIAL = 4.0  # however many rows there are, it gets at most this many times as long
_NARROW = 0.4  # the widest band, as a share of the columns; a dense factor is as quick beyond it


def run_if_cheapest(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, newton_cost: float
) -> bool:
    """Return whether the fit has ended. SDCA has the first try, since it is far quicker where it is quick."""
    if not problem.data.is_local or newton_cost <= costs.LEAST_INTERIOR_POINT:
        return False
    if not conditions.can_form_hessian(problem):
        newton_cost = math.inf
    elif start.relative_gap < newton_routes.GOOD_START:
        newton_cost /= _GAIN_OF_GOOD_START
    cost, band = _cheapest_form(problem, newton_cost)
    if not _MARGIN * cost < newton_cost:
        return False
    if problem.penalty.lam:
        epochs = min(cost / costs.sdca_epoch(problem), monitor.budget.max_epochs - monitor.epoch)
        sdca_turns.run(problem, start, monitor, settings, _trial_share(problem, band) * epochs, epochs / 2)
    if monitor.unfinished:
        interior.run(problem, monitor, band)
    if band is not None and monitor.outcome is None and newton_cost == math.inf and not problem.penalty.lam:
        monitor.outcome = Outcome.STALLED  # no other method can reach what an exact factor could not
        return True
    return not monitor.unfinished


def _trial_share(problem: Problem, band: Band | None) -> float:
    """How long SDCA may try, over the cost of interior points.

    On a smooth loss with one score it needs hundreds of epochs to try all its styles, and one of them often ends the
    fit. That is worth waiting for only once the rows are many, and their factor is dear.
    """
    if not problem.data.is_smooth or problem.loss.n_outputs > 1:
        return 1 / 3
    return 1 / 2 if band is not None else min(max((problem.data.n_rows / _FEW_ROWS) ** 2, 1 / 2), _LONGEST_TRIAL)


def least_cost(problem: Problem) -> float:
    """The estimated cost of the cheapest second-order method."""
    newton_cost = costs.newton(problem)
    if newton_cost <= costs.LEAST_INTERIOR_POINT:
        return newton_cost
    return min(newton_cost, _cheapest_form(problem, newton_cost)[0])


def _cheapest_form(problem: Problem, newton_cost: float) -> tuple[float, Band | None]:
    data, dense_cost = problem.data, math.inf
    X = data.local.whole.X
    if interior.can_solve(problem) and (X.n_rows < X.n_features or not data.is_smooth):
        dense_cost = costs.interior_point(problem)
    if X.dense or problem.loss.n_outputs > 1 or not problem.penalty.is_separable:
        return dense_cost, None
    others = min(dense_cost, newton_cost, costs.sdca(problem, costs.condition_number(problem)))
    if others < _PASSES_FOR_BAND * costs.one_pass(problem):
        return dense_cost, None
    band = find_band(X, min(int(_NARROW * X.n_features), MOST_UNKNOWNS**2 // X.n_features))
    if band is not None and (band_cost := costs.interior_point_on_band(problem, band)) < dense_cost:
        return band_cost, band
    return dense_cost, None
