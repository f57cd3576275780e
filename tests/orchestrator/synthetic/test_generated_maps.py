"""Synthetic states and lattices, and the `generate` command."""

import json
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import connected_components
from cyclewalk.core.legality import plan_faults
from cyclewalk.core.population import balance
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.inspection import workable_deviation
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.synthetic.graphs import square_lattice, triangular_lattice, write_graph
from cyclewalk.orchestrator.synthetic.state import synthetic_state

MAKERS = {
    "state": lambda: synthetic_state(300, 1),
    "square": lambda: square_lattice(4, 5),
    "triangular": lambda: triangular_lattice(5, 4),
    "triangular, even rows": lambda: triangular_lattice(4, 3),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_the_geometry_is_that_of_the_outlines(kind):
    shapely = pytest.importorskip("shapely")
    graph = MAKERS[kind]()
    shapes, geometry = shapely.from_wkt(graph.columns["outline"]), graph.geometry
    shared = np.bincount(graph.edges.ravel(), np.repeat(geometry.length, 2))
    # Outlines are rounded, to about a thousandth of a unit's width.
    np.testing.assert_allclose(geometry.area, shapely.area(shapes), rtol=3e-3)
    np.testing.assert_allclose(geometry.boundary + shared, shapely.length(shapes), rtol=3e-3)
    assert geometry.boundary.sum() == pytest.approx(shapely.union_all(shapes).length, rel=3e-3)
    assert shapely.intersects(*shapes[graph.edges.T]).all()


@pytest.mark.parametrize("name", ["graph.json", "graph.json.gz"])
def test_a_written_graph_reads_back_the_same_and_says_it_is_synthetic(tmp_path, name):
    graph = synthetic_state(100)
    write_graph(graph, tmp_path / name)
    back = read_graph(tmp_path / name)
    assert back.ids == graph.ids
    np.testing.assert_array_equal(back.edges, graph.edges)
    np.testing.assert_array_equal(back.geometry.length, graph.geometry.length)
    assert graph.columns
    for column in graph.columns:
        np.testing.assert_array_equal(back.columns[column], graph.columns[column])
    assert back.provenance["synthetic"]
    assert "synthetic" in back.provenance["notes"][0]


def test_a_state_is_a_function_of_its_seed():
    first, again, other = (synthetic_state(100, seed).columns["dem"].tolist() for seed in (3, 3, 4))
    assert first == again != other


@pytest.mark.parametrize(("nodes", "seed"), [(20, 0), (20, 1), (57, 2), (400, 3), (2_500, 0)])
def test_a_state_hangs_together(nodes, seed):
    graph = synthetic_state(nodes, seed)
    assert len(set(graph.ids)) == nodes
    assert not graph.components().any()
    for column in ("county", "town"):
        region = graph.regions(column)
        inside = graph.edges[np.equal(*region[graph.edges.T])]
        assert connected_components(nodes, inside).max() == region.max() > 0
    assert len(set(zip(graph.columns["town"], graph.columns["county"], strict=True))) == len(set(graph.columns["town"]))
    pop, vap, bvap, dem, rep = map(graph.counts, ("pop", "vap", "bvap", "dem", "rep"))
    assert ((bvap <= vap) & (dem + rep <= vap) & (vap <= pop)).all()


def test_cities_have_small_precincts_and_their_own_politics():
    graph = synthetic_state()
    small, large = np.split(np.argsort(graph.geometry.area), [250, -250])[::2]
    share = graph.counts("dem") / (graph.counts("dem") + graph.counts("rep"))
    assert graph.geometry.area[large].mean() > 20 * graph.geometry.area[small].mean()
    assert share[small].mean() > 0.6 > 0.5 > share[large].mean()


def test_lattices_have_the_right_neighbours():
    assert nx.is_isomorphic(nx.Graph(square_lattice(4, 5).edges.tolist()), nx.grid_2d_graph(4, 5))
    assert Counter(np.bincount(triangular_lattice(6).edges.ravel()).tolist())[6] == 16


@pytest.mark.parametrize("side", [4, 6, 8, 16])
def test_the_suggested_bounds_are_the_papers(side):
    graph = square_lattice(side)
    bounds = balance(graph, ChainSpec(districts=5, pop_dev=workable_deviation(graph, 5)))
    assert (bounds.lowest, bounds.highest) == (side**2 // 5, side**2 // 5 + 1)


@pytest.mark.parametrize("make", [lambda: synthetic_state(3), lambda: square_lattice(0), lambda: square_lattice(10**6)])
def test_impossible_sizes_are_refused(make):
    with pytest.raises(InputError, match="5,000,000"):
        make()


def test_generate_writes_a_graph_that_networkx_reads_and_a_legal_plan(cli, tmp_path):
    words = ["generate", "state", "--nodes", 200, "--out", tmp_path / "s.json"]
    assert cli(*words, "--districts", 4, "--plan-out", tmp_path / "p.csv").exit_code == 0
    graph = read_graph(tmp_path / "s.json")
    assert nx.adjacency_graph(json.loads((tmp_path / "s.json").read_text())).number_of_edges() == len(graph.edges)
    assert plan_faults(graph, ChainSpec(districts=4), read_plan(tmp_path / "p.csv", graph).assignment) == []
    again = cli(*words, "--seed", 1)
    assert (again.exit_code, "--overwrite" in again.stderr) == (2, True)
    assert read_graph(tmp_path / "s.json").ids == graph.ids
