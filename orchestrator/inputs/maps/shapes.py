"""Turn polygons into a graph with areas and lengths. Needs the geo extra.

Neighbours are found in the file's own coordinates, where shared borders coincide exactly; projecting first
would open hairline gaps. Only then are the shapes and the borders projected and measured.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from pyproj.exceptions import ProjError

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Floats
from cyclewalk.orchestrator.inputs import settings
from cyclewalk.orchestrator.inputs.columns import is_id_name, make_columns, text_of
from cyclewalk.orchestrator.inputs.maps.raw import RawGraph
from cyclewalk.orchestrator.inputs.maps.roles import choose_ids, could_be_degrees, id_parts, look_like_degrees
from cyclewalk.orchestrator.inputs.settings import ReadOptions

DEGREES = "OGC:CRS84"
_BATCH = 2_000  # shapes whose neighbours are found at once
_MAX_TOUCHING = 100  # the most shapes that a shape may touch, on average; a real map has about 7
_MAX_OUTLINED = 50_000  # units; a larger map gets no column "outline" of simplified shapes
_OUTLINE_DETAIL = 3_000  # a simplified outline may be off by the map's width divided by this
_UNIT_DETAIL = 40  # and by no more than its own width divided by this, since districts are overlaid on it
_ROUNDING = 1e-6  # an outside boundary below this share of a unit's perimeter is rounding error, and counts as 0

Shapes = NDArray[np.object_]
Projection = Callable[[Shapes], Shapes]


@dataclass(frozen=True)
class Plane:
    """The flat coordinate system in which a map is measured."""

    crs: str  # anything that PROJ reads
    scale: float = 1.0  # multiplies that system's coordinates, to give metres

    def from_system(self, crs: str | pyproj.CRS, points: Floats) -> Floats:
        return _convert_points(crs, self.crs, points) * self.scale

    def to_degrees(self, points: Floats) -> Floats:
        return _convert_points(self.crs, DEGREES, points / self.scale)


def equal_area(north: float, east: float, datum: pyproj.CRS | None) -> pyproj.CRS:
    """Return an equal-area projection that is centred on latitude `north` and longitude `east`."""
    return ProjectedCRS(LambertAzimuthalEqualAreaConversion(north, east), geodetic_crs=datum)


def _convert_points(source: str | pyproj.CRS, target: str, points: Floats) -> Floats:
    return np.column_stack(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*points.T))


@dataclass(frozen=True)
class Layer:
    """The shapes of a file, each with a row of unparsed values."""

    shapes: Shapes
    cells: dict[str, list[Any]]  # by column
    crs: str | None  # the coordinate system that the file states
    format: str
    keys: list[str] | None = None  # the nodes' names; None means the rows' numbers


def from_shapes(
    layer: Layer, name: str, options: ReadOptions, notes: list[str], adjacency: RawGraph | None = None
) -> RawGraph:
    """Build and measure a layer's graph. Neighbours are the shapes that touch, unless `adjacency` lists them."""
    if not len(layer.shapes):
        raise InputError(f"{name} has no shapes.")
    keys = layer.keys or [str(row) for row in range(len(layer.shapes))]
    ids = _unit_ids(keys, layer, options)
    shapes = polygons(layer.shapes, ids, name, notes)
    project, details = _projection(shapes, layer, name, options, notes)
    ends, length = _rook_neighbours(shapes, project, ids, name, notes)
    details["parts"] = _lesser_parts(shapes, ends)
    if adjacency is not None:
        ends, length = _listed_neighbours(ends, length, adjacency, layer, ids, notes)

    projected = project(shapes)
    perimeter = shapely.length(projected)
    boundary = perimeter - np.bincount(ends.ravel(), np.repeat(length, 2), len(projected))
    boundary[boundary < _ROUNDING * perimeter] = 0
    points = shapely.point_on_surface(projected)
    measured = {
        "area": shapely.area(projected),
        "boundary_node": boundary > 0,
        "boundary_perim": boundary,
        "x": shapely.get_x(points),
        "y": shapely.get_y(points),
    }
    if len(projected) <= _MAX_OUTLINED:
        measured["outline"] = _outlines(projected)
        _note_gaps(shapes, notes)
    # A column of the file that has the title of a measured one is kept, with _in_file added to its title.
    taken = (*measured, "border_length")  # the last is another title for boundary_perim
    cells = {f"{key}_in_file" if key.lower() in taken else key: column for key, column in layer.cells.items()}
    cells |= {key: column.tolist() for key, column in measured.items()}
    edge_cells = {"shared_perim": length.tolist()}
    return RawGraph(name, layer.format, keys, cells, ends, edge_cells, lists_both_ways=False, details=details)


def _unit_ids(keys: list[str], layer: Layer, options: ReadOptions) -> list[str]:
    """Return the ids that the graph will have, for use in messages."""
    wanted = [name.casefold() for name in id_parts(options.id_col)]
    candidates = {key: cells for key, cells in layer.cells.items() if is_id_name(key) or key.casefold() in wanted}
    columns, _ = make_columns(candidates, decimal=None, as_text=candidates.keys())
    try:
        return choose_ids(keys, columns, options.id_col, notes=[])[0]
    except InputError:
        return keys


def polygons(shapes: Shapes, ids: list[str], name: str, notes: list[str]) -> Shapes:
    """Repair invalid shapes, and refuse any that is not a polygon with an area."""
    shapes = shapely.force_2d(shapes)
    coordinates, owner = shapely.get_coordinates(shapes, return_index=True)
    shapes[owner[~(np.abs(coordinates) < 1e12).all(axis=1)]] = None  # absurd or NaN coordinates; refused below
    invalid = ~shapely.is_missing(shapes) & ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid])
    for row in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        shapes[row] = shapely.union_all([part for part in shapely.get_parts(shapes[row]) if part.area > 0])
    if (flawed := ~(shapely.area(shapes) > 0)).any():
        raise InputError(
            f"{flawed.sum():,} of the {len(shapes):,} features of {name} are not polygons with an area: "
            f"{_list_ids(ids, flawed)}."
        )
    if invalid.any():
        notes.append(f"Repaired {plural(invalid.sum(), 'self-crossing polygon')}: {_list_ids(ids, invalid)}.")
    return shapes


def system_of(shapes: Shapes, layer: Layer, name: str, options: ReadOptions, notes: list[str]) -> str | None:
    """Return the shapes' coordinate system: the one that is stated, or degrees if they seem to be, or else None."""
    if stated := options.crs or layer.crs:
        return stated
    x, y = shapely.bounds(shapes).reshape(-1, 2).T  # two corners of each shape's bounding box
    if not (could_be_degrees(x, y) if "GeoJSON" in layer.format else look_like_degrees(x, y)):
        notes.append(f"{name} states no coordinate system, and was measured as a plane. See --crs.")
        return None
    if "GeoJSON" not in layer.format:  # GeoJSON is in degrees by its standard, so that needs no note
        notes.append(f"{name} states no coordinate system, and was read as longitude and latitude. See --crs.")
    return DEGREES


def _projection(
    shapes: Shapes, layer: Layer, name: str, options: ReadOptions, notes: list[str]
) -> tuple[Projection, dict[str, Any]]:
    """Return a function that projects shapes onto a plane, and a description of that plane for the provenance."""
    x, y = shapely.bounds(shapes).reshape(-1, 2).T  # two corners of each shape's bounding box
    if (stated := system_of(shapes, layer, name, options, notes)) is None:
        return (lambda geometries: geometries), {"crs": "the file's own plane"}
    try:
        crs = pyproj.CRS.from_user_input(stated)
        method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
        # Measure in the file's own projection, unless that is plain Mercator, whose scale grows with latitude.
        if not crs.is_geographic and ("Mercator" not in method or "Transverse" in method or "Oblique" in method):
            metres_per_unit = crs.axis_info[0].unit_conversion_factor
            details = {"crs": f"{crs.name}, in metres", "plane": asdict(Plane(crs.to_wkt(), metres_per_unit))}
            return (lambda geometries: shapely.transform(geometries, lambda xy: xy * metres_per_unit)), details
        longitude, latitude = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
        if not could_be_degrees(longitude, latitude):
            raise InputError(
                f"{name} is said to be in {crs.name}, but has coordinates such as ({x[0]:g}, {y[0]:g}). "
                "Give the right system with --crs."
            )
        # Average the longitudes as directions, which works even for a map that crosses the 180th meridian.
        east = round(float(np.angle(np.exp(1j * np.radians(longitude)).sum(), deg=True)), 1)
        north = round(float(latitude.min() + latitude.max()) / 2, 1)
        plane = equal_area(north, east, crs.geodetic_crs)
        transformer = pyproj.Transformer.from_crs(crs, plane, always_xy=True)
    except (ProjError, IndexError) as error:
        raise InputError(f"Cannot use the coordinate system of {name}: {error}. Give one with --crs.") from None

    def to_plane(xy: Floats) -> Floats:
        projected = np.column_stack(transformer.transform(*xy.T))
        if not np.isfinite(projected).all():
            raise InputError(f"{name} covers too much of the globe to be measured. Check --crs.")
        return projected

    description = f"Lambert azimuthal equal-area about latitude {north}, longitude {east}, in metres"
    details = {"crs": description, "plane": asdict(Plane(plane.to_wkt()))}
    return (lambda geometries: shapely.transform(geometries, to_plane)), details


def _rook_neighbours(
    shapes: Shapes, project: Projection, ids: list[str], name: str, notes: list[str]
) -> tuple[NDArray[np.int64], Floats]:
    """Find the pairs of shapes that share a border and not just points, and the length of each border."""
    tree, areas = shapely.STRtree(shapes), shapely.area(shapes)
    ends, lengths, overlaps, candidates = [], [], [], 0
    # The first batch is small, so that a heap of copies of one shape is refused before it fills memory.
    for rows in np.split(np.arange(len(shapes)), range(min(20, len(shapes)), len(shapes), _BATCH)):
        pairs = tree.query(shapes[rows], predicate="intersects").T
        pairs[:, 0] += rows[0]
        candidates += len(pairs)
        if candidates > _MAX_TOUCHING * (rows[-1] + 1) + 4 * len(shapes):  # a few shapes may touch all the others
            raise InputError(f"The shapes of {name} lie on top of one another, and are not the units of one map.")
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        parts, pair_of_part = shapely.get_parts(shapely.intersection(*shapes[pairs.T]), return_index=True)
        # Where two units overlap in a thin sliver, the length of their border is half of the sliver's perimeter.
        part_length = shapely.length(project(parts)) / np.where(shapely.area(parts) > 0, 2, 1)
        length = np.bincount(pair_of_part, part_length, len(pairs))
        overlap = np.bincount(pair_of_part, shapely.area(parts), len(pairs)) / areas[pairs].min(axis=1)
        ends.append(pairs[length > 0])
        lengths.append(length[length > 0])
        overlaps.append(overlap[length > 0])
    pairs, overlap = np.concatenate(ends), np.concatenate(overlaps)
    settings.check_count(len(pairs), settings.MAX_EDGES, "edges", name)
    if (overlap > 0).any():
        u, v = pairs[overlap.argmax()]
        notes.append(
            f"{(overlap > 0).sum():,} pairs of shapes overlap, and count as neighbours; at worst {ids[u]} and "
            f"{ids[v]}, by {100 * overlap.max():.2g}% of the smaller. The maup package repairs such maps."
        )
    return pairs.astype(np.int64), np.concatenate(lengths).astype(np.float64)


def _lesser_parts(shapes: Shapes, ends: NDArray[np.int64]) -> dict[str, list[Any]]:
    """Describe the units whose shapes are several polygons, for `connections.with_detached_parts_checked`.

    "units" lists their indices. "edges" lists the pairs of neighbours whose largest polygons share no border.
    """
    is_multipart, main_parts = shapely.get_num_geometries(shapes) > 1, shapes.copy()
    main_parts[is_multipart] = [max(shape.geoms, key=shapely.area) for shape in shapes[is_multipart]]
    pairs = ends[is_multipart[ends].any(axis=1)]
    apart = shapely.length(shapely.intersection(*main_parts[pairs.T])) == 0
    return {"units": np.flatnonzero(is_multipart).tolist(), "edges": pairs[apart].tolist()}


def _listed_neighbours(
    ends: NDArray[np.int64], length: Floats, adjacency: RawGraph, layer: Layer, ids: list[str], notes: list[str]
) -> tuple[NDArray[np.int64], Floats]:
    """Return the pairs that `adjacency` lists, each with the length of the border that its shapes share, if any."""
    # Match the list to the shapes through the first column of the layer that holds exactly the list's keys.
    keys = set(adjacency.keys)
    columns = (list(map(text_of, cells)) for cells in layer.cells.values())
    if len(keys) != len(ids) or (column := next((texts for texts in columns if set(texts) == keys), None)) is None:
        notes.append(f"{adjacency.name} lists other units than the shapes, and is not used.")
        return ends, length
    row_of = {key: i for i, key in enumerate(column)}
    listed = np.unique(np.sort(np.array([row_of[key] for key in adjacency.keys])[adjacency.ends]), axis=0)
    pairs = [(u, v) for u, v in listed.tolist() if u != v]
    length_of = dict(zip(map(tuple, ends.tolist()), length.tolist(), strict=True))
    note = f"Neighbours are as {adjacency.name} lists them."
    for chosen, what in (
        ([pair for pair in pairs if pair not in length_of], "joins {} whose shapes share no border, such as islands"),
        (sorted(length_of.keys() - set(pairs)), "leaves out {} whose shapes share a border"),
    ):
        if chosen:
            named = some([f"{ids[u]} - {ids[v]}" for u, v in chosen])
            note += f" It {what.format(plural(len(chosen), 'pair'))}: {named}."
    notes.append(note)
    return np.array(pairs, np.int64).reshape(-1, 2), np.array([length_of.get(pair, 0.0) for pair in pairs])


def _note_gaps(shapes: Shapes, notes: list[str]) -> None:
    if gaps := shapely.get_num_interior_rings(shapely.get_parts(shapely.union_all(shapes))).sum():
        notes.append(
            f"The map has {gaps:,} holes or gaps between shapes. Their edges count as outside boundary, and "
            "units on opposite sides of one are not neighbours."
        )


def _outlines(projected: Shapes) -> NDArray[np.object_]:
    """Return each unit's simplified outline as WKT text, without needless decimals."""
    digits = max(0, 1 - math.floor(math.log10(_largest_error(projected))))
    return shapely.to_wkt(shapely.simplify(projected, outline_errors(projected)), rounding_precision=digits)


def outline_errors(projected: Shapes) -> Floats:
    """Return how far each unit's simplified outline may be from its true one."""
    return np.minimum(_largest_error(projected), np.sqrt(shapely.area(projected)) / _UNIT_DETAIL)


def _largest_error(projected: Shapes) -> float:
    west, south, east, north = shapely.total_bounds(projected)
    return float(max(east - west, north - south, 1e-9) / _OUTLINE_DETAIL)


def _list_ids(ids: list[str], chosen: NDArray[np.bool_]) -> str:
    return some([ids[row] for row in np.flatnonzero(chosen)])
