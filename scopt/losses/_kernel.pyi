from typing import Any

from .._types import Array

class Kernel:
    n_outputs: int
    curvature_size: int
    scratch_size: int
    top: int
    gamma: float
    steepest: float
    piecewise: bool
    quadratic: bool
    def __init__(
        self, n_outputs: int, gamma: float, steepest: float, piecewise: bool, arguments: tuple[Any, ...]
    ) -> None: ...
    def sum_values(self, y: Array, weights: Array, z: Array) -> float: ...
    def sum_conjugates(self, y: Array, weights: Array, alpha: Array) -> float: ...
    def responses(self, y: Array, z: Array, centre: Array, sigma: float) -> Array: ...
    def projected(self, y: Array, alpha: Array) -> Array: ...
    def closed_form_step(self, y: float, z: Array, alpha: Array, q: float) -> Array: ...
