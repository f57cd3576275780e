"""Maps that are not connected, and the bridges that join them."""

import itertools

import networkx as nx
import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.settings import ReadOptions

SPEC = ChainSpec(districts=2)


def archipelago(sizes, points=None):
    graph = nx.disjoint_union_all(nx.path_graph(size) for size in sizes)
    for node, data in graph.nodes(data=True):
        data |= {"pop": 10, "area": 1, "boundary_perim": 2}
        if points is not None:
            data["x"], data["y"] = points[node]
    nx.set_edge_attributes(graph, 3.0, "shared_perim")
    return graph


def test_islands_are_refused_with_their_sizes_populations_and_ids():
    with pytest.raises(InputError) as refusal:
        read_graph(archipelago([2, 7, 1]), spec=SPEC)
    assert str(refusal.value).splitlines()[1:] == [
        "  7 units, population 70: 2, 3, 4, 5, 6 and 2 more",
        "  2 units, population 20: 0, 1",
        "  1 unit, population 10: 9",
        "Join them with --bridge ID,ID, once for each new edge.",
    ]


def test_given_bridges_are_added_with_no_length_and_recorded():
    spec = ChainSpec(districts=2, alpha_col="shared_perim")
    graph = read_graph(archipelago([2, 2]), ReadOptions(bridge=["2, 1", (1, 2), "0,1"]), spec)
    assert graph.provenance["bridges"] == [["1", "2"]]
    assert graph.edges.tolist() == [[0, 1], [2, 3], [1, 2]]
    assert graph.geometry.length.tolist() == [3, 3, 0]
    assert graph.edge_weights("shared_perim").tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bridge": "0,99"}, "'99', which is not a unit"),
        ({"bridge": "0,0"}, "itself"),
        ({"bridge_nearest": True}, "x and y"),
    ],
)
def test_impossible_bridges_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_graph(archipelago([2, 2]), ReadOptions(**options))


@pytest.mark.parametrize("seed", range(3))
def test_nearest_bridges_are_the_shortest_that_connect_the_graph(seed):
    sizes = [50, 40, 5, 3, 1, 1, 1, 2]
    points = np.random.default_rng(seed).uniform(0, 1e4, (sum(sizes), 2))
    islands = archipelago(sizes, points)
    complete = nx.Graph()
    for u, v in itertools.combinations(islands, 2):
        complete.add_edge(u, v, weight=0 if islands.has_edge(u, v) else np.linalg.norm(points[u] - points[v]))
    expected = sorted(sorted(edge) for edge in nx.minimum_spanning_tree(complete).edges if not islands.has_edge(*edge))
    graph = read_graph(islands, ReadOptions(bridge_nearest=True), SPEC)
    assert graph.provenance["bridges"] == [[str(u), str(v)] for u, v in expected]


def test_nearest_bridges_cross_the_180th_meridian():
    islands = archipelago([2, 1], [(-150.5, 52.5), (-179.5, 52.5), (179.5, 52.5)])
    assert read_graph(islands, ReadOptions(bridge_nearest=True)).provenance["bridges"] == [["1", "2"]]
