"""Maps whose neighbours, sizes or votes would mislead, and the flags that mend them."""

import json

import numpy as np
import pytest
import shapely

import cyclewalk
from cyclewalk.core.errors import InputError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.inspection import inspect_graph
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from tests.orchestrator.inputs.sample_town import DEM, EDGES, IDS, POP, document
from tests.orchestrator.inputs.test_graphs import zipped

SPEC = ChainSpec(districts=2)


def perimeter(graph, members):
    inside = np.isin(np.arange(graph.nodes), members)
    return graph.geometry.boundary[inside].sum() + graph.geometry.length[np.not_equal(*inside[graph.edges.T])].sum()


def test_a_dropped_border_stays_in_the_perimeter(save, town):
    graph = read_graph(save(document()), ReadOptions(drop_edge=[f"{IDS[4]},{IDS[1]}", (IDS[0], IDS[1])]), SPEC)
    assert graph.edges.tolist() == [edge for edge in EDGES if edge not in ([1, 4], [0, 1])]
    assert perimeter(graph, [1, 2, 5]) == perimeter(town, [1, 2, 5])
    assert perimeter(read_graph(cyclewalk.read_graph(save(document()), drop_edge=f"{IDS[1]},{IDS[4]}")), [1, 2]) == 13


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (["01001,01006"], "not neighbours .* 01002, 01004"),
        (["01001,01001"], "not neighbours"),
        (["01001,1002"], "'1002', which is not a unit .*Did you mean '01002'"),
        (["01001,01002", "01004,01001"], "cut off 1 unit .*: 01001"),
    ],
)
def test_edges_that_cannot_be_dropped_are_refused(save, edges, message):
    with pytest.raises(InputError, match=message):
        read_graph(save(document()), ReadOptions(drop_edge=edges))


def download(save):
    """As Dave's Redistricting packs it: three precincts, the first with a scrap at the far end, and an island."""
    boxes = [[(0, 1), (3, 3.1)], [(1, 2)], [(2, 3)], [(5, 6)]]
    ids = ["44001000001", "44001000002", "44003000001", "44003000002"]
    features = []
    for place, (unit, spans) in enumerate(zip(ids, boxes, strict=True)):
        shape = shapely.union_all([shapely.box(-72 + a / 100, 41, -72 + b / 100, 41.01) for a, b in spans])
        datasets = {
            "T_10_CENS": {"Total": 90},
            "T_20_CENS": {"Total": 100},
            "E_20_PRES": {"Total": 50, "Dem": 10 + place, "Rep": 30},
        }
        properties = {"id": unit, "name": f"Ward {place}", "datasets": datasets}
        features.append({"type": "Feature", "properties": properties, "geometry": shape.__geo_interface__})
    around = {0: [1, 2], 1: [0, 2], 2: [0, 1, 3], 3: [2]}
    listed = {"OUT_OF_STATE": ids} | {ids[u]: [ids[v] for v in around[u]] for u in reversed(around)}
    shapes = {"type": "FeatureCollection", "features": features}
    return save(zipped({"RI.geojson": json.dumps(shapes), "RI_2020_graph.json": json.dumps(listed)}), "RI.zip")


def test_a_download_brings_its_columns_neighbours_and_counties(save):
    graph = read_graph(download(save), spec=SPEC)
    assert graph.edges.tolist() == [[0, 1], [0, 2], [1, 2], [2, 3]]
    assert (graph.population.sum(), graph.counts("E_20_PRES_Dem").tolist()) == (400, [10, 11, 12, 13])
    assert "joins 1 pair whose shapes share no border" in graph.provenance["notes"][0]
    assert graph.columns["county"].tolist() == ["001", "001", "003", "003"]
    command = inspect_graph(str(download(save)), ReadOptions()).command
    assert "--pop-dev 0.005 --whole county" in command and "=E_20_PRES_Dem,E_20_PRES_Rep" in command


def test_lesser_parts_are_named_and_can_be_kept_from_joining_districts(save):
    whole, main = (read_graph(download(save), ReadOptions(main_parts=flag), SPEC) for flag in (False, True))
    assert '44001000001 ("Ward 0" of county 001)' in " ".join(whole.provenance["notes"])
    assert ["44001000001" in caution for caution in whole.provenance["cautions"]] == [False]
    assert (main.edges.tolist(), main.provenance.get("cautions")) == ([[0, 1], [1, 2], [2, 3]], None)
    assert perimeter(main, [0]) == pytest.approx(perimeter(whole, [0]))


@pytest.mark.parametrize("factor", [1e6, 2589988.11, 1e-6])
def test_areas_in_other_units_give_no_compactness_until_they_are_settled(save, factor):
    path = save(document(area=[5 / factor] * 6))
    assert read_graph(path).geometry is None
    with pytest.raises(InputError, match=f"other units .*--area-col 'area\\*{factor:.10g}'"):
        read_graph(path, spec=ChainSpec(districts=2, iso_weight=1))
    assert read_graph(path, ReadOptions(area_col=f"area*{factor}")).geometry.area == pytest.approx(5)
    assert read_graph(path, ReadOptions(area_col="area*1")).geometry.area == pytest.approx(5 / factor)


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_areas_are_not_converted_twice(save, factor):
    converted = cyclewalk.read_graph(save(document(area=[5 / factor] * 6)), area_col=f"area*{factor}")
    again = ReadOptions(area_col=f"area*{factor}")
    assert read_graph(converted).geometry.area == pytest.approx(5)
    assert read_graph(converted, again).geometry is None
    with pytest.raises(InputError, match="'area' fits the lengths as it is"):
        read_graph(converted, again, ChainSpec(districts=2, iso_weight=1))


@pytest.mark.parametrize("scale", [1, 100])
def test_shares_are_never_summed(save, scale):
    first = [scale * (votes / (votes + 100)) for votes in DEM]
    path = save(document(dem=first, rep=[scale - share for share in first], votes=[votes + 100 for votes in DEM]))
    assert inspect_graph(str(path), ReadOptions()).elections == {}
    with pytest.raises(InputError, match=r"shares.*'dem\*votes,rep\*votes'"):
        read_graph(path, spec=ChainSpec(districts=2, election="p=dem,rep"))
    counted = read_graph(path, spec=ChainSpec(districts=2, election="p=dem*votes,rep*votes"))
    assert counted.counts("dem*votes") == pytest.approx(DEM)


def test_a_total_of_votes_is_not_the_population(save):
    with pytest.raises(InputError, match="No column is named like a population"):
        read_graph(save(document(pop=None, rep=[300] * 6, Total=[votes + 310 for votes in DEM])))
    assert read_graph(save(document(pop=None, dem=[100] * 6, Total=POP))).population.tolist() == POP


def test_inspect_spells_out_a_newline_in_a_title(cli, save):
    shown = cli("inspect", save(document(**{"pop": None, "two\nlines": POP}))).stdout
    assert ("two\nlines" in shown, shown.count("two\\nlines")) == (False, 2)
