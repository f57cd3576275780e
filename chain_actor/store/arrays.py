"""Encode and decode Zarr 3 arrays by hand, as keys and bytes, and checksum JSON records.

A commit needs a chunk's bytes before they are written, to checksum them, and the zarr package only writes straight
to a store. Every array here has one form: little-endian, zstd with a checksum.
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from cyclewalk.chain_actor.store.files import StoreDamaged

METADATA = "zarr.json"
_ZSTD = Zstd(level=3, checksum=True)


def to_json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def group_metadata(attributes: dict[str, Any] | None = None) -> bytes:
    return to_json({"zarr_format": 3, "node_type": "group", "attributes": attributes or {}})


def consolidate(root: bytes, keys: Mapping[str, bytes]) -> bytes:
    """Return the root's `zarr.json` with each `zarr.json` of `keys` copied in, as Zarr's "consolidated metadata"."""
    metadata = json.loads(root)
    nodes = (metadata.get("consolidated_metadata") or {}).get("metadata", {})
    nodes |= {key.removesuffix(f"/{METADATA}"): json.loads(keys[key]) for key in keys if key.endswith(METADATA)}
    ordered = {path: nodes[path] for path in sorted(nodes, key=lambda path: (path.count("/"), path))}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": ordered}
    return to_json(metadata | {"consolidated_metadata": consolidated})


def missing_value(dtype: np.dtype[Any]) -> Any:
    """Return the fill value that a missing chunk reads as. No draw could have it."""
    if dtype.kind == "u":
        return int(np.iinfo(dtype).max)
    return {"f": np.nan, "i": -1, "b": False, "O": ""}[dtype.kind]


def array_metadata(
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: np.dtype[Any],
    dimensions: Sequence[str] | None = None,
    attributes: dict[str, Any] | None = None,
) -> bytes:
    is_text = dtype.kind == "O"
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [int(size) for size in shape],
        "data_type": "string" if is_text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(1, int(c)) for c in chunks]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if dtype.kind == "f" else missing_value(dtype),
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}}
            if is_text
            else {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": _ZSTD.level, "checksum": True}},
        ],
        "attributes": attributes or {},
    }
    return to_json(metadata if dimensions is None else {**metadata, "dimension_names": list(dimensions)})


def chunk_key(path: str, *position: int) -> str:
    return ".".join([f"{path}/c", *map(str, position)])


def plain_bytes(values: NDArray[Any]) -> bytes:
    """Return an array's bytes before compression. An array of objects holds strings."""
    if values.dtype.kind == "O":
        return bytes(VLenUTF8().encode(values))
    return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()


def encode(values: NDArray[Any]) -> bytes:
    return bytes(_ZSTD.encode(plain_bytes(values)))


def decode(data: bytes | None, dtype: np.dtype[Any], shape: Sequence[int], key: str) -> NDArray[Any]:
    """Reverse `encode`. Raise StoreDamaged, naming `key`, if the data is missing or unreadable."""
    if data is None:
        raise StoreDamaged(f"{key} is missing")
    try:
        plain = _ZSTD.decode(data)
        if dtype.kind == "O":
            return VLenUTF8().decode(plain).reshape(shape)
        return np.frombuffer(plain, dtype.newbyteorder("<")).reshape(shape)
    except (RuntimeError, ValueError, MemoryError, OverflowError):
        raise StoreDamaged(f"{key} is damaged") from None


def pack(
    path: str,
    values: NDArray[Any],
    dimensions: Sequence[str] | None = None,
    attributes: dict[str, Any] | None = None,
) -> dict[str, bytes]:
    """Encode an array as a single chunk, and return its keys and their bytes."""
    shape = values.shape
    keys = {f"{path}/{METADATA}": array_metadata(shape, shape, values.dtype, dimensions, attributes)}
    if values.size:
        keys[chunk_key(path, *[0] * values.ndim)] = encode(values)
    return keys


def unpack(get: Callable[[str], bytes | None], path: str) -> NDArray[Any]:
    """Read an array that `pack` made, as a writable copy."""
    try:
        metadata = json.loads(get(f"{path}/{METADATA}") or b"")
        name, shape = metadata["data_type"], tuple(metadata["shape"])
        dtype = np.dtype(object if name == "string" else name)
    except (ValueError, KeyError, TypeError):
        raise StoreDamaged(f"{path}/{METADATA} is missing or damaged") from None
    if 0 in shape:
        return np.empty(shape, dtype)
    key = chunk_key(path, *[0] * len(shape))
    return decode(get(key), dtype, shape, key).astype(dtype)


def seal(record: dict[str, Any]) -> dict[str, Any]:
    """Return `record` with a checksum of itself added."""
    return {**record, "sha256": digest(json.dumps(record, sort_keys=True, allow_nan=False).encode())}


def unseal(sealed: Any) -> dict[str, Any] | None:
    """Return a sealed record, given as a dict or JSON, without its checksum. Return None if it is None or altered."""
    try:
        sealed = json.loads(sealed) if isinstance(sealed, bytes) else sealed
        record = {key: value for key, value in sealed.items() if key != "sha256"}
        return record if seal(record) == sealed else None
    except (ValueError, AttributeError):
        return None
