"""Turns the user's constraints into the rows that the algorithms take, and their multipliers back."""

from collections.abc import Hashable, Sequence
from typing import NoReturn

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..inputs.box import check_sum
from ..inputs.constraints import Constraints, spell_column, with_sum
from ..penalty.box import Box
from ..penalty.linear import Infeasible, LinearConstraints, make_rows, nearest_feasible
from ..penalty.separable_qp import Rows

MOST_TOUCHED = 4096  # coefficients, not counting the intercept
MOST_ROWS = 100_000

_LARGEST_LIMIT = 1e150  # over the row's largest factor; beyond it, a coefficient's square overflows
_MOST_NAMED = 12


class PosedConstraints:
    """`constraints` and `sum_to` together, known to be feasible within the box.

    If they come to one row of ones, that is `sum_to`, which has a compiled kernel. Otherwise they are `linear`, where
    each finite limit of an inequality is a row of its own, scaled by a power of 2 so that its largest factor is near 1.
    """

    def __init__(
        self, given: Constraints | None, sum_to: float | None, box: Box, names: Sequence[Hashable] | None
    ) -> None:
        self.given, self.box, self.names = given, box, names
        self.sum_to: float | None = sum_to
        self.linear: LinearConstraints | None = None
        check_sum(sum_to, box)
        if given is None:
            return
        self.all = with_sum(given, sum_to, given.A.shape[1] - 1) or given
        if (total := given.lone_sum()) is not None and sum_to in (None, total):
            self.sum_to = total
            try:
                check_sum(total, box)
                return
            except ValueError:  # the general route names the conflict
                pass
        self._split_rows()

    @property
    def compiled_sum(self) -> float | None:
        return self.sum_to if self.linear is None else None

    @property
    def touches_intercept(self) -> bool:
        return self.linear is not None and self.linear.touches_intercept

    def _split_rows(self) -> None:
        A, lower, upper, _ = self.all
        if len(lower) > MOST_ROWS:
            raise ValueError(f"constraints has {len(lower):,} rows, but may have at most {MOST_ROWS:,}")
        is_empty, is_equality = np.diff(A.indptr) == 0, lower == upper
        if (is_false := is_empty & ((lower > 0) | (upper < 0))).any():
            raise ValueError(
                f"constraints has {self.all.text(int(is_false.argmax()), self.names)!r}, which never holds"
            )
        above = np.flatnonzero(~is_empty & (upper < np.inf))
        below = np.flatnonzero(~is_empty & (lower > -np.inf) & ~is_equality)
        self.owners = np.concatenate([above, below])  # the user's row that each row comes from
        if not len(self.owners):
            return
        exponents = np.frexp(abs(A).max(axis=1).toarray().ravel()[self.owners])[1].clip(-1000, 1000)
        self.scales = np.ldexp(np.repeat([1.0, -1.0], [len(above), len(below)]), 1 - exponents)
        with np.errstate(over="ignore"):
            b = self.scales * np.concatenate([upper[above], lower[below]])
        if (is_vast := np.where(is_equality[self.owners], abs(b), -b) > _LARGEST_LIMIT).any():
            text = self.all.text(self.owners[is_vast.argmax()], self.names)
            raise ValueError(f"constraints has {text!r}, which forces a coefficient whose square overflows")

        scaled, n_features = sparse.csr_array(sparse.diags_array(self.scales) @ A[self.owners]), A.shape[1] - 1
        entries = np.unique(scaled.indices).astype(np.intp)
        if (count := np.count_nonzero(entries < n_features)) > MOST_TOUCHED:
            also = "" if self.sum_to is None else ", with sum_to,"
            raise ValueError(f"constraints{also} touch {count:,} coefficients, but may touch at most {MOST_TOUCHED:,}")
        rows = make_rows(scaled[:, entries], np.minimum(b, _LARGEST_LIMIT), is_equality[self.owners])
        least, most = self._box_limits(entries)
        try:
            feasible = nearest_feasible(rows, np.zeros(len(entries)), least, most)
        except Infeasible:
            self._report_conflict(rows, entries)
        self.linear = LinearConstraints(entries, n_features, rows, feasible)

    def _box_limits(self, entries: Array) -> tuple[Array, Array]:
        lower, upper = self.box.limits()
        return np.append(lower, -np.inf)[entries], np.append(upper, np.inf)[entries]

    def _report_conflict(self, rows: Rows, entries: Array) -> NoReturn:
        from ..penalty.conflicts import find_conflict  # it imports scipy.optimize, which is slow to load

        lower, upper = self._box_limits(entries)
        conflict = find_conflict(rows, lower, upper)
        if conflict is None:
            raise ValueError(
                "constraints leave no room that float64 can find: they contradict each other by a rounding error, or "
                "some rows are nearly but not exactly dependent. Drop those that the others imply, or loosen them"
            ) from None
        members = [repr(self.all.text(row, self.names)) for row in np.unique(self.owners[conflict.rows])]
        for entry in conflict.entries:
            name, limits = spell_column(entries[entry], self.names), (lower[entry], upper[entry])
            sign = {(0, np.inf): "+1", (-np.inf, 0): "-1"}.get(limits)
            members.append(
                f"the sign {sign} of {name}" if sign else f"the bounds ({limits[0]:g}, {limits[1]:g}) of {name}"
            )
        listed = "; ".join(members[:_MOST_NAMED])
        if len(members) > _MOST_NAMED:
            listed += f"; and {len(members) - _MOST_NAMED} more"
        what = "signs or bounds" if len(conflict.entries) else "each other"
        raise ValueError(f"constraints contradict {what}. These cannot all hold: {listed}") from None

    def user_multipliers(self, multipliers: Array) -> Array:
        """One for each of `all`: above 0 where the upper limit holds the model back, and below 0 for the lower."""
        return np.bincount(self.owners, self.scales * multipliers, len(self.all.lower))

    def with_exact_limits(self, model: Array) -> Array:
        """Remove the rounding error from a row with one term, such as "intercept >= 0", which is a plain bound."""
        if self.linear is None:
            return model
        A, lower, upper, _ = self.all
        model = model.copy()
        rows = np.flatnonzero(np.diff(A.indptr) == 1)
        entries, factors = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        with np.errstate(over="ignore"):
            least, most = np.sort([lower[rows] / factors, upper[rows] / factors], axis=0)
        np.maximum.at(model[:, 0], entries, least)
        np.minimum.at(model[:, 0], entries, most)
        model[entries, 0] = np.clip(model[entries, 0], *self._box_limits(entries))
        return model
