"""Checks of single option values."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_number(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> float:
    """A finite number above 0, or at least 0 where `zero` allows it."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (0 < number < below or (zero and number == 0)):
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise ValueError(f"{name} must be {'at least' if zero else 'above'} 0 and {limit}, not {value!r}")
    return number


def check_integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | Integral) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)
