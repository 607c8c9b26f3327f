"""The rows of X as terms, in the form that method.py describes.

A loss with one score has one term for each row. A multiclass loss has one for each wrong class c. Its score is the
margin z_y - z_c, and its dual variable is p_c in alpha = sum_c p_c (e_y - e_c). Vectors are flat, row after row.

The *stiffness* is the inverse of the curvature: the rate at which a term's score falls as its dual variable rises. It
has one number for each row, or one square block for each row of a multiclass loss.
"""

import numpy as np

from ..._utils.types import Array
from ...matrix.by_rows.products import correlations, scores, tile_scores, tile_sums
from ...problem.blocks import Block, Sums
from ...problem.data import Data

_LEAST_CURVATURE = 1e-100  # keeps the stiffness finite


def _scores(block: Block, state: None, model: Array) -> tuple[Array, Sums]:
    if block.loss.n_outputs > 1:
        return scores(block.X, model), ()
    return tile_scores(block.tiling, model), ()


def _correlate(block: Block, alpha: Array) -> tuple[None, Sums]:
    if block.loss.n_outputs > 1:
        return None, (correlations(block.X, block.weights, alpha),)
    return None, tile_sums(block.tiling, block.weights, alpha, None)[:1]


class ScalarTerms:
    """`ends` holds the upper and the lower end of each term's interval. A smooth loss needs neither, since its own
    slope keeps alpha inside. Each row's terms `a` must also obey `faces @ a <= face_limits`."""

    per_row = 1

    def __init__(self, data: Data) -> None:
        self.blocks, self.block, self.loss = data.blocks, data.local.whole, data.local.whole.loss
        self.n_rows, y = self.block.X.n_rows, self.block.y
        self.count, self.weights = self.n_rows * self.per_row, np.repeat(self.block.weights, self.per_row)
        self.ends = np.full((2, self.count), [[np.inf], [-np.inf]])
        self.target = y if self.block.offset is None else y - self.block.offset
        self.faces, self.face_limits = np.empty((0, self.per_row)), np.empty(0)
        if self.loss.piecewise:
            self._set_domain()

    def _set_domain(self) -> None:
        self.ends = np.array([self.loss.projected(self.block.y, ends[:, None])[:, 0] for ends in self.ends])

    def scores(self, model: Array) -> Array:
        z = self.blocks.run(_scores, None, model.reshape(-1, self.loss.n_outputs))[0]
        return self._from_scores(self.blocks.join(z))

    def correlate(self, duals: Array) -> Array:
        """The adjoint of `scores`, under the rows' weights."""
        return self.blocks.run(_correlate, self.blocks.split(self.alpha(duals)))[1][0].ravel()

    def _from_scores(self, z: Array) -> Array:
        return z[:, 0]

    def _to_scores(self, term_scores: Array) -> Array:
        return (term_scores if self.block.offset is None else term_scores + self.block.offset)[:, None]

    def alpha(self, duals: Array) -> Array:
        return duals[:, None]

    def mean_loss(self, term_scores: Array) -> float:
        return self.loss.sum_values(self.block.y, self.block.weights, self._to_scores(term_scores))

    def linearise(self, term_scores: Array) -> tuple[Array, Array]:
        """Return the dual variables and the stiffness of a smooth loss at these scores."""
        z, y = self._to_scores(term_scores), self.block.y
        alpha = self.loss.responses(y, z, z, 0.0)
        return alpha[:, 0], 1 / np.maximum(self.loss.curvatures(y, alpha, 0.0)[:, 0], _LEAST_CURVATURE)

    def stiffness(self, of_terms: Array, of_faces: Array) -> Array:
        return of_terms


class ClassTerms(ScalarTerms):
    def __init__(self, data: Data) -> None:
        self.per_row = data.loss.n_outputs - 1
        super().__init__(data)
        self.true = self.block.y.astype(np.intp)[:, None]
        self.wrong = np.arange(self.per_row) + (np.arange(self.per_row) >= self.true)
        self.target = np.ones(self.count)

    def _set_domain(self) -> None:
        """That of the top-k hinge: 0 <= p_c <= 1 / k, sum(p) <= 1 and (k - 1) p_c <= sum(p)."""
        k, size = self.loss.top, self.per_row
        self.ends = np.full((2, self.count), [[1 / k], [0.0]])
        cone = (k - 1) * np.eye(size)[: size * (k > 2)] - 1  # up to k = 2, p >= 0 implies it
        self.faces, self.face_limits = np.vstack([np.ones(size), cone]), np.append(1.0, np.zeros(len(cone)))

    def _from_scores(self, z: Array) -> Array:
        return (np.take_along_axis(z, self.true, 1) - np.take_along_axis(z, self.wrong, 1)).ravel()

    def _to_scores(self, term_scores: Array) -> Array:
        z = np.zeros((self.n_rows, self.loss.n_outputs))
        np.put_along_axis(z, self.wrong, -term_scores.reshape(self.wrong.shape), 1)
        return z

    def alpha(self, duals: Array) -> Array:
        alpha = self._to_scores(duals)
        np.put_along_axis(alpha, self.true, -alpha.sum(axis=1, keepdims=True), 1)
        return alpha

    def linearise(self, term_scores: Array) -> tuple[Array, Array]:
        """For softmax, the stiffness is the Hessian of the negative entropy, diag(1 / p) + 1 / p_y."""
        z = self._to_scores(term_scores)
        shares = np.exp(z - z.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        true, wrong = np.take_along_axis(shares, self.true, 1), np.take_along_axis(shares, self.wrong, 1)
        of_true, of_wrong = (1 / np.maximum(part, _LEAST_CURVATURE)[:, :, None] for part in (true, wrong))
        return wrong.ravel(), of_wrong * np.eye(self.per_row) + of_true

    def stiffness(self, of_terms: Array, of_faces: Array) -> Array:
        by_face = of_faces.reshape(self.n_rows, -1, 1) * self.faces
        return of_terms.reshape(self.n_rows, -1, 1) * np.eye(self.per_row) + self.faces.T @ by_face

    def of_class(self, number: int) -> tuple[Array, Array]:
        """Return the terms whose margins hold this class's score, and its sign in each."""
        signs = (1.0 * (self.true == number) - (self.wrong == number)).ravel()
        terms = np.flatnonzero(signs)
        return terms, signs[terms]


def times(stiffness: Array, duals: Array) -> Array:
    if stiffness.ndim == 1:
        return stiffness * duals
    return (stiffness @ duals.reshape(len(stiffness), -1, 1)).ravel()
