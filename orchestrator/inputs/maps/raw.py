"""Read JSON and NetworkX graphs into a RawGraph, and reduce its edges to a simple undirected graph."""

import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column
from cyclewalk.orchestrator.inputs import settings
from cyclewalk.orchestrator.inputs.columns import text_of

# Some tools add a node that borders every unit on the edge of the state.
_OUTSIDE = "OUT_OF_STATE"
CONNECTIONS = "connections"  # the edge column in which CycleWalk.jl keeps weights; a missing weight is 1
_EXPECTED_FORMATS = (
    "Expected NetworkX adjacency or node-link JSON, a dictionary of each id's neighbours, GeoJSON, a "
    "shapefile or a GeoPackage."
)
# A file may list an edge twice, with its values rounded separately. They agree if within this relative tolerance.
_EDGE_TOLERANCE = 1e-6


@dataclass
class RawGraph:
    """A graph as its source has it, before its columns are parsed or its edges are repaired."""

    name: str  # what messages call the source
    format: str
    keys: list[str]  # what the source's edges call the nodes
    cells: dict[str, list[Any]]  # the nodes' unparsed values, by column
    ends: NDArray[np.int64]  # (listings, 2) indices into `keys`, as the source lists them, with loops and repeats
    edge_cells: dict[str, list[Any]]  # by column, with a value for each row of `ends`
    lists_both_ways: bool  # whether the format lists an edge once from each end
    details: dict[str, Any] = field(default_factory=dict)  # goes into the provenance


def from_records(
    name: str,
    format: str,
    keys: Sequence[Any],
    nodes: Sequence[Mapping[Any, Any]],
    pairs: Sequence[tuple[Any, Any]],
    edges: Sequence[Mapping[Any, Any]],
    notes: list[str],
    lists_both_ways: bool = False,
    structure: Collection[str] = (),
) -> RawGraph:
    """Build a RawGraph. `nodes` has the attributes of each of `keys`, and `edges` those of each of `pairs`.

    `structure` names the edge attributes that belong to the file's format, and so do not become columns.
    """
    settings.check_count(len(keys), settings.MAX_NODES, "nodes", name)
    settings.check_count(len(pairs) // 2 if lists_both_ways else len(pairs), settings.MAX_EDGES, "edges", name)
    texts = [text_of(key) for key in keys]
    if _OUTSIDE in texts or any(_OUTSIDE in pair for pair in pairs):
        kept = [i for i, text in enumerate(texts) if text != _OUTSIDE]
        texts, nodes = [texts[i] for i in kept], [nodes[i] for i in kept]
        inside = [i for i, pair in enumerate(pairs) if _OUTSIDE not in pair]
        pairs, edges = [pairs[i] for i in inside], [edges[i] for i in inside]
        notes.append(f"Left out the virtual node {_OUTSIDE}.")
    if not texts:
        raise InputError(f"{name} has no nodes.")
    check_ids(texts, f"The node ids of {name}")

    position = {text: i for i, text in enumerate(texts)}
    ends = np.fromiter((position.get(text_of(end), -1) for pair in pairs for end in pair), np.int64, 2 * len(pairs))
    if (ends < 0).any():
        unknown = list(dict.fromkeys(repr(text_of(pairs[i // 2][i % 2])) for i in np.flatnonzero(ends < 0).tolist()))
        raise InputError(f"{name} has edges to {len(unknown):,} ids that are not its nodes: {some(unknown)}.")
    cells, edge_cells = transpose(nodes, name), transpose(edges, name, structure)
    return RawGraph(name, format, texts, cells, ends.reshape(-1, 2), edge_cells, lists_both_ways)


def transpose(records: Sequence[Mapping[Any, Any]], name: str, without: Collection[str] = ()) -> dict[str, list[Any]]:
    """Turn records into columns. Keys that differ only by spaces around them merge, unless a record fills both."""
    keys = [key for key in dict.fromkeys(key for record in records for key in record) if key not in without]
    settings.check_table(len(records), len(keys), name)
    columns: dict[str, list[Any]] = {}
    for key in keys:
        title, cells = text_of(key), [record.get(key) for record in records]
        if title in columns:
            if any(a is not None and b is not None for a, b in zip(columns[title], cells, strict=True)):
                title = repr(key)
            else:
                cells = [b if a is None else a for a, b in zip(columns[title], cells, strict=True)]
        columns[title] = cells
    return columns


def check_ids(ids: Sequence[str], subject: str) -> None:
    """Refuse ids that are blank or repeated. `subject` begins the message, as in "The node ids of map.json"."""
    if missing := [i + 1 for i, text in enumerate(ids) if not text]:
        raise InputError(f"{subject} are missing for {plural(len(missing), 'unit')}, at positions {some(missing)}.")
    if len(set(ids)) < len(ids):
        repeated = [text for text, uses in Counter(ids).items() if uses > 1]
        raise InputError(f"{subject} must all differ, but {len(repeated):,} are repeated: {some(repeated)}.")


def from_networkx(graph: Any, notes: list[str]) -> RawGraph:
    listed = list(graph.edges(data=True))
    # GerryChain leaves each unit's shape on its node.
    nodes = [
        {key: value for key, value in data.items() if not hasattr(value, "__geo_interface__")}
        for _, data in graph.nodes(data=True)
    ]
    pairs, edges = [(u, v) for u, v, _ in listed], [data for _, _, data in listed]
    lists_both_ways = graph.is_directed()
    raw = from_records("the graph", "NetworkX", list(graph), nodes, pairs, edges, notes, lists_both_ways)
    raw.details = _graph_details(graph.graph)
    if isinstance(plane := graph.graph.get("plane"), dict) and plane.keys() == {"crs", "scale"}:
        raw.details["plane"] = plane  # the `shapes.Plane` of a graph that `cyclewalk.read_graph` returned
    return raw


def frame_cells(frame: Any) -> dict[str, list[Any]]:
    """Return the columns of a pandas table, with its index if that has a name, and without any shapes."""
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    return {
        text_of(title): column.astype(object).where(column.notna(), None).tolist()
        for title, column in frame.items()
        if column.dtype.name != "geometry"
    }


def _graph_details(attributes: Any) -> dict[str, Any]:
    """Pick `description` and `synthetic` from a graph's attributes, which may be a mapping or a list of pairs."""
    try:
        attributes = dict(attributes)
    except (TypeError, ValueError):
        return {}
    details: dict[str, Any] = {"synthetic": True} if attributes.get("synthetic") is True else {}
    if isinstance(attributes.get("description"), str):
        details["description"] = text_of(attributes["description"][:500])
    return details


def parse_json(text: str, name: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            for key, value in pairs:
                if value is not record[key] and value != record[key]:
                    raise InputError(f"{name} gives the key {key!r} twice in one object, with different values.")
        return record

    if text.lstrip()[:1] not in ("{", "["):
        raise InputError(f"{name} is not a graph: it starts with {text.lstrip()[:30]!r}. {_EXPECTED_FORMATS}")
    try:
        return json.loads(text, object_pairs_hook=without_repeats, strict=False)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        is_cut_short = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        raise InputError(
            f"{name} is not valid JSON at line {error.lineno:,}, column {error.colno:,}: {error.msg}."
            + (" The file seems to be cut short." if is_cut_short else "")
        ) from None
    except ValueError:
        raise InputError(f"{name} holds a number with thousands of digits.") from None


def from_json(document: Any, name: str, notes: list[str]) -> RawGraph:
    """Read NetworkX's adjacency or node-link form, or a dictionary of each id's neighbours."""
    if not isinstance(document, dict):
        raise InputError(f"{name} is a JSON list, not a graph. {_EXPECTED_FORMATS}")
    if _find_key(document, "nodes") is None:
        return _from_neighbours(document, name, notes)
    nodes = _records(document[_find_key(document, "nodes")], f"The nodes of {name}")
    keys = _pop_all(nodes, "id")
    if keys is None:
        keys = list(range(len(nodes)))
        notes.append('The nodes have no "id", so the edges were read as positions, counted from 0.')
    edge_keys = [key for form in ("adjacency", "links", "edges") if (key := _find_key(document, form))]
    filled_keys = [key for key in edge_keys if document[key]] or edge_keys[:1]
    if len(filled_keys) != 1:
        raise InputError(
            f'{name} must list its edges under one of "adjacency", "links" and "edges". It has: '
            f"{some(list(document), 10)}."
        )
    read = _from_adjacency if filled_keys[0].strip().lower() == "adjacency" else _from_links
    raw = read(document[filled_keys[0]], keys, nodes, name, notes)
    raw.details = _graph_details(document.get(_find_key(document, "graph")))
    return raw


def _from_adjacency(rows: Any, keys: list[Any], nodes: list[dict[str, Any]], name: str, notes: list[str]) -> RawGraph:
    if not isinstance(rows, list) or len(rows) != len(nodes) or not all(isinstance(row, list) for row in rows):
        raise InputError(f'The "adjacency" of {name} must hold one list for each of its {len(nodes):,} nodes.')
    edges = _records([entry for row in rows for entry in row], f"The neighbours in {name}")
    targets = _pop_all(edges, "id") or [None] * len(edges)  # `from_records` refuses ends that are None
    if any(CONNECTIONS in edge for edge in edges):
        edges = [{CONNECTIONS: 1} | edge for edge in edges]
    sources = [key for key, row in zip(keys, rows, strict=True) for _ in row]
    pairs = list(zip(sources, targets, strict=True))
    return from_records(
        name, "adjacency JSON", keys, nodes, pairs, edges, notes, lists_both_ways=True, structure=["key"]
    )


def _from_links(links: Any, keys: list[Any], nodes: list[dict[str, Any]], name: str, notes: list[str]) -> RawGraph:
    if isinstance(links, list) and all(isinstance(link, list) and len(link) == 2 for link in links):
        links = [{"source": source, "target": target} for source, target in links]
    edges = _records(links, f"The edges of {name}")
    sources, targets = _pop_all(edges, "source"), _pop_all(edges, "target")
    if sources is None or targets is None:
        raise InputError(f'Each edge of {name} needs a "source" and a "target".')
    pairs = list(zip(sources, targets, strict=True))
    return from_records(name, "node-link JSON", keys, nodes, pairs, edges, notes, structure=["key", "id"])


def _from_neighbours(document: dict[str, Any], name: str, notes: list[str]) -> RawGraph:
    if not document or not all(isinstance(row, list | dict) for row in document.values()):
        raise InputError(f"{name} is not a graph: its keys are {some(list(document)) or 'none'}. {_EXPECTED_FORMATS}")
    pairs = [(key, neighbour) for key, row in document.items() for neighbour in row]
    # NetworkX's dictionary of dictionaries holds each edge's attributes under the neighbour's id.
    edges: list[dict[str, Any]] = [
        row[neighbour] if isinstance(row, dict) and isinstance(row[neighbour], dict) else {}
        for row in document.values()
        for neighbour in row
    ]
    nodes: list[dict[str, Any]] = [{}] * len(document)
    return from_records(name, "neighbour dictionary", list(document), nodes, pairs, edges, notes, lists_both_ways=True)


def _find_key(record: dict[str, Any], wanted: str) -> Any:
    """Return the key `wanted` as `record` spells it, or None if it has no such key."""
    if wanted in record:
        return wanted
    return next((key for key in record if key.strip().lower() == wanted), None)


def _records(items: Any, subject: str) -> list[dict[str, Any]]:
    """Return a JSON list as a list of objects, reading a bare value as an id."""
    if not isinstance(items, list):
        raise InputError(f"{subject} must be a JSON list.")
    return [item if isinstance(item, dict) else {"id": item} for item in items]


def _pop_all(records: list[dict[str, Any]], wanted: str) -> list[Any] | None:
    """Remove one key from every record and return its values, or None if there are records and none has it."""
    values = [record.pop(wanted if wanted in record else _find_key(record, wanted), None) for record in records]
    return None if records and all(value is None for value in values) else values


def simplify(
    ends: NDArray[np.int64],
    columns: Mapping[str, Column],
    ids: Sequence[str],
    lists_both_ways: bool,
    notes: list[str],
) -> tuple[NDArray[np.int64], dict[str, Column]]:
    """Drop self-loops and merge repeated listings. Return each edge once, as (lower, higher), and the edge columns.

    The edges are sorted, so that a graph gives the same draws whatever format it was saved in.
    """
    loops = ends[:, 0] == ends[:, 1]
    if loops.any():
        looped = [ids[v] for v in np.unique(ends[loops, 0])]
        notes.append(f"Left out the self-loops of {plural(len(looped), 'unit')}: {some(looped)}.")
    codes = ends.min(axis=1) * len(ids) + ends.max(axis=1)  # one number for each edge, in either direction
    # Sort the listings by edge. Below, `starts` is where each edge's listings begin, and `listings` counts them.
    order = np.flatnonzero(~loops)
    order = order[np.argsort(codes[order], kind="stable")]
    if not len(order):
        return np.empty((0, 2), np.int64), {}
    codes, starts, listings = np.unique(codes[order], return_index=True, return_counts=True)
    edges = np.column_stack(np.divmod(codes, len(ids)))

    def note(chosen: NDArray[np.bool_], what: str) -> None:
        if chosen.any():
            named = [f"{ids[u]} - {ids[v]}" for u, v in edges[chosen][:3]]
            notes.append(f"{what} for {plural(chosen.sum(), 'edge')}, such as {some(named)}.")

    # For each edge, how many of its listings go from the lower node to the higher.
    forward = np.add.reduceat((ends[order, 0] < ends[order, 1]).astype(np.int64), starts)
    note(np.maximum(forward, listings - forward) > 1, "Repeated listings were merged")
    if lists_both_ways:
        note((forward == 0) | (forward == listings), "A one-way listing was read as going both ways")
    merged = {}
    for name, values in columns.items():
        merge = _merge_numbers if values.dtype.kind == "f" else _merge_texts
        merged[name], conflict = merge(values[order], starts)
        note(conflict, f"Column {name!r} was given different values, and so has none,")
    return edges, merged


def _merge_numbers(values: Column, starts: NDArray[np.intp]) -> tuple[Column, NDArray[np.bool_]]:
    """Merge each edge's listings, which begin at `starts`. Return the values, and a mask of those that conflict."""
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    # Halving keeps the difference of two huge values from overflowing.
    conflict = ~np.isnan(low) & ~np.isclose(low / 2, high / 2, rtol=_EDGE_TOLERANCE, atol=0)
    return np.where(conflict, np.nan, high), conflict


def _merge_texts(values: Column, starts: NDArray[np.intp]) -> tuple[Column, NDArray[np.bool_]]:
    given = [set(listed) - {""} for listed in np.split(values, starts[1:])]
    conflict = np.array([len(texts) > 1 for texts in given])
    return np.array([texts.pop() if len(texts) == 1 else "" for texts in given], dtype=object), conflict
