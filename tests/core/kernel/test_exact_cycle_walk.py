"""The Cycle Walk against exact enumeration, at any gamma, with and without blocks."""

import numpy as np
import pytest

from cyclewalk.core.graph import Graph
from cyclewalk.core.spec import ChainSpec
from tests.core.cases import FIVE, THREE, TWO, WEIGHTS, blocks_of
from tests.core.enumeration import exact_law
from tests.core.graphs import grid, papers_grid
from tests.core.harness import assert_exact
from tests.core.reach import classes

PATHS = ["every-step", "blocks"]


@pytest.mark.parametrize(("gamma", "weights"), [(0, [256, 224, 96, 78]), (1, [1, 14, 24, 78])])
def test_the_enumeration_gives_the_papers_law(gamma, weights):
    graph = grid(4)
    plans, probability = exact_law(graph, ChainSpec(districts=4, pop_dev=0, gamma=gamma))
    cut_edges = np.not_equal(*plans.T[graph.edges.T]).sum(axis=0)
    assert len(plans) == 117
    assert np.bincount(cut_edges, probability)[[8, 10, 11, 12]] == pytest.approx(np.divide(weights, sum(weights)))


@pytest.mark.parametrize("case", [TWO, THREE, FIVE], ids=["two", "three", "five"])
def test_every_plan_of_the_irregular_cases_is_within_reach(case):
    plans, _ = exact_law(case["graph"], ChainSpec(districts=case["districts"], pop_dev=case["pop_dev"]))
    assert len(classes(case["graph"], plans)) == 1


def test_some_plans_of_a_small_grid_are_out_of_reach():
    plans, probability = exact_law(grid(4), ChainSpec(districts=5, pop_dev=0.25))
    largest = classes(grid(4), plans)[0]
    assert probability[list(largest)].sum() == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("measure", [{}, {"iso_weight": 0.02}, {"alpha_col": "weight"}], ids=str)
@pytest.mark.parametrize(("gamma", "path"), [(0, "auto"), (1, "every-step"), (1, "blocks")])
def test_the_papers_grid(measure, gamma, path):
    assert_exact(
        papers_grid(), districts=4, pop_dev=0, gamma=gamma, tree_counts=path, inner_steps=3, thin=100, **measure
    )


@pytest.mark.parametrize("case", [TWO, THREE, FIVE], ids=["two", "three", "five"])
@pytest.mark.parametrize("weights", [{}, WEIGHTS], ids=["plain", "weighted"])
def test_irregular_graphs(case, weights):
    assert_exact(**case, **weights, thin=100)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(
    "settings",
    [
        {**FIVE, **WEIGHTS, "gamma": 0.6, "iso_weight": 0.03},
        {**THREE, "gamma": -0.5, "county_col": "county", "county_weight": 3},
        {**TWO, "gamma": 1.5, "beta_col": "beta", "iso_weight": -0.01},
    ],
    ids=["everything", "counties", "beta-alone"],
)
def test_fractional_gamma(settings, path):
    assert_exact(**settings, tree_counts=path, inner_steps=2, thin=150)


@pytest.mark.parametrize(
    "shape",
    [
        {"length": 1},
        {"length": 7, "spoil": True},
        {"length": 6, "ball": 0.1},
        {"length": 9, "ball": 0.3, "spoil": True},
    ],
    ids=str,
)
def test_any_block_with_any_surrogate(shape):
    settings = {"gamma": 0.7, "iso_weight": 0.02, "tree_counts": "blocks", "inner_steps": 2, "thin": 250}
    assert_exact(**FIVE, **WEIGHTS, **settings, prepare=blocks_of(**shape))


@pytest.mark.parametrize("ratio", [3e7, 1e8])
@pytest.mark.parametrize("weights", [{"beta_col": "weight"}, {"alpha_col": "weight", "gamma": 1}], ids=str)
def test_weights_so_unequal_that_sums_of_cuts_round_away(ratio, weights):
    """One cut of this ring outweighs the other three together by the square of the ratio."""
    edges = np.column_stack([np.arange(8), np.arange(1, 9) % 8])
    ring = Graph(tuple("abcdefgh"), edges, np.ones(8), edge_columns={"weight": np.where(edges[:, 0] % 4, ratio, 1.0)})
    assert_exact(ring, districts=2, pop_dev=0, thin=50, inner_steps=1, **weights)
