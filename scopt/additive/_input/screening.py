"""What real tables get wrong: IDs, dates and numbers held as text, and one level spelt in several ways."""

import math
import re
from collections.abc import Hashable, Iterable

import numpy as np

from ..._utils.types import Array
from ..._utils.warnings import warn
from ...inputs.classes import spelt_alike
from .columns import Column, Levels, Numbers, holds_dates

_FEWEST_IDS, _FEWEST_IN_COUNTER = 10, 100
_MOST_MIXED_LEVELS = 10  # "1", "2" and "3+" are levels; with more numbers than this, "3+" is a stray
_NUMBERS_PER_WORD = 3
_MOSTLY, _DISTINCT = 0.8, 0.97
_MANY_LEVELS, _FEW_ROWS_EACH = 50, 5

_MONTHS = "january february march april may june july august september october november december"
_MISSING_WORDS = {"?", "-", "--", ".", "na", "n/a", "nan", "null", "none", "missing", "unknown"}
_ID_NAME = re.compile(r"(?i:(^|[\W_])id$|^unnamed: |^rownames$|^index$|^$)|[a-z](Id|ID)$")
_MONTH = "(" + "|".join(f"{name[:3]}({name[3:]})?" for name in _MONTHS.split()) + "|sept)"
_DATE = re.compile(
    rf"\s*(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){{1,2}}|(19|20)\d\d-(0\d|1[012])"
    rf"|(\d\d?[- ]?)?{_MONTH}[- .]*(\d\d?,? )?(\d\d){{1,2}}|([01]?\d|2[0-3])(:[0-5]\d){{1,2}})([ T]\d\d?:.*)?\s*",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"([-+]?)[$€£]? ?(-?(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)?(?:\.\d*)?(?:[eE][-+]?\d+)?) ?[%$€£]?")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. ]*\d,\d+\s*")
_CODE = re.compile(r"\s*0\d+\s*")  # a leading zero, as in a postal code


def parse_number(text: str) -> float:
    """Return NaN if the text is not a number. Thousands separators, and signs of currency or per cent, are dropped."""
    match = _NUMBER.fullmatch(text.strip())
    try:
        value = float(match[1] + match[2].replace(",", "")) if match else math.nan
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def screen(column: Column, name: Hashable, place: str, is_named: bool, expects_text: bool = False) -> Column:
    """Return the column as it is to be fitted, and warn if it looks like a mistake.

    A column that `is_named` in an option is never taken for an ID. It `expects_text` if one of its special codes is a
    word, and numbers held as text are then no mistake.
    """
    if isinstance(column, Numbers):
        if not is_named and isinstance(name, str) and _is_numeric_id(column.values, name):
            raise ValueError(
                f"{place} looks like an ID or a row number, since its integers do not repeat; drop it, or if it is a "
                f"measurement, name it in shapes, as in shapes={{{name!r}: 'free'}}"
            )
        return column
    counts = np.bincount(column.codes + 1, minlength=len(column.names) + 1)[1:]
    if not column.is_declared:
        if _share(_DATE, column.names, counts) > _MOSTLY:
            raise holds_dates(place)
        if (numbers := _as_numbers(column, counts, place, expects_text)) is not None:
            return screen(numbers, name, place, is_named)
    n_used, total = np.count_nonzero(counts), counts.sum()
    hardly_repeat = n_used > _MANY_LEVELS and counts[counts < _FEW_ROWS_EACH].sum() > _MOSTLY * total
    mostly_once = n_used >= _FEWEST_IDS and 2 * np.count_nonzero(counts == 1) > total
    if (hardly_repeat or mostly_once) and not (column.is_declared and is_named):
        raise ValueError(
            f"{place} looks like IDs or free text: {n_used:,} different values in {total:,} rows, such as "
            f"{column.names[counts.argmax()][:40]!r}. Drop it, or reduce it to a number or a few levels; to keep it as "
            "it is, make it a categorical and name it in shapes"
        )
    _warn_of_spellings((name for name, count in zip(column.names, counts) if count), place)
    return column


def _is_numeric_id(values: Array, name: str) -> bool:
    """Judge by the column's name, or by its holding so many distinct integers that chance would have repeated some."""
    if not _hardly_any_repeat(head := values[:1000][~np.isnan(values[:1000])]) or (head % 1).any():
        return False
    values = values[~np.isnan(values)]
    is_counter = len(values) >= _FEWEST_IN_COUNTER and np.ptp(values) < 3 * len(values)
    return bool(is_counter or _ID_NAME.search(name)) and _hardly_any_repeat(values)


def _hardly_any_repeat(values: Array) -> bool:
    return len(values) >= _FEWEST_IDS and len(np.unique(values)) > _DISTINCT * len(values)


def _share(pattern: re.Pattern[str], names: list[str], counts: Array) -> float:
    """Return the share of the rows that match, estimated from up to a thousand levels."""
    step = len(names) // 1000 + 1
    matches = np.array([pattern.fullmatch(name) is not None for name in names[::step]], bool)
    return counts[::step][matches].sum() / max(counts[::step].sum(), 1)


def _as_numbers(column: Levels, counts: Array, place: str, expects_text: bool) -> Numbers | None:
    values = np.array(list(map(parse_number, column.names)))
    strays = np.isnan(values)
    commas = [name for name, stray in zip(column.names, strays) if stray and _DECIMAL_COMMA.fullmatch(name)]
    if commas and _share(_DECIMAL_COMMA, column.names, counts) + counts[~strays].sum() / counts.sum() > _MOSTLY:
        if len(column.names) > _MOST_MIXED_LEVELS:
            raise ValueError(
                f"{place} holds numbers as text with a decimal comma, such as {commas[0]!r}; convert it to numbers"
            )
        warn(f"{place} holds numbers as text, such as {commas[0]!r}. It is fitted as levels; convert it to numbers.")
        return None
    words = strays & np.array([name.strip().casefold() not in _MISSING_WORDS for name in column.names], bool)
    n_numbers, n_words = np.count_nonzero(~strays), np.count_nonzero(words)
    # One word can fill most of the rows, as "never" does. Many numbers beside few words are still numbers.
    is_mostly_words = counts[~strays].sum() <= counts[words].sum() and n_numbers < _NUMBERS_PER_WORD * n_words
    if n_numbers == 0 or is_mostly_words or any(map(_CODE.fullmatch, column.names)):
        return None
    if n_words and n_numbers <= _MOST_MIXED_LEVELS:
        return None
    if strays.any():
        examples = ", ".join(repr(column.names[code]) for code in np.flatnonzero(strays)[:3])
        warn(
            f"{place} holds numbers as text, and is read as numbers. The {counts[strays].sum():,} rows that hold "
            f"others, such as {examples}, count as missing; list those in special to give each its own effect. Or "
            "convert the column to numbers, or to a categorical if they are all codes."
        )
    elif not expects_text:
        warn(
            f"{place} holds numbers as text, and is read as numbers. Convert it to numbers, or to a categorical if "
            "they are codes."
        )
    return Numbers(np.append(values, np.nan)[column.codes])


def _plain(name: str) -> str:
    name = " ".join(name.casefold().split())
    name = {"true": "1", "false": "0"}.get(name, name)
    return name.removesuffix(".0").lstrip("0") if name.removesuffix(".0").isdigit() else name


def _warn_of_spellings(names: Iterable[str], place: str) -> None:
    if several := spelt_alike(names, _plain):
        warn(
            f"{place} has levels that differ only in case, spacing or notation, such as "
            f"{', '.join(map(repr, several[:4]))}. Each gets its own effect; if they are one level, spell them alike."
        )


def warn_if_respelt(unseen: Iterable[str], known: Iterable[str], place: str) -> None:
    spellings = {_plain(name): name for name in known}
    if name := next((name for name in unseen if _plain(name) in spellings), None):
        warn(
            f"{place} has the level {name!r}, which gets the neutral effect, though the model knows "
            f"{spellings[_plain(name)]!r}. If they are one level, spell them alike."
        )
