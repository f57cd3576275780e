"""Detect a map's format from its contents, whatever its file is called, and pass it to the right reader."""

import hashlib
import importlib.util
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import TYPE_CHECKING, Any

from cyclewalk.core.errors import InputError, some
from cyclewalk.orchestrator.inputs.columns import suggestion, text_of
from cyclewalk.orchestrator.inputs.files import SHAPEFILE_MAGIC, ZIP_MAGIC, Archive, decode, gunzip, read_bytes
from cyclewalk.orchestrator.inputs.maps.raw import RawGraph, from_json, from_networkx, parse_json
from cyclewalk.orchestrator.inputs.settings import ReadOptions

if TYPE_CHECKING:
    from cyclewalk.orchestrator.inputs.maps.shapes import Layer

GEOPACKAGE_MAGIC = b"SQLite format 3\x00"
MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


@dataclass(frozen=True)
class File:
    path: Path
    name: str
    sha256: str  # of the file as it is stored
    data: bytes  # unpacked, if the file is gzipped

    @classmethod
    def open(cls, path: Path) -> "File":
        stored, name = read_bytes(path), text_of(path.name)
        return cls(path, name, hashlib.sha256(stored).hexdigest(), gunzip(stored, name))

    def parts(self) -> dict[str, bytes]:
        """Read the files that make up this shapefile, by suffix."""
        beside = [other for other in sorted(self.path.parent.iterdir()) if other.stem == self.path.stem]
        return {p.suffix.lower(): read_bytes(p) for p in beside if _is_shapefile_part(p.name) and p.stat().st_size}


def read_raw(source: Any, options: ReadOptions, notes: list[str]) -> RawGraph:
    """Read a map from a path, a GeoDataFrame, a NetworkX graph or a GerryChain graph."""
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), options, notes)
    if hasattr(source, "iloc") and hasattr(source, "geometry"):
        require_geo("the graph")
        from cyclewalk.orchestrator.inputs.maps import shape_files, shapes

        return shapes.from_shapes(shape_files.from_frame(source), "the GeoDataFrame", options, notes)
    import networkx

    if not isinstance(source, networkx.Graph) and hasattr(source, "get_nx_graph"):
        source = source.get_nx_graph()  # GerryChain's graphs wrap one
    if not isinstance(source, networkx.Graph):
        raise InputError(f"The graph must be a path, a NetworkX graph or a GeoDataFrame, not {type(source).__name__}.")
    return from_networkx(source, notes)


def read_layer(source: Any, options: ReadOptions, notes: list[str]) -> tuple["Layer", str, str | None]:
    """Read only the shapes and columns of a file or GeoDataFrame. Return the layer, its name and any file's hash."""
    if hasattr(source, "iloc") and hasattr(source, "geometry"):
        return shape_readers("the GeoDataFrame").from_frame(source), "the GeoDataFrame", None
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Shapes are a path or a GeoDataFrame, not {type(source).__name__}.")
    file = File.open(Path(source))
    if (layer := _shapes_or_json(file, options, notes)[0]) is None:
        raise InputError(f"{file.name} has no shapes. Give a shapefile, a GeoPackage or GeoJSON.")
    return layer, file.name, file.sha256


def _read_file(path: Path, options: ReadOptions, notes: list[str]) -> RawGraph:
    file = File.open(path)
    name, details = file.name, {"file": file.name, "file_sha256": file.sha256}
    layer, document = _shapes_or_json(file, options, notes)
    adjacency = _zipped_adjacency(file, options) if layer is not None else None
    del file  # frees its bytes before the graph is built
    if layer is None:
        raw = from_json(document, name, notes)
    else:
        from cyclewalk.orchestrator.inputs.maps.shapes import from_shapes

        raw = from_shapes(layer, name, options, notes, adjacency)
    raw.details |= details
    return raw


def _shapes_or_json(file: File, options: ReadOptions, notes: list[str]) -> tuple["Layer | None", Any]:
    """Return (the shapes, None) for a file of shapes, and (None, the parsed JSON) for any other."""
    data, name, chosen = file.data, file.name, options.layer
    if data.startswith(ZIP_MAGIC):
        archive = Archive(data, name)
        if archive.is_document:
            raise InputError(f"{name} is a spreadsheet or document, not a map. Join a table with --attributes.")
        members = [member for member in archive.members if member.lower().endswith(MAP_SUFFIXES)]
        # A .json file is taken for the map only if the zip has no shapes.
        members = [member for member in members if not member.lower().endswith(".json")] or members
        if not members:
            raise InputError(f"{name} holds no shapefile, GeoPackage or JSON: {some(archive.members, 10)}.")
        member = members[0]
        # --layer chooses among the zip's files, unless the only one is a GeoPackage, whose layer it then chooses.
        if members[1:] or not member.lower().endswith(".gpkg"):
            member, chosen = _choose_layer(members, chosen, name), None
        if member.lower().endswith(".shp"):
            return shape_readers(name).from_shapefile(zipped_parts(archive, member), name, options, notes), None
        data = archive.read(member)
    elif data.startswith(SHAPEFILE_MAGIC) or file.path.suffix.lower() in _SHAPEFILE_PARTS[1:]:  # any part will do
        return shape_readers(name).from_shapefile(file.parts(), name, options, notes), None
    if data.startswith(GEOPACKAGE_MAGIC):
        return shape_readers(name).from_geopackage(data, name, lambda names: _choose_layer(names, chosen, name)), None
    document = parse_json(decode(data, name, options.encoding, notes), name)
    if isinstance(document, dict) and document.get("type") == "FeatureCollection":
        return shape_readers(name).from_geojson(document, name), None
    return None, document


def _choose_layer(layers: list[str], chosen: str | None, name: str) -> str:
    matches = [item for item in layers if chosen in (None, item, PurePosixPath(item).name, PurePosixPath(item).stem)]
    if not matches:
        raise InputError(f"{name} has no layer {chosen!r}.{suggestion(chosen or '', layers, 10)}")
    if len(matches) > 1:
        raise InputError(f"{name} holds several maps: {some(matches, 10)}. Choose one with --layer.")
    return matches[0]


def _zipped_adjacency(file: File, options: ReadOptions) -> RawGraph | None:
    """Read the list of neighbours that Dave's Redistricting zips with its shapes, if there is one."""
    if file.data.startswith(ZIP_MAGIC):
        archive = Archive(file.data, file.name)
        for member in archive.members:
            if member.lower().endswith("_graph.json"):
                name = text_of(PurePosixPath(member).name)
                text = decode(archive.read(member), name, options.encoding, notes=[])
                return from_json(parse_json(text, name), name, notes=[])
    return None


def zipped_parts(archive: Archive, member: str) -> Mapping[str, bytes]:
    """Read the files that make up the shapefile `member`, by suffix."""
    same_stem = [other for other in archive.members if other[:-4] == member[:-4]]
    return {part[-4:].lower(): archive.read(part) for part in same_stem if _is_shapefile_part(part)}


def _is_shapefile_part(name: str) -> bool:
    return name.lower().endswith(_SHAPEFILE_PARTS)


def shape_readers(name: str) -> ModuleType:
    """Import and return the module `shape_files`, or refuse to read `name` if the geo extra is not installed."""
    require_geo(name)
    from cyclewalk.orchestrator.inputs.maps import shape_files

    return shape_files


def require_geo(name: str) -> None:
    """Refuse to read `name` unless the geo extra is installed. Call this before importing a module that needs it."""
    if not all(importlib.util.find_spec(package) for package in ("geopandas", "pyogrio", "shapely")):
        raise InputError(f"Reading {name} needs the geo extra. In cyclewalk's source: pip install '.[geo]'")
