"""Finds the columns that a resample can lose: those which differ from their usual value in only a few observations."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..matrix.by_columns.columns import take_columns
from ..matrix.by_rows.products import as_operator
from ..matrix.rows import Matrix

MOST_RARE = 15  # observations; a resample misses all of so many with a chance of exp(-15)

_LOOKED_AT = 4 * MOST_RARE + 1  # units, whose median in a rare column must be its usual value


class RareColumns(NamedTuple):
    columns: Array
    usual_values: Array
    members: Any  # sparse, with a row for each column and then for each baseline: the units that set it apart


def find_rare_columns(
    X: Matrix, rows: Array, unit_of_row: Array, unit_counts: Array, fit_intercept: bool
) -> RareColumns:
    """A unit is what the bootstrap draws: a group, or one of the `rows`. It stands for `unit_counts` observations."""
    by_unit = sparse.csr_array((np.ones(len(rows)), (unit_of_row, rows)), (len(unit_counts), X.n_rows))
    some_rows = rows[np.unique(unit_of_row, return_index=True)[1][:_LOOKED_AT]]
    usual = np.zeros(X.n_features)  # without an intercept, only a column of zeros says nothing
    some = as_operator(take_columns(X.take(some_rows), np.arange(X.n_features)))
    some = some.toarray() if sparse.issparse(some) else some
    if fit_intercept:
        usual = np.sort(some, axis=0)[len(some) // 2]
    candidates = np.flatnonzero((some != usual).sum(axis=0) <= MOST_RARE)
    members = _members(by_unit, _differing(X, candidates, usual))
    sizes = members @ unit_counts
    is_rare = (sizes > 0) & (sizes <= MOST_RARE)
    members = members[np.flatnonzero(is_rare)]
    if fit_intercept:
        baselines = _members(by_unit, _baseline_rows(X, some))
        members = sparse.vstack([members, baselines], format="csr")
    return RareColumns(candidates[is_rare], usual[candidates[is_rare]], members)


def _members(by_unit: Any, marked_rows: Any) -> Any:
    return sparse.csr_array((by_unit @ marked_rows).T > 0, dtype=np.int64)


def _differing(X: Matrix, columns: Array, usual: Array) -> Any:
    """Mark the entries of these columns that are not the usual value."""
    if not len(columns):
        return sparse.csr_array((X.n_rows, 0))
    part, usual = as_operator(take_columns(X, columns)), usual[columns]
    if sparse.issparse(part):  # a column whose usual value is not 0 is nearly full already
        ones = sparse.csr_array(np.ones((X.n_rows, 1)))
        return (part - ones @ sparse.csr_array(usual[None])) != 0
    return sparse.csr_array(part != usual)


def _baseline_rows(X: Matrix, some: Array) -> Any:
    """For each run of neighbouring dummies that exclude each other, mark the rows in which all are 0.

    That is the level which the encoding left out. Without it the dummies add up to the intercept's column of ones.
    """
    marked = [sparse.csr_array((X.n_rows, 0))]
    dummies = np.flatnonzero(((some == 0) | (some == 1)).all(axis=0))
    # A rare baseline leaves some dummy of its run at 1 in nearly every row, which is seldom so for words.
    if len(dummies) < 2 or some[:, dummies].sum() < len(some) - MOST_RARE or (not X.dense and X.n_features > X.n_rows):
        return marked[0]
    part = sparse.csc_array(as_operator(take_columns(X, dummies)))
    covered = np.zeros(X.n_rows, bool)
    for number in range(len(dummies) + 1):
        members = part.indices[part.indptr[number] : part.indptr[min(number + 1, len(dummies))]]
        if number == len(dummies) or covered[members].any():
            if covered.mean() > 0.5:
                marked.append(sparse.csr_array(~covered[:, None]))
            covered[:] = False
        covered[members] = True
    return sparse.hstack(marked, format="csr")
