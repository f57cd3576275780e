"""The command: the ways to give a plan, the file that it writes, what it says, and what it refuses."""

import json
import os
import subprocess
from pathlib import Path

import geopandas
import networkx
import numpy as np
import pandas
import pytest
import shapely
from typer.testing import CliRunner

import cyclewalk
from cyclewalk.chain_actor.store.manifest import Source
from cyclewalk.chain_actor.store.streaming import streamed_store
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.settings.validation import parse_group
from tests.orchestrator.balance.maps import block_map, by_place, extra_pieces, is_connected, spread, totals
from tests.orchestrator.small_runs import CYCLEWALK, ROOT

GRAPH = block_map()
APP = build_app()


def uneven(row, column):
    return "West" if column < (8 if row < 12 else 4) else "East"


def precinct(block):
    """Number the strips of two rows and four columns, within each county."""
    return 1 + GRAPH.nodes[block]["row"] % 8 // 2 * 4 + GRAPH.nodes[block]["column"] // 4


BEFORE = by_place(GRAPH, uneven)


def write_table(name, rows, header="GEOID,District", delimiter=","):
    Path(name).write_text("\n".join([header, *(delimiter.join(map(str, row)) for row in rows)]))


def write_graph(name, graph=GRAPH, **columns):
    graph = graph.copy()
    for title, value in columns.items():
        networkx.set_node_attributes(graph, {block: value(block) for block in graph}, title)
    Path(name).write_text(json.dumps(networkx.adjacency_data(graph)))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_graph("blocks.json")
    write_table("groups.csv", by_place(GRAPH, uneven, 12).items())


def cli(words):
    return CliRunner().invoke(APP, words.split())


def written(name="out.csv"):
    return pandas.read_csv(name, dtype=str, index_col=0)["District"].to_dict()


def began_as(record):
    """Undo the recorded moves in the file that was written."""
    return written() | {block: one["giver"] for one in record["moved"] for block in one["blocks"]}


def test_the_file_is_the_balanced_plan_and_reads_back():
    done = cli("balance blocks.json --plan groups.csv --tally group=black/pop --out out.csv")
    assert done.exit_code == 0, done.output
    after = written()
    assert list(after) == list(GRAPH) and spread(GRAPH, after) <= 1 and is_connected(GRAPH, after)
    scored = cyclewalk.score("blocks.json", "out.csv")
    assert dict(zip(scored["district"], scored["population"], strict=True)) == totals(GRAPH, after)
    moved = [block for block in GRAPH if after[block] != BEFORE[block]]
    assert f"Moved {len(moved)} blocks with {sum(GRAPH.nodes[block]['pop'] for block in moved)} people" in done.stdout
    assert f"{totals(GRAPH, BEFORE)['West']:,} -> {totals(GRAPH, after)['West']:,}" in done.stdout
    assert "Still above 40%" in done.stdout and "not an exact draw" in done.stderr
    assert "Moved 0 blocks" in cli("balance blocks.json --plan out.csv --out again.csv").stdout
    assert written("again.csv") == after


def test_another_process_writes_the_same_bytes():
    assert cli("balance blocks.json --plan groups.csv --out out.csv").exit_code == 0
    words, hashing = ["balance", "blocks.json", "--plan=groups.csv", "--out=other.csv"], {"PYTHONHASHSEED": "12"}
    subprocess.run([*CYCLEWALK, *words], env=os.environ | hashing | {"PYTHONPATH": str(ROOT)}, check=True)
    assert Path("other.csv").read_bytes() == Path("out.csv").read_bytes()


@pytest.mark.parametrize(
    ("words", "drawn_on", "kept_whole"),
    [
        ("blocks.json --plan whole.csv", "blocks", "block groups"),
        ("columns.json --plan old", "blocks", "precincts"),
        ("blocks.json --plan whole.csv --crosswalk baf.txt", "blocks", "precincts"),
        ("blocks.json --plan tracts.csv", "tracts", "tracts"),
        ("blocks.json --plan vtds.csv --crosswalk baf.txt", "precincts", "precincts"),
        ("columns.json --plan vtds.csv", "precincts", "precincts"),
        ("columns.json --plan wards.csv --unit-col ward", "units of ward", "units of ward"),
        ("blocks.json --plan wards.csv --crosswalk wards_of_blocks.csv", "precincts", "precincts"),
    ],
)
def test_a_plan_on_any_units_is_laid_on_the_blocks(words, drawn_on, kept_whole):
    ward = {block: f"{block[:5]} ward {precinct(block)}" for block in GRAPH}
    write_graph("columns.json", old=BEFORE.get, VTDST20=lambda block: f"{precinct(block):06}", ward=ward.get)
    write_table("whole.csv", BEFORE.items())
    write_table("tracts.csv", by_place(GRAPH, uneven, 11).items())
    write_table("vtds.csv", {f"{block[:5]}{precinct(block):06}": BEFORE[block] for block in GRAPH}.items())
    write_table("baf.txt", [(b, b[2:5], f"{precinct(b):06}") for b in GRAPH], "BLOCKID|COUNTYFP|DISTRICT", "|")
    write_table("wards.csv", {ward[block]: BEFORE[block] for block in GRAPH}.items(), "name,district")
    write_table("wards_of_blocks.csv", ward.items(), "block,ward")
    done = cli(f"balance {words} --out out.csv --json")
    assert done.exit_code == 0, done.output
    record = json.loads(done.stdout)
    assert began_as(record) == BEFORE and spread(GRAPH, written()) <= 1
    assert (record["drawn_on"], [one["regions"] for one in record["divided"]]) == (drawn_on, ["counties", kept_whole])


def test_a_stored_plan_brings_its_runs_groups_and_the_shares_that_were_asked_of_them():
    groups = networkx.Graph((one[:12], other[:12]) for one, other in GRAPH.edges if one[:12] != other[:12])
    for column, name in (("pop", "pop"), ("black", "black"), ("black", "other")):
        networkx.set_node_attributes(groups, totals(GRAPH, {block: block[:12] for block in GRAPH}, column), name)
    tallies = ["group=black/pop", "lost=other/pop"]
    rule = cyclewalk.constraints.GroupDistricts(group="black", target=0.31, districts=1)
    spec = parse_group(ChainSpec, {"districts": 2, "pop_dev": 0.5, "tally": tallies, "constraint": [rule], "seed": 1})
    rules = [uneven, lambda row, column: "West" if column < 8 else "East"]
    plans = [[by_place(GRAPH, rule, 12)[unit] == "West" for unit in groups] for rule in rules]
    with streamed_store("run.zarr", read_graph(groups, spec=spec), spec, Source("search", True), {}, False) as writer:
        writer.details["goal"] = ["maximize group.above_33.5", "maximize group.rank1>=35%", "minimize cut_edges"]
        writer.append(0, np.array(plans, np.uint8))
    done = cli("balance blocks.json --plan run.zarr --out out.csv --json")
    record = json.loads(done.stdout)
    assert began_as(record) == {block: "2" if side == "West" else "1" for block, side in BEFORE.items()}
    assert {0.31, 0.335, 0.35, 0.4} <= {one["share"] for one in record["shares"]}
    assert "tally lost was neither scored nor kept, since the blocks have no column other" in done.stderr
    assert (
        cyclewalk.balance(GRAPH, "run.zarr", draw=1, tally="lost=black/pop")
        .attrs["balance"]["plan"]
        .startswith("draw 1 ")
    )


def test_a_map_that_is_a_run_keeps_the_elections_and_tallies_that_it_shares_with_the_plans_run():
    recorded = {"tally": "group=black/pop", "election": "vote=black,pop"}
    spec = parse_group(ChainSpec, {"districts": 2, "pop_dev": 0.5, "seed": 1, **recorded})
    with streamed_store("run.zarr", read_graph(GRAPH, spec=spec), spec, Source("search", True), {}, False) as writer:
        writer.details["goal"] = ["maximize group.above_33.5"]
        writer.append(0, np.array([[BEFORE[block] == "West" for block in GRAPH]], np.uint8))
    done = cli("balance run.zarr --plan run.zarr --out out.csv --json")
    assert done.exit_code == 0, done.output
    assert {0.335, 0.4} <= {one["share"] for one in json.loads(done.stdout)["shares"]}


def test_district_shapes_with_ids_like_those_of_counties_are_laid_on_the_blocks():
    table = pandas.DataFrame([data for _, data in GRAPH.nodes(data=True)])
    x, y = 100 * table.pop("column"), 100 * table.pop("row")
    blocks = geopandas.GeoDataFrame(table, geometry=shapely.box(x, y, x + 100, y + 100), crs=32130)
    names = {"West": "44001", "East": "44002"}
    districts = blocks.dissolve(table["GEOID20"].map(BEFORE).map(names).rename("District"))[["geometry"]].reset_index()
    result = cyclewalk.balance(blocks, districts)
    moved = {block: one["giver"] for one in result.attrs["balance"]["moved"] for block in one["blocks"]}
    assert result.to_dict() | moved == {block: names[side] for block, side in BEFORE.items()}
    assert spread(GRAPH, result) <= 1


def test_a_plan_of_counties_divides_one():
    result = cyclewalk.balance(GRAPH, pandas.Series({"44001": 1, "44003": 2}))
    assert spread(GRAPH, result) <= 1
    assert extra_pieces(result.to_dict(), 5) == result.attrs["balance"]["divided"][0]["after"] == 1


def test_the_closest_plan_is_written_when_the_goal_cannot_be_met():
    graph = block_map(3, 3, side=1)
    networkx.set_node_attributes(graph, 10, "pop")
    write_graph("tens.json", graph, old=lambda block: 1 + (graph.nodes[block]["row"] > 0))
    done = cli("balance tens.json --plan old --out out.csv")
    assert done.exit_code == 3 and spread(graph, written()) == 10
    assert done.stdout.startswith("NOT BALANCED") and "a range of 10 people, and the goal was 1" in done.stderr
    path = networkx.path_graph("abc")
    networkx.set_node_attributes(path, 1, "pop")
    with pytest.warns(RuntimeWarning, match="None can do better, since 3 people do not divide evenly into 2"):
        cyclewalk.balance(path, {"a": 1, "b": 1, "c": 2}, people=0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("blocks.json --plan groups.csv --people -1", "people must be a whole number from 0"),
        ("blocks.json --plan groups.csv --draw 3", "--plan is not a run"),
        ("blocks.json --plan groups.csv --unit-col wart", "no node column 'wart'"),
        ("blocks.json --plan groups.csv --crosswalk wards.csv:wart", "wards.csv has no column 'wart'"),
        ("blocks.json --plan groups.csv --above 0.5", "--tally"),
        ("blocks.json --plan gone.csv", "gone.csv"),
        ("blocks.json --plan strange.csv", "--crosswalk FILE or --unit-col COLUMN"),
        ("blocks.json --plan short.csv", "has no row for 1 of"),
        ("blocks.json --plan one.csv", "nothing to balance"),
        ("halves.json --plan groups.csv", "the population is a fraction"),
        ("blocks.json --plan groups.csv --overwrite --out groups.csv", "which is being read"),
        ("blocks.json --plan groups.csv --out short.csv", "exists"),
        ("blocks.json --plan groups.csv --out out.gpkg", "end out.gpkg in .csv"),
    ],
)
def test_bad_input_is_refused_with_its_cause(words, message):
    write_table("wards.csv", [(block, block[:12]) for block in GRAPH], "GEOID,ward")
    groups = list(by_place(GRAPH, uneven, 12).items())
    write_table("strange.csv", [(f"P-{place}", district) for place, (_, district) in enumerate(groups)])
    write_table("short.csv", groups[1:])
    write_table("one.csv", [(group, 1) for group, _ in groups])
    write_graph("halves.json", pop=lambda block: GRAPH.nodes[block]["pop"] / 2)
    done = cli(f"balance --out out.csv {words}")
    assert done.exit_code == 2 and message in done.stderr, done.output
    assert not Path("out.csv").exists()
