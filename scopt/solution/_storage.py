"""The file format of a saved Solution: an .npz of plain arrays, one of which is a JSON header.

Every later release must open every version. To change the format, raise VERSION, upgrade older content in `decode`,
and add a file of the new version to tests/fixtures.
"""

import dataclasses
import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..inputs.constraints import Constraints
from ..losses._definitions import BY_NAME, Loss
from ..stopping import Record

FORMAT = "scopt.Solution"
VERSION = 4

_Content = TypeVar("_Content")

_SCALARS = {
    "primal": float,
    "dual": float,
    "converged": bool,
    "n_epochs": int,
    "algorithm": str,
    "lam": float,
    "l1": float,
    "standardize": bool,
    "uses_offset": bool,
}
_OPTIONAL_NUMBERS = ("sum_to", "sum_multiplier", "tol")
_ARRAYS = ("coef", "intercept", "multipliers")
_CONSTRAINT_ARRAYS = tuple(
    f"constraint_{part}" for part in ("factors", "columns", "starts", "lower", "upper", "multipliers")
)


def save(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    write(path, *encode(content))


def load(path: str | os.PathLike[str]) -> dict[str, Any]:
    return read(path, FORMAT, VERSION, decode)


def encode(content: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays."""
    loss = _built_in(content["loss"])
    header = {name: kind(content[name]) for name, kind in _SCALARS.items()} | {
        "format": FORMAT,
        "version": VERSION,
        "loss": loss.name,
        "loss_parameters": dataclasses.asdict(loss),
        "has_dual_coef": content["dual_coef"] is not None,
        **{name: content[name] for name in ("feature_names", *_OPTIONAL_NUMBERS)},
    }
    arrays: dict[str, Any] = {name: np.asarray(content[name]) for name in _ARRAYS}
    if content["dual_coef"] is not None:
        try:
            arrays["dual_coef"] = np.asarray(content["dual_coef"])
        except Exception as error:  # only a lazy array can fail, with whatever its scheduler raises
            raise RuntimeError("dual_coef could not be fetched; save a Dask fit before its client closes") from error
    arrays["lower"], arrays["upper"] = content["bounds"]
    arrays["history"] = np.array(content["history"], dtype=np.float64).reshape(-1, 4)
    arrays |= {name: content[name] for name in ("classes", "penalty_factor") if content[name] is not None}
    if content["_spreads"] is not None:  # new in version 4
        arrays["spreads"] = content["_spreads"]
    header["constraints"] = None
    if (constraints := content["_constraints"]) is not None:
        A, lower, upper, header["constraints"] = constraints
        multipliers = content["_constraint_multipliers"]
        parts = A.data, A.indices, A.indptr, lower, upper, np.zeros(len(lower)) if multipliers is None else multipliers
        arrays |= dict(zip(_CONSTRAINT_ARRAYS, parts))
    return header, arrays


def write(path: str | os.PathLike[str], header: dict[str, Any], arrays: dict[str, Any]) -> None:
    arrays = arrays | {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to path {os.fspath(path)!r}: its folder does not exist")
    temporary = target.with_name(f".scopt-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if target.exists():  # before any data is in it
                shutil.copymode(target, temporary)
            np.savez_compressed(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _built_in(loss: Loss) -> Loss:
    """A file holds no code, so a subclass is saved as the built-in loss whose mathematics it inherits."""
    for kind in BY_NAME.values():
        if isinstance(loss, kind) and type(loss)._kernel is kind._kernel:
            return kind(**{field.name: getattr(loss, field.name) for field in dataclasses.fields(kind)})
    raise TypeError(f"the loss {type(loss).__name__} has its own kernel, which a saved file cannot hold; use pickle")


def read(path: str | os.PathLike[str], kind: str, newest: int, decode: Callable[..., _Content]) -> _Content:
    name, wanted = os.fspath(path), f"a saved {kind.replace('.', ' ')}"
    with open(name, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{name!r} is not {wanted}: it is empty, or not an .npz file")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = _read_header(archive)
                arrays = dict(archive) if header else {}
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError) as error:
            raise ValueError(f"{name!r} is truncated or damaged: {error}") from error
    if not header:
        raise ValueError(f"{name!r} is not {wanted}: it has no scopt header")
    if header["format"] != kind:
        raise ValueError(
            f"{name!r} is not {wanted}: it holds a {header['format']}; use the load of the class that saved it"
        )
    try:
        version = header["version"]
        if version <= newest:
            return decode(header, arrays)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise ValueError(f"{name!r} is damaged: a part is missing or malformed ({error})") from error
    raise ValueError(f"{name!r} has format version {version}, newer than this scopt's {newest}; upgrade scopt")


def _read_header(archive: Any) -> dict[str, Any] | None:
    try:
        header = json.loads(archive["header"].tobytes())
    except (KeyError, ValueError, AttributeError):
        return None
    return header if isinstance(header, dict) and str(header.get("format")).startswith("scopt.") else None


def decode(header: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
    if header["version"] == 1:
        header = header | {"standardize": False, "uses_offset": False} | dict.fromkeys(_OPTIONAL_NUMBERS)
    if header["version"] <= 2:
        header = header | {"has_dual_coef": True, "constraints": None}
    loss = BY_NAME[header["loss"]](**header["loss_parameters"])
    classes = None if loss.task == "regression" else arrays["classes"]
    names = header["feature_names"]
    outputs = arrays["classes"].shape if loss.task == "multiclass" else ()
    table = (*outputs, arrays["coef"].shape[-1] if names is None else len(names))
    shapes = dict.fromkeys(("coef", "multipliers", "lower", "upper", *{"penalty_factor"} & set(arrays)), table)
    shapes["intercept"] = outputs
    if "spreads" in arrays:
        shapes["spreads"] = table[-1:]
    if header["has_dual_coef"]:
        shapes["dual_coef"] = len(arrays["dual_coef"]), *outputs
    for key, shape in shapes.items():
        if arrays[key].shape != shape or arrays[key].dtype.kind != "f":
            raise ValueError(f"{key} should be floats of shape {shape}")
    if loss.task == "binary" and arrays["classes"].shape != (2,):
        raise ValueError("classes should hold two labels")
    content: dict[str, Any] = {name: kind(header[name]) for name, kind in _SCALARS.items()}
    content |= {name: None if header[name] is None else float(header[name]) for name in _OPTIONAL_NUMBERS}
    content |= {name: arrays[name] for name in _ARRAYS}
    if header["constraints"] is not None:
        content |= _decode_constraints(header["constraints"], arrays, table[-1])
    return content | {
        "intercept": arrays["intercept"] if outputs else float(arrays["intercept"]),
        "dual_coef": arrays["dual_coef"] if header["has_dual_coef"] else None,
        "classes": classes,
        "feature_names": None if names is None else tuple(names),
        "loss": loss,
        "penalty_factor": arrays.get("penalty_factor"),
        "_spreads": arrays.get("spreads"),
        "bounds": (arrays["lower"], arrays["upper"]),
        "history": [Record(int(epoch), *rest) for epoch, *rest in arrays["history"].tolist()],
    }


def _decode_constraints(texts: list[str], arrays: dict[str, Array], n_features: int) -> dict[str, Any]:
    factors, columns, starts, lower, upper, multipliers = (arrays[name] for name in _CONSTRAINT_ARRAYS)
    if any(part.shape != (len(texts),) or part.dtype.kind != "f" for part in (lower, upper, multipliers)):
        raise ValueError("each constraint should have two limits and a multiplier")
    A = sparse.csr_array((factors.astype(float), columns, starts), (len(texts), n_features + 1))
    A.check_format(full_check=True)
    return {
        "_constraints": Constraints(A, lower, upper, tuple(map(str, texts))),
        "_constraint_multipliers": multipliers,
    }
