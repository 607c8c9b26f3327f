"""Chooses the resolution of each side of a pair.

Each column offers a few sides, from five pieces to a few dozen. One pass sums the gradient and the curvature on the
finest lattice. The evidence of every coarser one follows from those sums, if its axes are taken to be the products of
its sides' axes. The lattice is chosen whose evidence most exceeds the price of its coefficients.
"""

import numpy as np

from ..._utils.types import Array
from ...matrix.interpolated.interpolation import Interpolation
from ...matrix.interpolated.variables import Variable, select_rows
from .._basis.design import Design
from .._basis.lattices import COARSEST_SIDE_PIECES, Edges, Lattice, Lattices, is_transposed, lattice_variable
from .._basis.side_plan import has_order
from .._input.interactions import Positions
from .._input.knots import SideKnots
from .bayes_factors import axis_evidence
from .knot_search import most_knots
from .sizes import SizeLearner

_FINE_SCREENING_PIECES, _MOST_SCREENING_AXES = 24, 12
_MOST_COEFFICIENTS = 1100  # of a pair, unless even its coarsest lattice has more
_PRICE = 0.02  # the log-likelihood that a coefficient must gain


class Resolution:
    """For a learner on these `rows`. `side_edges` has the knots that its pairs so far need of each column."""

    def __init__(self, lattices: Lattices, rows: Array | slice, learner: SizeLearner) -> None:
        self.lattices, self.rows, self.learner = lattices, rows, learner
        self.side_edges: dict[int, set[int]] = {}

    def _is_chosen(self, position: int) -> bool:
        return self.lattices.options.requests[position].is_auto and has_order(self.lattices.design.grids[position].term)

    def screening_edges(self, design: Design, position: int) -> Edges:
        """The side by which a column's pairs are ranked. It is fine if the column's own effect has needed that."""
        grid, kept = design.grids[position], design.choices[position].kept
        if not self._is_chosen(position):
            return self.lattices.given_edges(position)
        if set(kept).difference(grid.start.tolist(), grid.tails.tolist()):
            return self.lattices.counted_edges(position, kept, _FINE_SCREENING_PIECES)
        return self.lattices.counted_edges(position, tuple(grid.start.tolist()), COARSEST_SIDE_PIECES)

    def screening_side(self, design: Design, position: int) -> Variable:
        variable = self.lattices.side(position, self.screening_edges(design, position)).variable
        if self._is_chosen(position) or self.lattices.takes_listed_knots(position):  # the smoothest axes come first
            return variable._replace(basis=np.ascontiguousarray(variable.basis[:, :_MOST_SCREENING_AXES]))
        return variable

    def choose(
        self, design: Design, positions: Positions, alphas: Array, noise: float, strengths: Array
    ) -> tuple[Lattice, float | None]:
        """Return the lattice, and if there was a choice, the best of the `strengths` for it."""
        given = self.lattices.options.pair_knots.get(positions, (None, None))
        first, second = (self._sides_on_offer(design, position, knots) for position, knots in zip(positions, given))
        lattice, strength = Lattice(positions, (first[0], second[0])), None
        counts = list(map(self._count_axes, positions, (first, second)))
        # With a shape in both columns, each product of two ramps comes in two forms.
        sizes = np.outer(counts[0], counts[1]) * (
            1 + all(design.terms[position].shape.is_signed for position in positions)
        )
        if sizes.size > 1 and sizes.any():
            a_axes, b_axes = select_rows(list(map(self.lattices.side_by_side, positions, (first, second))), self.rows)
            gradients, curvatures = _along_products(a_axes, b_axes, alphas, self.learner.curvatures)
            by_axis = axis_evidence(gradients, curvatures.clip(0), noise, strengths[:, None, None])
            price = _PRICE + self.learner.least_visible_gain(noise)
            prices = np.where(sizes <= max(_MOST_COEFFICIENTS, sizes.min()), price * sizes, np.inf)
            worths = _sum_blocks(by_axis, counts) - prices
            best, a, b = np.unravel_index(worths.round(6).argmax(), worths.shape)
            lattice, strength = Lattice(positions, (first[a], second[b])), float(strengths[best])
        for position, edges in zip(*lattice):
            self.side_edges.setdefault(position, set()).update(edges)
        return lattice, strength

    def _count_axes(self, position: int, sides: tuple[Edges, ...]) -> list[int]:
        return [self.lattices.side(position, edges).variable.basis.shape[1] for edges in sides]

    def _sides_on_offer(self, design: Design, position: int, given: SideKnots) -> tuple[Edges, ...]:
        """From the coarsest to the finest. None takes the term's table beyond its limit on rows."""
        if given is not None or not self._is_chosen(position):
            return (self.lattices.given_edges(position, given),)
        kept = design.choices[position].kept
        sides = {*self.lattices.ladder(position), self.screening_edges(design, position)}
        needed = self.side_edges.get(position, set()).union(kept)
        most = max(most_knots(design.grids[position]), len(needed))
        allowed = (edges for edges in sides if len(needed.union(edges)) <= most)
        return tuple(sorted(allowed, key=lambda edges: (len(edges), edges)))


def _sum_blocks(values: Array, counts: list[list[int]]) -> Array:
    """Sum over the last two axes, in consecutive blocks of these sizes."""
    first, second = (np.eye(len(sizes)).repeat(sizes, axis=0) for sizes in counts)
    return first.T @ values @ second


def _along_products(first: Variable, second: Variable, alphas: Array, curvatures: Array) -> tuple[Array, Array]:
    """The gradient and the curvature along the product of each column of one basis with each of the other."""
    if is_transposed(first, second):
        gradients, by_axis = _along_products(second, first, alphas, curvatures)
        return gradients.T, by_axis.T
    sizes = len(first.basis), len(second.basis)
    rows = Interpolation([lattice_variable(first, second, np.zeros((sizes[0] * sizes[1], 1)))])
    # For each node, the basis at the one or two nodes that the rows which start there lie between.
    a, b = (
        np.stack([np.roll(side.basis, -k, 0) for k in range(1 + len(side.fractions))], 1) for side in (first, second)
    )
    shape = *sizes, *(a.shape[1], b.shape[1]) * 2
    sums = rows.node_products(0, alphas).reshape(shape).sum(axis=(4, 5)).transpose(0, 2, 1, 3)
    products = rows.node_products(0, curvatures).reshape(shape).transpose(0, 2, 4, 1, 3, 5)
    return _between(a, sums, b), _between(a[:, :, None] * a[:, None], products, b[:, :, None] * b[:, None])


def _between(left: Array, middle: Array, right: Array) -> Array:
    """left.T @ middle @ right, where all but the last axis of `left` and of `right` count as one."""
    left, right = left.reshape(-1, left.shape[-1]), right.reshape(-1, right.shape[-1])
    return left.T @ middle.reshape(len(left), len(right)) @ right
