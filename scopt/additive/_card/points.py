"""Fits the log-odds of a card's rows under their shapes, and rounds them to whole points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..._fit import single
from ..._fit.setup import Setup
from ..._utils.types import Array
from ...inputs.features import Features
from ...matrix.interpolated.variables import Variable
from ...solution import Solution
from ...solver import Solver
from .._basis.design import as_matrix
from .._explain.summary import describe_binding
from .._model.exact import in_direction
from .._model.terms import Term
from .banding import Banding
from .selection import PRIOR_PRECISION, Candidate
from .variable import CardVariable


def fit_log_odds(
    candidates: Sequence[Candidate],
    bandings: Mapping[int, Banding],
    names: Sequence[object],
    smooth: Array,
    weights: Array,
) -> tuple[Solution, dict[int, Array]]:
    """A logistic regression on the rows, whose targets are the smooth model's probabilities.

    Return it, and each variable's log-odds by row, about their mean.
    """
    variables, signs, labels, turns = [], [], [], {}
    for position, banding in bandings.items():
        term, pieces, has_order, _ = candidates[position]
        basis, row_signs = np.eye(banding.n_rows), np.zeros(banding.n_rows)
        turns[position] = _turn(term, banding)
        if has_order:  # each column is the step up to a run
            n_runs = banding.n_runs
            basis[:n_runs, :n_runs] = np.tri(n_runs)
            row_signs[1:n_runs] = term.direction * np.where(np.arange(1, n_runs) <= turns[position], 1, -1)
        variables.append(Variable(banding.rows[pieces].astype(np.uint16), (), basis))
        signs += row_signs.tolist()
        labels += [f"{names[position]} row {row + 1}" for row in range(banding.n_rows)]
    if not variables:  # a column of zeros keeps the problem from being empty
        variables, signs, labels = [Variable(np.zeros(len(smooth), np.uint16), (), np.zeros((1, 1)))], [0], ["none"]
    features = Features(as_matrix(variables), float(len(smooth) * len(signs)), tuple(labels), None, True)
    solver = Solver("binomial", signs=signs, lam=PRIOR_PRECISION / weights.sum(), fit_intercept=True, tol=1e-9)
    solution = single.solve(Setup(solver, features, expit(smooth), weights))

    values, first = {}, 0
    for (position, banding), variable in zip(bandings.items(), variables):
        log_odds, term = variable.basis @ solution.coef[first : first + banding.n_rows], candidates[position].term
        counts, first = np.bincount(banding.rows, term.counts), first + banding.n_rows
        log_odds -= np.average(log_odds, weights=counts)
        log_odds[: banding.n_runs] = in_direction(log_odds[: banding.n_runs], term.direction, turns[position])
        values[position] = log_odds
    return replace(solution, dual_coef=None), values  # type: ignore[arg-type]


def _turn(term: Term, banding: Banding) -> int:
    """The last run to which the term's direction leads."""
    if term.turn is None:
        return banding.n_runs - 1
    runs, counts = banding.rows[: term.n_pieces], term.counts[: term.n_pieces]
    totals = np.bincount(runs, counts)
    sums = np.bincount(runs, counts * term.effects * term.direction)
    return int(np.divide(sums, totals, out=np.full(len(totals), -np.inf), where=totals > 0).argmax())


def round_variable(
    position: int, candidate: Candidate, banding: Banding, points: Array, bad_weights: Array
) -> CardVariable:
    """Rounding never reverses two numbers, so the shape still holds. Runs that it makes equal are merged."""
    term, pieces, has_order, is_fixed = candidate
    points, n_runs = np.rint(points).astype(np.int64), banding.n_runs
    if is_fixed:
        runs = np.arange(n_runs)
    elif has_order:
        runs = np.append(0, np.diff(points[:n_runs]) != 0).cumsum()
    else:
        runs = np.unique(-points[:n_runs], return_inverse=True)[1]
    renumbered = np.append(runs, runs.max() + 1 + np.arange(len(points) - n_runs))
    rows, merged = renumbered[banding.rows], np.zeros(renumbered.max() + 1, np.int64)
    merged[renumbered] = points
    bads = np.bincount(rows[pieces], bad_weights, len(merged))
    return CardVariable(position, *_with_only_these_cuts(term, rows), merged, bads, describe_binding(term))


def _with_only_these_cuts(term: Term, rows: Array) -> tuple[Term, Array]:
    """Return a term that only finds a value's row, and the rows of its pieces."""
    n_pieces = term.n_pieces
    if term.kind == "bands":
        firsts = np.flatnonzero(np.diff(rows[:n_pieces], prepend=-1))
        counts = np.append(np.add.reduceat(term.counts[:n_pieces], firsts), term.counts[n_pieces:])
        names_values = term.is_discrete and len(firsts) == n_pieces == 2
        term = replace(
            term,
            knots=term.knots[[*firsts, -1]],
            counts=counts,
            is_discrete=names_values,
            values=term.values if names_values else (),
            turn=None if term.turn is None else int(np.searchsorted(firsts, term.turn, "right")) - 1,
        )
        rows = np.append(rows[firsts], rows[n_pieces:])
    return replace(term.with_effects(np.zeros(len(rows))), rare_levels=[]), rows


def base_points(totals: Array, bad_weights: Array, weights: Array, origin: float, factor: float) -> int:
    """The base at which the rows' probabilities, from these totals of their other points, add up to the bad rows."""
    log_odds = -totals / factor
    rate = bad_weights.sum() / weights.sum()
    centre = np.log(rate / (1 - rate))
    ends = centre - log_odds.max() - 1, centre - log_odds.min() + 1
    shift = brentq(lambda trial: np.average(expit(log_odds + trial), weights=weights) - rate, *ends)
    return round(origin - factor * shift)
