"""Drop the edges that --drop-edge names, that --drop-edge-file lists, or that cross a --drop-border."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Graph, connected_components
from cyclewalk.core.terms.borders import plain_label
from cyclewalk.orchestrator.inputs.columns import find, labels_of, suggestion, with_provenance
from cyclewalk.orchestrator.inputs.maps.connections import EdgeMask, describe_unit, find_unit, without_edges
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.inputs.rules.derived import Derived, with_derived
from cyclewalk.orchestrator.inputs.rules.rows import UnitFinder
from cyclewalk.orchestrator.inputs.settings import ALL_OTHERS, ReadOptions, parse_border
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, cell, read_sheet

_MAX_LISTED = 100  # dropped edges listed in a note


def drop_edges(graph: Graph, options: ReadOptions) -> Graph:
    """Drop the edges that the options name. A bridge stays, even across a dropped border."""
    notes: list[str] = []
    files, details = {}, []
    dropped_by_flag: dict[str, EdgeMask] = {}
    if options.drop_edge:
        flag = "--drop-edge"
        pairs = [(flag, find_unit(graph, u, flag), find_unit(graph, v, flag)) for u, v in options.drop_edge]
        dropped_by_flag[flag] = edges = _edges_between(graph, pairs)
        details.append(f"{plural(edges.sum(), 'pair')} named one by one ({graph.name_edges(edges)})")
    if options.drop_edge_file is not None:
        sheet = read_sheet(options.drop_edge_file, options, notes)
        dropped_by_flag["--drop-edge-file"] = edges = _edges_between(graph, _listed_pairs(sheet, graph))
        files["drop_edge_file"] = sheet.sha256
        details.append(f"{plural(edges.sum(), 'pair')} listed in {sheet.name}")
    bridges = _bridges(graph, options) if options.drop_border else np.zeros(len(graph.edges), bool)
    crossings = np.zeros_like(bridges)  # the bridges that cross a dropped border
    for text in options.drop_border:
        edges, words = _border(graph, text)
        dropped_by_flag["--drop-border"] = dropped_by_flag.get("--drop-border", False) | (edges & ~bridges)
        crossings |= edges & bridges
        details.append(f"{plural((edges & ~bridges).sum(), 'pair')} {words}")
    if not dropped_by_flag:
        return graph
    dropped = np.any(list(dropped_by_flag.values()), axis=0)
    _refuse_new_islands(graph, dropped, " with ".join(dropped_by_flag))
    summary = (
        "Some places that touch on the map do not count as neighbours, so a district cannot be joined across them "
        f"({plural(dropped.sum(), 'pair')} of units)."
    )
    detail = f"They are {'; '.join(details)}."
    if kept := [" and ".join(map(graph.name_node, ends)) for ends in graph.edges[crossings & ~dropped].tolist()]:
        summary += f" That leaves {plural(len(kept), 'crossing')} open."
        detail += f" These count as neighbours across such a border: {'; '.join(kept)}."
    named = [f"{graph.ids[u]} - {graph.ids[v]}" for u, v in graph.edges[dropped]]
    notes.append(f"Dropped {plural(len(named), 'edge')}: {some(named, _MAX_LISTED)}.")
    graph = with_provenance(without_edges(graph, dropped), dropped_edges=graph.edges[dropped].tolist())
    return with_derived(graph, Derived(summary, detail, files=files), notes=notes)


def _edges_between(graph: Graph, pairs: Iterable[tuple[str, int, int]]) -> EdgeMask:
    """Mark the edge of each (subject, unit, unit), and refuse a pair that the graph's file does not join.

    `subject` begins the error message, and says where the pair came from, such as "Line 3 of edges.csv".
    """
    file_edges = len(graph.edges) - len(graph.provenance.get("bridges", ()))  # the file's edges come before the bridges
    edge_of = {frozenset(ends): edge for edge, ends in enumerate(graph.edges[:file_edges].tolist())}
    chosen = np.zeros(len(graph.edges), bool)
    for subject, u, v in pairs:
        if (edge := edge_of.get(frozenset((u, v)))) is None:
            neighbours = [graph.ids[end] for end in graph.edges[(graph.edges == u).any(axis=1)].ravel() if end != u]
            raise InputError(
                f"{subject} names {graph.name_node(u)} and {graph.name_node(v)}, which are not neighbours in the "
                f"graph's file. The first has these: {some(neighbours, 12) or 'none'}."
            )
        chosen[edge] = True
    return chosen


def _listed_pairs(sheet: Sheet, graph: Graph) -> list[tuple[str, int, int]]:
    """Read a table's two columns of units as (subject, unit, unit). Leading rows that name no unit are headings."""
    finder = UnitFinder(graph)
    columns = finder.columns_of(sheet)
    if len(columns) != 2:
        raise InputError(
            f"{sheet.name} needs exactly two columns of units, one for each end of an edge, and has {len(columns)}. "
            f"The map's ids are like {some(graph.ids, 3)}."
        )
    first = next(i for i, row in enumerate(sheet.rows) if any(finder.knows(cell(row, j)) for j in columns))
    pairs = []
    for row, line in zip(sheet.rows[first:], sheet.lines[first:], strict=True):
        subject = f"Line {line:,} of {sheet.name}"
        u, v = (finder.find(cell(row, j), subject) for j in columns)
        pairs.append((subject, u, v))
    return pairs


def _bridges(graph: Graph, options: ReadOptions) -> EdgeMask:
    """Mark the bridges that were added, and the edges that --bridge names and the map already had."""
    chosen = np.arange(len(graph.edges)) >= len(graph.edges) - len(graph.provenance.get("bridges", ()))
    for pair in options.bridge:
        chosen |= np.isin(graph.edges, [find_unit(graph, end, "A bridge") for end in pair]).all(axis=1)
    return chosen


def _border(graph: Graph, text: str) -> tuple[EdgeMask, str]:
    """Mark the edges between the two sides of a border, and say in words where they are."""
    title, *sides = parse_border(text)
    if (column := find(title, graph.columns) if title else county_column(graph)) is None:
        raise InputError(
            f"--drop-border {text} needs a column of regions, and no counties were found. Write COLUMN=A,B."
        )
    labels = labels_of(graph.columns[column])
    side_a, side_b = (_units_in(side, labels, column) for side in sides)
    side_a, side_b = (~side_b if sides[0] == ALL_OTHERS else side_a), (~side_a if sides[1] == ALL_OTHERS else side_b)
    if (both := side_a & side_b).any():
        raise InputError(f"--drop-border {text} has {some(sorted(set(labels[both])))} on both sides. Choose one.")
    u, v = graph.edges.T
    if not (edges := (side_a[u] & side_b[v]) | (side_a[v] & side_b[u])).any():
        touching = {*labels[v[side_a[u] & ~side_a[v]]], *labels[u[side_a[v] & ~side_a[u]]]} - {""}
        raise InputError(
            f"--drop-border {text} names regions of {column!r} that do not touch. The first side touches these: "
            f"{some(sorted(touching), 12) or 'none'}."
        )
    names = [
        "the rest of the map" if side == ALL_OTHERS else f"{column} {', '.join(sorted(set(labels[units])))}"
        for side, units in zip(sides, (side_a, side_b), strict=True)
    ]
    return edges, f"with one unit in {names[0]} and the other in {names[1]}"


def _units_in(side: str, labels: NDArray[np.object_], column: str) -> NDArray[np.bool_]:
    """Mark the units of the regions A+B+..., or none for `*`. Case and leading zeros matter only to break a tie."""
    known, chosen = set(labels) - {""}, []
    names = [side] if side in known else [name.strip() for name in side.split("+")]  # a label may itself hold a +
    for name in [] if side == ALL_OTHERS else names:
        alike = [label for label in known if plain_label(label).casefold() == plain_label(name).casefold()]
        if name not in known and len(alike) != 1:
            hint = suggestion(name, sorted(known), 12)
            raise InputError(f"--drop-border names {name!r}, which is not a region of column {column!r}.{hint}")
        chosen.append(name if name in known else alike[0])
    return np.isin(labels, chosen)


def _refuse_new_islands(graph: Graph, dropped: EdgeMask, flags: str) -> None:
    """Refuse to drop edges if that would disconnect the two ends of one. The message names the smaller side."""
    component = connected_components(graph.nodes, graph.edges[~dropped])
    if separated := [ends for ends in component[graph.edges[dropped]] if ends[0] != ends[1]]:
        island = np.flatnonzero(component == min(separated[0], key=np.bincount(component).__getitem__))
        raise InputError(
            f"{flags} would cut off {plural(len(island), 'unit')} from the rest of the map: "
            f"{some([describe_unit(graph, unit) for unit in island[:5].tolist()])}. Keep one of those edges, or add "
            "another with --bridge ID,ID."
        )
