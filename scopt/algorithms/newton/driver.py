"""Projected Newton, inside the proximal method of multipliers for the piecewise quadratic losses.

    minimise  g(w) + sum_i weights_i max_a [-a z_i - phi_i*(-a) - sigma/2 |a - centre_i|^2]    with z = X w + b

With sigma = 0 this is P itself. With sigma > 0 it is smooth; once it is solved well enough, the centres move to the
maximisers and sigma shrinks.
"""

from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..settings import Settings
from . import passes
from .smoothing import Smoothing
from .step import Newton

MOST_COEFFICIENTS = 4096  # the Hessian then takes 134 MB

_INNER_ACCURACY = 0.1  # the centres move once the decrement is this fraction of the proximal term
_CHECK_EVERY = 50  # steps


def check_size(n_features: int, n_outputs: int) -> None:
    if n_features * n_outputs > MOST_COEFFICIENTS:
        size = f"{n_features} features" + (f" x {n_outputs} classes" if n_outputs > 1 else "")
        raise ValueError(
            f"algorithm='newton' takes at most {MOST_COEFFICIENTS} coefficients, because its Hessian is dense, "
            f"but this problem has {size}; use algorithm='auto'"
        )


def run(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, relative_gap: float | None = None
) -> None:
    """`relative_gap` says how good the starting model is, where the certificate does not."""
    monitor.begin("newton")
    smoothing = Smoothing(problem, relative_gap or start.relative_gap)
    newton = Newton(problem, start, smoothing.sigma())
    primal, last_decrement, next_check, inner_steps = start.primal, 0.0, monitor.epoch + _CHECK_EVERY, 0
    while True:
        step = newton.step()
        monitor.epoch += 1
        inner_steps += 1
        target = min(monitor.target, monitor.allowed(primal))
        solved = step.exact or step.length == 0 or step.decrement <= 1e-10 * target  # the smooth problem, to rounding
        promising, recentre = solved, solved and problem.loss.piecewise
        if newton.sigma == 0:
            # What is left is about the last gain, times the rate at which the gains fall.
            rate = min(step.decrement / last_decrement, 1) if last_decrement else 1
            promising = solved or (step.length == 1 and step.decrement * rate <= target)
        elif solved or step.decrement <= _INNER_ACCURACY * newton.sigma * step.dual_sizes[2]:
            _, (gap, value) = problem.blocks.run(passes.loss_gap, newton.point)
            primal = value + problem.penalty.value(newton.model)
            # Once the smoothing costs little enough, only the smooth problem is left to finish.
            finishing = gap <= 0.7 * min(monitor.target, monitor.allowed(primal))
            promising = (finishing and (solved or step.length == 1)) or (solved and smoothing.width == smoothing.least)
            recentre = solved or not finishing
            if finishing and solved:  # if the certificate still fails, rounding is the cause, and more sigma the cure
                smoothing.widen()
            elif recentre and inner_steps <= 20:
                smoothing.narrow()
        last_decrement = step.decrement
        if problem.loss.piecewise and inner_steps > 5 and smoothing.collapsed(*step.dual_sizes[:2]):
            recentre, smoothing.width = True, 1.0

        routine = monitor.epoch >= next_check
        if promising or routine or monitor.due:
            certificate = problem.certify(newton.model, problem.blocks.run(passes.predicted_alpha, step.line)[0])
            if monitor.record(certificate, promising and solved, routine):
                return
            primal = certificate.primal
            if (promising and solved) or routine:
                next_check = monitor.epoch + _CHECK_EVERY
                newton.rescore()

        if recentre:
            smoothing.observe(*step.dual_sizes[:2])
            # A problem solved without smoothing takes it up again only if its alpha is tiny.
            newton.recentre(smoothing.sigma(1e-4 if solved and newton.sigma == 0 else None))
            inner_steps = 0
