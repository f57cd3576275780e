"""Each score against another program's value, or against its definition worked out the slow way."""

import itertools

import numpy as np
import pandas
import pytest
import shapely

import cyclewalk
from cyclewalk.orchestrator.analysis import elections, titles
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from tests.orchestrator.output_files import quantities
from tests.shared_data import shared_file

pytestmark = [pytest.mark.usefixtures("on_threads"), pytest.mark.filterwarnings("ignore:NOT CONVERGED")]


def test_north_carolinas_plan_scores_as_in_other_programs(carolina):
    (plan,), (election,) = carolina["plans"], carolina["elections"]
    gerrytools_2_0_2 = {
        "pres.seats": 7,
        "pres.mean_median": -0.009184280456691396,
        "pres.partisan_bias": 0,
        "pres.competitive": 3,
        "black.above_25": 4,
        "black.above_40": 1,
        "county_splits": 12,
        "county_pieces": 112,
    }
    gerrymetrics_0_1_3 = {"pres.declination": 0.03031165900175791}  # with its sign reversed
    rdapy_3_2_0 = {"pres.expected_seats": 6.641034738399413}
    for name, value in (gerrytools_2_0_2 | gerrymetrics_0_1_3 | rdapy_3_2_0).items():
        assert plan["values"][name] == pytest.approx([value], abs=1e-12), name
    curve = dict(zip(election["seats_votes"]["votes"], election["seats_votes"]["plans"][plan["name"]], strict=True))
    assert [curve[percent / 100] for percent in range(35, 70, 5)] == [3, 3, 5, 7, 9, 10, 12]  # rdapy's too


def test_iowas_plan_is_as_compact_as_in_gerrytools():
    """Its values are from the full outlines in UTM zone 15. The store has simplified ones, in another plane."""
    shapes = shared_file("data/wild/ia_county_with_enacted_2020.zip")
    run = cyclewalk.run(shapes, districts=4, pop_col="TOTPOP20", seed=1, chains=1, thin=5, steps=50, quiet=True)
    districts = cyclewalk.report(run, plan="DISTRICT")["plans"][0]["by_district"]
    for name, expected in {
        "reock": [0.35382, 0.53378, 0.42226, 0.48375],
        "convex_hull": [0.67617, 0.79719, 0.76986, 0.72888],
    }.items():
        assert [one["values"][name] for one in districts] == pytest.approx(expected, rel=0.005)


def test_shape_scores_of_sampled_plans_are_those_of_their_dissolved_districts(runs):
    outlines = {unit: shapely.from_wkt(text) for unit, text in runs.good.graph().nodes(data="outline")}
    table = runs.good.table(chain=1, every=2_000)
    assert not table.empty
    for row in table.itertuples():
        plan = runs.good.plan(row.chain, row.draw)
        shape = shapely.union_all([outlines[unit] for unit in plan if plan[unit] == row.district])
        circle = np.pi * shapely.minimum_bounding_radius(shape) ** 2
        expected = shape.area / circle, shape.area / shape.convex_hull.area
        assert (row.reock, row.convex_hull) == pytest.approx(expected, rel=1e-3)  # outlines are rounded


def test_partisan_scores_at_their_edges():
    shares = np.array([[0.3, 0.55, 0.55, 0.6], [0.6, 0.6, 0.7, 0.9], [0.4, 0.5, 0.5, 0.6]])
    votes, mirrored = elections.Votes(shares, 1 - shares, shares), elections.Votes(1 - shares, shares, 1 - shares)
    assert elections.partisan_bias(votes).tolist() == [0.25, -0.125, 0]
    assert elections.competitive(votes).tolist() == [2, 0, 2]
    assert np.isnan(elections.declination(votes)).tolist() == [False, True, False]
    assert elections.declination(votes)[0] == pytest.approx(-elections.declination(mirrored)[0])


def test_the_index_and_the_seats_votes_band_are_of_the_draws(runs):
    found = cyclewalk.report(runs.good, plan={"one": runs.good.plan(0, 5_000)})
    shares = runs.good.posterior["pres_share"]
    index = np.sqrt(((shares - shares.mean(["chain", "draw"])) ** 2).sum("rank"))
    (marginal,) = quantities(found)["pres.gerrymandering_index"]["marginals"]
    assert marginal["mean"] == pytest.approx(float(index.mean()))
    assert marginal["standings"][0]["value"] == pytest.approx(float(index.sel(chain=0, draw=5_000)))
    (election,) = found["elections"]
    curve, rows = election["seats_votes"], shares.values.reshape(-1, 3)
    seats = np.array([(rows + vote - election["statewide"] > 0.5).sum(axis=1) for vote in curve["votes"]])
    for name, level in (("low", 0.05), ("median", 0.5), ("high", 0.95)):
        assert np.abs(curve[name] - np.quantile(seats, level, axis=1)).max() < 1


def test_no_other_matching_keeps_more_people(runs):
    ensemble = open_ensemble(runs.good.path)
    batch = Measurer(ensemble, {}).of_draws(0, range(0, 1_000, 10))
    given, people = runs.good.plans.values[1, -1].astype(int), batch.graph.population
    matching = Matching.of(batch, given)
    assert len(batch.plans) == 100
    for plan, renumbered, shared in zip(batch.plans, matching.renumbered(batch.plans), matching.shared, strict=True):
        best = max(people[np.array(order)[plan] == given].sum() for order in itertools.permutations(range(3)))
        assert people[renumbered == given].sum() == shared.sum() == best
        assert len(set(zip(plan, renumbered, strict=True))) == len(set(renumbered)) == 3


def test_coalitions_performing_districts_and_the_average_election(runs):
    scoring = {"election": "other=bvap,rep", "tally": "rest=vap-bvap/vap", "above": "rest=80%", "perform": "pres"}
    table = runs.good.table(every=400, **scoring)
    assert not table.empty
    units = pandas.DataFrame(dict(runs.good.graph().nodes(data=True)).values())[["dem", "rep", "bvap", "vap"]]
    for (chain, draw), rows in table.groupby(["chain", "draw"]):
        sums = units.groupby(runs.good.plans.sel(chain=chain, draw=draw).values).sum()
        rest, shares = 1 - sums.bvap / sums.vap, [sums.dem / (sums.dem + sums.rep), sums.bvap / (sums.bvap + sums.rep)]
        for name, expected in {
            "rest": rest,
            "rest.above_80": (rest > 0.8).sum(),
            "rest.above_80.pres": ((rest > 0.8) & (sums.dem > sums.rep)).sum(),
            "average_share": sum(shares) / 2,
            "average.mean_seats": sum((share > 0.5).sum() for share in shares) / 2,
        }.items():
            np.testing.assert_allclose(rows[name], expected, err_msg=name)
    assert (table["rest.above_80"] > table["rest.above_80.pres"]).any()


def test_names_are_made_only_where_the_columns_leave_no_doubt():
    assert titles.election("a", ["G20PREDBID", "G20PRERTRU"]) == "2020 President"
    assert titles.election("a", ["uss_16_dem_ros", "uss_16_rep_bur"]) == "2016 U.S. Senate"
    assert titles.election("a", ["gov_16_dem", "pre_20_rep"]) == "Election a"
    assert titles.parties(["rep", "dem"], {}) == ("Republican", "Democratic")
    assert titles.parties(["dem", "green"], {}) == ("dem", "green")
    assert titles.group([["bvap"], ["hvap"]], [["vap"]]) == "Black and Hispanic voting-age population"
    assert titles.group([["vap", "vap_white"]], [["vap"]]) == "non-white voting-age population"
    assert titles.group([["non_black"]], [["vap"]]) is None
    assert titles.group([["V_20_VAP_Black"]], [["V_20_VAP_Total"]]) == "Black voting-age population"
    assert titles.group([["bvap"]], [["totpop"]]) is titles.group([["bvap"]], [["cvap"]]) is None
    assert titles.group([["black_pct*vap"]], [["vap"]]) == "Black voting-age population"
    assert titles.group([["bvap"]], [["vap_male"]]) is None
    assert titles.column("BVAP20") == "Black voting-age population" and titles.column("black_male_pop") is None
