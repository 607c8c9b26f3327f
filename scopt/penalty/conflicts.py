"""Finds a small set of constraints that contradict each other, for an error message."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from .._utils.types import Array
from .separable_qp import Rows

_MOST_FILTERED = 60  # members of a conflict; each costs a linear programme
_VIOLATION = 1e-13  # relative to the right-hand sides


class Conflict(NamedTuple):
    rows: Array
    entries: Array  # those whose signs or bounds take part


def find_conflict(rows: Rows, lower: Array, upper: Array) -> Conflict | None:
    """Return None if a linear programme finds the constraints feasible, to its own tolerance.

    The programme minimises the largest violation. Its multipliers are a proof of infeasibility (Farkas's lemma), and
    the constraints that they use are then dropped one at a time for as long as the rest still conflict.
    """
    A, identity = sparse.csr_array(rows.A), sparse.eye_array(len(lower), format="csr")
    equalities = np.flatnonzero(rows.is_equality)
    low, high = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    left = sparse.vstack([A, -A[equalities], -identity[low], identity[high]], format="csr")
    right = np.concatenate([rows.b, -rows.b[equalities], -lower[low], upper[high]])
    owners = np.concatenate([np.arange(len(rows.b)), equalities, -1 - low, -1 - high])  # a row, or -1 - an entry
    scales = sparse.diags_array(1 / abs(left).max(axis=1).toarray().ravel())
    left, right = sparse.csr_array(scales @ left), scales @ right

    members = _proof(left, right, np.arange(len(right)))
    if members is None:
        return None
    for member in members.tolist() if len(members) <= _MOST_FILTERED else ():
        if member in members and (smaller := _proof(left, right, members[members != member])) is not None:
            members = smaller
    involved = np.unique(owners[members])
    return Conflict(involved[involved >= 0], np.sort(-1 - involved[involved < 0]))


def _proof(left: sparse.csr_array, right: Array, members: Array) -> Array | None:
    """Return those of the members that prove left x <= right infeasible, or None if it is feasible."""
    size = abs(right[members]).max(initial=0)
    if size == 0:
        return None
    with_violation = sparse.hstack([left[members], -np.ones((len(members), 1))])
    cost, bounds = np.append(np.zeros(left.shape[1]), 1.0), [(None, None)] * left.shape[1] + [(0, None)]
    result = optimize.linprog(cost, with_violation, right[members] / size, bounds=bounds, method="highs-ds")
    if result.status != 0 or result.fun <= _VIOLATION:
        return None
    return members[abs(result.ineqlin.marginals) > 0]
