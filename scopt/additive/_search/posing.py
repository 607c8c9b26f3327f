"""A design and its training rows as a problem for the solver."""

from dataclasses import replace
from typing import NamedTuple

from ..._fit.sample import Sample, read_sample
from ..._fit.setup import Setup
from ...solver import Solver
from .._basis.design import Design


class Posed(NamedTuple):
    setup: Setup
    sample: Sample


def solver_for(design: Design, solver: Solver) -> Solver:
    """Add what belongs to the design to the user's options."""
    return replace(
        solver,
        signs=design.signs,
        penalty_factor=design.penalty_factor,
        fit_intercept=True,
        standardize=True,
        positive_class=design.training.task.positive_class,
    )


def pose(design: Design, solver: Solver) -> Posed:
    X, task, offset, features = design.training.X, design.training.task, design.training.offset, design.features()
    # The basis sets the sizes of its own columns, so that a fold which lacks an outlier penalises them no less.
    setup = Setup(solver_for(design, solver), features, task.y, task.weights, offset, scale_columns=False)
    return Posed(
        setup, read_sample(setup, X, features, task.y, design.training.observations, offset, task.class_factors)
    )
