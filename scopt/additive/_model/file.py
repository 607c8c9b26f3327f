"""The file of a saved additive model: a saved Solution's, whose header also holds the options and the terms.

Every later release must open every version. To change the format, raise VERSION, upgrade older content in `_decode`,
and add a file of the new version to tests/fixtures.
"""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._utils.types import Array
from ...inputs.frames import as_name
from ...inputs.numbers import is_mapping
from ...losses import Loss
from ...solution import Solution, _storage
from .._input.knots import Knots
from .model import AdditiveModel
from .pairs import Pair
from .sides import Side
from .terms import Term

FORMAT = "scopt.AdditiveModel"
VERSION = 4

_ARRAYS = ("knots", "counts", "fraction_sums", "effects")
_TUPLES = ("special", "special_effects", "values")  # new in version 2
_TERM_FIELDS = [field.name for field in dataclasses.fields(Term) if field.name != "neutral_effect"]
_MAY_BE_CODE = ("cv", "scoring", "random_state")


def save(options: dict[str, Any], model: AdditiveModel, path: str | os.PathLike[str], with_training_data: bool) -> None:
    solution, arrays = _storage.encode(model.solution._content(with_training_data))
    terms = [term if with_training_data else dataclasses.replace(term, rare_levels=[]) for term in model.terms]
    header = {
        "format": FORMAT,
        "version": VERSION,
        "solution": solution,
        "options": encode_options(options),
        "terms": list(map(encode_term, terms)),
        "names": model.names,
        "baseline": model.baseline,
        "pairs": list(map(_encode_pair, model.pairs)),
        "experience": {name: sums.tolist() for name, sums in model.experience.items() if with_training_data},
        "factors": _to_json(model.factors),
        "weight_kind": model.weight_kind,
        "spreads": _to_json(model.importances),
    }
    _storage.write(path, header, arrays)


def encode_options(options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _to_json(value, may_map=True)
        for name, value in options.items()
        if not isinstance(value, Loss)
        and (name not in _MAY_BE_CODE or isinstance(value, int | np.integer | str | None))
    }


def decode_options(saved: dict[str, Any]) -> dict[str, Any]:
    return {name: _from_json(value) for name, value in saved.items()}


def encode_term(term: Term) -> dict[str, Any]:
    return {name: _to_json(getattr(term, name)) for name in _TERM_FIELDS}


def decode_solution(header: dict[str, Any], arrays: dict[str, Array]) -> Solution:
    if header["version"] > _storage.VERSION:
        raise ValueError("its solution is newer than this scopt")
    return Solution(**_storage.decode(header, arrays))


def _encode_pair(pair: Pair) -> dict[str, Any]:
    sides = [[int(side.position), side.nodes.tolist(), int(side.n_ordinary)] for side in pair.sides]
    return {"sides": sides, "counts": pair.counts.tolist(), "values": pair.values.tolist()}


def _to_json(value: Any, may_map: bool = False) -> Any:
    """JSON has no tuples, and its mappings have only text as keys, so both are tagged, as are `Knots`.

    A Series is a mapping only where an option `may_map`. Within a mapping it is a list, as of knots.
    """
    if isinstance(value, Mapping) or (may_map and is_mapping(value)):
        return {"pairs": [[_to_json(key), _to_json(entry)] for key, entry in value.items()]}
    if isinstance(value, Knots):
        return {"knots": list(value), "turn": value.turn, "are_codes": value.are_codes}
    if isinstance(value, tuple):
        return {"tuple": list(map(_to_json, value))}
    if isinstance(value, np.ndarray | np.number | np.bool_):
        return _to_json(value.tolist())
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, bytes):
        return {"bytes": list(value)}
    return list(map(_to_json, value)) if isinstance(value, Iterable) else as_name(value)


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_from_json, value))
    if not isinstance(value, dict):
        return value
    if "knots" in value:
        return Knots(value["knots"], turn=value["turn"], are_codes=value["are_codes"])
    if "pairs" in value:
        return {_from_json(key): _from_json(entry) for key, entry in value["pairs"]}
    return bytes(value["bytes"]) if "bytes" in value else tuple(map(_from_json, value["tuple"]))


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Any], AdditiveModel]:
    return _storage.read(path, FORMAT, VERSION, _decode)


def _decode(header: dict[str, Any], arrays: dict[str, Array]) -> tuple[dict[str, Any], AdditiveModel]:
    solution = decode_solution(header["solution"], arrays)
    options = {"loss": solution.loss} | decode_options(header["options"])
    if header["version"] == 1:
        options = _upgrade_options(options, solution)
        header["terms"] = [dict.fromkeys(_TUPLES, ()) | term for term in header["terms"]]
    if header["version"] < 3:
        header["terms"] = [term | {"turn": None, "was_text": False} for term in header["terms"]]
        header |= {"pairs": [], "factors": None, "spreads": None, "experience": {}}
    terms, names = tuple(map(decode_term, header["terms"])), header["names"]
    if names is not None and len(names) != len(terms):
        raise ValueError("there should be a name for each term")
    pairs = tuple(_decode_pair(saved, terms) for saved in header["pairs"])
    count = len(terms) + len(pairs)
    factors, importances = (_decode_by_component(header[name], count) for name in ("factors", "spreads"))
    return options, AdditiveModel(
        names=None if names is None else tuple(names),
        terms=terms,
        pairs=pairs,
        baseline=float(header["baseline"]),
        solution=solution,
        factors=np.ones(count) if factors is None else factors,
        importances=importances,
        weight_kind=header.get("weight_kind"),  # new in version 4
        experience={name: np.array(sums, float) for name, sums in header["experience"].items()},
    )


def _decode_by_component(saved: list[float] | None, count: int) -> Array | None:
    if saved is not None and np.shape(saved) != (count,):
        raise ValueError("there should be a factor and a spread for each term and pair")
    return None if saved is None else np.array(saved, float)


def _decode_pair(saved: dict[str, Any], terms: Sequence[Term]) -> Pair:
    first, second = (Side(int(position), np.array(nodes, np.intp), int(n)) for position, nodes, n in saved["sides"])
    for side in (first, second):
        if not 0 <= side.position < len(terms) or side.nodes.shape != terms[side.position].counts.shape:
            raise ValueError("each side of a pair should have a node for each piece of a term")
        if not 0 <= side.nodes.min() <= side.nodes.max() < side.size:
            raise ValueError("the nodes of a pair should lie on its lattice")
    pair = Pair((first, second), np.array(saved["counts"], float), np.array(saved["values"], float))
    if not pair.counts.shape == pair.values.shape == (first.size, second.size):
        raise ValueError("a pair should have a count and a value for each node")
    return pair


def _upgrade_options(options: dict[str, Any], solution: Solution) -> dict[str, Any]:
    """Version 1 wrote a Series of knots as a mapping, class labels that are floats as text, and tuples as lists."""
    options = dict(options)
    if isinstance(options["knots"], dict):
        options["knots"] = {
            key: list(knots.values()) if isinstance(knots, dict) else knots for key, knots in options["knots"].items()
        }
    if isinstance(options["bands"], list):
        options["bands"] = [tuple(name) if isinstance(name, list) else name for name in options["bands"]]
    if isinstance(options.get("class_weight"), dict) and solution.classes is not None:
        labels = {str(label): label for label in solution.classes.tolist()}
        options["class_weight"] = {labels.get(key, key): weight for key, weight in options["class_weight"].items()}
    return options


def decode_term(saved: dict[str, Any]) -> Term:
    saved = {"own_knots": (), "are_codes": False} | saved  # new in version 4; a scorecard's terms need neither
    parts = {name: _from_json(saved[name]) for name in _TERM_FIELDS}
    parts.update({name: np.array(parts[name], float) for name in _ARRAYS})
    term = Term(**parts)
    n_nodes = term.n_pieces + (term.kind == "curve")
    if term.effects.shape != (n_nodes,) or len(term.counts) != term.missing_piece + 2:
        raise ValueError("a term should have an effect for each node")
    if len(term.special_effects) != len(term.special):
        raise ValueError("a term should have an effect for each special code")
    return term
