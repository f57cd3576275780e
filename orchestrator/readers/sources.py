"""Telling a graph's format from its contents, whatever its file is called."""

import hashlib
import importlib.util
import os
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

from core.errors import InputError, did_you_mean, some
from orchestrator.readers.files import ZIP_MAGIC, Archive, decode, gunzip, read_bytes
from orchestrator.readers.json_graphs import from_json, parse_json
from orchestrator.readers.options import ReadOptions
from orchestrator.readers.raw import RawGraph, from_networkx
from orchestrator.readers.values import text_of

_SHAPEFILE_MAGIC = b"\x00\x00\x27\x0a"
_GEOPACKAGE_MAGIC = b"SQLite format 3\x00"
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_GRAPH_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json")


def read_raw(source: Any, options: ReadOptions, notes: list[str]) -> RawGraph:
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), options, notes)
    import networkx

    if not isinstance(source, networkx.Graph) and hasattr(source, "get_nx_graph"):
        source = source.get_nx_graph()  # GerryChain's graphs wrap one
    if not isinstance(source, networkx.Graph):
        raise InputError(f"The graph must be a path or a NetworkX graph, not {type(source).__name__}.")
    return from_networkx(source, notes)


def _read_file(path: Path, options: ReadOptions, notes: list[str]) -> RawGraph:
    stored, name = read_bytes(path), text_of(path.name)
    digest = hashlib.sha256(stored).hexdigest()
    data = gunzip(stored, name)
    del stored
    if data.startswith(ZIP_MAGIC):
        raw = _read_archive(Archive(data, name), name, options, notes)
    elif data.startswith(_SHAPEFILE_MAGIC) or path.suffix.lower() in _SHAPEFILE_PARTS[1:]:
        beside = [other for other in sorted(path.parent.iterdir()) if other.stem == path.stem]
        parts = {p.suffix.lower(): read_bytes(p) for p in beside if _is_part(p.name) and p.stat().st_size}
        raw = _shapes(name).from_shapefile(parts, name, options, notes)
    else:
        raw = _read_single(data, name, options, notes)
    raw.details |= {"file": name, "file_sha256": digest}
    return raw


def _read_single(data: bytes, name: str, options: ReadOptions, notes: list[str]) -> RawGraph:
    if data.startswith(_GEOPACKAGE_MAGIC):
        return _shapes(name).from_geopackage(data, name, options, notes)
    document = parse_json(decode(data, name, options.encoding, notes), name)
    if isinstance(document, dict) and document.get("type") == "FeatureCollection":
        return _shapes(name).from_geojson(document, name, options, notes)
    return from_json(document, name, notes)


def _read_archive(archive: Archive, name: str, options: ReadOptions, notes: list[str]) -> RawGraph:
    members = [member for member in archive.members if member.lower().endswith(_GRAPH_SUFFIXES)]
    members = [member for member in members if not member.lower().endswith(".json")] or members
    if options.layer is not None and not (len(members) == 1 and members[0].lower().endswith(".gpkg")):
        named = [m for m in members if options.layer in (m, PurePosixPath(m).name, PurePosixPath(m).stem)]
        if not named:
            hint = did_you_mean(options.layer, members) or f" It has: {some(members, 10) or 'none'}."
            raise InputError(f"{name} has no layer {options.layer!r}.{hint}")
        members = named
    if not members:
        raise InputError(f"{name} holds no shapefile, GeoPackage or JSON: {some(archive.members, 10)}.")
    if len(members) > 1:
        raise InputError(f"{name} holds several maps: {some(members, 10)}. Choose one with --layer.")
    member = members[0]
    if not member.lower().endswith(".shp"):
        return _read_single(archive.read(member), name, options, notes)
    parts = {m[-4:].lower(): archive.read(m) for m in archive.members if m[:-4] == member[:-4] and _is_part(m)}
    return _shapes(name).from_shapefile(parts, name, options, notes)


def _is_part(name: str) -> bool:
    return name.lower().endswith(_SHAPEFILE_PARTS)


def _shapes(name: str) -> ModuleType:
    if not all(importlib.util.find_spec(package) for package in ("geopandas", "pyogrio", "shapely")):
        raise InputError(f"{name} holds shapes, which need the geo extra. In cyclewalk's source: pip install '.[geo]'")
    return importlib.import_module("orchestrator.readers.shape_files")
