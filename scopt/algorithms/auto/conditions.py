"""Which methods a problem's loss and shape allow. Whether they are worth their cost is for costs.py to say."""

from ...losses._clipped import ClippedKernel
from ...problem.curvature import MOST_COEFFICIENTS
from ...problem.problem import Problem
from ..interior import method as interior
from ..newton.rows import sets, subset

_FEWEST_ENTRIES_FOR_ROW_SETS = 100_000
_SAMPLE_ROWS_PER_FEATURE, _FEWEST_SAMPLE_ROWS = 300, 2000
_USUAL_SAMPLE_SHARE, _LARGEST_SAMPLE_SHARE = 1 / 16, 1 / 6


def n_coefficients(problem: Problem) -> int:
    return problem.data.n_features * problem.loss.n_outputs


def can_form_hessian(problem: Problem) -> bool:
    return n_coefficients(problem) <= MOST_COEFFICIENTS


def suits_conjugate_gradients(problem: Problem) -> bool:
    return problem.data.is_smooth and problem.penalty.is_separable


def suits_interior_points(problem: Problem) -> bool:
    return not problem.data.is_smooth and interior.can_solve(problem)


def suits_row_sets(problem: Problem) -> bool:
    """Whether the loss has a kink, and the table is tall enough for a working set of rows to be much smaller."""
    data = problem.data
    is_tall = 4 * sets.least_size(problem) <= data.n_rows and data.n_stored >= _FEWEST_ENTRIES_FOR_ROW_SETS
    return isinstance(problem.loss, ClippedKernel) and not data.is_smooth and is_tall


def sample_size(problem: Problem) -> int:
    """The rows of a sample on which Newton's method should take its first steps, or 0 for none.

    A sample can be separable where the whole table is not, so every coefficient must have a penalty or bounds.
    """
    data, loss = problem.data, problem.loss
    if loss.quadratic or loss.n_outputs > 1 or problem.penalty.unbounded:
        return 0
    size = max(_SAMPLE_ROWS_PER_FEATURE * data.n_features, _FEWEST_SAMPLE_ROWS, int(_USUAL_SAMPLE_SHARE * data.n_rows))
    if not data.is_local:
        size = min(size, subset.MOST_TRAVELLING_ENTRIES * data.n_rows // max(data.n_stored, 1))
    return size if size <= _LARGEST_SAMPLE_SHARE * data.n_rows else 0
