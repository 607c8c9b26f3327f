"""A solver's options applied to one data set. Everything is read and checked once, and can then pose many problems."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._utils.types import Array
from ..algorithms.interface import Option
from ..algorithms.registry import check_options, find_algorithm
from ..inputs.box import read_box, read_penalty_factors
from ..inputs.constraints import read_constraints
from ..inputs.dataset import Description, read_dataset
from ..inputs.numbers import is_lazy
from ..inputs.tables import Layout
from ..losses import Loss, NegativeBinomial
from ..losses._definitions import resolve_loss
from ..penalty.box import Box
from ..penalty.penalty import Penalty
from ..problem.blocks import Block, Blocks, LocalBlocks
from ..problem.data import Data
from ..problem.problem import Problem
from .constraints import PosedConstraints
from .dispersion import fit_dispersion
from .options import Options

_DEFAULT_EPOCHS, _DEFAULT_STEPS = 10_000, 10**7
_LARGEST_CURVATURE = 1e290


class Setup:
    """Nothing in it changes after it is made.

    Without `scale_columns`, ``standardize=True`` applies to y alone. That suits a basis which has chosen the sizes of
    its own columns. If the fit `is_one_vs_rest`, its signs may well be at odds with its class.
    """

    def __init__(
        self,
        options: Options,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
        *,
        scale_columns: bool = True,
        is_one_vs_rest: bool = False,
    ) -> None:
        self.options, self.scale_columns, self.uses_offset = options, scale_columns, offset is not None
        self.is_one_vs_rest = is_one_vs_rest
        self.loss, self.algorithm = resolve_loss(options.loss), find_algorithm(options.algorithm)
        blocks, self.description = _read_rows(options, self.loss, X, y, sample_weight, offset)
        about = self.description

        is_multiclass = about.kernel.n_outputs > 1
        layout = Layout(about.feature_names, about.n_features, about.classes if is_multiclass else None)
        self.signs, box = read_box(options.signs, options.bounds, layout)
        given = read_constraints(options.constraints, about.feature_names, about.n_features, options.fit_intercept)
        self.constraints = PosedConstraints(given, options.sum_to, box, about.feature_names)
        self.factors = read_penalty_factors(options.penalty_factor, layout)
        if self.factors is not None and not self.factors.all():
            check_options(self.algorithm, [Option.UNPENALISED_COLUMNS])
        if is_multiclass or about.kernel.gamma == 0:
            check_options(self.algorithm, [Option.ROUGH_LOSS])

        self.lam = 1 / about.total_weight if options.lam is None else options.lam
        if isinstance(self.loss, NegativeBinomial) and self.loss._is_estimated:
            self.loss = fit_dispersion(partial(self._adopt_loss, blocks, box))
            self.options = replace(options, loss=self.loss)
        self._adopt_loss(blocks, box, self.loss)
        self.tol = self.algorithm.default_tol if options.tol is None else options.tol
        self.max_epochs = self._max_epochs()

    def _adopt_loss(self, blocks: Blocks, box: Box, loss: Loss) -> Problem:
        options, may_shift = self.options, not self.constraints.touches_intercept
        self.data = Data(blocks, self.description, loss, options.fit_intercept, options.standardize, may_shift)
        ties = self.constraints.compiled_sum, self.constraints.linear
        self.penalty = Penalty(self.lam, options.l1, box, options.fit_intercept, *self._factors(), *ties)
        return Problem(self.data, self.penalty)

    def _factors(self) -> tuple[Array | None, Array | None]:
        """The factors of the L2 and of the L1 term. To standardise a column is to penalise w times its scale."""
        if not self.options.standardize:
            return self.factors, self.factors
        variances = self.data.column_variances if self.scale_columns else np.ones(self.data.n_features)
        scales = np.sqrt(np.where(variances > 0, variances, 1.0))[:, None] / self.data.y_unit
        if not 1e-140 < scales.min() <= scales.max() < 1e140:
            raise ValueError("standardize cannot scale a column of X: its spread and y's are too far from 1")
        factors = np.ones(self.signs.shape) if self.factors is None else self.factors
        with np.errstate(over="ignore"):
            return factors * scales**2, factors * scales

    def _max_epochs(self) -> int:
        if self.options.max_epochs is not None:
            return self.options.max_epochs
        if self.algorithm.stochastic and self.tol > 0:
            return max(_DEFAULT_EPOCHS, _DEFAULT_STEPS // self.description.n_rows)
        return _DEFAULT_EPOCHS

    def pose(self, lam: float | None = None, l1: float | None = None) -> Problem:
        """The problem, with other strengths if both are given."""
        penalty = self.penalty
        if lam is not None and l1 is not None:
            penalty = penalty.with_strength(lam, l1)
        row_size = 1.0
        if not self.options.standardize:
            row_size = max(self.description.sum_of_squares / self.description.n_rows, 1.0)
        if penalty.lam and not penalty.lam * _LARGEST_CURVATURE > row_size:
            raise ValueError(
                f"lam={penalty.lam:g} is too small for the scale of X: |x|^2 / lam overflows; "
                "raise lam, set it to 0, or rescale X"
            )
        problem = Problem(self.data, penalty)
        if self.algorithm.check is not None:
            self.algorithm.check(problem)
        return problem

    def by_rows(self) -> "Setup":
        """Return the same setup, with the rows of X at hand if it was read by columns."""
        other = copy(self)
        other.data = self.data.by_rows()
        return other

    def loosened(self, tol: float) -> "Setup":
        """Return a copy whose tolerance is at least this."""
        other = copy(self)
        other.tol = max(self.tol, tol)
        other.options = replace(self.options, tol=other.tol)
        return other

    @property
    def needs_l2(self) -> bool:
        return Option.NO_L2 in self.algorithm.refuses

    def check_strengths(self, lams: Array, l1s: Array) -> None:
        """Refuse a path before any of its points is fitted."""
        if not lams.all():
            check_options(self.algorithm, [Option.NO_L2])
        if l1s.any():
            check_options(self.algorithm, [Option.L1])
        self.pose(float(lams.min(initial=1.0, where=lams > 0)), 0.0)

    @property
    def may_solve_together(self) -> bool:
        """A callback needs each fit's own steps."""
        return self.options.callback is None and self.tol > 0 and self.max_epochs > 0

    def shares_hessian(self, problem: Problem, n_problems: int) -> bool:
        """Whether so many problems like this one are to be solved on one Hessian."""
        return self.may_solve_together and self.algorithm.shares_hessian(problem, n_problems)

    def resolved_options(self, outputs: Any) -> Options:
        """The options with signs, bounds, factors and constraints as arrays for these outputs, which need no names."""
        bounds = factors = None
        if self.options.bounds is not None:
            bounds = tuple(limit.T[outputs] for limit in self.penalty.box.limits())
        if self.factors is not None:
            factors = self.factors.T[outputs]
        return replace(
            self.options,
            signs=self.signs.T[outputs],
            bounds=bounds,
            penalty_factor=factors,
            constraints=self.constraints.given,
        )


def _read_rows(
    options: Options, loss: Loss, X: Any, y: Any, sample_weight: Any, offset: Any
) -> tuple[Blocks, Description]:
    if offset is not None and loss.task == "multiclass":
        raise ValueError(f"offset needs a loss with one score for each row, not {loss.name}")
    if not is_lazy(X):
        dataset = read_dataset(X, y, sample_weight, offset, loss, options.positive_class, options.n_threads)
        whole = Block(dataset.X, dataset.description.kernel, dataset.y, dataset.weights, dataset.offset)
        return LocalBlocks(whole, options.n_threads), dataset.description
    check_options(find_algorithm(options.algorithm), [Option.DASK])
    if options.average_from is not None or options.n_threads > 1:
        raise ValueError(
            "average_from and n_threads are not supported on Dask input; leave them out, or pass X.compute()"
        )
    from ..distributed.reading import read_dask_dataset

    return read_dask_dataset(X, y, sample_weight, offset, loss, options.positive_class)
