"""Read a plan that is given as the districts' shapes, by overlaying them on the map. Needs the geo extra."""

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj.exceptions import ProjError
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from cyclewalk.core.errors import InputError, plural
from cyclewalk.core.graph import Column, Floats, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import Caution, Columns, is_id_name, texts_of
from cyclewalk.orchestrator.inputs.maps.connections import has_points
from cyclewalk.orchestrator.inputs.maps.roles import degrees
from cyclewalk.orchestrator.inputs.maps.shapes import DEGREES, Layer, Plane, Shapes, equal_area, polygons
from cyclewalk.orchestrator.inputs.plans.districts import (
    DISTRICT_TITLE,
    clean_labels,
    district_column,
    encode_labels,
    populated,
)
from cyclewalk.orchestrator.inputs.tables.formats import Sheet

_CLEAR_MAJORITY = 0.9  # of the part of a unit that districts cover
_SLIVER = 0.001  # of a unit's area; a smaller overlap does not count


def from_districts(sheet: Sheet, layer: Layer, graph: Graph, notes: list[str]) -> Column:
    """Return each unit's label, or "" if no district reaches it."""
    drawn = ~(shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes))
    labels = clean_labels(_shape_labels(sheet, layer, notes)[drawn].tolist())
    shapes = polygons(layer.shapes[drawn], labels.tolist(), sheet.name, [])[labels != ""]
    names, district = encode_labels(labels[labels != ""])
    if not len(shapes):
        raise InputError(f"{sheet.name} has no shapes of districts.")
    units, plane = _unit_shapes(graph, sheet.name)
    shapes = _project(shapes, layer, plane, sheet.name)
    shapely.prepare(shapes)
    if shapely.area(units).any():
        chosen, doubtful = _by_overlap(units, shapes, district)
        rule, doubt = "covers most of it", f"under {_CLEAR_MAJORITY:.0%} in one district"
    else:
        chosen, doubtful = _by_point(units, shapes, district)
        rule, doubt = "holds its point, as the map has no shapes", "close to a district's edge"
    if 2 * (chosen < 0)[populated(graph)].mean() > 1:
        raise InputError(
            f"The shapes of {sheet.name} miss {(chosen < 0).sum():,} of the map's {graph.nodes:,} units. They must be "
            "of the same place, and both files must state their coordinate systems, as a shapefile's .prj does."
        )
    note = f"Each unit goes to the district of {sheet.name} that {rule}."
    if (doubtful := doubtful & (chosen >= 0)).any():
        extent = f"{plural(doubtful.sum(), 'unit')} with {graph.population[doubtful].sum():,.0f} people"
        notes.append(f"Units whose district in {sheet.name} is in doubt: {graph.name_nodes(doubtful)}.")
        notes.append(Caution(f"{note} That is doubtful for {extent}, {doubt}."))
    else:
        notes.append(f"{note} No unit is {doubt}.")
    return np.append(names, "")[chosen]


def _shape_labels(sheet: Sheet, layer: Layer, notes: list[str]) -> Column:
    """Return each shape's district label. If each is a whole district, any column that tells them apart will do."""
    cells = {title: texts_of(column) for title, column in layer.cells.items()}
    titled = [title for title in cells if DISTRICT_TITLE.fullmatch(title) and len(set(cells[title])) > 1]
    distinct = [title for title in cells if len(set(cells[title]) - {""}) == len(layer.shapes)]
    if sheet.column is not None or (titled and not set(titled) <= set(distinct)) or len(layer.shapes) > 450:
        return cells[district_column(sheet, {title: cells[title].tolist() for title in cells}, None, notes)]
    worded = [title for title in distinct if "dist" in title.lower() or "name" in title.lower()]
    if chosen := titled or worded or list(filter(is_id_name, distinct)):
        notes.append(f"The districts of {sheet.name} are its shapes, named by column {chosen[0]!r}.")
        return cells[chosen[0]]
    notes.append(f"Each shape of {sheet.name} is a district, numbered in order. {sheet.name}:COLUMN would name them.")
    return texts_of(range(1, len(layer.shapes) + 1))


def _unit_shapes(graph: Graph, name: str) -> tuple[Shapes, Plane | None]:
    """Return the units' outlines, or else their points, and the plane that they are in if it is known."""
    plane = Plane(**graph.provenance["plane"]) if "plane" in graph.provenance else None
    if plane is None and (places := degrees(Columns.of_nodes(graph))) is not None:
        east, north = np.median(places, axis=0)
        plane = Plane(equal_area(north, east, None).to_wkt())
        return shapely.points(plane.from_system(DEGREES, places)), plane
    if (outlines := graph.columns.get("outline")) is not None and outlines.dtype.kind == "O":
        shapes = shapely.make_valid(shapely.from_wkt(outlines, on_invalid="ignore"))
        if not shapely.is_missing(shapes).any():
            # Rounding may leave nothing of a tiny unit.
            tiny = (shapely.area(shapes) == 0) & has_points(graph)
            shapes[tiny] = shapely.buffer(shapely.centroid(shapes[tiny]), np.sqrt(shapely.area(shapes).sum()) / 1e6)
            return shapes, plane
    if not has_points(graph):
        raise InputError(
            f"{name} gives districts as shapes, but the map has no shapes or points to lay them on. Join columns lon "
            "and lat with --attributes, or give the plan as a table."
        )
    return shapely.points(graph.columns["x"], graph.columns["y"]), plane


def _project(shapes: Shapes, layer: Layer, plane: Plane | None, name: str) -> Shapes:
    """Project shapes onto the map's plane. If they state no system, assume degrees if they fit, or else the map's."""
    if plane is None:
        return shapes
    fits = (np.abs(shapely.total_bounds(shapes)) <= (360, 90, 360, 90)).all()

    def convert(points: Floats) -> Floats:
        converted = plane.from_system(layer.crs or (DEGREES if fits else plane.crs), points)
        if not np.isfinite(converted).all():
            raise ProjError("its points do not fit it")
        return converted

    try:
        return shapely.make_valid(shapely.transform(shapes, convert))
    except ProjError as error:
        raise InputError(f"Cannot use the coordinate system of {name}: {error}.") from None


def _by_overlap(units: Shapes, shapes: Shapes, district: Ints) -> tuple[Ints, NDArray[np.bool_]]:
    """Return the district that covers most of each unit (-1 if none), and a mask of the doubtful units."""
    shape, unit = shapely.STRtree(units).query(shapes, predicate="intersects")
    overlap = shapely.area(units)[unit]
    across = ~shapely.covers(shapes[shape], units[unit])
    overlap[across] = shapely.area(shapely.intersection(shapes[shape[across]], units[unit[across]]))
    table = csr_array((overlap, (unit, district[shape])), shape=(len(units), district.max() + 1))
    largest, covered = table.max(axis=1).toarray().ravel(), table.sum(axis=1)
    # Districts are often cut off at the shore, where units are not.
    doubtful = (largest < _CLEAR_MAJORITY * covered) | (largest < (1 - _CLEAR_MAJORITY) * shapely.area(units))
    return np.where(largest > _SLIVER * shapely.area(units), np.ravel(table.argmax(axis=1)), -1), doubtful


def _by_point(units: Shapes, shapes: Shapes, district: Ints) -> tuple[Ints, NDArray[np.bool_]]:
    """Like `_by_overlap`, for points. A unit is taken to reach half way to the nearest other point."""
    points = shapely.get_coordinates(units)
    reach = KDTree(points).query(points, k=[2])[0][:, 0].clip(0, 1e100) / 2
    chosen, doubtful = np.full(len(units), -1), np.zeros(len(units), bool)
    shape, unit = shapely.STRtree(units).query(shapes, predicate="intersects")
    chosen[unit] = district[shape]
    near, tree = shapely.buffer(units, reach, quad_segs=2), shapely.STRtree(shapes)
    for v in np.flatnonzero(chosen < 0):
        if len(found := tree.query_nearest(units[v], max_distance=max(2 * reach[v], 1e-9))):
            chosen[v], doubtful[v] = district[found[0]], True
    shape, unit = shapely.STRtree(near).query(shapes, predicate="intersects")
    doubtful[unit[district[shape] != chosen[unit]]] = True
    return chosen, doubtful
