"""The shared cases: eight units whose plan has the shares 0.25 and 0.75, in files that are easy to misread."""

import re

import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.inspection import inspect_graph
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from tests.shared_data import shared_file

VOTES = {"attributes": ["votes.csv"]}
CASES = [
    ("joined-by-position", "plan.csv", {}, "by WARD"),
    ("two-plans-in-one-table", "plan.csv:proposal", {}, ""),
    ("votes-left-out", "plan.csv", VOTES, "43% of dem and 20% of rep"),
    ("name-beats-geoid", "plan.csv", {"attributes": ["people.csv", "votes.csv"]}, ""),
    ("area-in-other-units", "plan.csv", {}, "Compactness will not be recorded. Column 'area' seems to be in other"),
    ("lengths-in-degrees", "plan.csv", {}, "in degrees, which stretches"),
    ("unit-in-two-parts", "plan.csv", {}, "1 unit in several parts: 08001000000"),
    ("block-plan", "plan.csv", {}, ""),
    (
        "block-plan-with-crosswalk",
        "plan.csv",
        {"crosswalk": "blocks.txt", "block_pop": "block_people.csv"},
        "splits 1 unit .* moves 10 people",
    ),
    ("districtr-plan", "plan.json", {}, ""),
    ("district-shapes", "plan.gpkg", {}, "covers most of it"),
    ("plan-keyed-by-other-column", "plan.csv", {}, "by county and precinct"),
    ("water-district", "plan.csv", {}, "2 units where nobody lives"),
    ("census-download", "plan.csv", {"attributes": ["people.csv"]}, "'P1_001N', total 1,600"),
    ("long-geometry-cell", "plan.csv", VOTES, "the_geom"),
    *(
        ("other-table-formats", "plan.csv", {"attributes": [f"votes.{kind}"]}, "")
        for kind in ("xlsx", "parquet", "dbf")
    ),
]


@pytest.fixture
def enter(monkeypatch):
    def change_to(case):
        folder = shared_file("cases/README.md").parent / case
        monkeypatch.chdir(folder)
        return next(folder.glob("map.*")).name

    return change_to


def shares(plan, graph, first="dem", second="rep"):
    dem, rep = (np.bincount(plan.assignment, graph.counts(column)) for column in (first, second))
    return (dem / (dem + rep)).tolist()


@pytest.mark.parametrize(("case", "plan_file", "options", "note"), CASES, ids=[case[0] for case in CASES])
def test_each_case_gives_its_shares_and_its_note(enter, case, plan_file, options, note):
    options = ReadOptions(**options)
    graph = read_graph(enter(case), options, ChainSpec(districts=2, election={"v": ("dem", "rep")}))
    plan = read_plan(plan_file, graph, options)
    assert shares(plan, graph) == [0.25, 0.75]
    assert re.search(note, " ".join([*graph.provenance["notes"], *plan.notes]))


def test_three_plans_in_one_table_are_listed(enter):
    with pytest.raises(InputError, match=r"CD, SEND, proposal\. Choose one, as plan\.csv:proposal"):
        read_plan("plan.csv", read_graph(enter("two-plans-in-one-table")))


def test_votes_are_not_taken_for_people(enter):
    assert read_graph(enter("votes-taken-as-population")).population.sum() == 1_600


def test_shares_are_not_counts_but_can_be_made_so(enter):
    path = enter("percent-columns")
    assert inspect_graph(path, ReadOptions()).elections == {}
    with pytest.raises(InputError, match=r"'DemPct\*Total_Votes,RepPct\*Total_Votes'"):
        read_graph(path, spec=ChainSpec(districts=2, election={"v": ("DemPct", "RepPct")}))
    pair = ("DemPct*Total_Votes", "RepPct*Total_Votes")
    graph = read_graph(path, spec=ChainSpec(districts=2, election={"v": pair}))
    votes = graph.counts("Total_Votes")
    district = read_plan("CD", graph).assignment
    expected = np.bincount(district, votes * graph.counts("DemPct")) / np.bincount(district, votes)
    assert shares(read_plan("CD", graph), graph, *pair) == pytest.approx(expected)


def test_an_island_is_named_with_a_bridge_that_can_be_typed(enter):
    path, spec = enter("island-by-row-number"), ChainSpec(districts=2)
    with pytest.raises(InputError, match='"Precinct 3" of county 002') as refusal:
        read_graph(path, spec=spec)
    bridge = re.search(r"--bridge (\d+,\d+)", str(refusal.value))[1]
    assert len(read_graph(path, ReadOptions(bridge=bridge), spec).provenance["bridges"]) == 1
