"""One plan's districts as shapes, dissolved from the units' true shapes. Needs the geo extra.

A store keeps only simplified outlines, whose shared borders no longer coincide. So the shapes are read again.
"""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import geopandas
import numpy as np
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import ProjError

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Graph, Ints
from cyclewalk.orchestrator.destination import open_text
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.inputs.maps.formats import read_layer
from cyclewalk.orchestrator.inputs.maps.shapes import DEGREES, Layer, Shapes, polygons, system_of
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.formats import Sheet
from cyclewalk.orchestrator.inputs.tables.joins import join_to_graph

_ROW = "row of the shapes"  # the title of a temporary column
_MOST_APART = 0.05  # the share of neighbouring pairs whose shapes may fail to meet, as those of islands do
_AREA_TOLERANCE = 0.1  # a unit whose shape's area differs from the graph's by more than this share gets a caution
_SLIVER = 0.01  # of a typical unit's width: a gap that is narrower is careless drawing, and a wider one may be a lake
_ROUNDING = 1e-9  # of a typical unit's area: a smaller gap or overlap is not reported

Rows = Sequence[Mapping[str, Any]]  # each district's scores, by name


@dataclass(frozen=True, eq=False)
class UnitShapes:
    name: str
    shapes: Shapes  # in the graph's order
    crs: str | None  # the coordinate system, if it is known

    @classmethod
    def read(cls, source: Any, graph: Graph, options: ReadOptions, notes: list[str]) -> Self:
        """Read a file or a GeoDataFrame, and check that it has the units of this map."""
        layer, name, sha256 = read_layer(source, options, notes)
        is_map_file = sha256 is not None and sha256 == graph.provenance.get("file_sha256")
        in_graph_order = is_map_file and len(layer.shapes) == graph.nodes
        rows = np.arange(graph.nodes) if in_graph_order else _unit_rows(layer, name, graph, notes)
        shapes = polygons(layer.shapes[rows], list(graph.ids), name, notes)
        _check_against_map(shapes, name, graph, notes)
        return cls(name, shapes, system_of(shapes, layer, name, options, notes))

    @classmethod
    def of_synthetic(cls, graph: Graph) -> Self:
        """Take the shapes from a generated map's outlines, which are not simplified."""
        shapes = shapely.from_wkt(graph.columns["outline"], on_invalid="ignore")
        return cls("the synthetic map", polygons(shapes, list(graph.ids), "the synthetic map", notes=[]), crs=None)

    def districts(self, plan: Plan, crs: str | None, notes: list[str]) -> Shapes:
        """Dissolve the units into districts that neither overlap nor leave slivers, in the system `crs`."""
        # Shared borders coincide only in the file's own coordinates, so units are dissolved there.
        shapes = np.array([shapely.union_all(self.shapes[plan.assignment == d]) for d in range(len(plan.labels))])
        # A typical unit's area is kept as a share of the map's, which changes little with the coordinate system.
        typical_share = np.median(shapely.area(self.shapes)) / shapely.area(self.shapes).sum()
        if self.crs is None:
            notes.append(Caution(f"The coordinates are those of {self.name}, which states no coordinate system."))
        elif crs != self.crs:
            shapes = _converted(shapes, self.crs, crs, self.name)
        shapes = _tiled(shapes, typical_share * shapely.area(shapes).sum(), self.name, notes)
        if several := [label for label, shape in zip(plan.labels, shapes, strict=True) if len(shape.geoms) > 1]:
            which = f"Districts {some(several, 20)} have" if len(several) > 1 else f"District {several[0]} has"
            notes.append(f"{which} several polygons, as a district with an island or a unit in parts does.")
        return shapes


def _unit_rows(layer: Layer, name: str, graph: Graph, notes: list[str]) -> Ints:
    """Return the row of `layer` that holds each unit's shape, matching them by id."""
    # Carry the row numbers through the join as a column. The "#" keeps them from being taken for ids.
    cells = {**layer.cells, _ROW: [f"#{row}" for row in range(len(layer.shapes))]}
    if layer.keys is not None and graph.provenance.get("id_col") not in cells:
        cells = {"id": layer.keys, **cells}
    if not graph.provenance.get("id_col") and "id" not in cells and len(layer.shapes) == graph.nodes:
        cells = {"id": list(range(graph.nodes)), **cells}
    joined = join_to_graph(Sheet.of_columns(name, cells), graph, notes)
    if joined.absent.any():
        raise InputError(
            f"{name} has no shape for {joined.absent.sum():,} of the map's {graph.nodes:,} units: "
            f"{graph.name_nodes(joined.absent)}."
        )
    return np.array([int(cell[1:]) for cell in joined.cells[_ROW]], np.int64)


def _check_against_map(shapes: Shapes, name: str, graph: Graph, notes: list[str]) -> None:
    """Refuse shapes in which too many of the graph's neighbours lie apart, and warn of units whose areas differ."""
    area = shapely.area(shapes)
    # Two neighbours lie apart if their bounding boxes (min x, min y, max x, max y), slightly enlarged, do not meet.
    margin = _SLIVER * np.sqrt(area)[:, None] * [-1, -1, 1, 1]
    one, other = (shapely.bounds(shapes) + margin)[graph.edges.T]
    apart = ((one[:, :2] > other[:, 2:]) | (other[:, :2] > one[:, 2:])).any(axis=1)
    if apart.sum() > _MOST_APART * len(apart) + len(graph.provenance.get("bridges", ())):
        raise InputError(
            f"{name} is not this map: {apart.sum():,} of the map's {len(apart):,} pairs of neighbours lie apart in it, "
            f"such as {graph.name_edges(apart)}. Give the shapes that the graph was made from."
        )
    if graph.geometry is None or not (measured := graph.geometry.area > 0).any():
        return
    ratio = np.divide(area, graph.geometry.area, out=np.full(graph.nodes, np.nan), where=measured)
    # Areas in degrees shrink toward the pole, so ratios are compared within at most 20 bands of latitude.
    order = np.argsort(shapely.bounds(shapes)[:, 1])
    for band in np.array_split(order[measured[order]], min(20, max(1, int(measured.sum()) // 20))):
        ratio[band] /= np.median(ratio[band])
    if (changed := np.abs(ratio - 1) > _AREA_TOLERANCE).any():
        notes.append(
            Caution(
                f"In {name}, {plural(changed.sum(), 'unit')} of {graph.nodes:,} differ in area from the map's by more "
                f"than {_AREA_TOLERANCE:.0%}, as when shapes are cut at the shore or are of another year: "
                f"{graph.name_nodes(changed)}. The scores are the map's."
            )
        )


def _converted(shapes: Shapes, source: str, target: str | None, name: str) -> Shapes:
    try:
        convert = pyproj.Transformer.from_crs(source, target, always_xy=True).transform
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(convert(xy[:, 0], xy[:, 1], errcheck=True)))
    except ProjError as error:
        raise InputError(f"Cannot use the coordinate system of {name}: {error}. Give one with --crs.") from None
    return shapely.make_valid(shapes)


def _tiled(districts: Shapes, typical_unit_area: float, name: str, notes: list[str]) -> Shapes:
    """Return the districts with no overlaps or slivers between them.

    The plane is cut along every border into *faces*, and each face goes to one district, or to none if it is a hole.
    """
    parts, district = shapely.get_parts(districts, return_index=True)
    parts, outer = shapely.get_parts(parts, return_index=True)  # a repaired shape may be a collection of collections
    parts, district = parts[shapely.area(parts) > 0], district[outer][shapely.area(parts) > 0]
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(shapely.boundary(parts))]))
    # Each (part, face) pair is a district's claim on a face that it contains.
    part, face = shapely.STRtree(shapely.point_on_surface(faces)).query(parts, predicate="contains")
    claims, area = np.bincount(face, minlength=len(faces)), shapely.area(faces)
    owner = np.full(len(faces), -1)
    owner[face] = district[part]
    width = 2 * area / shapely.length(faces)  # about right for a long thin face
    is_sliver = (claims == 0) & (width < _SLIVER * np.sqrt(typical_unit_area))
    doubtful, sure = np.flatnonzero(is_sliver | (claims > 1)), np.flatnonzero(claims == 1)

    # A sliver or an overlap goes to the district with most of its border; an overlap, to one of those that claim it.
    borders = shapely.boundary(faces)
    doubtful_index, sure_index = shapely.STRtree(faces[sure]).query(faces[doubtful], predicate="intersects")
    border_with = np.zeros((len(faces), len(districts)))  # lengths, by (face, district)
    lengths = shapely.length(shapely.intersection(borders[doubtful[doubtful_index]], borders[sure[sure_index]]))
    np.add.at(border_with, (doubtful[doubtful_index], owner[sure[sure_index]]), lengths)
    border_with[face, district[part]] += 2 * shapely.length(faces[face])  # a claim outweighs any shared border
    owner[doubtful] = border_with[doubtful].argmax(axis=1)
    for lone in doubtful[~border_with[doubtful].any(axis=1)]:  # a sliver among overlaps
        owner[lone] = district[shapely.distance(faces[lone], parts).argmin()]

    is_real = area > _ROUNDING * typical_unit_area
    if (mended := is_real & (is_sliver | (claims > 1))).any():
        notes.append(
            Caution(
                f"The shapes of {name} do not fit together exactly. {plural((is_real & is_sliver).sum(), 'thin gap')} "
                f"and {plural((is_real & (claims > 1)).sum(), 'overlap')} of districts, "
                f"{100 * area[mended].sum() / area[owner >= 0].sum():.2g}% of the map's area in all, each went to the "
                "district with most of its border."
            )
        )
    if holes := np.count_nonzero(owner < 0):
        notes.append(
            f"No unit of {name} covers {plural(holes, 'hole')} in the map, such as a lake, so no district does."
        )
    if lost := np.setdiff1d(np.arange(len(districts)), owner).size:
        raise InputError(
            f"The shapes of {name} lie on top of one another, and leave {plural(lost, 'district')} no land."
        )
    merged = (shapely.get_parts(shapely.union_all(faces[owner == number])) for number in range(len(districts)))
    # GeoJSON wants outer rings counterclockwise.
    return np.array([shapely.MultiPolygon([shapely.geometry.polygon.orient(one) for one in group]) for group in merged])


def write_geojson(units: UnitShapes, plan: Plan, rows: Rows, path: Path, notes: list[str]) -> None:
    """Write longitude and latitude with every digit, since rounding could make borders cross."""
    features = [
        {"type": "Feature", "properties": _without_nan(row), "geometry": shapely.geometry.mapping(shape)}
        for row, shape in zip(rows, units.districts(plan, DEGREES, notes), strict=True)
    ]
    lines = (json.dumps(one, separators=(",", ":"), allow_nan=False) for one in features)
    with open_text(path) as file:
        file.write('{"type":"FeatureCollection","features":[\n' + ",\n".join(lines) + "\n]}\n")


def _without_nan(row: Mapping[str, Any]) -> dict[str, Any]:
    return {name: None if isinstance(value, float) and np.isnan(value) else value for name, value in row.items()}


def write_geopackage(units: UnitShapes, plan: Plan, rows: Rows, path: Path, notes: list[str]) -> None:
    """Write the layer `districts`, in the coordinate system of the units' shapes."""
    # A GeoPackage has fields of its own under these names, in any letter case.
    renamed = [
        {f"{key}.value" if key.lower() in ("fid", "geom", "geometry") else key: row[key] for key in row} for row in rows
    ]
    crs = "EPSG:4326" if units.crs == DEGREES else units.crs  # the same, under the name that more programs know
    try:
        frame = geopandas.GeoDataFrame(renamed, geometry=units.districts(plan, units.crs, notes), crs=crs)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")  # a note says so
            frame.to_file(path, layer="districts", driver="GPKG", engine="pyogrio")
    except ProjError as error:
        raise InputError(f"Cannot use the coordinate system of {units.name}: {error}. Give one with --crs.") from None
    except (DataLayerError, DataSourceError) as error:
        raise OSError(str(error)) from None
