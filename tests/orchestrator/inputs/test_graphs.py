"""Reading graphs in every format and encoding, and repairing or refusing faulty ones."""

import gzip
import io
import json
import zipfile

import networkx as nx
import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs import settings
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from tests.orchestrator.inputs.sample_town import COUNTY, DEM, EDGES, IDS, LENGTHS, POP, SAVINGS, document, neighbours

PLAIN = ChainSpec(districts=2)
VOTES = ChainSpec(districts=2, election="pres=dem,rep", county_col="county")
COMPACT = ChainSpec(districts=2, iso_weight=0.3)


def assert_is_town(graph):
    assert graph.ids == IDS
    assert graph.edges.tolist() == EDGES
    assert graph.population.tolist() == POP
    assert graph.counts("dem").tolist() == DEM
    assert graph.columns["county"].tolist() == COUNTY
    assert graph.geometry.length.tolist() == LENGTHS
    assert graph.geometry.boundary.tolist() == [2, 1, 2, 2, 1, 2]


def notes(graph):
    return " ".join(graph.provenance["notes"])


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def node_link(key):
    links = [{"source": v, "target": u, "shared_perim": w} for (u, v), w in zip(EDGES, LENGTHS, strict=True)]
    return json.dumps({"nodes": document()["nodes"], key: links[::-1]})


TEXT = json.dumps(document(), indent=1, ensure_ascii=False)
FORMS = {
    "links": node_link("links"),
    "edges": node_link("edges"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped({"a/town.json": TEXT, "__MACOSX/a/._town.json": "x"}),
    "CycleWalk.jl": TEXT.replace("shared_perim", "length").replace("boundary_perim", "border_length"),
    "upper case": TEXT.upper().replace("FALSE", "false").replace("DOÑA ANA", COUNTY[0]).replace("AÑASCO", COUNTY[3]),
    "ids out of order": document(id=[5, 3, 0, 1, 4, 2]),
    "float ids": document(id=[1.0, 2.5, 3.0, 4.0, 5.0, 6.0], GEOID=IDS),
    "text keys": document(id=IDS, GEOID=None),
    "numbers as text": document(pop=[f" {p:,} " for p in POP], dem=list(map(str, DEM))),
    "decimal commas": document(dem=[str(d).replace(".", ",") for d in DEM]),
    "unneeded flaws": document(a=[float("nan"), None, "x", -1, [1], {"b": 2}], b=[10**400] * 6),
    "look-alike labels": document(county=["Doña\u00a0Ana", "Don\u0303a Ana", " Doña Ana", *COUNTY[3:]]),
} | {name: saving(TEXT) for name, saving in SAVINGS.items()}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_graph(save, form):
    options = ReadOptions(id_col="geoid" if form == "float ids" else None)
    assert_is_town(read_graph(save(FORMS[form]), options, VOTES))


def test_networkx_graphs_are_read_and_left_unchanged():
    graph = nx.adjacency_graph(document())
    assert_is_town(read_graph(graph, spec=VOTES))
    assert nx.utils.graphs_equal(graph, nx.adjacency_graph(document()))


def test_gerrychain_graphs_are_read(save):
    gerrychain = pytest.importorskip("gerrychain")
    assert_is_town(read_graph(gerrychain.Graph.from_json(str(save(document())))))


def test_tuple_nodes_have_the_same_ids_in_memory_and_in_json(save):
    grid = nx.grid_2d_graph(2, 2)
    nx.set_node_attributes(grid, np.int64(1), "population")
    ids = read_graph(grid).ids
    nx.set_node_attributes(grid, 1, "population")
    assert read_graph(save(nx.adjacency_data(grid))).ids == ids == ("(0, 0)", "(0, 1)", "(1, 0)", "(1, 1)")


def test_a_legacy_code_page_is_named_and_can_be_chosen(save):
    path = save(TEXT.replace("Doña Ana", "Łódź").replace("ñ", "n").encode("cp1250"))
    assert "Windows-1252" in notes(read_graph(path))
    assert read_graph(path, ReadOptions(encoding="cp1250")).columns["county"][0] == "Łódź"


def test_fractional_populations_are_kept(save):
    assert read_graph(save(document(pop=DEM))).population.tolist() == DEM


@pytest.mark.parametrize(
    "cells",
    [
        ["1.10", "1.1", "2", "3", "4", "5"],
        ["1E5", "100000", "2", "3", "4", "5"],
        ["0,0", "0,1", "0,10", "1,0", "1,1", "1,2"],
        [2**60 + i for i in range(6)],
    ],
)
def test_ids_that_look_like_numbers_are_kept_as_written(save, cells):
    graph = read_graph(save(document(label=cells)), ReadOptions(id_col="label"))
    assert graph.ids == tuple(map(str, cells))


def test_ids_can_be_made_of_several_columns(save):
    graph = read_graph(save(document(ward=["01", "02", "03"] * 2)), ReadOptions(id_col="{county}_{ward}"))
    assert graph.ids[2:4] == ("Doña Ana_03", "Añasco_01")


def test_edges_are_repaired_and_the_repairs_noted(save):
    messy = document()
    messy["adjacency"][0] += [{"id": 0, "shared_perim": 9}, {"id": 1, "shared_perim": 1.0}]
    del messy["adjacency"][5][0]
    del messy["adjacency"][4][0]["shared_perim"]
    graph = read_graph(save(messy), spec=COMPACT)
    assert_is_town(graph)
    for expected in ("self-loops of 1 unit: 01001", "merged for 1 edge, such as 01001 - 01002", "01003 - 01006"):
        assert expected in notes(graph)


@pytest.mark.parametrize(
    ("first", "second", "fault"),
    [(None, None, "missing"), (-1, -1, "negative"), (1, 2, "missing"), ("far", "far", "no number")],
)
def test_a_flawed_length_stops_only_a_run_that_needs_it(save, first, second, fault):
    messy = document()
    messy["adjacency"][0][0]["shared_perim"], messy["adjacency"][1][0]["shared_perim"] = first, second
    graph = read_graph(save(messy), spec=PLAIN)
    assert graph.geometry is None
    assert "Compactness will not be recorded" in notes(graph)
    with pytest.raises(InputError, match=f"'shared_perim' .*{fault}.* 1 of 7 edges: 01001 - 01002"):
        read_graph(save(messy), spec=COMPACT)


def test_only_inner_units_may_lack_a_boundary_length(save):
    lengths, flags = [2, None, 2, 2, -1e-12, 2], ["True", "false", "TRUE", "true", "true", "true"]
    graph = read_graph(save(document(boundary_perim=lengths, boundary_node=flags)), spec=COMPACT)
    assert graph.geometry.boundary.tolist() == [2, 0, 2, 2, 0, 2]
    with pytest.raises(InputError, match="missing on the map's edge for 1 of 6 units: 01002"):
        read_graph(save(document(boundary_perim=lengths, boundary_node=[True] * 6)), spec=COMPACT)


def test_coordinates_become_x_and_y(save):
    graph = read_graph(save(document(INTPTLON20=["-093.5"] * 6, INTPTLAT20=["+42.25"] * 6)))
    assert (graph.columns["x"][0], graph.columns["y"][0]) == (-93.5, 42.25)


def test_an_empty_population_column_is_no_second_reading(save):
    assert read_graph(save(document(TOTPOP=[0] * 6))).population.tolist() == POP


def test_only_an_adjusted_census_column_is_said_to_count_prisoners_at_home(save):
    assert "prisoners" not in notes(read_graph(save(document(pop=None, TOTPOP=POP, totpop=POP))))
    adjusted = document(pop=None, T_20_CENS_Total=POP, T_20_CENS_ADJ_Total=POP[::-1])
    assert "'T_20_CENS_ADJ_Total' counts prisoners at home" in notes(read_graph(save(adjusted)))


REFUSALS = [
    (document(pop=[0] * 6), {}, "'pop' is 0 for all 6 units"),
    (document(pop=[None, float("nan"), 1, 1, 1, 1]), {}, "'pop' is missing .*2 of 6 units: 01001, 01002"),
    (document(pop=[1, 1, -5, 1, 1, 1]), {}, "'pop' is negative for 1 of 6 units: 01003"),
    (document(pop=[1, 1, "12,34", 1, 1, 1]), {}, "no number, such as '12,34', for 1 of 6 units: 01003"),
    (document(pop=["1.200", "950", "1.034", "987", "1.500", "1.329"]), {}, "'1.200'.*--decimal"),
    (document(POP10=[1] * 6), {}, r"pop \(total 7,000\), POP10 \(total 6\).*--pop-col"),
    (document(), {"pop_col": "popp"}, "Did you mean 'pop'"),
    (document(), {"area_col": "aera"}, "Did you mean 'area'"),
    (document(), {"id_col": "county"}, "2 are repeated: Doña Ana, Añasco"),
    (document(dem=[None, *DEM[1:]]), {}, "'dem' is missing .*1 of 6 units: 01001"),
    (document(county=[None] * 6), {}, "'county' is empty"),
    (document(id=[0, 1, 2, 3, 4, "4"]), {}, "repeated: 4"),
    (document() | {"adjacency": [[{"id": 9}]] * 6}, {}, "not its nodes: '9'"),
    (document() | {"adjacency": [[]]}, {}, "one list for each of its 6 nodes"),
    (neighbours(), {}, "--attributes"),
    (TEXT[:-40], {}, "cut short"),
    ('{"a": ["b"], "b": ["a"], "a": []}', {}, "key 'a' twice"),
    ("GEOID,pop\n1,2\n", {}, "not a graph"),
    (b"", {}, "is empty"),
    (gzip.compress(TEXT.encode())[:-20], {}, "damaged or cut short"),
    (zipped({"a.json": TEXT, "b.json": TEXT}), {}, "a.json, b.json. Choose one with --layer"),
    ("[" * 200_000, {}, "nested too deeply"),
    ('{"nodes": [{"id": ' + "9" * 5_000 + "}]}", {}, "thousands of digits"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=[case[2] for case in REFUSALS])
def test_refusals_name_the_cause(save, content, options, message):
    with pytest.raises(InputError, match=message):
        read_graph(save(content), ReadOptions(**options), VOTES)


def test_a_missing_file_gets_its_near_namesake(save):
    with pytest.raises(InputError, match=r"Did you mean 'graph\.json'"):
        read_graph(save(document()).with_name("grahp.json"))


def test_a_gzip_bomb_is_refused_from_its_first_pieces(save):
    # 8 GB in all: unpacking any large share of it would exhaust the test's time or memory.
    with pytest.raises(InputError, match="decompression bomb"):
        read_graph(save(gzip.compress(b" " * 2**23) * 1_000))


def test_a_zip_bomb_is_refused(save):
    with pytest.raises(InputError, match="decompression bomb"):
        read_graph(save(zipped({"town.json": b" " * (settings.EXPANSION_ALLOWANCE + 1)})))


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(settings.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 4,294,967,296"):
        read_graph(tmp_path / "huge.json")


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_NODES", "6 nodes"), ("MAX_EDGES", "7 edges"), ("MAX_COLUMNS", "7 columns")]
)
def test_counts_are_limited(save, monkeypatch, limit, message):
    monkeypatch.setattr(settings, limit, 5)
    with pytest.raises(InputError, match=f"has {message}, and the limit is 5"):
        read_graph(save(document()))
