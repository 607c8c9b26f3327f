"""Special codes, such as -999 for "no record": values that stand for a state, and so lie outside a column's shape."""

import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..._utils.types import Array
from ..._utils.warnings import warn
from .columns import Column, Levels, Numbers, level_name

Code: TypeAlias = float | str

_MOST_CODES = 100
_FEWEST_ROWS, _LEAST_SHARE = 5, 0.01  # that hold an undeclared code
_FEWEST_ORDINARY = 5  # distinct values beside it
_MOST_NEIGHBOURS = 3  # codes come in runs, such as -9, -8 and -7
_FAR, _FAR_IF_NINES = 2.0, 0.5  # times the spread of the ordinary values
_NINES = re.compile(r"-9+|9{2,}")


def read_codes(given: Any, option: str) -> tuple[Code, ...]:
    """Return one column's special codes. A single value stands for a list that holds only it."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    codes: list[Code] = []
    for value in values:
        if isinstance(value, str) and value.strip():
            is_number = level_name(_as_number(value)) == value and value != "nan"
            codes.append(float(value) if is_number else str(value))
        elif isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value):
            codes.append(float(str(value) if isinstance(value, np.float32) else value))
        else:
            raise ValueError(
                f"{option} must hold numbers or words, not {value!r}; missing values already have an effect of their "
                "own"
            )
    if len(codes) > _MOST_CODES:
        raise ValueError(f"{option} lists {len(codes):,} codes, and a column can have at most {_MOST_CODES}")
    return tuple(dict.fromkeys(codes))


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def separate_codes(column: Column, codes: tuple[Code, ...], place: str) -> tuple[Column, Array | None]:
    """Return the column with its codes made missing, and each row's position among the codes, or -1.

    The positions are None if there are no codes. An infinity that is no code is an error.
    """
    which = None
    if codes and isinstance(column, Levels):
        column, which = _separate_levels(column, codes)
    elif codes and isinstance(column, Numbers):
        which = np.full(len(column.values), -1, np.int8)
        for position, code in enumerate(codes):
            if not isinstance(code, str) and not column.is_boolean:
                which[column.values == column.rounded(np.array([code]))] = position
        column = column._replace(values=np.where(which < 0, column.values, np.nan))
    if isinstance(column, Numbers) and np.isinf(column.values).any():
        row = int(np.isinf(column.values).argmax())
        raise ValueError(
            f"{place} has an infinite value ({column.values[row]}) at row {row}; cap it, make it missing, or list it "
            "in special"
        )
    return column, which


def _separate_levels(column: Levels, codes: tuple[Code, ...]) -> tuple[Column, Array]:
    position = {code: number for number, code in enumerate(codes)}
    by_level = np.array([*(position.get(name, position.get(_as_number(name), -1)) for name in column.names), -1])
    which, is_kept = by_level[column.codes], by_level[:-1] < 0
    if not is_kept.any():
        return Numbers(np.full(len(which), np.nan)), which
    renumbered = np.append(np.where(is_kept, is_kept.cumsum() - 1, -1), -1)
    names = [name for name, kept in zip(column.names, is_kept) if kept]
    return column._replace(codes=renumbered[column.codes], names=names), which


def warn_of_undeclared_code(values: Array, totals: Array | None, are_counts: bool, place: str) -> None:
    """Warn of a frequent value that lies far from all the others. `values` are sorted, with these running weights."""
    distinct = values[np.append(True, values[1:] > values[:-1])]
    for ordered in (distinct, distinct[::-1]):
        for count in range(1, min(_MOST_NEIGHBOURS, len(ordered) - _FEWEST_ORDINARY) + 1):
            code, rest = float(ordered[count - 1]), ordered[count:]
            if _is_far(code, rest) and _is_frequent(code, values, totals, are_counts):
                listed = ", ".join(level_name(value) for value in ordered[:count].tolist())
                warn(
                    f"{place} often holds {level_name(code)}, far from its other values, and that is ranked as a "
                    f"number. If it is a code, as for 'no record', pass special=[{listed}], or a mapping from the "
                    "column to that list."
                )
                return


def _is_far(code: float, rest: Array) -> bool:
    """Whether a value is far from the `rest`, which is sorted from the nearest to the farthest.

    The spread of the rest leaves out its ends, since one of them may be another code.
    """
    trimmed = max(len(rest) // 20, 1)
    gap, spread = abs(rest[0] - code), abs(rest[-1 - trimmed] - rest[0])
    if _NINES.fullmatch(level_name(code)):
        return bool(gap > _FAR_IF_NINES * spread or code < 0 <= min(rest[0], rest[-1]))
    return bool(gap > _FAR * spread)


def _is_frequent(code: float, values: Array, totals: Array | None, are_counts: bool) -> bool:
    first, stop = np.searchsorted(values, code, "left"), np.searchsorted(values, code, "right")
    weight, total = float(stop - first), float(len(values))
    if totals is not None and are_counts:
        weight, total = totals[stop - 1] - (totals[first - 1] if first else 0), totals[-1]
    return weight >= max(_FEWEST_ROWS, _LEAST_SHARE * total)
