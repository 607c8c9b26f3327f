"""The file of a saved additive model: a saved Solution's, whose header also holds the options and the terms.

Every later release must open every version. To change the format, raise VERSION, upgrade older content in `_decode`,
and add a file of the new version to tests/fixtures.
"""

import dataclasses
import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from ..inputs.frames import as_name
from ..losses import Loss
from ..solution import Solution, _storage
from ._terms import Term

FORMAT = "scopt.AdditiveModel"
VERSION = 1

_ARRAYS = ("knots", "counts", "fraction_sums", "effects")
_MAY_BE_CODE = ("cv", "scoring", "random_state")


class Saved(NamedTuple):
    options: dict[str, Any]
    names: tuple[Any, ...] | None
    terms: list[Term]
    baseline: float
    solution: Solution


def save(model: Saved, path: str | os.PathLike[str]) -> None:
    solution, arrays = _storage.encode(model.solution.__getstate__())
    options = {
        name: _plain(value)
        for name, value in model.options.items()
        if not isinstance(value, Loss) and (name not in _MAY_BE_CODE or isinstance(value, int | str | None))
    }
    terms = [{name: _plain(value) for name, value in vars(term).items()} for term in model.terms]
    header = {"format": FORMAT, "version": VERSION, "solution": solution, "options": options, "terms": terms}
    _storage.write(path, header | {"names": model.names, "baseline": model.baseline}, arrays)


def _plain(value: Any) -> Any:
    """For JSON, whose own mappings would turn a key that is a number into text."""
    if hasattr(value, "items"):
        return {"pairs": [[as_name(key), _plain(own)] for key, own in value.items()]}
    if isinstance(value, np.ndarray | np.number | np.bool_):
        return _plain(value.tolist())
    if isinstance(value, str | int | float | None):
        return value
    return list(map(_plain, value)) if isinstance(value, Iterable) else as_name(value)


def _restored(value: Any) -> Any:
    return {key: _restored(own) for key, own in value["pairs"]} if isinstance(value, dict) else value


def load(path: str | os.PathLike[str]) -> Saved:
    return _storage.read(path, FORMAT, VERSION, _decode)


def _decode(header: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    if header["solution"]["version"] > _storage.VERSION:
        raise ValueError("its solution is newer than this scopt")
    solution = Solution(**_storage.decode(header["solution"], arrays))
    options = {"loss": solution.loss} | {name: _restored(value) for name, value in header["options"].items()}
    terms, names = list(map(_decode_term, header["terms"])), header["names"]
    if names is not None and len(names) != len(terms):
        raise ValueError("there should be a name for each term")
    return Saved(options, None if names is None else tuple(names), terms, float(header["baseline"]), solution)


def _decode_term(saved: dict[str, Any]) -> Term:
    parts = {field.name: saved[field.name] for field in dataclasses.fields(Term)}
    parts.update({name: np.array(parts[name], float) for name in _ARRAYS})
    term = Term(**parts)
    if term.effects.shape != (term.n_pieces + (term.kind == "curve"),) or len(term.counts) != term.n_pieces + 2:
        raise ValueError("a term should have an effect for each node")
    return term
