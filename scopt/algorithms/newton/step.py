"""One projected Newton step on the smoothed problem: Hessian, subproblem and line search."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...problem.blocks import PerBlock
from ...problem.problem import Certificate, Problem
from . import passes
from .box_qp import BoxQP
from .line_search import find_length


class Step(NamedTuple):
    line: PerBlock
    decrement: float  # minus the slope along the whole step: twice the predicted gain
    length: float
    exact: bool  # the quadratic model held to the end, so the smooth problem is solved
    dual_sizes: tuple[float, ...]  # for a piecewise loss: the sums of |alpha|, alpha^2 and (alpha - centre)^2


class Newton:
    """The iterate, and the Hessian that is kept up to date from step to step."""

    def __init__(self, problem: Problem, start: Certificate, sigma: float) -> None:
        self.problem, self.model, self.sigma = problem, start.model, sigma
        self.run = problem.blocks.run
        self.point, _ = self.run(passes.begin, start.alpha, self.model, sigma)
        free = np.full((1, problem.loss.n_outputs), np.inf if problem.fit_intercept else 0.0)
        self.lower = np.concatenate([problem.penalty.lower, -free]).ravel()
        self.upper = np.concatenate([problem.penalty.upper, free]).ravel()
        self.penalised = np.arange(self.model.size) < problem.penalty.lower.size
        self.loss_hessian: Array | None = None
        self.held: Array | None = None
        self.damping = 0.0  # relative; raised while the Hessian is too near singular for the subproblem
        self.improvised = False  # the subproblem holds more than the Hessian, and so cannot be reused
        self.peak: Array
        self.subproblem: BoxQP

    def recentre(self, sigma: float) -> None:
        if sigma != self.sigma:
            self.loss_hessian = None
        self.sigma = sigma
        self.point, _ = self.run(passes.recentre, self.point, sigma)

    def rescore(self) -> None:
        self.point, _ = self.run(passes.rescore, self.point, self.model, self.sigma)

    def linearise(self) -> Array:
        """Bring the Hessian up to date, and return the pull."""
        problem, old = self.problem, self.loss_hessian
        constant = problem.loss.quadratic and self.sigma == 0
        known = problem.blocks.memo.get("hessian") if constant else None
        part = "none" if known is not None else "whole" if old is None else "change"
        self.point, (pull, change) = self.run(passes.linearise, self.point, self.sigma, part, problem.fit_intercept)
        if old is not None and np.ndim(change) == 0 and not self.improvised:
            return pull
        hessian = self.loss_hessian = known if known is not None else change if old is None else old + change
        if constant:
            problem.blocks.memo["hessian"] = hessian
        diagonal = hessian.diagonal() + problem.penalty.lam * self.penalised
        self.peak = diagonal if old is None else np.maximum(self.peak, diagonal)
        if (diagonal < 1e-3 * self.peak).any():  # subtracting rows has cancelled too many digits
            self.loss_hessian = None
            return self.linearise()
        hessian, n_outputs = hessian.copy(), problem.loss.n_outputs
        # An intercept that no row bends gets enough curvature for a finite step, which the line search then cuts.
        least = np.abs(pull[-1]) / (1e4 * (problem.score_scale + np.abs(self.model[-1]))) * problem.fit_intercept
        self.improvised = self.damping > 1e-16 or (diagonal[-n_outputs:] < least).any()
        diagonal[-n_outputs:] = np.maximum(diagonal[-n_outputs:], least)
        diagonal[diagonal <= 0] = diagonal[-n_outputs:].max() or 1.0
        np.fill_diagonal(hessian, diagonal * (1 + self.damping))
        if n_outputs > 1:  # no loss sees a shift of all intercepts, so pin that direction
            hessian[-n_outputs:, -n_outputs:] += diagonal[-n_outputs:].min() / n_outputs
        self.subproblem = BoxQP(hessian)
        return pull

    def direction(self, pull: Array) -> tuple[Array, Array, Array, bool]:
        """(the step, the model after it, the gradient, whether the step minimises the quadratic model)."""
        penalty, w = self.problem.penalty, self.model.ravel()
        gradient = penalty.lam * self.penalised * w - pull.ravel()
        lower, upper = self.lower, self.upper
        if penalty.l1:  # linear within one orthant: w's own, or at 0 the one downhill
            side = np.where(w == 0, np.where(gradient > 0, -1, 1), np.sign(w)) * self.penalised
            gradient = gradient + penalty.l1 * side
            lower = np.where(side > 0, np.maximum(lower, 0), lower)
            upper = np.where(side < 0, np.minimum(upper, 0), upper)
        down, up = lower - w, upper - w
        guess = np.where(down == 0, gradient >= 0, gradient <= 0) if self.held is None else self.held
        step, solved = self.subproblem.solve(gradient, down, up, guess)
        self.damping = self.damping / 3 if solved else min(max(100 * self.damping, 1e-13), 1e-3)
        self.improvised |= not solved
        self.held = (step == down) | (step == up)
        end = np.where(step == down, lower, np.where(step == up, upper, w + step))
        if penalty.l1 and solved:  # a coefficient at 0 may want to go on, into the other orthant
            beyond = side * (gradient + self.subproblem.times(step)) > 2 * penalty.l1
            solved = not (beyond & (end == 0) & (np.where(side > 0, self.lower, self.upper) != 0)).any()
        return step, end, gradient, solved

    def step(self) -> Step:
        problem, shape = self.problem, self.model.shape
        step, end, gradient, solved = self.direction(self.linearise())
        decrement = -float(gradient @ step)
        penalty_rise = problem.penalty.lam * float(step @ (self.penalised * step))
        line, (rise,) = self.run(passes.aim, self.point, step.reshape(shape), self.sigma)

        def slope(length: float) -> float:
            _, (rise,) = self.run(passes.rise_at, line, length, self.sigma)
            return (rise + length * penalty_rise) / decrement - 1

        length, exact = float(decrement >= 0), solved
        if decrement > 0:
            predicted = float(step @ self.subproblem.times(step))
            exact = solved and abs(rise + penalty_rise - predicted) <= 1e-7 * decrement
            end_slope = (rise + penalty_rise) / decrement - 1
            if not end_slope <= (1e-7 if problem.loss.piecewise else 0.1):
                line, _ = self.run(passes.narrow, line)
                length = find_length(slope, end_slope)
        self.point, sizes = self.run(passes.advance, line, length, self.sigma)
        self.model = problem.feasible((end if length == 1 else self.model.ravel() + length * step).reshape(shape))
        return Step(line, abs(decrement), length, exact, sizes)
