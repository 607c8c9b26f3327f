"""One fit whose result goes straight to the user, with any warning that it calls for."""

from .._utils.warnings import warn
from ..algorithms.backfitting.step import SharedHessian
from ..problem.problem import Problem
from ..solution import Solution
from . import advice
from .default_lam import check_default_lam
from .diagnosis import diagnose
from .results import solution_of
from .running import fit_problem
from .setup import Setup


def solve(
    setup: Setup,
    earlier: Solution | None = None,
    started: float | None = None,
    problem: Problem | None = None,
    hessian: SharedHessian | None = None,
) -> Solution:
    """Solve the `problem`, which is by default the one with the solver's own strengths."""
    options = setup.options
    has_default_lam = problem is None and options.lam is None
    fit = fit_problem(setup, problem or setup.pose(), earlier, options.verbose, started, hessian)
    solution = solution_of(setup, fit)
    if complaint := diagnose(setup, fit):
        warn(*complaint)
    advice.check_inputs(setup, fit)
    if has_default_lam and fit.converged:
        check_default_lam(setup, fit, is_cold=earlier is None)
    return solution
