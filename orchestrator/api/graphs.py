"""Graphs for Python users, who get NetworkX graphs that they can change and hand to `run`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from cyclewalk.core.graph import Column, Graph
from cyclewalk.orchestrator.inputs import graph as reading
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.validation import parse_group
from cyclewalk.orchestrator.synthetic import graphs, state

if TYPE_CHECKING:
    import networkx


def read_graph(path: Any, **options: Any) -> "networkx.Graph":
    """Any file or GeoDataFrame that `run` reads, as a NetworkX graph with unit ids as nodes.

    The keywords are the options of `run` for reading the graph.
    """
    return to_networkx(reading.read_graph(path, parse_group(ReadOptions, options)))


def synthetic_state(nodes: int = 2_500, seed: int = 0) -> "networkx.Graph":
    """An invented state of about ten million people, with cities, counties, towns, votes and geometry.

    Its columns include `pop`, `county`, `town`, `dem`, `rep`, `vap` and `bvap`. Towns nest in counties.
    """
    return to_networkx(state.synthetic_state(nodes, seed))


def square_lattice(rows: int, columns: int | None = None) -> "networkx.Graph":
    """Unit squares with one person each."""
    return to_networkx(graphs.square_lattice(rows, columns))


def triangular_lattice(rows: int, columns: int | None = None) -> "networkx.Graph":
    """Hexagons with one person each."""
    return to_networkx(graphs.triangular_lattice(rows, columns))


def to_networkx(graph: Graph) -> "networkx.Graph":
    import networkx

    edge_columns = dict(graph.edge_columns)
    if graph.geometry is not None and "length_col" in graph.provenance:
        edge_columns[graph.provenance["length_col"]] = graph.geometry.length  # includes added bridges
    converted = networkx.Graph()
    converted.graph.update(graph.provenance)
    converted.add_nodes_from(zip(graph.ids, _records(graph.columns, graph.nodes), strict=True))
    ends = ((graph.ids[u], graph.ids[v]) for u, v in graph.edges.tolist())
    records = _records(edge_columns, len(graph.edges))
    converted.add_edges_from((u, v, record) for (u, v), record in zip(ends, records, strict=True))
    return converted


def _records(columns: Mapping[str, Column], count: int) -> Iterator[dict[str, Any]]:
    lists = {name: column.tolist() for name, column in columns.items()}
    return ({name: cells[row] for name, cells in lists.items()} for row in range(count))
