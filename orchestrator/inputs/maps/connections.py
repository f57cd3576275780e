"""Change which units are neighbours (bridge islands, drop edges), and name the units involved in messages."""

import re
import shlex
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, did_you_mean, plural, some
from cyclewalk.core.graph import Floats, Graph, connected_components
from cyclewalk.orchestrator.inputs.columns import Caution, Columns, labels_of, with_provenance
from cyclewalk.orchestrator.inputs.maps.roles import are_row_numbers, county_column, degrees, look_like_degrees
from cyclewalk.orchestrator.inputs.settings import ReadOptions

_NAME_TITLE = re.compile(r"namelsad_?\d*|((prec(inct)?|pct|vtd|ward|unit)_?)?name_?\d*", re.IGNORECASE)
_CODE_TITLE = re.compile(r"(prec(inct)?|pct|vtd(st)?|ward)_?(id|code|no|num)?_?\d*", re.IGNORECASE)
_MAX_LISTED = 10  # components or bridges listed in a message
_SMALL_COMPONENT = 32  # units; larger components get a search tree of their own in `_shortest_links`
EdgeMask = NDArray[np.bool_]


def with_naming(graph: Graph) -> Graph:
    """Record which columns give a unit's name and county, so that messages can show more than its id."""
    id_col, is_numbered = graph.provenance.get("id_col"), are_row_numbers(graph.ids)
    titles = sorted(filter(_NAME_TITLE.fullmatch, graph.columns), key=len, reverse=True)
    titles += filter(_CODE_TITLE.fullmatch, graph.columns) if is_numbered else []
    name = None if id_col in titles and not is_numbered else next((t for t in titles if t != id_col), None)
    if name is None and not is_numbered:
        return graph
    naming = {role: column for role, column in (("name", name), ("county", county_column(graph))) if column}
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
    points = degrees(Columns.of_nodes(graph))
    return None if points is None else points[units]


def find_unit(graph: Graph, text: str, subject: str) -> int:
    """Find the unit with this id, or else with this name, which may be written COUNTY/NAME."""
    if text in graph.ids:
        return graph.ids.index(text)
    naming = {role: labels_of(graph.columns[name]) for role, name in graph.provenance.get("naming", {}).items()}
    names = naming.get("name", np.array([], dtype=object))
    full = naming["county"] + "/" + names if len(naming) == 2 else names
    named = [v for v, both in enumerate(zip(names, full, strict=True)) if text.casefold() in map(str.casefold, both)]
    if len(named) == 1:
        return named[0]
    if named:
        raise InputError(f"{subject} names {text!r}, which could be {some(list(map(graph.name_node, named[:5])))}.")
    hint = did_you_mean(text, [*graph.ids[:20_000], *names[:20_000]]) or f" Its ids are like {some(graph.ids, 3)}."
    raise InputError(f"{subject} names {text!r}, which is not a unit of the graph.{hint}")


@dataclass(frozen=True)
class Component:
    nodes: int
    population: float
    ids: list[str]  # the first few


def components(graph: Graph) -> list[Component]:
    """List the graph's connected components, largest first."""
    labels = graph.components()
    sizes, people = np.bincount(labels), np.bincount(labels, graph.population)
    members, starts = np.argsort(labels, kind="stable"), np.cumsum(sizes) - sizes
    first_ids = ([graph.ids[v] for v in members[s : s + min(size, 5)]] for s, size in zip(starts, sizes, strict=True))
    pieces = map(Component, sizes.tolist(), people.tolist(), first_ids)
    return sorted(pieces, key=lambda piece: -piece.nodes)


def refuse_islands(graph: Graph) -> None:
    pieces = components(graph)
    if len(pieces) == 1:
        return
    lines = []
    for piece in pieces[:_MAX_LISTED]:
        first, *others = map(graph.ids.index, piece.ids)
        names = piece.ids if piece is pieces[0] else [describe_unit(graph, first), *map(graph.name_node, others)]
        people = f", population {piece.population:,.0f}" if graph.population.any() else ""
        more = f" and {piece.nodes - len(names):,} more" if piece.nodes > len(names) else ""
        lines.append(f"  {plural(piece.nodes, 'unit')}{people}: {some(names)}{more}")
    if len(pieces) > _MAX_LISTED:
        lines.append(f"  and {len(pieces) - _MAX_LISTED:,} more components, none larger")
    remedy = "Join them with --bridge ID,ID, once for each new edge"
    lines.append(f"{remedy}, or with --bridge-nearest." if has_points(graph) else f"{remedy}.")
    if examples := _example_bridges(graph)[:_MAX_LISTED]:
        lines.append("The nearest links are:" if has_points(graph) else "For example, if a map shows them to be near:")
        for u, v in examples:
            flag = shlex.quote(format_edge((graph.ids[u], graph.ids[v])))
            lines.append(f"  --bridge {flag}  joins {graph.name_node(u)} and {graph.name_node(v)}")
    raise InputError("\n".join([f"The graph is not connected. It has {len(pieces):,} components:", *lines]))


def format_edge(pair: tuple[str, str]) -> str:
    """Write a pair of ids as it is typed after --bridge or --drop-edge."""
    return ",".join(f'"{end}"' if "," in end else end for end in pair)


def _example_bridges(graph: Graph) -> list[tuple[int, int]]:
    """Suggest bridges: the shortest or, with no coordinates, one from each island to its county's mainland."""
    if has_points(graph):
        return _nearest_bridges(graph, [])
    if (column := county_column(graph)) is None:
        return []
    labels, county = graph.components(), graph.regions(column)
    mainland, examples = labels == np.bincount(labels).argmax(), []
    firsts = np.unique(labels, return_index=True)[1]
    for unit in firsts[~mainland[firsts]][:_MAX_LISTED].tolist():
        if len(near := np.flatnonzero(mainland & (county == county[unit]))):
            examples.append((unit, int(near[np.abs(near - unit).argmin()])))
    return examples


def has_points(graph: Graph) -> bool:
    """Whether every unit has coordinates, in columns x and y."""
    columns = [graph.columns.get(axis) for axis in "xy"]
    return all(c is not None and c.dtype.kind == "f" and (np.abs(c) < 1e100).all() for c in columns)


def add_bridges(graph: Graph, options: ReadOptions) -> Graph:
    """Add the edges that the options ask for. They have no length, and are listed in the provenance."""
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
    """Find the shortest set of links between units' points that connects the graph (Boruvka's algorithm)."""
    labels = connected_components(graph.nodes, np.concatenate([graph.edges, np.array(given, np.int64).reshape(-1, 2)]))
    if not labels.any():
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
    """Find the shortest link from each component but the largest to any other."""
    from scipy.spatial import KDTree

    all_points = KDTree(points)
    order = np.argsort(labels, kind="stable")
    groups = sorted(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), key=len)
    links = []
    for members in groups[:-1]:
        if len(members) <= _SMALL_COMPONENT:
            # One more point than the component has, so at least one is outside it.
            distance, nearest = all_points.query(points[members], k=len(members) + 1)
            distance[labels[nearest] == labels[members[0]]] = np.inf
        else:
            outside = np.flatnonzero(labels != labels[members[0]])
            distance, among = KDTree(points[outside]).query(points[members], k=[1])
            nearest = outside[among]
        row, rank = np.unravel_index(distance.argmin(), distance.shape)
        u, v = sorted((int(members[row]), int(nearest[row, rank])))
        links.append((float(distance[row, rank]), u, v))
    return links


def with_parts(graph: Graph, options: ReadOptions) -> Graph:
    """Note the units whose shapes are several polygons. With --main-parts, drop the edges of their lesser parts.

    A unit's lesser parts are all but its largest. `shapes._lesser_parts` lists the edges that only they make.
    """
    parts = graph.provenance.get("parts")
    if parts is None and options.main_parts:
        raise InputError("--main-parts needs the map's shapes: a shapefile, GeoPackage or GeoJSON.")
    if not parts or not parts["units"]:
        return graph
    several = np.isin(np.arange(graph.nodes), parts["units"])
    # Each edge (u, v) is compared as the one number u * nodes + v.
    lesser = np.isin(graph.edges @ (graph.nodes, 1), [u * graph.nodes + v for u, v in parts["edges"]])
    fact = f"The map has {plural(several.sum(), 'unit')} in several parts: {graph.name_nodes(several)}."
    if not lesser.any():
        return with_provenance(graph, [fact])
    if not options.main_parts:
        risk = (
            f"Some units are in several parts, and their lesser parts make {plural(lesser.sum(), 'pair')} of "
            "neighbours, so a district may be connected in the graph and not on the ground. A run with --main-parts "
            "leaves those pairs out."
        )
        return with_provenance(graph, [fact, Caution(risk)])
    needed = _edges_to_keep(graph, lesser)
    fact += f" Dropped {plural((lesser & ~needed).sum(), 'edge')} that only their lesser parts make."
    if needed.any():
        fact += f" Kept {needed.sum():,} that the map needs to be connected: {graph.name_edges(needed)}."
    return with_provenance(without_edges(graph, lesser & ~needed), [fact])


def _edges_to_keep(graph: Graph, dropped: EdgeMask) -> EdgeMask:
    """Select the fewest of the dropped edges that must stay to avoid a new island, longest borders first."""
    from scipy.cluster.hierarchy import DisjointSet

    pieces = connected_components(graph.nodes, graph.edges[~dropped])
    joined, needed = DisjointSet(range(pieces.max() + 1)), np.zeros_like(dropped)
    length = graph.geometry.length if graph.geometry else np.zeros(len(dropped))
    for edge in sorted(np.flatnonzero(dropped), key=lambda edge: -length[edge]):
        needed[edge] = joined.merge(*pieces[graph.edges[edge]])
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
