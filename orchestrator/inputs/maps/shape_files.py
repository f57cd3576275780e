"""Read shapefiles, GeoPackages, GeoJSON and GeoDataFrames into `shapes.Layer` objects. Needs the geo extra.

Shapefiles and GeoPackages are read by the GDAL library, through pyogrio. GDAL only ever sees a private copy whose first
bytes have been checked, since some other formats that it recognises can name further files or addresses to read.
"""

import contextlib
import struct
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from cyclewalk.core.errors import InputError, some
from cyclewalk.orchestrator.inputs import settings
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.files import SHAPEFILE_MAGIC, decode
from cyclewalk.orchestrator.inputs.maps.raw import check_ids, frame_cells, transpose
from cyclewalk.orchestrator.inputs.maps.shapes import Layer
from cyclewalk.orchestrator.inputs.settings import ReadOptions

_POLYGONAL = ("Polygon", "MultiPolygon", "Unknown", "CurvePolygon", "MultiSurface", "GeometryCollection")


def from_shapefile(parts: Mapping[str, bytes], name: str, options: ReadOptions, notes: list[str]) -> Layer:
    """Read a shapefile. `parts` holds the contents of its files, by suffix."""
    if absent := [suffix for suffix in (".shp", ".shx", ".dbf") if suffix not in parts]:
        raise InputError(f"A shapefile is several files of one name, and {name} lacks its {some(absent)}.")
    if not parts[".shp"].startswith(SHAPEFILE_MAGIC):
        raise InputError(f"The .shp of {name} is not a shapefile.")
    _check_sizes(parts, name)
    return _read_parts(parts, ".shp", name, options, notes)


def from_dbf(parts: Mapping[str, bytes], name: str, options: ReadOptions, notes: list[str]) -> dict[str, list[Any]]:
    """Read the columns of a shapefile's table, or of a .dbf that stands alone."""
    _check_table_size(parts[".dbf"], name)
    wanted = {suffix: data for suffix, data in parts.items() if suffix in (".dbf", ".cpg")}
    return _read_parts(wanted, ".dbf", name, options, notes).cells


def _read_parts(parts: Mapping[str, bytes], main: str, name: str, options: ReadOptions, notes: list[str]) -> Layer:
    """Copy the parts to a temporary folder, and have GDAL open the one whose suffix is `main`."""
    with _private_folder(name) as folder:
        for suffix, data in parts.items():
            if suffix in (".prj", ".cpg"):  # GDAL needs these two in plain ASCII, with no byte-order mark
                data = decode(data, name, options.encoding, notes=[]).encode("ascii", "replace")
            (folder / f"map{suffix}").write_bytes(data)
        if ".cpg" in parts and options.encoding is None:  # the .cpg names the encoding, and GDAL applies it
            return _read_layer(folder / f"map{main}", name, "shapefile")
        # Latin-1 makes one character of each byte, so `_decode_text` can recover the bytes and decode them properly.
        layer = _read_layer(folder / f"map{main}", name, "shapefile", encoding="ISO-8859-1")
        return _decode_text(layer, name, options, notes)


def _check_table_size(data: bytes, name: str) -> int:
    """Refuse a .dbf that is shorter than its header says. Return its number of rows."""
    records, header_bytes, record_bytes = struct.unpack("<4xIHH", data[:12].ljust(12))  # too short a file fails below
    if len(data) < header_bytes + records * record_bytes:
        raise InputError(f"The .dbf of {name} is damaged or cut short: it is smaller than its header says.")
    return int(records)


def _check_sizes(parts: Mapping[str, bytes], name: str) -> None:
    """Check the headers against the real sizes. GDAL allocates memory by them, and may read half a short file."""
    records = _check_table_size(parts[".dbf"], name)
    # A shapefile gives sizes and offsets in 16-bit words, and bytes 24 to 27 of a header give the file's size. The .shx
    # has a header of 100 bytes, and then 8 for each shape: its offset and length in the .shp.
    declared = {suffix: 2 * int.from_bytes(parts[suffix][24:28]) for suffix in (".shp", ".shx")}
    for suffix, size in declared.items():
        if len(parts[suffix]) < size:
            raise InputError(f"The {suffix} of {name} is damaged or cut short: it is smaller than its header says.")
    if (shapes := (declared[".shx"] - 100) // 8) != records:
        raise InputError(f"The parts of {name} do not belong together: {shapes:,} shapes, but {records:,} rows.")
    index = np.frombuffer(parts[".shx"][100 : 100 + 8 * records], ">u4").reshape(-1, 2)
    if (2 * index.sum(axis=1, dtype=np.int64) > len(parts[".shp"])).any():
        raise InputError(f"The .shx of {name} is damaged: it points past the end of the .shp.")


def from_geopackage(data: bytes, name: str, choose: Callable[[list[str]], str]) -> Layer:
    """Read one layer of a GeoPackage. `choose` picks it from the names of the polygon layers."""
    with _private_folder(name) as folder:
        path = folder / "map.gpkg"
        path.write_bytes(data)
        # Check SQLite's application id. Any other kind of SQLite file could define tables that read from elsewhere.
        if data[68:70] != b"GP":
            raise InputError(f"{name} is a database, but not a GeoPackage.")
        kinds = dict(pyogrio.list_layers(path).tolist())
        layers = [layer for layer, kind in kinds.items() if kind and kind.split()[0] in _POLYGONAL]
        if not layers:
            raise InputError(f"{name} has no layer of polygons: {some(list(kinds), 10) or 'none at all'}.")
        return _read_layer(path, name, "GeoPackage", layer=choose(layers))


def from_geojson(document: Mapping[str, Any], name: str) -> Layer:
    features = document.get("features")
    if not isinstance(features, list) or not all(isinstance(feature, dict) for feature in features):
        raise InputError(f'The "features" of {name} must be a list of objects.')
    settings.check_count(len(features), settings.MAX_NODES, "shapes", name)
    shapes = np.full(len(features), None, object)
    for row, feature in enumerate(features):
        # A shape that cannot be built is reported with the other missing shapes, by id.
        with contextlib.suppress(ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError):
            shapes[row] = shapely.geometry.shape(feature["geometry"])
    properties = [feature.get("properties") for feature in features]
    records = [record if isinstance(record, dict) else {} for record in properties]
    is_daves_redistricting = any(isinstance(record.get("datasets"), dict) for record in records)
    cells = transpose(list(map(_flatten_datasets, records)) if is_daves_redistricting else records, name)
    if any("id" in feature for feature in features):
        cells.setdefault("id", [feature.get("id") for feature in features])
    crs = None
    with contextlib.suppress(KeyError, TypeError):
        crs = str(document["crs"]["properties"]["name"])
    return Layer(shapes, cells, crs, "Dave's Redistricting GeoJSON" if is_daves_redistricting else "GeoJSON")


def _flatten_datasets(record: dict[str, Any]) -> dict[str, Any]:
    """Flatten the nested data sets of Dave's Redistricting into DATASET_FIELD, as its CSV files name them."""
    datasets = record.pop("datasets", None)
    for title, fields in datasets.items() if isinstance(datasets, dict) else ():
        record |= {f"{title}_{field}": fields[field] for field in fields} if isinstance(fields, dict) else {}
    return record


def from_frame(frame: Any) -> Layer:
    """Read a GeoDataFrame, whose index names the nodes."""
    keys = [text_of(key) for key in frame.index]
    check_ids(keys, "The labels in the GeoDataFrame's index")
    shapes = np.array(frame.geometry.values, dtype=object)
    return Layer(shapes, frame_cells(frame), frame.crs and frame.crs.to_wkt(), "GeoDataFrame", keys)


def _read_layer(path: Path, name: str, format: str, **options: Any) -> Layer:
    about = pyogrio.read_info(path, force_feature_count=True, **options)
    settings.check_count(about["features"], settings.MAX_NODES, "shapes", name)
    settings.check_table(about["features"], len(about["fields"]), name)
    meta, _, geometry, fields = pyogrio.raw.read(path, force_2d=True, datetime_as_string=True, **options)
    if geometry is None and path.suffix != ".dbf":
        raise InputError(f"That layer of {name} has no shapes.")
    cells = {str(field).strip(): values.tolist() for field, values in zip(meta["fields"], fields, strict=True)}
    return Layer(shapely.from_wkb(geometry, on_invalid="ignore"), cells, meta["crs"], format)


def _decode_text(layer: Layer, name: str, options: ReadOptions, notes: list[str]) -> Layer:
    """Decode the text of a layer that was read as Latin-1, in the same way as any other file's text."""
    texts = [*layer.cells, *(cell for cells in layer.cells.values() for cell in cells if isinstance(cell, str))]
    non_ascii = list(dict.fromkeys(text for text in texts if not text.isascii() and "\n" not in text))
    if not non_ascii:
        return layer
    # Decode them all at once, as lines. The dummy first line keeps a text from being taken for a byte-order mark.
    decoded = decode("\n".join(["text", *non_ascii]).encode("latin-1"), name, options.encoding, notes, has_lines=False)
    fixed = dict(zip(non_ascii, decoded.split("\n")[1:], strict=False))
    cells = {fixed.get(key, key): [fixed.get(cell, cell) for cell in cells] for key, cells in layer.cells.items()}
    return replace(layer, cells=cells)


@contextlib.contextmanager
def _private_folder(name: str) -> Iterator[Path]:
    """Yield a temporary folder for GDAL to read from, and turn any failure to read into an InputError."""
    with tempfile.TemporaryDirectory(prefix="cyclewalk-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL remarks on every extension that it does not know
        try:
            yield Path(folder)
        except InputError:
            raise
        # UnboundLocalError is how pyogrio fails on a coordinate system whose name is not UTF-8.
        except (DataSourceError, DataLayerError, ShapelyError, ValueError, LookupError, UnboundLocalError) as error:
            raise InputError(f"{name} is damaged or cannot be read: {str(error).replace(folder, '')}") from None
