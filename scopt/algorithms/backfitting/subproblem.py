"""Newton's subproblem, as in penalty/quadratic.pyx, solved by block coordinate descent over groups of variables:

    minimise  -r.d + d' diag(c) d / 2 + g(x),    where d = [X, 1] (x - w)

r and c are the rows' weighted alphas and curvatures. Each group is solved exactly, together with the intercept. This is
backfitting (Buja, Hastie and Tibshirani, Annals of Statistics 17, 1989), with Anderson's acceleration of the sweeps. A
sweep costs one pass over the rows, so the work is linear in the number of variables and in the number of levels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.by_rows.products import correlations, gram, scores
from ...penalty.penalty import Penalty
from ...penalty.quadratic import QuadraticModel
from ...problem.blocks import repeated
from .groups import Group, is_whole

_MEMORY = 12  # the sweeps that Anderson's method combines
_MOST_SWEEPS = 200
_STALE = 0.2  # the blocks are formed again once the rows' curvatures have changed by this share of their sum
_RIDGE = 1e-10  # relative, on Anderson's least-squares problem
_FLAT = 1e-10  # an intercept that keeps less of its curvature beside a factor is left to the factor's levels


class Step(NamedTuple):
    end: Array  # x
    change: Array  # d


class _DenseSolver:
    def __init__(self, group: Group, curvatures: Array) -> None:
        hessian = gram(group.X, curvatures)
        self.diagonal, self.quadratic = hessian.diagonal()[:-1], QuadraticModel(hessian)

    def minimise(self, penalty: Penalty, model: Array, correlation: Array) -> Array:
        return self.quadratic.minimise(penalty, model, correlation)

    def inverse_diagonal(self, l2: Array) -> Array:
        return self.quadratic.inverse_diagonal()[:-1]


class _FactorSolver:
    """Each level's rows have one entry, so the block is diagonal, and the intercept is its Schur complement.

    Only the few nodes that stand for a mean of levels have more entries. For those the block is replaced by a diagonal
    one that is no smaller, by the inequality (b.w)^2 <= sum_j |b_j| sum_j |b_j| w_j^2. A step then never overshoots.
    """

    def __init__(self, group: Group, curvatures: Array) -> None:
        assert group.X.interpolation is not None
        ((nodes, _, basis, _),) = group.X.interpolation.variables
        by_node, sizes = np.bincount(nodes, curvatures, basis.shape[0]), abs(basis)
        self.diagonal, self.border, self.total = (by_node * sizes.sum(axis=1)) @ sizes, by_node @ basis, by_node.sum()

    def minimise(self, penalty: Penalty, model: Array, correlation: Array) -> Array:
        l2 = penalty.l2_table()[:-1, 0]
        inverse, gradient = self.inverse_diagonal(l2), correlation[:-1, 0] - l2 * model[:-1, 0]
        complement, intercept_step = self.total - self.border**2 @ inverse, 0.0
        if complement > _FLAT * self.total:
            intercept_step = (correlation[-1, 0] - self.border * inverse @ gradient) / complement
        return model + np.append(inverse * (gradient - self.border * intercept_step), intercept_step)[:, None]

    def inverse_diagonal(self, l2: Array) -> Array:
        return np.divide(1, self.diagonal + l2, out=np.zeros(len(l2)), where=self.diagonal + l2 > 0)


class BlockHessian:
    """The groups' blocks of the Hessian, for the rows' weighted `curvatures`. It keeps no rows of X."""

    def __init__(self, groups: list[Group], curvatures: Array) -> None:
        self.curvatures = curvatures
        self.solvers = [(_FactorSolver if group.is_factor else _DenseSolver)(group, curvatures) for group in groups]

    def is_stale(self, curvatures: Array) -> bool:
        return bool(abs(curvatures - self.curvatures).sum() > _STALE * curvatures.sum())


class Backfitting:
    """There must be an intercept, and no l1."""

    def __init__(self, groups: list[Group], hessian: BlockHessian) -> None:
        self.groups, self.solvers, self.curvatures = groups, hessian.solvers, hessian.curvatures
        self.ones = repeated(1.0, len(self.curvatures))
        self.entries = [np.append(group.columns, -1) for group in groups]  # of a model

    def minimise(
        self, penalty: Penalty, model: Array, alphas: Array, accuracy: float, may_go_on: Callable[[], bool]
    ) -> Step:
        """Sweep until the last one gains at most the share `accuracy` of what all have gained."""
        penalties, l2 = [penalty.on_columns(group.columns) for group in self.groups], penalty.l2_table()

        def objective(step: Step) -> float:
            """Relative to that at the model, so that it keeps its digits when the step is short."""
            loss = np.einsum("i,i", step.change, 0.5 * self.curvatures * step.change - alphas)
            return float(loss + np.sum(l2 * (step.end - model) * (step.end + model)) / 2)

        scales = np.sqrt(self._diagonal() + l2[:, 0])
        step, value = Step(model, np.zeros(len(alphas))), 0.0
        ends: list[Array] = []
        moves: list[Array] = []
        for _ in range(_MOST_SWEEPS):
            start, last_value = step.end, value
            step = self._sweep(penalties, step, alphas)
            if is_whole(self.groups):
                break
            value = objective(step)
            ends = [*ends[1 - _MEMORY :], step.end]
            moves = [*moves[1 - _MEMORY :], scales * (step.end - start)[:, 0]]
            if len(ends) > 1:
                extrapolated = self._step_to(penalty.project(_anderson(ends, moves)), model)
                if (own_value := objective(extrapolated)) < value:
                    step, value = extrapolated, own_value
            if not (last_value - value > -accuracy * value and may_go_on()):
                break
        return step

    def _sweep(self, penalties: list[Penalty], start: Step, alphas: Array) -> Step:
        end, change = start.end.copy(), start.change.copy()
        for group, solver, entries, penalty in zip(self.groups, self.solvers, self.entries, penalties):
            correlation = correlations(group.X, self.ones, (alphas - self.curvatures * change)[:, None])
            before = end[entries]
            end[entries] = after = solver.minimise(penalty, before, correlation)
            change += scores(group.X, after - before)[:, 0]
        return Step(end, change)

    def _step_to(self, end: Array, model: Array) -> Step:
        move, change = end - model, np.full(len(self.curvatures), end[-1, 0] - model[-1, 0])
        move[-1] = 0
        for group, entries in zip(self.groups, self.entries):
            change += scores(group.X, move[entries])[:, 0]
        return Step(end, change)

    def _diagonal(self) -> Array:
        diagonal = np.full(sum(len(group.columns) for group in self.groups) + 1, self.curvatures.sum())
        for group, solver in zip(self.groups, self.solvers):
            diagonal[group.columns] = solver.diagonal.clip(0)
        return diagonal

    def degrees_of_freedom(self, penalty: Penalty) -> Array:
        """Each coefficient's 1 - l2 (H + diag(l2))^-1 at the last answer, or 0 if it is held at a bound.

        The inverse is taken group by group, so it overlooks what one group could explain of another.
        """
        l2 = penalty.l2_table()[:-1, 0]
        inverse = np.empty(len(l2))
        for group, solver in zip(self.groups, self.solvers):
            inverse[group.columns] = solver.inverse_diagonal(l2[group.columns])
        return np.where(inverse > 0, 1 - l2 * inverse, 0.0).clip(0, 1)


def _anderson(ends: list[Array], moves: list[Array]) -> Array:
    """Combine the sweeps' ends with the weights, which sum to 1, that make the same combination of their moves
    least."""
    products = np.inner(moves, moves)
    norms = np.sqrt(products.diagonal())
    if not (norms.all() and np.isfinite(products).all()):
        return ends[-1]
    weights = np.linalg.solve(products / np.outer(norms, norms) + _RIDGE * np.eye(len(norms)), 1 / norms) / norms
    return ends[-1] + np.tensordot(weights / weights.sum(), np.subtract(ends, ends[-1]), 1)
