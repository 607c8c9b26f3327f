"""The data of a `Solution`. Its summaries read only this, so they need not import the class that calls them."""

from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from .._utils.types import Array
from ..inputs.constraints import Constraints
from ..losses import Loss
from ..stopping import Record


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SolutionFields:
    """`scopt.Solution` describes each."""

    coef: Array
    intercept: float | Array
    dual_coef: Array
    classes: Array | None
    feature_names: tuple[Hashable, ...] | None
    primal: float
    dual: float
    converged: bool
    n_epochs: int
    algorithm: str
    history: list[Record]
    loss: Loss
    lam: float
    l1: float
    bounds: tuple[Array, Array]
    multipliers: Array
    penalty_factor: Array | None = None
    standardize: bool = False
    sum_to: float | None = None
    sum_multiplier: float | None = None
    uses_offset: bool = False
    tol: float | None = None
    _constraints: Constraints | None = None
    _constraint_multipliers: Array | None = None  # above 0 at an upper limit, and below 0 at a lower one
    _spreads: Array | None = None  # of the columns, roughly, by which coefficients in different units are ranked

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Only reached for what is unset. See `_single.assemble` for the fields that are built on demand."""
            if (build := vars(self).get(f"_build_{name}")) is not None:
                vars(self).setdefault(name, build())
                vars(self).pop(f"_build_{name}", None)
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def gap(self) -> float:
        """The duality gap, ``primal - dual``: the objective is at most this far above the optimum."""
        return self.primal - self.dual
