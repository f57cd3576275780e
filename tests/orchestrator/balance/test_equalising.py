"""Balanced plans, checked with NetworkX and against every plan of tiny maps."""

import itertools

import networkx
import pytest

import cyclewalk
from cyclewalk.orchestrator.balance.transfers import Transfer
from tests.orchestrator.balance.maps import (
    at,
    block_map,
    by_place,
    cut_edges,
    extra_pieces,
    is_connected,
    spread,
    totals,
)
from tests.shared_data import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def balanced(graph, plan, **options):
    result = cyclewalk.balance(graph, plan, **options)
    return result.to_dict(), result.attrs["balance"]


def quarters(row, column):
    return 1 + 2 * (row >= 8) + (column >= 8)


def halves(row, column):
    return 1 + (column >= 8)


@pytest.mark.parametrize("seed", range(2))
def test_four_districts_become_equal_and_the_record_is_true(seed):
    graph = block_map(seed=seed)
    before = by_place(graph, quarters)
    after, record = balanced(graph, by_place(graph, quarters, 12))
    assert spread(graph, after) == record["range_after"] <= 1 < spread(graph, before) == record["range_before"]
    assert is_connected(graph, after) and record["balanced"] and record["drawn_on"] == "block groups"
    moved = {(block, before[block], after[block]) for block in graph if before[block] != after[block]}
    assert {(block, one["giver"], one["taker"]) for one in record["moved"] for block in one["blocks"]} == moved
    assert sum(one["people"] for one in record["moved"]) == sum(graph.nodes[block]["pop"] for block, _, _ in moved)
    # The counties are the upper and lower pairs of districts, so one exchange must cross their line, and one is enough.
    assert extra_pieces(after, 5) - extra_pieces(before, 5) == 1
    assert extra_pieces(after, 12) <= 3
    split = {
        block[:12]
        for block in graph
        for other in graph[block]
        if block[:12] == other[:12] and after[block] != after[other]
    }
    assert set(record["divided"][1]["newly"]) == split
    assert [plan["values"]["cut_edges"] for plan in record["sheet"]["plans"]] == [32, cut_edges(graph, after)]


@pytest.mark.parametrize("seed", range(1, 9))
def test_on_a_tiny_map_no_plan_is_more_equal_and_none_as_equal_costs_less(seed):
    graph = block_map(3, 4, seed, side=1, most=60)
    graph = networkx.relabel_nodes(graph, {block: f"b{place}" for place, block in enumerate(graph)})
    for block in graph:
        del graph.nodes[block]["GEOID20"]
    before = by_place(graph, lambda row, column: 1 + (column > 0))
    mean = sum(totals(graph, before).values()) / len(graph)

    def standing(plan):
        moved = sum(1 + 0.5 * graph.nodes[block]["pop"] / mean for block in graph if plan[block] != before[block])
        return max(spread(graph, plan), 1), round(moved + 1.2 * cut_edges(graph, plan), 6)

    plans = (dict(zip(graph, labels, strict=True)) for labels in itertools.product("12", repeat=len(graph)))
    best = next(
        plan for plan in sorted(plans, key=standing) if len(set(plan.values())) == 2 and is_connected(graph, plan)
    )
    after, record = balanced(graph, before)
    assert is_connected(graph, after)
    assert standing(after) == standing(best)
    assert record["balanced"] == (spread(graph, best) <= 1)


def test_a_wider_goal_moves_fewer_people_and_a_plan_within_it_is_left_alone():
    graph = block_map()
    before = by_place(graph, quarters)
    goals = [1, spread(graph, before) // 2, spread(graph, before)]
    results = [balanced(graph, before, people=people) for people in goals]
    assert all(spread(graph, after) <= people for (after, _), people in zip(results, goals, strict=True))
    moved = [sum(one["people"] for one in record["moved"]) for _, record in results]
    assert moved[0] > moved[1] > moved[2] == 0 and results[2][0] == before


def test_no_county_is_divided_if_people_can_go_round_through_those_that_are():
    graph = block_map()
    # Districts 1 and 3 meet on the county line, and each shares its county with district 2.
    before = by_place(graph, lambda row, column: 2 if column >= (12 if row < 8 else 8) else 1 if row < 8 else 3)
    after, _ = balanced(graph, before)
    assert spread(graph, after) <= 1 and extra_pieces(after, 5) == extra_pieces(before, 5)


def test_a_share_is_kept_only_if_it_is_asked_for():
    graph = block_map()
    for _, data in graph.nodes(data=True):
        is_rich = data["column"] < 4 or data["row"] >= 12
        data["black"] = round(data["pop"] * (0.7 if is_rich else 0.1))
    before = by_place(graph, lambda row, column: 1 + (column >= 7))

    def share(plan):
        return totals(graph, plan, "black")["1"] / totals(graph, plan)["1"]

    floor = round(share(before) - 0.002, 4)
    free, _ = balanced(graph, before)
    kept, record = balanced(graph, before, tally="group=black/pop", above=floor)
    assert share(free) < floor < share(kept)
    assert spread(graph, kept) <= 1 and is_connected(graph, kept)
    assert [(one["districts"], one["lost"]) for one in record["shares"]] == [(["1"], [])]


def test_a_share_outranks_equality():
    graph = block_map()
    before = by_place(graph, lambda row, column: 1 + (column >= 4))
    for block, data in graph.nodes(data=True):
        data["black"] = data["pop"] * (before[block] == "1")
    after, record = balanced(graph, before, tally="group=black/pop", above=0.8)
    assert totals(graph, after, "black")["1"] > 0.8 * totals(graph, after)["1"]
    assert 1 < spread(graph, after) == record["range_after"] < spread(graph, before)
    assert not record["balanced"] and "group shares" in record["shortcoming"]


def test_a_goal_that_no_border_can_meet_is_given_up_after_a_few_searches(monkeypatch):
    graph = block_map()
    for _, data in graph.nodes(data=True):
        data["pop"] *= 1_000
    graph.nodes[at(graph, 0, 0)]["pop"] += 400
    searches, search = [], Transfer.search
    monkeypatch.setattr(Transfer, "search", lambda *given: searches.append(given) or search(*given))
    after, record = balanced(graph, by_place(graph, quarters))
    assert spread(graph, after) == record["range_after"] <= 1_400
    assert len(searches) <= 40


def test_with_rounded_counts_it_reaches_the_least_range_that_they_allow_and_says_so():
    graph = block_map()
    graph.nodes[at(graph, 0, 0)]["pop"] += 1 - sum(people for _, people in graph.nodes(data="pop")) % 4 + 4
    for _, data in graph.nodes(data=True):
        data["pop"] *= 5
    after, record = balanced(graph, by_place(graph, quarters))
    assert spread(graph, after) == 5 and "None can do better" in record["shortcoming"]


def test_enclosed_blocks_go_with_the_block_around_them_and_no_empty_block_is_left_jutting():
    graph = block_map()
    for block, data in list(graph.nodes(data=True)):
        if data["row"] % 2:
            inner = f"{block[:12]}{500 + int(block[12:])}"
            graph.add_node(inner, **data | {"GEOID20": inner, "pop": data["column"] % 3})
            graph.add_edge(block, inner)
    before = by_place(graph, lambda row, column: 1 + (column >= 4))
    after, _ = balanced(graph, by_place(graph, lambda row, column: 1 + (column >= 4), 12))
    assert spread(graph, after) <= 1 and is_connected(graph, after)
    assert any(graph.degree[block] == 1 and after[block] != before[block] for block in graph)
    for block in (block for block, people in graph.nodes(data="pop") if not people):
        flipped = after | {block: "1" if after[block] == "2" else "2"}
        is_shorter = cut_edges(graph, flipped) < cut_edges(graph, after) and is_connected(graph, flipped)
        assert not is_shorter or extra_pieces(flipped, 12) > extra_pieces(after, 12)


def test_the_outlying_piece_of_a_unit_joins_the_district_around_it():
    graph = block_map()
    plan, outlier = by_place(graph, halves, 12), at(graph, 0, 0)[:12] + "999"
    graph.nodes[at(graph, 5, 13)].update(GEOID20=outlier, pop=9)
    graph = networkx.relabel_nodes(graph, {at(graph, 5, 13): outlier})
    after, record = balanced(graph, plan)
    assert after[outlier] == "2" and record["mended"] == 1 and "1 block moved first" in record["cautions"][0]
    assert spread(graph, after) <= 1 and is_connected(graph, after)


def test_a_share_that_is_lost_with_a_stray_piece_is_reported():
    graph = block_map(8, 8)
    stray = at(graph, 4, 7)
    networkx.set_node_attributes(graph, 0, "black")
    graph.nodes[stray].update(pop=9, black=9)
    plan = by_place(graph, lambda row, column: 1 + (column >= 2)) | {stray: "1"}
    _, record = balanced(graph, plan, tally="group=black/pop", above=0.001, people=10**6)
    assert not record["balanced"]
    assert record["shortcoming"].startswith("Connecting and balancing the districts took district 1 to 0.1% ")


def test_large_parts_of_a_district_are_linked_if_they_nearly_touch_and_refused_if_not():
    graph = block_map(16, 24)
    for _, data in graph.nodes(data=True):
        data["pop"] *= data["column"] != 6
    near = by_place(graph, lambda row, column: 2 if column >= 12 or column == 6 or row == 0 else 1)
    after, record = balanced(graph, near)
    assert not is_connected(graph, near) and is_connected(graph, after) and 0 < record["mended"] < 16
    with pytest.raises(cyclewalk.InputError, match=r"District 1 is not connected on these blocks.* are cut off"):
        balanced(graph, by_place(graph, lambda row, column: 2 if 6 <= column < 18 else 1))


def test_an_island_stays_with_its_district_or_follows_its_bridge():
    graph = block_map()
    island = at(graph, 0, 7)[:12] + "900"
    graph.add_node(island, GEOID20=island, pop=25, black=0, row=0, column=7)
    before = by_place(graph, lambda row, column: 1 + (column >= 12), 12)
    after, record = balanced(graph, before)
    assert after[island] == "1" and spread(graph, after) <= 1
    assert record["islands"] == 1 and "1 island with no link" in record["cautions"][0]
    ends = [(island, at(graph, row, 11)) for row in (2, 14)]
    results = [balanced(graph, before, bridge=[pair])[0] for pair in ends]
    assert all(after[one] == after[other] for after, (one, other) in zip(results, ends, strict=True))
    assert any(after[island] == "2" for after in results)


def test_rhode_island_in_seven_districts_of_block_groups():
    graph = cyclewalk.read_graph(path := shared_file("data/graphs/RI_2010_block_noperim.json"))
    groups = networkx.Graph((one[:12], other[:12]) for one, other in graph.edges if one[:12] != other[:12])
    networkx.set_node_attributes(groups, totals(graph, {block: block[:12] for block in graph}), "pop")
    chain = cyclewalk.Chain(groups, districts=7, pop_dev=0.02, seed=1, warmup=2_000, thin=10)
    plan = dict(zip(groups, (chain.sample(1)["assignment"].values[0] + 1).astype(str).tolist(), strict=True))
    before = {block: plan[block[:12]] for block in graph}
    after, _ = balanced(path, plan)
    assert spread(graph, before) > 1_000 and spread(graph, after) == 1 and is_connected(graph, after)
    assert extra_pieces(after, 12) <= 8 and extra_pieces(after, 5) <= extra_pieces(before, 5)
    assert sum(before[block] != after[block] for block in graph) < len(graph) / 50
    assert cut_edges(graph, after) < 1.05 * cut_edges(graph, before)
