"""signs and bounds, merged into one box, and penalty factors: tables of shape (n_features, n_outputs)."""

from typing import Any

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..penalty.box import Box, LimitBox, SignBox
from .numbers import is_instance
from .tables import Layout


def read_box(signs: Any, bounds: Any, layout: Layout) -> tuple[Array, Box]:
    """Return the table of signs, and the box of the signs and the bounds together."""
    if signs is None and bounds is None:
        box = SignBox(np.zeros(layout.shape, np.int8))
        return box.table, box
    table = layout.read(signs, "signs", 0.0)
    invalid = np.sign(table) != table
    if np.count_nonzero(invalid):
        raise ValueError(f"signs must be -1, 0 or +1, but is {table[invalid][0]:g} for {layout.place(invalid)}")
    box = SignBox(table.astype(np.int8))
    if bounds is None:
        return box.table, box

    sides = as_sides(bounds)
    if layout.shape[0] == 2 and isinstance(bounds, list) and all(isinstance(side, tuple) for side in sides):
        warn(
            f"bounds={bounds} is read as (lower, upper), not as one (min, max) pair per feature as in SciPy. "
            "For pairs, pass bounds=tuple(zip(*pairs)); to keep this reading in silence, pass a tuple."
        )
    low, high = layout.read(sides[0], "bounds[0]", -np.inf), layout.read(sides[1], "bounds[1]", np.inf)
    lower, upper = box.limits()
    lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    for wrong, complaint in (
        (np.isnan(low) | np.isnan(high), "bounds has NaN (use None, -inf or inf for no bound)"),
        (low > high, "bounds has its lower bound above its upper bound"),
        ((low > 1e150) | (high < -1e150), "bounds forces a coefficient whose square overflows"),
        (lower > upper, "bounds contradicts signs"),
    ):
        if wrong.any():
            raise ValueError(
                f"{complaint} for {layout.place(wrong)}: "
                f"bounds ({low[wrong][0]:g}, {high[wrong][0]:g}), sign {table[wrong][0]:g}"
            )
    return box.table, LimitBox(lower, upper)


def check_sum(sum_to: float | None, box: Box) -> None:
    if sum_to is None:
        return
    least, most = (float(side.sum()) for side in box.limits())
    if least - sum_to > 1e-14 * abs(least) or sum_to - most > 1e-14 * abs(most):
        raise ValueError(
            f"sum_to={sum_to:g} is out of reach: signs and bounds keep the sum between {least:g} and {most:g}"
        )


def read_penalty_factors(factors: Any, layout: Layout) -> Array | None:
    if factors is None:
        return None
    table = layout.read(factors, "penalty_factor", 1.0)
    invalid = ~((table == 0) | ((table > 1e-100) & (table < 1e100)))
    if invalid.any():
        raise ValueError(
            "penalty_factor must be 0, or positive and finite (1e-100 to 1e100), "
            f"but is {table[invalid][0]:g} for {layout.place(invalid)}"
        )
    return table


def as_sides(bounds: Any) -> tuple[Any, Any]:
    """(lower, upper), still as the user gave each."""
    if is_instance(bounds, "scipy.optimize", "Bounds"):  # it keeps a single number as an array of one
        lower, upper = (np.ravel(side)[0] if np.size(side) == 1 else side for side in (bounds.lb, bounds.ub))
        return lower, upper
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds or a pair (lower, upper), each given as signs is, or None; "
            "for one (min, max) pair per feature, pass tuple(zip(*pairs))"
        )
    return bounds[0], bounds[1]
