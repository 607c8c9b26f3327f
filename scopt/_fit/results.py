"""Translates an algorithm's answer into the user's terms: the intercept of X as given, and coefficients by class."""

from functools import partial
from typing import Any

import numpy as np

from .._utils.types import Array
from ..algorithms.interface import Batch
from ..losses._kernel import Kernel
from ..penalty.box import Box
from ..problem.blocks import Block, PerBlock
from ..problem.data import Data
from ..problem.dual import Deferred, DualPoint
from ..problem.gradient import rebuild_alpha
from ..solution import Solution
from ..solution._many import BatchResults
from ..solution._single import assemble, by_class
from .running import Fit
from .setup import Setup


def shared_fields(setup: Setup) -> dict[str, Any]:
    """The fields of a Solution that depend on neither the penalty's strength nor the answer."""
    return {
        "classes": setup.description.classes,
        "feature_names": setup.description.feature_names,
        "loss": setup.loss,
        "bounds": partial(limits_by_class, setup.penalty.box),
        "penalty_factor": None if setup.factors is None else by_class(setup.factors),
        "standardize": setup.options.standardize,
        "sum_to": setup.constraints.sum_to,
        "_constraints": setup.constraints.given,
        "_spreads": setup.data.rough_spreads,
        "tol": setup.tol,
        "uses_offset": setup.uses_offset,
    }


def limits_by_class(box: Box) -> tuple[Array, ...]:
    return tuple(map(by_class, box.limits()))


def solution_of(setup: Setup, fit: Fit) -> Solution:
    model, point, monitor, penalty = fit.answer.model, fit.answer.point, fit.monitor, fit.problem.penalty
    model = setup.constraints.with_exact_limits(model)
    sum_multiplier, constraint_multipliers = _linear_multipliers(setup, fit)
    intercept = setup.data.origin.user_intercept(model) + 0.0  # adding 0 turns -0.0 into 0.0
    return assemble(
        shared_fields(setup),
        coef=np.add(by_class(model[:-1]), 0.0, order="C"),
        intercept=float(intercept[0]) if len(intercept) == 1 else intercept,
        dual_coef=dual_coef_of(setup, point),
        multipliers=by_class(penalty.multipliers(model, point.correlation)),
        sum_multiplier=sum_multiplier,
        constraint_multipliers=constraint_multipliers,
        history=monitor.history,
        n_epochs=monitor.epoch,
        converged=fit.converged,
        algorithm="+".join(monitor.algorithms) or setup.algorithm.name_if_idle or setup.algorithm.name,
        lam=penalty.lam,
        l1=penalty.l1,
    )


def _linear_multipliers(setup: Setup, fit: Fit) -> tuple[float | None, Array | None]:
    """The multiplier of `sum_to`, and those of `constraints`."""
    posed, answer = setup.constraints, fit.answer
    if posed.given is None or posed.linear is None:
        return fit.problem.penalty.sum_multiplier(answer.model, answer.point.correlation), None
    multipliers = posed.user_multipliers(fit.problem.multipliers_of(answer))
    return None if posed.sum_to is None else float(multipliers[-1]), multipliers[: len(posed.given.texts)]


def solutions_of_batch(setup: Setup, batch: Batch, lams: Array, l1s: Array, seconds: float) -> list[Solution | None]:
    """Return one item for each point of the path, which is None unless it is in the batch and has passed."""
    data, models, kernel, penalty = setup.data, batch.models, setup.description.kernel, setup.penalty
    snapshot, shared = data.snapshot() if batch.alphas is None else None, shared_fields(setup)
    intercepts = data.origin.user_intercept(models.T.copy()) + 0.0  # converts all the points in one call
    np.add(models, 0.0, out=models)  # turns -0.0 into 0.0
    duals = np.minimum(batch.duals, batch.primals)
    results = BatchResults(
        models[:, :-1], intercepts, batch.multipliers, batch.primals, duals, batch.passed, batch.n_epochs
    )

    def rebuilt(number: int, lam: float, l1: float) -> Array:
        assert snapshot is not None
        alpha = rebuild_alpha(snapshot, penalty.with_strength(lam, l1), models[number, :, None])
        return _user_alpha(snapshot, kernel, alpha)

    solutions: list[Solution | None] = [None] * len(lams)
    for number in np.flatnonzero(batch.passed).tolist():
        lam, l1 = lams.item(number), l1s.item(number)
        dual_coef: Any = partial(rebuilt, number, lam, l1)
        if batch.alphas is not None:
            dual_coef = _user_alpha(data, kernel, data.blocks.split(batch.alphas[number, :, None]))
        solutions[number] = results.solution(number, shared, lam, l1, seconds, dual_coef, batch.algorithm)
    return solutions


def dual_coef_of(setup: Setup, point: DualPoint) -> Any:
    """Return the array, or a function that builds it later from a snapshot of the data."""
    data, kernel = setup.data, setup.description.kernel
    if isinstance(point.alpha, Deferred) and point.alpha.source is not None:
        snapshot, build = point.alpha.source, point.alpha.build
        return lambda: _user_alpha(snapshot, kernel, build())
    return _user_alpha(data, kernel, point.rows(data.blocks))


def _user_alpha(data: Data, kernel: Kernel, alpha: PerBlock) -> Any:
    """The user's alpha is that of the standardised y."""
    if data.y_unit != 1:
        alpha, _ = data.blocks.run(_rescale_alpha, alpha, kernel, data.y_unit)
    joined = data.blocks.join(alpha)
    return joined[:, 0] if kernel.n_outputs == 1 else joined


def _rescale_alpha(block: Block, alpha: Array, kernel: Kernel, y_unit: float) -> tuple[Array, tuple[()]]:
    return kernel.projected(block.y, alpha * y_unit), ()
