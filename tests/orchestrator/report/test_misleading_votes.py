"""Votes, counties and regions that would make a report say something false, on our maps and the shared cases."""

import json
import shlex

import networkx as nx
import numpy as np
import pytest

import cyclewalk
from cyclewalk.orchestrator.analysis import elections
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.inputs.maps.votes import main_election
from tests.orchestrator.output_files import quantities
from tests.shared_data import shared_file

pytestmark = [pytest.mark.usefixtures("on_threads"), pytest.mark.filterwarnings("ignore:NOT CONVERGED")]
SHORT = {"chains": 1, "steps": 2_000, "thin": 20, "warmup": 100, "seed": 1, "excursions": 0, "quiet": True}


def strip(ids=range(24), **columns):
    """Two rows of 12 units, numbered across and then along. Each column is a function of a unit's place along."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 2))
    for name, value in {"pop": lambda x: 10, "plan": lambda x: 1 + x // 4, "x": float, **columns}.items():
        nx.set_node_attributes(graph, {unit: value(unit // 2) for unit in graph}, name)
    nx.set_node_attributes(graph, {unit: unit % 2 for unit in graph}, "y")
    return nx.relabel_nodes(graph, dict(enumerate(ids)))


def case(name):
    return shared_file(f"cases/{name}/map.geojson")


def shares(found, name):
    return [district["values"].get(name) for district in found["plans"][0]["by_district"]]


def test_scores_leave_out_a_district_with_no_votes():
    first = np.array([[70.0, 40, 52, 30]])
    with_it = elections.Votes.of(np.insert(first, 1, 0, axis=1), np.insert(100 - first, 1, 0, axis=1))
    for score in elections.ELECTION_SCORES:
        assert score.formula(with_it) == pytest.approx(score.formula(elections.Votes.of(first, 100 - first))), (
            score.name
        )


@pytest.mark.parametrize(("empty", "sampled"), [(4, "of the 100 sampled plans"), (6, "nearly all")])
def test_a_report_gives_no_share_to_a_district_with_no_votes(empty, sampled, tmp_path):
    graph = strip(d=lambda x: 3 * (x >= empty), r=lambda x: 1 * (x >= empty), b=lambda x: x % 5)
    run = cyclewalk.run(graph, districts=3, pop_dev=0.3, election="e=d,r", tally="g=b/pop", **SHORT)
    found = cyclewalk.report(run, tmp_path / "page.html", plan="plan")
    assert shares(found, "e_share") == [None, 0.75, 0.75]
    assert (found["plans"][0]["values"]["e.seats"], found["plans"][0]["values"]["e.competitive"]) == ([2], [0])
    assert quantities(found)["e.competitive"]["marginals"][0]["most"] == 0
    cautions = " ".join(found["cautions"])
    assert "District 1 of plan" in cautions and sampled in cautions
    assert f"{100 * empty / 12:.3g}% of the people live where neither party" in cautions
    assert "50.00%" not in " ".join(finding["text"] for finding in found["findings"])
    cyclewalk.export(run, tmp_path / "atlas.jsonl", "atlas")
    maps = [
        json.loads(line)["data"]["e_share.sorted"] for line in (tmp_path / "atlas.jsonl").read_text().splitlines()[3:]
    ]
    assert [None] * 3 in maps and {share for ranks in maps for share in ranks} <= {None, 0.75}


def test_the_shared_uncontested_race(cli):
    path = case("uncontested-district")
    inspected = json.loads(cli("inspect", path, "--json").stdout)
    run = cyclewalk.run(path, like="CD", election="house=house_dem,house_rep", **SHORT)
    found = cyclewalk.report(run, plan="CD")
    for notes in (inspected["notes"], found["run"]["notes"], found["cautions"]):
        assert sum("33.3% of the people live where neither party has any votes, and 33.3%" in one for one in notes) == 1
    assert "votes=dem,rep" in shlex.split(inspected["command"])
    assert shares(found, "house_share") == [None, 0.3, 0]
    values = found["plans"][0]["values"]
    assert (values["house.competitive"], values["house.expected_seats"]) == ([0], [pytest.approx(0, abs=1e-6)])


def test_a_statewide_race_is_suggested_before_a_later_one_by_district():
    assert main_election(["gov_18", "ush_22", "g20sen", "house_24"]) == ["g20sen"]


def test_votes_may_be_sums_and_may_be_blank_where_nobody_lives():
    columns = {"a": lambda x: 1, "b": lambda x: None if x == 0 else 2, "c": lambda x: 9}
    run = cyclewalk.run(
        strip(pop=lambda x: min(x, 1), **columns), districts=2, pop_dev=0.3, election="e=a+b,c", **SHORT
    )
    assert shares(cyclewalk.report(run, plan="plan"), "e_share")[1:] == [0.25, 0.25]
    with pytest.raises(cyclewalk.InputError, match=r"'a\+b' is missing .* 2 of 24"):
        cyclewalk.run(strip(**columns), districts=2, election="e=a+b,c", **SHORT)


@pytest.mark.parametrize(
    ("name", "votes"), [("fusion-lines", "dem+wfp,rep+con"), ("blank-votes-where-nobody-lives", "dem,rep")]
)
def test_the_shared_sums_and_blanks(name, votes, cli):
    run = cyclewalk.run(case(name), like="CD", election=f"v={votes}", **SHORT)
    assert shares(cyclewalk.report(run, plan="CD"), "v_share") == [0.25, 0.75]
    assert json.loads(cli("inspect", case(name), "--json").stdout)["elections"] == {"votes": ["dem", "rep"]}


def test_only_an_adjusted_count_in_a_tally_may_be_below_zero():
    graph = strip(adj_b=lambda x: x - 1, b=lambda x: x - 1)
    found = cyclewalk.report(cyclewalk.run(graph, districts=3, pop_dev=0.3, tally="g=adj_b/pop", **SHORT), plan="plan")
    assert shares(found, "g") == [0.05, 0.45, 0.85] and found["plans"][0]["values"]["g.above_40"] == [2]
    assert any("'adj_b' is below 0" in note for note in found["run"]["notes"])
    for wrong in ({"tally": "g=b/pop"}, {"election": "e=adj_b,pop"}):
        with pytest.raises(cyclewalk.InputError, match="is negative for 2 of 24"):
            cyclewalk.run(graph, districts=3, **wrong, **SHORT)


@pytest.mark.parametrize(
    ("form", "counties"),
    [
        (lambda unit: f"01{1 + unit // 8 * 2:03}{unit * 997:04}", ["001", "003", "005"]),
        (lambda unit: f"23{1 + unit // 12 * 2:03}{unit:03}.10", ["001", "003"]),
        (lambda unit: f"10{unit // 4:03}{unit:03}", None),
        (lambda unit: f"{10_000_000 + unit * 1_000}", None),
    ],
    ids=["mixed lengths", "with a point", "codes in a row", "a counter"],
)
def test_counties_are_cut_only_from_ids_that_begin_with_county_codes(form, counties):
    graph = read_graph(strip([f"{form(unit)}" + "x" * (counties is None) for unit in range(24)]))
    assert (sorted(set(graph.columns["county"])) if county_column(graph) else None) == counties


@pytest.mark.parametrize("name", ["ids-of-mixed-length", "ids-with-a-point"])
def test_the_shared_ids_give_counties(name):
    assert set(read_graph(case(name)).columns["county"]) == {"001", "003"}


def test_a_missing_column_names_the_flag_that_needs_it():
    with pytest.raises(cyclewalk.InputError, match=r"It is needed by --whole\."):
        cyclewalk.run(strip(), districts=2, whole="county", **SHORT)


def test_a_city_and_a_county_of_one_name_are_told_apart_by_their_codes():
    ids = [f"51{(510, 5, 7)[unit // 8]:03}{unit:06}" for unit in range(24)]
    for graph, plan in (
        (strip(ids, county=lambda x: "AAB"[x // 4]), "plan"),
        (case("county-and-city-share-a-name"), "CD"),
    ):
        found = cyclewalk.report(cyclewalk.run(graph, like=plan, **SHORT), plan=plan)
        assert [value for name, value in found["plans"][0]["values"].items() if name.endswith("_splits")] == [[0]]


def test_fillers_are_no_region_and_a_shared_name_is_a_caution():
    columns = {
        "place": lambda x: 99999 if x else 1,
        "town": lambda x: "ABBBBCCCDDDA"[x],
        "county": lambda x: "PQR"[x // 4],
    }
    run = cyclewalk.run(strip(**columns), districts=3, pop_dev=0.3, **SHORT)
    assert cyclewalk.report(run, plan="plan", county_col="place")["plans"][0]["values"]["county_splits"] == [0]
    assert any("same value: 'A'. " in one for one in cyclewalk.report(run, plan="plan", county_col="town")["cautions"])


def test_the_shared_towns():
    run = cyclewalk.run(case("towns-share-a-name"), districts=2, pop_dev=0.1, **SHORT)
    assert cyclewalk.report(run, plan="CD", county_col="place")["plans"][0]["values"]["county_splits"] == [0]
    assert any("'Union'" in one for one in cyclewalk.report(run, plan="CD", county_col="town")["cautions"])


def test_a_cluster_in_pieces_is_named_as_such():
    with pytest.raises(cyclewalk.InputError, match="cluster 'A' is in 2 pieces"):
        cyclewalk.run(strip(side=lambda x: "AAAAABBBBBBA"[x]), districts=4, within="side", **SHORT)
    with pytest.raises(cyclewalk.InputError, match="cluster 'A' is in 2 pieces"):
        cyclewalk.run(case("cluster-in-two-pieces"), districts=4, pop_dev=0.05, within="SD", **SHORT)
