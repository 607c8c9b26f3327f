"""Newton's subproblem where the Hessian is too large to form. Conjugate gradients need only the products

    H v = [X, 1].T (weights * curvatures * ([X, 1] v))

and H's diagonal as a preconditioner. Each product is a pass over the rows, and counts as an epoch.
"""

import time
from collections.abc import Callable

from ...._utils.threads import check_still_wanted
from ...._utils.types import Array
from ....penalty.conjugate_gradients import ConjugateGradients
from ....problem.monitor import Monitor
from ....problem.problem import Problem
from ..subproblem import Subproblem

_ACCURACY = 0.05  # conjugate gradients stop once the squared gradient has fallen by this factor
_ACCURACY_IF_KINKED = 1e-4  # the same for a loss with a kink
_MOST_PRODUCTS = 200  # Hessian-vector products for one step


class MatrixFreeSubproblem(Subproblem):
    """Here `hessian` holds only the diagonal, in the shape of a model. `multiply` gives the Hessian-vector product."""

    def __init__(self, problem: Problem, monitor: Monitor, multiply: Callable[[Array], Array]) -> None:
        super().__init__(problem)
        self.monitor, self.multiply = monitor, multiply

    def solve(self, model: Array, correlation: Array, sigma: float = 0.0) -> tuple[Array, bool]:
        assert self.hessian is not None
        penalty = self.problem.penalty
        damping = self._damping(self.hessian.ravel(), model, correlation, sigma)
        method = ConjugateGradients(self._hessian_vector_product, self.hessian, damping, self._has_time)
        self.monitor.epoch -= 1  # the caller counts an epoch for the step, which covers the first product
        first_epoch = self.monitor.epoch
        accuracy = _ACCURACY if self.problem.data.is_smooth else _ACCURACY_IF_KINKED
        end = method.minimise(penalty, model, correlation, accuracy, _MOST_PRODUCTS)
        self.monitor.epoch = min(max(self.monitor.epoch, first_epoch + 1), self.monitor.budget.max_epochs - 1)
        if end.shape[1] > 1 and end is not model:  # a shift of all the classes has too little curvature to converge
            penalty.centre_classes(end)
        return end, False

    def _hessian_vector_product(self, direction: Array) -> Array:
        check_still_wanted()
        self.monitor.epoch += 1
        return self.multiply(direction)

    def _has_time(self) -> bool:
        budget = self.monitor.budget
        return self.monitor.epoch + 1 < min(budget.max_epochs, self.until) and time.perf_counter() < budget.deadline
