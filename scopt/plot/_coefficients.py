"""The coefficients as bars."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._utils.checks import check_integer
from .._utils.types import Array
from ..inference import Inference
from ..solution import Solution
from ..solution._summary import strongest_first
from ._common import Uncertainty, as_one_solution, coefficient_label, entry_label, get_axes

_SIGNED, _FREE, _BINDING = "C0", "0.7", "C3"


def plot_coefficients(solution: Any, *, max_features: int = 30, intervals: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the coefficients as bars.

    A bar is coloured if it has a sign or a bound and grey if it is free. A cross marks a constraint that binds.
    The bars are in the columns' own units, but ranked by each coefficient times the spread of its column.

    Parameters
    ----------
    solution : scopt.Solution, estimator, scopt.inference.Inference or scopt.resampling.Bootstrap
        The fit. The last two bring their own 95% intervals.
    max_features : int
        A wider model shows its largest coefficients and, in up to half the rows, its most strongly binding ones.
    intervals : scopt.inference.Inference, scopt.resampling.Bootstrap or (lower, upper), optional
        Each end is shaped like the coefficients.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.plot import plot_coefficients
    >>> solver = Solver("squared", signs=+1, fit_intercept=True, standardize=True)
    >>> plot_coefficients(solver.solve(X, y), max_features=4).get_title()
    '4 of 10 coefficients'
    """
    count = check_integer("max_features", max_features, 1)
    intervals = solution if intervals is None and isinstance(solution, Uncertainty) else intervals
    fitted = as_one_solution(solution)
    ends = None if intervals is None else _interval_ends(intervals, fitted)
    ax, coef, binding = get_axes(ax), fitted.coef.ravel(), fitted.multipliers.ravel() > 0
    order = strongest_first(fitted)
    bound, others = order[binding[order]], order[~binding[order]]
    bound = bound[: max(count // 2, count - len(others))]
    shown = np.concatenate([others[: count - len(bound)], bound])
    rows, signed = np.arange(len(shown)), np.isfinite(fitted.bounds).any(axis=0).ravel()[shown]

    ax.barh(rows, coef[shown], color=np.where(signed, _SIGNED, _FREE).tolist())
    ax.axvline(0, color="black", linewidth=0.8)
    kinds = [("with a sign or bound", _SIGNED, signed.any()), ("free", _FREE, not signed.all())]
    handles: list[Any] = [Patch(color=colour, label=name) for name, colour, occurs in kinds if occurs]
    if len(bound):
        crosses = ax.scatter(coef[bound], rows[-len(bound) :], marker="x", color=_BINDING, zorder=3)
        crosses.set_label("constraint binds")
        handles.append(crosses)
    if ends is not None:
        label = intervals._describe_intervals(0.95) if isinstance(intervals, Inference) else "interval"
        ends = ends[:, shown]
        if np.isinf(ends).any():  # Matplotlib would leave such a line out, so it is drawn to the frame
            finite = np.concatenate([[0], coef[shown], ends[np.isfinite(ends)]])
            frame = np.array([finite.min(), finite.max()]) + np.array([-0.1, 0.1]) * (np.ptp(finite) or 1.0)
            ends = ends.clip(*ax.set_xlim(*frame))
        handles.append(ax.hlines(rows, *ends, color="black", linewidth=1.2, label=label))
    ax.legend(handles=handles, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.use_sticky_edges = False  # or a cross at 0 could sit on the frame
    ax.set_yticks(rows, [entry_label(fitted, entry) for entry in shown])
    ax.set(xlabel=coefficient_label(fitted), ylim=(len(shown) - 0.4, -0.6))
    if len(shown) < len(coef):
        ax.set_title(
            f"{len(shown)} of {len(coef)} coefficients", pad=8 + 15 * -(-len(handles) // 2)
        )  # above the legend
    return ax


def _interval_ends(intervals: Any, solution: Solution) -> Array:
    ends = np.asarray(intervals.coef_interval() if isinstance(intervals, Uncertainty) else intervals, dtype=float)
    if ends.shape[:1] != (2,) or ends[0].size != solution.coef.size:
        raise ValueError(f"intervals must be (lower, upper), each of shape {solution.coef.shape}, not {ends.shape}")
    return ends.reshape(2, -1)
