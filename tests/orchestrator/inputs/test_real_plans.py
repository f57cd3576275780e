"""Real plans are judged as they were drawn, and what rounding to whole units does is put down to rounding."""

import json

import geopandas
import numpy as np
import pytest
import shapely

import cyclewalk
from cyclewalk.core.errors import InputError
from cyclewalk.core.legality import plan_faults
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis import criteria
from cyclewalk.orchestrator.analysis.scores import ScoreTable
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.plans.judging import faults
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.config import load_config
from tests.orchestrator.inputs.sample_town import document, table
from tests.orchestrator.inputs.test_plan_forms import (
    BLOCK_POP,
    BLOCKS,
    BY_PEOPLE,
    CODES,
    PEOPLE,
    PLAN,
    PRECINCTS,
    TRACTS,
    square,
    zipped,
)
from tests.shared_data import shared_file

pytestmark = pytest.mark.filterwarnings("ignore:NOT CONVERGED")

SHORT = {"chains": 1, "warmup": 1_000, "steps": 2_000, "thin": 100, "seed": 1, "quiet": True}
# Four columns of three tracts, with 100 people in each. The two columns on the left are one county.
CELLS = [(x, y) for y in range(3) for x in range(4)]
UNITS = [f"08{'001' if x < 2 else '003'}000{y}{x}0" for x, y in CELLS]
# Each word is a tract, and each digit the district of a block of 25 people.
NECK = "1111 1111 1222 1111  1111 1112 2222 2222  1111 2222 2222 2222"


@pytest.fixture
def grid():
    shapes = [square(x, y) for x, y in CELLS]
    return geopandas.GeoDataFrame({"GEOID": UNITS, "pop": 100}, geometry=shapes, crs=4269)


@pytest.fixture
def blocks(save):
    def write(words):
        ids = [f"{unit}100{block}" for unit in UNITS for block in range(4)]
        plan = save(table(["GEOID", "CD"], ids, words.replace(" ", "")), "plan.csv")
        return str(plan), str(save(table(["GEOID", "pop"], ids, [25] * len(ids)), "people.csv"))

    return write


def shapes_of(*shapes, **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=4269)


def notes_like(graph, plan, **settings):
    return " ".join(load_config(graph, {"like": plan, "out": "run", **settings}).notes)


def test_a_report_gives_the_plans_own_figures_and_keeps_the_rounded_ones_apart(grid, blocks, tmp_path):
    plan, people = blocks("1111 1111 1122 2222  1111 1111 1122 2222  1111 2222 2222 2222")
    run = cyclewalk.run(grid, like=plan, block_pop=people, record="county_splits", **SHORT)
    found = cyclewalk.report(run, plan=plan, block_pop=people)
    (own,) = found["plans"]
    assert (own["allowed"], own["connected"], own["largest_deviation"]) == (True, True, 0)
    assert [one["population"] for one in own["by_district"]] == own["values"]["population"] == [600, 600]
    assert own["rounding"]["populations"] == [700, 500] and "district 1 has 700" in own["rounding"]["violations"][0]
    assert own["rounding"]["split_units"] == [UNITS[2], UNITS[6]]
    assert {one["quantity"]: one["value"] for one in own["fairness"]}["population.deviation"] == 0
    assert "rounded to whole units" in found["methods"] and "rounded to whole units" in found["cautions"][-1]

    (unknown,) = cyclewalk.report(run, plan=plan, where="population.deviation<1%")["plans"]
    assert (unknown["allowed"], unknown["largest_deviation"], unknown["meets_where"]) == (True, None, None)
    assert "population.deviation" not in [*unknown["values"], *(one["quantity"] for one in unknown["fairness"])]


def test_a_split_that_rounding_hides_is_counted_and_breaks_a_rule(grid, blocks):
    plan, people = blocks("1111 1112 2222 2222  1111 1111 2222 2222  1111 1111 1222 2222")
    assert "--max-extra-pieces 2" in notes_like(grid, plan, block_pop=people)
    run = cyclewalk.run(grid, districts=2, whole="county", max_extra_pieces=1, **SHORT)
    (own,) = cyclewalk.report(run, plan=plan, block_pop=people)["plans"]
    assert (own["values"]["county_splits"], own["values"]["county_pieces"]) == ([2], [4])
    assert (own["rounding"]["values"]["county_splits"], own["rounding"]["violations"]) == (0, [])
    assert not own["allowed"] and "divided at most 1 times" in own["violations"][0]


@pytest.mark.parametrize(
    ("words", "counted", "fault"),
    [
        (NECK, True, "district 1 has 600"),
        ("1111 1111 2222 2221  1111 1111 2222 2222  1111 1112 2222 2222", True, "district 1 is in 2 pieces"),
        ("1111 1111 1111 1122  1111 1111 1111 2222  1111 1111 2222 2222", True, "district 1 has 850"),
        ("1111 1111 1111 1122  1111 1111 1111 2222  1111 1111 2222 2222", False, "district 2 has at most 400"),
    ],
)
def test_a_plan_is_blamed_only_for_its_own_faults(grid, blocks, words, counted, fault):
    (path, people), graph = blocks(words), read_graph(grid)
    plan = read_plan(path, graph, ReadOptions(block_pop=people if counted else None))
    own = faults(graph, ChainSpec(districts=2, pop_dev=0.01), plan)[0]
    assert own == [] if words == NECK else fault in own[0]


def test_a_fault_gives_the_blocks_own_count_if_their_total_is_not_the_maps(grid, blocks):
    path, people = blocks("1111 1111 1111 1122  1111 1111 1111 2222  1111 1111 2222 2222")
    for each, words in ((100, "district 1 has 850,"), (50, "district 1 has 850 (425 when scaled to the map's total),")):
        graph = read_graph(grid.assign(pop=each))
        plan = read_plan(path, graph, ReadOptions(block_pop=people))
        assert words in faults(graph, ChainSpec(districts=2, pop_dev=0.01), plan)[0][0]


def test_a_stranded_fragment_is_mended_so_that_a_run_can_start_from_the_plan_or_freeze_it(grid, blocks):
    path, people = blocks(NECK)
    plan = read_plan(path, read_graph(grid), ReadOptions(block_pop=people))
    assert f"giving unit {UNITS[2]} whole to district 2 cut off unit {UNITS[3]}" in plan.notes[-1]
    assert plan.assignment.tolist() == [0, 0, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1]
    assert load_config(grid, {"like": path, "block_pop": people, "out": "run"}).chain.pop_dev == 0.001
    for use in ({"start_plan": path}, {"freeze": "1"}):
        config = load_config(grid, {"like": path, "block_pop": people, "out": "run", **use})
        assert plan_faults(config.load_graph(), config.chain, plan.assignment) == []


def test_a_fragment_joins_a_neighbour_if_the_link_would_cut_that_one(grid, blocks):
    path, people = blocks("1111 1111 2222 2222  1111 1111 1222 1112  1111 1111 2222 2222")
    plan = read_plan(path, read_graph(grid), ReadOptions(block_pop=people))
    assert plan.assignment.tolist() == [0, 0, 1, 1] * 3
    assert f"district 2 gets unit {UNITS[7]}, with 100 people" in plan.notes[-1]


def test_like_asks_no_more_equality_than_whole_units_allow_and_is_not_advised_again(grid, blocks):
    path, people = blocks("1111 1111 2222 2222  1111 1111 1122 2222  1111 2222 2222 2222")
    grid = grid.iloc[:11]
    assert "--pop-dev is wider than plan's own deviation" in notes_like(grid, path, block_pop=people)
    run = cyclewalk.run(grid, like=path, block_pop=people, **SHORT)
    unfair = cyclewalk.report(run, plan=path, block_pop=people)["plans"][0]["unfair"]
    assert "a --pop-dev below 0.1," in unfair["remedy"] and "--like" not in unfair["remedy"]


def test_a_neck_as_thin_as_a_sliver_keeps_a_shape_connected_and_a_gap_does_not(grid):
    graph, whole, ends = read_graph(grid), square(0, 0, 4, 3), [square(0, 0, 2, 3), square(3, 0)]
    for pieces, is_connected in (([*ends, square(1.5, 0, 2, 0.0005)], True), (ends, False)):
        first = shapely.union_all(pieces)
        plan = read_plan(shapes_of(first, whole - first, DISTRICT=[1, 2]), graph)
        assert plan.is_connected(graph) is is_connected


def test_a_district_that_wins_no_unit_is_refused_by_name(grid, blocks):
    path, people = blocks("1111 1111 3333 3333  1112 1111 3333 3333  1111 1111 3333 3333")
    small = square(0.4, 1.6, 0.2, 0.2)
    drawn = shapes_of(square(0, 0, 2, 3) - small, small, square(2, 0, 2, 3), DISTRICT=[1, 2, 3])
    for plan, options in ((path, ReadOptions(block_pop=people)), (path, ReadOptions()), (drawn, ReadOptions())):
        with pytest.raises(InputError, match=f"has 3 districts, but district 2 would get no unit.*{UNITS[4]}"):
            read_plan(plan, read_graph(grid), options)


def test_shapes_that_are_not_one_district_each(grid):
    graph, left, right = read_graph(grid), square(0, 0, 2, 3), [square(2, 0, 1, 3), square(3, 0, 1, 3)]
    assert read_plan(shapes_of(left, *right, FID=[7, 8, 9], SEN_DIST=[1, 2, 2]), graph).labels == ("1", "2")
    with pytest.raises(InputError, match=r"the plan:SEAT\. If each shape is a district, give the plan:FID"):
        read_plan(shapes_of(left, *right, FID=[7, 8, 9], SEAT=[1, 2, 2]), graph)
    with pytest.raises(InputError, match=r"They hold 300 people.*'UNASSIGNED'"):
        read_plan(shapes_of(left, *right, DISTRICT=[1, 2, 3], NAME=["One", "Two", "UNASSIGNED"]), graph)
    with pytest.raises(InputError, match=r"overlap: districts 1 and 2 \(50% of the smaller\)\."):
        read_plan(shapes_of(square(0, 0, 3, 3), square(2, 0, 2, 3), DISTRICT=[1, 2]), graph)


def test_a_sliver_outside_the_shapes_joins_a_neighbour_unless_it_has_many_people(grid):
    drawn = shapes_of(square(0, 0, 2, 3), square(2, 0, 2, 3) - square(3, 2), DISTRICT=[1, 2])
    plan = read_plan(drawn, read_graph(grid.assign(pop=[100] * 11 + [2])))
    assert plan.assignment[-1] == 1 and f"{UNITS[-1]} (2 people) joins district 2" in " ".join(plan.notes)
    with pytest.raises(InputError, match="They hold 20 people"):
        read_plan(drawn, read_graph(grid.assign(pop=[100] * 11 + [20])))


def test_districts_of_several_members_are_named(grid):
    grid["HD"] = ["A", "A", "B", "C"] * 3
    with pytest.raises(InputError, match=r"multi-member.*district A \(2 members\).*4 seats in 3 districts"):
        notes_like(grid, "HD")
    found = cyclewalk.report(cyclewalk.run(grid, like="HD", pop_dev=0.5, **SHORT), plan="HD")
    assert "multi-member" in found["cautions"][-1]


def test_a_run_at_the_least_deviation_is_not_told_to_use_like(grid):
    grid["CD"], grid["pop"] = [1, 1, 2, 2] * 3, [10_000 + min(x, 3 - x) + 3**y for x, y in CELLS]
    assert "--like" not in " ".join(cyclewalk.report(cyclewalk.run(grid, like="CD", **SHORT), plan="CD")["cautions"])


@pytest.mark.parametrize(
    "content",
    [
        table(['"id-colorado-vtds20-2-Districts"', "assignment"], PRECINCTS, BY_PEOPLE),
        table(['"id-louisiana-vtds20-2-Districts"', "assignment"], PRECINCTS, BY_PEOPLE, delimiter=";"),
        table(["geo_id", "zone"], [f"vtd:{unit}" for unit in PRECINCTS], [d + 1 for d in BY_PEOPLE]),
    ],
)
def test_districtrs_tables_are_numbered_as_on_its_screen(save, content):
    plan = read_plan(save(content, "plan.csv"), read_graph(save(document(GEOID=PRECINCTS))))
    assert (plan.assignment.tolist(), plan.labels) == (BY_PEOPLE, ("1", "2"))


def pl_record(level, geocode, vtd, people):
    fields = dict(enumerate([""] * 97)) | {0: "PLST", 2: level, 9: geocode, 77: vtd, 87: "Peña", 90: people, 91: 7}
    return "|".join(map(str, fields.values())) + "\n"


def test_the_pl_zip_gives_each_blocks_people_and_voting_district(save):
    records = [pl_record("040", "08", "", 7000), *map(pl_record, ["750"] * 18, BLOCKS, CODES, BLOCK_POP)]
    members = {"co000012020.pl": "PLST|CO|000|01|0000001|7000", "cogeo2020.pl": "".join(records).encode("latin-1")}
    census, path = str(save(zipped(**members), "co2020.pl.zip")), save(PLAN, "plan.csv")
    for ids, crosswalk in ((TRACTS, None), (PRECINCTS, None), (PRECINCTS, census)):
        graph = read_graph(save(document(GEOID=ids)))
        plan = read_plan(path, graph, ReadOptions(block_pop=census, crosswalk=crosswalk))
        assert (plan.assignment.tolist(), plan.own_people(graph).tolist()) == (BY_PEOPLE, [4607, 2393])
    with pytest.raises(InputError, match=r"Line 1 of .* 97 fields"):
        read_plan(path, graph, ReadOptions(block_pop=str(save("PLST  CO04000000  0000001", "cogeo2010.pl"))))


def test_block_populations_that_are_repeated_negative_or_of_another_count(save):
    graph, path = read_graph(save(document(GEOID=TRACTS))), save(PLAN, "plan.csv")

    def read(*columns):
        people = save(table(["GEOID", "POP100", "P0010001"][: len(columns) + 1], BLOCKS, *columns), "people.csv")
        return read_plan(path, graph, ReadOptions(block_pop=str(people)))

    assert read(BLOCK_POP, BLOCK_POP).own_people(graph).tolist() == [4607, 2393]
    with pytest.raises(InputError, match="Say which column"):
        read(BLOCK_POP, BLOCK_POP[::-1])
    adjusted = read([*BLOCK_POP[:3], 945, -5, *BLOCK_POP[5:]])
    assert adjusted.own_people(graph).tolist() == [4632, 2368] and "negative in 1 block" in adjusted.notes[0]
    warning = read([2 * people for people in BLOCK_POP]).notes[0]
    assert isinstance(warning, Caution) and "14,000 people and the map 7,000" in warning


def test_blocks_match_tracts_whose_counties_were_renumbered(save, grid, blocks):
    path, _ = blocks("1111 1111 2222 2222 " * 3)
    grid["GEOID"] = [f"081{y}0{unit[5:]}" for unit, (_, y) in zip(UNITS, CELLS, strict=True)]
    assert read_plan(path, read_graph(grid)).assignment.tolist() == [0, 0, 1, 1] * 3
    # Here both old counties use the same tract codes, so the codes alone say nothing.
    with pytest.raises(InputError, match="--crosswalk"):
        read_plan(save(PLAN, "plan.csv"), read_graph(save(document(GEOID=[f"081{unit[3:]}" for unit in TRACTS]))))


def test_a_table_of_blocks_is_added_up_as_attributes(save):
    content = table(
        ["GEOID", "people", "votes", "pct_dem", "CD"],
        BLOCKS,
        BLOCK_POP,
        ["0,5"] * 18,
        [9] * 18,
        [1] * 18,
        delimiter=";",
    )
    graph = read_graph(save(document(GEOID=TRACTS)), ReadOptions(attributes=save(content, "blocks.csv")))
    assert np.array_equal(graph.columns["people"], graph.population) and set(graph.columns["votes"]) == {1.5}
    assert not {"pct_dem", "CD"} & set(graph.columns)
    with pytest.raises(InputError, match=r"are census blocks.*--crosswalk"):
        read_graph(save(document(GEOID=PRECINCTS)), ReadOptions(attributes=save(PEOPLE, "people.csv")))


def test_decimal_commas_leave_alone_the_blocks_numbers_and_their_sums(save):
    people = str(save([["GEOID", "people"], *([block, 1.125] for block in BLOCKS)], "people.json"))
    options = ReadOptions(attributes=people, block_pop=people, pop_col="people", decimal="comma")
    graph = read_graph(save(document(GEOID=TRACTS)), options)
    assert graph.population.tolist() == [3.375] * 6
    assert read_plan(save(PLAN, "plan.csv"), graph, options).own_people(graph).tolist() == [11.25, 9]


OF_BLOCKS = "--like blocks.csv --block-pop people.csv"


@pytest.mark.parametrize(
    ("case", "flags", "code", "words"),
    [
        ("district-wins-no-unit", OF_BLOCKS, 2, ["4 districts, but district 2", f"run map.geojson {OF_BLOCKS}"]),
        ("district-wins-no-unit", "--like plan.geojson", 2, ["4 districts, but district 2", "units are too large"]),
        ("unassigned-shape", "--like plan.geojson", 2, ["They hold 200 people", "'Unassigned'"]),
        ("rounding-hides-a-split", OF_BLOCKS, 0, ["--max-extra-pieces 2", f"run map.geojson {OF_BLOCKS}"]),
        ("like-takes-rounding", OF_BLOCKS, 0, ["deviation is 0%. It is 12.5% on whole units", "--pop-dev 0.001 "]),
        (
            "rounding-cuts-a-district",
            "--like plan.geojson",
            0,
            ["99003003000 whole to district 2 cut off unit 99003004"],
        ),
        ("two-member-district", "--like HD", 2, ["multi-member", "4 seats"]),
        ("district-in-two-features", "--like plan.geojson", 0, ["'LEG_DIST'", "--districts 2 "]),
        ("floterial-shapes", "--like plan.geojson", 2, ["overlap: districts 3 and 1", "districts 3 and 2"]),
        ("renumbered-counties", "--like blocks.csv", 0, ["but for the county digits", "--districts 2 "]),
        ("sliver-outside-the-districts", "--like plan.geojson", 0, ["(3 people) joins district 2"]),
        ("negative-adjusted-block", OF_BLOCKS, 0, ["adjusted for prisoners"]),
        ("block-table-as-attributes", "--attributes people.csv", 0, ["'pop', total 2,400"]),
    ],
)
def test_inspect_says_what_each_shared_plan_is(cli, monkeypatch, case, flags, code, words):
    monkeypatch.chdir(shared_file(f"cases/{case}"))
    result = cli("inspect", "map.geojson", *flags.split(), "--json")
    found = json.loads(result.stdout)
    text = " ".join([*found["notes"], *found["problems"], found["command"]])
    assert result.exit_code == code and [word for word in words if word not in text] == []
    assert "lies outside" not in text


def test_the_shared_run_at_the_least_deviation_draws_no_caution_on_population():
    run = cyclewalk.run(shared_file("cases/like-advises-itself/map.geojson"), like="CD", **SHORT)
    cautions = " ".join(cyclewalk.report(run, plan="CD")["cautions"])
    assert "--like" not in cautions and "deviation" not in cautions


def test_rhode_islands_plan_is_connected_and_has_its_true_deviation():
    names = ("RI_2022_Congress_Official", "RI_2020_block_data", "RI_2020_block_vtd")
    plan, people, crosswalk = (shared_file(f"data/blocks/{name}.csv") for name in names)
    tables = {"block_pop": people, "crosswalk": crosswalk}
    run = cyclewalk.run(shared_file("data/wild/Geojson_RI.v06.zip"), like=plan, main_parts=True, **tables, **SHORT)
    (own,) = cyclewalk.report(run, plan=plan, **tables)["plans"]
    district = dict(line.split(",") for line in plan.read_text().split()[1:])
    counts = [line.split(",") for line in people.read_text().split()[1:]]
    true = [sum(int(row[1]) for row in counts if district[row[0]] == label) for label in "12"]
    assert [one["population"] for one in own["by_district"]] == true != own["rounding"]["populations"]
    assert own["largest_deviation"] == pytest.approx(abs(true[0] - true[1]) / sum(true))
    assert own["allowed"] and own["connected"] and own["values"]["county_splits"] == [1]


def test_a_new_score_of_populations_is_of_the_plan_as_drawn(grid, blocks, monkeypatch):
    monkeypatch.setattr(criteria, "PLAN_SCORES", scores := ScoreTable(criteria.PLAN_SCORES))
    scores.define("population.range", "Range", "Most less fewest.")(lambda batch: np.ptp(batch.population, axis=1))
    plan, people = blocks("1111 1111 1122 2222  1111 1111 1222 2222  1111 2222 2222 2222")
    run = cyclewalk.run(grid, districts=2, pop_dev=0.2, record="population", **SHORT)
    (own,) = cyclewalk.report(run, plan=plan, block_pop=people)["plans"]
    assert (own["values"]["population"], own["values"]["population.range"]) == ([575, 625], [50])


def test_only_an_island_is_said_to_be_reached_by_water(grid, blocks):
    path, _ = blocks("2222 2222 2222 2222  2222 2221 2222 2222  1111 1111 1111 1111")
    closed = read_graph(grid, ReadOptions(drop_border="001,003", bridge=[(UNITS[1], UNITS[2])]))
    assert "by water" not in " ".join(read_plan(path, closed).notes)
    grid.loc[11, "geometry"] = square(5, 2)
    assert "an island to the rest of district 1 " in " ".join(read_plan(path, read_graph(grid)).notes)


def test_a_plan_that_crosses_a_closed_border_is_connected_and_breaks_that_rule(grid, blocks):
    plan, people = blocks("2222 2222 2222 2222  2222 2221 2222 2222  1111 1111 1111 1111")
    closed = {"drop_border": "001,003", "bridge": [(UNITS[1], UNITS[2])]}
    run = cyclewalk.run(grid, districts=2, pop_dev=0.5, **closed, **SHORT)
    (own,) = cyclewalk.report(run, plan=plan, block_pop=people)["plans"]
    assert (own["connected"], own["allowed"]) == (True, False)
    assert own["violations"] == ["It joins parts of a district only across edges that these rules drop: district 1."]
