"""One chain: its random numbers, what it records, what warm-up chooses, and its rungs on threads."""

import networkx as nx
import numpy as np
import pytest

from cyclewalk.core.chain import Chain
from cyclewalk.core.draws import OUTCOMES
from cyclewalk.core.sampler.blocks import tree_shares
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.core.graphs import grid, irregular


def chain_on(graph, **settings):
    return Chain(graph, ChainSpec(seed=1, **settings).resolved(graph.nodes))


def test_the_kernels_random_numbers_are_numpys():
    chain, reference = chain_on(grid(6), districts=3), np.random.SFC64()
    before = chain.state.rng.copy()
    reference.state = reference.state | {"state": {"state": before}}
    chain.advance(100)
    reference.random_raw(int(chain.state.rng[3] - before[3]))
    assert chain.state.rng[3] > before[3] + 900
    assert (reference.state["state"]["state"] == chain.state.rng).all()


def test_tree_diameters_are_those_of_the_forest():
    chain = chain_on(irregular(60, seed=2), districts=4, pop_dev=0.4, record="tree_diameter", warmup=0, thin=20)
    for _ in range(20):
        recorded = chain.advance(20).values[0, -4:]
        forest = nx.Graph(enumerate(chain.state.forest.parent.tolist()))
        assert recorded.tolist() == sorted(
            nx.diameter(forest.subgraph(tree)) for tree in nx.connected_components(forest)
        )


def test_an_edges_share_of_the_trees_is_its_weight_times_its_resistance():
    model = chain_on(irregular(40, seed=3), districts=2, pop_dev=0.4, alpha_col="alpha").model
    whole = nx.Graph(
        [(*ends, {"alpha": alpha}) for ends, alpha in zip(model.ends.tolist(), model.net.alpha, strict=True)]
    )
    resistance = nx.resistance_distance(whole, weight="alpha", invert_weight=False)
    assert tree_shares(model, model.net.alpha) == pytest.approx(
        model.net.alpha * [resistance[u][v] for u, v in model.ends.tolist()]
    )


@pytest.mark.parametrize("weights", [{}, {"county_col": "county", "county_weight": 20}], ids=["plain", "weighted"])
@pytest.mark.parametrize("districts", [6, 60])
def test_warm_up_chooses_long_blocks_that_are_mostly_kept_and_then_freezes(districts, weights):
    chain = chain_on(synthetic_state(1_500), districts=districts, pop_dev=0.1, gamma=0.3, iso_weight=0.1, **weights)
    chain.advance(chain.model.spec.warmup)
    before, chosen = chain.counters(), chain.snapshot()
    chain.advance(50_000)
    since = {name: count - before[name] for name, count in chain.counters().items()}
    assert chain.state.block >= 50
    assert bool(chain.state.window.reach) == (districts == 60)
    assert 0.4 < since["blocks_kept"] / since["blocks"] < 1
    assert sum(since[outcome] for outcome in OUTCOMES) == since["steps"]
    for name in ("block", "edge_cost", "exposure_cost"):
        assert np.array_equal(chain.snapshot()[name], chosen[name])


def test_trees_are_counted_at_every_step_where_blocks_could_not_pay():
    """With a draw after every step, each block would copy the whole map for the sake of one move."""
    settings = {"districts": 20, "pop_dev": 0.1, "gamma": 0.3, "thin": 1, "warmup": 20_000}
    auto, forced = (chain_on(synthetic_state(1_500), **settings, tree_counts=path) for path in ("auto", "blocks"))
    for chain in (auto, forced):
        chain.advance(20_000)
    assert (auto.state.block, forced.state.block) == (0, 1)


def test_warm_up_evens_out_a_ladders_swap_rates():
    def rates(**ladder):
        chain = chain_on(grid(8), districts=4, pop_dev=0.1, gamma=1, iso_weight=1.5, warmup=60_000, **ladder)
        chain.advance(160_000)
        found = chain.tempering()
        assert (found.gamma[0], found.gamma[-1], found.iso_weight[-1]) == (0, 1, 1.5)
        assert found.round_trips > 0
        return np.divide(found.swaps_accepted, found.swaps_proposed)

    even_steps = [{"gamma": share, "iso_weight": 1.5 * share} for share in (0, 1 / 3, 2 / 3)]
    assert np.ptp(rates(rungs=4)) < np.ptp(rates(ladder=even_steps)) / 2


@pytest.mark.parametrize("districts", [4, 30], ids=["whole map", "in windows"])
def test_rungs_on_threads_give_the_same_draws(districts):
    graph, settings = synthetic_state(600), {"gamma": 0.6, "iso_weight": 0.2, "pop_dev": 0.15, "whole": "county"}
    one, other = (chain_on(graph, districts=districts, rungs=5, warmup=4_000, **settings) for _ in range(2))
    alone, shared = one.advance(20_000), other.advance(20_000, threads=3)
    assert len(np.unique(alone.plans, axis=0)) > 20
    np.testing.assert_array_equal(alone.plans, shared.plans)
    np.testing.assert_equal(one.snapshot(), other.snapshot())


@pytest.mark.parametrize(
    ("rules", "loops"),
    [
        ({"whole": "county"}, True),
        ({"county_col": "county", "county_weight": 20, "max_splits": 9}, True),
        ({"county_col": "county", "max_splits": 9}, False),
        ({"whole": "county", "move": "two-tree"}, False),
        ({}, False),
    ],
    ids=str,
)
def test_the_loop_through_regions_is_the_default_where_trees_keep_to_them(rules, loops):
    assert ("region-loop" in ChainSpec(districts=8, **rules).resolved(1_500).move_shares) == loops
