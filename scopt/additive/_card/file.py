"""The file of a saved Scorecard: a saved Solution's, whose header also holds the options and the card.

Every later release must open every version. To change the format, raise VERSION, upgrade older content in `_decode`,
and add a file of the new version to tests/fixtures.
"""

import os
from typing import Any, NamedTuple

import numpy as np

from ..._utils.types import Array
from ...solution import Solution, _storage
from .. import _file
from .variable import CardVariable

FORMAT = "scopt.Scorecard"
VERSION = 1


class Card(NamedTuple):
    names: tuple[Any, ...] | None
    n_columns: int
    sides: Array  # the good class, and the bad one
    variables: list[CardVariable]
    base_points: int
    scale: tuple[float, float]  # points = scale[0] + scale[1] * the log-odds of the good class
    totals: tuple[float, float]  # the training weight of all the rows, and of the bad ones
    solution: Solution


def save(options: dict[str, Any], card: Card, path: str | os.PathLike[str]) -> None:
    solution, arrays = _storage.encode(card.solution._content(False))
    variables = [
        {"position": own.position, "term": _file.encode_term(own.term), "binding": own.binding}
        | {"rows": own.rows.tolist(), "points": own.points.tolist(), "bads": own.bads.tolist()}
        for own in card.variables
    ]
    header = card._asdict() | {"sides": card.sides.tolist(), "variables": variables, "solution": solution}
    _storage.write(
        path, header | {"format": FORMAT, "version": VERSION, "options": _file.encode_options(options)}, arrays
    )


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Card]:
    return _storage.read(path, FORMAT, VERSION, _decode)


def _decode(header: dict[str, Any], arrays: dict[str, Array]) -> tuple[dict[str, Any], Card]:
    names, n_columns = None if header["names"] is None else tuple(header["names"]), int(header["n_columns"])
    if len(header["sides"]) != 2 or (names is not None and len(names) != n_columns):
        raise ValueError("there should be two classes, and a name for each column")
    (origin, factor), (total, bad) = map(float, header["scale"]), map(float, header["totals"])
    card = Card(
        names,
        n_columns,
        np.array(header["sides"]),
        [_decode_variable(saved, n_columns) for saved in header["variables"]],
        int(header["base_points"]),
        (origin, factor),
        (total, bad),
        _file.decode_solution(header["solution"], arrays),
    )
    return _file.decode_options(header["options"]), card


def _decode_variable(saved: dict[str, Any], n_columns: int) -> CardVariable:
    rows, points, bads = (
        np.array(saved["rows"], np.intp),
        np.array(saved["points"], np.int64),
        np.array(saved["bads"], float),
    )
    own = CardVariable(
        int(saved["position"]), _file.decode_term(saved["term"]), rows, points, bads, str(saved["binding"])
    )
    if not (0 <= own.position < n_columns and points.shape == bads.shape == own.counts.shape):
        raise ValueError("a variable should be one of the columns, and have points for each of its rows")
    return own
