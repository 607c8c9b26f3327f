"""What each algorithm is expected to cost, in rough nanoseconds.

These are counts of work, never clock readings, so the same input always takes the same route. Only their ratios matter.
`python asv_bench/calibrate.py` measures the unit costs on a machine, and prints them beside these.
"""

import math

from ...problem.problem import Problem
from ..interior.normal_equations import n_unknowns
from .conditions import can_form_hessian, n_coefficients, suits_interior_points

# Unit costs.
SWEEP_ROW, SWEEP_ENTRY = 50.0, 1.5  # in an epoch of SDCA
PASS_ROW, PASS_ENTRY = 15.0, 1.2  # in a pass over the rows in order
GRAM_CYCLE = 0.4  # of those that a Tiling counts
FACTOR_CUBE = 0.01  # per size^3 of a Cholesky factor
HESSIAN_ENTRY = 1.0  # to clear, fill in or read one
NEWTON_CALLS = 60_000.0  # the Python around one step
DESCENT_ENTRY = 1.2
ACCELERATION_CALLS = 50 * NEWTON_CALLS  # the Python that sets up accelerated SDCA and tunes it during a fit
_COMPUTED_ENTRY = 5  # stored entries, for one in a row that an interpolation must first write out

# Typical counts.
_UNCACHED_ENTRIES, _UNCACHED_SLOWDOWN = 4_000_000, 1.5  # rows in random order, from main memory
_NEWTON_COUNTS = {"quadratic": (1, 1, 4), "smooth": (7, 6, 12), "kinked": (40, 6, 120)}  # steps, Hessians, factors
_INTERIOR_STEPS, _INTERIOR_PASSES, _INTERIOR_CALLS = 18, 4, 10  # the last two for each step
MANY_COLUMNS, _MANY_COLUMNS_SLOWDOWN = 100, 2.5  # of the method of multipliers
_UNEVEN_COLUMNS = 4  # the mean square of their lengths, over the square of the mean
_SDCA_EPOCHS, _SDCA_EPOCHS_IF_KINKED, _SDCA_GROWTH = 8, 12, 0.3  # times (1 + the condition number)^growth
_LINEAR_PROGRAMME_EPOCHS = 8  # times the root of the condition number, which a kink comes to as lam fades
_CONDITION_WITHOUT_L2 = 1e7
_SWEEPS, _PATH_PASSES, _COORDINATE_CALLS = 8, 6, 15  # of descent for each model; of working sets for a point of a path
_PATH_NEWTONS, _PATH_EPOCHS = 4, 3  # cold fits that a whole path is worth; epochs of SDCA for each of its points


def condition_number(problem: Problem) -> float:
    """SDCA's: how far a dual step moves its own row's score, against how far it should."""
    if problem.penalty.lam == 0:
        return _CONDITION_WITHOUT_L2
    return problem.dual_curvature / (problem.data.n_rows * problem.data.score_per_alpha)


def sdca_epoch(problem: Problem) -> float:
    data = problem.data
    X = data.local.whole.X if data.is_local else None
    entries = data.n_stored if X is None or X.interpolation is None else _COMPUTED_ENTRY * X.n_entries
    slowdown = _UNCACHED_SLOWDOWN if entries > _UNCACHED_ENTRIES else 1.0
    if X is not None and X.dense and not data.is_smooth:
        entries = entries // 2  # most rows are only read, with vector instructions
    return slowdown * (SWEEP_ROW * data.n_rows + SWEEP_ENTRY * entries) * (1 + problem.loss.n_outputs) / 2


def sdca(problem: Problem, condition: float) -> float:
    growth = (1 + condition) ** _SDCA_GROWTH
    if problem.data.is_smooth:
        return _SDCA_EPOCHS * growth * sdca_epoch(problem)
    return max(_SDCA_EPOCHS_IF_KINKED * growth, _LINEAR_PROGRAMME_EPOCHS * math.sqrt(condition)) * sdca_epoch(problem)


def one_pass(problem: Problem) -> float:
    return (PASS_ROW * problem.data.n_rows + PASS_ENTRY * problem.data.n_stored) * problem.loss.n_outputs


def newton(problem: Problem, share: float = 1.0) -> float:
    """With a dense factor, on this share of the rows. Infinite where there can be none."""
    if not suits_interior_points(problem):
        return _newton_by_steps(problem, share)
    return min(multipliers(problem) if share == 1 else _newton_by_steps(problem, share), interior_point(problem, share))


def multipliers(problem: Problem) -> float:
    """From a cold start."""
    return _newton_by_steps(problem, 1.0) * (_MANY_COLUMNS_SLOWDOWN if problem.data.n_features >= MANY_COLUMNS else 1)


def interior_point(problem: Problem, share: float = 1.0) -> float:
    data, size = problem.data, n_unknowns(problem.data)
    if size == data.n_features:
        cycles = data.n_rows * data.local.whole.tiling.gram_cycles()
    else:  # the Gram matrix of the rows
        cycles = data.n_stored * min(data.n_stored / data.n_features * _UNEVEN_COLUMNS, size / 14)
    rows = GRAM_CYCLE * cycles + _INTERIOR_PASSES * one_pass(problem)
    each = share * rows + FACTOR_CUBE * size**3 + 4 * HESSIAN_ENTRY * size**2 + _INTERIOR_CALLS * NEWTON_CALLS
    return _INTERIOR_STEPS * each


def _newton_by_steps(problem: Problem, share: float) -> float:
    data, loss = problem.data, problem.loss
    size = n_coefficients(problem)
    if not can_form_hessian(problem):
        return math.inf
    steps, hessians, factors = _NEWTON_COUNTS[
        "quadratic" if loss.quadratic else "smooth" if data.is_smooth else "kinked"
    ]
    pairs = 0 if data.constant_hessian is not None else max(loss.n_outputs * (loss.n_outputs - 1) // 2, 1)
    gram = GRAM_CYCLE * data.n_rows * data.local.whole.tiling.gram_cycles() + NEWTON_CALLS / 3
    return (
        (steps + 1) * (NEWTON_CALLS + share * one_pass(problem))
        + hessians * pairs * share * gram
        + factors * (FACTOR_CUBE * size**3 + HESSIAN_ENTRY * size**2)
    )


def newton_on_path(problem: Problem, n_points: int) -> float:
    """Per problem. A new lam needs a new factor, and a new l1 only updates it."""
    size, once = problem.data.n_features, newton(problem)
    each = HESSIAN_ENTRY * size**2 if problem.penalty.l1 else FACTOR_CUBE * size**3 + HESSIAN_ENTRY * size**2
    return (
        once / n_points + each if problem.loss.quadratic else once * _PATH_NEWTONS / n_points + each + one_pass(problem)
    )


def others_on_path(problem: Problem) -> float:
    if problem.penalty.l1:
        return _PATH_PASSES * one_pass(problem) + _COORDINATE_CALLS * NEWTON_CALLS
    return _PATH_EPOCHS * sdca_epoch(problem) + _COORDINATE_CALLS * NEWTON_CALLS


def descent(problem: Problem) -> float:
    """Coordinate descent on all the columns."""
    steps = _NEWTON_COUNTS["quadratic" if problem.loss.quadratic else "smooth"][0]
    return (steps + 1) * (2 * NEWTON_CALLS + 2 * one_pass(problem) + _SWEEPS * DESCENT_ENTRY * problem.data.n_stored)


def working_set(problem: Problem, n_columns: int) -> float:
    """To copy out so many columns, solve on them, and certify on all."""
    share = n_columns / problem.data.n_features
    inner = min(share * share * newton(problem), descent(problem) * share) if share else 0.0
    return inner + (1 + 2 * share) * one_pass(problem) + 2 * NEWTON_CALLS
