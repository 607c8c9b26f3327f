"""The proximal method of multipliers, for the piecewise quadratic losses.

    minimise  g(w) + sum_i weights_i max_a [-a z_i - phi_i*(-a) - sigma/2 |a - centre_i|^2]    with z = X w + b

With sigma = 0 this is P itself. With sigma > 0 it is smooth, and Newton's method applies. Once it is solved well
enough, the centres move to the maximisers and sigma shrinks (Rockafellar, Mathematics of Operations Research 1, 1976).
"""

from enum import Enum, auto

from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from .multiplier_step import SmoothedNewton, Step
from .smooth import CHECK_EVERY, NEGLIGIBLE, is_stuck
from .smoothing import Smoothing

_INNER_ACCURACY = 0.1  # the centres move once the decrement is this fraction of the proximal term
_SMOOTHING_SHARE = 0.7  # of the target, that the smoothing may cost
_MOST_EASY_STEPS = 20  # sigma shrinks only if the smoothed problem took no more
_FEWEST_STEPS_TO_COLLAPSE = 6


class State(Enum):
    """Where a step has left the method."""

    DESCENDING = auto()  # far from the minimum of the smoothed problem
    TOO_SMOOTH = auto()  # near it, but the smoothing costs more than the target: move the centres and sharpen
    FINISHING = auto()  # the smoothing costs little enough, so only the smoothed problem is left to finish
    FINISHED = auto()  # if the certificate still fails, rounding is the cause, and more sigma the cure
    COLLAPSED = auto()  # alpha has fallen far below what sigma was chosen for: choose it afresh


class _Run:
    def __init__(self, problem: Problem, start: Certificate, monitor: Monitor, relative_gap: float) -> None:
        self.problem, self.monitor, self.smoothing = problem, monitor, Smoothing(problem, relative_gap)
        self.newton = SmoothedNewton(problem, start, self.smoothing.sigma())
        self.primal = start.primal  # the latest known
        self.steps_on_these_centres = 0
        self.next_check = monitor.epoch + CHECK_EVERY

    @property
    def target(self) -> float:
        return min(self.monitor.target, self.monitor.allowed(self.primal))

    def run(self) -> None:
        while True:
            step = self.newton.step()
            self.monitor.epoch += 1
            self.steps_on_these_centres += 1
            stuck = is_stuck(step.length, step.decrement, self.primal)
            solved = step.exact or stuck or step.decrement <= NEGLIGIBLE * self.target
            state = self.classify(step, solved)
            if self.check(step, state, solved):
                return
            if state in (State.TOO_SMOOTH, State.FINISHED, State.COLLAPSED):
                self.move_centres(step, state)

    def classify(self, step: Step, solved: bool) -> State:
        sigma = self.newton.sigma
        if self.steps_on_these_centres >= _FEWEST_STEPS_TO_COLLAPSE and self.smoothing.collapsed(step.alpha):
            return State.COLLAPSED
        if sigma == 0:
            return State.FINISHED if solved else State.FINISHING if step.decrement <= self.target else State.DESCENDING
        if not solved and step.decrement > _INNER_ACCURACY * sigma * step.alpha.distance:
            return State.DESCENDING
        cost_of_smoothing, self.primal = self.newton.smoothing_gap()
        if cost_of_smoothing > _SMOOTHING_SHARE * self.target:
            return State.TOO_SMOOTH
        return State.FINISHED if solved else State.FINISHING

    def check(self, step: Step, state: State, solved: bool) -> bool:
        """Take a certificate if one is likely to pass or is due. Return whether to stop."""
        monitor = self.monitor
        expected = state is State.FINISHED or (state is State.TOO_SMOOTH and solved and self.smoothing.is_sharpest)
        routine = monitor.epoch >= self.next_check
        if not (expected or routine or (state is State.FINISHING and step.length == 1) or monitor.due):
            return False
        certificate = self.newton.certify(step)
        if monitor.record(certificate, expected, routine):
            return True
        self.primal = certificate.primal
        if expected or routine:
            self.next_check = monitor.epoch + CHECK_EVERY
            self.newton.rescore()
        return False

    def move_centres(self, step: Step, state: State) -> None:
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


def run(problem: Problem, start: Certificate, monitor: Monitor, relative_gap: float) -> None:
    _Run(problem, start, monitor, relative_gap).run()
