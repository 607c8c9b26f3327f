"""A normal estimate under inequalities: coordinates in which its information is the identity, and projections there."""

import numpy as np
from scipy import linalg

from .._utils.types import Array


def decompose(information: Array, equalities: Array) -> tuple[Array, Array, Array]:
    """Return the eigenvalues and eigenvectors at a unit diagonal, and the scales that undo it.

    They span only the directions that these equalities' rows leave free.
    """
    diagonal = information.diagonal()
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = information * scales * scales[:, None]
    rows = equalities[equalities.any(axis=1)] * scales
    if not len(rows):
        return (*np.linalg.eigh(scaled), scales)
    basis = linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True), rcond=1e-12)
    basis[np.linalg.norm(basis, axis=1) < 1e-12] = 0  # the equalities fix these entries
    values, vectors = np.linalg.eigh(basis.T @ scaled @ basis)
    return values, basis @ vectors, scales


def project(normals: Array, draws: Array) -> tuple[Array, Array]:
    """Project each draw, and then each one's negative, onto the cone whose faces have these columns as outward normals.

    Return each one's excess over its projection, and the number of faces on which the projection lies. By Moreau's
    decomposition, the excess is the projection onto the cone of the normals.
    """
    from scipy.optimize import nnls  # it is slow to load

    weights = np.array([nnls(normals, draw, maxiter=50 * normals.size)[0] for draw in (*draws, *-draws)])
    return weights @ normals.T, np.count_nonzero(weights > 1e-10, axis=1)
