"""The graph of geographic units that plans divide, with its columns and regions."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, did_you_mean, plural, some

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# A column is either float64, with NaN for a missing value, or `str` objects, with "" for a missing value.
Column = NDArray[Any]

_MOST_HYPHENS = 12  # `difference` gives up on a term with more, since each doubles the ways to split it


@dataclass(frozen=True, eq=False)
class Geometry:
    """The areas and lengths that the isoperimetric ratio needs, in any one unit of length."""

    area: Floats  # of each node
    boundary: Floats  # each node's length along the outside of the map
    length: Floats  # each edge's shared border


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple undirected graph with its nodes in the input's order."""

    ids: tuple[str, ...]
    edges: Ints  # (edges, 2) node positions, each edge once, in either direction
    population: Floats
    geometry: Geometry | None = None
    columns: Mapping[str, Column] = field(default_factory=dict)
    edge_columns: Mapping[str, Column] = field(default_factory=dict)
    # JSON values: where the graph came from and what was done to it. Sampling never reads them.
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Compiled code checks no bounds, so no malformed graph may exist.
        n, m = len(self.ids), len(self.edges)
        if self.edges.shape != (m, 2) or (m and not 0 <= self.edges.min() <= self.edges.max() < n):
            raise InputError("Edges must be pairs of node positions.")
        low, high = self.edges.min(axis=1), self.edges.max(axis=1)
        if (low == high).any() or len(np.unique(low * n + high)) != m:
            raise InputError("The graph must have no self-loop and no repeated edge.")
        measures = {"population": (self.population, n)}
        if self.geometry is not None:
            measures["area"] = (self.geometry.area, n)
            measures["boundary length"] = (self.geometry.boundary, n)
            measures["edge length"] = (self.geometry.length, m)
        for name, (values, size) in measures.items():
            if values.shape != (size,) or not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(f"The graph needs {size:,} values of {name}, all finite and none negative.")
        for columns, size in ((self.columns, n), (self.edge_columns, m)):
            for name, values in columns.items():
                if values.shape != (size,):
                    raise InputError(f"Column {name!r} needs {size:,} values.")

    @property
    def nodes(self) -> int:
        return len(self.ids)

    def components(self) -> NDArray[np.int32]:
        """Return each node's connected component, numbered from 0."""
        return connected_components(self.nodes, self.edges)

    def with_dropped_edges(self) -> "Graph":
        """Return the map with the edges that a user's rule dropped put back, and with no geometry or edge columns."""
        if not (dropped := self.provenance.get("dropped_edges")):
            return self
        return replace(self, edges=np.concatenate([dropped, self.edges]), geometry=None, edge_columns={})

    def name_node(self, node: int) -> str:
        """Name a unit for a message: its id, then its name and county if the provenance gives their columns."""
        words = []
        for role, column in sorted(self.provenance.get("naming", {}).items(), reverse=True):  # name, then county
            value = self.columns[column][node] if column in self.columns else ""
            text = value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.15g}"
            if text:
                if role == "name":
                    words.append(f"{column} {text}" if text.isdigit() else f'"{text}"')
                else:
                    words.append(text if "county" in text.lower() else f"county {text}")
        return f"{self.ids[node]} ({' of '.join(words)})" if words else self.ids[node]

    def name_nodes(self, chosen: NDArray[np.bool_]) -> str:
        nodes = np.flatnonzero(chosen).tolist()
        return some([*map(self.name_node, nodes[:5]), *nodes[5:]])  # `some` only counts those after the fifth

    def name_edges(self, chosen: NDArray[np.bool_]) -> str:
        return some([f"{self.ids[u]} - {self.ids[v]}" for u, v in self.edges[chosen]])

    def counts(self, name: str, signed: bool = False) -> Floats:
        """Return a node column of votes or people, checked to be finite and, unless `signed`, not negative."""
        values = _numeric(self.columns, name, "node")
        bad = ~(np.isfinite(values) & (signed | (values >= 0)))
        if bad.any():
            units = plural(bad.sum(), "unit")
            raise InputError(f"Column {name!r} is missing or negative for {units}: {self.name_nodes(bad)}.")
        return values

    def edge_weights(self, name: str) -> Floats:
        """Return an edge column of weights, checked to be complete, finite and above zero."""
        values = _numeric(self.edge_columns, name, "edge")
        bad = ~(np.isfinite(values) & (values > 0))
        if bad.any():
            raise InputError(
                f"Edge weights must be above zero, but column {name!r} is missing, zero or negative for "
                f"{plural(bad.sum(), 'edge')}: {self.name_edges(bad)}."
            )
        return values

    def regions(self, name: str) -> Ints:
        """Number the labels of a node column from 0, in sorted order. A unit with no label gets -1."""
        values = _column(self.columns, name, "node")
        labelled = ~np.isnan(values) if values.dtype.kind == "f" else values != ""
        codes = np.full(self.nodes, -1)
        codes[labelled] = np.unique(values[labelled], return_inverse=True)[1]
        return codes


def connected_components(nodes: int, edges: Ints) -> NDArray[np.int32]:
    """Return each node's connected component, numbered from 0."""
    from scipy.sparse import coo_array, csgraph

    adjacency = coo_array((np.ones(len(edges), np.int8), edges.T), shape=(nodes, nodes))
    return csgraph.connected_components(adjacency, directed=False)[1]


def first_of_each_part(label: Ints, edges: Ints) -> Ints:
    """Return the first unit of each connected part that is left when only edges within a `label` are kept."""
    part = connected_components(len(label), edges[np.equal(*label[edges.T])])
    return np.unique(part, return_index=True)[1]


def difference(term: str, known: Collection[str]) -> list[str]:
    """Split `a-b-c` into column names. A term that cannot be split is returned as one column.

    A name may itself hold a hyphen, so the `known` names decide, and the longest match wins.
    """
    folded = {name.casefold() for name in known}

    def split_into_columns(pieces: list[str]) -> list[str] | None:
        for end in range(len(pieces), 0, -1):
            if (first := "-".join(pieces[:end]).strip()).casefold() in folded:
                if end == len(pieces):
                    return [first]
                if rest := split_into_columns(pieces[end:]):
                    return [first, *rest]
        return None

    return (term.count("-") <= _MOST_HYPHENS and split_into_columns(term.split("-"))) or [term]


def amounts(graph: Graph, terms: Iterable[str]) -> Floats:
    """Add up `terms` for each unit. A term is a column or a difference of columns."""
    total = np.zeros(graph.nodes)
    for term in terms:
        for position, column in enumerate(difference(term, graph.columns)):
            counts = graph.counts(column, signed=True)
            total += -counts if position else counts
    return total


def edges_within(graph: Graph, *columns: str) -> NDArray[np.bool_]:
    """Mark the edges whose ends share a value, not a blank one, in every one of `columns`."""
    inside = np.ones(len(graph.edges), bool)
    for column in columns:
        one_end, other_end = graph.regions(column)[graph.edges.T]
        inside &= (one_end == other_end) & (one_end >= 0)
    return inside


def edge_depths(graph: Graph, columns: Sequence[str]) -> Ints:
    """Count, for each edge, how many levels of these nested columns have a region that contains it."""
    depth = np.zeros(len(graph.edges), np.int64)
    for level in range(len(columns)):
        depth += edges_within(graph, *columns[: level + 1])
    return depth


def connected_regions(graph: Graph, columns: Sequence[str]) -> Ints:
    """Number each unit's region of the last column, within the regions of the columns before it.

    A region is connected, so a county in two parts is two regions. A region of one unit cannot be split, and gets -1.
    """
    component = connected_components(graph.nodes, graph.edges[edges_within(graph, *columns)])
    has_several_units = np.bincount(component) > 1
    return np.where(has_several_units, np.cumsum(has_several_units) - 1, -1)[component]


def extra_pieces(region: Ints, plan: NDArray[Any]) -> int:
    """Count a plan's pieces minus the regions. A piece is all of one district in one region."""
    pieces = np.unique((region * (int(plan.max()) + 1) + plan)[region >= 0])
    return len(pieces) - len(np.unique(region[region >= 0]))


def broken_pieces(graph: Graph, region: Ints, plan: NDArray[Any]) -> Ints:
    """Return one unit from each extra part of a disconnected piece, or nothing if every piece is connected."""
    # Give each piece a number, and each unit in no region a number of its own.
    piece = np.where(region >= 0, region * (int(plan.max()) + 1) + plan, -1 - np.arange(graph.nodes))
    firsts = first_of_each_part(piece, graph.edges)
    return np.delete(firsts, np.unique(piece[firsts], return_index=True)[1])  # drop each piece's first part


def label_of(graph: Graph, column: str, unit: int) -> str:
    """Format a unit's value in `column` for a message."""
    value = graph.columns[column][unit]
    return repr(value) if isinstance(value, str) else "''" if np.isnan(value) else f"{value:.15g}"


def _column(columns: Mapping[str, Column], name: str, kind: str) -> Column:
    if name not in columns:
        hint = did_you_mean(name, columns) or f" It has: {some(list(columns), 20) or 'none'}."
        raise InputError(f"The graph has no {kind} column {name!r}.{hint}")
    return columns[name]


def _numeric(columns: Mapping[str, Column], name: str, kind: str) -> Floats:
    values = _column(columns, name, kind)
    if values.dtype.kind not in "fiu":
        raise InputError(f"The {kind} column {name!r} holds text, not numbers: {some(list(values), 3)}.")
    return np.asarray(values, np.float64)
