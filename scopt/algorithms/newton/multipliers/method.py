"""The proximal method of multipliers, for the piecewise quadratic losses.

    minimise  g(w) + sum_i weights_i max_a [-a z_i - phi_i*(-a) - sigma/2 |a - centre_i|^2]    with z = X w + b

With sigma = 0 this is P itself. With sigma > 0 it is smooth, and Newton's method applies. Once it is solved well
enough, the centres move to the maximisers and sigma shrinks (Rockafellar, Mathematics of Operations Research 1, 1976).
A smooth loss comes here too, with sigma = 0, if its Hessian is too large to form.
"""

import math
from enum import Enum, auto

from ....problem.monitor import Monitor
from ....problem.problem import Certificate, Problem
from ..smooth import CHECK_EVERY, NEGLIGIBLE, is_stuck
from .smoothing import Smoothing
from .step import SmoothedNewton, Step

_INNER_ACCURACY = 0.1  # the centres move once the decrement is this fraction of sigma |alpha - centre|^2
_SMOOTHING_SHARE = 0.7  # the smoothing may account for this share of the target gap
_MOST_EASY_STEPS = 20  # sigma shrinks only if the smoothed problem took no more steps than this
_FEWEST_STEPS_TO_COLLAPSE = 6  # steps on the same centres before alpha may be judged to have collapsed


class State(Enum):
    """Where a step has left the method."""

    DESCENDING = auto()  # far from the minimum of the smoothed problem
    TOO_SMOOTH = auto()  # near it, but the smoothing costs more than the target: move the centres and sharpen
    FINISHING = auto()  # the smoothing costs little enough, so only the smoothed problem is left to finish
    FINISHED = auto()  # it is solved; if the certificate still fails, rounding is the cause, and sigma must grow
    COLLAPSED = auto()  # alpha has fallen far below what sigma was chosen for: choose it afresh


class _Run:
    """The outer loop, which decides after each Newton step whether to certify and whether to move the centres."""

    def __init__(
        self, problem: Problem, start: Certificate, monitor: Monitor, relative_gap: float, matrix_free: bool
    ) -> None:
        self.problem, self.monitor = problem, monitor
        self.smoothing = Smoothing(problem, relative_gap)
        self.newton = SmoothedNewton(problem, start, self.smoothing.sigma(), monitor, matrix_free)
        self.primal = start.primal  # the latest known value of the objective
        self.steps_on_these_centres = 0
        self.unchecked_steps = 0

    @property
    def target(self) -> float:
        return min(self.monitor.target, self.monitor.allowed(self.primal))

    def run(self, until: float) -> None:
        self.newton.subproblem.until = until
        while True:
            step = self.newton.step()
            self.monitor.epoch += 1
            self.steps_on_these_centres += 1
            self.unchecked_steps += 1
            stuck = is_stuck(step.length, step.decrement, self.primal)
            solved = step.exact or stuck or step.decrement <= NEGLIGIBLE * self.target
            state = self.classify(step, solved)
            leaving = self.monitor.epoch >= until
            if self.check(step, state, solved, leaving) or leaving:
                return
            if state in (State.TOO_SMOOTH, State.FINISHED, State.COLLAPSED):
                self.move_centres(step, state)

    def classify(self, step: Step, solved: bool) -> State:
        sigma = self.newton.sigma
        if self.steps_on_these_centres >= _FEWEST_STEPS_TO_COLLAPSE and self.smoothing.collapsed(step.alpha):
            return State.COLLAPSED
        if sigma == 0:
            if solved:
                return State.FINISHED
            if step.decrement <= self.target:
                return State.FINISHING
            return State.DESCENDING
        if not solved and step.decrement > _INNER_ACCURACY * sigma * step.alpha.distance:
            return State.DESCENDING
        cost_of_smoothing, self.primal = self.newton.smoothing_gap()
        if cost_of_smoothing > _SMOOTHING_SHARE * self.target:
            return State.TOO_SMOOTH
        return State.FINISHED if solved else State.FINISHING

    def check(self, step: Step, state: State, solved: bool, leaving: bool) -> bool:
        """Take a certificate if one is likely to pass or is due. Return whether to stop."""
        monitor = self.monitor
        cannot_improve = state is State.TOO_SMOOTH and solved and self.smoothing.is_sharpest
        expected = state is State.FINISHED or cannot_improve
        may_pass = state is State.FINISHING and step.length == 1
        routine = self.unchecked_steps >= CHECK_EVERY
        if not (expected or may_pass or routine or leaving or monitor.due):
            return False
        certificate = self.newton.certify(step)
        if monitor.record(certificate, expected, routine):
            return True
        self.primal = certificate.primal
        if expected or routine:
            self.unchecked_steps = 0
            self.newton.rescore()
        return False

    def move_centres(self, step: Step, state: State) -> None:
        """Choose the next sigma, and move the centres to the present alpha."""
        if state is State.COLLAPSED:
            self.smoothing.reset()
        elif state is State.FINISHED and self.newton.sigma == 0:
            self.smoothing.restart_sharp()
        elif state is State.FINISHED:
            self.smoothing.soften()
        elif self.steps_on_these_centres <= _MOST_EASY_STEPS:
            self.smoothing.sharpen()
        self.smoothing.observe(step.alpha, self.problem.penalty.value(self.newton.model))
        self.newton.recentre(self.smoothing.sigma())
        self.steps_on_these_centres = 0


def run(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    relative_gap: float,
    matrix_free: bool = False,
    until: float = math.inf,
) -> None:
    """Run until the monitor has an outcome, or return unfinished at the epoch `until`.

    `relative_gap` says how good the start is, and so sets the first sigma.
    """
    _Run(problem, start, monitor, relative_gap, matrix_free).run(until)
