"""The parts of an `Interpolation`: for each variable, where every row lies among its nodes, and a basis on those."""

from typing import Any, NamedTuple

from ..._utils.types import Array

MOST_NODES = 2**16  # of one variable
MANY_LEVELS = 400  # a factor with more columns is best solved apart, where its block of the Hessian is diagonal


class Variable(NamedTuple):
    """A row's entries are a weighted mean of one, two or four rows of the `basis`. With k its entry in `nodes`:

        no fractions    basis[k]
        (f,)            (1 - f) basis[k] + f basis[k + 1]
        (f, g)          (1 - g) times the same, plus g times the same at k + stride

    The last is bilinear interpolation on a lattice. Every node that these formulas name must exist.
    """

    nodes: Array  # uint16
    fractions: tuple[Array, ...]
    basis: Any  # a C-ordered array with a row for each node; without fractions it may be CSR, with sorted indices
    stride: int = 0


def select_rows(variables: list[Variable], rows: Array | slice) -> list[Variable]:
    """A slice gives views, and an array gives copies. Fractions that several variables share stay shared."""
    shared = {id(array): array for variable in variables for array in variable.fractions}
    selected = {key: array[rows] for key, array in shared.items()}
    return [
        Variable(nodes[rows], tuple(selected[id(array)] for array in fractions), basis, stride)
        for nodes, fractions, basis, stride in variables
    ]
