"""Other people's files, against the totals that their publishers or the census give."""

import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.core.legality import plan_faults
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.inspection import inspect_graph
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from tests.orchestrator.inputs.sample_town import table
from tests.shared_data import shared_file

WILD = {
    "gerrymandria.json": (64, 64, None),
    "PA_nodelink_graph_with_data.json": (9_059, 12_702_379, None),
    "IA_counties.json": (99, 3_046_355, None),
    "HI_vtd_rook.json": (344, 1_360_301, "4 components"),
    "DE_vtd_queen.json": (436, 897_934, None),
    "graph_Harris.json": (1_835, 6_902_882, None),
    "NC_graph.json": (2_666, None, "No column is named like a population"),
    "ia_county_with_enacted_2020.zip": (99, 3_190_369, None),
    "DenverCo_precincts2020_orig.zip": (356, None, "No column is named like a population"),
    "ks_ellis_county_vtd.gpkg": (43, 28_934, None),
}


def named_edges(graph):
    return {frozenset((graph.ids[u], graph.ids[v])) for u, v in graph.edges.tolist()}


@pytest.mark.parametrize("name", WILD)
def test_each_wild_file_gives_its_totals_or_the_cause(name):
    nodes, population, cause = WILD[name]
    path = shared_file(f"data/wild/{name}")
    found = inspect_graph(str(path), ReadOptions())
    assert (found.nodes, found.population, len(found.problems)) == (nodes, population, cause is not None)
    if cause:
        with pytest.raises(InputError, match=cause):
            read_graph(path, spec=ChainSpec(districts=2))


def test_the_iowa_shapefile_has_the_adjacency_of_the_iowa_graph_and_the_census_areas():
    shapes = read_graph(shared_file("data/wild/ia_county_with_enacted_2020.zip"))
    assert named_edges(shapes) == named_edges(read_graph(shared_file("data/wild/IA_counties.json")))
    assert len(shapes.edges) == 222
    np.testing.assert_allclose(shapes.geometry.area, shapes.counts("ALAND20") + shapes.counts("AWATER20"), rtol=1e-4)


def test_harris_keeps_its_zeros_and_its_geometry():
    graph = read_graph(shared_file("data/wild/graph_Harris.json"), spec=ChainSpec(districts=2, iso_weight=1))
    assert "0050002" in graph.ids


def test_rhode_island_is_connected_as_downloaded_and_agrees_with_its_tables():
    path, spec = shared_file("data/wild/Geojson_RI.v06.zip"), ChainSpec(districts=2, whole="county")
    tables = [shared_file(f"data/wild/{kind}_Data_RI.v06.zip") for kind in ("Demographic", "Election")]
    for graph in (read_graph(path, spec=spec), read_graph(path, ReadOptions(attributes=tables), spec)):
        assert (graph.nodes, graph.population.sum(), len(set(graph.columns["county"]))) == (423, 1_097_379, 5)
    for column in ("E_20_PRES_Dem", "V_20_VAP_Black"):
        assert graph.counts(column).tolist() == read_graph(path).counts(column).tolist()


def test_south_carolina_as_downloaded_is_the_assembled_graph():
    graph, assembled = (
        read_graph(shared_file(f"data/{n}")) for n in ("wild/Geojson_SC.v06.zip", "graphs/SC_2020_vtd.json")
    )
    assert named_edges(graph) == named_edges(assembled)
    assert dict(zip(graph.ids, graph.population, strict=True)) == dict(
        zip(assembled.ids, assembled.population, strict=True)
    )


def test_alarms_table_brings_its_elections():
    options = ReadOptions(attributes=shared_file("data/tables/nc_2020_vtd.csv"))
    found = inspect_graph(str(shared_file("data/graphs/NC_2020_vtd.json")), options, 14)
    assert (found.elections["gov_16"], found.problems) == (["gov_16_dem_coo", "gov_16_rep_mcc"], [])
    assert "--pop-dev 0.005 --whole county" in found.command


def test_a_neighbour_dictionary_and_a_table_make_the_same_state(save):
    whole = read_graph(shared_file("data/graphs/NC_2020_vtd.json"))
    people = save(table(["GEOID20", "pop"], whole.ids, whole.population), "people.csv")
    joined = read_graph(shared_file("data/wild/NC_graph.json"), ReadOptions(attributes=people))
    assert (joined.population.sum(), len(joined.edges)) == (10_439_388, 7_529)
    assert named_edges(joined) == named_edges(whole)


@pytest.mark.parametrize(
    ("plan_file", "graph_file", "districts", "deviation", "connected"),
    [
        ("NC_2022_Congress_Official_Proxy", "NC_2020_vtd", 14, 0.0046, True),
        ("NC_2022_Upper_Official_Proxy", "NC_2020_vtd", 50, 0.0574, True),
        ("SC_2022_Congress_Official_Proxy", "SC_2020_vtd", 7, 0.0025, True),
        ("SC_2022_Upper_Official_Proxy", "SC_2020_vtd", 46, None, False),
        ("44_RI_CD116", "RI_2010_block_noperim", 2, 0, None),
    ],
)
def test_each_public_plan_joins_to_its_state(plan_file, graph_file, districts, deviation, connected):
    graph = read_graph(shared_file(f"data/graphs/{graph_file}.json"))
    plan = read_plan(shared_file(f"data/plans/{plan_file}.csv"), graph)
    people = np.bincount(plan.assignment, graph.population)
    assert len(plan.labels) == len(people) == districts
    if deviation is not None:
        assert np.abs(people / people.mean() - 1).max() == pytest.approx(deviation, abs=5e-5)
    if connected is not None:
        assert (not plan_faults(graph, ChainSpec(districts=districts, pop_dev=0.5), plan.assignment)) == connected
