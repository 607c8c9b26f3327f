"""Notices when constraints that bind in some resamples can shift the intervals of other coefficients.

A coefficient that truly lies on its limit is pushed off it by noise, and always to the same side. Whatever is
correlated with it then leans the other way, in the fit and again in the resamples. The lean is simulated for a truth
that lies on all the limits which the resamples cannot rule out, by projecting normal draws onto them.
"""

import numpy as np
from scipy import sparse

from .._fit.setup import Setup
from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.names import Columns
from ..matrix.by_rows.products import gram
from ._cones import decompose, project

_SELDOM = 0.025  # a limit that binds in a smaller share of the resamples is outside the 95% interval
_LARGEST_LEAN = 1.0  # in standard errors; at 1, a 95% interval covers about 83%
_FEWEST_UNCERTAIN = 3  # limits that bind in some resamples but not in all; with fewer there is no warning
_DRAWS = 100
_MOST_COLUMNS = _MOST_LIMITS = 500  # beyond which the simulation would cost too much


def warn_if_neighbours_bind(setup: Setup, coefs: Array, intercepts: Array) -> None:
    data = setup.data
    if coefs.ndim != 2 or data.n_features > _MOST_COLUMNS:
        return
    faces, shares, equalities, is_target = _limits_that_bind(setup, np.column_stack([coefs, intercepts]))
    # Limits that bind in every resample add no noise, so some must come and go.
    if np.count_nonzero(shares < 1) < _FEWEST_UNCERTAIN or len(faces) > _MOST_LIMITS or not is_target.any():
        return
    block = data.local.whole
    information = gram(block.X, block.weights) / data.score_per_alpha + np.diag(setup.penalty.l2_table()[:, 0])
    size = data.n_features + data.fit_intercept
    values, vectors, scales = decompose(information[:size, :size], np.empty((0, size)))
    root = scales[:, None] * vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])  # of the covariance
    normals = (np.vstack([faces, equalities, -equalities])[:, :size] @ root).T
    draws = np.random.default_rng(0).normal(size=(_DRAWS // 2, len(normals)))
    errors = (np.vstack([draws, -draws]) - project(normals, draws)[0]) @ root[: data.n_features].T
    leans = is_target * abs(errors.mean(axis=0)) / errors.std(axis=0).clip(1e-300)
    if leans.max() > _LARGEST_LEAN:
        column = Columns(setup.description.feature_names, data.n_features).label(int(leans.argmax()))
        warn(
            f"The bootstrap's intervals are unreliable here. {len(faces)} constraints often bind, "
            f"which can shift the interval of column {column} by {leans.max():.1f} standard errors. "
            "scopt.inference.infer gives intervals that do not depend on which constraints bind."
        )


def _limits_that_bind(setup: Setup, models: Array) -> tuple[Array, Array, Array, Array]:
    """Return the outward normals of the limits that bind more than seldom, and the shares of the resamples in which
    they do. Also return the equalities' rows, and a mask of the coefficients that are clear of their own signs and
    bounds."""
    penalty, size = setup.penalty, models.shape[1]
    _, _, lower, upper = penalty.tables()[:, :-1, 0]
    picks, coefs = np.eye(size - 1, size), models[:, :-1]
    faces, shares = (
        np.vstack([-picks, picks]),
        np.append(np.mean(coefs == lower, axis=0), np.mean(coefs == upper, axis=0)),
    )
    is_target = (shares.reshape(2, -1).sum(axis=0) < _SELDOM) & (np.ptp(coefs, axis=0) > 1e-9 * abs(coefs).max(axis=0))
    equalities = np.empty((0, size)) if penalty.sum_to is None else picks.sum(axis=0, keepdims=True)
    if penalty.linear is not None and len(penalty.linear.rows.b) <= _MOST_LIMITS:
        entries, _, (A, _, b, is_equality), _ = penalty.linear
        rows = np.zeros((len(b), size))
        rows[:, entries] = A.toarray() if sparse.issparse(A) else A
        is_tight = b - models @ rows.T <= 1e-9 * abs(models) @ abs(rows.T)
        faces, equalities = np.vstack([faces, rows[~is_equality]]), rows[is_equality]
        shares = np.append(shares, is_tight.mean(axis=0)[~is_equality])
    return faces[shares >= _SELDOM], shares[shares >= _SELDOM], equalities, is_target
