"""The graph of geographic units that plans divide, with its columns and regions."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, did_you_mean, some

# MERGED: The graph of geographic units that plans divide.
Floats = NDArray[np.float64]
# Float64 with NaN where a value is missing, or objects that are all `str` with "" where one is.
Column = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Geometry:
    """What the isoperimetric ratio needs, in any one unit of length."""

    area: Floats
    boundary: Floats  # each node's length along the outside of the map
    length: Floats  # each edge's shared border


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple undirected graph with its nodes in the input's order."""

    ids: tuple[str, ...]
    edges: NDArray[np.int64]  # (edges, 2) node positions, each edge once, in either direction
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
        amounts = {"population": (self.population, n)}
        if self.geometry is not None:
            amounts["area"] = (self.geometry.area, n)
            amounts["boundary length"] = (self.geometry.boundary, n)
            amounts["edge length"] = (self.geometry.length, m)
        for name, (values, size) in amounts.items():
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
        """Each node's connected component, numbered from 0."""
        return connected_components(self.nodes, self.edges)

    def name_node(self, node: int) -> str:
        """Its id, and then its name and county if the provenance gives their columns."""
        words = []
        for role, column in sorted(self.provenance.get("naming", {}).items(), reverse=True):
            value = self.columns[column][node] if column in self.columns else ""
            if text := value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.15g}":
                if role == "name":
                    words.append(f"{column} {text}" if text.isdigit() else f'"{text}"')
                else:
                    words.append(text if "county" in text.lower() else f"county {text}")
        return f"{self.ids[node]} ({' of '.join(words)})" if words else self.ids[node]

    def name_nodes(self, chosen: NDArray[np.bool_]) -> str:
        nodes = np.flatnonzero(chosen).tolist()
        return some([*map(self.name_node, nodes[:5]), *nodes[5:]])

    def name_edges(self, chosen: NDArray[np.bool_]) -> str:
        return some([f"{self.ids[u]} - {self.ids[v]}" for u, v in self.edges[chosen]])

    def counts(self, name: str) -> Floats:
        """A node column of votes or people: complete, finite and never negative."""
        values = _numeric(self.columns, name, "node")
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            raise InputError(f"Column {name!r} is missing or negative for {bad.sum():,} units: {self.name_nodes(bad)}.")
        return values

    def edge_weights(self, name: str) -> Floats:
        """An edge column of weights: complete, finite and above zero."""
        values = _numeric(self.edge_columns, name, "edge")
        bad = ~(np.isfinite(values) & (values > 0))
        if bad.any():
            raise InputError(
                f"Edge weights must be above zero, but column {name!r} is missing, zero or negative for "
                f"{bad.sum():,} edges: {self.name_edges(bad)}."
            )
        return values

    def regions(self, name: str) -> NDArray[np.int64]:
        """A node column of labels, numbered from 0 in sorted order; -1 for a unit with no label."""
        values = _column(self.columns, name, "node")
        labelled = ~np.isnan(values) if values.dtype.kind == "f" else values != ""
        codes = np.full(self.nodes, -1)
        codes[labelled] = np.unique(values[labelled], return_inverse=True)[1]
        return codes


def connected_components(nodes: int, edges: NDArray[np.int64]) -> NDArray[np.int32]:
    from scipy.sparse import coo_array, csgraph

    adjacency = coo_array((np.ones(len(edges), np.int8), edges.T), shape=(nodes, nodes))
    return csgraph.connected_components(adjacency, directed=False)[1]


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


# MERGED: Sums and differences of node columns. A name may hold a hyphen, so only the graph can tell which is meant.
_MOST_HYPHENS = 12  # each doubles the readings to try


def difference(term: str, known: Collection[str]) -> list[str]:
    """The columns of `a-b-c`. The longest known name wins, and a term that cannot be read is one column."""
    folded = {name.casefold() for name in known}

    def readings(pieces: list[str]) -> list[str] | None:
        for end in range(len(pieces), 0, -1):
            if (first := "-".join(pieces[:end]).strip()).casefold() in folded:
                if end == len(pieces):
                    return [first]
                if rest := readings(pieces[end:]):
                    return [first, *rest]
        return None

    return (term.count("-") <= _MOST_HYPHENS and readings(term.split("-"))) or [term]


def amounts(graph: Graph, terms: Iterable[str]) -> Floats:
    """Each unit's sum of `terms`."""
    total = np.zeros(graph.nodes)
    for term in terms:
        for place, column in enumerate(difference(term, graph.columns)):
            total += -graph.counts(column) if place else graph.counts(column)
    return total


# MERGED: Regions that districts keep whole, and the pieces that a plan cuts them into.
Ints = NDArray[np.int64]


def edges_within(graph: Graph, *columns: str) -> NDArray[np.bool_]:
    """The edges whose ends share a value, not a blank one, in every one of `columns`."""
    inside = np.ones(len(graph.edges), bool)
    for column in columns:
        one, other = graph.regions(column)[graph.edges.T]
        inside &= (one == other) & (one >= 0)
    return inside


def edge_depths(graph: Graph, columns: Sequence[str]) -> Ints:
    """How many of these nested columns' regions hold each edge."""
    depth = np.zeros(len(graph.edges), np.int64)
    for level in range(len(columns)):
        depth += edges_within(graph, *columns[: level + 1])
    return depth


def connected_regions(graph: Graph, columns: Sequence[str]) -> Ints:
    """Each unit's region of the last column, within those of the columns before it.

    A region is connected, so a county in two parts is two. A unit that is a region alone is never split, and has -1.
    """
    component = connected_components(graph.nodes, graph.edges[edges_within(graph, *columns)])
    several = np.bincount(component) > 1
    return np.where(several, np.cumsum(several) - 1, -1)[component]


def extra_pieces(region: Ints, plan: NDArray[Any]) -> int:
    """Pieces less regions. A piece is all of one district in one region."""
    cells = np.unique((region * (int(plan.max()) + 1) + plan)[region >= 0])
    return len(cells) - len(np.unique(region[region >= 0]))


def broken_pieces(graph: Graph, region: Ints, plan: NDArray[Any]) -> Ints:
    """One unit of each part of a piece beyond its first. Empty if every piece is connected."""
    cell = np.where(region >= 0, region * (int(plan.max()) + 1) + plan, -1 - np.arange(graph.nodes))
    part = connected_components(graph.nodes, graph.edges[np.equal(*cell[graph.edges.T])])
    firsts = np.unique(part, return_index=True)[1]
    return np.delete(firsts, np.unique(cell[firsts], return_index=True)[1])


def label_of(graph: Graph, column: str, unit: int) -> str:
    """A unit's value as a message shows it."""
    value = graph.columns[column][unit]
    return repr(value) if isinstance(value, str) else "''" if np.isnan(value) else f"{value:.15g}"
