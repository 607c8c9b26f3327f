"""Warnings about errors and intervals that were computed as asked, but should not be trusted."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse

from .._utils.types import Array
from .._utils.warnings import warn
from ._information import Information, list_entries
from ._likelihood import Likelihood
from ._normal import Normal

_LEAST_COVERAGE = 0.9  # of a 95% interval
_OVERDISPERSED, _SIGNIFICANT = 1.5, 3.0  # a dispersion, and its distance from 1 in standard errors
_LARGE_SHIFT = 0.5  # in standard errors, which costs a 95% interval three points
_MUCH_NOISIER = 2.0  # a ratio of variances
_CLEAR_EVIDENCE = 3.0  # in log-likelihood


def warn_of_lone_units(information: Information, normal: Normal, names: Sequence[Hashable] | None) -> None:
    if (is_lone := normal.is_lone(sparse.eye_array(len(normal.estimate)))).any():
        warn(
            f"A single {information.unit} decides the coefficient of {list_entries(is_lone, names)}, so no other can "
            "show its noise. It gets no p-value, and its robust error means nothing."
        )


def warn_of_leverage(information: Information, normal: Normal, names: Sequence[Hashable] | None) -> None:
    if normal.coverages is None:
        return
    coverages = np.where(normal.is_lone(sparse.eye_array(len(normal.estimate))), 1.0, normal.coverages)
    if (is_poor := coverages[:-1] < _LEAST_COVERAGE).any():
        warn(
            f"A few {information.unit}s have most of the leverage on {list_entries(is_poor, names)}. The sandwich "
            f"errors are then too small: a 95% interval covers about {coverages[:-1].min():.0%} of the time. Pass "
            "robust='jackknife'."
        )


def warn_of_overdispersion(likelihood: Likelihood, model: Array, dispersion: float) -> None:
    """For errors that take the dispersion to be 1. A row's squared Pearson residual has a variance near 2 + 1 /
    mean."""
    is_counted = likelihood.copies > 0
    copies, variances = likelihood.copies[is_counted], likelihood.weights * likelihood.derivatives(model).expected
    error = np.sqrt(copies @ (2 + copies / variances[is_counted].clip(1e-100))) / likelihood.n
    if dispersion > max(_OVERDISPERSED, 1 + _SIGNIFICANT * error):
        other = ", or fit NegativeBinomial(dispersion='auto')" * (likelihood.loss.name == "poisson")
        warn(
            f"y is overdispersed: its variance is {dispersion:.3g} times what the loss assumes, so the errors are "
            f"about {np.sqrt(dispersion):.2g} times too small. Pass robust='jackknife'{other}."
        )


def warn_of_default_penalty(information: Information, normal: Normal, names: Sequence[Hashable] | None) -> None:
    """One Newton step without the penalty moves the estimate by at least L L' (prior * estimate)."""
    shifts = abs(normal.inverse_root @ ((information.prior * normal.estimate) @ normal.inverse_root))
    ratios = np.divide(shifts, normal.errors, out=0 * shifts, where=normal.errors > 0)[:-1]
    if (is_moved := ratios > _LARGE_SHIFT).any():
        warn(
            f"The default lam is a penalty, and moves the coefficient of {list_entries(is_moved, names)} by up to "
            f"{ratios.max():.2g} standard errors, so its interval can miss the truth. Pass lam=0, or choose lam "
            "yourself."
        )


def warn_of_doubtful_precisions(likelihood: Likelihood, model: Array) -> None:
    """Warn if heavy rows are plainly no less noisy than light ones, and the errors are much too small for that."""
    if likelihood.sample.observations.kind != "precisions":
        return
    at, counted = likelihood.derivatives(model), likelihood.weights > 0
    weights, squares = (
        likelihood.weights[counted] / likelihood.weights[counted].mean(),
        (at.residuals**2 / at.expected)[counted],
    )
    if not squares.any():
        return
    inflation = weights**2 @ squares / (weights @ squares)
    evidence = (likelihood.n * np.log(weights @ squares / squares.sum()) - np.log(weights).sum()) / 2
    if inflation > _MUCH_NOISIER and evidence > _CLEAR_EVIDENCE:
        warn(
            "The weights were read as precisions, but the rows with most weight are no less noisy than the others, "
            f"so the errors may be {np.sqrt(inflation):.1f} times too small. For survey weights or copied rows, "
            "pass weight_kind='sampling'. To keep these errors, pass weight_kind='precisions'."
        )
