"""Plans on blocks, as shapes, from Districtr and from Python, on a map of six tracts."""

import gzip
import io
import json
import tracemalloc
import zipfile

import geopandas
import gerrychain
import networkx as nx
import numpy as np
import pandas
import pytest
import shapely

import cyclewalk
from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.config import load_config
from tests.orchestrator.inputs.sample_town import POP, SAVINGS, document, table, workbook

TRACTS = [f"08{county}{tract}00" for county in ("001", "003") for tract in ("0101", "0102", "0103")]
PRECINCTS = [f"08{county}00000{code}" for county in ("001", "003") for code in "ABC"]
BLOCKS = [f"{tract}100{block}" for tract in TRACTS for block in range(3)]
# The second tract has two blocks in district 2, but most of its people in district 1.
BY_BLOCK = list("111" "122" "222" "111" "111" "222")  # fmt: skip
BLOCK_POP = [people for total in POP for people in (total - 30, 20, 10)]
BY_BLOCKS, BY_PEOPLE = [0, 1, 1, 0, 0, 1], [0, 0, 1, 0, 0, 1]
PLAN = table(["GEOID20", "Distrito Añasco"], BLOCKS, BY_BLOCK)
PEOPLE = table(["GEOID20", "VAP", "POP20"], BLOCKS, [1] * 18, BLOCK_POP)
CODES = [unit[5:] for unit in PRECINCTS for _ in range(3)]
ASSIGNMENT_FILE = table(["BLOCKID", "COUNTYFP", "DISTRICT"], BLOCKS, [b[2:5] for b in BLOCKS], CODES, delimiter="|")


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.fixture
def tracts(save):
    return read_graph(save(document(GEOID=TRACTS)))


@pytest.fixture
def precincts(save):
    return read_graph(save(document(GEOID=PRECINCTS)))


RESAVED = {
    "semicolons": lambda text: text.replace(",", ";").replace("|", ";"),
    "tabs": lambda text: text.replace(",", "\t").replace("|", "\t"),
    "lower case": str.lower,
    "upper case": str.upper,
    "title": lambda text: "Enacted plan\nAs of, 2022\n\n" + text,
    "lost zero": lambda text: text.replace("\n08", "\n8"),
    "summary level": lambda text: text.replace("\n08", "\n1000000US08"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: zipped(**{"README.txt": "About", "blocks.csv": text}),
    "xlsx": lambda text: workbook([row.replace("|", ",").split(",") for row in ["A title", *text.splitlines()]]),
} | SAVINGS


@pytest.mark.parametrize("form", RESAVED)
def test_blocks_go_by_most_people_however_the_three_files_were_saved(save, precincts, form):
    texts = {"plan": PLAN, "crosswalk": ASSIGNMENT_FILE, "block_pop": PEOPLE}
    paths = {name: str(save(RESAVED[form](text), f"{name}.dat")) for name, text in texts.items()}
    plan = read_plan(paths.pop("plan"), precincts, ReadOptions(**paths))
    assert (plan.assignment.tolist(), plan.labels) == (BY_PEOPLE, ("1", "2"))
    assert isinstance(plan.notes[-1], Caution)
    assert "splits: 0800100000B." in plan.notes[-2] and "splits 1 unit with 950 people. Each" in plan.notes[-1]
    assert "moves 30 people" in plan.notes[-1]


def test_blocks_are_placed_by_their_ids_on_tracts_block_groups_and_counties(save, tracts):
    path = save(table(None, BLOCKS, BY_BLOCK), "plan.csv")
    groups = read_graph(save(document(GEOID=[f"{tract}1" for tract in TRACTS])))
    assert read_plan(path, tracts).assignment.tolist() == read_plan(path, groups).assignment.tolist() == BY_BLOCKS
    counties = nx.Graph([("08001", "08003")])
    nx.set_node_attributes(counties, 5, "pop")
    for plan in (path, save(table(["GEOID", "d"], TRACTS, "122112"), "tracts.csv")):
        assert read_plan(plan, read_graph(counties)).assignment.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (table(None, BLOCKS, np.repeat(PRECINCTS, 3)), {}),
        (table(["precinct", "block"], np.repeat(PRECINCTS, 3), BLOCKS), {}),
        (zipped(**{"BlockAssign_ST08_CO_CD.txt": PLAN, "BlockAssign_ST08_CO_VTD.txt": ASSIGNMENT_FILE}), {}),
        (ASSIGNMENT_FILE, {"GEOID": None, "COUNTYFP20": [1, 1, 1, 3, 3, 3], "VTDST20": CODES[::3]}),
        (ASSIGNMENT_FILE.replace("|00000", "|"), {"GEOID": None, "id": [u[:5] + u[-1] for u in PRECINCTS]}),
        (ASSIGNMENT_FILE.replace("|00000", "|"), {}),
    ],
    ids=["no header", "unit first", "the Census's zip", "no GEOID", "short codes", "lost zeros"],
)
def test_crosswalks_of_each_layout(save, content, columns):
    graph = read_graph(save(document(**{"GEOID": PRECINCTS} | columns)))
    options = ReadOptions(crosswalk=str(save(content, "crosswalk.dat")))
    assert read_plan(save(PLAN, "plan.csv"), graph, options).assignment.tolist() == BY_BLOCKS


def test_blocks_may_be_given_in_their_four_parts(save, tracts):
    parts = [[int(block[start:stop]) for block in BLOCKS] for start, stop in ((0, 2), (2, 5), (5, 11), (11, 15))]
    header = ["state", "county", "tract", "block"]
    people = save([["P1_001N", *header], *zip(map(str, BLOCK_POP), *parts, strict=True)], "api.json")
    path = save(table([*header, "district"], *parts, BY_BLOCK), "plan.csv")
    assert read_plan(path, tracts, ReadOptions(block_pop=str(people))).assignment.tolist() == BY_PEOPLE


def test_a_crosswalk_may_be_of_any_smaller_units(save, precincts):
    parcels = [f"parcel {number}" for number in range(18)]
    options = ReadOptions(crosswalk=str(save(table(["lot", "in"], parcels, np.repeat(PRECINCTS, 3)), "lots.csv")))
    path = save(table(["lot", "seat"], parcels, BY_BLOCK), "plan.csv")
    assert read_plan(path, precincts, options).assignment.tolist() == BY_BLOCKS


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"crosswalk": None}, r"--crosswalk FILE.*census\.gov"),
        ({"plan": PLAN.replace("1000,1", "1000,ZZ", 1)}, "no district to 1,170 people in 1 block"),
        ({"plan": PLAN.replace("1002,", "2002,")}, "same census"),
        ({"crosswalk": ASSIGNMENT_FILE.replace("|003|00000C", "|003|00000D")}, "no block for 1 of 6 units"),
        ({"crosswalk": ASSIGNMENT_FILE + f"{BLOCKS[0]}|001|00000B"}, "in both 0800100000A and 0800100000B"),
        ({"block_pop": PEOPLE.replace("POP20", "CVAP")}, "block_pop.csv:COLUMN"),
        ({"block_pop": PEOPLE.replace("1170", "-31")}, f"block_pop.csv add up to a negative .*{PRECINCTS[0]}"),
    ],
)
def test_blocks_that_cannot_be_placed_are_refused(save, precincts, files, message):
    texts = {"plan": PLAN, "crosswalk": ASSIGNMENT_FILE, "block_pop": PEOPLE} | files
    paths = {name: str(save(text, f"{name}.csv")) for name, text in texts.items() if text}
    with pytest.raises(InputError, match=message):
        read_plan(paths.pop("plan"), precincts, ReadOptions(**paths))


@pytest.mark.parametrize("mark", ["ZZ", "0", ""])
def test_blocks_of_water_have_no_say(save, tracts, mark):
    labels = [mark, mark, *BY_BLOCK[2:]]
    plan = read_plan(save(table(["GEOID", "CD"], BLOCKS, labels), "plan.csv"), tracts)
    assert (plan.assignment.tolist(), plan.labels) == (BY_BLOCKS, ("1", "2"))


@pytest.mark.parametrize("is_counted", [False, True])
def test_empty_blocks_marked_999_split_no_unit(save, tracts, is_counted):
    people = save(table(["GEOID", "pop"], BLOCKS, [1200, 0, 0, *BLOCK_POP[3:]]), "people.csv")
    path = save(table(["GEOID", "CD"], BLOCKS, [1, 999, 999, *np.repeat(BY_PEOPLE[1:], 3) + 1]), "plan.csv")
    plan = read_plan(path, tracts, ReadOptions(block_pop=str(people) if is_counted else None))
    assert plan.assignment.tolist() == BY_PEOPLE and "assigns 16 blocks, and splits no unit" in plan.notes[-1]


def test_people_in_blocks_that_the_plan_omits_are_refused(save, tracts):
    path = save(table(["GEOID", "CD"], BLOCKS[:-1], BY_BLOCK[:-1]), "plan.csv")
    with pytest.raises(InputError, match=f"no district to 10 people in 1 block: {BLOCKS[-1]}"):
        read_plan(path, tracts, ReadOptions(block_pop=str(save(PEOPLE, "people.csv"))))


def test_district_zero_stays_where_units_are_too_large_to_tell(save, tracts):
    plan = read_plan(save(table(["GEOID", "CD"], BLOCKS, "001" + "111" * 2 + "122" + "333" * 2), "plan.csv"), tracts)
    assert [plan.labels[district] for district in plan.assignment] == list("011233")


def test_memory_for_a_block_plan_is_proportional_to_its_size(save, tracts):
    def peak(each):
        blocks = [f"{tract}{block:04}" for tract in TRACTS for block in range(each)]
        path = save(table(["GEOID", "CD"], blocks, np.repeat(BY_PEOPLE, each)), "plan.csv")
        tracemalloc.start()
        assert read_plan(path, tracts).assignment.tolist() == BY_PEOPLE
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used / path.stat().st_size

    assert peak(4_000) < 1.25 * peak(1_000) < 100


@pytest.mark.parametrize("mark", ["ZZ", "ZZZ", "0", "000", "", "-1", None])
def test_water_joins_a_neighbour_and_people_are_never_left_out(save, mark):
    labels = ["1", "1", "2", "1", "2", mark]
    path = save(
        table(
            ["GEOID", "CD"], *zip(*((u, d) for u, d in zip(TRACTS, labels, strict=True) if d is not None), strict=True)
        ),
        "p.csv",
    )
    plan = read_plan(path, read_graph(save(document(GEOID=TRACTS, pop=[*POP[:5], 0]))))
    assert (plan.assignment.tolist(), plan.labels) == ([0, 0, 1, 0, 1, 1], ("1", "2"))
    assert "1 unit where nobody lives" in plan.notes[-1]
    with pytest.raises(InputError, match=f"no (district|row) .*{TRACTS[5]}"):
        read_plan(path, read_graph(save(document(GEOID=TRACTS, pop=[*POP[:5], 3]))))


def test_any_label_where_nobody_lives_is_water(save):
    graph = read_graph(save(document(pop=[*POP[:5], 0], CD=[1, 1, 2, 1, 2, 999])))
    assert read_plan("CD", graph).assignment.tolist() == [0, 0, 1, 0, 1, 1]


def test_water_between_two_pieces_of_a_district_joins_them():
    strip = nx.grid_2d_graph(2, 4)
    labels = dict(zip(strip, ["1", "ZZ", "ZZ", "1", "2", "2", "2", "2"], strict=True))
    for node, data in strip.nodes(data=True):
        data |= {"pop": int(labels[node] != "ZZ"), "area": 9, "boundary_perim": 10}
    nx.set_edge_attributes(strip, {(u, v): 1 if u[0] == v[0] else 5 for u, v in strip.edges}, "shared_perim")
    assert read_plan(labels, read_graph(strip)).assignment.tolist() == [0, 0, 0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize("form", SAVINGS)
def test_districtr_shows_its_districts_from_one(save, tracts, form):
    saved = {
        "place": {"name": "Añasco"},
        "assignment": {unit: [district] if district else 0 for unit, district in zip(TRACTS, BY_PEOPLE, strict=True)},
        "idColumn": {"key": "GEOID20"},
        "parts": [{"id": 0, "displayNumber": 1}, {"id": 1, "displayNumber": 2}],
    }
    plan = read_plan(save(SAVINGS[form](json.dumps(saved, indent=1, ensure_ascii=False)), "plan.json"), tracts)
    assert (plan.assignment.tolist(), plan.labels) == (BY_PEOPLE, ("1", "2"))


def square(x, y, width=1.0, height=1.0):
    return shapely.box(-105 + x / 100, 39 + y / 100, -105 + (x + width) / 100, 39 + (y + height) / 100)


@pytest.fixture
def frame():
    shapes = [square(x, y) for y in (1, 0) for x in range(3)]
    return geopandas.GeoDataFrame({"GEOID": TRACTS, "pop": POP}, geometry=shapes, crs=4269, index=[9, 4, 7, 1, 0, 3])


def districts(line):
    shapes = [square(line, 0, 3 - line, 2), square(0, 0, line, 2)]
    return geopandas.GeoDataFrame({"STATEFP": "08", "CD118FP": ["02", "01"]}, geometry=shapes, crs=4269)


@pytest.mark.parametrize(("name", "crs"), [("plan.shp", 2232), ("plan.gpkg", 3857), ("plan.geojson", 4326)])
@pytest.mark.parametrize(("line", "doubt"), [(2.02, "No unit is"), (1.7, "doubtful for 2 units with 2,450 people")])
def test_district_shapes_take_the_units_that_they_cover_most(tmp_path, frame, name, crs, line, doubt):
    districts(line).to_crs(crs).to_file(tmp_path / name)
    for graph in (frame, frame.to_crs(2232), cyclewalk.read_graph(frame)):
        plan = read_plan(tmp_path / name, read_graph(graph))
        assert (plan.assignment.tolist(), plan.labels) == (BY_PEOPLE, ("01", "02"))
        assert doubt in plan.notes[-1]


@pytest.mark.parametrize(("line", "doubt"), [(2.02, "No unit is"), (1.7, "doubtful for 2 units")])
def test_district_shapes_take_the_points_in_them(save, line, doubt):
    points = {"lon": [-104.995, -104.985, -104.974] * 2, "lat": [39.015] * 3 + [39.005] * 3}
    plan = read_plan(districts(line).to_crs(3857), read_graph(save(document(**points))))
    assert plan.assignment.tolist() == BY_PEOPLE
    assert doubt in plan.notes[-1]


def test_a_unit_half_outside_every_district_is_not_said_to_be_90_percent_in_one(frame):
    plan = read_plan(districts(2).clip(square(0, 0, 2.5, 2)), read_graph(frame))
    assert plan.notes[-1].endswith("No unit is under 90% in one district, not counting area that no district covers.")


def test_district_shapes_need_a_map_of_the_same_place(frame, tracts):
    with pytest.raises(InputError, match="no shapes or points"):
        read_plan(districts(2), tracts)
    with pytest.raises(InputError, match="miss 6 of the map's 6 units"):
        read_plan(districts(2).set_geometry(districts(2).translate(1)), read_graph(frame))
    with pytest.raises(InputError, match="no district to 2 units"):
        read_plan(districts(2)[1:], read_graph(frame))


def test_districts_with_ids_like_those_of_counties_are_not_joined_to_them(frame):
    counties = read_graph(frame.iloc[[0, 1]].assign(GEOID=["08001", "08003"]))
    seats = frame.iloc[[2, 1, 0]].assign(GEOID=["08001", "08002", "08003"], SLDUST=["1", "2", "3"])
    plan = read_plan(seats, counties)
    assert [plan.labels[district] for district in plan.assignment] == ["3", "2"]


def test_a_series_is_matched_by_its_index(frame, tracts):
    frame["seat"] = BY_PEOPLE
    graph = read_graph(frame)
    assert (graph.ids, len(graph.edges)) == (tuple(TRACTS), 7)
    for plan in (frame["seat"][::-1], frame.set_index("GEOID")["seat"][::-1], frame[["GEOID", "seat"]][::-1], frame):
        assert read_plan(plan, graph).assignment.tolist() == BY_PEOPLE
    with pytest.raises(InputError, match="index only counts its rows"):
        read_plan(pandas.Series(BY_PEOPLE), tracts)


@pytest.mark.parametrize("geoid", [TRACTS, None])
def test_a_partition_is_matched_by_its_own_nodes(save, geoid):
    path = save(document(id=[5, 3, 1, 0, 2, 4], GEOID=geoid, seat=BY_PEOPLE))
    partition = gerrychain.Partition(gerrychain.Graph.from_json(str(path)), "seat")
    assert read_plan(partition, read_graph(path)).assignment.tolist() == BY_PEOPLE


@pytest.mark.parametrize("key", ["start_plan", "reference_plan", "like"])
def test_settings_take_plans_that_python_holds(frame, key):
    plan = pandas.Series(BY_PEOPLE, TRACTS)[::-1]
    config = load_config(frame, {"out": "run", key: plan} | ({} if key == "like" else {"districts": 2}))
    if key == "like":
        assert (config.chain.districts, config.chain.pop_dev) == (2, 0.4)
    else:
        assert config.load_graph().regions(key).tolist() == BY_PEOPLE
