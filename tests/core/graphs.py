"""Small graphs for the tests."""

import networkx as nx
import numpy as np

from cyclewalk.core.graph import Geometry, Graph


def grid(rows, columns=None):
    """Unit squares with one person each."""
    columns = columns or rows
    g = nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns), ordering="sorted")
    nodes, edges = len(g), np.array(g.edges)
    geometry = Geometry(np.ones(nodes), np.array([4.0 - g.degree[v] for v in range(nodes)]), np.ones(len(edges)))
    return Graph(tuple(map(str, range(nodes))), edges, np.ones(nodes), geometry)


def papers_grid():
    """The paper's 4x4 grid. Its uneven edge lengths are also the edge column `weight`."""
    plain = grid(4)
    on_side, at_corner = (plain.geometry.boundary[plain.edges] >= least for least in (1, 2))
    length = np.select([at_corner.any(axis=1), on_side.all(axis=1), ~on_side.any(axis=1)], [2.0, 2.5, 3.0], 1.0)
    geometry = Geometry(plain.geometry.area, plain.geometry.boundary, length)
    return Graph(plain.ids, plain.edges, plain.population, geometry, edge_columns={"weight": length})


def irregular(nodes, seed, neighbours=3, empty=0.15, fractional=False):
    """Random points, each joined to its nearest: not planar as a rule, with unequal and zero populations."""
    rng = np.random.default_rng(seed)
    points = rng.random((nodes, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    g = nx.minimum_spanning_tree(nx.from_numpy_array(distance))
    g.add_edges_from((u, int(v)) for u in range(nodes) for v in np.argsort(distance[u])[1 : neighbours + 1])
    edges = np.array(g.edges)
    population = rng.integers(2, 10, nodes) * (rng.random(nodes) >= empty) / (10 if fractional else 1)
    population[0] += not population.any()
    geometry = Geometry(
        rng.uniform(0.5, 2, nodes),
        rng.uniform(0, 2, nodes) * (rng.random(nodes) < 0.5),
        rng.uniform(0.2, 1.5, len(edges)),
    )
    columns = {
        "county": np.array([f"county {int(2 * x)}{int(2 * y)}" for x, y in points], object),
        "town": np.array([f"town {int(5 * x)}" for x, _ in points], object),
        "dem": rng.uniform(0, 10, nodes),
        "rep": rng.uniform(0, 10, nodes),
    }
    edge_columns = {name: np.exp(rng.uniform(-1, 1, len(edges))) for name in ("alpha", "beta")}
    columns |= {
        "third": rng.uniform(0, 10, nodes),
        "group": population * rng.random(nodes),
        "incumbents": 1.0 * rng.poisson(0.4, nodes),
        "homes": 1.0 * np.isin(np.arange(nodes), (0, 1)),
        "old_plan": np.floor(3 * points[:, 1]),
        "community": np.where(points.sum(axis=1) < 0.7, "south", np.where(points[:, 0] > 0.7, "east", "")).astype("O"),
    }
    return Graph(tuple(f"{v:03}" for v in range(nodes)), edges, population, geometry, columns, edge_columns)


def drawn(**columns):
    """A grid with uneven people, votes and weights. Each column is drawn as rows of letters; a dot is a blank."""
    rows = next(iter(columns.values())).split()
    plain, rng = grid(len(rows), len(rows[0])), np.random.default_rng(0)
    labels = {
        name: np.array([letter.strip(".") for letter in "".join(picture.split())], object)
        for name, picture in columns.items()
    }
    votes = {name: rng.uniform(0, 10, plain.nodes) for name in ("dem", "rep")}
    weights = {name: np.exp(rng.uniform(-1, 1, len(plain.edges))) for name in ("alpha", "beta")}
    return Graph(plain.ids, plain.edges, 1.0 * rng.integers(2, 5, plain.nodes), plain.geometry, labels | votes, weights)
