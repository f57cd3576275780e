"""Generate lattices and an example plan, and write graphs and plans to files that other tools read."""

import csv
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import check_integer
from cyclewalk.core.graph import Column, Floats, Geometry, Graph
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.destination import open_text
from cyclewalk.orchestrator.inputs.graph import SYNTHETIC_NOTE
from cyclewalk.orchestrator.inputs.settings import MAX_NODES, check_count

# A map with more units than this gets no outlines. Each unit is then a few pixels wide, and a point serves as well.
MAX_OUTLINED = 20_000
DRAWS = 500  # `example_plan` chooses among this many
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def square_lattice(rows: int, columns: int | None = None) -> Graph:
    """Make a grid of unit squares with one person each. Without `columns`, there are as many as rows."""
    node = _node_grid(rows, columns)
    row, column = np.divmod(node.ravel(), node.shape[1])
    edges = [_pairs(node[:, :-1], node[:, 1:]), _pairs(node[:-1], node[1:])]
    return _lattice("square", node, np.column_stack([column, row]).astype(np.float64), edges, sides=4)


def triangular_lattice(rows: int, columns: int | None = None) -> Graph:
    """Make a grid of hexagons one unit apart, with one person each. Odd rows are shifted by half a unit."""
    node = _node_grid(rows, columns)
    row, column = np.divmod(node.ravel(), node.shape[1])
    edges = [
        _pairs(node[:, :-1], node[:, 1:]),
        _pairs(node[:-1], node[1:]),
        _pairs(node[:-1:2, 1:], node[1::2, :-1]),  # from an even row to the next row, one column back
        _pairs(node[1:-1:2, :-1], node[2::2, 1:]),  # from an odd row to the next row, one column on
    ]
    centres = np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])
    return _lattice("triangular", node, centres, edges, sides=6)


def _node_grid(rows: int, columns: int | None) -> NDArray[np.int64]:
    """Check the lattice's size, and return its node numbers by (row, column)."""
    columns = rows if columns is None else columns
    check_integer("rows", rows, 1, MAX_NODES)
    check_integer("columns", columns, 2 if rows == 1 else 1, MAX_NODES)  # a map needs two units
    check_count(rows * columns, MAX_NODES, "nodes", "That lattice")
    return np.arange(rows * columns).reshape(rows, columns)


def _pairs(these: NDArray[np.int64], those: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.column_stack([these.ravel(), those.ravel()])


def _lattice(kind: str, node: NDArray[np.int64], centres: Floats, parts: list[NDArray[np.int64]], sides: int) -> Graph:
    """Make a graph of regular polygons whose centres are one unit apart. `parts` are its edges, in groups."""
    edges, (rows, width) = np.concatenate(parts), node.shape
    side = 1.0 if sides == 4 else 1 / np.sqrt(3)
    degree = np.bincount(edges.ravel(), minlength=node.size)
    area = sides * side / 4  # each side is the base of a triangle of height 1/2
    geometry = Geometry(np.full(node.size, area), (sides - degree) * side, np.full(len(edges), side))
    columns: dict[str, Column] = {
        "name": np.array([f"r{r}c{c}" for r in range(rows) for c in range(width)], dtype=object),
        "pop": np.ones(node.size),
        "x": centres[:, 0],
        "y": centres[:, 1],
    }
    if node.size <= MAX_OUTLINED:
        angles = (2 * np.arange(sides) + 1) * np.pi / sides
        corners = np.column_stack([np.cos(angles), np.sin(angles)]) / (2 * np.cos(np.pi / sides))
        columns["outline"] = np.array([outline(centre + corners, digits=3) for centre in centres], dtype=object)
    return labelled_graph(f"Synthetic {rows} by {width} {kind} lattice", "name", edges, geometry, columns)


def outline(corners: Iterable[Floats], digits: int) -> str:
    """Return a polygon as WKT (well-known text), with this many decimal places."""
    points = [f"{x:.{digits}f} {y:.{digits}f}" for x, y in corners]
    return f"POLYGON (({', '.join([*points, points[0]])}))"


def labelled_graph(
    description: str, id_col: str, edges: NDArray[np.int64], geometry: Geometry, columns: dict[str, Column]
) -> Graph:
    """Assemble a generated graph, with the standard geometry columns and a label that says it is synthetic."""
    # Sort the edges as reading a file does, so that this graph and its saved file give the same draws.
    edges = np.sort(edges, axis=1).astype(np.int64)
    order = np.lexsort((edges[:, 1], edges[:, 0]))
    geometry = Geometry(geometry.area, geometry.boundary, geometry.length[order])
    columns = columns | {
        "area": geometry.area,
        "boundary_node": (geometry.boundary > 0).astype(np.float64),
        "boundary_perim": geometry.boundary,
    }
    provenance = {
        "synthetic": True,
        "description": description,
        "format": "generated",
        "id_col": id_col,
        "pop_col": "pop",
        "notes": [SYNTHETIC_NOTE],
    }
    lengths = {"shared_perim": geometry.length}
    return Graph(tuple(columns[id_col]), edges[order], columns["pop"], geometry, columns, lengths, provenance)


def example_plan(graph: Graph, spec: ChainSpec) -> NDArray[np.unsignedinteger[Any]]:
    """Return a legal plan. If there are votes, it is the draw of a short chain with the lowest median `dem` share."""
    from cyclewalk.core.chain import Chain

    chain = Chain(graph, spec.resolved(graph.nodes), index=0)
    if "dem" not in graph.columns:
        return chain.plan()
    dem, rep = graph.counts("dem"), graph.counts("rep")

    def median_share(plan: NDArray[Any]) -> float:
        return float(np.median(np.bincount(plan, dem) / np.bincount(plan, dem + rep)))

    best = chain.plan()
    while chain.draws < DRAWS:
        best = min([best, *chain.advance(steps=50_000, max_draws=DRAWS).plans], key=median_share)
    return best


def write_graph(graph: Graph, path: str | os.PathLike[str]) -> None:
    """Write `graph` and its columns as NetworkX adjacency JSON, gzipped if `path` ends in .gz."""
    # The file's node keys are plain numbers if a column holds the units' ids, and otherwise the ids themselves.
    keys: Any = range(graph.nodes) if graph.provenance.get("id_col") in graph.columns else graph.ids
    graph_attributes = [[key, graph.provenance[key]] for key in ("synthetic", "description") if key in graph.provenance]
    nodes, edges = _json_columns(graph.columns), _json_columns(graph.edge_columns)
    # An edge is listed at both ends. Encode its attributes once, with no closing brace, then add each neighbour's id.
    openings = [f"{_encode(dict(zip(edges, row, strict=True)))[:-1]}," for row in zip(*edges.values(), strict=True)]
    neighbours: list[list[str]] = [[] for _ in keys]
    encoded_keys = [_encode(key) for key in keys]
    for opening, (u, v) in zip(openings or ["{"] * len(graph.edges), graph.edges.tolist(), strict=True):
        neighbours[u].append(f'{opening}"id":{encoded_keys[v]}}}')
        neighbours[v].append(f'{opening}"id":{encoded_keys[u]}}}')
    records = (dict(zip([*nodes, "id"], row, strict=True)) for row in zip(*nodes.values(), keys, strict=True))
    with open_text(Path(path), [".gz"]) as file:
        file.write(f'{{"directed":false,"multigraph":false,"graph":{_encode(graph_attributes)},"nodes":[\n')
        file.write(",\n".join(map(_encode, records)))
        file.write('\n],"adjacency":[\n')
        file.write(",\n".join(f"[{','.join(row)}]" for row in neighbours))
        file.write("\n]}\n")


def write_plan(graph: Graph, assignment: NDArray[np.integer[Any]], path: str | os.PathLike[str]) -> None:
    with open_text(Path(path), [".gz"]) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([graph.provenance.get("id_col") or "id", "District"])
        writer.writerows(zip(graph.ids, (assignment.astype(np.int64) + 1).tolist(), strict=True))


def _json_columns(columns: Mapping[str, Column]) -> dict[str, list[Any]]:
    """Convert columns to lists for JSON: non-finite values become None, and a column of whole numbers becomes ints."""
    converted = {}
    for name, column in columns.items():
        if column.dtype.kind != "f":
            converted[name] = column.tolist()
        elif not np.isfinite(column).all():
            converted[name] = np.where(np.isfinite(column), column.astype(object), np.array(None)).tolist()
        elif name == "boundary_node":
            converted[name] = column.astype(bool).tolist()
        else:
            whole = (column % 1 == 0).all() and (np.abs(column) < 2**53).all()
            converted[name] = (column.astype(np.int64) if whole else column).tolist()
    converted.pop("id", None)  # the file format uses this key itself
    return converted
