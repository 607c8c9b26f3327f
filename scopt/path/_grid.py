"""The strengths at which a path is fitted."""

from typing import Any, NamedTuple

import numpy as np

from .._fit.setup import Setup
from .._utils.checks import check_integer
from .._utils.types import Array
from ..algorithms.interface import Start
from ..inputs.numbers import as_floats
from ._largest_l1 import largest_useful_l1

MOST_POINTS = 100_000
_DEFAULT_POINTS = 100
_L1_RANGE_IF_TALL, _L1_RANGE_IF_WIDE = 1e-4, 1e-2


class Grid(NamedTuple):
    lams: Array
    l1s: Array
    first: Start | None = None


def read_points(name: str, points: Any) -> int | Array:
    """Return a count of points, or their values."""
    is_count = isinstance(points, int | np.integer)
    if is_count:
        count = check_integer(name, points, 1)
    elif isinstance(points, range):  # a huge one must not be made into an array
        count = len(points)
    else:
        count = np.size(points)
    if count > MOST_POINTS:
        raise ValueError(
            f"{name} asks for {count:,} fits, and a path takes at most {MOST_POINTS:,}; "
            "an integer is a count, so put a single value in a list"
        )
    if is_count:
        return count
    values = as_floats(points, name).astype(np.float64)
    if values.ndim != 1 or count == 0 or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"{name} must be a count, or a list of finite numbers of at least 0, not {points!r}")
    return values


def read_grid(setup: Setup, lams: Any, l1s: Any) -> Grid:
    if l1s is None:
        points = read_points("lams", _DEFAULT_POINTS if lams is None else lams)
        lams = _default_lams(setup, points) if isinstance(points, int) else np.sort(points)[::-1].copy()
        return Grid(lams, np.full(len(lams), setup.options.l1))

    points = read_points("l1s", l1s)
    count = points if isinstance(points, int) else len(points)
    lams = np.full(count, setup.lam) if lams is None else read_points("lams", lams)
    if isinstance(lams, int) or len(lams) != count:
        raise ValueError(f"with l1s, lams must be left out, or be a list with one value for each of the {count} l1s")
    if not isinstance(points, int):
        order = np.lexsort((-lams, -points))
        return Grid(lams[order], points[order])
    largest, model, alpha = largest_useful_l1(setup, float(lams[0]))
    span = _L1_RANGE_IF_TALL if setup.data.n_rows > setup.data.n_features else _L1_RANGE_IF_WIDE
    return Grid(lams, largest * np.geomspace(1, span, count), Start(model, alpha))


def _default_lams(setup: Setup, count: int) -> Array:
    """From the rows' mean squared norm, in the penalty's own units, down to about 1 / n_rows."""
    data = setup.data
    size = setup.pose(1.0, 0.0).dual_curvature / data.y_unit**2 or 1.0
    unit = data.score_per_alpha / data.y_unit**2
    smallest = min(size, 1.0) / max(setup.description.n_rows, 1000)  # one huge column must not lift the lower end
    return np.geomspace(size / unit, smallest / unit, count)
