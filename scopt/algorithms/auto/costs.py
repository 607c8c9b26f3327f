"""What each algorithm is expected to cost, in rough nanoseconds.

These are counts of work, never clock readings, so the same input always takes the same route. Only their ratios matter.
`python asv_bench/calibrate.py` measures the unit costs on a machine, and prints them beside these.
"""

import math
from typing import NamedTuple

from ...matrix.band import Band
from ...problem.problem import Problem
from ..interior.method import n_unknowns
from .conditions import can_form_hessian, n_coefficients, suits_interior_points

# Unit costs, in nanoseconds.
SWEEP_ROW = 50.0  # for each row in an epoch of SDCA
SWEEP_ENTRY = 1.5  # for each stored entry in an epoch of SDCA
PASS_ROW = 15.0  # for each row in a sequential pass
PASS_ENTRY = 1.2  # for each stored entry in a sequential pass
GRAM_CYCLE = 0.4  # for each cycle that `Tiling.gram_cycles` counts
FACTOR_CUBE = 0.01  # a Cholesky factorisation costs this times size^3
HESSIAN_ENTRY = 1.0  # to clear, fill in or read one entry of a Hessian
NEWTON_CALLS = 60_000.0  # the Python overhead of one Newton step
DESCENT_ENTRY = 1.2  # for each entry that coordinate descent reads
ACCELERATION_CALLS = 50 * NEWTON_CALLS  # the Python overhead of setting up accelerated SDCA and tuning it

# SDCA takes about _SDCA_EPOCHS * (1 + condition number)^_SDCA_GROWTH epochs.
_SDCA_EPOCHS = 8
_SDCA_EPOCHS_IF_KINKED = 12
_SDCA_GROWTH = 0.3
_LINEAR_PROGRAMME_EPOCHS = 8  # with a kink and a small lam, it takes this times sqrt(condition number) instead
_CONDITION_WITHOUT_L2 = 1e7  # stands for the infinite condition number at lam = 0
_COMPUTED_ENTRY = 5  # an entry that an interpolation must first compute costs as much as this many stored ones
_UNCACHED_ENTRIES = 4_000_000  # a larger matrix does not fit in the cache
_UNCACHED_SLOWDOWN = 1.5  # the penalty for reading its rows in random order from main memory

# Newton's method and interior points.
_INTERIOR_STEPS = 18  # in a typical fit
_INTERIOR_PASSES = 4  # over the rows, in each step
_INTERIOR_CALLS = 10  # the Python overhead of each step, in units of NEWTON_CALLS
LEAST_INTERIOR_POINT = _INTERIOR_STEPS * _INTERIOR_CALLS * NEWTON_CALLS
_BAND_PRODUCT = 5.0  # for each product of two entries in SciPy's sparse X.T X
_BAND_FACTOR_CUBES = 4  # a banded factorisation costs this times FACTOR_CUBE * columns * width^2
_CONSTRAINED_CALLS = 20  # the overhead of a subproblem under linear constraints, in units of NEWTON_CALLS
MANY_COLUMNS = 100  # from this many columns on, the method of multipliers needs more steps
_MANY_COLUMNS_SLOWDOWN = 2.5  # the factor by which its cost then grows
_UNEVEN_COLUMNS = 4  # a typical mean(k^2) / mean(k)^2, where k is the number of entries in a sparse column
_DENSE_GRAM_SPEEDUP = 14  # a dense Gram matrix of the rows takes about n_stored * n_rows / this many cycles

# Coordinate descent, and paths.
_SWEEPS = 8  # of coordinate descent, for each quadratic model
_PATH_PASSES = 6  # over the rows, for each point of a path that is solved on working sets
_PATH_EPOCHS = 3  # for each point of a path that is solved by SDCA
_PATH_CALLS = 15  # the Python overhead of a point in either case, in units of NEWTON_CALLS
_PATH_NEWTONS = 4  # the Hessians of a whole path cost about as much as this many cold fits


class _NewtonCounts(NamedTuple):
    """The work in a typical fit by Newton's method."""

    steps: int
    hessians: int
    factorisations: int


_QUADRATIC_COUNTS = _NewtonCounts(steps=1, hessians=1, factorisations=4)
_SMOOTH_COUNTS = _NewtonCounts(steps=7, hessians=6, factorisations=12)
_KINKED_COUNTS = _NewtonCounts(steps=40, hessians=6, factorisations=120)


def condition_number(problem: Problem) -> float:
    """SDCA's condition number, which for a (1 / gamma)-smooth loss is mean |x|^2 / (n lam gamma).

    `score_per_alpha` takes the place of gamma, so that the number is also finite for a loss with a kink.
    """
    if problem.penalty.lam == 0:
        return _CONDITION_WITHOUT_L2
    return problem.dual_curvature / (problem.data.n_rows * problem.data.score_per_alpha)


def sdca_epoch(problem: Problem) -> float:
    """The cost of one dual step for each row."""
    data = problem.data
    entries, is_dense = data.n_stored, False
    if data.is_local:
        X = data.local.whole.X
        is_dense = X.dense
        if X.interpolation is not None:
            entries = int(_COMPUTED_ENTRY * X.n_rows * X.interpolation.entries_per_row())
    slowdown = _UNCACHED_SLOWDOWN if entries > _UNCACHED_ENTRIES else 1.0
    if is_dense and not data.is_smooth:
        entries = entries // 2  # with a kink most alphas do not move, so their rows are only read, which is vectorised
    return slowdown * (SWEEP_ROW * data.n_rows + SWEEP_ENTRY * entries) * (1 + problem.loss.n_outputs) / 2


def sdca(problem: Problem, condition: float) -> float:
    """The cost of a whole fit by SDCA, at this condition number."""
    growth = (1 + condition) ** _SDCA_GROWTH
    if problem.data.is_smooth:
        epochs = _SDCA_EPOCHS * growth
    else:
        epochs = max(_SDCA_EPOCHS_IF_KINKED * growth, _LINEAR_PROGRAMME_EPOCHS * math.sqrt(condition))
    return epochs * sdca_epoch(problem)


def one_pass(problem: Problem) -> float:
    """The cost of reading all the rows in order."""
    return (PASS_ROW * problem.data.n_rows + PASS_ENTRY * problem.data.n_stored) * problem.loss.n_outputs


def newton(problem: Problem, share: float = 1.0) -> float:
    """The cost of the cheapest method with a dense factor, on this share of the rows. It is infinite if none fits."""
    cost = _newton_by_steps(problem, share)
    is_plain = problem.penalty.linear is None and problem.data.n_features < MANY_COLUMNS
    if problem.loss.n_outputs > 1:  # interior_routes.py weighs interior points for these, and lets SDCA try first
        return cost
    if (is_plain and cost <= LEAST_INTERIOR_POINT) or not suits_interior_points(problem):
        return cost
    return min(multipliers(problem) if share == 1 else cost, interior_point(problem, share))


def multipliers(problem: Problem) -> float:
    """The cost of the method of multipliers from a cold start."""
    cost = _newton_by_steps(problem, 1.0)
    if problem.penalty.linear is not None:
        cost += _KINKED_COUNTS.steps * _CONSTRAINED_CALLS * NEWTON_CALLS
    if problem.data.n_features >= MANY_COLUMNS:
        cost *= _MANY_COLUMNS_SLOWDOWN
    return cost


def interior_point(problem: Problem, share: float = 1.0) -> float:
    """The cost of the interior-point method on this share of the rows."""
    data = problem.data
    size, n_rows = n_unknowns(problem), data.local.whole.X.n_rows
    if n_rows >= data.n_features:
        cycles = data.n_rows * data.local.whole.tiling.gram_cycles()
    else:  # the method forms the Gram matrix of the rows, once for each score
        sparse_cycles_per_entry = data.n_stored / data.n_features * _UNEVEN_COLUMNS
        cycles = data.n_stored * min(sparse_cycles_per_entry, n_rows / _DENSE_GRAM_SPEEDUP) * problem.loss.n_outputs
    row_work = GRAM_CYCLE * cycles + _INTERIOR_PASSES * one_pass(problem)
    per_step = share * row_work + FACTOR_CUBE * size**3 + 4 * HESSIAN_ENTRY * size**2
    return _INTERIOR_STEPS * per_step + LEAST_INTERIOR_POINT


def interior_point_on_band(problem: Problem, band: Band) -> float:
    entries = len(band.order) * (band.width + 1)
    factor = entries * (_BAND_FACTOR_CUBES * FACTOR_CUBE * band.width + (4 + len(band.border)) * HESSIAN_ENTRY)
    products = _BAND_PRODUCT * band.n_products * (1 if problem.loss.quadratic else _INTERIOR_STEPS)
    return _INTERIOR_STEPS * (factor + _INTERIOR_PASSES * one_pass(problem)) + products + LEAST_INTERIOR_POINT


def _newton_by_steps(problem: Problem, share: float) -> float:
    """The sum of the costs of the passes, the Hessians and the factorisations in a typical fit."""
    data, loss = problem.data, problem.loss
    if not can_form_hessian(problem):
        return math.inf
    if loss.quadratic:
        counts = _QUADRATIC_COUNTS
    elif data.is_smooth:
        counts = _SMOOTH_COUNTS
    else:
        counts = _KINKED_COUNTS
    grams_per_hessian = max(loss.n_outputs * (loss.n_outputs - 1) // 2, 1)  # one for each pair of classes
    if data.constant_hessian is not None:  # an earlier fit has formed it
        grams_per_hessian = 0
    gram = GRAM_CYCLE * data.n_rows * data.local.whole.tiling.gram_cycles() + NEWTON_CALLS / 3
    return (
        (counts.steps + 1) * (NEWTON_CALLS + share * one_pass(problem))
        + counts.hessians * grams_per_hessian * share * gram
        + counts.factorisations * _factorisation(n_coefficients(problem))
    )


def _factorisation(size: int) -> float:
    return FACTOR_CUBE * size**3 + HESSIAN_ENTRY * size**2


def newton_on_path(problem: Problem, n_points: int) -> float:
    """The cost for each point of a path whose points share a Hessian."""
    size = problem.data.n_features
    cold_fit = newton(problem)
    # A new l1 only updates the Cholesky factor, but a new lam needs a new one.
    factor_cost = HESSIAN_ENTRY * size**2 if problem.penalty.l1 else _factorisation(size)
    if problem.loss.quadratic:
        return cold_fit / n_points + factor_cost
    return cold_fit * _PATH_NEWTONS / n_points + factor_cost + one_pass(problem)


def others_on_path(problem: Problem) -> float:
    """The cost for each point of a path without a shared Hessian: by working sets with l1, and otherwise by SDCA."""
    if problem.penalty.l1:
        return _PATH_PASSES * one_pass(problem) + _PATH_CALLS * NEWTON_CALLS
    return _PATH_EPOCHS * sdca_epoch(problem) + _PATH_CALLS * NEWTON_CALLS


def descent(problem: Problem) -> float:
    """The cost of coordinate descent on all the columns."""
    counts = _QUADRATIC_COUNTS if problem.loss.quadratic else _SMOOTH_COUNTS
    per_step = 2 * NEWTON_CALLS + 2 * one_pass(problem) + _SWEEPS * DESCENT_ENTRY * problem.data.n_stored
    return (counts.steps + 1) * per_step


def working_set(problem: Problem, n_columns: int) -> float:
    """The cost of copying this many columns, solving the problem on them, and certifying the answer on all."""
    share = n_columns / problem.data.n_features
    solve_cost = 0.0
    if share > 0:
        solve_cost = min(share * share * newton(problem), descent(problem) * share)
    return solve_cost + (1 + 2 * share) * one_pass(problem) + 2 * NEWTON_CALLS
