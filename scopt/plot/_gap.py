"""The duality gap during a fit."""

from typing import Any

from matplotlib.axes import Axes

from ._common import (
    escape,
    get_axes,
    owners_of,
    unwrap_fitted,
)


def plot_gap(solution: Any, *, x: str = "epoch", label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the relative duality gap during a fit, and the tolerance.

    Fit with a callback or ``verbose=True`` to get a point for every epoch.

    Parameters
    ----------
    solution : scopt.Solution or estimator
        The fit.
    x : {"epoch", "seconds"}
        What the horizontal axis shows.
    label : str, optional
        For the legend. The default is the algorithm's name.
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
    >>> from scopt.plot import plot_gap
    >>> solver = Solver("squared", signs=+1, fit_intercept=True, standardize=True)
    >>> plot_gap(solver.solve(X, y)).get_ylabel()
    'duality gap / objective'
    """
    fitted = unwrap_fitted(solution)
    solutions = fitted.solutions
    if x not in ("epoch", "seconds"):
        raise ValueError(f"x must be 'epoch' or 'seconds', not {x!r}")
    ax = get_axes(ax)
    owners = [f", {owner}" for owner in owners_of(fitted)] if len(solutions) > 1 else [""]
    for fit, owner in zip(solutions, owners):
        gaps = [max(record.gap / (record.primal or 1), 1e-16) for record in fit.history]  # 0 has no logarithm
        places = [getattr(record, x) for record in fit.history]
        ax.semilogy(
            places, gaps, marker="." if len(gaps) < 60 else None, label=escape((label or fit.algorithm) + owner)
        )
    if (tol := solutions[0].tol) and f"tol = {tol:g}" not in ax.get_legend_handles_labels()[1]:
        ax.axhline(tol, color="black", linestyle=":", linewidth=1, label=f"tol = {tol:g}")
    ax.set(xlabel="epochs" if x == "epoch" else "seconds", ylabel="duality gap / objective")
    ax.legend()
    return ax
