"""Chooses which knots of its fine grid each term keeps, from what a fit leaves over.

On the loss's quadratic model, a term's best effect on all its grid's knots is a weighted least-squares fit. Knots are
removed from that one at a time, the least useful first. Of the sets on the way, the one chosen maximises

    its gain in log-likelihood  -  k * KNOT_PRICE  -  log(m choose k)

for k of the m knots on offer. The last term pays for the search, so a lone knot needs strong evidence, and many knots
need less each (Birgé and Massart, Gaussian Model Selection, 2001). The few knots that halve the tails are no search,
and pay only their price. Whole numbers may instead be codes, whose effects are independent. That is chosen if its
evidence is greater.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ..._utils.types import Array
from ..._utils.warnings import warn
from ...matrix.by_rows.products import scores
from ...matrix.interpolated.interpolation import Interpolation
from ...matrix.interpolated.variables import Variable, select_rows
from .._basis.design import Choice, Design, as_matrix
from .._basis.encoding import Grid
from .._basis.knots import is_long
from .._basis.planning import can_be_codes
from .._basis.term_basis import bent_basis
from .._model.terms import UNDECIDED, Term
from ._elimination import FIXED, OPTIONAL, eliminate_cuts, eliminate_knots
from .bayes_factors import axis_evidence
from .sizes import SizeLearner
from .turns import nearest_in_shape

MOST_ROWS = 100  # of a term in the model's table
_KNOT_PRICE, _TAIL_PRICE = 1.0, 2.0  # in log-likelihood; the first is that of Akaike's criterion
_LEAST_CODE_EVIDENCE = 4.0
_MUCH_LOST = 0.01  # log-likelihood for each observation; for the squared loss, 2% of what the fit leaves over
_PERFECT = 1e-20  # a fit whose loss is a smaller share of the null model's has only rounding left over
_CODE_STRENGTHS = np.geomspace(1e-4, 1e2, 19)  # that are tried, as multiples of a value's mean curvature
_RIDGE = 1e-7  # on each node, as a share of the mean curvature; it holds a node without rows where it is
_FEWEST_FOR_SPREAD = 3  # observations in a piece, for their spread about its own mean to be measured


class _Equations(NamedTuple):
    """The normal equations of the effects at a grid's ordinary nodes, in units of twice the log-likelihood."""

    diagonal: Array
    off_diagonal: Array
    effects: Array  # of the present fit
    gradient: Array  # there
    surcharge: float  # the log-likelihood that each knot must gain beyond its usual price

    def times(self, values: Array) -> Array:
        """The matrix times these columns."""
        product = self.diagonal[:, None] * values
        product[:-1] += self.off_diagonal[:, None] * values[1:]
        product[1:] += self.off_diagonal[:, None] * values[:-1]
        return product

    @property
    def rhs(self) -> Array:
        return self.times(self.effects[:, None])[:, 0] + self.gradient

    @property
    def node_weights(self) -> Array:
        return self.times(np.ones((len(self.diagonal), 1)))[:, 0]

    def best_change(self, expansion: Array) -> Array:
        """From the present effects to the best that these columns span."""
        best = linalg.solve(expansion.T @ self.times(expansion), self.rhs @ expansion, assume_a="sym")
        return expansion @ best - self.effects

    def over(self, factor: float) -> "_Equations":
        return _Equations(
            self.diagonal / factor,
            self.off_diagonal / factor,
            self.effects,
            self.gradient / factor,
            self.surcharge / factor,
        )


class KnotSearch:
    """For a learner on these `rows` of the design. `shortfalls` has the log-likelihood that MOST_ROWS costs a term."""

    def __init__(self, design: Design, positions: list[int], rows: Array | slice, learner: SizeLearner) -> None:
        self.learner = learner
        positions = [k for k in positions if len(design.grids[k].start) <= design.grids[k].term.n_pieces]
        self.variables = dict(zip(positions, select_rows([design.grids[k].variable for k in positions], rows)))
        self.shortfalls: dict[int, float] = {}

    def better_choices(self, design: Design, side_edges: dict[int, set[int]]) -> dict[int, Choice]:
        """The terms whose knots should change. `side_edges` has the knots that their pairs need as well.

        Each change is taken from the residuals, so that a second column which says the same has nothing left to gain.
        """
        learner, changes = self.learner, {}
        alphas, noise = learner.alphas.copy(), learner.noise
        if not (noise > 0 and learner.loss.value(learner.z) > _PERFECT * learner.null_loss):
            return {}
        for position, variable in self.variables.items():
            grid, before = design.grids[position], design.choices[position]
            at_nodes = design.components[position].basis.values @ learner.coefs[position]
            effects = _expansion(grid.term, before.kept) @ at_nodes[: len(before.kept) - (grid.term.kind != "curve")]
            equations = _within_shape(self._equations(variable, effects, alphas, noise), grid.term)
            room = most_knots(grid) - len(side_edges.get(position, set()).union(grid.start.tolist()))
            choice, self.shortfalls[position] = _choose(equations, grid, room)
            if choice != before and learner.loss.groups is not None:
                detail = equations.best_change(_expansion(grid.term, choice.kept))
                detail -= equations.best_change(_expansion(grid.term, grid.start))
                equations = equations.over(learner.loss.design_effect(alphas, _by_row(variable, detail)))
                choice, self.shortfalls[position] = _choose(equations, grid, room)
            if choice != before:
                change = equations.best_change(_expansion(grid.term, choice.kept))
                alphas -= learner.curvatures * _by_row(variable, change)
                changes[position] = choice
        return changes

    def _equations(self, variable: Variable, effects: Array, alphas: Array, noise: float) -> _Equations:
        """A piece whose residuals are noisier than usual counts for less, so one wild row cannot earn a knot."""
        rows, loss, size = Interpolation([variable]), self.learner.loss, len(effects)
        curvatures, gradients, squares, counts = (
            rows.node_products(0, values)[:size]
            for values in (self.learner.curvatures, alphas, loss.squared_residuals(alphas), loss.observations)
        )
        total, sums, squares, counts = (part.sum(axis=(1, 2)) for part in (curvatures, gradients, squares, counts))
        many = counts > _FEWEST_FOR_SPREAD - 0.5
        squares[many] = (squares[many] * counts[many] - sums[many] ** 2) / (counts[many] - 1)
        noises = np.maximum(noise, np.divide(squares, total, out=np.zeros(size), where=total > 0))
        curvatures, gradients = curvatures / noises[:, None, None], gradients.sum(axis=2) / noises[:, None]
        diagonal, off_diagonal, gradient = curvatures[:, 0, 0], np.zeros(size - 1), gradients[:, 0]
        if variable.fractions:
            diagonal[1:] += curvatures[:-1, 1, 1]
            gradient[1:] += gradients[:-1, 1]
            off_diagonal = curvatures[:-1, 0, 1]
        diagonal = diagonal + (_RIDGE * diagonal.mean() or 1.0)
        return _Equations(diagonal, off_diagonal, effects, gradient, self.learner.least_visible_gain(noise))


def warn_of_lost_detail(design: Design, shortfalls: Mapping[int, float]) -> None:
    for position, shortfall in shortfalls.items():
        if shortfall > _MUCH_LOST * design.row_counts.observations.sum():
            warn(
                f"{design.training.table.place(position)} has more detail than a term of {MOST_ROWS} rows can hold. If "
                "its numbers are codes, make it a categorical. Otherwise give it more pieces in knots."
            )


def most_knots(grid: Grid) -> int:
    """So that the term's rows of the table, with those of its special codes and missing values, fit in MOST_ROWS."""
    return MOST_ROWS - int(np.count_nonzero(grid.term.counts[grid.term.n_pieces :]))


def _expansion(term: Term, kept: Array | tuple[int, ...]) -> Array:
    """The matrix that takes effects at these knots of the term to its effects at all its ordinary nodes."""
    kept, pieces = np.asarray(kept), np.arange(term.n_pieces)
    within = np.searchsorted(kept, pieces, "right") - 1
    if term.kind != "curve":
        return np.eye(len(kept) - 1)[within]
    knots, expansion = term.knots, np.zeros((term.n_pieces + 1, len(kept)))
    fractions = (knots[:-1] - knots[kept[within]]) / np.diff(knots[kept])[within]
    expansion[pieces, within], expansion[pieces, within + 1], expansion[-1, -1] = 1 - fractions, fractions, 1
    return expansion


def _by_row(variable: Variable, effects: Array) -> Array:
    column = np.append(effects, np.zeros(len(variable.basis) - len(effects)))[:, None]
    return scores(as_matrix([variable._replace(basis=column)]), np.array([[1.0], [0.0]]))[:, 0]


def _within_shape(equations: _Equations, term: Term) -> _Equations:
    """Keep only that part of the gradient which the term can follow without leaving its shape."""
    if not term.shape.is_signed or term.turn == UNDECIDED:
        return equations
    weights = equations.node_weights
    targets = equations.effects + equations.gradient / weights
    if term.bend is None:
        stop = len(targets) if term.turn is None else term.turn + 1
        nearest = np.append(
            nearest_in_shape(targets[:stop], weights[:stop], term.direction, False),
            nearest_in_shape(targets[stop:], weights[stop:], -term.direction, False),
        )
    else:
        basis = bent_basis(term.knots, [""] * len(targets), term.shape)
        columns = np.column_stack([basis.values, np.ones(len(targets))])
        signs = np.append(basis.signs, 0)
        columns = np.hstack([columns[:, signs >= 0], -columns[:, signs <= 0]])
        roots = np.sqrt(weights / weights.sum())
        nearest = columns @ optimize.nnls(roots[:, None] * columns, roots * targets, maxiter=50 * len(signs))[0]
    return equations._replace(gradient=weights * (nearest - equations.effects))


def _eliminate(equations: _Equations, term: Term, status: Array) -> tuple[Array, Array]:
    """Return the knots that are not FIXED, the last to go first, and what each adds beyond the surcharge."""
    if term.kind == "curve":
        order, rises = eliminate_knots(term.knots, equations.diagonal, equations.off_diagonal, equations.rhs, status)
    else:
        order, rises = eliminate_cuts(equations.diagonal, equations.rhs, status)
    return order[::-1], rises[::-1] / 2 - equations.surcharge


def _choose(equations: _Equations, grid: Grid, room: int) -> tuple[Choice, float]:
    """Add at most `room` knots to those of the start. Also return the log-likelihood that this limit costs."""
    status = np.full(grid.term.n_pieces + 1, OPTIONAL)
    status[grid.start] = FIXED
    tails = grid.tails[status[grid.tails] == OPTIONAL][: max(room, 0)]
    status[tails] = FIXED
    ranked, gains = _eliminate(equations, grid.term, status)
    counts = np.arange(len(ranked) + 1)
    log_choices = -np.log1p(len(ranked)) - special.betaln(counts + 1, len(ranked) - counts + 1)
    worths = np.append(0, (gains - _KNOT_PRICE).cumsum()) - log_choices
    n_allowed = max(room - len(tails), 0)
    count = int(worths[: n_allowed + 1].round(6).argmax())

    in_tails, tail_worth = _choose_in_tails(equations, grid, tails, ranked[:count])
    # A set that needs most of the knots describes nothing more briefly than codes do, so they need not beat it.
    to_beat = 0.0 if 2 * worths.argmax() > len(ranked) else worths.max() + tail_worth
    are_codes = bool(_code_evidence(equations, grid) > max(to_beat, _LEAST_CODE_EVIDENCE))
    added = np.append(tails, ranked[:n_allowed]) if are_codes else np.append(in_tails, ranked[:count])
    return Choice(tuple(np.union1d(grid.start, added).tolist()), are_codes), float(worths.max() - worths[count])


def _choose_in_tails(equations: _Equations, grid: Grid, tails: Array, others: Array) -> tuple[Array, float]:
    """Each tail keeps its first so many halvings. Return those knots, and what they gain beyond their price.

    A curve that plainly bends between its middle and a tail is taken to go on bending there, and gets one halving, or
    two if the tail is long. Its few rows could not prove that, but its bands would be too narrow for the misfit.
    """
    inner, middle = grid.start[1:-1], np.median(grid.start)
    halvings = tails[tails <= middle][::-1], tails[tails > middle]  # each from the middle outward
    bends = inner[inner < middle], inner[inner > middle]
    ranked = np.concatenate([*bends, *halvings])
    status = np.full(grid.term.n_pieces + 1, -1 - len(ranked))
    status[grid.start] = status[others] = FIXED
    status[ranked] = -1 - np.arange(len(ranked))
    gains = np.split(_eliminate(equations, grid.term, status)[1], np.cumsum(list(map(len, (*bends, *halvings)))))
    kept, total = [], 0.0
    for knots, of_bends, of_tail, end in zip(halvings, gains[:2], gains[2:4], (0, -1)):
        worths = np.append(0, (of_tail - _TAIL_PRICE).cumsum())
        count, total = int(worths.round(6).argmax()), total + worths.max()
        if len(knots) and np.sum(of_bends - _KNOT_PRICE) > _TAIL_PRICE and grid.term.kind == "curve":
            count = max(count, 1 + _is_long_tail(grid, knots[0], end))
        kept.append(knots[:count])
    return np.concatenate(kept), total


def _is_long_tail(grid: Grid, first_halving: int, end: int) -> bool:
    """Whether a curve's tail at the `end` 0 or -1 is much wider than the piece before it."""
    inward = grid.start[grid.start > first_halving] if end == 0 else grid.start[grid.start < first_halving][::-1]
    return len(inward) > 1 and is_long(*grid.term.knots[[end, *inward[:2]]])


def _code_evidence(equations: _Equations, grid: Grid) -> float:
    """The evidence for an independent effect of each value, beyond the best curve on the knots of the start."""
    term = grid.term
    if not (term.is_discrete and can_be_codes(term.shape, term.kind == "bands")) or (term.knots % 1).any():
        return -np.inf
    gradient = equations.gradient - equations.diagonal * equations.best_change(_expansion(term, grid.start))
    strengths = _CODE_STRENGTHS[:, None] * equations.diagonal.mean()
    evidence = axis_evidence(gradient, equations.diagonal, 1.0, strengths).sum(axis=1).max()
    return float(evidence - equations.surcharge * (len(term.knots) - len(grid.start)))
