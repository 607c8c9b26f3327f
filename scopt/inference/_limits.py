"""The signs, bounds and linear constraints of a model as one list, and the range that they leave each coefficient."""

from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from .._fit.options import Options
from .._fit.setup import Setup
from .._utils.types import Array
from ..inputs.constraints import Constraints, with_sum

_MOST_PROGRAMMED = 500  # coefficients; the range of each costs two linear programmes


class Limits:
    """`rows` lists the signs and bounds, and then the linear constraints."""

    def __init__(self, setup: Setup) -> None:
        lower, upper = (side[:, 0] for side in setup.penalty.box.limits())
        self.lower, self.upper = np.append(lower, -np.inf), np.append(upper, np.inf)
        self.fit_intercept = setup.options.fit_intercept
        self.linear = with_sum(setup.constraints.given, setup.options.sum_to, len(lower))
        bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        picks = sparse.csr_array(sparse.eye_array(len(self.lower), format="csr")[bounded])
        self.rows = Constraints(picks, self.lower[bounded], self.upper[bounded], ("",) * len(bounded))
        if self.linear is not None:
            self.rows = self.rows.then(self.linear)
        self.is_equality = self.rows.lower == self.rows.upper

    @property
    def equalities(self) -> Array:
        """The rows of the equality constraints, as a dense array."""
        return self.rows.A[np.flatnonzero(self.is_equality)].toarray()

    def without_inequalities(self, options: Options) -> Options:
        is_fixed = self.lower[:-1] == self.upper[:-1]
        bounds = np.where(is_fixed, self.lower[:-1], -np.inf), np.where(is_fixed, self.upper[:-1], np.inf)
        constraints = None
        if self.linear is not None and len(kept := np.flatnonzero(self.linear.lower == self.linear.upper)):
            A, lower, upper, _ = self.linear
            constraints = Constraints(A[kept], lower[kept], upper[kept], ("",) * len(kept))
        return replace(
            options, signs=None, sum_to=None, bounds=bounds if is_fixed.any() else None, constraints=constraints
        )

    def ranges(self, model: Array, errors: Array) -> tuple[Array, Array]:
        """The least and the greatest feasible value of each entry. `model` is feasible, and has these standard
        errors."""
        lower, upper = self.lower.copy(), self.upper.copy()
        if not self.fit_intercept:
            lower[-1] = upper[-1] = 0
        if self.linear is None or not 0 < len(entries := np.unique(self.linear.A.indices)) <= _MOST_PROGRAMMED:
            return lower, upper
        # The programme's tolerances are absolute, so each entry is measured in its own unit, and then each row.
        units = abs(model[entries]) + errors[entries]
        units[units == 0] = units.max() or 1.0
        A = sparse.csr_array(self.linear.A[:, entries] @ sparse.diags_array(units))
        row_sizes = abs(A).max(axis=1).toarray().ravel()
        row_sizes[row_sizes == 0] = 1
        rows = optimize.LinearConstraint(
            sparse.diags_array(1 / row_sizes) @ A, self.linear.lower / row_sizes, self.linear.upper / row_sizes
        )
        box = optimize.Bounds(lower[entries] / units, upper[entries] / units)
        for place, entry in enumerate(entries):
            for sign, ends in ((1.0, lower), (-1.0, upper)):
                if model[entry] == ends[entry]:
                    continue
                result = optimize.milp(sign * (np.arange(len(entries)) == place), constraints=rows, bounds=box)
                if result.status == 0:
                    end = sign * result.fun * units[place] * (abs(result.fun) > 1e-12)
                    ends[entry] = np.clip(
                        sign * min(sign * end, sign * model[entry]), self.lower[entry], self.upper[entry]
                    )
        return lower + 0.0, upper + 0.0
