"""Whole regions, merged units, clusters, frozen districts and screened cuts through the harness."""

import numpy as np
import pytest

from cyclewalk.core.spec import ChainSpec
from tests.core.cases import COUNTIES, ENERGIES, THREE, WEIGHTS, blocks_of
from tests.core.enumeration import exact_law
from tests.core.graphs import drawn
from tests.core.harness import assert_exact

QUICK = {"inner_steps": 2, "thin": 250, "draws": 5000, "warmup": 5000}
PATHS = {
    "gamma 0": {},
    "every step": {"gamma": 0.7, "tree_counts": "every-step", "iso_weight": 0.03, **WEIGHTS},
    "blocks": {"gamma": 0.7, "tree_counts": "blocks", "prepare": blocks_of(5, spoil=True)},
}


def test_the_whole_region_measure_is_the_limit_of_a_large_county_weight():
    """Two enumerations that share no formula. Dividing by the weight for each piece keeps the limit finite."""
    graph = drawn(county="aabb aabb ccdd ccdd")
    plans, probability = exact_law(graph, ChainSpec(districts=3, pop_dev=0.3, whole="county", max_extra_pieces=9))
    energy = [{"kind": "pieces", "column": "county", "weight": -np.log(1e6)}]
    limit = ChainSpec(districts=3, pop_dev=0.3, county_col="county", county_weight=1e6, energy=energy)
    found = {plan.tobytes(): chance for plan, chance in zip(*exact_law(graph, limit), strict=True)}
    assert [found[plan.tobytes()] for plan in plans] == pytest.approx(probability, rel=1e-3)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(
    "rule",
    [
        {"whole": "county"},
        {"whole": "county", "max_extra_pieces": 4},
        {"whole": ["county", "town"], "max_extra_pieces": ["county=3", "town=2"]},
        {"whole": "county", "merge": "core", "max_extra_pieces": 3},
        {"merge": "core"},
    ],
    ids=str,
)
def test_whole_regions_and_merged_units(rule, path):
    assert_exact(**COUNTIES, **QUICK, **rule, **PATHS[path], unlike={"whole": (), "merge": None})


def test_merged_units_that_do_not_touch():
    """The few plans are long snakes, and the walk is slow to pass between them."""
    assert_exact(**COUNTIES, **QUICK | {"thin": 3000, "draws": 1000}, merge="apart", unlike={"merge": None})


def test_whole_regions_on_a_ladder_with_other_terms():
    terms = {"energy": [ENERGIES["splits"], ENERGIES["inverse hinge"]], "max_iso": 40}
    assert_exact(
        **COUNTIES, **QUICK, **terms, whole="county", max_extra_pieces=3, gamma=1, rungs=2, unlike={"gamma": 0}
    )


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("rule", [{"within": "cluster"}, {"freeze": "2"}, {"freeze": "2", "whole": "county"}], ids=str)
def test_clusters_and_frozen_districts(rule, path):
    graph = drawn(cluster="nnnn nnnn ssss ssss", reference_plan="1122 1122 3344 3344", county="aaab aabb ccbb ccdd")
    settings = {"iso_weight": 0.05, **QUICK, **PATHS[path]}
    assert_exact(graph, districts=4, pop_dev=0.35, **rule, **settings, unlike={"within": None, "freeze": ()})


@pytest.mark.parametrize("path", PATHS)
def test_cuts_screened_by_several_terms_at_once(path):
    """`test_exact_terms` has each alone."""
    rules = {"max_splits": 3, "constraint": [{"kind": "cap", "column": "county", "slack": 1}]}
    energies = {"split_weight": -0.5, "energy": [ENERGIES["pieces"]]}
    settings = {**QUICK, "thin": 150, "draws": 3000, "county_col": "county"}
    assert_exact(**THREE, **settings, **rules, **energies, **PATHS[path], unlike={"split_weight": 0})
