from .._utils.types import Array
from ..losses._kernel import Kernel
from ..matrix.by_rows.tiles import Tiling
from ..matrix.rows import Matrix

def vector_sums(
    X: Matrix, loss: Kernel, y: Array, weights: Array, model: Array, alpha: Array
) -> tuple[float, float, Array]: ...
def scalar_sums(
    tiling: Tiling, loss: Kernel, y: Array, weights: Array, offset: Array | None, model: Array, alpha: Array
) -> tuple[float, float, Array, float]: ...
def expand(
    tiling: Tiling,
    loss: Kernel,
    y: Array,
    weights: Array,
    offset: Array | None,
    model: Array,
    with_hessian: bool,
    held: Array | None = None,
) -> tuple[float, Array, Array | None, Array | None]: ...
def predict(
    tiling: Tiling,
    loss: Kernel,
    y: Array,
    weights: Array,
    offset: Array | None,
    model: Array,
    end: Array,
    held: Array | None,
) -> tuple[Array, tuple[float, float, Array, float]]: ...
def gradient(
    tiling: Tiling, loss: Kernel, y: Array, weights: Array, offset: Array | None, model: Array, with_sides: bool
) -> tuple[Array, tuple[float, Array, Array, float]]: ...
def target_sums(y: Array, weights: Array) -> tuple[int, float, float]: ...
def largest_term_sum(shift: Array, model: Array) -> float: ...
def side_sums(weights: Array, alpha: Array) -> tuple[float, float]: ...
def scale_sides(source: Array, up: float, down: float, in_place: bool) -> Array: ...
