"""Find each unit's town or community from shapes, and each incumbent's unit from a point. Needs the geo extra."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Floats, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.inputs.maps.shapes import DEGREES, Layer, Plane, Shapes, outline_errors, polygons
from cyclewalk.orchestrator.inputs.plans.overlay import dissolve, project, unit_shapes


def _unit_shapes(graph: Graph, name: str) -> tuple[Shapes, Plane | None]:
    """Call `unit_shapes`, but with an error message that suits places and homes, not districts."""
    try:
        return unit_shapes(graph, name)
    except InputError:
        raise InputError(
            f"The map has no shapes or points on which to lay {name}. Join columns lon and lat with --attributes, or "
            "give a table of the units' ids."
        ) from None


def places_of_units(
    layer: Layer, labels: Column, graph: Graph, name: str, kind: str, notes: list[str]
) -> tuple[Column, str]:
    """Return the label of the place that each unit is in, or "", and a sentence that says how that was decided."""
    drawn = ~(shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes)) & (labels != "")
    if not drawn.any():
        raise InputError(f"{name} has no shape of a {kind}.")
    units, plane = _unit_shapes(graph, name)
    shapes = project(polygons(layer.shapes[drawn], labels[drawn].tolist(), name, notes=[]), layer, plane, name)
    names, places = dissolve(shapes, labels[drawn])
    # `place`, `unit` and `share` have one entry for each place and unit that meet. `share` is of the unit's area.
    place, unit = shapely.STRtree(units).query(places, predicate="intersects")
    if not len(unit):
        raise InputError(
            f"The shapes of {name} miss the map. They must be of the same state, and both files must state their "
            "coordinate systems, as a shapefile's .prj does."
        )
    share, area = np.ones(len(unit)), shapely.area(units)
    if area.any():
        is_partial = ~shapely.covers(places[place], units[unit])
        share[is_partial] = shapely.area(shapely.intersection(places[place[is_partial]], units[unit[is_partial]]))
        share[is_partial] /= area[unit[is_partial]]
        rule = f"the {kind} that covers most of its area, or to none if more of it is in none"
    else:
        on_border = shapely.touches(places[place], units[unit])  # such a point is shared, and goes to the first
        share[on_border] = 1 / np.bincount(unit)[unit[on_border]]
        rule = f"the {kind} that holds its point, as the map has no shapes"
    if (in_two_places := np.bincount(unit, share > 0.5, graph.nodes) > 1).any():
        v = int(in_two_places.argmax())
        raise InputError(
            f"In {name}, {some([repr(label) for label in names[place[(unit == v) & (share > 0.5)]]])} overlap at unit "
            f"{graph.name_node(v)}, but a unit can be in only one {kind}. Remove the overlaps, which affect "
            f"{plural(in_two_places.sum(), 'unit')}, or give one layer as --towns and the other as --communities."
        )
    # Find each unit's largest overlap, and keep it if it is larger than the share of the unit that is in no place.
    order = np.lexsort((place, -share, unit))
    largest = order[np.unique(unit[order], return_index=True)[1]]
    largest = largest[share[largest] > 1 - np.bincount(unit, share)[unit[largest]]]
    place_of_unit = np.full(graph.nodes, "", object)
    place_of_unit[unit[largest]] = names[place[largest]]
    if unused := sorted(set(names) - set(place_of_unit)):
        notes.append(f"These places of {name} are too small to win a unit, or lie off the map: {some(unused)}.")
    return place_of_unit, f" Each unit goes whole to {rule}."


def points_of(layer: Layer, name: str) -> Floats:
    if (others := (shapely.get_type_id(layer.shapes) != 0) | shapely.is_empty(layer.shapes)).any():  # 0 is a point
        raise InputError(f"Feature {others.argmax() + 1:,} of {name} is not a point. Give one point for each home.")
    return shapely.get_coordinates(layer.shapes)


def units_at(
    points: Floats, crs: str | None, labels: Sequence[str], graph: Graph, name: str, notes: list[str]
) -> tuple[Ints, str]:
    """Return each home's unit, and words that complete "Each is in the unit ...". A `crs` of None is guessed."""
    units, plane = _unit_shapes(graph, name)
    if plane is None and crs == DEGREES:
        raise InputError(f"{name} gives longitudes and latitudes, but the map has none. Give each home's unit instead.")
    # `project` reads only the coordinate system of the layer, so an empty layer will do.
    homes = project(shapely.points(points), Layer(units[:0], {}, crs, ""), plane, name)
    distance = np.array([shapely.distance(units, home) for home in homes])  # (homes, units)
    nearest, has_shapes = distance.argmin(axis=1), bool(shapely.area(units).any())
    # How far from its nearest unit a home may be, and still be on the map.
    reach = 2 * outline_errors(units) if has_shapes else _furthest_neighbour(units, graph)
    if (outside := distance.min(axis=1) > reach[nearest]).any():
        lost = [
            f"{labels[row]} at {points[row, 0]:.10g}, {points[row, 1]:.10g}" for row in np.flatnonzero(outside).tolist()
        ]
        raise InputError(
            f"{name} has homes that are off the map: {'; '.join(lost[:5])}. Check that the longitude and latitude are "
            "not swapped, and that a western longitude is negative, or give the home's unit instead."
        )
    if not has_shapes:
        risk = "The map has no shapes, so each incumbent is put in the unit whose point is nearest to the home."
        notes.append(Caution(f"{risk} That may be a neighbour of the true unit."))
        return nearest, "whose point is nearest to the home"
    # A home is in doubt unless exactly one unit is within its outline's error of it.
    if doubtful := [labels[row] for row in np.flatnonzero((distance <= reach / 2).sum(axis=1) != 1).tolist()]:
        notes.append(
            Caution(
                "The units' outlines are simplified, and these incumbents live so near a border that they may have "
                f"been put in a neighbouring unit: {some(doubtful, 20)}. A table of units would settle it."
            )
        )
    return nearest, "whose outline holds the home"


def _furthest_neighbour(points: Shapes, graph: Graph) -> NDArray[np.float64]:
    """Return each unit's distance to its furthest neighbour, which is about as far as the unit can reach."""
    longest = np.zeros(graph.nodes)
    np.maximum.at(longest, graph.edges.ravel(), np.repeat(shapely.distance(*points[graph.edges.T]), 2))
    return longest
