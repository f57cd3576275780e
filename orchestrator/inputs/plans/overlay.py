"""Read a plan that is given as the districts' shapes, by overlaying them on the map. Needs the geo extra.

`units` holds the units' shapes and `shapes` the districts'. `parts` is a sparse matrix of overlaps by (unit, district).
"""

import numpy as np
import shapely
from pyproj.exceptions import ProjError
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Floats, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import Caution, Columns
from cyclewalk.orchestrator.inputs.maps.connections import has_points
from cyclewalk.orchestrator.inputs.maps.roles import lon_lat_of
from cyclewalk.orchestrator.inputs.maps.shapes import (
    DEGREES,
    Layer,
    Plane,
    Shapes,
    equal_area,
    outline_errors,
    polygons,
)
from cyclewalk.orchestrator.inputs.plans.districts import encode_labels
from cyclewalk.orchestrator.inputs.plans.parts import Mask, Overlay, adjacency, cheapest_link, list_labels, pieces_of
from cyclewalk.orchestrator.inputs.plans.shape_labels import shape_labels
from cyclewalk.orchestrator.inputs.tables.formats import Sheet
from cyclewalk.orchestrator.inputs.tables.joins import populated

_CLEAR_MAJORITY = 0.9  # of the part of a unit that districts cover
_SLIVER = 0.001  # of a unit's area; a smaller overlap does not count
_OVERLAP = 0.02  # of the smaller of two districts; less may be careless drawing
_STRAY_PEOPLE = 0.005  # of a district's people; the most that may live outside every district


def from_districts(sheet: Sheet, layer: Layer, graph: Graph, notes: list[str]) -> Overlay:
    """Find each district's part of each unit."""
    has_shape = ~(shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes))
    labels = shape_labels(sheet, layer.cells, len(layer.shapes), notes)[has_shape]
    shapes = polygons(layer.shapes[has_shape], labels.tolist(), sheet.name, notes=[])[labels != ""]
    if not len(shapes):
        raise InputError(f"{sheet.name} has no shapes of districts.")
    units, plane = unit_shapes(graph, sheet.name)
    names, shapes = dissolve(project(shapes, layer, plane, sheet.name), labels[labels != ""])
    if has_outlines := shapely.area(units).any():
        parts, doubtful = _by_overlap(units, shapes)
        rule, doubt = "covers most of it", f"under {_CLEAR_MAJORITY:.0%} in one district"
    else:
        parts, doubtful, units = _by_point(units, shapes)
        rule, doubt = "holds its point, as the map has no shapes", "close to a district's edge"
    chosen = np.where(parts.sum(axis=1) > 0, np.ravel(parts.argmax(axis=1)), -1)  # by unit; -1 if outside them all
    if (chosen < 0)[populated(graph)].mean() > 0.5:
        raise InputError(
            f"The shapes of {sheet.name} miss {(chosen < 0).sum():,} of the map's {graph.nodes:,} units. They must be "
            "of the same place, and both files must state their coordinate systems, as a shapefile's .prj does."
        )
    on_map = np.unique(parts.indices)  # the districts that have a part of some unit
    _refuse_overlaps(sheet.name, shapes, names, on_map)
    if off_map := np.delete(names, on_map).tolist():
        notes.append(f"{sheet.name} has {list_labels('district', off_map, 12)} outside the map, which are left out.")
    note, rounding_notes = f"Each unit goes to the district of {sheet.name} that {rule}.", []
    if (doubtful := doubtful & (chosen >= 0)).any():
        extent = f"{plural(doubtful.sum(), 'unit')} with {graph.population[doubtful].sum():,.0f} people"
        rounding_notes.append(f"Units whose district in {sheet.name} is in doubt: {graph.name_nodes(doubtful)}.")
        rounding_notes.append(Caution(f"{note} That is doubtful for {extent}, {doubt}."))
    else:
        proviso = ", not counting area that no district covers" if has_outlines else ""
        rounding_notes.append(f"{note} No unit is {doubt}{proviso}.")
    all_parts = _with_necks(parts, units, shapes, graph).tocoo()
    return Overlay(
        all_parts.row.astype(np.int64),
        names[all_parts.col],
        all_parts.data,
        "shapes" if has_outlines else "points",
        is_counted=False,
        rounded=np.append(names, "")[chosen],  # -1 picks the ""
        notes=rounding_notes,
        doubtful=None if has_outlines else doubtful,
        strays=_strays(chosen < 0, graph, len(on_map)),
    )


def dissolve(shapes: Shapes, labels: Column) -> tuple[Column, Shapes]:
    """Return the sorted distinct labels, and the union of each one's shapes, prepared for fast queries."""
    names, codes = encode_labels(labels)
    unions = np.array([shapely.union_all(shapes[codes == code]) for code in range(len(names))], object)
    shapely.prepare(unions)
    return names, unions


def _refuse_overlaps(name: str, shapes: Shapes, labels: Column, used: Ints) -> None:
    """Refuse districts that overlap by more than careless drawing explains. `used` lists the districts on the map."""
    area = shapely.area(shapes[used])
    simplified = shapely.make_valid(shapely.simplify(shapes[used], np.sqrt(area) / 1_000))
    one, other = shapely.STRtree(simplified).query(simplified, predicate="intersects")
    one, other = one[one < other], other[one < other]
    share = shapely.area(shapely.intersection(simplified[one], simplified[other])) / np.minimum(area[one], area[other])
    pairs = [
        f"districts {' and '.join(labels[used[sorted(pair, key=lambda d: -area[d])]])} ({fraction:.0%} of the smaller)"
        for *pair, fraction in zip(one, other, share, strict=True)
        if fraction > _OVERLAP
    ]
    if pairs:
        raise InputError(
            f"In {name}, these overlap: {some(pairs, 8)}. A plan gives each place one district. Remove any floterial "
            "districts, which lie over others, and any districts of another chamber or year."
        )


def _strays(outside: Mask, graph: Graph, districts: int) -> Mask | None:
    """Mark the slivers: inhabited units outside every district that have at most a tenth of the median unit's people.

    Return None if the units outside have no people, or too many in all.
    """
    people, strays = graph.population, outside & (graph.population > 0)
    if not strays.any() or people[strays].sum() > _STRAY_PEOPLE * people.sum() / districts:
        return None
    return strays & (people <= np.median(people[people > 0]) / 10)


def unit_shapes(graph: Graph, name: str) -> tuple[Shapes, Plane | None]:
    """Return the units' outlines, or else their points, and the plane that they are in if it is known."""
    plane = Plane(**graph.provenance["plane"]) if "plane" in graph.provenance else None
    if plane is None and (lon_lat := lon_lat_of(Columns.of_nodes(graph))) is not None:
        # Any outlines are on an unknown plane, so use these points, whose place on the globe is known.
        longitude, latitude = np.median(lon_lat, axis=0)
        plane = Plane(equal_area(latitude, longitude, datum=None).to_wkt())
        return shapely.points(plane.from_system(DEGREES, lon_lat)), plane
    if (outlines := graph.columns.get("outline")) is not None and outlines.dtype.kind == "O":
        shapes = shapely.make_valid(shapely.from_wkt(outlines, on_invalid="ignore"))
        if not shapely.is_missing(shapes).any():
            # Stored outlines are coarse, so a tiny unit's may have no area. Give it a small disc.
            tiny = (shapely.area(shapes) == 0) & has_points(graph)
            shapes[tiny] = shapely.buffer(shapely.centroid(shapes[tiny]), np.sqrt(shapely.area(shapes).sum()) / 1e6)
            return shapes, plane
    if not has_points(graph):
        raise InputError(
            f"{name} gives districts as shapes, but the map has no shapes or points to lay them on. Join columns lon "
            "and lat with --attributes, or give the plan as a table."
        )
    return shapely.points(graph.columns["x"], graph.columns["y"]), plane


def project(shapes: Shapes, layer: Layer, plane: Plane | None, name: str) -> Shapes:
    """Project shapes onto the map's plane. If they state no system, assume degrees if they fit, or else the map's."""
    if plane is None:
        return shapes
    could_be_degrees = (np.abs(shapely.total_bounds(shapes)) <= (360, 90, 360, 90)).all()

    def convert(points: Floats) -> Floats:
        converted = plane.from_system(layer.crs or (DEGREES if could_be_degrees else plane.crs), points)
        if not np.isfinite(converted).all():
            raise ProjError("its points do not fit it")
        return converted

    try:
        return shapely.make_valid(shapely.transform(shapes, convert))
    except ProjError as error:
        raise InputError(f"Cannot use the coordinate system of {name}: {error}.") from None


def _by_overlap(units: Shapes, shapes: Shapes) -> tuple[csr_array, Mask]:
    """Return the area of each (unit, district) that is more than a sliver, and a mask of the doubtful units."""
    district, unit = shapely.STRtree(units).query(shapes, predicate="intersects")
    area, common = shapely.area(units), units[unit]
    is_partial = ~shapely.covers(shapes[district], common)
    common[is_partial] = shapely.intersection(shapes[district[is_partial]], common[is_partial])
    overlap = shapely.area(common)
    largest, covered = np.zeros(len(units)), np.bincount(unit, overlap, len(units))
    np.maximum.at(largest, unit, overlap)
    # Judge the majority by the covered area, since districts often stop at the shore while units include the water.
    doubtful = (largest < _CLEAR_MAJORITY * covered) | (largest < (1 - _CLEAR_MAJORITY) * area)

    error = outline_errors(units)
    # An overlap is real if it is half of the unit or of the district, or is the unit's largest, or is too thick to come
    # from the error in the unit's simplified outline. The rest are slivers.
    is_real = (overlap >= area[unit] / 2) | (overlap >= shapely.area(shapes)[district] / 2)
    is_real |= (overlap == largest[unit]) & (overlap > _SLIVER * area[unit])
    thin = ~is_real & (overlap > _SLIVER * area[unit])
    is_real[thin] = ~shapely.is_empty(shapely.buffer(common[thin], -error[unit[thin]], quad_segs=1))
    is_real &= overlap > 0
    return csr_array((overlap[is_real], (unit[is_real], district[is_real])), shape=(len(units), len(shapes))), doubtful


def _by_point(units: Shapes, shapes: Shapes) -> tuple[csr_array, Mask, Shapes]:
    """Like `_by_overlap`, for points. Also return a disc for each unit, which reaches to the nearest other point."""
    points = shapely.get_coordinates(units)
    half_spacing = KDTree(points).query(points, k=[2])[0][:, 0].clip(0, 1e100) / 2  # the first nearest is itself
    chosen, doubtful = np.full(len(units), -1), np.zeros(len(units), bool)
    district, unit = shapely.STRtree(units).query(shapes, predicate="intersects")
    chosen[unit] = district
    surroundings, tree = shapely.buffer(units, half_spacing, quad_segs=2), shapely.STRtree(shapes)
    # A point just outside every district goes to the nearest one.
    for v in np.flatnonzero(chosen < 0):
        if len(closest := tree.query_nearest(units[v], max_distance=max(2 * half_spacing[v], 1e-9))):
            chosen[v], doubtful[v] = closest[0], True
    district, unit = shapely.STRtree(surroundings).query(shapes, predicate="intersects")
    doubtful[unit[district != chosen[unit]]] = True
    placed = np.flatnonzero(chosen >= 0)
    parts = csr_array((np.ones(len(placed)), (placed, chosen[placed])), shape=(len(units), len(shapes)))
    # A district that lies among the points but holds none gets a token part of the nearest unit, so that it is refused
    # as too small, and not left out as off the map.
    lost = np.setdiff1d(
        np.flatnonzero(shapely.intersects(shapes, shapely.convex_hull(shapely.multipoints(points)))), chosen
    )
    which, nearest = shapely.STRtree(units).query_nearest(shapes[lost], all_matches=False)
    parts = parts + csr_array((np.full(len(which), 0.1), (nearest, lost[which])), shape=parts.shape)
    return parts, doubtful, shapely.buffer(units, 2 * half_spacing, quad_segs=2)


def _with_necks(parts: csr_array, units: Shapes, shapes: Shapes, graph: Graph) -> csr_array:
    """Add back the necks: overlaps that were dropped as slivers, but that join the pieces of a district."""
    neighbours, by_district, necks = adjacency(graph), parts.tocsc(), set[tuple[int, int]]()
    tree = shapely.STRtree(units)
    for district, shape in enumerate(shapes):
        members = by_district.indices[by_district.indptr[district] : by_district.indptr[district + 1]]
        if len(members) < 2 or len(pieces := pieces_of(neighbours, members)) < 2:
            continue
        for polygon in shapely.get_parts(shape):
            touched = tree.query(polygon, predicate="intersects")
            touched = touched[shapely.area(shapely.intersection(polygon, units[touched])) > 0]
            in_polygon = [piece for piece in pieces if np.isin(piece, touched).any()]
            for index in range(1, len(in_polygon)):
                start, goal = in_polygon[index], np.concatenate(in_polygon[:index])
                between = np.setdiff1d(np.union1d(touched, members), np.append(start, goal))
                # The district's own units cost almost nothing, so the path adds as few others as it can.
                link = cheapest_link(neighbours, start, goal, between, np.where(np.isin(between, members), 1e-6, 1))
                necks |= {(unit, district) for unit in ([] if link is None else np.setdiff1d(link, members).tolist())}
    rows, columns = np.array(sorted(necks), np.int64).reshape(-1, 2).T
    # A neck gets a token area, which is too small to affect anything but connection.
    return parts + csr_array((np.full(len(rows), 1e-9 * parts.data.min()), (rows, columns)), shape=parts.shape)
