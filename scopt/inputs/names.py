"""Finding columns by name."""

import difflib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .frames import as_name, column_labels, take_columns


def nearest_name(name: Any, known: Sequence[Hashable]) -> Hashable | None:
    spellings = {str(label).casefold(): label for label in known}
    nearest = difflib.get_close_matches(str(name).casefold(), spellings, n=1, cutoff=0.5)
    return spellings[nearest[0]] if nearest else None


def suggestion(name: Any, known: Sequence[Hashable]) -> str:
    if (nearest := nearest_name(name, known)) is not None:
        return f"did you mean {nearest!r}?"
    return f"the columns are {', '.join(map(repr, known[:10]))}{', ...' if len(known) > 10 else ''}"


class Columns:
    """Resolves the keys of a mapping to column positions."""

    def __init__(self, names: Sequence[Hashable] | None, count: int) -> None:
        self.names, self.count = names or (), count
        self.positions: dict[Hashable, list[int]] = {}
        for position, name in enumerate(self.names):
            self.positions.setdefault(name, []).append(position)
        self.integer_names = any(isinstance(name, int) for name in self.names)

    def is_pair(self, key: Any) -> bool:
        """Whether the key stands for two columns. A tuple may also be the name of one, under a MultiIndex."""
        return isinstance(key, tuple | list) and len(key) == 2 and as_name(tuple(key)) not in self.positions

    def find(self, key: Any, argument: str, *, by_name_only: bool = False) -> int:
        integer = isinstance(key, int | np.integer) and not isinstance(key, bool)
        matches = self.positions.get(str(key) if isinstance(key, bool) else as_name(key), [])
        if len(matches) > 1:
            raise ValueError(f"{argument} names {key!r}, but X has {len(matches)} columns of that name")
        if matches:
            return matches[0]
        if integer and not (self.names and (by_name_only or self.integer_names)):
            if not 0 <= key < self.count:
                raise ValueError(f"{argument} has the column index {key}, but X has columns 0 to {self.count - 1}")
            return int(key)
        if not self.names:
            raise ValueError(
                f"{argument} names {key!r}, but X has no column names; pass a data frame. Indices work too, but not "
                "behind a step that drops or reorders columns, such as RFE or feature bagging: they would then "
                "silently mean other features"
            )
        advice = "a Series is aligned by name, never by position" if by_name_only and integer else None
        raise ValueError(
            f"{argument} names {key!r}, which is not a column of X; {advice or suggestion(key, self.names)}"
        )

    def label(self, position: int) -> str:
        return repr(self.names[position] if self.names else position)


def align_columns(X: Any, fitted: Sequence[Hashable] | None, wanted_by: str = "the model") -> Any:
    """A frame's columns in the fitted order, without any others. Input without names is taken by position."""
    labels = column_labels(X)
    if labels is None:
        return X
    default = tuple(range(len(labels)))
    spellings = tuple(map(str, labels))  # Arrow and Polars turn integer labels into text
    if fitted is None:  # the model's columns are 0, 1, 2, ..., which a frame may hold in another order
        fitted = default if set(spellings) == set(map(str, default)) else labels
    if labels == tuple(fitted) or (labels == default and not all(str(name).isdigit() for name in fitted)):
        return X
    if not set(fitted) <= set(labels):
        labels, fitted = spellings, tuple(map(str, fitted))
    if len(set(fitted)) < len(fitted):
        raise ValueError("the model was fitted with repeated column names, so X must have the same columns in order")
    columns = Columns(labels, len(labels))
    return take_columns(X, [columns.find(name, wanted_by, by_name_only=True) for name in fitted])
