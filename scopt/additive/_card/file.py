"""The file of a saved Scorecard: a saved Solution's, whose header also holds the options and the card.

Every later release must open every version. To change the format, raise VERSION, upgrade older content in `_decode`,
and add a file of the new version to tests/fixtures.
"""

import os
from typing import Any

import numpy as np

from ..._utils.types import Array
from ...solution import _storage
from .._model import file as model_file
from .card import Card  # older pickles look for it here
from .variable import CardVariable

FORMAT = "scopt.Scorecard"
VERSION = 2


def save(options: dict[str, Any], card: Card, path: str | os.PathLike[str]) -> None:
    solution, arrays = _storage.encode(card.solution._content(False))
    variables = [
        {"position": variable.position, "term": model_file.encode_term(variable.term), "binding": variable.binding}
        | {"rows": variable.rows.tolist(), "points": variable.points.tolist(), "bads": variable.bads.tolist()}
        for variable in card.variables
    ]
    header = card._asdict() | {"variables": variables, "solution": solution, "sides": card.classes.tolist()}
    del header["classes"]  # the format calls them "sides"
    _storage.write(
        path, header | {"format": FORMAT, "version": VERSION, "options": model_file.encode_options(options)}, arrays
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
        model_file.decode_solution(header["solution"], arrays),
        header.get("weight_kind"),  # new in version 2
    )
    return model_file.decode_options(header["options"]), card


def _decode_variable(saved: dict[str, Any], n_columns: int) -> CardVariable:
    rows, points, bads = (
        np.array(saved["rows"], np.intp),
        np.array(saved["points"], np.int64),
        np.array(saved["bads"], float),
    )
    variable = CardVariable(
        int(saved["position"]), model_file.decode_term(saved["term"]), rows, points, bads, str(saved["binding"])
    )
    if not (0 <= variable.position < n_columns and points.shape == bads.shape == variable.counts.shape):
        raise ValueError("a variable should be one of the columns, and have points for each of its rows")
    return variable
