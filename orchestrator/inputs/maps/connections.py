"""Change which units are neighbours, refuse a map that is not connected, and name units in messages.

An island is a connected component other than the largest. A bridge is an edge that is added, usually to join an island.
Bridges are always the last rows of `graph.edges`, and `provenance["bridges"]` lists them.
"""

import re
import shlex
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, did_you_mean, plural, some
from cyclewalk.core.graph import Floats, Graph, connected_components
from cyclewalk.orchestrator.inputs.columns import Caution, Columns, labels_of, with_provenance
from cyclewalk.orchestrator.inputs.maps.roles import are_row_numbers, county_column, lon_lat_of, look_like_degrees
from cyclewalk.orchestrator.inputs.settings import ReadOptions

_NAME_TITLE = re.compile(r"namelsad_?\d*|((prec(inct)?|pct|vtd|ward|unit)_?)?name_?\d*", re.IGNORECASE)
_CODE_TITLE = re.compile(r"(prec(inct)?|pct|vtd(st)?|ward)_?(id|code|no|num)?_?\d*", re.IGNORECASE)
_MAX_LISTED = 10  # components or bridges listed in a message
_SMALL_COMPONENT = 32  # units; for a larger component, `_shortest_links` builds a tree of the points outside it
EdgeMask = NDArray[np.bool_]


def with_naming(graph: Graph) -> Graph:
    """Record which columns give a unit's name and county, so that messages can show more than its id."""
    id_col, ids_are_numbers = graph.provenance.get("id_col"), are_row_numbers(graph.ids)
    # Prefer the longest title, such as NAMELSAD over NAME. A precinct's code helps only if the ids are row numbers.
    titles = sorted(filter(_NAME_TITLE.fullmatch, graph.columns), key=len, reverse=True)
    titles += filter(_CODE_TITLE.fullmatch, graph.columns) if ids_are_numbers else []
    ids_are_names = id_col in titles and not ids_are_numbers
    name_col = None if ids_are_names else next((t for t in titles if t != id_col), None)
    if name_col is None and not ids_are_numbers:
        return graph
    naming = {role: column for role, column in (("name", name_col), ("county", county_column(graph))) if column}
    return replace(graph, provenance={**graph.provenance, "naming": naming})


def describe_unit(graph: Graph, unit: int) -> str:
    """Describe a unit by its id and name, and by its latitude and longitude if they are known."""
    point = _longitude_latitude(graph, [unit])
    if point is None or not np.isfinite(point).all():
        return graph.name_node(unit)
    return f"{graph.name_node(unit)} at {point[0, 1]:.4f}, {point[0, 0]:.4f}"


def _longitude_latitude(graph: Graph, units: list[int]) -> Floats | None:
    """Return the longitude and latitude of each of these units, or None if they are not known."""
    if plane := graph.provenance.get("plane"):
        try:
            from cyclewalk.orchestrator.inputs.maps.shapes import Plane
        except ImportError:
            return None
        return Plane(**plane).to_degrees(np.column_stack([graph.columns[axis][units] for axis in "xy"]))
    points = lon_lat_of(Columns.of_nodes(graph))
    return None if points is None else points[units]


def find_unit(graph: Graph, text: str, subject: str) -> int:
    """Return the index of the unit with this id, or else with this name, which may be written COUNTY/NAME.

    `subject` begins any error message, and says where the text came from, such as "A bridge".
    """
    if text in graph.ids:
        return graph.ids.index(text)
    naming = {role: labels_of(graph.columns[name]) for role, name in graph.provenance.get("naming", {}).items()}
    names = naming.get("name", np.array([], dtype=object))
    qualified = naming["county"] + "/" + names if len(naming) == 2 else names
    spellings = zip(names, qualified, strict=True)
    matches = [v for v, forms in enumerate(spellings) if text.casefold() in map(str.casefold, forms)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{subject} names {text!r}, which could be {some(list(map(graph.name_node, matches[:5])))}.")
    hint = did_you_mean(text, [*graph.ids[:20_000], *names[:20_000]]) or f" Its ids are like {some(graph.ids, 3)}."
    raise InputError(f"{subject} names {text!r}, which is not a unit of the graph.{hint}")


@dataclass(frozen=True)
class Component:
    nodes: int
    population: float
    ids: list[str]  # of its first five units


def components(graph: Graph) -> list[Component]:
    """List the graph's connected components, largest first."""
    labels = graph.components()
    sizes, people = np.bincount(labels), np.bincount(labels, graph.population)
    members, starts = np.argsort(labels, kind="stable"), np.cumsum(sizes) - sizes
    first_ids = ([graph.ids[v] for v in members[s : s + min(size, 5)]] for s, size in zip(starts, sizes, strict=True))
    unsorted = map(Component, sizes.tolist(), people.tolist(), first_ids)
    return sorted(unsorted, key=lambda component: -component.nodes)


def refuse_islands(graph: Graph) -> None:
    """Raise an InputError if the graph is not connected. It lists the components and suggests bridges."""
    by_size = components(graph)
    if len(by_size) == 1:
        return
    lines = []
    for group in by_size[:_MAX_LISTED]:
        first, *others = map(graph.ids.index, group.ids)
        names = group.ids if group is by_size[0] else [describe_unit(graph, first), *map(graph.name_node, others)]
        people = f", population {group.population:,.0f}" if graph.population.any() else ""
        more = f" and {group.nodes - len(names):,} more" if group.nodes > len(names) else ""
        lines.append(f"  {plural(group.nodes, 'unit')}{people}: {some(names)}{more}")
    if len(by_size) > _MAX_LISTED:
        lines.append(f"  and {len(by_size) - _MAX_LISTED:,} more components, none larger")
    remedy = "Join them with --bridge ID,ID, once for each new edge"
    lines.append(f"{remedy}, or with --bridge-nearest." if has_points(graph) else f"{remedy}.")
    if examples := _example_bridges(graph)[:_MAX_LISTED]:
        lines.append("The nearest links are:" if has_points(graph) else "For example, if a map shows them to be near:")
        for u, v in examples:
            flag = shlex.quote(format_edge((graph.ids[u], graph.ids[v])))
            lines.append(f"  --bridge {flag}  joins {graph.name_node(u)} and {graph.name_node(v)}")
    raise InputError("\n".join([f"The graph is not connected. It has {len(by_size):,} components:", *lines]))


def format_edge(pair: tuple[str, str]) -> str:
    """Write a pair of ids as it is typed after --bridge or --drop-edge."""
    return ",".join(f'"{end}"' if "," in end else end for end in pair)


def _example_bridges(graph: Graph) -> list[tuple[int, int]]:
    """Suggest the shortest bridges or, with no coordinates, one from each island to the mainland of its county."""
    if has_points(graph):
        return _nearest_bridges(graph, given=[])
    if (column := county_column(graph)) is None:
        return []
    labels, county = graph.components(), graph.regions(column)
    mainland, examples = labels == np.bincount(labels).argmax(), []
    first_units = np.unique(labels, return_index=True)[1]
    for unit in first_units[~mainland[first_units]][:_MAX_LISTED].tolist():
        if len(same_county := np.flatnonzero(mainland & (county == county[unit]))):
            nearest_in_file = int(same_county[np.abs(same_county - unit).argmin()])
            examples.append((unit, nearest_in_file))
    return examples


def has_points(graph: Graph) -> bool:
    """Whether every unit has coordinates, in columns x and y."""
    columns = [graph.columns.get(axis) for axis in "xy"]
    return all(c is not None and c.dtype.kind == "f" and (np.abs(c) < 1e100).all() for c in columns)


def add_bridges(graph: Graph, options: ReadOptions) -> Graph:
    """Add the bridges that the options ask for. Their length is 0, and their edge columns are blank."""
    notes: list[str] = []
    added = _given_bridges(graph, options, notes)
    if options.bridge_nearest:
        added += _nearest_bridges(graph, added)
    if not added:
        return with_provenance(graph, notes)
    named = [[graph.ids[u], graph.ids[v]] for u, v in added]
    notes.append(f"Added {plural(len(added), 'bridge')}: {some([' - '.join(pair) for pair in named])}.")
    columns = {}
    for name, column in graph.edge_columns.items():
        blank = np.full(len(added), np.nan if column.dtype.kind == "f" else "", column.dtype)
        columns[name] = np.concatenate([column, blank])
    geometry = graph.geometry
    if geometry is not None:
        geometry = replace(geometry, length=np.concatenate([geometry.length, np.zeros(len(added))]))
    edges = np.concatenate([graph.edges, np.array(added, np.int64)])
    graph = replace(graph, edges=edges, edge_columns=columns, geometry=geometry)
    return with_provenance(graph, notes, bridges=[*graph.provenance.get("bridges", []), *named])


def _given_bridges(graph: Graph, options: ReadOptions, notes: list[str]) -> list[tuple[int, int]]:
    added = set()
    for pair in options.bridge:
        u, v = sorted(find_unit(graph, unit, "A bridge") for unit in pair)
        if u == v:
            raise InputError(f"A bridge joins {pair[0]!r} to itself.")
        if np.isin(graph.edges, (u, v)).all(axis=1).any():
            notes.append(f"{pair[0]} and {pair[1]} are already neighbours, and need no bridge.")
        else:
            added.add((u, v))
    return sorted(added)


def _nearest_bridges(graph: Graph, given: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Find the shortest bridges that, with the `given` ones, connect the graph. This is Boruvka's algorithm."""
    labels = connected_components(graph.nodes, np.concatenate([graph.edges, np.array(given, np.int64).reshape(-1, 2)]))
    if not labels.any():  # every unit is in component 0
        return []
    if not has_points(graph):
        raise InputError(
            "--bridge-nearest needs coordinates for every unit, in columns x and y. Join them with "
            "--attributes, or give each bridge with --bridge ID,ID."
        )
    from scipy.cluster.hierarchy import DisjointSet

    points = _points(graph)
    joined = DisjointSet(range(labels.max() + 1))
    added = []
    while joined.n_subsets > 1:
        merged = np.array([joined[label] for label in range(labels.max() + 1)])[labels]
        for _, u, v in sorted(_shortest_links(points, merged)):
            if joined.merge(labels[u], labels[v]):
                added.append((u, v))
    return sorted(added)


def _points(graph: Graph) -> Floats:
    """Return the units' coordinates in a space where straight-line distances can be compared."""
    x, y = graph.columns["x"], graph.columns["y"]
    if not look_like_degrees(x, y):
        return np.column_stack([x, y])
    # On the sphere, so that Alaska's islands on both sides of the 180th meridian are near each other.
    east, north = np.radians(x), np.radians(y)
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _shortest_links(points: Floats, labels: NDArray[np.int64]) -> list[tuple[float, int, int]]:
    """For each component but the largest, return the shortest link to any other, as (distance, unit, unit)."""
    from scipy.spatial import KDTree

    all_points = KDTree(points)
    order = np.argsort(labels, kind="stable")
    groups = sorted(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), key=len)
    links = []
    for members in groups[:-1]:
        if len(members) <= _SMALL_COMPONENT:
            # Ask for one more point than the component has, so that at least one is outside it.
            distance, nearest = all_points.query(points[members], k=len(members) + 1)
            distance[labels[nearest] == labels[members[0]]] = np.inf
        else:
            outside = np.flatnonzero(labels != labels[members[0]])
            distance, among = KDTree(points[outside]).query(points[members], k=[1])  # a list keeps the results 2-D
            nearest = outside[among]
        row, rank = np.unravel_index(distance.argmin(), distance.shape)
        u, v = sorted((int(members[row]), int(nearest[row, rank])))
        links.append((float(distance[row, rank]), u, v))
    return links


def with_detached_parts_checked(graph: Graph, options: ReadOptions) -> Graph:
    """Warn of neighbours that touch only by a unit's detached part. With --main-parts, drop the edges between them.

    A unit's shape may be several polygons, or parts. The largest is its main part, and the rest are its lesser parts.
    A district that relies on an edge through a lesser part is connected in the graph, but may not be on the ground.
    """
    # Only a map that was read from shapes has this record. `shapes._lesser_parts` makes it and explains its keys.
    parts = graph.provenance.get("parts")
    if parts is None and options.main_parts:
        raise InputError("--main-parts needs the map's shapes: a shapefile, GeoPackage or GeoJSON.")
    if not parts or not parts["units"]:
        return graph
    is_multipart = np.isin(np.arange(graph.nodes), parts["units"])
    edge_codes = graph.edges @ (graph.nodes, 1)  # u * nodes + v for each edge (u, v), as `isin` cannot compare pairs
    lesser_edges = np.isin(edge_codes, [u * graph.nodes + v for u, v in parts["edges"]])
    note = f"The map has {plural(is_multipart.sum(), 'unit')} in several parts: {graph.name_nodes(is_multipart)}."
    if not lesser_edges.any():
        return with_provenance(graph, [note])
    if not options.main_parts:
        risk = (
            f"Some units are in several parts, and their lesser parts make {plural(lesser_edges.sum(), 'pair')} of "
            "neighbours, so a district may be connected in the graph and not on the ground. A run with --main-parts "
            "leaves those pairs out."
        )
        return with_provenance(graph, [note, Caution(risk)])
    kept = _edges_to_keep(graph, lesser_edges)
    dropped = lesser_edges & ~kept
    note += f" Dropped {plural(dropped.sum(), 'edge')} that only their lesser parts make."
    if kept.any():
        note += f" Kept {kept.sum():,} that the map needs to be connected: {graph.name_edges(kept)}."
    return with_provenance(without_edges(graph, dropped), [note])


def _edges_to_keep(graph: Graph, dropped: EdgeMask) -> EdgeMask:
    """Select the fewest of the dropped edges that must stay to avoid a new island, longest borders first."""
    from scipy.cluster.hierarchy import DisjointSet

    component = connected_components(graph.nodes, graph.edges[~dropped])
    joined, needed = DisjointSet(range(component.max() + 1)), np.zeros_like(dropped)
    length = graph.geometry.length if graph.geometry else np.zeros(len(dropped))
    for edge in sorted(np.flatnonzero(dropped), key=lambda edge: -length[edge]):
        needed[edge] = joined.merge(*component[graph.edges[edge]])  # True if the two were not yet joined
    return needed


def without_edges(graph: Graph, dropped: EdgeMask) -> Graph:
    """Remove edges. Each dropped border becomes outside boundary of both its units, so perimeters do not change."""
    geometry, columns = graph.geometry, dict(graph.columns)
    if geometry is not None:
        gained = np.bincount(graph.edges[dropped].ravel(), np.repeat(geometry.length[dropped], 2), graph.nodes)
        geometry = replace(geometry, boundary=geometry.boundary + gained, length=geometry.length[~dropped])
        if "boundary_col" in graph.provenance:
            columns[graph.provenance["boundary_col"]] = geometry.boundary
    edge_columns = {name: column[~dropped] for name, column in graph.edge_columns.items()}
    return replace(graph, edges=graph.edges[~dropped], geometry=geometry, columns=columns, edge_columns=edge_columns)
