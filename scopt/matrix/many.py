"""The correlations of several vectors with X, in one pass over it."""

import numpy as np

from .._utils.types import Array
from .columns import take_columns
from .products import as_operator, correlations
from .rows import Matrix

_NUMBERS_AT_ONCE = 2**19  # of an X that must first be converted or shifted
_FEWEST_ROWS = 32
_FEW_FAR = 0.1  # of the columns


def correlate_many(X: Matrix, factors: Array, far: Array) -> Array:
    """Return factors @ [X, 1]. The `far` columns would lose digits if their shift came after the product."""
    result = np.empty((len(factors), X.n_features + 1))
    result[:, -1] = factors.sum(axis=1)
    is_plain = X.values.dtype == np.float64 and len(far) <= _FEW_FAR * X.n_features
    if X.dense and is_plain:
        np.matmul(factors, X.values.reshape(-1, X.n_features), out=result[:, :-1])
        if X.shift is not None:
            result[:, :-1] -= result[:, -1:] * X.shift
        if len(far):
            result[:, far] = factors @ as_operator(take_columns(X, far))
    elif X.dense:
        values, step = X.values.reshape(-1, X.n_features), max(_NUMBERS_AT_ONCE // X.n_features, _FEWEST_ROWS)
        shift = np.zeros(X.n_features) if X.shift is None else X.shift
        parts = (slice(first, first + step) for first in range(0, X.n_rows, step))
        result[:, :-1] = sum(factors[:, part] @ (values[part] - shift) for part in parts)
    elif is_plain and X.shift is None and X.starts is not None and X.starts[0] == 0:
        result[:, :-1] = factors @ as_operator(X)
    else:
        return correlations(X, np.ones(X.n_rows), np.ascontiguousarray(factors.T)).T.copy()
    return result
