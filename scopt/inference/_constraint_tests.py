"""Tests of whether the true model obeys its constraints (Silvapulle and Sen, Constrained Statistical Inference, 2005).

The statistic is what the constraints cost in twice the log-likelihood. It tends to be largest when the truth lies on
all their limits at once. It is then the squared distance of a normal draw from a cone, and so a mixture of chi-squares.
The mixture's weights are the chances that the nearest point of the cone lies on 0, 1, 2, ... of its faces.

The test for a trend is the mirror of that. Its null has every inequality on its limit, and its alternative is the cone.
Its statistic is the squared length of that nearest point.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.types import Array
from ..inputs.constraints import Constraints
from ..resampling._cones import project
from ._intervals import in_errors, upper_tail
from ._normal import Normal

_FEWEST_DRAWS, _MOST_DRAWS = 100, 1000
_WORK = 3e8  # of all the draws, each of which costs about the cube of the number of limits
_CLEARLY_LARGE = 0.3  # a p-value above this is not refined by more than the fewest draws
_MOST_SIMULATED = 600  # limits; beyond this the p-value is that of the largest chi-square in the mixture
_ROUNDING = 1e-9  # a smaller violation, relative to the size of a row's terms, is none


class ConstraintTests(NamedTuple):
    rows: Constraints
    free: Normal  # about the fit without any of them
    statistic: float  # twice the log-likelihood that the constraints cost, divided by the dispersion
    only_identifies: Array | None = None  # marks the equalities without which some coefficients are not determined
    is_for_trend: bool = False  # the statistic is then what the cone gains over its limits

    def _finite_limits(self) -> tuple[Array, Array, Array]:
        """For each finite limit: its row, +1 if it is an upper one and otherwise -1, and how far the fit is beyond
        it."""
        A, (lower, upper) = self.rows.A, self.free.without_far_limits(*self.rows[:3])
        is_tested = True if self.only_identifies is None else ~self.only_identifies
        above, below = np.flatnonzero((upper < np.inf) & is_tested), np.flatnonzero((lower > -np.inf) & is_tested)
        rows, outward = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
        excess = outward * ((A @ self.free.estimate)[rows] - np.append(upper[above], lower[below]))
        is_rounding = abs(excess) <= _ROUNDING * (abs(A) @ abs(self.free.estimate))[rows]
        return rows, outward, np.where(is_rounding, 0.0, excess)

    def own_p_values(self) -> Array:
        """Each limit gets a one-sided test, adjusted by Holm's method. A row gets the least of its limits'."""
        (rows, outward, excess), A, free = self._finite_limits(), self.rows.A, self.free
        statistics = in_errors(excess, np.linalg.norm(A @ free.root, axis=1)[rows])
        for place, profile in free.profiles_of(A[rows]).items():
            statistics[place] = -outward[place] * profile.root_at(
                profile.row @ free.estimate - outward[place] * excess[place]
            )
        result, has_test = np.ones(len(self.rows.texts)), ~free.is_lone(A)[rows]
        raw = upper_tail(statistics, free.degrees_of(A)[rows])
        np.minimum.at(result, rows[has_test], _adjusted(raw[has_test]))
        return np.where(
            free.is_lone(A) | (False if self.only_identifies is None else self.only_identifies), np.nan, result
        )

    def p_values_of_blocks(self, blocks: list[list[int]]) -> Array:
        """Test the signs on each block of coefficients together, by Wald's statistic, and adjust for their number."""
        A, lower, upper, texts = self.rows
        raw = np.ones(len(blocks))
        for number, block in enumerate(blocks):
            signs = np.flatnonzero(np.isin(A.indices, block))  # the row of a sign has one entry
            if not len(signs):  # the variable is constant
                continue
            part = self._replace(rows=Constraints(A[signs], lower[signs], upper[signs], texts[: len(signs)]))
            part = part._replace(only_identifies=None)
            rows, outward, excess = part._finite_limits()
            normals = outward[:, None] * (part.rows.A @ self.free.inverse_root)[rows]
            squares = _squared_distances(normals.T, np.linalg.lstsq(normals, excess, rcond=None)[0][None])
            raw[number] = part._replace(statistic=squares[0] / max(self.free.dispersion, 1e-300)).p_value()
        return _adjusted(raw)

    def p_value(self) -> float:
        rows, outward, excess = self._finite_limits()
        if self.free.is_lone(self.rows.A[rows]).any():
            return np.nan
        if not ((excess > 0).any() or self.is_for_trend) or not self.statistic > 0:
            return 1.0
        normals = outward[:, None] * (self.rows.A @ self.free.inverse_root)[rows]  # of the cone's faces
        lengths = np.linalg.norm(normals, axis=1)
        if not lengths.any():
            return 1.0
        normals = normals[lengths > 0] / lengths[lengths > 0, None]
        span, values, _ = np.linalg.svd(normals.T, full_matrices=False)
        span = span[:, values > 1e-12 * values[0]]
        faces, rng = span.T @ normals.T, np.random.default_rng(0)
        mixing = None
        if self.free.noise_root is not None:
            mixing = np.linalg.qr(self.free.noise_root.T @ span)[1]
        tails = self._simulated_tails(faces, mixing, _FEWEST_DRAWS, rng)
        more = int(min(_WORK / len(normals) ** 3, _MOST_DRAWS)) - _FEWEST_DRAWS
        if more > 1 and tails.mean() < _CLEARLY_LARGE:
            tails = np.append(tails, self._simulated_tails(faces, mixing, more, rng))
        return float(tails.mean())

    def _simulated_tails(self, faces: Array, mixing: Array | None, count: int, rng: np.random.Generator) -> Array:
        """Return an unbiased estimate of the p-value from each draw. `mixing` is a root of the sandwich's
        covariance."""
        is_too_large, statistic = faces.shape[1] > _MOST_SIMULATED, np.array(self.statistic)
        standard = rng.normal(size=(count // 2, len(faces if mixing is None else mixing)))
        if mixing is None:
            if is_too_large:
                return self._tail(np.array([len(faces)]), statistic)
            counts = project(faces, standard)[1]
            return self._tail(len(faces) - counts if self.is_for_trend else counts, statistic)
        # Under the sandwich's covariance the statistic is not a mixture of chi-squares. But a standard draw's squared
        # length is chi-squared and independent of its direction, so only the direction needs simulating.
        draws = standard / np.linalg.norm(standard, axis=1, keepdims=True) @ mixing
        squares = np.square(draws).sum(axis=1) if is_too_large else _squared_distances(faces, draws)
        if self.is_for_trend and not is_too_large:  # by Pythagoras
            squares = np.tile(np.square(draws).sum(axis=1), 2) - squares
        return self._tail(np.array(len(mixing)), statistic / squares.clip(1e-100))

    def _tail(self, counts: Array, statistics: Array) -> Array:
        """The chance that a chi-square with `counts` degrees, over the estimated dispersion, exceeds the statistic."""
        degrees, least_one = self.free.degrees_of(self.rows.A).min(), np.maximum(counts, 1)
        if degrees == np.inf:
            return special.chdtrc(least_one, statistics) * (counts > 0)
        return special.fdtrc(least_one, degrees, statistics / least_one) * (counts > 0)


def _adjusted(p_values: Array) -> Array:
    """Holm's adjustment for the number of tests."""
    order, result = np.argsort(p_values), np.empty(len(p_values))
    result[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(result, 1.0)


def _squared_distances(faces: Array, draws: Array) -> Array:
    """From the cone, of each draw and then of each one's negative."""
    return np.square(project(faces, draws)[0]).sum(axis=1)
