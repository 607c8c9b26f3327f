"""The `constraints` option: strings and SciPy's LinearConstraints, read into one table of rows."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from .constraint_text import (
    PLAIN_NAME,
    Comparison,
    Name,
    hidden_name,
    parse_constraint,
    parse_formula,
    quote_text,
    spell_name,
)
from .names import nearest_name
from .numbers import is_instance

_MOST_TERMS_SHOWN = 8
_POSITION = re.compile(r"x?(0|[1-9][0-9]{0,17})")  # a frame with the default labels has `0`, `1` and so on


class Constraints(NamedTuple):
    """lower <= A (w, b) <= upper. Pickles hold these, so the fields must keep their order."""

    A: sparse.csr_array  # its last column is the intercept's
    lower: Array
    upper: Array
    texts: tuple[str, ...]  # as the user wrote them, and empty for the rows of a matrix

    def then(self, *others: "Constraints") -> "Constraints":
        A, lower, upper, texts = zip(self, *others)
        joined = tuple(text for group in texts for text in group)
        return Constraints(sparse.csr_array(sparse.vstack(A)), np.concatenate(lower), np.concatenate(upper), joined)

    def lone_sum(self) -> float | None:
        """The total, if all they say is that the coefficients add up to it."""
        is_one_equality = len(self.lower) == 1 and self.lower[0] == self.upper[0]
        is_all_columns = self.A.nnz == self.A.shape[1] - 1 > self.A.indices.max(initial=0)
        return float(self.lower[0]) if is_one_equality and is_all_columns and (self.A.data == 1).all() else None

    def text(self, row: int, names: Sequence[Hashable] | None) -> str:
        if self.texts[row]:
            return self.texts[row]
        lower, upper, formula = self.lower[row], self.upper[row], self._formula(row, names)
        if lower == upper:
            return f"{formula} = {upper:g}"
        if upper == np.inf:
            return f"{formula} >= {lower:g}"
        return f"{formula} <= {upper:g}" if lower == -np.inf else f"{lower:g} <= {formula} <= {upper:g}"

    def _formula(self, row: int, names: Sequence[Hashable] | None) -> str:
        start, stop = self.A.indptr[row : row + 2]
        shown = slice(start, min(stop, start + _MOST_TERMS_SHOWN))
        formula = ""
        for column, factor in zip(self.A.indices[shown], self.A.data[shown]):
            size = "" if abs(factor) == 1 else f"{abs(factor):g} "
            formula += f" {'-' if factor < 0 else '+'} {size}{spell_column(column, names)}"
        if stop > shown.stop:
            formula += f" + ... ({stop - start} terms in row {row})"
        return "-" * formula.startswith(" -") + formula[3:] or "0"


def spell_column(column: int, names: Sequence[Hashable] | None) -> str:
    return spell_name(str(names[column])) if names else f"x{column}"


def with_sum(constraints: Constraints | None, total: float | None, n_features: int) -> Constraints | None:
    """Append the row of `sum_to`, unless there is no such total or the constraints already say exactly that."""
    if total is None or (constraints is not None and constraints.lone_sum() == total):
        return constraints
    ones = sparse.csr_array((np.ones(n_features), np.arange(n_features), [0, n_features]), (1, n_features + 1))
    row = Constraints(ones, np.array([total]), np.array([total]), (f"sum_to={total:g}",))
    return row if constraints is None else constraints.then(row)


def list_constraints(given: Any) -> list[Any]:
    """Check all that does not depend on X. A string becomes a list of its comparisons."""
    if given is None:
        return []
    if isinstance(given, Constraints):
        return [given]
    is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)
    items = []
    for item in given if is_list else [given]:
        if not (isinstance(item, str) or is_instance(item, "scipy.optimize", "LinearConstraint")):
            raise TypeError(
                "constraints must be a string such as 'a <= b', a scipy.optimize.LinearConstraint, or a list of those, "
                f"not {type(item).__name__}"
            )
        items.append(parse_constraint(str(item)) if isinstance(item, str) else item)
    return items


def read_constraints(
    given: Any, names: Sequence[Hashable] | None, n_features: int, fit_intercept: bool
) -> Constraints | None:
    """Return None if there are none. `Constraints` that were read before pass through."""
    if given is None or isinstance(given, Constraints):
        return given
    entries, parts = _Entries(names, n_features, fit_intercept), []
    comparisons: list[Comparison] = []
    for item in list_constraints(given):
        if isinstance(item, list):
            comparisons += item
        else:
            parts += [_from_comparisons(comparisons, entries), _from_matrix(item, n_features)]
            comparisons = []
    parts.append(_from_comparisons(comparisons, entries))
    constraints = parts[0].then(*parts[1:]) if len(parts) > 1 else parts[0]
    constraints.A.sum_duplicates()
    constraints.A.eliminate_zeros()
    return constraints if len(constraints.texts) else None


def read_contrasts(
    given: Any, names: Sequence[Hashable] | None, n_features: int, fit_intercept: bool
) -> tuple[sparse.csr_array, Array, list[str]]:
    """Return the rows A, the numbers b and the labels of the combinations A (w, intercept) - b."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
        try:
            comparisons = [each for text in texts for each in parse_formula(text)]
            A, lower, upper, labels = _from_comparisons(comparisons, _Entries(names, n_features, fit_intercept))
        except ValueError as error:
            raise ValueError(str(error).replace("constraints", "contrasts", 1)) from None
        A.eliminate_zeros()
        return A, np.where(np.isinf(lower), upper, lower), list(labels)
    try:
        matrix = np.atleast_2d(np.array(given.toarray() if sparse.issparse(given) else given, float))
    except (TypeError, ValueError):
        raise TypeError("contrasts must be a formula such as 'high - low', a list of those, or a matrix") from None
    if matrix.ndim != 2 or matrix.shape[1] not in (n_features, n_features + 1) or not np.isfinite(matrix).all():
        raise ValueError(
            f"contrasts must be finite, with a column for each of the {n_features} of X and perhaps one for the "
            f"intercept, but has the shape {matrix.shape}"
        )
    A, zeros = sparse.csr_array(np.pad(matrix, ((0, 0), (0, n_features + 1 - matrix.shape[1])))), np.zeros(len(matrix))
    rows, names = Constraints(A, zeros, zeros, ()), [*(names or (f"x{j}" for j in range(n_features))), "intercept"]
    return A, zeros, [rows._formula(row, names).replace("`intercept`", "intercept") for row in range(len(matrix))]


class _Entries:
    """Finds the position in the model that a name stands for."""

    def __init__(self, names: Sequence[Hashable] | None, n_features: int, fit_intercept: bool) -> None:
        self.n_features, self.fit_intercept = n_features, fit_intercept
        self.is_by_position = not names
        self.positions: dict[str, list[int]] = {}
        for position, name in enumerate(names or ()):
            self.positions.setdefault(str(name), []).append(position)
        self.longest_odd_name = max((len(name) for name in self.positions if not PLAIN_NAME.fullmatch(name)), default=0)

    def check_unambiguous(self, text: str) -> None:
        if self.longest_odd_name and (name := hidden_name(text, self.positions, self.longest_odd_name)):
            raise ValueError(
                f"constraints has {quote_text(text)}, in which {name!r} is a column of X, but would be read as a "
                f"formula. Write {spell_name(name)} for the column, or put backticks around each name of the formula"
            )

    def find(self, name: Name, text: str) -> int:
        if name.is_intercept:
            if self.fit_intercept:
                return self.n_features
            cause = "but fit_intercept is False. A column of that name is written in backticks"
        elif matches := self.positions.get(name.text):
            if len(matches) == 1:
                return matches[0]
            cause = f"but X has {len(matches)} columns of that name"
        elif self.is_by_position and (match := _POSITION.fullmatch(name.text)) and int(match[1]) < self.n_features:
            return int(match[1])
        else:
            cause = f"which is not a column of X; {self._advice(name.text)}"
        raise ValueError(f"constraints names {name.text!r} in {quote_text(text)}, {cause}")

    def _advice(self, text: str) -> str:
        nearest = nearest_name(text, [*self.positions, *["intercept"] * self.fit_intercept])
        if nearest == "intercept" and nearest not in self.positions:
            return "did you mean 'intercept'?"
        if self.is_by_position:
            return f"X has no column names, so its columns are x0 to x{self.n_features - 1}"
        if nearest is not None:
            return f"did you mean {spell_name(str(nearest))!r}?"
        listed = ", ".join(map(spell_name, list(self.positions)[:10]))
        return f"the columns are {listed}{', ...' if len(self.positions) > 10 else ''}"


def _from_comparisons(comparisons: list[Comparison], entries: _Entries) -> Constraints:
    for each in comparisons:
        entries.check_unambiguous(each.text)
    columns = np.array([entries.find(name, each.text) for each in comparisons for name in each.factors], np.intp)
    factors = np.array([factor for each in comparisons for factor in each.factors.values()], float)
    starts = np.cumsum([0, *(len(each.factors) for each in comparisons)])
    A = sparse.csr_array((factors, columns, starts), (len(comparisons), entries.n_features + 1))
    lower, upper = np.array([(each.lower, each.upper) for each in comparisons], float).reshape(-1, 2).T
    return Constraints(A, lower, upper, tuple(each.text for each in comparisons))


def _from_matrix(given: Any, n_features: int) -> Constraints:
    what = "constraints has a LinearConstraint"
    A = sparse.csr_array(given.A if sparse.issparse(given.A) else np.atleast_2d(given.A))
    if A.ndim != 2 or A.shape[1] != n_features:
        raise ValueError(
            f"{what} whose A has the shape {A.shape}, but X has {n_features} columns. "
            "A has no column for the intercept, which only a string can constrain"
        )
    if A.dtype.kind == "c" or not np.isfinite(A.data).all():
        raise ValueError(f"{what} whose A is not all real and finite")
    lower, upper = (np.broadcast_to(np.asarray(side, float), A.shape[0]).copy() for side in (given.lb, given.ub))
    for is_wrong, cause in (
        (np.isnan(lower) | np.isnan(upper), "a limit that is NaN (use -inf or inf for no limit)"),
        ((lower > upper) | (lower == np.inf) | (upper == -np.inf), "limits that no value lies between"),
    ):
        if is_wrong.any():
            row = is_wrong.argmax()
            raise ValueError(f"{what} with {cause} in row {row}: lb={lower[row]:g}, ub={upper[row]:g}")
    widened = sparse.csr_array((A.data.astype(float), A.indices.copy(), A.indptr.copy()), (A.shape[0], n_features + 1))
    return Constraints(widened, lower, upper, ("",) * A.shape[0])
