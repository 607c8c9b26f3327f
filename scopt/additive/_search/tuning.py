"""Fits a design: finds what the user has left to the data, and cross-validates one multiple of all the penalties."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._fit import single
from ..._fit.row_order import warn_if_neighbours_err_together
from ..._fit.running import fit_problem
from ..._fit.setup import Setup
from ..._utils.types import Array
from ...algorithms.auto.additive_routes import hessian_to_share
from ...algorithms.interface import Start
from ...inputs.targets import read_groups
from ...path._folds import Fold, set_up_folds
from ...path._prior import make_prior
from ...path._results import CrossValidatedPath
from ...path._scoring import Present
from ...path._tuning import Ladder, Tuner
from ...solution import Solution
from .._basis.design import Design
from .._basis.lattices import Lattices
from .._input.options import ModelOptions
from .._input.training import Training
from .._model.model import AdditiveModel
from .knot_search import warn_of_lost_detail
from .posing import pose
from .sizes import Sizes
from .stage_choice import choose_stage
from .stages import Context, Stage, StageSearch
from .turns import best_turns, is_undecided

_ENOUGH_HELD_OUT = 1900  # observations; the default folds end once so many have been scored
_CHEAP = 300_000  # observations times coefficients; below this, the path of penalties has more points
# The folds, and on a coarse ladder the points that are not chosen, need only be solved to this relative gap, and to
# about this much of the log-likelihood of all the rows.
_SEARCH_TOL, _SEARCH_LOG_LIKELIHOOD = 1e-3, 5.0
_FINE_LADDER = Ladder(np.logspace(1, -1, 9), np.logspace(0.5, 2, 4))
_COARSE_LADDER = Ladder(np.logspace(0.5, -1, 4), np.logspace(0.5, 1.5, 3))

# Makes the estimator that a user's scorer is given, from a fold's model and its held-out offsets.
AsEstimator: TypeAlias = Callable[[AdditiveModel, Array | None], Any]


class Fitted(NamedTuple):
    design: Design
    solution: Solution
    path: CrossValidatedPath | None = None  # its `lams` are multiples of the one that empirical Bayes found


def fit(training: Training, options: ModelOptions, as_estimator: AsEstimator | None = None) -> Fitted:
    design = Design(training, options, finds_wild=options.needs_folds)
    if options.solver.lam is not None:
        design = _complete_for_given_lam(design, options)
        return Fitted(design, single.solve(pose(design, options.solver).setup))
    context = _decide_turns(_make_context(design, options))
    stage, by_fold = choose_stage(context)
    warn_of_lost_detail(stage.design, stage.shortfalls)
    return _tune_penalty(context, stage, by_fold, as_estimator)


def _complete_for_given_lam(design: Design, options: ModelOptions) -> Design:
    """The data chooses the turning points and any pairs that are not listed. Factors that are not given are 1."""
    given, interactions = options.factors, options.interactions
    if is_undecided(design):
        setup = pose(design.with_pairs([], np.nan_to_num(given.of_columns, nan=1.0)), options.solver).setup
        design = design.with_turns(best_turns(design, fit_problem(setup, setup.pose()).answer.model[:-1, 0]))
    if interactions.is_automatic or interactions.n_chosen:
        context = _make_context(design, options)
        lattices, pairs = context.lattices, choose_stage(context)[0].pairs
    else:
        lattices = Lattices(design, options)
        pairs = tuple(map(lattices.given_lattice, interactions.listed))
    factors = given.with_pairs([pair.positions for pair in pairs])
    return lattices.complete(design, pairs, np.nan_to_num(factors, nan=1.0))


def _make_context(design: Design, options: ModelOptions) -> Context:
    (setup, sample), groups = pose(design, options.solver), options.search.groups
    enough = _ENOUGH_HELD_OUT if options.needs_folds else 0
    folds = set_up_folds(setup, sample, options.search, known_wild=design.wild, enough_held_out=enough)
    group_numbers = read_groups(groups, sample.n_rows) if groups is not None and np.ndim(groups) <= 1 else None
    return Context(Lattices(design, options), options, folds, make_prior(setup, sample, folds.wild), group_numbers)


def _decide_turns(context: Context) -> Context:
    if not is_undecided(design := context.lattices.design):
        return context
    free = StageSearch(context, None).stage
    design = design.with_turns(best_turns(free.design, free.sizes.model[:-1, 0]))
    return context._replace(lattices=Lattices(design, context.options))


def _tune_penalty(context: Context, stage: Stage, by_fold: list[Stage], as_estimator: AsEstimator | None) -> Fitted:
    """Each fold is fitted with the pairs and the sizes that it found for itself."""
    design, search = context.design_of(stage), context.options.search
    setup, sample = pose(design, context.options.solver)
    n_observations = float(sample.counts().sum())
    tol = min(_SEARCH_TOL, _SEARCH_LOG_LIKELIHOOD / n_observations)
    is_cheap = n_observations * len(design.signs) < _CHEAP and not (
        stage.pairs and any(request.is_auto for request in context.options.requests)
    )
    each = [
        _fold_at_stage(context, fold, _relative_to(stage.sizes.lam, fold_stage), tol, as_estimator)
        for fold, fold_stage in zip(context.folds.each, by_fold)
    ]
    folds = replace(context.folds, whole=setup if is_cheap else setup.loosened(tol), sample=sample, each=each)
    prior = replace(context.prior, centre=stage.sizes.lam, n=context.prior.n * folds.share_held_out)
    tuner = Tuner(setup, folds, prior, search, _start(setup, stage.sizes))
    path = tuner.tune(_FINE_LADDER if is_cheap else _COARSE_LADDER)
    if search.takes_rows_as_independent:
        warn_if_neighbours_err_together(path.best_solution, sample)
    return Fitted(design, path.best_solution, path)


def _relative_to(lam: float, stage: Stage) -> Stage:
    """Return the stage with the factors that give its strengths at this lam."""
    sizes = stage.sizes
    return stage._replace(sizes=sizes._replace(lam=lam, factors=sizes.factors * sizes.lam / lam))


def _fold_at_stage(context: Context, fold: Fold, stage: Stage, tol: float, as_estimator: AsEstimator | None) -> Fold:
    design = context.design_of(stage)
    setup, sample = pose(design, context.options.solver)
    present: Present | None = None if as_estimator is None else partial(_present, as_estimator, design)
    scorer = context.options.search.scorer(setup, sample, present)
    return Fold(setup.loosened(tol), sample, fold.split, scorer, _start(setup, stage.sizes))


def _present(as_estimator: AsEstimator, design: Design, solution: Solution, offset: Array | None) -> Any:
    return as_estimator(design.model(solution), offset)


def _start(setup: Setup, sizes: Sizes) -> Start:
    """The model and the Hessian that the search for the sizes ended with."""
    return Start(sizes.model, hessian=hessian_to_share(setup.pose(), sizes.hessian))
