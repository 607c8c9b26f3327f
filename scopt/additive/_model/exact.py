"""Arithmetic whose rounding cannot undo a direction, so that a shape holds to the last bit of a prediction."""

from typing import Any

import numpy as np

from ..._utils.types import Array

_VALUE_BITS, _LIMB_BITS, _LIMBS = 44, 16, 3  # a difference of values times a limb fits in 63 bits


def in_direction(values: Array, direction: int, turn: int | None) -> Array:
    """Remove any steps against the direction along the first axis. It reverses at the index `turn`, if there is one."""
    if not direction:
        return values
    values, last = direction * values, len(values) if turn is None else turn
    values[: last + 1] = np.maximum.accumulate(values[: last + 1])
    values[last:] = np.minimum.accumulate(values[last:])
    return direction * values + 0.0


def interpolate(starts: Array, ends: Array, fractions: Array, directions: Any) -> Array:
    """Where there is a direction, a value is never carried past the end that it approaches."""
    values = starts + fractions * (ends - starts)
    if np.any(directions):
        past = directions * (values - ends) * np.where(fractions > 1, -1, 1) > 0
        values[past] = ends[past]
    return values


def interpolate_in_integers(corners: Array, first: Array, second: Array, largest: float) -> Array:
    """Bilinear interpolation of `corners`, of shape (2, 2, n_rows), at fractions from 0 to 1 along its first two axes.

    No formula in floating point is monotone in both fractions. This one takes the floor of an exact result, which is.
    It rounds to about 1e-13 of the `largest` value on the lattice.
    """
    shift = _VALUE_BITS - int(np.frexp(largest)[1])
    whole = np.rint(np.ldexp(corners, shift)).astype(np.int64)
    for fractions in (first, second):
        whole = whole[0] + _floor_of_product(whole[1] - whole[0], fractions)
    return np.ldexp(whole.astype(float), -shift)


def _floor_of_product(differences: Array, fractions: Array) -> Array:
    """Long multiplication, from the fraction's lowest bits to its highest."""
    bits, total = np.ldexp(fractions, _LIMB_BITS * _LIMBS).astype(np.int64), np.zeros_like(differences)
    for _ in range(_LIMBS - 1):
        total = (total + differences * (bits & (2**_LIMB_BITS - 1))) >> _LIMB_BITS
        bits >>= _LIMB_BITS
    return (total + differences * bits) >> _LIMB_BITS
