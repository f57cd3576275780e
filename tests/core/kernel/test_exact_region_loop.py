"""The loop through shared regions, and the mixture that it is part of, through the harness."""

import numpy as np
import pytest

from cyclewalk.core.chain import Chain
from cyclewalk.core.graph import connected_regions, extra_pieces
from cyclewalk.core.spec import REGION_MOVES, ChainSpec
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.core.cases import COUNTIES, ENERGIES, FIVE, PATHS, SHARED, WEIGHTS
from tests.core.enumeration import exact_law
from tests.core.graphs import drawn
from tests.core.harness import assert_exact
from tests.core.kernel.invariants import verify

# The loop keeps the number of pieces, so a few 2-tree moves must change it.
MOSTLY_LOOPS = {
    "move": {"region-loop": 12, "two-tree": 1},
    "inner_steps": 1,
    "warmup": 5000,
    "thin": 500,
    "draws": 4000,
}
RULE = {"whole": "county", "max_extra_pieces": 4}


def test_the_small_map_has_what_makes_real_ones_hard():
    graph = SHARED["graph"]
    plans, probability = exact_law(graph, ChainSpec(districts=SHARED["districts"], pop_dev=SHARED["pop_dev"], **RULE))
    region, county = connected_regions(graph, ["county"]), graph.columns["county"]
    shared_by_three = np.array([len(set(plan[county == "a"])) >= 3 for plan in plans])
    below_the_limit = np.array([extra_pieces(region, plan) < RULE["max_extra_pieces"] for plan in plans])
    assert probability[shared_by_three].sum() > 0.1
    assert 0.1 < probability[below_the_limit].sum() < 0.9
    assert np.flatnonzero(county == "b").tolist() == [3, 12]  # opposite corners


@pytest.mark.parametrize("path", [None, *PATHS])
def test_on_whole_counties(path):
    measure = {"gamma": 0.6, "iso_weight": 0.03, **WEIGHTS, **PATHS[path]} if path else {}
    assert_exact(**SHARED, **MOSTLY_LOOPS, **RULE, **measure, unlike={"whole": ()})


@pytest.mark.parametrize("path", [None, "windows"])
def test_under_a_county_weight_and_a_limit_on_splits(path):
    measure = {"gamma": 0.5, **PATHS[path]} if path else {}
    rules = {"county_col": "county", "county_weight": 4, "max_splits": 3}
    assert_exact(**FIVE, **MOSTLY_LOOPS, **rules, **measure, unlike={"county_weight": 1})


@pytest.mark.parametrize("moves", [MOSTLY_LOOPS["move"], REGION_MOVES], ids=["mostly loops", "the default"])
@pytest.mark.parametrize(
    "rule",
    [
        {"whole": "county"},
        {"whole": ["county", "town"], "max_extra_pieces": ["county=3", "town=2"]},
        {"whole": "county", "merge": "core", "max_extra_pieces": 3},
        {
            "whole": "county",
            "max_extra_pieces": 3,
            "gamma": 1,
            "rungs": 2,
            "energy": [ENERGIES["inverse hinge"]],
            "max_iso": 40,
        },
    ],
    ids=["at the usual limit", "nested", "merged", "on a ladder"],
)
def test_with_other_rules(rule, moves):
    assert_exact(**COUNTIES, **MOSTLY_LOOPS | {"move": moves}, **rule, unlike={"whole": (), "merge": None})


@pytest.mark.parametrize("rule", [{"within": "cluster"}, {"freeze": "2"}], ids=str)
def test_in_clusters_and_beside_a_frozen_district(rule):
    graph = drawn(cluster="nnnn nnnn ssss ssss", reference_plan="1122 1122 3344 3344", county="aaab aabb ccbb ccdd")
    assert_exact(graph, districts=4, pop_dev=0.35, **MOSTLY_LOOPS, **RULE, **rule, unlike={"whole": ()})


def test_the_loop_alone_rearranges_many_districts_and_keeps_their_pieces():
    """With over 64 districts, the bits of a district's neighbours fill more than one word."""
    graph = synthetic_state(700)
    spec = ChainSpec(districts=70, pop_dev=0.3, whole="county", move="region-loop", seed=1, warmup=0, thin=1_000)
    chain, region = Chain(graph, spec), connected_regions(graph, ["county"])
    first = chain.plan()
    plans = chain.advance(30_000).plans
    verify(chain)
    assert {extra_pieces(region, plan) for plan in plans} == {extra_pieces(region, first)}
    assert np.mean(plans[-1] != first) > 0.3
