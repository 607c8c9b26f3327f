"""The strengths at which a path is fitted."""

from typing import Any, NamedTuple

import numpy as np

from ._checks import check_integer
from ._fitting import Fitting
from ._path_fitting import default_lams, largest_useful_l1
from ._types import Array
from .inputs.numbers import as_floats

MOST_POINTS = 100_000
_DEFAULT_POINTS = 100
_L1_RANGE_IF_TALL, _L1_RANGE_IF_WIDE = 1e-4, 1e-2


class Grid(NamedTuple):
    lams: Array
    l1s: Array
    first: Any = None  # the first point's answer, if finding the grid gave it


def read_points(name: str, points: Any) -> int | Array:
    is_count = isinstance(points, int | np.integer)
    count = (
        check_integer(name, points, 1) if is_count else len(points) if isinstance(points, range) else np.size(points)
    )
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


def read_grid(fitting: Fitting, lams: Any, l1s: Any) -> Grid:
    if l1s is None:
        points = read_points("lams", _DEFAULT_POINTS if lams is None else lams)
        lams = default_lams(fitting, points) if isinstance(points, int) else np.sort(points)[::-1].copy()
        return Grid(lams, np.full(len(lams), fitting.options.l1))

    points = read_points("l1s", l1s)
    count = points if isinstance(points, int) else len(points)
    lams = np.full(count, fitting.lam) if lams is None else read_points("lams", lams)
    if isinstance(lams, int) or len(lams) != count:
        raise ValueError(f"with l1s, lams must be left out, or be a list with one value for each of the {count} l1s")
    if not isinstance(points, int):
        order = np.lexsort((-lams, -points))
        return Grid(lams[order], points[order])
    largest, *first = largest_useful_l1(fitting, float(lams[0]))
    span = _L1_RANGE_IF_TALL if fitting.data.n_rows > fitting.data.n_features else _L1_RANGE_IF_WIDE
    return Grid(lams, largest * np.geomspace(1, span, count), first)
